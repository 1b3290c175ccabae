"""Forecasts in which the covariates of an asset's past move on, inspection by inspection."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import count
from math import ceil

import numpy as np
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._assets import AGE, JUST_DROPPED, YEARS_IN_RATING, Assets
from wearline.models.futures._constant import exp_hazards
from wearline.models.futures._piecewise import AfterWorks, PiecewiseHazards, Stretch
from wearline.models.futures._stepped_wear import JUST_WORKED, Pasts
from wearline.models.ratings._regression import Regression


def times_since_a_drop(regression: Regression) -> int:
    """How many times since a drop must be told apart."""
    limits = dict(regression.limits)
    if YEARS_IN_RATING in limits:
        return 2 + max(1, ceil(limits[YEARS_IN_RATING] / regression.step))
    return 3 if JUST_DROPPED in limits else 1


def stepped_future(
    regression: Regression, assets: Assets
) -> Callable[[xr.Dataset], PiecewiseHazards]:
    """Inspections go on at the usual interval. Ages and years stop at the largest fitted."""
    limits = dict(regression.limits)
    step = regression.step
    # Each asset has a slot 0 for "no drop yet", and one for each time since a drop.
    slots = times_since_a_drop(regression)
    # After so many inspections every covariate has reached its limit.
    steady = max(1, *(ceil(limits[name] / step) for name in regression.past))

    @cache
    def design(inspections: int, renewed: bool, just_worked: bool) -> Floats:
        """A row for each asset and slot; or for each asset, if a work has just begun its stay."""
        in_slots = np.array([JUST_WORKED]) if just_worked else np.arange(slots)
        rows = assets.covariates.iloc[np.repeat(np.arange(len(assets)), len(in_slots))]
        slot = np.tile(in_slots, len(assets))
        moved = {}
        for name in regression.past:
            given = np.zeros(len(rows)) if renewed else rows[name].to_numpy(float)
            if name == JUST_DROPPED:
                moved[name] = np.where(slot == 0, given * (inspections == 0), slot == 1)
                continue
            in_rating = (slot - 1).clip(0) * step
            years = np.where((slot == 0) | (name == AGE), given + inspections * step, in_rating)
            moved[name] = np.minimum(years, np.maximum(given, limits[name]))
        return regression.design.matrix(rows.assign(**moved))

    def stretches(draws: xr.Dataset, renewed: bool) -> Iterator[Stretch]:
        for inspections in count():
            if inspections <= steady:
                log_rates = regression.log_hazards(draws, design(inspections, renewed, False))
                rates = exp_hazards(log_rates).reshape(len(log_rates), len(assets), slots, -1)
            is_endless = inspections >= steady and slots == 1
            yield np.full(len(assets), np.inf if is_endless else step), rates

    def rates_of(draws: xr.Dataset, draw: Integers, pasts: Pasts) -> Floats:
        """Members with the same past share a row of one of the designs."""
        just_worked = pasts.slot == JUST_WORKED
        keys = (
            np.minimum(pasts.inspections, steady),
            pasts.renewed,
            just_worked,
            np.where(just_worked, pasts.asset, pasts.asset * slots + pasts.slot),
        )
        shape = (steady + 1, 2, 2, len(assets) * slots)
        distinct, place = np.unique(np.ravel_multi_index(keys, shape), return_inverse=True)
        which_design, row = np.divmod(distinct, shape[-1])
        parts = []
        for number in np.unique(which_design):
            inspections, renewed, worked = np.unravel_index(number, shape[:-1])
            matrix = design(int(inspections), bool(renewed), bool(worked))
            parts.append(matrix[row[which_design == number]])
        return exp_hazards(regression.log_hazards(draws, np.concatenate(parts))[draw, place])

    def process(draws: xr.Dataset) -> PiecewiseHazards:
        return PiecewiseHazards(
            stretches=partial(stretches, draws, renewed=False),
            start=assets.rating,
            slots=slots,
            after_works=AfterWorks(
                interval=step,
                stretches=partial(stretches, draws, renewed=True),
                rates_of=partial(rates_of, draws),
            ),
        )

    return process
