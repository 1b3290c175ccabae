"""What to repair within a budget, and what the money buys."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats
from wearline.core._checks import check_number, finite
from wearline.core._errors import WearlineError, check_count, check_level, counted, listing
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_names, interval_tails, product_index
from wearline.core._meaning import Meaning
from wearline.core._scale import Label, Scale, ScaleLike
from wearline.core.environment._tables import Tables
from wearline.forecast._shares import Classes, ClassesLike, unit_of
from wearline.forecast._starting_state import Covariates, Start
from wearline.risk._measures import cvar
from wearline.risk._sources import HazardSource, by_rating
from wearline.risk.works import _rules
from wearline.risk.works._actions import Actions
from wearline.risk.works._committed import Committed, read_committed
from wearline.risk.works._money import left_of
from wearline.risk.works._prices import Problem
from wearline.risk.works._rules import NO_WORKS, PROGRAMME, WORST_FIRST, Paths
from wearline.risk.works._stock import Stock
from wearline.risk.works._ties import by_precedence

MOST_YEARS = 500  # beyond any asset's life; more is a calendar year or a slip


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
        An expected loss that no way of spending these budgets can beat.
    works
        The first year's works in order: each asset's likeliest ``rating``, the ``action``, its
        ``cost``, and the ``total_cost`` so far. ``saves`` is the loss that the work is expected to
        save, counting the later money that it frees.
    ties
        In words: where the money runs out among works that save the same for their cost, and how
        those were chosen. Or empty.
    note
        Who was left out, and which assets are too large for the budgets.
    loss, spending, shares
        Under the programme, along ``path``: the loss; the spending in each ``year``; and the share
        of the size in each ``condition``, from today to the end of the last year. Without an
        ``origin``, today's shares are those on record. Later ones are of the true rating, and start
        from the coordinate ``estimated_today``, which allows for decay since each inspection.
    by_year
        The spending and the shares of every rule, with their intervals.
    prices
        For each year, by how much one more unit of its money would lower the bound.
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

    @property
    def gap(self) -> float:
        """The share by which the mean loss exceeds the bound: the most that is left to gain."""
        return float(self.rules.loc[PROGRAMME, "gap"])

    @property
    def gap_error(self) -> float:
        """The standard error of simulation of `gap`. It is large where losses are rare."""
        return float(self.rules.loc[PROGRAMME, "gap_error"])

    def _shown(self) -> Iterator[tuple[str, Any]]:
        return (x for x in super()._shown() if x[0] in ("rules", "bound", "works", "ties", "note"))


@checks_keywords
def programme(
    fit: HazardSource,
    costs: Mapping[str, Any],
    *,
    restores: Mapping[str, Label] | None = None,
    penalty: Any,
    budget: ArrayLike,
    years: int = 20,
    size: str | ArrayLike | None = None,
    discount_rate: float = 0.04,
    at: Covariates | None = None,
    start: Start | None = None,
    origin: float | None = None,
    committed: Committed | None = None,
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
        A fit with constant hazards; or plain hazards a year, with ``start`` and perhaps ``scale``.
    costs
        For each work, for a unit of size: one cost, a list by rating, or a dict of the ratings in
        which it is allowed.
    restores
        The rating that each work restores. One that is a kind of repair in a fit with `Repairs`
        needs none: it follows the fitted matrix.
    penalty
        The loss for a unit of size in each rating at a year's end, as a list or a dict, such as
        ``{4: 1, 3: 1}``. The loss is then in discounted years of size spent in those ratings.
    budget
        The money for each year, as one number or a list. No path ever exceeds it.
    years, discount_rate
        The horizon, in years ahead and 500 at most; and the share a year by which later losses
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
    classes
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
    stock = Stock.of(fit, size, at, start, origin, scale, draws, stock_seed)
    precedence = by_precedence(stock, fit, at, stock_seed)
    stock = precedence.stock
    actions, named = Actions.of(stock, fit, costs, restores), Classes.parse(classes, stock.scale)
    penalties = discounted(penalty, stock, years, discount_rate)
    problem = with_budget(
        stock, actions, penalties, read_committed(committed, stock, actions, years), budget
    )
    queue, choice = _rules.best_queue(problem, int(rng.integers(2**32)))
    queues = {PROGRAMME: queue, WORST_FIRST: _rules.worst_first(problem, rng)}
    queues[NO_WORKS] = _rules.no_works(problem)
    found, bound = _rules.simulate(
        problem, queues, paths, int(rng.integers(2**32)), with_bound=True
    )

    losses = {name: (x.totals[:, 1:] * penalties).sum(axis=(1, 2)) for name, x in found.items()}
    rows = {
        name: (
            x.mean(),
            x.std(ddof=1) / np.sqrt(paths),
            cvar(x, level),
            found[name].spending.mean(),
        )
        for name, x in losses.items()
    }
    rules = pd.DataFrame(
        rows.values(), pd.Index(rows, name="rule"), ["loss", "std_error", "cvar", "spending"]
    )
    rules = _with_gaps(rules, bound)
    shares = {name: x.totals @ named.within / stock.sizes.sum() for name, x in found.items()}
    path, year = np.arange(paths), np.arange(years + 1)
    coords: dict[str, Any] = {"path": path, "year": year, "condition": named.names}
    estimated_today = stock.sizes @ stock.mean_now[stock.kind] @ named.within / stock.sizes.sum()
    coords["estimated_today"] = "condition", estimated_today
    if stock.recorded is not None:
        on_record = stock.sizes @ named.within[stock.recorded[stock.kind]] / stock.sizes.sum()
        for by_path in shares.values():
            by_path[:, 0] = on_record
    unit = {"units": f"share of {unit_of(size)}", "meaning": Meaning.TRUE.value}
    prices = np.where(problem.budgets > 0, problem.prices, np.nan)
    too_large = _too_large(problem)
    return Programme(
        rules,
        float(bound),
        *_rules.first_works(problem, queue, choice, precedence),
        " ".join(filter(None, [stock.left_out, about_too_large(too_large)])),
        xr.DataArray(losses[PROGRAMME], {"path": path}, name="loss"),
        xr.DataArray(found[PROGRAMME].spending, {"path": path, "year": year[:-1]}, name="spending"),
        xr.DataArray(shares[PROGRAMME], coords, ("path", "year", "condition"), "share", unit),
        _by_year(found, shares, named, level),
        pd.Series(prices, pd.Index(year[:-1], name="year"), name="price"),
        too_large,
    )


def check_years_ahead(option: str, years: int) -> None:
    """Raise unless it is a whole number of years that cannot be a calendar year."""
    check_count(option, years)
    if years > MOST_YEARS:
        raise WearlineError(
            f"{option}={years} is too far ahead. It is a number of years from now, such as 10, and "
            f"not a calendar year. Give {MOST_YEARS} at most."
        )


def _with_gaps(rules: pd.DataFrame, bound: float) -> pd.DataFrame:
    """The rules with the share by which each one's loss exceeds the bound, and its error.

    No expected loss is under the bound. So where the mean of the paths is, it has erred by at least
    that much, even if too few of them had a loss for their spread to show it.
    """
    unit = bound if bound > 0 else np.nan
    excess = rules["loss"] / unit - 1
    rules = rules.assign(gap_error=np.maximum(rules["std_error"] / unit, -excess))
    rules.insert(3, "gap", excess.clip(lower=0))
    return rules


def discounted(penalty: Any, stock: Stock, years: int, discount_rate: float) -> Floats:
    """The penalties as (year, rating), as they count today."""
    check_number("discount_rate", discount_rate, 0, 1)
    penalties = checked_penalties(penalty, stock.scale)
    return np.outer((1 + discount_rate) ** -np.arange(1.0, years + 1), penalties)


def checked_penalties(penalty: Any, scale: Scale) -> Floats:
    """The penalty in each rating."""
    penalties = by_rating("penalty", penalty, scale, 0)
    if penalties.min() < 0 or not np.ptp(penalties):
        raise WearlineError(
            "penalty must be 0 or more, and greater in some ratings than in others, as in "
            f"{{{scale.labels[-1]!r}: 1}}. Otherwise no work would save anything."
        )
    return penalties


def with_budget(
    stock: Stock, actions: Actions, penalties: Floats, committed: pd.DataFrame, budget: Any
) -> Problem:
    """The problem, with what the committed works leave of the budgets."""
    budgets, years = finite("budget", budget), len(penalties)
    if budgets.shape not in ((), (years,)) or budgets.min() < 0:
        raise WearlineError(
            f"budget must be one number of 0 or more, or one for each of {years} years."
        )
    budgets = budgets + np.zeros(years)
    pledged = np.bincount(committed["year"], committed["cost"], years).astype(float)
    left = left_of(budgets, pledged)
    over = left < 0
    if over.any():
        year = int(over.argmax())
        raise WearlineError(
            f"The works committed for the year {year} cost {pledged[year]:,.12g}, and its budget "
            f"is {budgets[year]:,.12g}. Raise that, or move a work to another year."
        )
    return Problem(stock, actions, penalties, committed, budgets=left, granted=budgets)


def _by_year(
    found: Mapping[str, Paths], shares: Mapping[str, Floats], named: Classes, level: float
) -> pd.DataFrame:
    rows = []
    for name, own in shares.items():
        spending = np.pad(found[name].spending, [(0, 0), (0, 1)], constant_values=np.nan)
        values = np.dstack([spending, own])
        ends = np.quantile(values, interval_tails(level), axis=0)
        rows.append(np.stack([values.mean(axis=0), *ends], axis=-1).reshape(values.shape[1], -1))
    columns = product_index(
        figure=["spending", *named.names], statistic=["mean", *interval_names(level)]
    )
    return pd.DataFrame(
        np.vstack(rows), product_index(rule=list(shares), year=range(len(rows[0]))), columns
    )


def _too_large(problem: Problem) -> pd.DataFrame:
    stock, cheapest = problem.stock, problem.actions.costs[1:].min(axis=0)
    unit, most = cheapest[np.isfinite(cheapest)].max(initial=0), problem.budgets.max()
    large = np.flatnonzero((stock.sizes * unit > most) & (most > 0))
    large = large[np.argsort(-stock.sizes[large], kind="stable")]
    beyond = np.isfinite(cheapest) & (stock.sizes[large, None] * cheapest > most)
    ratings = [listing(np.array(stock.scale.labels, object)[x], 50) for x in beyond]
    table = {"size": stock.sizes[large], "in ratings": ratings, "needs": stock.sizes[large] * unit}
    return pd.DataFrame(table, stock.ids[large].rename("asset"))


def about_too_large(too_large: pd.DataFrame) -> str:
    """A sentence on the assets that no budget can always repair, or nothing."""
    if not len(too_large):
        return ""
    return (
        f"For {counted(len(too_large), 'asset')} ({listing(too_large.index, 5)}), a rating comes "
        "in which no work fits into any year's budget. Such an asset needs money of its own, or "
        "to be split into parts."
    )
