"""The log of a Gamma(φ, φ) frailty from its normal score, by a spline in the score and log φ.

The exact quantile and its derivative by φ would cost a hundred times the likelihood.
"""

import math
from functools import cache

import numpy as np
from scipy.ndimage import spline_filter
from scipy.special import gammainccinv, gammaincinv, gammaln, log_ndtr, ndtr

from wearline.core._arrays import Floats
from wearline.kernels.simd._lanes import inlined, kernel, subroutine

_PER_UNIT = 16
_REACH = 12  # scores beyond it follow the tangent
_LOG_PHI = (-7, 14)  # φ saturates outside
_MARGIN = 1  # in which the spline forgets its boundary condition


def log_quantile(score: Floats, phi: Floats | float) -> Floats:
    """The exact function, by SciPy."""
    x = np.where(score < 0, gammaincinv(phi, ndtr(score)), gammainccinv(phi, ndtr(-score)))
    leading = (log_ndtr(score) + gammaln(phi + 1)) / phi  # exact where x underflows
    return np.where(leading < -40, leading, np.log(x.clip(1e-300))) - np.log(phi)


@cache
def quantile_table() -> Floats:
    """Cubic B-spline coefficients as (log φ, score)."""

    def grid(low: int, high: int) -> Floats:
        return np.arange((low - _MARGIN) * _PER_UNIT, (high + _MARGIN) * _PER_UNIT + 1) / _PER_UNIT

    return spline_filter(log_quantile(grid(-_REACH, _REACH), np.exp(grid(*_LOG_PHI))[:, None]))


@inlined
def _basis(x: float, low: float) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of the four splines that cover ``x``, their values and their slopes."""
    place = (x - low + _MARGIN) * _PER_UNIT
    first = int(place)
    t = place - first
    s = 1 - t
    values = (s * s * s / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6)
    return first - 1, values, (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)


@subroutine
def curves_at(table: Floats, phi: float) -> Floats:
    """Spline coefficients in the score: of the log frailty, and of its derivative by φ."""
    log_phi = math.log(phi)
    inside = _LOG_PHI[0] < log_phi < _LOG_PHI[1]
    held = log_phi if inside else float(_LOG_PHI[1] if log_phi > 0 else _LOG_PHI[0])
    first, values, slopes = _basis(held, _LOG_PHI[0])
    curves = np.zeros((2, table.shape[1]))
    for k in range(4):
        slope = slopes[k] * _PER_UNIT / phi if inside else 0.0
        for j in range(table.shape[1]):
            curves[0, j] += values[k] * table[first + k, j]
            curves[1, j] += slope * table[first + k, j]
    return curves


@kernel
def log_frailties(curves: Floats, scores: Floats) -> Floats:
    """The log frailties, then their derivatives by the scores and by φ."""
    result = np.empty((3, len(scores)))
    for g in range(len(scores)):
        held = scores[g] if abs(scores[g]) < _REACH else math.copysign(_REACH, scores[g])
        first, values, slopes = _basis(held, -_REACH)
        value, slope, by_phi = 0.0, 0.0, 0.0
        for k in range(4):
            at = np.uint64(first + k)
            value += values[k] * curves[0, at]
            slope += slopes[k] * curves[0, at] * _PER_UNIT
            by_phi += values[k] * curves[1, at]
        result[0, g], result[1, g], result[2, g] = value + slope * (scores[g] - held), slope, by_phi
    return result


@kernel
def frailties_at_scores(table: Floats, phi: Floats, scores: Floats) -> Floats:
    """The frailties at normal scores, which are (draw, group), for each draw's φ."""
    result = np.full(scores.shape, np.nan)
    for draw in range(len(phi)):
        if phi[draw] > 0:
            logs = log_frailties(curves_at(table, phi[draw]), scores[draw])[0]
            for g in range(len(logs)):
                result[draw, g] = math.exp(max(logs[g], -230.0))
    return result
