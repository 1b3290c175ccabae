"""Simulated members, moved on in place. Ratings and what they remember are (future, member).

Each member has a stream of random numbers of its own, so what is done to one changes no other.
"""

import math

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd._lanes import inlined, kernel
from wearline.kernels.simd._random import uniform

INSTANT = 1e-9  # years: a stretch that would end sooner has ended

_MOST_EVENTS = 100_000  # ends a path that circles at absurd rates
_STREAM_LENGTH = np.uint64((0x9E3779B97F4A7C15 << 20) % 2**64)  # 2**20 steps of the generator


@inlined
def _exponential(stream: NDArray[np.uint64]) -> float:
    return -math.log(1.0 - uniform(stream))


@kernel
def run_chain(
    timetable: tuple[Floats, Floats, Floats, Floats],
    moves: Integers,
    draw: Integers,
    asset: Integers,
    ratings: NDArray[np.int8],
    ages: Floats,
    years: float,
    seed: int,
) -> None:
    """Let some years pass under hazards that change only with the band of age and the year.

    ``timetable`` has the rates, band ends, factors and dates of a `Timetable`. ``moves`` is (before
    or after, move), in order. ``ages`` is read only if there are several bands.
    """
    rates, band_ends, factors, dates = timetable
    last_year = factors.shape[1] - 1
    first_move = np.searchsorted(moves[0], np.arange(moves.max() + 3))
    stream = np.empty(1, np.uint64)
    for future in range(len(draw)):
        d = draw[future]
        for member in range(len(asset)):
            a = asset[member]
            rating = np.int64(ratings[future, member])
            if rating > len(first_move) - 2:  # no move leads to it or from it
                continue
            stream[0] = np.uint64(seed) + np.uint64(future * len(asset) + member) * _STREAM_LENGTH
            age = ages[future, member] if len(band_ends) > 1 else 0.0
            hazard_to_go = _exponential(stream)
            time = 0.0
            band = 0
            for _ in range(_MOST_EVENTS):
                while band_ends[band] <= age + time + INSTANT:
                    band += 1
                end = min(years, band_ends[band] - age)
                year = 0
                if last_year > 0:
                    year = min(max(math.floor(dates[a] + time + INSTANT) + 1, 0), last_year)
                    if year < last_year:
                        end = min(end, year - dates[a])
                leaving = 0.0
                for move in range(first_move[rating], first_move[rating + 1]):
                    leaving += rates[band, d, a, move]
                hazard = leaving * factors[d, year]

                if hazard * (end - time) <= hazard_to_go:
                    if end >= years:
                        break
                    hazard_to_go -= hazard * (end - time)
                    time = end
                    continue
                time += hazard_to_go / hazard
                share = uniform(stream) * leaving
                for move in range(first_move[rating], first_move[rating + 1]):
                    if share >= 0:
                        rating = moves[1, move]
                    share -= rates[band, d, a, move]
                hazard_to_go = _exponential(stream)
            ratings[future, member] = rating


@kernel
def run_weibull(
    rates: Floats,
    shapes: Floats,
    draw: Integers,
    asset: Integers,
    ratings: NDArray[np.int8],
    stays: Floats,
    years: Floats,
    seed: int,
) -> None:
    """Let each member's ``years`` pass, where a stay of t has the cumulative hazard (rate t)^shape.

    ``rates`` is (draw, asset, rating), ``shapes`` is (draw, rating), and ``stays`` holds the years
    in the present rating.
    """
    worst = shapes.shape[1]
    stream = np.empty(1, np.uint64)
    for future in range(len(draw)):
        for member in range(len(asset)):
            stream[0] = np.uint64(seed) + np.uint64(future * len(asset) + member) * _STREAM_LENGTH
            rating = np.int64(ratings[future, member])
            stay = stays[future, member]
            years_left = years[member]
            while rating < worst and years_left > 0:
                rate = rates[draw[future], asset[member], rating]
                shape = shapes[draw[future], rating]
                whole_stay = ((rate * stay) ** shape + _exponential(stream)) ** (1 / shape) / rate
                if whole_stay - stay > years_left:
                    break
                years_left -= max(whole_stay - stay, 0.0)
                rating += 1
                stay = 0.0
            ratings[future, member] = rating
            stays[future, member] = stay + years_left
