"""Log transition probabilities, one for each row."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wearline.core._arrays import Floats
from wearline.core._keywords import checks_keywords
from wearline.kernels.chains._series import MAX_RATINGS, NODE, STREAM, WORK_ROWS, tile_logp
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, kernel, store


@kernel
def pointwise_logp(
    log_rates: Floats, start: NDArray[np.int64], end: NDArray[np.int64]
) -> tuple[Floats, Floats]:
    """Log probability of each row, and its gradient by the row's logs of hazard × interval.

    An impossible row (an improvement, or a rating off the scale) has log probability -inf.
    """
    rows, worst = log_rates.shape
    if worst >= MAX_RATINGS:
        raise ValueError("The scale has more ratings than the kernel's limit of 50.")
    logp = np.empty(rows)
    gradient = np.zeros((rows, worst))
    work = lanes.zeros(WORK_ROWS)

    # Rows wait in a queue for their kind of move, and are evaluated once it fills a vector.
    queue = np.empty((2 * (worst + 1), WIDTH), np.int64)
    waiting = np.zeros(len(queue), np.int64)
    for row in range(rows + len(queue)):
        if row >= rows:
            kind = row - rows
        elif 0 <= start[row] <= end[row] <= worst:
            kind = 2 * (end[row] - start[row]) + (end[row] == worst)
            queue[kind, waiting[kind]] = row
            waiting[kind] += 1
            if waiting[kind] < WIDTH:
                continue
        else:
            logp[row] = -np.inf
            continue
        count, steps, absorbed = waiting[kind], kind // 2, kind % 2 == 1
        if count == 0:
            continue
        waiting[kind] = 0
        passed = steps + 1 - absorbed
        for lane in range(WIDTH):
            source = queue[kind, min(lane, count - 1)]
            for k in range(passed):
                work[NODE + k, lane] = log_rates[source, start[source] + k]
        store(work, STREAM, tile_logp(work, steps, absorbed))
        for lane in range(count):
            source = queue[kind, lane]
            logp[source] = work[STREAM, lane]
            for k in range(passed):
                gradient[source, start[source] + k] = work[NODE + k, lane]
    return logp, gradient


@checks_keywords
def transition_logp(
    hazards: ArrayLike, start: ArrayLike, end: ArrayLike, interval: ArrayLike
) -> tuple[Floats, Floats]:
    """Log probability of being in rating ``end``, ``interval`` years after being in ``start``.

    It is exact at tied hazards. The arguments broadcast against each other, and against all but
    the last axis of ``hazards``.

    Parameters
    ----------
    hazards
        Rates per year of leaving each rating but the worst, along the last axis.
    start, end
        Ratings, counted from 0 (the best). An improvement has log probability -inf.
    interval
        Years.

    Returns
    -------
    logp : ndarray
        The log probabilities.
    gradient : ndarray
        Their derivatives by the log of each hazard, along the last axis.
    """
    hazards, interval = np.asarray(hazards, float), np.asarray(interval, float)
    if hazards.ndim == 0 or hazards.shape[-1] == 0:
        raise ValueError("hazards needs one entry for each rating but the worst, on its last axis.")
    worst = hazards.shape[-1]
    for name, values in (("hazards", hazards), ("interval", interval)):
        if not np.all(np.isfinite(values) & (values >= 0)):
            raise ValueError(f"{name} must be finite and not negative.")
    for name, ratings in (("start", start), ("end", end)):
        if not np.isin(ratings, np.arange(worst + 1)).all():
            raise ValueError(f"{name} must hold ratings counted from 0 (best) to {worst} (worst).")

    shape = np.broadcast_shapes(hazards.shape[:-1], np.shape(start), np.shape(end), interval.shape)
    with np.errstate(divide="ignore"):
        log_rates = np.log(hazards) + np.log(np.broadcast_to(interval, shape))[..., None]
    logp, gradient = pointwise_logp(
        np.ascontiguousarray(log_rates.reshape(-1, worst)),
        np.broadcast_to(start, shape).astype(np.int64).ravel(),
        np.broadcast_to(end, shape).astype(np.int64).ravel(),
    )
    return logp.reshape(shape)[()], gradient.reshape(*shape, worst)
