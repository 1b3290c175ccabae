"""The least budget that meets a target of condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wearline.core._checks import check_number
from wearline.core._errors import WearlineError, check_count, listing
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_names, interval_tails
from wearline.core._scale import Label, ScaleLike
from wearline.core.environment._tables import Tables
from wearline.forecast._shares import Classes
from wearline.forecast._starting_state import Covariates, Start
from wearline.risk._sources import HazardSource
from wearline.risk.works import _rules
from wearline.risk.works._actions import Actions
from wearline.risk.works._committed import Committed, read_committed
from wearline.risk.works._money import rounded_up
from wearline.risk.works._programme import check_years_ahead, discounted, with_budget
from wearline.risk.works._stock import Stock
from wearline.risk.works._ties import by_precedence

_PRECISION = 0.01  # of the budget


@dataclass(frozen=True, repr=False)
class BudgetNeeded(Tables):
    """The result of `budget_needed`. `plots.budget_curve` draws it.

    Attributes
    ----------
    verdict
        The answer in words.
    budget
        The least money a year that meets the target, to within 1%. It is infinite if none does.
    tried
        For each budget that was tried: the mean share in the year asked for, with its 90% interval,
        and the ``probability`` that it meets the target.
    """

    verdict: str
    budget: float
    tried: pd.DataFrame
    _target: float
    _year: int


@checks_keywords
def budget_needed(
    fit: HazardSource,
    costs: Mapping[str, Any],
    *,
    restores: Mapping[str, Label] | None = None,
    poor: Sequence[Label],
    target: float,
    year: int,
    probability: float = 0.9,
    penalty: Any = None,
    years: int | None = None,
    size: str | ArrayLike | None = None,
    discount_rate: float = 0.04,
    at: Covariates | None = None,
    start: Start | None = None,
    origin: float | None = None,
    committed: Committed | None = None,
    scale: ScaleLike | None = None,
    draws: int = 100,
    paths: int = 400,
    seed: int | None = 0,
) -> BudgetNeeded:
    """The least yearly budget at which `programme` brings the poor share down to a target.

    Every budget is tried on the same random numbers, and the search halves the range each time.

    Parameters
    ----------
    fit, costs, restores
        As in `programme`.
    poor, target
        The ratings that count as poor, and the greatest share of the size that may be in them.
    year
        After how many years the target must be met.
    probability
        With which it must be met.
    penalty, years
        What the programme plans for. The defaults are 1 in each poor rating; and 20 years, or
        ``year`` if that is more. Neither ``year`` nor ``years`` may be over 500.
    size, discount_rate, at, start, origin, committed, scale, draws, paths, seed
        As in `programme`.

    Returns
    -------
    BudgetNeeded
        With the ``budget``, and a ``verdict`` that says so if no budget can meet the target.
    """
    check_number("target", target, 0, 1)
    check_number("probability", probability, 0, 1, above=True)
    check_years_ahead("year", year)
    check_count("paths", paths, least=2)
    if years is None:
        years = max(year, 20)
    check_years_ahead("years", years)
    if years < year:
        raise WearlineError(f"year={year} lies past the horizon of {years} years. Raise years.")
    rng = np.random.default_rng(seed)
    stock_seed = int(rng.integers(2**32))
    stock = Stock.of(fit, size, at, start, origin, scale, draws, stock_seed)
    stock = by_precedence(stock, fit, at, stock_seed).stock
    actions, within = (
        Actions.of(stock, fit, costs, restores),
        Classes.parse({"poor": poor}, stock.scale).within[:, 0],
    )
    penalties = discounted(within if penalty is None else penalty, stock, years, discount_rate)
    fixed, shared_seed = read_committed(committed, stock, actions, years), int(rng.integers(2**32))
    tried: dict[float, list[float]] = {}

    def meets(budget: float) -> bool:
        problem = with_budget(stock, actions, penalties, fixed, budget)
        queues = {_rules.PROGRAMME: _rules.best_queue(problem, shared_seed + 1)[0]}
        (found,) = _rules.simulate(problem, queues, paths, shared_seed)[0].values()
        shares = found.totals[:, year] @ within / stock.sizes.sum()
        met = (shares <= target + 1e-12).mean()
        tried[budget] = [shares.mean(), *np.quantile(shares, interval_tails(0.9)), met]
        return bool(met >= probability)

    least = float(np.bincount(fixed["year"], fixed["cost"], 1).max())
    unit = actions.costs[np.isfinite(actions.costs)]
    low, high = least, least + float(unit.max() * stock.sizes.sum())
    smallest = least + float(unit[unit > 0].min(initial=np.inf) * stock.sizes.min())
    goal = (
        f"{100 * target:g}% or less in {'rating' + 's' * bool(within.sum() > 1)} "
        f"{listing(np.array(stock.scale.labels, object)[within > 0])} after {year} years, with a "
        f"probability of {100 * probability:g}%"
    )
    if meets(low):
        high, verdict = (
            low,
            f"No works{' but those committed' * bool(least)} are needed for {goal}.",
        )
    elif not meets(high):
        verdict = (
            f"No budget gives {goal}. With every work paid for, the share is still "
            f"{tried[high][0]:.1%} on average. Allow works in more ratings, or ease the target."
        )
        high = np.inf
    else:
        while high - low > _PRECISION * high and high > smallest:
            middle = max(smallest, high / 6) if low == least else float(np.sqrt(low * high))
            low, high = (low, middle) if meets(middle) else (middle, high)
        for share in (0.35, 0.7, 1.4, 2):  # for the curve
            meets(least + share * (high - least))
        high = min(x for x, found in tried.items() if found[-1] >= probability)
        verdict = f"A budget of {rounded_up(high)} a year gives {goal}."
    table = pd.DataFrame(
        tried.values(),
        pd.Index(tried, name="budget"),
        ["share", *interval_names(0.9), "probability"],
    )
    return BudgetNeeded(verdict, high, table.sort_index(), target, year)


def target_of(needed: BudgetNeeded) -> tuple[float, int]:
    """The share that was asked for, and the year."""
    return needed._target, needed._year
