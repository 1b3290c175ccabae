"""Forecasts in which the covariates of an asset's past move on, inspection by inspection."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from math import ceil

import numpy as np
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._assets import AGE, JUST_DROPPED, YEARS_IN_RATING, Assets
from wearline.models.futures._constant import exp_hazards
from wearline.models.futures._piecewise import PiecewiseHazards, Stretch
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
    # Each asset has a row for "no drop yet", which is its slot 0, and for each time since a drop.
    width = times_since_a_drop(regression)
    rows = assets.covariates.iloc[np.repeat(np.arange(len(assets)), width)]
    slot = np.tile(np.arange(width), len(assets))
    # After so many inspections every covariate has reached its limit.
    steady = max(1, *(ceil(limits[x] / step) for x in regression.past))

    @cache
    def design(n: int) -> Floats:
        """The design matrix of all the rows, after n more inspections."""
        moved = {}
        for name in regression.past:
            given = rows[name].to_numpy(float)
            if name == JUST_DROPPED:
                moved[name] = np.where(slot == 0, given * (n == 0), slot == 1)
                continue
            years = np.where((slot == 0) | (name == AGE), given + n * step, (slot - 1) * step)
            moved[name] = np.minimum(years, np.maximum(given, limits[name]))
        return regression.design.matrix(rows.assign(**moved))

    def process(draws: xr.Dataset) -> PiecewiseHazards:
        def stretches() -> Iterator[Stretch]:
            for n in count():
                if n <= steady:
                    rates = exp_hazards(regression.log_hazards(draws, design(n)))
                    rates = rates.reshape(len(rates), len(assets), width, -1)
                endless = n >= steady and width == 1
                yield np.full(len(assets), np.inf if endless else step), rates

        return PiecewiseHazards(stretches, assets.rating, width)

    return process
