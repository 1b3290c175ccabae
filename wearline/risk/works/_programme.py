"""What to repair within a budget, and what the money buys."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats
from wearline.core._classes import Poor
from wearline.core._errors import check_count, check_level
from wearline.core._keywords import checks_keywords
from wearline.core._meaning import Meaning
from wearline.core._messages import Message, joined
from wearline.core._scale import Label, ScaleLike
from wearline.core.environment._tables import Tables
from wearline.forecast._shares import Classes, ClassesLike, unit_of
from wearline.forecast._starting_state import Covariates, Start
from wearline.risk._by_rating import ByRating
from wearline.risk._sources import HazardSource
from wearline.risk.works._actions import Actions
from wearline.risk.works._committed import Committed, read_committed
from wearline.risk.works._prices import Pricing
from wearline.risk.works._problem import Problem, check_years_ahead, discounted
from wearline.risk.works._rules import (
    NO_WORKS,
    PROGRAMME,
    WORST_FIRST,
    best_queue,
    no_works,
    worst_first,
)
from wearline.risk.works._simulation import Outcome, Spending, simulate
from wearline.risk.works._stock import Selection, Size, Stock
from wearline.risk.works._tables import (
    about_too_large,
    by_year_table,
    first_works,
    rules_table,
    too_large_table,
)
from wearline.risk.works._ties import by_precedence

_CLOSEST_HAZARDS = Message(
    "closest_hazards",
    "This model's hazards change with time. The works are chosen on the closest constant hazards, "
    "and the rules are simulated under the model itself. No bound is proved for that, so the bound "
    "and the gaps are NaN.",
)


@dataclass(frozen=True, repr=False)
class Programme(Tables):
    """The result of `programme`. Years count from 0, the first. Losses are present values.

    Attributes
    ----------
    rules
        For the programme, worst first and doing nothing, on the same random numbers: the mean
        ``loss`` with its ``std_error`` of simulation; its ``cvar``; its ``gap`` over the bound, as
        a share of that; the mean ``spending`` a year; and ``gap_error``, the gap's error of
        simulation. A loss that falls under the bound by chance has a gap of 0.
    bound
        An expected loss that no way of spending these budgets can beat. It is NaN, as are the gaps,
        if the model's hazards change with time.
    works
        The first year's works in order: each asset's likeliest ``rating``, the ``action``, its
        ``cost``, and the ``total_cost`` so far. ``saves`` is the loss that the work is expected to
        save, counting the later money that it frees.
    ties
        In words: where the money runs out among works that save the same for their cost, and how
        those were chosen. Or empty.
    note
        Who was left out; which assets are too large for the budgets; and what the model's hazards
        mean for the plan, if they change with time or have moves up.
    loss, spending, shares
        Under the programme, along ``path``: the loss; the spending in each ``year``; and the share
        of the size in each ``condition``, from today to the end of the last year. Without an
        ``origin``, today's shares are those on record. Later ones are of the true rating, and start
        from the coordinate ``estimated_today``, which allows for decay since each inspection.
    by_year
        The spending and the shares of every rule, with their intervals.
    prices
        For each year, by how much one more unit of its money would lower the bound; or if there is
        none, what it would be under the closest constant hazards.
    too_large
        The assets for which, in some rating, no work fits into any year's budget.
    """

    rules: pd.DataFrame
    bound: float
    works: pd.DataFrame
    ties: str
    note: str
    loss: xr.DataArray
    spending: xr.DataArray
    shares: xr.DataArray
    by_year: pd.DataFrame
    prices: pd.Series
    too_large: pd.DataFrame
    _caveat: str = ""

    @property
    def gap(self) -> float:
        """The share by which the mean loss exceeds the bound: the most that is left to gain."""
        return float(self.rules.loc[PROGRAMME, "gap"])

    @property
    def gap_error(self) -> float:
        """The standard error of simulation of `gap`. It is large where losses are rare."""
        return float(self.rules.loc[PROGRAMME, "gap_error"])

    def _shown(self) -> Iterator[tuple[str, Any]]:
        shown = ("rules", "bound", "works", "ties", "note")
        return ((name, value) for name, value in super()._shown() if name in shown)


@checks_keywords
def programme(
    fit: HazardSource,
    costs: Mapping[str, ByRating],
    *,
    restores: Mapping[str, Label] | None = None,
    penalty: ByRating,
    budget: ArrayLike,
    years: int = 20,
    size: Size = None,
    discount_rate: float = 0.04,
    at: Covariates | None = None,
    start: Start | None = None,
    origin: float | None = None,
    committed: Committed | None = None,
    poor: Poor | None = None,
    classes: ClassesLike = None,
    level: float = 0.9,
    scale: ScaleLike | None = None,
    draws: int = 100,
    paths: int = 400,
    seed: int | None = 0,
) -> Programme:
    """Choose each year's works within its budget, so as to lose least, and prove how near that is.

    At the start of each year an asset may get one work, and then a year passes. The first year's
    works rest on the records so far. Later ones rest on the ratings then, as after a yearly
    inspection. Money that is not spent lapses.

    Parameters
    ----------
    fit
        A fit of any model of hazards; or plain hazards a year, with ``start`` and perhaps
        ``scale``. Hazards that change with time are planned for as the closest constant ones, and
        simulated as they are. They give no bound.
    costs
        For each work, for a unit of size: one cost, a list by rating, or a dict of the ratings in
        which it is allowed.
    restores
        The rating that each work restores. One that is a kind of repair in a fit with `Repairs`
        needs none: it follows the fitted matrix. A work restarts the time in the rating, and resets
        the age only if it restores the best rating.
    penalty
        The loss for a unit of size in each rating at a year's end, as a list or a dict, such as
        ``{4: 1, 3: 1}``. The loss is then in discounted years of size spent in those ratings.
    budget
        The money for each year, as one number or a list. No path ever exceeds it.
    years, discount_rate
        The years ahead, 500 at most; and the share a year by which later losses
        count less.
    size
        A column, such as the deck area, or a number for each asset. By default it is 1.
    at, start, origin
        As in `wearline.forecast`. The default is the standing assets, as of
        ``fit.data.today``. For plain hazards, ``start`` lists the assets' ratings, counted from 1.
    committed
        Works that will be done, and are paid for first: a dict from assets to this year's actions;
        or a table, or its file, with ``asset``, ``action``, and perhaps ``year``, from 0, and
        ``cost``. An earlier programme's ``works`` is such a table.
    poor, classes
        For the shares, as in `forecast.shares`.
    level
        Of the CVaR, and the probability within the intervals.
    draws, paths, seed
        How many of the fit's draws to use, and how many futures to simulate.
    scale
        The ratings from best to worst. Needed only if ``fit`` is plain hazards.

    Returns
    -------
    Programme
        The first year's ``works``, the ``rules`` beside each other, the ``bound``, and more.

    Examples
    --------
    >>> import wearline as wl
    >>> asked = {"restores": {"fix": 1}, "penalty": {3: 1}, "start": [1, 2, 2, 3, 3]}
    >>> plan = wl.risk.programme([0.2, 0.1], {"fix": {2: 4, 3: 10}}, budget=15, **asked)
    >>> plan.works["total_cost"].max() <= 15
    np.True_
    """
    check_level(level)
    check_count("paths", paths, least=2)
    check_years_ahead("years", years)
    rng = np.random.default_rng(seed)
    stock_seed = int(rng.integers(2**32))
    selection = Selection(size=size, at=at, start=start, origin=origin, scale=scale)
    stock = Stock.of(fit, selection, years=years, draws=draws, seed=stock_seed)
    precedence = by_precedence(stock, fit, at, stock_seed)
    stock = precedence.stock
    actions = Actions.of(stock.subject, costs, restores)
    named = Classes.asked(poor, classes, stock.subject.moves)
    problem = Problem.of(
        stock,
        actions,
        penalties=discounted(penalty, stock.scale, years, discount_rate),
        committed=read_committed(committed, stock, actions, years),
        budget=budget,
    )

    pricing = Pricing(problem)
    queue, tuning = best_queue(pricing, int(rng.integers(2**32)))
    rules = {
        PROGRAMME: Spending.with_committed(problem, queue),
        WORST_FIRST: worst_first(problem, rng),
        NO_WORKS: no_works(problem),
    }
    shared_seed = int(rng.integers(2**32))
    outcomes, bound = simulate(problem, rules, paths=paths, seed=shared_seed, pricing=pricing)

    losses = {
        name: (outcome.totals[:, 1:] * problem.penalties).sum(axis=(1, 2))
        for name, outcome in outcomes.items()
    }
    shares = {name: _shares(outcome, stock, named) for name, outcome in outcomes.items()}
    works, ties = first_works(pricing, queue, tuning, precedence)
    too_large = too_large_table(problem)
    caveat = joined(
        ["" if stock.subject.wear.is_constant else _CLOSEST_HAZARDS, stock.subject.note]
    )
    path = np.arange(paths)
    year = pd.Index(np.arange(years), name="year")
    return Programme(
        rules=rules_table(outcomes, losses, bound, level),
        bound=bound,
        works=works,
        ties=ties,
        note=joined([stock.left_out, about_too_large(too_large), caveat]),
        loss=xr.DataArray(losses[PROGRAMME], {"path": path}, name="loss"),
        spending=xr.DataArray(
            outcomes[PROGRAMME].spending, {"path": path, "year": year}, name="spending"
        ),
        shares=_labelled(shares[PROGRAMME], stock, named, unit_of(size)),
        by_year=by_year_table(outcomes, shares, named, level),
        prices=pd.Series(np.where(problem.budgets > 0, pricing.prices, np.nan), year, name="price"),
        too_large=too_large,
        _caveat=caveat,
    )


def caveat_of(plan: Programme) -> str:
    """The part of the note that is about the model: why there is no bound, and any moves up."""
    return plan._caveat


def _shares(outcome: Outcome, stock: Stock, classes: Classes) -> Floats:
    """As (path, year, class). Today's are those on record, if the stock starts from its records."""
    sizes = outcome.totals @ classes.within
    if stock.recorded is not None:
        sizes[:, 0] = stock.sizes @ classes.within[stock.recorded]
    return sizes / stock.sizes.sum()


def _labelled(shares: Floats, stock: Stock, classes: Classes, unit: str) -> xr.DataArray:
    paths, years, _ = shares.shape
    estimated_today = stock.sizes @ stock.mean_now[stock.kind] @ classes.within / stock.sizes.sum()
    return xr.DataArray(
        shares,
        coords={
            "path": np.arange(paths),
            "year": np.arange(years),
            "condition": classes.names,
            "estimated_today": ("condition", estimated_today),
        },
        dims=("path", "year", "condition"),
        name="share",
        attrs={"units": f"share of {unit}", "meaning": Meaning.TRUE.value},
    )
