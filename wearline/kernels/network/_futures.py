"""The years to come of assets whose components move together, under one draw.

The odds of a move are a product of factors that are looked up in tables, so no step takes an
exponential.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.kernels.network._likelihood import DOWN, MOVES, STAY, TO_FAST, TO_SLOW, UP_MORE
from wearline.kernels.simd._lanes import helper, inlined, kernel
from wearline.kernels.simd._random import uniform

RENEWED = 2  # a move of more than one rating into one of the best so many resets the age
# The columns of an asset's state, which has a row for each component. A rating of -1 is a component
# that the asset lacks. The age is 1 more than the years, or 0 if it is unknown.
RATING, AGE, MOVED, PHASE = range(4)
_NEGLIGIBLE = 1e-7  # the probability of a state that is then taken to stay as it is

_YEARS_A_PATH = 256  # more than any forecast has
_STRETCH = 1024 * 0x9E3779B97F4A7C15 % 2**64  # the advance of `uniform` over so many numbers


class Tables(NamedTuple):
    """One draw. Each table leads with the component, and the first five end with the move.

    Attributes
    ----------
    odds
        By year, rating and phase.
    own
        The factor of each asset's covariates and frailties.
    by_moved, by_age
        The factors by whether it moved last year; and by age and rating.
    by_gap
        The factor by the number n of other components, and by n times the rating less the sum of
        theirs, counted from the middle of that axis.
    chances
        Those of the phase, as in `yearly_logp`.
    ends
        As (year, rating, move, rating after). The last year serves for all the later ones.
    """

    odds: Floats
    own: Floats
    by_moved: Floats
    by_age: Floats
    by_gap: Floats
    chances: Floats
    ends: Floats


@inlined
def _present(state: Integers) -> tuple[int, int]:
    """How many components there are, and the sum of their ratings."""
    count, total = 0, 0
    for c in range(len(state)):
        if state[c, RATING] >= 0:
            count, total = count + 1, total + state[c, RATING]
    return count, total


@inlined
def _odds(
    tables: Any, asset: int, year: int, c: int, own: Any, others: int, theirs: int
) -> tuple[float, float, float]:
    """Of the three moves, for a component with the state ``own``."""
    odds, by_asset, by_moved, by_age, by_gap = tables[:5]
    rating, age, moved, phase = own
    gap, age = by_gap.shape[2] // 2 + others * rating - theirs, min(age, by_age.shape[1] - 1)

    def of(move: int) -> float:
        factor = by_asset[c, asset, move] * by_moved[c, moved, move] * by_age[c, age, rating, move]
        return odds[c, year, rating, phase, move] * factor * by_gap[c, others, gap, move]

    return of(0), of(1), of(2)


@inlined
def _begin(state: Integers, start: Integers, fast: Floats, asset: int, seed: Any) -> None:
    for c in range(len(state)):
        for k in range(PHASE):
            state[c, k] = start[asset, c, k]
        state[c, PHASE] = uniform(seed) < fast[c, asset]


@inlined
def _step(state: Integers, made: Integers, tables: Any, asset: int, year: int, seed: Any) -> None:
    """Let a year pass for every component, and note the move that each ``made``."""
    chances, ends = tables[5], tables[6]
    count, total = _present(state)
    period = min(year, ends.shape[1] - 1)
    for c in range(len(state)):
        rating = state[c, RATING]
        if rating < 0:
            continue
        own = rating, state[c, AGE], state[c, MOVED], state[c, PHASE]
        down, up_one, up_more = _odds(tables, asset, year, c, own, count - 1, total - rating)
        u = uniform(seed) * (1 + down + up_one + up_more)
        state[c, AGE] += state[c, AGE] > 0
        if u < 1:  # it stays, and u is uniform again
            made[c], state[c, MOVED] = STAY, 0
            state[c, PHASE] ^= u < chances[c, TO_SLOW if state[c, PHASE] else TO_FAST]
            continue
        move = DOWN if u < 1 + down or rating == 0 else 1 + (u > 1 + down + up_one and rating > 1)
        u, after = uniform(seed), 0
        while after < ends.shape[4] - 1 and u >= ends[c, period, rating, move, after]:
            u, after = u - ends[c, period, rating, move, after], after + 1
        made[c], state[c, RATING], state[c, MOVED] = move, after, 1
        state[c, PHASE] = uniform(seed) < chances[c, move]
        if move == UP_MORE and after < RENEWED:
            state[c, AGE] = 1


@inlined
def _seek(seed: Any, key: Any, path: int, year: int) -> None:
    """Move a stream to the stretch of one year of one path."""
    seed[0] = key + np.uint64(path * _YEARS_A_PATH + year) * np.uint64(_STRETCH)


@kernel
def sample_years(
    tables: Any,
    start: Integers,
    fast: Floats,
    year: Integers,
    steps: Integers,
    source: Integers,
    component: int,
    seed: NDArray[np.uint64],
    keyed: bool,
) -> NDArray[np.int8]:
    """One component's ratings along a path of each asset in ``source``, as (path, time).

    ``start`` is each asset's state but for the phase, ``fast`` (component, asset) the probability
    of that, and ``year`` the first to pass. ``steps`` (asset, time) ascends. A ``component`` of -1
    gives the worst rating of them all. If ``keyed``, the random numbers of a path's year do not
    depend on the moves that were drawn before it.
    """
    paths = np.empty((len(source), steps.shape[1]), np.int8)
    state, made = np.empty((len(fast), PHASE + 1), np.int64), np.empty(len(fast), np.int64)
    key = seed[0]
    for path in range(len(source)):
        asset, done = source[path], 0
        if keyed:
            _seek(seed, key, path, 0)
        _begin(state, start, fast, asset, seed)
        for time in range(steps.shape[1]):
            while done < steps[asset, time]:
                if keyed:
                    _seek(seed, key, path, done + 1)
                _step(state, made, tables, asset, year[asset] + done, seed)
                done += 1
            rating = state[max(component, 0), RATING]
            for c in range(len(state) if component < 0 else 0):
                rating = max(rating, state[c, RATING])
            paths[path, time] = rating
    return paths


@kernel
def count_moves(
    tables: Any,
    start: Integers,
    fast: Floats,
    year: Integers,
    first: int,
    years: int,
    seed: NDArray[np.uint64],
) -> Floats:
    """Along one path of each asset, their number as (component, year, before, after).

    The years count from the position ``first``. An asset stays as it is until its own ``year``.
    """
    components, size = len(fast), tables[6].shape[2]
    counts = np.zeros((components, years, size, size))
    state = np.empty((components, PHASE + 1), np.int64)
    made, before = np.empty((2, components), np.int64)
    key = seed[0]
    for asset in range(len(start)):
        _seek(seed, key, asset, 0)
        _begin(state, start, fast, asset, seed)
        for done in range(years):
            for c in range(components):
                before[c] = state[c, RATING]
            if first + done >= year[asset]:
                _seek(seed, key, asset, done + 1)
                _step(state, made, tables, asset, first + done, seed)
            for c in range(components):
                if before[c] >= 0:
                    counts[c, done, before[c], state[c, RATING]] += 1
    return counts


@helper
def _weigh(
    weights: Floats, before: Integers, made: Integers, tables: Any, asset: int, year: int, c: int
) -> None:
    """For each rating of one component, the probability of the moves that the others made."""
    count, total = _present(before)
    for rating in range(len(weights)):
        weights[rating] = 1.0
        for j in range(len(before)):
            if j != c and before[j, RATING] >= 0:
                own = before[j, RATING], before[j, AGE], before[j, MOVED], before[j, PHASE]
                theirs = total - own[0] - before[c, RATING] + rating
                odds = _odds(tables, asset, year, j, own, count - 1, theirs)
                chosen = 1.0 if made[j] == STAY else odds[made[j]]
                weights[rating] *= chosen / (1 + odds[0] + odds[1] + odds[2])


@kernel
def chances_by_year(
    tables: Any,
    start: Integers,
    fast: Floats,
    year: Integers,
    years: int,
    c: int,
    seeds: NDArray[np.uint64],
) -> Floats:
    """The probability of each rating of the component ``c``, as (asset, years passed, rating).

    The forward algorithm runs over its rating, phase, last move and year of renewal. That is exact
    for an asset of one component. Any others follow one random path, on which it is conditional;
    so the mean over the draws is right, and no rating ever has a probability of 0.
    """
    odds, by_asset, by_moved, by_age, by_gap, chances, ends = tables
    size, ages, components = ends.shape[2], by_age.shape[1], len(fast)
    result, weights = np.zeros((len(start), years + 1, size)), np.empty(size)
    state, before = np.empty((2, components, PHASE + 1), np.int64)
    made, seed = np.empty(components, np.int64), np.empty(1, np.uint64)
    # By year of renewal, with 0 for none; rating; whether it moved last year; and phase.
    mass, factor = np.empty((years + 1, size, 2, 2)), np.empty((size, 2, 2, MOVES))
    arrived, flow = np.empty((size, 2)), np.empty(MOVES)
    for asset in range(len(start)):
        seed[0], own = seeds[asset], start[asset, c]
        _begin(state, start, fast, asset, seed)
        mass[:] = 0.0
        mass[0, own[RATING], own[MOVED], 0] = 1 - fast[c, asset]
        mass[0, own[RATING], own[MOVED], 1] = fast[c, asset]
        result[asset, 0, own[RATING]] = 1.0
        for done in range(years):
            now = year[asset] + done
            period = min(now, ends.shape[1] - 1)
            for j in range(components):
                for k in range(PHASE + 1):
                    before[j, k] = state[j, k]
            count, total = _present(before)
            if count > 1:
                _step(state, made, tables, asset, now, seed)
            _weigh(weights, before, made, tables, asset, now, c)
            for rating in range(size):
                gap = by_gap.shape[2] // 2 + (count - 1) * rating - total + before[c, RATING]
                for move in range(MOVES):
                    common = by_asset[c, asset, move] * by_gap[c, count - 1, gap, move]
                    for k in range(4):
                        each = by_moved[c, k // 2, move] * odds[c, now, rating, k % 2, move]
                        factor[rating, k // 2, k % 2, move] = common * each
            scale, renewal = 0.0, done + 1 if ages > 1 else 0
            for rating in range(size):
                scale += weights[rating] * result[asset, done, rating]

            for slot in range(done + 1 if ages > 1 else 1):
                age = done - slot + 1 if slot else own[AGE] + done * (own[AGE] > 0)
                age, here = min(age, ages - 1), mass[slot]
                for rating in range(size):
                    arrived[rating, 0] = arrived[rating, 1] = 0.0
                for rating in range(size):
                    slow = here[rating, 0, 0] + here[rating, 1, 0]
                    quick, weight = here[rating, 0, 1] + here[rating, 1, 1], weights[rating] / scale
                    if slow + quick > _NEGLIGIBLE:
                        slow = quick = flow[0] = flow[1] = flow[2] = 0.0
                        for k in range(4):
                            moved, phase = k // 2, k % 2
                            down = factor[rating, moved, phase, 0] * by_age[c, age, rating, 0]
                            up_one = factor[rating, moved, phase, 1] * by_age[c, age, rating, 1]
                            up_more = factor[rating, moved, phase, 2] * by_age[c, age, rating, 2]
                            stays = here[rating, moved, phase] / (1 + down + up_one + up_more)
                            slow, quick = slow + stays * (1 - phase), quick + stays * phase
                            flow[0] += stays * down
                            flow[1] += stays * up_one
                            flow[2] += stays * up_more
                        for after in range(size):
                            move = DOWN if after >= rating else min(rating - after, UP_MORE)
                            share = weight * flow[move] * ends[c, period, rating, move, after]
                            to_fast = share * chances[c, move]
                            if move == UP_MORE and after < RENEWED and renewal:
                                mass[renewal, after, 1, 0] += share - to_fast
                                mass[renewal, after, 1, 1] += to_fast
                                result[asset, done + 1, after] += share
                            else:
                                arrived[after, 0] += share - to_fast
                                arrived[after, 1] += to_fast
                    switched = slow * chances[c, TO_FAST] - quick * chances[c, TO_SLOW]
                    here[rating, 0, 0] = weight * (slow - switched)
                    here[rating, 0, 1] = weight * (quick + switched)
                for rating in range(size):
                    for phase in range(2):
                        here[rating, 1, phase] = arrived[rating, phase]
                        result[asset, done + 1, rating] += (
                            here[rating, 0, phase] + arrived[rating, phase]
                        )
    return result
