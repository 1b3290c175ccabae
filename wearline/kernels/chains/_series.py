"""Transition probabilities of a pure-birth chain, as divided differences of the exponential.

With ``u[k]`` the hazard of rating ``k`` times the interval, a move of ``n`` steps has probability
``u[0] ⋯ u[n-1] · exp[-u[0], …, -u[n]]``. Shifted by ``m = max(u)``, the divided difference is
``exp(-m) Σ_r h_r(m - u) / (n + r)!``. Every term is positive, so nothing cancels at tied hazards.

Multiplying a power series by ``1 / (1 - a t)`` adds the node ``a`` to the complete symmetric
polynomials ``h``. So the sum is Horner's rule on the inverse factorials, run once for each node.
"""

import math

import numpy as np
from scipy.special import pdtrc

from wearline.core._arrays import Floats
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, helper, inlined, load, store

# The series serves while max(u) - min(u) is at most this. Its terms and the steps of the move
# together must stay under 170, where the factorial overflows.
MAX_SPREAD = 48
MAX_RATINGS = 50
INVERSE_FACTORIAL = np.array([1 / math.factorial(n) for n in range(171)])

# The relative error of a cut series is below the upper tail of a Poisson law with the spread as
# its mean. Entry s of the table is for spreads up to (s + 1) / 8.
_TERMS = 1 + np.argmax(
    pdtrc(np.arange(171), np.arange(1, 8 * MAX_SPREAD + 2)[:, None] / 8) < 1e-15, axis=1
)

# Rows of the work array, each one vector wide.
NODE = 0  # in: log u of each rating passed; out: the gradient by it
RATE = NODE + MAX_RATINGS
_VALUE = RATE + MAX_RATINGS
STREAM = _VALUE + 1
_SCALARS = STREAM + len(INVERSE_FACTORIAL)  # its first column serves the scalar path
WORK_ROWS = _SCALARS + 2 * (MAX_RATINGS + 1) + len(INVERSE_FACTORIAL)


@inlined
def terms_for(spread: float) -> int:
    """Terms that bring the series to double precision."""
    return _TERMS[int(8 * spread) if spread < MAX_SPREAD else 8 * MAX_SPREAD]


@inlined
def start_stream(work: Floats, node: Lanes, degree: int, length: int) -> None:
    """Horner's rule on ``1/degree!, 1/(degree-1)!, …``, keeping its partial sums."""
    partial = lanes.full(0.0)
    for t in range(length):
        partial = partial * node + INVERSE_FACTORIAL[degree - t]
        store(work, STREAM + t, partial)


@inlined
def add_node(work: Floats, node: Lanes, length: int) -> None:
    """Horner's rule on the partial sums, in place."""
    partial = lanes.full(0.0)
    for t in range(length):
        partial = partial * node + load(work, STREAM + t)
        store(work, STREAM + t, partial)


@helper
def _log_series(u: Floats, first: int, last: int, stream: Floats) -> float:
    """``log exp[-u[first], …, -u[last]]`` for ascending nodes that lie close together."""
    terms = terms_for(u[last] - u[first])
    for t in range(terms):
        stream[t] = INVERSE_FACTORIAL[last - first + terms - 1 - t]
    for k in range(first, last):
        for t in range(1, terms):
            stream[t] += (u[last] - u[k]) * stream[t - 1]
    return math.log(stream[terms - 1]) - u[last]


@helper
def log_divided_difference(work: Floats, lane: int, count: int, repeat: int, shift: float) -> float:
    """``log exp[shift - u[0], …, shift - u[count-1]]`` in one lane, for nodes any distance apart.

    The node ``repeat`` counts twice, unless that is negative. Newton's recurrence loses nothing
    across a wide gap, and the series covers the narrow ones.
    """
    nodes = work[_SCALARS:, 0]
    table = nodes[MAX_RATINGS + 1 :]
    stream = table[MAX_RATINGS + 1 :]
    given, count = count, count + (repeat >= 0)
    for k in range(count):
        node, place = work[RATE + (k if k < given else repeat), lane] - shift, k
        while place > 0 and nodes[place - 1] > node:
            nodes[place] = nodes[place - 1]
            place -= 1
        nodes[place] = node
    for order in range(count):
        for first in range(count - order):
            last = first + order
            gap = nodes[last] - nodes[first]
            if gap > MAX_SPREAD:
                ratio = math.exp(table[first + 1] - table[first])
                table[first] += math.log1p(-ratio) - math.log(gap)
            elif (
                order == count - 1
                or nodes[min(last + 1, count - 1)] - nodes[first] > MAX_SPREAD
                or nodes[last] - nodes[max(first - 1, 0)] > MAX_SPREAD
            ):
                table[first] = _log_series(nodes, first, last, stream)
    return table[0]


@helper
def _redo_wide_lanes(work: Floats, steps: int) -> None:
    """Overwrite the lanes whose nodes lie too far apart for the series."""
    for lane in range(WIDTH):
        low, high = np.inf, 0.0
        for k in range(steps + 1):
            low, high = min(low, work[RATE + k, lane]), max(high, work[RATE + k, lane])
        if high - low > MAX_SPREAD:
            plain = log_divided_difference(work, lane, steps + 1, np.int64(-1), low)
            work[_VALUE, lane] = plain - low
            for k in range(steps + 1):
                share = math.exp(log_divided_difference(work, lane, steps + 1, k, low) - plain)
                work[NODE + k, lane] = (k < steps) - work[RATE + k, lane] * share


@inlined
def _one_step(work: Floats, last: Lanes) -> Lanes:
    """The closed form ``u[0] exp(-min(u)) (1 - exp(-d)) / d``, with ``d = |u[0] - u[1]|``."""
    log_first = lanes.minimum(load(work, NODE), 690.0)
    first = lanes.exp(log_first)
    low = lanes.minimum(last, first)
    d = lanes.maximum(last, first) - low
    decay = lanes.exp(0.0 - d)
    gone = 1.0 - decay
    inverse = 1.0 / (d * gone)
    # Near a tie the closed form cancels, and its Taylor series takes over.
    s = d * d
    near_value = s * (1 / 24 - s * (1 / 2880 - s * (1 / 181440))) - 0.5 * d
    near_share = 0.5 - d * (1 / 12 - s * (1 / 720 - s * (1 / 30240)))
    value = lanes.if_less(d, 0.05, near_value, lanes.log(gone * gone * inverse))
    fast_share = lanes.if_less(d, 0.05, near_share, (gone - d * decay) * inverse)
    store(work, NODE, 1.0 - first * lanes.if_less(last, first, fast_share, 1.0 - fast_share))
    store(work, NODE + 1, 0.0 - last * lanes.if_less(last, first, 1.0 - fast_share, fast_share))
    return lanes.minimum(log_first + value - low, 0.0)


@inlined
def tile_logp(work: Floats, steps: int, absorbed: bool) -> Lanes:
    """Log probabilities of ``WIDTH`` moves of ``steps`` ratings each, and their gradients.

    The rows of ``work`` from ``NODE`` hold log u for each rating passed, the last one too unless
    it is the absorbing one. They are replaced by the gradient.
    """
    if steps == 0:
        logp = lanes.full(0.0) if absorbed else 0.0 - lanes.exp(load(work, NODE))
        store(work, NODE, logp)
        return logp

    low = lanes.full(0.0) if absorbed else lanes.exp(load(work, NODE + steps))
    if steps == 1:
        return _one_step(work, low)

    high = low
    store(work, RATE + steps, low)
    # Times zero, so that a NaN in the last rating reaches the result.
    log_rates = low * 0.0
    for k in range(steps):
        log_rates = log_rates + lanes.minimum(load(work, NODE + k), 690.0)
        u = lanes.exp(load(work, NODE + k))
        store(work, RATE + k, u)
        low, high = lanes.minimum(low, u), lanes.maximum(high, u)

    spread = lanes.largest(high - low)
    terms = terms_for(spread)
    start_stream(work, high - load(work, RATE), steps + terms, terms + 1)
    for k in range(1, steps + 1):
        add_node(work, high - load(work, RATE + k), terms + 1)
    series = load(work, STREAM + terms)
    store(work, _VALUE, lanes.log(series) - high)

    # Repeating a node gives the expected share of the interval spent in its rating.
    inverse = 1.0 / series
    for k in range(steps + 1):
        u = load(work, RATE + k)
        node, repeated = high - u, lanes.full(0.0)
        for t in range(terms):
            repeated = repeated * node + load(work, STREAM + t)
        store(work, NODE + k, (k < steps) - u * repeated * inverse)

    if spread > MAX_SPREAD:
        _redo_wide_lanes(work, steps)
    return lanes.minimum(log_rates + load(work, _VALUE), 0.0)
