"""The least budget that keeps the poor share within a limit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.core._checks import check_number
from wearline.core._classes import Poor, poor_mask
from wearline.core._errors import WearlineError, check_count, listing
from wearline.core._keywords import formerly
from wearline.core._labels import interval_names, interval_tails
from wearline.core._messages import Message, Option, joined
from wearline.core._scale import Label, ScaleLike
from wearline.core.environment._tables import Tables
from wearline.forecast._starting_state import Covariates, Start
from wearline.risk._by_rating import ByRating
from wearline.risk._sources import HazardSource
from wearline.risk.works._actions import Actions
from wearline.risk.works._committed import Committed, read_committed
from wearline.risk.works._money import rounded_up
from wearline.risk.works._prices import Pricing
from wearline.risk.works._problem import Problem, check_years_ahead, discounted
from wearline.risk.works._rules import (
    PROGRAMME,
    best_queue,
)
from wearline.risk.works._simulation import Spending, simulate
from wearline.risk.works._stock import Selection, Size, Stock
from wearline.risk.works._ties import by_precedence

_PRECISION = 0.01  # of the budget
_CURVE = (0.35, 0.7, 1.4, 2)  # shares of the budget needed that are tried too, for the plot
_CLOSEST_HAZARDS = Message(
    "closest_hazards",
    "This model's hazards change with time. The works are chosen on the closest constant hazards, "
    "and each budget is tried under the model itself. Other works might keep the limit for less.",
)


class _Trial(NamedTuple):
    """A row of `BudgetNeeded.tried`."""

    share: float
    lower: float
    upper: float
    probability: float


@dataclass(frozen=True, repr=False)
class BudgetNeeded(Tables):
    """The result of `budget_needed`. `plots.budget_curve` draws it.

    Attributes
    ----------
    verdict
        The answer in words.
    budget
        The least money a year that keeps the limit, to within 1%. It is infinite if none does.
    tried
        For each budget that was tried: the mean share in the year asked for, with its 90% interval,
        and the ``probability`` that it keeps the limit.
    note
        Whether the works were chosen on other hazards than the model's, and whether the model has
        moves up. Or empty.
    """

    verdict: str
    budget: float
    tried: pd.DataFrame
    _limit: float
    _year: int
    note: str = ""


@formerly(target="limit")
def budget_needed(
    fit: HazardSource,
    costs: Mapping[str, ByRating],
    *,
    restores: Mapping[str, Label] | None = None,
    poor: Poor,
    limit: float,
    year: int,
    probability: float = 0.9,
    penalty: ByRating | None = None,
    years: int | None = None,
    size: Size = None,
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
    """The least yearly budget at which `programme` brings the poor share down to a limit.

    Every budget is tried on the same random numbers, and the search halves the range each time.

    Parameters
    ----------
    fit, costs, restores
        As in `programme`.
    poor
        The ratings to worry about: a list, or one rating for it and all that are worse.
    limit
        The greatest share of the size that may be poor.
    year
        The year of the programme, counted from now, at whose end the limit must be kept.
    probability
        With which it must be kept.
    penalty, years
        What the programme plans for. The defaults are 1 in each poor rating; and 20 years, or
        ``year`` if that is more. Neither ``year`` nor ``years`` may be over 500.
    size, discount_rate, at, start, origin, committed, scale, draws, paths, seed
        As in `programme`.

    Returns
    -------
    BudgetNeeded
        With the ``budget``, and a ``verdict`` that says so if no budget can keep the limit.
    """
    check_number("limit", limit, 0, 1)
    check_number("probability", probability, 0, 1, above=True)
    check_years_ahead("year", year)
    check_count("paths", paths, least=2)
    if years is None:
        years = max(year, 20)
    check_years_ahead("years", years)
    if years < year:
        raise WearlineError(
            Message(
                "deadline_past_plan",
                "{year} lies past the {count} years of the programme. Raise {years}.",
                year=Option("year", int(year)),
                count=years,
                years=Option("years"),
            )
        )
    rng = np.random.default_rng(seed)
    stock_seed = int(rng.integers(2**32))
    selection = Selection(size=size, at=at, start=start, origin=origin, scale=scale)
    stock = Stock.of(fit, selection, years=years, draws=draws, seed=stock_seed)
    stock = by_precedence(stock, fit, at, stock_seed).stock
    actions = Actions.of(stock.subject, costs, restores)
    is_poor = poor_mask(poor, stock.scale, stock.subject.moves)
    if penalty is None:
        penalty = is_poor.astype(float)
    penalties = discounted(penalty, stock.scale, years, discount_rate)
    works = read_committed(committed, stock, actions, years)
    shared_seed = int(rng.integers(2**32))
    tried: dict[float, _Trial] = {}

    def suffices(budget: float) -> bool:
        problem = Problem.of(stock, actions, penalties=penalties, committed=works, budget=budget)
        queue, _ = best_queue(Pricing(problem), shared_seed + 1)
        rules = {PROGRAMME: Spending.with_committed(problem, queue)}
        outcomes, _ = simulate(problem, rules, paths=paths, seed=shared_seed)
        shares = outcomes[PROGRAMME].totals[:, year] @ is_poor / stock.sizes.sum()
        lower, upper = np.quantile(shares, interval_tails(0.9))
        tried[budget] = _Trial(shares.mean(), lower, upper, (shares <= limit + 1e-12).mean())
        return tried[budget].probability >= probability

    pledged = float(np.bincount(works["year"], works["cost"], 1).max())
    unit_costs = actions.allowed_costs
    for_one = pledged + float(unit_costs[unit_costs > 0].min(initial=np.inf) * stock.sizes.min())
    for_all = pledged + float(unit_costs.max() * stock.sizes.sum())
    labels = np.array(stock.scale.labels, object)[is_poor]
    goal = (
        f"{100 * limit:g}% or less in {'ratings' if len(labels) > 1 else 'rating'} "
        f"{listing(labels)} after {year} years, with a probability of {100 * probability:g}%"
    )
    if suffices(pledged):
        needed = pledged
        verdict = f"No works{' but those committed' if pledged else ''} are needed for {goal}."
    elif not suffices(for_all):
        needed = np.inf
        verdict = (
            f"No budget gives {goal}. With every work paid for, the share is still "
            f"{tried[for_all].share:.1%} on average. Allow works in more ratings, or ease the "
            "limit."
        )
    else:
        _search(suffices, pledged=pledged, for_one=for_one, for_all=for_all)
        needed = min(budget for budget, trial in tried.items() if trial.probability >= probability)
        verdict = f"A budget of {rounded_up(needed)} a year gives {goal}."
    table = pd.DataFrame(
        [tuple(trial) for trial in tried.values()],
        index=pd.Index(tried, name="budget"),
        columns=["share", *interval_names(0.9), "probability"],
    )
    return BudgetNeeded(
        verdict=verdict,
        budget=needed,
        tried=table.sort_index(),
        _limit=limit,
        _year=year,
        note=joined(
            ["" if stock.subject.wear.is_constant else _CLOSEST_HAZARDS, stock.subject.note]
        ),
    )


def _search(
    suffices: Callable[[float], bool], *, pledged: float, for_one: float, for_all: float
) -> None:
    """Try budgets that close in on the least that suffices, and then a few around it.

    What is ``pledged`` is too little, and the budget ``for_all`` works is enough. None under that
    ``for_one`` work buys anything.
    """
    low = pledged
    high = for_all
    while high - low > _PRECISION * high and high > for_one:
        middle = max(for_one, high / 6) if low == pledged else float(np.sqrt(low * high))
        if suffices(middle):
            high = middle
        else:
            low = middle
    for share in _CURVE:
        suffices(pledged + share * (high - pledged))


def target_of(needed: BudgetNeeded) -> tuple[float, int]:
    """The limit that was asked for, and the year."""
    return needed._limit, needed._year
