"""The forward algorithm under any moves, with exactly timed entries and censored records.

A chain is a pair or a whole history. It starts from emission weights: one for each true rating.
Each step lets time pass, may end with a move at that very moment, and multiplies by further
weights.
"""

from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers, ranges
from wearline.kernels.chains._any_moves import make_room, pass_years, pass_years_back
from wearline.kernels.chains._regression import distinct_rows, totals
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, add, helper, kernel, load, store
from wearline.kernels.simd._tables import add_into, look_up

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
        # Like changes, intervals and covariates share a tile, as they need series of like length.
        keys = [
            first[chains],
            emitted[steps[:, -1]],
            np.floor(3 * np.log2(values[steps[:, 0], YEARS] + 1e-9)),
            values[steps[:, 0], COVARIATES:],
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
def _set_rates(
    rates: Floats,
    intercept: Floats,
    beta: Floats,
    slots: Integers,
    values: Floats,
    row: int,
    offsets: int,
) -> None:
    """The moves' rates in a step. On entry ``rates`` holds its ``offsets``: 0, 1 or one a move."""
    lanes.keep_loops()
    shared = load(rates, 0) if offsets else lanes.full(0.0)
    base = row * values.shape[1] + COVARIATES
    for m in range(len(intercept)):
        log_rate = (load(rates, m) if offsets > 1 else shared) + intercept[m]
        for c in range(slots.shape[1]):
            if slots[m, c] < len(beta):
                log_rate = log_rate + load(values, base + c) * beta[np.uint64(slots[m, c])]
        store(rates, m, lanes.minimum(log_rate, 100.0))
    for m in range(len(intercept)):
        store(rates, m, lanes.exp(load(rates, m)))


@helper
def _add_scores(sums: Floats, by_moves: Floats, slots: Integers, values: Floats, row: int) -> None:
    """From the gradient by the log rates to those by the intercepts, and then by the effects."""
    lanes.keep_loops()
    count, base = len(slots), row * values.shape[1] + COVARIATES
    for m in range(count):
        add(sums, m, load(by_moves, m))
    for c in range(slots.shape[1]):
        x = load(values, base + c)
        for m in range(count):
            if count + slots[m, c] < len(sums):
                add(sums, count + slots[m, c], load(by_moves, m) * x)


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

    Then comes each lane's own log-likelihood. The arguments are as in `chain_logp`, with an
    intercept for each move. The gradient by the emission weights is taken only if ``emits[0]``.
    If ``weight`` is empty no gradient is taken, and the last result holds the probabilities of the
    true ratings at each chain's end.
    """
    lanes.keep_loops()
    (size, count), fields, longest = (len(emissions), len(intercept)), values.shape[1], 1
    if (
        moves.shape[1] != count
        or fields != COVARIATES + slots.shape[1]
        or len(offsets) not in (0, 1, count)
    ):
        raise ValueError("The coefficients or offsets do not match the moves.")
    for tile in range(len(first)):
        longest = max(longest, edges[tile + 1] - edges[tile])
    room, sums = make_room(moves, size), lanes.zeros(count + len(beta))
    rates, by_moves, jumps = lanes.empty(count), lanes.empty(count), lanes.empty(count)
    reached, wanted, adjoint = lanes.empty(size), lanes.empty(size), lanes.empty(size)
    ends, spare, states = lanes.empty(size), lanes.empty(size), lanes.empty((longest + 1) * size)
    by_offsets, by_emissions = np.zeros(offsets.shape), np.zeros(emissions.shape)
    parts, last = np.empty(first.shape), lanes.empty(0 if len(weight) else len(first) * size)
    total = top = mass = inverse = lanes.full(0.0)
    terms = 0

    for tile in range(len(first)):
        steps, logp = edges[tile + 1] - edges[tile], lanes.full(0.0)
        look_up(emissions, 0, size, first, tile, states, 0)
        # Forwards, then backwards. Only the latest series is held, so any other is run again.
        for turn in range(2 * steps if len(weight) else steps):
            n = turn if turn < steps else 2 * steps - 1 - turn
            row, here = edges[tile] + n, n * size
            exact, years = load(values, row * fields + EXACT), load(values, row * fields + YEARS)
            timed = count if lanes.largest(exact) > 0 else 0  # the moves that may end the step
            if turn != steps:
                if len(offsets):
                    look_up(offsets, 0, len(offsets), units, row, rates, 0)
                _set_rates(rates, intercept, beta, slots, values, row, len(offsets))
                look_up(emissions, 0, size, emitted, row, ends, 0)
                for k in range(size):
                    store(wanted, k, load(ends, k) * (1.0 - exact))
                for m in range(timed):
                    store(jumps, m, exact * load(rates, m) * load(ends, moves[1, m]))
                    add(wanted, moves[0, m], load(jumps, m))
                # A later record may rest on a rating that is unlikely now.
                for k in range(size):
                    store(spare, k, load(wanted, k) * (1.0 if n == steps - 1 else 1e-4))
                top, terms = pass_years(room, rates, years, states, here, reached, spare)
                mass = lanes.full(0.0)
                for k in range(size):
                    mass = mass + load(reached, k) * load(wanted, k)
                inverse = 1.0 / lanes.maximum(mass, 1e-300)
            if turn < steps:
                logp = logp + lanes.if_less(mass, 1e-300, -np.inf, lanes.log(mass))
                for k in range(size):
                    stayed = load(reached, k) * load(ends, k) * (1.0 - exact)
                    store(states, here + size + k, stayed * inverse)
                for m in range(timed):
                    moved = load(reached, moves[0, m]) * load(jumps, m)
                    add(states, here + size + moves[1, m], moved * inverse)
                continue

            for k in range(size):
                g = (load(weight, tile) if turn == steps else load(adjoint, k)) * inverse
                store(spare, k, g)
                store(adjoint, k, g * load(ends, k) * (1.0 - exact))
                store(wanted, k, g * load(reached, k) * (1.0 - exact))
            for m in range(timed):
                before, after = moves[0, m], moves[1, m]
                add(adjoint, before, load(spare, after) * load(jumps, m))
                flow = load(spare, after) * load(reached, before)
                add(wanted, after, flow * exact * load(rates, m))
                store(jumps, m, flow * load(jumps, m))
            if emits[0]:
                add_into(by_emissions, 0, size, emitted, row, wanted, 0)
            pass_years_back(room, top, terms, states, here, adjoint, by_moves)
            for m in range(timed):
                add(by_moves, m, load(jumps, m))
            _add_scores(sums, by_moves, slots, values, row)
            for m in range(1, count if len(offsets) == 1 else 0):
                add(by_moves, 0, load(by_moves, m))
            if len(offsets):
                add_into(by_offsets, 0, len(offsets), units, row, by_moves, 0)
        store(parts, tile, logp)
        if not len(weight):
            for k in range(size):
                store(last, tile * size + k, load(states, steps * size + k))
            continue
        if emits[0]:
            add_into(by_emissions, 0, size, first, tile, adjoint, 0)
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
