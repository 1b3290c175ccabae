"""Special functions on lanes, accurate in both tails."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx, ndtri_exp

from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, inlined

MAX_SCORE = 30.0  # normal scores saturate here


def _fitted(function: Callable[[Any], Any], terms: int) -> tuple[float, ...]:
    """The polynomial through a function at Chebyshev's points in (-1, 1), highest power first."""
    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(function, terms - 1))[::-1])


# Φ(-w) exp(w²/2) / t, for t = 4 / (4 + w) = (1 + s) / 2.
_MILLS = _fitted(lambda s: erfcx((8 / (1 + s) - 4) / math.sqrt(2)) / (1 + s), 24)
# -Φ⁻¹(p), for log(-log p) from that of p = 1/2 to that of the largest score.
_LOW, _HIGH = math.log(math.log(2)), math.log(MAX_SCORE**2 / 2)
_QUANTILE = _fitted(lambda s: -ndtri_exp(-np.exp(_LOW + (1 + s) / 2 * (_HIGH - _LOW))), 28)
_EXPM1 = tuple(1 / math.factorial(n) for n in range(12, 0, -1))


@inlined
def log1p(x: Lanes) -> Lanes:
    """``log(1 + x)``, with the rounding of the sum put back."""
    total = 1.0 + x
    return lanes.log(total) + (x - (total - 1.0)) / total


@inlined
def expm1(x: Lanes) -> Lanes:
    """``exp(x) - 1``."""
    return lanes.if_less(x * x, 0.09, x * lanes.polynomial(_EXPM1, x), lanes.exp(x) - 1.0)


@inlined
def to_exponential(w: Lanes) -> tuple[Lanes, Lanes]:
    """``-log Φ(w)``, and its derivative."""
    size = lanes.minimum(lanes.maximum(w, 0.0 - w), MAX_SCORE)
    t, kernel = 4.0 / (4.0 + size), lanes.exp(-0.5 * size * size)
    tail = kernel * t * lanes.polynomial(_MILLS, 2.0 * t - 1.0)
    cdf = lanes.if_less(w, 0.0, tail, 1.0 - tail)
    rounding = lanes.if_less(w, 0.0, 0.0, tail + (cdf - 1.0))
    inverse = 1.0 / cdf
    return rounding * inverse - lanes.log(cdf), kernel * inverse * (-1 / math.sqrt(2 * math.pi))


@inlined
def to_normal(x: Lanes) -> tuple[Lanes, Lanes]:
    """The inverse of `to_exponential`, and its derivative."""
    depth = lanes.if_less(x, math.log(2), 0.0 - lanes.log(0.0 - expm1(0.0 - x)), x)
    s = (lanes.minimum(lanes.log(depth), _HIGH) - _LOW) * (2 / (_HIGH - _LOW)) - 1.0
    size = lanes.polynomial(_QUANTILE, s)
    slope = lanes.exp(0.5 * size * size - x) * -math.sqrt(2 * math.pi)
    return lanes.if_less(x, math.log(2), size, 0.0 - size), slope
