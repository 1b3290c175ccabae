"""The forward algorithm, for records between which the true rating is not seen.

A chain is a pair or a whole history. It starts from emission weights: one for each true rating.
Each step lets time pass, may apply a repair's matrix, and multiplies by further emission weights.
The likelihood is the total at the end. A run of steps with the same rates and length shares one
transition matrix.
"""

from typing import Any

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._derived_rows import can_derive_rows, derive_rows, derive_rows_back
from wearline.kernels.chains._regression import add_scores, predict, start_sums, tile_weight, totals
from wearline.kernels.chains._series import NODE
from wearline.kernels.chains._uniformisation import (
    TERMS,
    TOP,
    pass_time,
    pass_time_back,
    series_rows,
    set_rates,
)
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, inlined, kernel, load, store
from wearline.kernels.simd._tables import add_into, look_up

# The columns of ``tiles``: its steps, as a range; its block of the gradient by the matrices; and
# whether the gradient by the emission weights is wanted.
BEGIN, END, BLOCK, EMITS = range(4)
# The columns of ``steps``: the matrix that ends it, or -1; the best and worst ratings that matter
# in it; its undated repairs, with their edges as a range and their layers; whether all of those
# must be done by its end; and the first step of its run, or -1, with the ratings that matter there.
MATRIX, LOW, HIGH, UNDATED, EDGES_BEGIN, EDGES_END, LAYERS, CLOSES = range(8)
RUN, RUN_LOW, RUN_HIGH = range(8, 11)


@inlined
def _spans(spans: Integers, steps: Integers, step: int, size: int) -> Any:
    """Fill in the ratings that matter in each layer, and return the shape for `pass_time`."""
    lanes.keep_loops()
    if steps[step, RUN] >= 0:  # the layers are the rows of the run's matrix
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


@inlined
def _repaired(reached: Floats, base: int, b: int, matrices: Floats, matrix: int) -> Lanes:
    """Entry ``b`` of the layer at ``base``, after the step's repair if it has one."""
    lanes.keep_loops()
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
    lanes.keep_loops()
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
    work, spans = lanes.zeros(TOP + 1), np.zeros((widest, 2), np.int64)
    states, reached = lanes.zeros((longest + 1) * stride), lanes.zeros(longest * stride)
    scales, transitions = lanes.zeros(4 * longest), lanes.zeros(longest * square)
    series = lanes.empty(series_rows(TERMS[-1] + size * (depth + 1), widest * size))
    adjoint, by_transition = lanes.zeros(stride), lanes.zeros(square)
    # Each step's emission weights, and those of what it is given; and the gradients by both.
    seen, spare = lanes.zeros(2 * longest * size), lanes.zeros(2 * size)
    identity, last = lanes.zeros(square), lanes.empty(len(tiles) * size)
    for k in range(size):
        store(identity, k * size + k, lanes.full(1.0))
    by_emissions, by_matrices = np.zeros(emissions.shape), lanes.zeros(blocks * matrices.size)
    by_offsets, parts, total = np.zeros(offsets.shape), np.empty(first.shape), lanes.full(0.0)
    each, zero, shape, derived = len(offsets) > 1, lanes.full(0.0), (0, 0, 0, 0, 0), False

    for tile in range(len(tiles)):
        begin, count = tiles[tile, BEGIN], tiles[tile, END] - tiles[tile, BEGIN]
        home, logp, terms, passed, held = tiles[tile, BLOCK] * len(matrices), zero, 0, 0, -1
        for k in range(size, stride):
            store(states, k, zero)
        look_up(emissions, 0, size, first, tile, states, 0)
        # Forwards, then backwards. Only the latest series is held, so any other is run again.
        for turn in range(2 * count if len(weight) else count):
            n = turn if turn < count else 2 * count - 1 - turn
            step, here, records = begin + n, n * stride, 2 * n * size
            matrix, run, block = steps[step, MATRIX], steps[step, RUN], steps[step, LAYERS] * size
            low, high, has_series = steps[step, LOW], steps[step, HIGH], run < 0 or run == n
            # At a pair's end only the layer with every repair done counts; it becomes the first.
            opening = block - size if steps[step, CLOSES] else 0
            least = low if matrix < 0 and block == size else 0
            beyond = high + 1 if block == size else size
            for k in range(stride if turn < count and (run < 0 or matrix >= 0) else 0):
                store(reached, here + k, zero)
            if has_series and held != n:
                shape, held = _spans(spans, steps, step, size), n
                best, passed = shape[0], min(shape[1] + 1, worst) - shape[0]
                predict(work, intercept, beta, slots, values, step, best, passed)
                if len(offsets):
                    look_up(
                        offsets, best * each, best + passed if each else 1, units, step, spare, 0
                    )
                    for k in range(passed):
                        offset = load(spare, (best + k) * each)
                        store(work, NODE + k, load(work, NODE + k) + offset)
                set_rates(work, best, shape[1], size)
                if derived := run >= 0 and can_derive_rows(work, best, shape[1]):
                    shape = (best, shape[1], size, best + 1, shape[4])
                source, origin = (states, here) if run < 0 else (identity, 0)
                target, at = (reached, here) if run < 0 else (transitions, n * square)
                own, share = (
                    edges[steps[step, EDGES_BEGIN] : steps[step, EDGES_END]],
                    tile_weight(values, step),
                )
                terms = pass_time(
                    work, series, source, origin, target, at, spans, shape, own, matrices, share
                )
                if derived:
                    derive_rows(work, transitions, at, best, shape[1], size)
                store(scales, 4 * n, load(work, TOP))

            if turn < count:
                for k in range(stride):
                    store(states, here + stride + k, zero)
                for b in range(low, high + 1 if run >= 0 else 0):
                    y = zero
                    for a in range(low, b + 1):
                        y = y + load(states, here + a) * load(
                            transitions, run * square + a * size + b
                        )
                    store(reached, here + b, y)

                if len(given):
                    look_up(emissions, least, beyond, given, step, seen, records + size)
                mass = whole = kept = zero
                for base in range(opening, block, size):
                    for k in range(least, beyond):
                        y = _repaired(reached, here + base, k, matrices, matrix)
                        if len(given):
                            whole, kept = whole + y, kept + y * load(seen, records + size + k)
                        emission = lanes.gather(emissions, k, emitted, step)
                        store(seen, records + k, emission)
                        y = y * emission
                        store(states, here + stride + base - opening + k, y)
                        mass = mass + y
                # Until the end, any factor will do that keeps the weights from underflowing.
                log_scale, inverse = lanes.binary_scale(lanes.maximum(mass, 1e-300))
                if n == count - 1:
                    log_scale, inverse = lanes.log(mass), 1.0 / lanes.maximum(mass, 1e-300)
                store(scales, 4 * n + 1, inverse)
                for k in range(
                    here + stride + least, here + stride + block - opening - size + beyond
                ):
                    store(states, k, load(states, k) * inverse)
                top = load(scales, 4 * (n if run < 0 else run))
                logp = logp + lanes.if_less(mass, 1e-300, -np.inf, log_scale - top)
                if len(given):
                    whole, kept = lanes.maximum(whole, 1e-300), lanes.maximum(kept, 1e-300)
                    store(scales, 4 * n + 2, 1.0 / whole)
                    store(scales, 4 * n + 3, 1.0 / kept)
                    logp = logp + lanes.log(whole / kept)
                continue

            lot, inverse = load(weight, tile), load(scales, 4 * n + 1)
            for k in range(size if turn == count else 0):
                store(adjoint, k, lot)
            for base in range(block - size, -1, -size):
                for k in range(size):
                    g = zero
                    if base >= opening and least <= k < beyond:
                        g = load(adjoint, base - opening + k) * inverse
                        y = _repaired(reached, here + base, k, matrices, matrix)
                        store(spare, k, g * y)
                        g = g * load(seen, records + k)
                        if len(given):
                            by_kept = lot * load(scales, 4 * n + 3)
                            store(spare, size + k, 0.0 - by_kept * y)
                            g = g + lot * load(scales, 4 * n + 2)
                            g = g - by_kept * load(seen, records + size + k)
                    store(adjoint, base + k, g)
                if base >= opening and tiles[tile, EMITS]:
                    add_into(by_emissions, least, beyond, emitted, step, spare, 0)
                if base >= opening and len(given):
                    add_into(by_emissions, least, beyond, given, step, spare, size)
                for a in range(size - 1 if matrix >= 0 else -1, -1, -1):
                    back, before = zero, load(reached, here + base + a)
                    for b in range(a + 1):
                        g, at = load(adjoint, base + b), ((home + matrix) * size + a) * size + b
                        back = back + g * matrices[matrix, a, b]
                        store(by_matrices, at, load(by_matrices, at) + before * g)
                    store(adjoint, base + a, back)
            if run >= 0:
                for k in range(square if n == count - 1 or steps[step + 1, RUN] != run else 0):
                    store(by_transition, k, zero)
                for k in range(size if matrix >= 0 else 0):
                    if not low <= k <= high:
                        store(adjoint, k, zero)
                for a in range(low, high + 1):
                    back, before = zero, load(states, here + a)
                    for b in range(a, high + 1):
                        g, at = load(adjoint, b), a * size + b
                        back = back + g * load(transitions, run * square + at)
                        store(by_transition, at, load(by_transition, at) + before * g)
                    store(adjoint, a, back)
            else:
                for layer in range(shape[3]):
                    for k in range(size):
                        if not spans[layer, 0] <= k <= spans[layer, 1]:
                            store(adjoint, layer * size + k, zero)
            if has_series:
                seed, best = adjoint if run < 0 else by_transition, shape[0]
                own, share = (
                    edges[steps[step, EDGES_BEGIN] : steps[step, EDGES_END]],
                    tile_weight(values, step),
                )
                if derived:
                    derive_rows_back(work, transitions, n * square, best, shape[1], size, seed)
                pass_time_back(
                    work, series, terms, spans, shape, own, matrices, share, seed, by_matrices, home
                )
                add_scores(sums, work, lanes.full(1.0), slots, values, step, best, passed)
                if each:
                    add_into(by_offsets, best, best + passed, units, step, work, NODE - best)
                elif len(offsets) and passed:
                    for k in range(1, passed):
                        store(work, NODE, load(work, NODE) + load(work, NODE + k))
                    add_into(by_offsets, 0, 1, units, step, work, NODE)
        store(parts, tile, logp)
        for k in range(size):
            store(last, tile * size + k, load(states, count * stride + k))
        if len(weight) and tiles[tile, EMITS]:
            add_into(by_emissions, 0, size, first, tile, adjoint, 0)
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
