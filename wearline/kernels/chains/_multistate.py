"""The forward algorithm under any moves, with exactly timed entries and censored records.

A chain is a pair or a whole history. It starts from emission weights: one for each true rating.
Each step lets time pass, may end with a move at that very moment, and multiplies by further
weights.
"""

from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers, ranges
from wearline.kernels.chains._any_moves import index_moves, make_room, pass_years, pass_years_back
from wearline.kernels.chains._regression import distinct_rows, totals
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, helper, kernel, load, store

YEARS, EXACT, COVARIATES = range(3)  # the fields of a step


class MoveTiles(NamedTuple):
    """Chains laid out for `multistate_logp`, ``WIDTH`` to a tile, with a row for each step.

    ``edges`` has the first row of each tile, and ``values`` is (row, field, lane). ``units`` choose
    among the offsets; ``first`` (tile, lane) and ``emitted`` among the columns of emission weights.
    """

    edges: Integers
    values: Floats
    units: Integers
    first: Integers
    emitted: Integers


def tile_moves(
    length: Integers, first: Integers, values: Floats, units: Integers, emitted: Integers
) -> tuple[MoveTiles, Integers]:
    """From arrays by chain and by step. Identical chains are merged; each one's lane is given."""
    opens, lane = length.cumsum() - length, np.empty(len(length), np.int64)
    sources: list[Integers] = []
    lengths: list[int] = []
    for count in np.unique(length):
        chains = np.flatnonzero(length == count)
        steps = ranges(opens[chains], length[chains]).reshape(-1, count)
        # Like changes and intervals share a tile, as they need series of like length.
        keys = [
            first[chains],
            emitted[steps[:, -1]],
            values[steps].reshape(len(chains), -1),
            units[steps],
            emitted[steps],
        ]
        kept, which = distinct_rows(np.column_stack(keys))
        lane[chains] = which + WIDTH * len(lengths)
        sources.append(
            chains[np.pad(kept, (0, -len(kept) % WIDTH), mode="edge")].reshape(-1, WIDTH)
        )
        lengths += [count] * len(sources[-1])
    source, each = np.concatenate(sources), np.array(lengths)
    rows = np.repeat(opens[source], each, axis=0) + ranges(0 * each, each)[:, None]
    by_field = np.ascontiguousarray(values[rows].swapaxes(1, 2))
    return MoveTiles(
        np.r_[0, each.cumsum()], by_field, units[rows], first[source], emitted[rows]
    ), lane


@helper
def _scatter(
    target: Floats, row: int, places: Integers, slot: int, x: Lanes, spare: Floats
) -> None:
    store(spare, 0, x)
    for lane in range(WIDTH):
        target[row, np.uint64(places[slot, lane])] += spare[0, lane]


@helper
def _gather(array: Floats, row: int, places: Integers, slot: int) -> Lanes:
    return lanes.gather(array, row, places, slot)


@kernel
def multistate_logp(
    intercept: Floats,
    beta: Floats,
    offsets: Floats,
    emissions: Floats,
    slots: Integers,
    moves: Integers,
    emits: Integers,
    edges: Integers,
    values: Floats,
    units: Integers,
    first: Integers,
    emitted: Integers,
    weight: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The weighted log-likelihood, and its gradients by the first four arguments.

    Then come each lane's own log-likelihood, and the probabilities of the true ratings at its end.
    The arguments are as in `chain_logp`, with an intercept for each move. The gradient by the
    emission weights is taken only if ``emits[0]``, and none is if ``weight`` is empty.
    """
    (size, count), fields, longest = (len(emissions), len(intercept)), values.shape[1], 1
    if (
        moves.shape[1] != count
        or fields != COVARIATES + slots.shape[1]
        or len(offsets) not in (0, 1, count)
    ):
        raise ValueError("The coefficients or offsets do not match the moves.")
    for tile in range(len(first)):
        longest = max(longest, edges[tile + 1] - edges[tile])
    index, room, sums = (
        index_moves(moves, size),
        make_room(size, count),
        lanes.zeros(count + len(beta)),
    )
    rates, by_moves, jumps = lanes.empty(count), lanes.empty(count), lanes.empty(count)
    reached, wanted, adjoint = lanes.empty(size), lanes.empty(size), lanes.empty(size)
    ends, spare, states = lanes.empty(size), lanes.empty(size), lanes.empty((longest + 1) * size)
    by_offsets, by_emissions = np.zeros(offsets.shape), np.zeros(emissions.shape)
    parts, last, total = np.empty(first.shape), lanes.empty(len(first) * size), lanes.full(0.0)
    each, top, terms, inverse = len(offsets) > 1, total, 0, total

    for tile in range(len(first)):
        steps, logp = edges[tile + 1] - edges[tile], lanes.full(0.0)
        for k in range(size):
            store(states, k, _gather(emissions, k, first, tile))
        # Forwards, then backwards. The series are not kept, so the way back runs each one again.
        for turn in range(2 * steps if len(weight) else steps):
            n = turn if turn < steps else 2 * steps - 1 - turn
            row, here = edges[tile] + n, n * size
            base = row * fields
            exact = load(values, base + EXACT)
            timed = lanes.largest(exact) > 0
            if turn != steps:
                offset = _gather(offsets, 0, units, row) if len(offsets) else lanes.full(0.0)
                for m in range(count):
                    log_rate = (_gather(offsets, m, units, row) if each else offset) + intercept[m]
                    for c in range(slots.shape[1]):
                        if slots[m, c] < len(beta):
                            log_rate = (
                                log_rate + load(values, base + COVARIATES + c) * beta[slots[m, c]]
                            )
                    store(rates, m, lanes.exp(lanes.minimum(log_rate, 100.0)))
                for k in range(size):
                    store(ends, k, _gather(emissions, k, emitted, row))
                    store(wanted, k, load(ends, k) * (1.0 - exact))
                for m in range(count if timed else 0):
                    store(jumps, m, exact * load(rates, m) * load(ends, moves[1, m]))
                    store(wanted, moves[0, m], load(wanted, moves[0, m]) + load(jumps, m))
                # A later record may rest on a rating that is unlikely now.
                for k in range(size):
                    store(spare, k, load(wanted, k) * (1.0 if n == steps - 1 else 1e-4))
                years = load(values, base + YEARS)
                top, terms = pass_years(room, index, rates, years, states, here, reached, spare)
                mass = lanes.full(0.0)
                for k in range(size):
                    mass = mass + load(reached, k) * load(wanted, k)
                inverse = 1.0 / lanes.maximum(mass, 1e-300)
                if turn < steps:
                    logp = logp + lanes.if_less(mass, 1e-300, -np.inf, lanes.log(mass))
                    for k in range(size):
                        store(
                            states,
                            here + size + k,
                            load(reached, k) * load(ends, k) * (1.0 - exact) * inverse,
                        )
                    for m in range(count if timed else 0):
                        to = here + size + moves[1, m]
                        store(
                            states,
                            to,
                            load(states, to)
                            + load(reached, moves[0, m]) * load(jumps, m) * inverse,
                        )
                    continue

            for k in range(size):
                g = (load(weight, tile) if turn == steps else load(adjoint, k)) * inverse
                store(spare, k, g)
                store(adjoint, k, g * load(ends, k) * (1.0 - exact))
                store(wanted, k, g * load(reached, k) * (1.0 - exact))
            for m in range(count if timed else 0):
                before, after = moves[0, m], moves[1, m]
                store(adjoint, before, load(adjoint, before) + load(spare, after) * load(jumps, m))
                flow = load(spare, after) * load(reached, before)
                store(wanted, after, load(wanted, after) + flow * exact * load(rates, m))
                store(jumps, m, flow * load(jumps, m))
            for k in range(size if emits[0] else 0):
                _scatter(by_emissions, k, emitted, row, load(wanted, k), spare)
            pass_years_back(room, index, top, terms, states, here, adjoint, by_moves)
            whole = lanes.full(0.0)
            for m in range(count):
                score = load(by_moves, m) + load(jumps, m) if timed else load(by_moves, m)
                whole = whole + score
                store(sums, m, load(sums, m) + score)
                for c in range(slots.shape[1]):
                    if slots[m, c] < len(beta):
                        slot = count + slots[m, c]
                        store(
                            sums,
                            slot,
                            load(sums, slot) + score * load(values, base + COVARIATES + c),
                        )
                if each or (len(offsets) and m == count - 1):
                    _scatter(by_offsets, m * each, units, row, score if each else whole, spare)
        store(parts, tile, logp)
        for k in range(size):
            store(last, tile * size + k, load(states, steps * size + k))
            if len(weight) and emits[0]:
                _scatter(by_emissions, k, first, tile, load(adjoint, k), spare)
        if len(weight):
            total = total + lanes.if_less(0.0, load(weight, tile), load(weight, tile) * logp, 0.0)
    gradient = totals(sums)
    return (
        lanes.total(total),
        gradient[:count],
        gradient[count:],
        by_offsets,
        by_emissions,
        parts,
        last,
    )
