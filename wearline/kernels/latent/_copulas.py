"""Copulas as maps from two independent normal scores to two dependent ones.

Given one side's score ``w``, the other's is the quantile Φ(q) of its conditional law (Rosenblatt's
transform). In (w, q) the prior is standard normal, for any family and any τ.
"""

import math

import numpy as np

from wearline.core._arrays import Floats
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, inlined, kernel, load, store
from wearline.kernels.simd._special import expm1, log1p, to_exponential, to_normal

FAMILIES = ("gumbel", "clayton", "gaussian")
_GUMBEL, _CLAYTON, _GAUSSIAN = range(3)

Slopes = tuple[Lanes, Lanes, Lanes, Lanes]  # a value, and its derivatives by three arguments


@inlined
def _gumbel(x: Lanes, e: Lanes, tau: float) -> Slopes:
    """Minus the log of the partner's level, from those of the lead and the conditional level."""
    excess = tau / (1 - tau)
    a = 1 + excess
    # x expm1(s) + (a - 1) s = e is convex, so Newton's method falls to its root from above.
    s = lanes.minimum(log1p(e / x), e / (x + excess))
    for _ in range(60):
        rise = x * expm1(s)
        inverse = 1.0 / (rise + x + excess)
        step = (rise + excess * s - e) * inverse
        s = s - step
        if not lanes.largest(step - 1e-11 * s) > 0:
            break
    gone = 0.0 - expm1(s * -a)
    log_gone, per_gone = lanes.log(gone), 1.0 / gone
    y = x * lanes.exp(s + log_gone / a)
    by_e = y * per_gone * inverse
    by_a = y * ((per_gone - 1.0) * s * a - log_gone) - by_e * s * (a * a)
    return y, (y - by_e * rise) / x, by_e, by_a


@inlined
def _clayton(x: Lanes, e: Lanes, tau: float) -> Slopes:
    """As `_gumbel`."""
    a = max(2 * tau / (1 - tau), 1e-9)
    k = a / (1 + a)
    gone = 0.0 - expm1(e * -k)
    logit = a * x + k * e + lanes.log(gone)
    small = lanes.exp(lanes.minimum(logit, 0.0 - logit))
    y = (lanes.maximum(logit, 0.0) + log1p(small)) / a
    by_x = lanes.if_less(logit, 0.0, small, 1.0) / (1.0 + small)
    by_e = by_x / (gone * (1 + a))
    by_a = (by_x * x + by_e * e / (1 + a) - y) / a
    return y, by_x, by_e, by_a * (2 / (1 - tau) ** 2)


@kernel
def partner(family: int, w: Floats, q: Floats, tau: float) -> Floats:
    """The other side's score, then its derivatives by w, q and τ. Lengths fill whole vectors."""
    tiles, result = len(w) // WIDTH, np.empty((4, len(w)))
    rho, sigma = math.sin(tau * math.pi / 2), math.cos(tau * math.pi / 2)
    for tile in range(tiles):
        lead, level = load(w, tile), load(q, tile)
        if family == _GAUSSIAN:
            by_tau = (sigma * lead - rho * level) * (math.pi / 2)
            found = (rho * lead + sigma * level, lanes.full(rho), lanes.full(sigma), by_tau)
        else:
            (x, x_slope), (e, e_slope) = to_exponential(lead), to_exponential(level)
            y, by_x, by_e, by_tau = _gumbel(x, e, tau) if family == _GUMBEL else _clayton(x, e, tau)
            score, slope = to_normal(y)
            found = (score, slope * by_x * x_slope, slope * by_e * e_slope, slope * by_tau)
        for k in range(4):
            store(result, k * tiles + tile, found[k])
    return result


def partner_scores_at(family: str, lead: Floats, level: Floats, tau: float) -> Floats:
    """The other side's score, given the scores ``lead``, at the quantiles with scores ``level``."""
    padded = (np.r_[x, np.zeros(-len(x) % lanes.WIDTH)] for x in (lead, level))
    return partner(FAMILIES.index(family), *padded, float(tau))[0, : len(lead)]
