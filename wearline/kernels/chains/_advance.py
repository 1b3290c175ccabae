"""Forecasts under constant hazards: the chance of each rating, and simulated paths."""

import math

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats
from wearline.kernels.chains._series import (
    MAX_SPREAD,
    NODE,
    RATE,
    STREAM,
    WORK_ROWS,
    add_node,
    log_divided_difference,
    start_stream,
    terms_for,
)
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, kernel, load, store


@kernel
def occupancy(hazards: Floats, start: NDArray[np.int64], years: Floats) -> Floats:
    """Probability of each rating, as (draw, asset, rating).

    ``hazards`` is (draw, asset, rating but the worst), ``start`` is (asset,) and ``years`` is
    (draw, asset). A NaN hazard makes its own rating and the worse ones NaN.
    """
    draws, assets, worst = hazards.shape
    result = np.zeros((draws, assets, worst + 1))
    work = lanes.zeros(WORK_ROWS)
    for first in range(0, draws, WIDTH):
        for asset in range(assets):
            origin = start[asset]
            steps = worst - origin
            for lane in range(WIDTH):
                draw = min(first + lane, draws - 1)
                for k in range(steps):
                    work[RATE + k, lane] = hazards[draw, asset, origin + k] * years[draw, asset]
            high = lanes.full(0.0)
            store(work, RATE + steps, high)
            for k in range(steps):
                high = lanes.maximum(high, load(work, RATE + k))

            # One shift serves every end rating, so each costs one more pass over the stream.
            degree = terms_for(lanes.largest(high)) + steps
            start_stream(work, high - load(work, RATE), degree, degree + 1)
            factor = lanes.exp(0.0 - high)
            for k in range(steps + 1):
                if k > 0:
                    add_node(work, high - load(work, RATE + k), degree + 1 - k)
                store(work, NODE + k, lanes.minimum(factor * load(work, STREAM + degree - k), 1.0))
                factor = factor * load(work, RATE + k)

            store(work, STREAM, high)
            for lane in range(min(WIDTH, draws - first)):
                log_rates = 0.0
                for k in range(steps + 1):
                    probability = work[NODE + k, lane]
                    if work[STREAM, lane] > MAX_SPREAD:
                        log_rest = log_divided_difference(work, lane, k + 1, -1, 0.0)
                        probability = math.exp(log_rates + log_rest)
                        log_rates += math.log(work[RATE + k, lane])
                    result[first + lane, asset, origin + k] = probability
    return result


@kernel
def sample_paths(
    hazards: Floats,
    start: NDArray[np.int8],
    years: Floats,
    source: NDArray[np.int64],
    rng: np.random.Generator,
) -> NDArray[np.int8]:
    """Ratings along one random path for each entry of ``source``, as (draw, path, time).

    Path ``p`` is of the asset ``source[p]``. ``years`` is (asset, time), and ascends in time.
    ``start`` is (draw, path), or has one row for all draws.
    """
    draws, _, worst = hazards.shape
    ratings = np.empty((draws, len(source), years.shape[1]), np.int8)
    for draw in range(draws):
        for path in range(len(source)):
            asset = source[path]
            rating, leaves = start[min(draw, len(start) - 1), path] - 1, 0.0
            for time in range(years.shape[1]):
                while leaves <= years[asset, time]:
                    rating += 1
                    if rating == worst:
                        leaves = np.inf
                    else:
                        leaves += rng.standard_exponential() / hazards[draw, asset, rating]
                ratings[draw, path, time] = rating
    return ratings


@kernel
def count_ratings(ratings: NDArray[np.int8], weight: Floats, size: int) -> Floats:
    """Weighted counts as (draw, time, rating), from ratings as (draw, path, time)."""
    draws, paths, times = ratings.shape
    counts = np.zeros((draws, times, size))
    for draw in range(draws):
        for path in range(paths):
            for time in range(times):
                counts[draw, time, ratings[draw, path, time]] += weight[path]
    return counts


@kernel
def draw_ends(
    rates: Floats, start: NDArray[np.int64], rng: np.random.Generator
) -> NDArray[np.int64]:
    """A later rating for each row of hazards × interval."""
    end = start.copy()
    for row in range(len(end)):
        spent = 0.0
        while end[row] < rates.shape[1]:
            spent += rng.standard_exponential() / rates[row, end[row]]
            if not spent <= 1:
                break
            end[row] += 1
    return end


@kernel
def propagate(state: Floats, rates: Floats) -> Floats:
    """Each row of weights on the ratings, after the time that makes its hazards ``rates``."""
    rows, worst = rates.shape
    result, work = np.empty(state.shape), lanes.zeros(3 * (worst + 1))
    first, latest = worst + 1, 2 * (worst + 1)
    for head in range(0, rows, WIDTH):
        for lane in range(WIDTH):
            row = min(head + lane, rows - 1)
            for k in range(worst + 1):
                work[k, lane] = min(rates[row, k], 1e4) if k < worst else 0.0
                work[latest + k, lane] = state[row, k]
        top = lanes.full(0.0)
        for k in range(worst):
            top = lanes.maximum(load(work, k), top)
        largest = lanes.largest(top)
        pieces = 1 + int(largest / MAX_SPREAD) if largest > 0 else 1
        for _ in range(pieces):  # uniformisation, by Horner's rule
            for k in range(worst + 1):
                value = load(work, latest + k) * lanes.exp(top * (-1 / pieces))
                store(work, first + k, value)
                store(work, latest + k, value)
            for r in range(terms_for(largest / pieces) + worst, 0, -1):
                arriving = lanes.full(0.0)
                for k in range(worst + 1):
                    v, u = load(work, latest + k) * (1 / (r * pieces)), load(work, k)
                    store(work, latest + k, load(work, first + k) + v * (top - u) + arriving)
                    arriving = v * u
        for lane in range(min(WIDTH, rows - head)):
            for k in range(worst + 1):
                result[head + lane, k] = work[latest + k, lane]
    return result
