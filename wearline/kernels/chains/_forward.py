"""The forward algorithm, for records between which the true rating is not seen.

A chain is a pair or a whole history. It starts from emission weights: one for each true rating.
Each step lets time pass, may apply a repair's matrix, and multiplies by further emission weights.
The likelihood is the total at the end. A run of steps with the same rates and length shares one
transition matrix.
"""

from typing import Any

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import add_scores, predict, start_sums, tile_weight, totals
from wearline.kernels.chains._series import NODE
from wearline.kernels.chains._uniformisation import SCRATCH, TERMS, TOP, pass_time, pass_time_back
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, helper, inlined, kernel, load, store

# The columns of ``tiles``: its steps, as a range; its block of the gradient by the matrices; and
# whether the gradient by the emission weights is wanted.
BEGIN, END, BLOCK, EMITS = range(4)
# The columns of ``steps``: the matrix that ends it, or -1; the best and worst ratings that matter
# in it; its undated repairs, with their edges as a range and their layers; whether all of those
# must be done by its end; and the first step of its run, or -1, with the ratings that matter there.
MATRIX, LOW, HIGH, UNDATED, EDGES_BEGIN, EDGES_END, LAYERS, CLOSES = range(8)
RUN, RUN_LOW, RUN_HIGH = range(8, 11)


@inlined
def _spans(spans: Integers, steps: Integers, step: int, size: int, of_matrix: bool) -> Any:
    """Fill in the ratings that matter in each layer, and return the shape for `pass_time`."""
    if of_matrix:
        low, high = steps[step, RUN_LOW], steps[step, RUN_HIGH]
        for layer in range(size):
            spans[layer, 0], spans[layer, 1] = layer, high if layer >= low else -1
        return low, high, size, high + 1, high - low
    low, high, layers = steps[step, LOW], steps[step, HIGH], steps[step, LAYERS]
    for layer in range(layers):
        # Before any repair an asset is no better than it was, and after all no worse than it ends.
        spans[layer, 0] = low if layer == 0 else 0
        spans[layer, 1] = high if layer == layers - 1 else size - 1
    moves = high - low + size * steps[step, UNDATED]
    return (low, high, size, 1, moves) if layers == 1 else (0, size - 1, size, layers, moves)


@helper
def _scatter(target: Floats, row: int, places: Integers, slot: int, x: Lanes, work: Floats) -> None:
    store(work, SCRATCH, x)
    for lane in range(WIDTH):
        target[row, np.uint64(places[slot, lane])] += work[SCRATCH, lane]


@helper
def _gather(array: Floats, row: int, places: Integers, slot: int) -> Lanes:
    return lanes.gather(array, row, places, slot)


@inlined
def _repaired(reached: Floats, base: int, b: int, matrices: Floats, matrix: int) -> Lanes:
    """Entry ``b`` of the layer at ``base``, after the step's repair if it has one."""
    if matrix < 0:
        return load(reached, base + b)
    total = lanes.full(0.0)
    for a in range(b, matrices.shape[1]):
        total = total + load(reached, base + a) * matrices[matrix, a, b]
    return total


@kernel
def chain_logp(
    intercept: Floats,
    beta: Floats,
    offsets: Floats,
    emissions: Floats,
    matrices: Floats,
    slots: Integers,
    tiles: Integers,
    steps: Integers,
    edges: Integers,
    values: Floats,
    units: Integers,
    first: Integers,
    emitted: Integers,
    given: Integers,
    weight: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The weighted log-likelihood, and its gradients by the first five arguments.

    Then come each lane's own log-likelihood; the gradient by the matrices as (block × matrix ×
    rating × rating, lane); and the probabilities of the true ratings at each chain's end.

    ``offsets`` is (1 or rating, unit), and is added to the log rates by each step's ``units``; it
    may have no rows. ``emissions`` is (rating, column), and ``first`` and ``emitted`` choose among
    its columns. So does ``given``, unless it is empty, for an event that each step is conditional
    on. The field of ``values`` that is a weight elsewhere is the step's share of its pair's time.
    If ``weight`` is empty no gradient is taken.
    """
    worst, sums = len(intercept), start_sums(intercept, beta, slots, values)
    size, blocks, most, longest, depth = worst + 1, 1, 1, 1, 0
    if len(emissions) != size or matrices.shape[1] != size or len(offsets) not in (0, 1, worst):
        raise ValueError("The emissions, matrices or offsets do not match the coefficients.")
    for tile in range(len(tiles)):
        blocks = max(blocks, tiles[tile, BLOCK] + 1)
        longest = max(longest, tiles[tile, END] - tiles[tile, BEGIN])
    for step in range(len(steps)):
        most, depth = max(most, steps[step, LAYERS]), max(depth, steps[step, UNDATED])
    stride, square, widest = most * size, size * size, max(most, size)
    work, spans = lanes.zeros(SCRATCH + 1), np.zeros((widest, 2), np.int64)
    states, reached = lanes.zeros((longest + 1) * stride), lanes.zeros(longest * stride)
    scales, transitions = lanes.zeros(4 * longest), lanes.zeros(longest * square)
    series = lanes.empty((TERMS[-1] + size * (depth + 1) + 1) * widest * size)
    adjoint, by_transition = lanes.zeros(3 * stride), lanes.zeros(3 * square)
    identity, last = lanes.zeros(square), lanes.empty(len(tiles) * size)
    for k in range(size):
        store(identity, k * size + k, lanes.full(1.0))
    by_emissions, by_matrices = np.zeros(emissions.shape), lanes.zeros(blocks * matrices.size)
    by_offsets, parts, total = np.zeros(offsets.shape), np.empty(first.shape), lanes.full(0.0)
    each = len(offsets) > 1

    for tile in range(len(tiles)):
        begin, count = tiles[tile, BEGIN], tiles[tile, END] - tiles[tile, BEGIN]
        home, logp, terms = tiles[tile, BLOCK] * len(matrices), lanes.full(0.0), 0
        for k in range(stride):
            store(states, k, _gather(emissions, k, first, tile) if k < size else lanes.full(0.0))
        # Forwards, then backwards. The series are not kept, so the way back runs each one again.
        for turn in range(2 * count if len(weight) else count):
            n = turn if turn < count else 2 * count - 1 - turn
            step, here = begin + n, n * stride
            matrix, run, block = steps[step, MATRIX], steps[step, RUN], steps[step, LAYERS] * size
            low, high = steps[step, LOW], steps[step, HIGH]
            own = edges[steps[step, EDGES_BEGIN] : steps[step, EDGES_END]]
            shape, share = _spans(spans, steps, step, size, run >= 0), tile_weight(values, step)
            passed = min(shape[1] + 1, worst) - shape[0]
            has_series = run < 0 or run == n
            if has_series and (turn != count or run >= 0):
                predict(work, intercept, beta, slots, values, step, shape[0], passed)
                for k in range(passed if len(offsets) else 0):
                    offset = _gather(offsets, (shape[0] + k) * each, units, step)
                    store(work, NODE + k, load(work, NODE + k) + offset)
                source, origin = (states, here) if run < 0 else (identity, 0)
                terms = pass_time(work, series, source, origin, spans, shape, own, matrices, share)
            # At a pair's end only the layer with every repair done counts; it becomes the first.
            opening = block - size if steps[step, CLOSES] else 0
            least = low if matrix < 0 and block == size else 0
            utmost = high if block == size else worst

            if turn < count:
                for k in range(stride):
                    store(reached, here + k, lanes.full(0.0))
                    store(states, here + stride + k, lanes.full(0.0))
                if has_series:
                    store(scales, 4 * n, load(work, TOP))
                    target, at = (reached, here) if run < 0 else (transitions, n * square)
                    for layer in range(shape[3]):
                        for k in range(
                            layer * size + spans[layer, 0], layer * size + spans[layer, 1] + 1
                        ):
                            store(target, at + k, load(series, k))
                for b in range(low, high + 1 if run >= 0 else 0):
                    y = lanes.full(0.0)
                    for a in range(low, b + 1):
                        y = y + load(states, here + a) * load(
                            transitions, run * square + a * size + b
                        )
                    store(reached, here + b, y)

                mass, whole, kept = lanes.full(0.0), lanes.full(0.0), lanes.full(0.0)
                for base in range(opening, block, size):
                    for k in range(least, utmost + 1):
                        y = _repaired(reached, here + base, k, matrices, matrix)
                        if len(given):
                            whole, kept = whole + y, kept + y * _gather(emissions, k, given, step)
                        y = y * _gather(emissions, k, emitted, step)
                        store(states, here + stride + base - opening + k, y)
                        mass = mass + y
                inverse = 1.0 / lanes.maximum(mass, 1e-300)
                store(scales, 4 * n + 1, inverse)
                for k in range(here + stride, here + stride + block - opening):
                    store(states, k, load(states, k) * inverse)
                top = load(scales, 4 * (n if run < 0 else run))
                logp = logp + lanes.if_less(mass, 1e-300, -np.inf, lanes.log(mass) - top)
                if len(given):
                    whole, kept = lanes.maximum(whole, 1e-300), lanes.maximum(kept, 1e-300)
                    store(scales, 4 * n + 2, 1.0 / whole)
                    store(scales, 4 * n + 3, 1.0 / kept)
                    logp = logp + lanes.log(whole / kept)
                continue

            lot = load(weight, tile)
            for k in range(size if turn == count else 0):
                store(adjoint, k, lot)
            for base in range(block - size, -1, -size):
                for k in range(size):
                    g = lanes.full(0.0)
                    if base >= opening and least <= k <= utmost:
                        g = load(adjoint, base - opening + k) * load(scales, 4 * n + 1)
                        y = _repaired(reached, here + base, k, matrices, matrix)
                        if tiles[tile, EMITS]:
                            _scatter(by_emissions, k, emitted, step, g * y, work)
                        g = g * _gather(emissions, k, emitted, step)
                        if len(given):
                            by_kept = lot * load(scales, 4 * n + 3)
                            _scatter(by_emissions, k, given, step, 0.0 - by_kept * y, work)
                            g = g + lot * load(scales, 4 * n + 2)
                            g = g - by_kept * _gather(emissions, k, given, step)
                    store(adjoint, base + k, g)
                for a in range(size - 1 if matrix >= 0 else -1, -1, -1):
                    back, before = lanes.full(0.0), load(reached, here + base + a)
                    for b in range(a + 1):
                        g, at = load(adjoint, base + b), ((home + matrix) * size + a) * size + b
                        back = back + g * matrices[matrix, a, b]
                        store(by_matrices, at, load(by_matrices, at) + before * g)
                    store(adjoint, base + a, back)
            if run >= 0:
                for k in range(square if n == count - 1 or steps[step + 1, RUN] != run else 0):
                    store(by_transition, k, lanes.full(0.0))
                for a in range(size):
                    back, before = lanes.full(0.0), load(states, here + a)
                    for b in range(a, high + 1 if a >= low else 0):
                        g, at = load(adjoint, b), a * size + b
                        back = back + g * load(transitions, run * square + at)
                        store(by_transition, at, load(by_transition, at) + before * g)
                    store(adjoint, a, back)
            else:
                for layer in range(shape[3]):
                    for k in range(size):
                        if not spans[layer, 0] <= k <= spans[layer, 1]:
                            store(adjoint, layer * size + k, lanes.full(0.0))
            if has_series:
                seed = adjoint if run < 0 else by_transition
                pass_time_back(
                    work, series, terms, spans, shape, own, matrices, share, seed, by_matrices, home
                )
                add_scores(sums, work, lanes.full(1.0), slots, values, step, shape[0], passed)
                score = lanes.full(0.0)
                for k in range(passed if len(offsets) else 0):
                    score = score + load(work, NODE + k)
                    if each or k == passed - 1:
                        _scatter(by_offsets, (shape[0] + k) * each, units, step, score, work)
                        score = lanes.full(0.0)
        store(parts, tile, logp)
        for k in range(size):
            store(last, tile * size + k, load(states, count * stride + k))
            if len(weight) and tiles[tile, EMITS]:
                _scatter(by_emissions, k, first, tile, load(adjoint, k), work)
        if len(weight):
            total = total + load(weight, tile) * logp

    gradient, summed = totals(sums), totals(by_matrices[: matrices.size]).reshape(matrices.shape)
    by_coefficients = gradient[:worst], gradient[worst:]
    return (
        lanes.total(total),
        *by_coefficients,
        by_offsets,
        by_emissions,
        summed,
        parts,
        by_matrices,
        last,
    )
