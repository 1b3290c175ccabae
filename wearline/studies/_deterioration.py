"""Fit up to one date, and score the deterioration that followed."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from wearline.baselines._estimators import counting
from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import DataError, DataWarning, WearlineError, counted, warn
from wearline.core._fits import description_of
from wearline.core._messages import Message, Option
from wearline.data.inspections._inspections import Inspections, as_rating
from wearline.data.inspections._internal import (
    coded_pairs,
    ending_ratings,
    roles_of,
    scale_of,
    sightings_of,
    with_ends,
)
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster
from wearline.inference._many import fit_many
from wearline.inference._result import Fit
from wearline.models._attach import recipe_of
from wearline.studies._inventory import Maker
from wearline.studies._scores import Backtest, Forecast, score

_DRAWS = 200


class _Cases(NamedTuple):
    """The record from which each forecast starts, the one that it is scored on, and when that is.

    An asset that has ended is scored later than its last record.
    """

    first: Integers
    last: Integers
    scored_at: Floats

    def take(self, chosen: Mask) -> "_Cases":
        return _Cases(self.first[chosen], self.last[chosen], self.scored_at[chosen])


def backtest_deterioration(
    data: Inspections,
    named: dict[str, Maker],
    until: float,
    horizon: float | None,
    level: float,
    seed: int | None,
    options: dict[str, Any],
) -> Backtest:
    """`backtest` with one date."""
    if horizon is not None and not horizon > 0:
        raise WearlineError(f"years must be a positive number, not {horizon!r}.")
    past = data.until(until)
    _check_both_sides(until, past, _cases(data, until, horizon, [], []))
    made = {name: make(past) for name, make in named.items()}
    descriptions = filter(None, map(_description, made.values()))
    models = [x.deterioration for x in descriptions if x.deterioration is not None]
    ends = sorted({k for model in models for k in model.ends_of_life})
    timed = sorted({k for model in models for k in model.exactly_timed})
    if timed and (horizon is None or not set(timed) <= set(ends)):
        raise WearlineError(
            Message(
                "exact_times",
                "With {exact}, the date of a record depends on what it shows, so it cannot be "
                "scored as an inspection. If those ratings are final, give {years}, to score "
                "who had ended by then.",
                exact=Option("exact"),
                years=Option("years"),
            )
        )
    fits = fit_many(
        {k: x for k, x in made.items() if isinstance(x, pm.Model)}, seed=seed, **options
    )
    made |= fits

    assert data.records is not None
    records = data.records
    roles = roles_of(data)
    scored = _cases(data, until, horizon, ends, timed)
    for model in models:
        losses = np.r_[0, model.marked_lost(records).cumsum()]
        scored = scored.take(losses[scored.last] == losses[scored.first])
    _check_both_sides(until, past, scored)
    first, last, _ = scored
    table = as_rating(records, str(roles.rating)).iloc[first].reset_index(drop=True)
    visits = _visits(records[roles.time].to_numpy(float), scored)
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
    return score(cases, forecasts, known, data.ratings, ends, level, dict(fits))


def _description(made: Any) -> Any:
    """Of a model or a fit. A hand-written model, and a plain function, have none."""
    if not isinstance(made, pm.Model):
        return description_of(made)
    recipe = recipe_of(made)
    return None if recipe is None else recipe.description


def _check_both_sides(until: float, past: Inspections, scored: _Cases) -> None:
    if not len(past) or not len(scored.first):
        raise DataError(
            Message(
                "nothing_to_score",
                "{until} leaves {to_fit:,} pairs to fit and {to_score:,} to score.",
                until=Option("until", until),
                to_fit=len(past),
                to_score=len(scored.first),
            )
        )


def _cases(
    data: Inspections,
    until: float,
    horizon: float | None,
    ends: Sequence[int],
    timed: Sequence[int],
) -> _Cases:
    """Those that start in a rating that can be left, and do not improve on the way."""
    assert data.records is not None
    seen = sightings_of(data)
    rating = scale_of(data).encode(data.records[roles_of(data).rating])
    if horizon is None:
        last = np.flatnonzero(~seen.opens & (seen.time > until))
        found = _Cases(last - 1, last, seen.time[last])
    else:
        has_ended = seen.closes & np.isin(rating, ending_ratings(with_ends(data, tuple(ends))))
        found = _at_the_horizon(data, until, horizon, has_ended, np.isin(rating, timed))
    can_move = ~np.isin(rating[found.first], [*ends, len(scale_of(data)) - 1])
    improvements = (np.diff(rating, prepend=0) < 0).cumsum()
    return found.take(can_move & (improvements[found.last] == improvements[found.first]))


def _at_the_horizon(
    data: Inspections, until: float, horizon: float, has_ended: Mask, is_timed: Mask
) -> _Cases:
    """The assets with a record near both dates, or with an end before the later one."""
    seen = sightings_of(data)
    reach = np.median(coded_pairs(data).interval) / 2
    later = until + horizon
    ended_by_then = has_ended & (seen.time <= later)
    if not (abs(seen.time - later) <= reach).any():
        ended_by_then[:] = False  # they would be all the cases
    # The exact date of an end is no inspection that would have been made anyway.
    scored_at = np.where(ended_by_then, later, np.where(is_timed, np.nan, seen.time))
    before = np.where(seen.time <= until, until - seen.time, np.nan)
    after = np.where(seen.time > until, abs(scored_at - later), np.nan)
    after[ended_by_then & (seen.time > until)] = -1  # before any other record
    nearest = []
    for gap in (before, after):
        near = gap <= reach
        nearest.append(pd.Series(gap)[near].groupby(seen.owner[near]).idxmin())
    first, last = pd.concat(nearest, axis=1, join="inner").to_numpy(np.int64).T
    return _Cases(first, last, scored_at[last])


def _counting(past: Inspections, start: Integers, years: Floats) -> Floats:
    """The counted shares, to the power of the usual intervals ahead."""
    size = len(scale_of(past))
    pairs = coded_pairs(past)
    counts = np.bincount(pairs.start * size + pairs.end, pairs.weight, size**2).reshape(size, size)
    totals = counts.sum(axis=1, keepdims=True)
    matrix = np.where(totals > 0, counting(counts[None].astype(float)), np.eye(size))
    steps = np.floor(years / np.median(pairs.interval) + 0.5).clip(1).astype(int)
    powers = np.array([np.linalg.matrix_power(matrix, n) for n in range(steps.max() + 1)])
    # A drop that counting holds impossible gets half a count, so that no log score is infinite.
    powers = np.triu(np.where(powers > 0, powers, 0.5 / totals.clip(1)))
    return (powers / powers.sum(axis=2, keepdims=True))[steps, start]


def _visits(time: Floats, scored: _Cases) -> Floats:
    """As (case, visit): the years to each record up to the one that is scored, and then NaN."""
    first, last, scored_at = scored
    later = first[:, None] + np.arange(1, (last - first).max(initial=1) + 1)
    dates = time[np.minimum(later, last[:, None])]
    years = np.where(later == last[:, None], scored_at[:, None], dates) - time[first, None]
    return np.where(later <= last[:, None], years, np.nan)


def _normalised(chances: Floats) -> Floats:
    total = chances.sum(axis=-1, keepdims=True)
    return chances / np.where(total == 0, 1, total)


def _from_fit(
    fit: Fit, data: Inspections, table: pd.DataFrame, visits: Floats, rng: np.random.Generator
) -> Forecast:
    """The law of each case's last record, from what was on record at its first."""
    model = deterioration(fit)
    roster = Roster.of_records(model, fit.data, table, data)
    size = len(model.scale)
    forecast = Forecast.blank(len(table), size, _DRAWS)
    usable = model.can_forecast(roster.rows)
    if model.field is not None:
        usable = usable & ~model.field.strays(fit.data, roster.rows)
    if not usable.any():
        return forecast
    request = Request.make(fit, roster.take(usable), draws=_DRAWS)
    cases = np.flatnonzero(usable)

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
