"""Fit up to a date, and score what followed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import DataError, DataWarning, WearlineError, check_level, counted, warn
from wearline.data._inspections import Inspections, as_rating, as_read
from wearline.data._internal import coded_pairs, roles_of, scale_of
from wearline.forecast._assets import choose_fleet, with_state
from wearline.forecast._request import Request, deterioration
from wearline.inference._many import fit_many
from wearline.inference._result import Fit
from wearline.models._attach import intact_recipe
from wearline.studies._scores import Backtest, Forecast, score

Maker: TypeAlias = Callable[[Inspections], Any]

_DRAWS = 200


def backtest(
    data: Inspections,
    models: Maker | Mapping[str, Maker],
    *,
    until: float,
    horizon: float | None = None,
    level: float = 0.9,
    seed: int | None = None,
    **options: Any,
) -> Backtest:
    """Fit to the inspections up to a date, and score the forecasts of later ones beside counting's.

    Assets that were in the worst rating, or that improved on the way, are not scored.

    Parameters
    ----------
    data
        From `read_inspections`.
    models
        A function that makes a model from data, such as `markov_hazard`; or several by name. It
        gets ``data.until(until)``. It may also return a `Fit`; or a function of a table of records
        and their years ahead, which gives each one's probabilities of the ratings.
    until
        The last time that the fits see, in years.
    horizon
        Forecast each asset from ``until`` to this many years later, if it has a record within half
        the usual interval of both. By default each later record is forecast from the one before.
    level
        The probability within the intervals of the counts.
    seed, **options
        Those of `fit_many`.
    """
    check_level(level)
    data = as_read(data)
    past = data.until(until)
    named = dict(models) if isinstance(models, Mapping) else {"model": models}
    if "counting" in named or not all(map(callable, named.values())):
        raise WearlineError(
            "models must be functions of the data, such as lambda d: markov_hazard(d, '~ x'), and "
            "none may be named 'counting'."
        )
    first, last = _cases(data, until, horizon)
    if not len(past) or not len(first):
        raise DataError(
            f"until={until} leaves {len(past):,} pairs to fit and {len(first):,} to score."
        )
    assert data.records is not None
    records, roles = data.records, roles_of(data)
    table = as_rating(records, str(roles.rating)).iloc[first].reset_index(drop=True)
    years = records[roles.time].to_numpy()[last] - table[roles.time].to_numpy()
    start, end = (scale_of(data).encode(records[roles.rating].iloc[x]) for x in (first, last))

    made = {name: make(past) for name, make in named.items()}
    fits = fit_many(
        {k: x for k, x in made.items() if isinstance(x, pm.Model)}, seed=seed, **options
    )
    rng = np.random.default_rng(seed)
    forecasts = {"counting": Forecast.of(_counting(past, start, years), rng)}
    for name, own in (made | fits).items():
        if isinstance(own, Fit):
            rounds = _rounds(own, named[name], data, table, horizon is None)
            forecasts[name] = _from_fit(own, rounds, table, years, rng)
        elif not isinstance(own, pm.Model):
            forecasts[name] = Forecast.of(np.asarray(own(table, years), float), rng)

    known = np.all([~np.isnan(x.chances).any(axis=1) for x in forecasts.values()], axis=0)
    if not known.all():
        warn(
            f"{counted((~known).sum(), 'record')} of {len(known):,} left out of every score, as a "
            "model cannot forecast them. Look for missing covariates and new categories.",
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
    size = len(scale_of(past))
    counts = np.bincount(
        coded_pairs(past).start * size + coded_pairs(past).end, coded_pairs(past).weight, size**2
    ).reshape(size, size)
    totals = counts.sum(axis=1, keepdims=True)
    matrix = np.where(totals > 0, counts / totals.clip(1e-300), np.eye(size))
    steps = np.floor(years / np.median(coded_pairs(past).interval) + 0.5).clip(1).astype(int)
    powers = np.array([np.linalg.matrix_power(matrix, n) for n in range(steps.max() + 1)])
    # A drop that counting holds impossible gets half a count, so that no log score is infinite.
    powers = np.triu(np.where(powers > 0, powers, 0.5 / totals.clip(1)))
    return (powers / powers.sum(axis=2, keepdims=True))[steps, start]


def _rounds(
    fit: Fit, make: Maker, data: Inspections, table: pd.DataFrame, rolling: bool
) -> Iterator[tuple[Integers, Inspections]]:
    """Rows of the table, with the data as the model would know them at the time of those rows."""
    if not rolling or not len(deterioration(fit).latest_state(fit.data)):
        yield np.arange(len(table)), fit.data
        return
    asset, time = roles_of(data).asset, roles_of(data).time
    for rows in table.groupby(table.groupby(asset, observed=True).cumcount()).indices.values():
        dates = table.iloc[rows].set_index(table[asset].iloc[rows].astype(str))[time]
        made = make(
            data._through(
                lambda x, dates=dates: x[asset].astype(str).map(dates).astype(float).fillna(np.inf)
            )
        )
        yield rows, made.data if isinstance(made, Fit) else intact_recipe(made, "backtest").data


def _from_fit(
    fit: Fit,
    rounds: Iterator[tuple[Integers, Inspections]],
    table: pd.DataFrame,
    years: Floats,
    rng: np.random.Generator,
) -> Forecast:
    request = Request.make(fit, None, draws=_DRAWS)
    model, forecast = request.model, Forecast.blank(len(table), len(request.model.scale), _DRAWS)
    for rows, known in rounds:
        own = with_state(model, known, table.iloc[rows])
        if not (usable := model.can_forecast(own)).any():
            continue
        rows = rows[usable]
        fleet = replace(choose_fleet(model, known, own[usable], "latest", None), lag=years[rows])
        forecast.chances[rows] = 0
        for draws, some, process in request.chunks(fleet):
            chances = process.advance(fleet.lag[some])
            forecast.chances[rows[some]] += chances.sum(axis=0) / request.samples
            for k, one in enumerate(chances, draws.start):
                forecast.draw(slice(k, None, request.samples), rows[some], one, rng)
    return forecast
