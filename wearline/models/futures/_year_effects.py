"""Effects of calendar years: a random walk, which persists, plus noise, which does not.

The walk is centred over the fitted years. Its covariance is then diagonal in the cosine basis, and
so is that of the noise. One independent coefficient for each frequency therefore holds both.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.fft import dct

from wearline.core._arrays import Floats
from wearline.core._unknowns import UnknownFrailties


def cosines(years: int) -> Floats:
    """The orthonormal basis, as (frequency, year)."""
    return dct(np.eye(years), norm="ortho", axis=0)


def walk_variances(years: int) -> Floats:
    """Of each frequency's coefficient, in a centred walk whose steps have the variance 1."""
    return np.r_[0.0, (2 * np.sin(np.pi * np.arange(1, years) / (2 * years))) ** -2.0]


def variances(walk: Any, noise: Any, years: int) -> Any:
    """Of the coefficients along a new last axis, for deviations that are tensors or arrays."""
    return (walk**2)[..., None] * walk_variances(years) + (noise**2)[..., None]


def future_scores(draws: xr.Dataset, unknown: UnknownFrailties, years: int, series: int) -> Floats:
    """Standard normal values for `continued`, as (draw, series, years + 1, 2).

    They depend on the forecast's seed and the draw alone, so one path serves the whole network.
    """
    names = [f"the year {k} ahead" for k in range(years + 1)]
    scores = replace(unknown, treatment="draw").scores(names, draws["sample"].values, 2 * series)
    return scores.reshape(len(scores), years + 1, series, 2).swapaxes(1, 2)


def continued(effects: Floats, walk: Floats, noise: Floats, scores: Floats) -> Floats:
    """The fitted effects along the last axis, and then those of the years to come.

    The walk goes on from its level in the last year, which is drawn given the effects.
    """
    years = effects.shape[-1]
    basis = cosines(effects.shape[-1])
    lasting = variances(walk, 0 * noise, years) / variances(walk, noise, years).clip(1e-300)
    level = (lasting * (effects @ basis.T)) @ basis[:, -1]
    level = level + noise * np.sqrt(lasting @ basis[:, -1] ** 2) * scores[..., 0, 0]
    steps, shocks = np.moveaxis(scores[..., 1:, :], -1, 0)
    ahead = level[..., None] + walk[..., None] * steps.cumsum(axis=-1) + noise[..., None] * shocks
    return np.concatenate([effects, ahead], axis=-1)
