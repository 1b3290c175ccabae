"""The total log-likelihood of a hazard regression, fused with its linear predictor.

This is what samplers evaluate. It makes one pass over the data and allocates nothing for a row.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._series import MAX_RATINGS, NODE, WORK_ROWS, tile_logp
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, inlined, kernel, load, store, subroutine

WEIGHT, LOG_INTERVAL, _COVARIATES = 0, 1, 2
_AHEAD = 8  # tiles


class Tiles(NamedTuple):
    """Rows laid out for `regression_logp`, in tiles that each hold one kind of move."""

    moves: Integers  # (tile, 2): start and end
    values: Floats  # (tile, weight + log interval + covariates, WIDTH)


def merge_rows(rows: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """The distinct rows in lexical order, each with its total weight."""
    order = np.lexsort(rows.T[::-1])
    rows = rows[order]
    first = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
    return rows[first], np.add.reduceat(weight[order], first)


def distinct_rows(rows: Floats) -> tuple[Integers, Integers]:
    """The position of one of each distinct row, in lexical order, and which of them each row is."""
    order = np.lexsort(rows.T[::-1])
    opens = np.r_[True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1)]
    which = np.empty(len(rows), np.int64)
    which[order] = opens.cumsum() - 1
    return order[opens], which


def tile_rows(
    start: Integers, end: Integers, interval: Floats, covariates: Floats, weight: Floats
) -> Tiles:
    """Merge identical rows and lay them out. The result does not depend on their order."""
    # Sorted by interval within a move, so that the lanes of a tile need series of like length.
    rows, weight = merge_rows(np.column_stack([start, end, interval, covariates]), weight)
    edges = np.flatnonzero(np.r_[True, (rows[1:, :2] != rows[:-1, :2]).any(axis=1), True])
    # The last tile of a move is filled up with weightless copies of its last row.
    slots = [np.arange(a, b + (a - b) % WIDTH) for a, b in pairwise(edges)]
    slot = np.concatenate(slots).reshape(-1, WIDTH)
    last = np.repeat(edges[1:] - 1, [len(block) // WIDTH for block in slots])[:, None]
    source = np.minimum(slot, last)

    values = np.empty((len(source), _COVARIATES + covariates.shape[1], WIDTH))
    values[:, WEIGHT] = np.where(slot <= last, weight[source], 0.0)
    values[:, LOG_INTERVAL] = np.log(rows[source, 2])
    for column in range(covariates.shape[1]):
        values[:, _COVARIATES + column] = rows[source, 3 + column]
    return Tiles(rows[source[:, 0], :2].astype(np.int64), values)


@inlined
def predict(
    work: Floats,
    intercept: Floats,
    beta: Floats,
    slots: Integers,
    values: Floats,
    tile: int,
    start: int,
    passed: int,
) -> None:
    """Put a tile's log rates in the ratings from ``start`` on into ``work``, for `tile_logp`."""
    base = tile * values.shape[1]
    # Large data outgrow the caches, and would otherwise cost more a row than small data.
    for field in range(values.shape[1]):
        lanes.prefetch(values, base + _AHEAD * values.shape[1] + field)
    for k in range(passed):
        log_rate = load(values, base + LOG_INTERVAL) + intercept[start + k]
        for c in range(slots.shape[1]):
            slot = slots[start + k, c]
            if slot < len(beta):
                log_rate = log_rate + load(values, base + _COVARIATES + c) * beta[slot]
        store(work, NODE + k, log_rate)


@inlined
def add_scores(
    sums: Floats,
    work: Floats,
    weight: Lanes,
    slots: Integers,
    values: Floats,
    tile: int,
    start: int,
    passed: int,
) -> None:
    """Add a tile's gradient to ``sums``, which has a row for each intercept and then each beta."""
    base, worst = tile * values.shape[1], len(slots)
    for k in range(passed):
        score = weight * load(work, NODE + k)
        store(sums, start + k, load(sums, start + k) + score)
        for c in range(slots.shape[1]):
            row = worst + slots[start + k, c]
            if row < len(sums):
                store(sums, row, load(sums, row) + score * load(values, base + _COVARIATES + c))


@inlined
def tile_weight(values: Floats, tile: int) -> Lanes:
    """The weights of a tile's rows."""
    return load(values, tile * values.shape[1] + WEIGHT)


@subroutine
def start_sums(intercept: Floats, beta: Floats, slots: Integers, values: Floats) -> Floats:
    """Zeros for `add_scores`, once the shapes are known to agree: nothing else checks bounds."""
    worst, columns = slots.shape
    if len(intercept) != worst or worst >= MAX_RATINGS or values.shape[1] != _COVARIATES + columns:
        raise ValueError("The coefficients do not match the rows.")
    return lanes.zeros(worst + len(beta))


@subroutine
def totals(sums: Floats) -> Floats:
    """The sum of each row's lanes."""
    result = np.empty(len(sums))
    for k in range(len(sums)):
        result[k] = lanes.total(load(sums, k))
    return result


@kernel
def regression_logp(
    intercept: Floats, beta: Floats, slots: Integers, moves: Integers, values: Floats
) -> tuple[float, Floats, Floats]:
    """The weighted log-likelihood, and its gradients by ``intercept`` and ``beta``.

    The slope of rating ``k``'s log hazard on column ``c`` is ``beta[slots[k, c]]``, or 0 where
    that is past the end.
    """
    worst, sums = len(intercept), start_sums(intercept, beta, slots, values)
    work, total = lanes.zeros(np.int64(WORK_ROWS)), lanes.full(0.0)
    for tile in range(len(moves)):
        start, end = moves[tile, 0], moves[tile, 1]
        passed, weight = min(end + 1, worst) - start, tile_weight(values, tile)
        predict(work, intercept, beta, slots, values, tile, start, passed)
        total = total + weight * tile_logp(work, end - start, end == worst)
        add_scores(sums, work, weight, slots, values, tile, start, passed)
    gradient = totals(sums)
    return lanes.total(total), gradient[:worst], gradient[worst:]
