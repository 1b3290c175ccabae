"""Groups of a single pair, whose gamma frailty integrates out exactly.

The probability of a move is then a divided difference of (1 + u/φ)^-φ over its ``n + 1`` rates.
That is summed as it stands wherever few digits cancel. Elsewhere, as at tied rates, the frailty
integrates through the plain series term by term. With ``m`` the largest rate, term ``r`` is the
weight of a Gamma(φ + n + r, φ + m) law in the frailty's conditional law. The terms fall off
geometrically, not factorially, so they are streamed until they stop counting.
"""

import math

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import add_scores, predict, start_sums, tile_weight, totals
from wearline.kernels.chains._series import MAX_RATINGS, NODE, RATE
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, inlined, kernel, load, store

_RATIO, _TERM, _REPEATED, _SPENT, _ROWS = (RATE + k * MAX_RATINGS for k in range(1, 6))
# Some 400,000 terms. A pair with (φ + least rate) / (φ + m) below this has a NaN density.
_LEAST_DECAY = 1e-4
_MOST_CANCELLING = 1e4  # the factor by which the closed form may magnify rounding errors


@inlined
def _start(work: Floats, steps: int, absorbed: bool, phi: float) -> tuple[Lanes, Lanes]:
    """The rates and the series' first term. Returns φ + m, and the sum of the moves' log rates."""
    low, high, log_rates = lanes.full(np.inf), lanes.full(0.0), lanes.full(0.0)
    for k in range(steps + 1):
        u = lanes.full(0.0) if absorbed and k == steps else lanes.exp(load(work, NODE + k))
        store(work, RATE + k, u)
        low, high = lanes.minimum(u, low), lanes.maximum(u, high)
        if k < steps:
            log_rates = log_rates + load(work, NODE + k)
    per_rate = lanes.if_less(phi + low, _LEAST_DECAY * (phi + high), np.nan, 1.0 / (phi + high))
    for k in range(steps + 1):
        store(work, _RATIO + k, (high - load(work, RATE + k)) * per_rate)
        store(work, _TERM + k, lanes.full(1.0))
    return phi + high, log_rates


@inlined
def _next_term(work: Floats, steps: int, growth: float) -> Lanes:
    term = lanes.full(0.0)
    for k in range(steps + 1):
        term = term + growth * load(work, _RATIO + k) * load(work, _TERM + k)
        store(work, _TERM + k, term)
    return term


@inlined
def _sum(work: Floats, steps: int, phi: float, gradient: bool) -> tuple[Lanes, Lanes]:
    """The series, and the mean under its terms of ψ(φ + n + r) - ψ(φ + n)."""
    series, digammas, digamma = lanes.full(1.0), lanes.full(0.0), 0.0
    term, shape = series, float(steps)
    for k in range(steps + 1):
        store(work, _REPEATED + k, lanes.full(0.0))
        store(work, _SPENT + k, lanes.full(0.0))
    while True:
        for _ in range(4):
            growth = (phi + shape) / (shape + 1)
            # Repeating a node gives the expected time in its rating, as in the plain series.
            for k in range(steps + 1 if gradient else 0):
                repeated = growth * (term + load(work, _RATIO + k) * load(work, _REPEATED + k))
                store(work, _REPEATED + k, repeated)
                store(work, _SPENT + k, load(work, _SPENT + k) + repeated)
            digamma, shape = digamma + 1 / (phi + shape), shape + 1
            term = _next_term(work, steps, growth)
            series, digammas = series + term, digammas + digamma * term
        if not lanes.largest(term - 1e-14 * series) > 0:
            return series, digammas / series


@inlined
def _closed_form(work: Floats, steps: int, phi: float) -> tuple[bool, Lanes, Lanes, Lanes]:
    """Whether it is exact in every lane; its log; and the gradients by φ and by all rates at once.

    The gradient by each log rate replaces the node.
    """
    least, per_phi = lanes.full(np.inf), 1 / phi
    for k in range(steps + 1):
        x = load(work, RATE + k) * per_phi
        inverse = 1.0 / (1.0 + x)
        log1p = lanes.log(1.0 + x) + (x - ((1.0 + x) - 1.0)) * inverse
        least = lanes.minimum(log1p, least)
        store(work, _REPEATED + k, log1p)
        store(work, _SPENT + k, inverse)

    total, size, by_phi = lanes.full(0.0), lanes.full(0.0), lanes.full(0.0)
    for k in range(steps + 1):
        u, log1p, gaps = load(work, RATE + k), load(work, _REPEATED + k), lanes.full(1.0)
        for j in range(steps + 1):
            if j != k:
                gaps = gaps * (load(work, RATE + j) - u)
        term = lanes.exp(phi * (least - log1p)) / gaps if steps else gaps
        slope = term * u * load(work, _SPENT + k)
        total, size = total + term, size + lanes.maximum(term, 0.0 - term)
        by_phi = by_phi + slope * per_phi - term * log1p
        store(work, _REPEATED + k, term)
        store(work, NODE + k, 0.0 - slope)

    closeness = 1.0 + 0.0 * load(work, _RATIO)  # NaN where the series would be
    for k in range(steps):
        for j in range(k + 1, steps + 1):
            u, v = load(work, RATE + k), load(work, RATE + j)
            per_gap = 1.0 / (v - u)
            both = (load(work, _REPEATED + k) + load(work, _REPEATED + j)) * per_gap
            store(work, NODE + k, load(work, NODE + k) + u * both)
            store(work, NODE + j, load(work, NODE + j) - v * both)
            closeness = lanes.maximum(closeness, lanes.maximum(v * per_gap, (0.0 - u) * per_gap))

    score, inverse = lanes.full(0.0), 1.0 / total
    for k in range(steps + 1):
        store(work, NODE + k, (k < steps) + load(work, NODE + k) * inverse)
        score = score + load(work, NODE + k)
    inexact = lanes.if_less(size * closeness + 1e-290, _MOST_CANCELLING * total, 0.0, 1.0)
    return lanes.largest(inexact) == 0, lanes.log(total) - phi * least, by_phi * inverse, score


@inlined
def _tile(work: Floats, steps: int, absorbed: bool, phi: float) -> tuple[Lanes, Lanes, Lanes]:
    """As `tile_logp`; also the gradient by φ, and the frailty's conditional mean."""
    rate, logp = _start(work, steps, absorbed, phi)
    exact, closed, by_phi, score = _closed_form(work, steps, phi)
    if exact:
        return logp + closed, by_phi, 1.0 + score * (1 / phi)
    series, by_phi = _sum(work, steps, phi, True)
    for k in range(steps):
        logp, by_phi = logp + math.log((1 + k / phi) / (k + 1)), by_phi + 1 / (phi + k)
    score, inverse = lanes.full(0.0), 1.0 / (series * rate)
    for k in range(steps + 1):
        own = (k < steps) - load(work, RATE + k) * load(work, _SPENT + k) * inverse
        store(work, NODE + k, own)
        score = score + own
    log_ratio = lanes.log(rate / phi)
    logp = logp + lanes.log(series) - (phi + steps) * log_ratio + 0.0 * series  # keeps a NaN
    return logp, by_phi - log_ratio - score / phi, 1.0 + score / phi


@kernel
def single_pair_logp(
    intercept: Floats, beta: Floats, phi: Floats, slots: Integers, moves: Integers, values: Floats
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The log-likelihood and its gradients; then each row's own, and its frailty's mean."""
    worst, sums = len(intercept), start_sums(intercept, beta, slots, values)
    work, total, by_phi = lanes.zeros(_ROWS), lanes.full(0.0), lanes.full(0.0)
    rows = np.empty((2, len(moves), WIDTH))
    for tile in range(len(moves)):
        start, end = moves[tile, 0], moves[tile, 1]
        passed, weight = min(end + 1, worst) - start, tile_weight(values, tile)
        predict(work, intercept, beta, slots, values, tile, start, passed)
        logp, slope, mean = _tile(work, end - start, end == worst, phi[0])
        total, by_phi = total + weight * logp, by_phi + weight * slope
        add_scores(sums, work, weight, slots, values, tile, start, passed)
        store(rows, tile, logp)
        store(rows, len(moves) + tile, mean)
    gradient = totals(sums)
    result = lanes.total(total)
    return result, gradient[:worst], gradient[worst:], np.full(1, lanes.total(by_phi)), rows


@kernel
def single_pair_laws(
    intercept: Floats,
    beta: Floats,
    phi: float,
    uniform: Floats,
    slots: Integers,
    moves: Integers,
    values: Floats,
) -> tuple[Floats, Floats]:
    """The shape and rate of the gamma law that ``uniform`` picks for each row's frailty."""
    worst, work = len(intercept), lanes.zeros(_ROWS)
    shapes, rates = np.empty(uniform.shape), np.empty(uniform.shape)
    for tile in range(len(moves)):
        start, end = moves[tile, 0], moves[tile, 1]
        steps = end - start
        predict(work, intercept, beta, slots, values, tile, start, min(end + 1, worst) - start)
        store(rates, tile, _start(work, steps, end == worst, phi)[0])
        left = load(uniform, tile) * (1 - 1e-12) * _sum(work, steps, phi, False)[0] - 1.0
        for k in range(steps + 1):
            store(work, _TERM + k, lanes.full(1.0))
        shape, count = lanes.full(phi + steps), float(steps)
        while lanes.largest(left) > 0:
            shape = lanes.if_less(0.0, left, shape + 1.0, shape)
            left, count = left - _next_term(work, steps, (phi + count) / (count + 1)), count + 1
        store(shapes, tile, shape)
    return shapes, rates
