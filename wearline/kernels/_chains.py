"""The forward algorithm, for records between which the true rating is not seen.

A chain starts from a mark, a weight for each rating. Each step lets time pass, may apply a repair's
matrix, and multiplies by another mark. The likelihood is the total at the end. Time passes by
uniformisation: with ``m`` the largest rate, ``exp(Q) = exp(-m) Σ (Q + m)^r / r!``, all terms
positive.

Repairs without a date are integrated over the chain exactly, as in Van Loan's "Computing integrals
involving the matrix exponential": the state gains a layer for each set of them done so far, and an
edge between two layers applies one.
"""

from typing import Any

import numpy as np
from scipy.special import pdtrc

from wearline.kernels import _lanes as lanes
from wearline.kernels._lanes import WIDTH, Lanes, inlined, kernel, load, store
from wearline.kernels._regression import (
    Integers,
    add_scores,
    predict,
    start_sums,
    tile_weight,
    totals,
)
from wearline.kernels._series import MAX_RATINGS, NODE, RATE, Floats

# Columns of ``tiles``: its steps and edges, as ranges; its layers; and its block of the gradient by
# the matrices.
BEGIN, END, EDGES_BEGIN, EDGES_END, LAYERS, UNDATED, BLOCK = range(7)
# Of ``steps``: the matrix that ends it, or -1; and the best and worst ratings that matter in it.
MATRIX, LOW, HIGH = range(3)
# Of ``edges``.
SOURCE, TARGET, KIND, COUNT = range(4)

MAX_RATE = 400.0  # hazard × interval saturates here
_STAY, _SCRATCH = RATE + MAX_RATINGS, RATE + 2 * MAX_RATINGS
# Entry n is for largest rates up to ((n + 1) / 16)².
_TERMS = 1 + np.argmax(
    pdtrc(np.arange(700), (np.arange(1, 322)[:, None] / 16) ** 2) < 1e-14, axis=1
)


@inlined
def _rates(work: Floats, low: int, high: int, worst: int) -> tuple[Lanes, int]:
    """From `predict`'s log rates: the rates, the diagonal of Q + m, m, and the terms it needs."""
    top = lanes.full(0.0)
    for k in range(low, high + 1):
        u = lanes.full(0.0)
        if k < worst:
            u = lanes.minimum(lanes.exp(load(work, NODE + k - low)), MAX_RATE)
        store(work, RATE + k, u)
        top = lanes.maximum(u, top)
    for k in range(low, high + 1):
        store(work, _STAY + k, top - load(work, RATE + k))
    largest = lanes.largest(top)
    return top, _TERMS[int(16 * np.sqrt(largest)) if largest > 0 else 0]


@inlined
def _pass_time(
    work: Floats, series: Floats, terms: int, shape: Any, edges: Any, matrices: Floats, share: Lanes
) -> None:
    """Horner's rule. Block ``terms`` of ``series`` holds the state, and block 0 gets the result."""
    low, high, size, layers = shape
    block = size * layers
    state = terms * block
    for r in range(terms, 0, -1):
        old, new = r * block, (r - 1) * block
        for base in range(0, block, size):
            arriving = lanes.full(0.0)
            for k in range(low, high + 1):
                v = load(series, old + base + k) * (1 / r)
                own = load(series, state + base + k) + v * load(work, _STAY + k)
                store(series, new + base + k, own + arriving)
                arriving = v * load(work, RATE + k)
        for e in range(len(edges)):
            source, target = old + edges[e, SOURCE] * size, new + edges[e, TARGET] * size
            for a in range(size):
                v = load(series, source + a) * share * (edges[e, COUNT] / r)
                for b in range(a + 1):
                    flow = v * matrices[edges[e, KIND], a, b]
                    store(series, target + b, load(series, target + b) + flow)


@inlined
def _pass_time_back(
    work: Floats,
    series: Floats,
    terms: int,
    shape: Any,
    edges: Any,
    matrices: Floats,
    share: Lanes,
    adjoint: Floats,
    by_matrices: Floats,
    home: int,
) -> None:
    """The reverse. The adjoint's first block is updated, and ``work`` gets that by the rates."""
    low, high, size, layers = shape
    block = size * layers
    old, new = block, 2 * block
    for k in range(block):
        store(adjoint, old + k, load(adjoint, k))
    for k in range(low, high + 1):
        store(work, NODE + k - low, lanes.full(0.0))
    for r in range(1, terms + 1):
        for base in range(0, block, size):
            ahead = lanes.full(0.0)
            for k in range(high, low - 1, -1):
                g = load(adjoint, old + base + k) * (1 / r)
                slope = load(series, r * block + base + k) * (ahead - g)
                store(work, NODE + k - low, load(work, NODE + k - low) + slope)
                back = g * load(work, _STAY + k) + ahead * load(work, RATE + k)
                store(adjoint, new + base + k, back)
                store(adjoint, base + k, load(adjoint, base + k) + back)
                ahead = g
        for e in range(len(edges)):
            source, target, kind = edges[e, SOURCE] * size, edges[e, TARGET] * size, edges[e, KIND]
            scale = share * (edges[e, COUNT] / r)
            for a in range(size):
                v, back = load(series, r * block + source + a) * scale, lanes.full(0.0)
                for b in range(a + 1):
                    g, at = load(adjoint, old + target + b), ((home + kind) * size + a) * size + b
                    back = back + g * matrices[kind, a, b]
                    store(by_matrices, at, load(by_matrices, at) + v * g)
                for at in (new + source + a, source + a):
                    store(adjoint, at, load(adjoint, at) + back * scale)
        old, new = new, old


@inlined
def _repaired(series: Floats, base: int, b: int, matrices: Floats, matrix: int) -> Lanes:
    """Entry ``b`` of the layer at ``base``, after the step's repair if it has one."""
    if matrix < 0:
        return load(series, base + b)
    total = lanes.full(0.0)
    for a in range(b, matrices.shape[1]):
        total = total + load(series, base + a) * matrices[matrix, a, b]
    return total


@inlined
def _scatter(target: Floats, row: int, places: Integers, slot: int, x: Lanes, work: Floats) -> None:
    store(work, _SCRATCH, x)
    for lane in range(WIDTH):
        target[row, np.uint64(places[slot, lane])] += work[_SCRATCH, lane]


@kernel
def chain_logp(
    intercept: Floats,
    beta: Floats,
    marks: Floats,
    matrices: Floats,
    slots: Integers,
    tiles: Integers,
    steps: Integers,
    edges: Integers,
    values: Floats,
    first: Integers,
    places: Integers,
    weight: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The weighted log-likelihood, and its gradients by the first four.

    Then each lane's own, and the gradient by the matrices as (block × matrix × rating × rating,
    lane). ``marks`` is (rating, mark); ``first`` and ``places`` choose among them. The field of
    ``values`` that is a weight elsewhere is the step's share of the chain's time. If ``weight`` is
    empty no gradient is taken.
    """
    worst, sums = len(intercept), start_sums(intercept, beta, slots, values)
    size, blocks, most, longest, depth = worst + 1, 1, 1, 1, 0
    if len(marks) != size or matrices.shape[1] != size:
        raise ValueError("The marks do not match the coefficients.")
    for tile in range(len(tiles)):
        blocks, most = max(blocks, tiles[tile, BLOCK] + 1), max(most, tiles[tile, LAYERS])
        longest = max(longest, tiles[tile, END] - tiles[tile, BEGIN])
        depth = max(depth, tiles[tile, UNDATED])
    work, adjoint = lanes.zeros(_SCRATCH + 1), lanes.zeros(3 * most * size)
    states, inverses = lanes.zeros((longest + 1) * most * size), lanes.zeros(longest)
    series = lanes.empty((_TERMS[-1] + size * (depth + 1) + 1) * most * size)
    by_marks, by_matrices = np.zeros(marks.shape), lanes.zeros(blocks * matrices.size)
    parts, total = np.empty(first.shape), lanes.full(0.0)

    for tile in range(len(tiles)):
        begin, count = tiles[tile, BEGIN], tiles[tile, END] - tiles[tile, BEGIN]
        own, layers = edges[tiles[tile, EDGES_BEGIN] : tiles[tile, EDGES_END]], tiles[tile, LAYERS]
        block, home = layers * size, tiles[tile, BLOCK] * len(matrices)
        for k in range(block):
            store(states, k, lanes.gather(marks, k, first, tile) if k < size else lanes.full(0.0))
        logp = lanes.full(0.0)
        # Forwards, then backwards. Only the states are kept, so each step is run again.
        for turn in range(2 * count if len(weight) else count):
            n = turn if turn < count else 2 * count - 1 - turn
            step = begin + n
            matrix, low, high = steps[step, MATRIX], steps[step, LOW], steps[step, HIGH]
            passed, shape = min(high + 1, worst) - low, (low, high, size, layers)
            share = tile_weight(values, step)
            if turn != count:
                predict(work, intercept, beta, slots, values, step, low, passed)
                top, terms = _rates(work, low, high, worst)
                terms += high - low + size * tiles[tile, UNDATED]
                for k in range(block):
                    store(series, terms * block + k, load(states, n * block + k))
                _pass_time(work, series, terms, shape, own, matrices, share)

            if turn < count:
                mass, after = lanes.full(0.0), (n + 1) * block
                for k in range(block):
                    store(states, after + k, lanes.full(0.0))
                # At the end, only the layer with every repair done counts.
                for base in range(block - size if n == count - 1 else 0, block, size):
                    for k in range(low, high + 1):
                        y = _repaired(series, base, k, matrices, matrix)
                        y = y * lanes.gather(marks, k, places, step)
                        store(states, after + base + k, y)
                        mass = mass + y
                inverse = 1.0 / lanes.maximum(mass, 1e-300)
                store(inverses, n, inverse)
                for k in range(block):
                    store(states, after + k, load(states, after + k) * inverse)
                logp = logp + lanes.if_less(mass, 1e-300, -np.inf, lanes.log(mass) - top)
                continue

            if turn == count:
                for k in range(block):
                    store(adjoint, k, load(weight, tile) * (k >= block - size))
            for base in range(0, block, size):
                for k in range(size):
                    g = lanes.full(0.0)
                    if low <= k <= high:
                        g = load(adjoint, base + k) * load(inverses, n)
                        y = _repaired(series, base, k, matrices, matrix)
                        _scatter(by_marks, k, places, step, g * y, work)
                        g = g * lanes.gather(marks, k, places, step)
                    store(adjoint, base + k, g)
                for a in range(size - 1 if matrix >= 0 else -1, -1, -1):
                    back = lanes.full(0.0)
                    for b in range(a + 1):
                        g, at = load(adjoint, base + b), ((home + matrix) * size + a) * size + b
                        back = back + g * matrices[matrix, a, b]
                        store(by_matrices, at, load(by_matrices, at) + load(series, base + a) * g)
                    store(adjoint, base + a, back)
            _pass_time_back(
                work, series, terms, shape, own, matrices, share, adjoint, by_matrices, home
            )
            for k in range(passed):
                u = load(work, RATE + low + k)
                store(work, NODE + k, lanes.if_less(u, MAX_RATE, u * load(work, NODE + k), 0.0))
            add_scores(sums, work, lanes.full(1.0), slots, values, step, low, passed)
        store(parts, tile, logp)
        if len(weight):
            total = total + load(weight, tile) * logp
            for k in range(size):
                _scatter(by_marks, k, first, tile, load(adjoint, k), work)

    gradient, summed = totals(sums), totals(by_matrices[: matrices.size]).reshape(matrices.shape)
    logp_sum = lanes.total(total)
    return logp_sum, gradient[:worst], gradient[worst:], by_marks, summed, parts, by_matrices
