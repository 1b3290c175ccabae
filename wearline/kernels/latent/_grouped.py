"""The hazard regression with a multiplier, the frailty, on the hazards of each group."""

from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import (
    add_scores,
    predict,
    start_sums,
    tile_rows,
    tile_weight,
    totals,
)
from wearline.kernels.chains._series import NODE, STREAM, WORK_ROWS, tile_logp
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, kernel, load, store


class GroupedTiles(NamedTuple):
    """All that `grouped_logp` needs of the data."""

    slots: Integers
    moves: Integers
    values: Floats
    groups: Integers  # (tile, WIDTH)


def tile_groups(
    start: Integers,
    end: Integers,
    interval: Floats,
    covariates: Floats,
    weight: Floats,
    group: Integers,
    slots: Integers,
) -> GroupedTiles:
    """Merge and lay out rows, each with the position of its group."""
    moves, values = tile_rows(start, end, interval, np.column_stack([covariates, group]), weight)
    return GroupedTiles(slots, moves, values[:, :-1].copy(), values[:, -1].astype(np.int64))


@kernel
def grouped_logp(
    intercept: Floats,
    beta: Floats,
    log_frailty: Floats,
    share: Floats,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, its gradient by the coefficients and by the log frailties, and its parts.

    ``log_frailty`` is (1, group), or (rating, group). ``share`` is empty, or else weighs each
    group in the value and the coefficients' gradient; only then are the groups' own
    log-likelihoods given.
    """
    worst, sums = len(intercept), start_sums(intercept, beta, slots, values)
    work, total = lanes.zeros(WORK_ROWS), lanes.full(0.0)
    scores, parts = np.zeros(log_frailty.shape), np.zeros(len(share))
    each = len(log_frailty) > 1
    for tile in range(len(moves)):
        start, end = moves[tile, 0], moves[tile, 1]
        passed, weight = min(end + 1, worst) - start, tile_weight(values, tile)
        predict(work, intercept, beta, slots, values, tile, start, passed)
        for k in range(passed):
            store(
                work,
                NODE + k,
                load(work, NODE + k) + lanes.gather(log_frailty, (start + k) * each, groups, tile),
            )
        logp = weight * tile_logp(work, end - start, end == worst)

        score = lanes.full(0.0)
        for k in range(passed):
            score = score + load(work, NODE + k)
            if each or k == passed - 1:
                store(work, STREAM, weight * score)
                for lane in range(WIDTH):
                    scores[(start + k) * each, np.uint64(groups[tile, lane])] += work[STREAM, lane]
                score = lanes.full(0.0)
        if len(share):
            store(work, STREAM, logp)
            for lane in range(WIDTH):
                parts[groups[tile, lane]] += work[STREAM, lane]
            own = lanes.gather(share, 0, groups, tile)
            weight, logp = weight * own, logp * own
        total = total + logp
        add_scores(sums, work, weight, slots, values, tile, start, passed)
    return lanes.total(total), totals(sums), scores, parts


@kernel
def offset_logp(
    intercept: Floats,
    beta: Floats,
    offsets: Floats,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[float, Floats, Floats, Floats]:
    """`grouped_logp` for any offsets on the log hazards, with three gradients."""
    logp, gradient, scores, _ = grouped_logp(
        intercept, beta, offsets, np.empty(0), slots, moves, values, groups
    )
    return logp, gradient[: len(intercept)], gradient[len(intercept) :], scores
