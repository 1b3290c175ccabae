"""Fit up to a date, and score what followed."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd
import pymc as pm

from wearline.baselines._estimators import counting
from wearline.core._arrays import Floats, Integers
from wearline.core._errors import DataError, DataWarning, WearlineError, check_level, counted, warn
from wearline.core._fits import description_of
from wearline.core._keywords import passes_options_to
from wearline.core._protocols import Deterioration
from wearline.data.inspections._inspections import Inspections, as_rating, as_read
from wearline.data.inspections._internal import coded_pairs, roles_of, scale_of
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster
from wearline.forecast._shares import ClassesLike
from wearline.inference._many import fit_many
from wearline.inference._result import Fit
from wearline.studies._inventory import RULES, Design, backtest_inventory
from wearline.studies._inventory_scores import InventoryBacktest
from wearline.studies._scores import Backtest, Forecast, score

Maker: TypeAlias = Callable[[Any], Any]

_DRAWS = 200


@passes_options_to(fit_many)
def backtest(
    data: Inspections | Mapping[str, Inspections],
    models: Maker | Mapping[str, Maker],
    *,
    until: float | Sequence[int],
    horizon: float | Sequence[int] | None = None,
    level: float = 0.9,
    seed: int | None = None,
    component: str | None = None,
    classes: ClassesLike = None,
    size: str | None = None,
    **options: Any,
) -> Backtest | InventoryBacktest:
    """Fit to the inspections up to a date, and score the forecasts of later ones beside counting's.

    **With one date**, it scores deterioration. Assets that were in the worst rating, or that
    improved on the way or are marked as lost, are left out. Each model is scored on its probability
    of the later record given that none of that happened, which allows for its misrating, its losses
    and the repairs in its log.

    **With a list of years**, for ``until`` or ``horizon``, it scores the yearly inventory, repairs
    included: every asset that is rated both at an origin and so many years later. Beside the models
    stand counting, recent counting, and "nothing changes". This is the test of `network_model`.

    Parameters
    ----------
    data
        From `read_inspections`. With lists, it may be a dict by component.
    models
        A function that makes a model from data, such as `markov_hazard`; or several by name. It
        gets the data up to the date. It may also return a `Fit`; or, with one date, a function of a
        table of records and their years ahead, which gives each one's probabilities of the ratings.
    until
        The last time that the fits see, in years; or a list of whole years.
    horizon
        Forecast each asset from ``until`` to this many years later, if it has a record within half
        the usual interval of both. By default each later record is forecast from the one before.
        With lists it is whole years, by default 2, 6 and 10.
    level
        The probability within the intervals of the counts.
    component
        With lists and a dict: the one to score, by default the first; or ``"lowest"``.
    classes, size
        With lists: as in `forecast.shares`, for the result's ``shares`` and its fan chart.
    seed, **options
        Those of `fit_many`, such as ``method="laplace"``.

    Returns
    -------
    Backtest or InventoryBacktest
        The first with one date, and the second with lists.
    """
    check_level(level)
    named = dict(models) if isinstance(models, Mapping) else {"model": models}
    of_inventory = pd.api.types.is_list_like(until) or pd.api.types.is_list_like(horizon)
    taken = RULES if of_inventory else RULES[:1]
    if named.keys() & taken or not all(map(callable, named.values())):
        raise WearlineError(
            "models must be functions of the data, such as lambda d: markov_hazard(d, '~ x'), and "
            f"none may be named {' or '.join(map(repr, taken))}."
        )
    if of_inventory:
        origins, horizons = (
            _whole("until", until),
            _whole("horizon", (2, 6, 10) if horizon is None else horizon),
        )
        design = Design(origins.tolist(), horizons, component, classes, size, level)
        return backtest_inventory({"": data}, named, design, seed, **options)
    if isinstance(data, Mapping) or any(x is not None for x in (component, classes, size)):
        raise WearlineError(
            f"Components, classes and sizes are for the whole inventory. Give until=[{until}], a "
            "list."
        )
    return _of_deterioration(
        as_read(data), named, cast(float, until), cast(float, horizon), level, seed, options
    )


def _whole(option: str, years: Any) -> Integers:
    found = np.unique(np.asarray(list(years) if np.iterable(years) else [years]))
    if found.dtype.kind not in "iuf" or not found.size or ((found % 1 != 0) | (found < 1)).any():
        raise WearlineError(f"With lists, {option} must be whole years, not {years!r}.")
    return found.astype(np.int64)


def _of_deterioration(
    data: Inspections,
    named: dict[str, Maker],
    until: float,
    horizon: float | None,
    level: float,
    seed: int | None,
    options: dict[str, Any],
) -> Backtest:
    past = data.until(until)
    first, last = _cases(data, until, horizon)
    if not len(past) or not len(first):
        raise DataError(
            f"until={until} leaves {len(past):,} pairs to fit and {len(first):,} to score."
        )
    made = {name: make(past) for name, make in named.items()}
    fits = fit_many(
        {k: x for k, x in made.items() if isinstance(x, pm.Model)}, seed=seed, **options
    )
    made |= fits
    assert data.records is not None
    records, roles = data.records, roles_of(data)
    for own in made.values():
        if isinstance(model := description_of(own), Deterioration):
            losses = np.r_[0, model.marked_lost(records).cumsum()]
            first, last = (x[losses[last] == losses[first]] for x in (first, last))
    table = as_rating(records, str(roles.rating)).iloc[first].reset_index(drop=True)
    visits = _visits(records[roles.time].to_numpy(float), first, last)
    years = np.nanmax(visits, axis=1, initial=0)
    start, end = (scale_of(data).encode(records[roles.rating].iloc[x]) for x in (first, last))

    rng = np.random.default_rng(seed)
    forecasts = {"counting": Forecast.of(_counting(past, start, years), rng)}
    for name, own in made.items():
        if isinstance(own, Fit):
            forecasts[name] = _from_fit(own, data, table, visits, rng)
        else:
            chances = np.asarray(own(table, years), float)
            no_better = np.arange(chances.shape[1]) >= start[:, None]
            forecasts[name] = Forecast.of(_normalised(chances * no_better), rng)

    known = np.all([~np.isnan(x.chances).any(axis=1) for x in forecasts.values()], axis=0)
    if not known.all():
        warn(
            f"{counted((~known).sum(), 'record')} of {len(known):,} left out of every score, as a "
            "model cannot forecast them. Look for missing covariates, new categories, and "
            "parameters that maximum likelihood could not estimate.",
            DataWarning,
        )
    cases = pd.DataFrame({"asset": table[roles.asset], "start": start, "end": end})
    return score(cases, forecasts, known, data.ratings, level, dict(fits))


def _cases(data: Inspections, until: float, horizon: float | None) -> tuple[Integers, Integers]:
    """The record from which each forecast starts, and the one that it is scored on."""
    assert data.records is not None
    asset, time = (
        pd.factorize(data.records[roles_of(data).asset])[0],
        data.records[roles_of(data).time],
    )
    if horizon is None:
        last = np.flatnonzero(np.r_[False, asset[1:] == asset[:-1]] & (time > until))
        first = last - 1
    else:
        if not horizon > 0:
            raise WearlineError(f"horizon must be a positive number of years, not {horizon!r}.")
        reach, ends = np.median(coded_pairs(data).interval) / 2, []
        for gap in (
            (until - time).where(time <= until),
            abs(time - until - horizon).where(time > until),
        ):
            near = (gap <= reach).to_numpy()
            ends.append(gap[near].groupby(asset[near]).idxmin())
        first, last = pd.concat(ends, axis=1, join="inner").to_numpy(np.int64).T
    rating = scale_of(data).encode(data.records[roles_of(data).rating])
    improvements = (np.diff(rating, prepend=0) < 0).cumsum()
    scored = (rating[first] < len(scale_of(data)) - 1) & (improvements[last] == improvements[first])
    return first[scored], last[scored]


def _counting(past: Inspections, start: Integers, years: Floats) -> Floats:
    """The counted shares, to the power of the usual intervals ahead."""
    size, pairs = len(scale_of(past)), coded_pairs(past)
    counts = np.bincount(pairs.start * size + pairs.end, pairs.weight, size**2).reshape(size, size)
    totals = counts.sum(axis=1, keepdims=True)
    matrix = np.where(totals > 0, counting(counts[None].astype(float)), np.eye(size))
    steps = np.floor(years / np.median(pairs.interval) + 0.5).clip(1).astype(int)
    powers = np.array([np.linalg.matrix_power(matrix, n) for n in range(steps.max() + 1)])
    # A drop that counting holds impossible gets half a count, so that no log score is infinite.
    powers = np.triu(np.where(powers > 0, powers, 0.5 / totals.clip(1)))
    return (powers / powers.sum(axis=2, keepdims=True))[steps, start]


def _visits(time: Floats, first: Integers, last: Integers) -> Floats:
    """As (case, visit): the years to each record up to the one that is scored, and then NaN."""
    later = first[:, None] + np.arange(1, (last - first).max(initial=1) + 1)
    years = time[np.minimum(later, last[:, None])] - time[first, None]
    return np.where(later <= last[:, None], years, np.nan)


def _normalised(chances: Floats) -> Floats:
    total = chances.sum(axis=-1, keepdims=True)
    return chances / np.where(total == 0, 1, total)


def _from_fit(
    fit: Fit, data: Inspections, table: pd.DataFrame, visits: Floats, rng: np.random.Generator
) -> Forecast:
    """The law of each case's last record, from what was on record at its first."""
    model = deterioration(fit)
    roster, size = Roster.of_records(model, fit.data, table, data), len(model.scale)
    forecast, usable = Forecast.blank(len(table), size, _DRAWS), model.can_forecast(roster.rows)
    if model.field is not None:
        usable = usable & ~model.field.strays(fit.data, roster.rows)
    if not usable.any():
        return forecast
    request, cases = Request.make(fit, roster.take(usable), draws=_DRAWS), np.flatnonzero(usable)

    def unimproved(asked: Request) -> Iterator[tuple[slice, Integers, Floats]]:
        for draws, rows, process in asked.chunks(size**2):
            yield draws, cases[rows], process.unimproved(visits[cases[rows]])

    forecast.chances[cases] = 0
    for _, rows, chances in unimproved(request.for_means()):
        forecast.chances[rows] += chances.sum(axis=0)
    forecast.chances[:] = _normalised(forecast.chances)
    # The assets of a group share its frailty, so each future needs a frailty of its own.
    futures = request if model.group is None else request.for_futures(_DRAWS)
    for draws, rows, chances in unimproved(futures):
        for k, one in enumerate(_normalised(chances), draws.start):
            forecast.draw(slice(k, None, futures.samples), rows, one, rng)
    return forecast
