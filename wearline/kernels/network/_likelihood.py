"""The likelihood of yearly ratings, with the hidden phase summed out by the forward algorithm.

Each year an asset stays, or makes one of three moves. With two phases, all that the records so far
say of the phase is one number: the probability that it is the fast one.
"""

import math
from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, helper, kernel, load, store

DOWN, UP_ONE, UP_MORE, STAY = range(4)
MOVES = 3
# The phase's probabilities: of being fast after each move; of the two switches during a stay; and
# from FIRST_SEEN on, of being fast when first seen in each rating.
TO_FAST, TO_SLOW, FIRST_SEEN = MOVES, MOVES + 1, MOVES + 2
# What the way forwards keeps of a year, after each move's probability in each phase.
_FAST, _BY_PRIOR, _THROUGH, _KEPT = range(2 * MOVES, 2 * MOVES + 4)


class Histories(NamedTuple):
    """Histories laid out for `yearly_logp`, ``WIDTH`` to a tile, with a row for each year.

    Attributes
    ----------
    edges
        The first row of each tile, and then the number of rows.
    first
        As (tile, lane): the first rating.
    cells, units
        As (row, lane): the rating times the number of years, plus the year; and which offset
        applies. A history that has ended has the cell past the last.
    values
        As (row, field, lane): 1 for the move that was made, and then the covariates.
    """

    edges: Integers
    first: Integers
    cells: Integers
    units: Integers
    values: Floats


def lay_out(
    first: Integers, rating: Integers, cell: Integers, unit: Integers, values: Floats, blank: int
) -> tuple[Histories, Integers]:
    """From the ``first`` step of each history, and arrays by step. Also gives each one's lane."""
    length = np.diff(first, append=len(cell))
    order = np.argsort(-length, kind="stable")
    lane = np.argsort(order)
    edges = np.r_[0, length[order[::WIDTH]].cumsum()]
    own = np.repeat(lane, length)
    row = edges[own // WIDTH] + np.arange(len(cell)) - np.repeat(first, length)
    laid = Histories(
        edges,
        np.zeros((len(edges) - 1, WIDTH), np.int64),
        np.full((edges[-1], WIDTH), blank),
        np.zeros((edges[-1], WIDTH), np.int64),
        np.zeros((edges[-1], values.shape[1], WIDTH)),
    )
    laid.first.flat[lane] = rating[first]
    laid.cells[row, own % WIDTH], laid.units[row, own % WIDTH] = cell, unit
    laid.values[row, :, own % WIDTH] = values
    return laid, lane


@helper
def _half_gap(gaps: Floats, move: int, rating: int) -> float:
    return (math.exp(gaps[move, rating]) if move == DOWN else gaps[move, rating]) / 2


@kernel
def phase_odds(logits: Floats, gaps: Floats) -> Floats:
    """The odds of each move against staying, as (2 × move + phase, cell), with a last cell of 0."""
    _, size, years = logits.shape
    odds = np.zeros((2 * MOVES, size * years + 1))
    for move in range(MOVES):
        for rating in range(move, size - (move == DOWN)):
            half = _half_gap(gaps, move, rating)
            for year in range(years):
                logit, cell = logits[move, rating, year], rating * years + year
                odds[2 * move, cell] = math.exp(min(logit - half, 100.0))
                odds[2 * move + 1, cell] = math.exp(min(logit + half, 100.0))
    return odds


@kernel
def yearly_logp(
    logits: Floats,
    gaps: Floats,
    phase_logits: Floats,
    slopes: Floats,
    offsets: Floats,
    edges: Integers,
    first: Integers,
    cells: Integers,
    units: Integers,
    values: Floats,
    weight: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The weighted log-likelihood of the kinds of move, and its gradients by the first five.

    Then come each lane's own log-likelihood, and its probability of being fast at its end.

    ``logits`` is (move, rating, year). ``gaps`` (move, rating) is the fast phase's logit less the
    slow one's; for the move down it is the logarithm of that, which orders the phases. ``slopes``
    is (move, covariate). ``offsets`` may be empty, and acts on the move down. If ``weight`` (tile,
    lane) is empty, no gradient is taken.
    """
    _, size, years = logits.shape
    count, fields, longest = slopes.shape[1], values.shape[1], 1
    if fields != MOVES + count or len(phase_logits) != FIRST_SEEN + size:
        raise ValueError("The coefficients do not match the histories.")
    for tile in range(len(first)):
        longest = max(longest, edges[tile + 1] - edges[tile])
    odds, chance = phase_odds(logits, gaps), np.empty(len(phase_logits))
    for k in range(len(chance)):
        chance[k] = 1 / (1 + math.exp(-phase_logits[k]))
    kept, scores = lanes.empty(longest * _KEPT), lanes.empty(2 * MOVES + 1)
    by_odds, by_slopes = np.zeros((size * years + 1, 2 * MOVES)), lanes.zeros(MOVES * count)
    by_chance, by_phase = lanes.zeros(FIRST_SEEN), np.zeros(len(chance))
    parts, last, by_offsets = np.empty(first.shape), np.empty(first.shape), np.zeros(len(offsets))
    at_first, holding, total = chance[FIRST_SEEN:], 1 - chance[TO_FAST] - chance[TO_SLOW], 0.0

    for tile in range(len(first)):
        fast, logp = lanes.gather(at_first, 0, first, tile), lanes.full(0.0)
        for row in range(edges[tile], edges[tile + 1]):
            base, at = row * fields, (row - edges[tile]) * _KEPT
            stay, afresh = lanes.full(1.0), lanes.full(0.0)
            made_slow, made_fast, all_slow, all_fast = afresh, afresh, stay, stay
            for move in range(MOVES):
                made, logit = load(values, base + move), lanes.full(0.0)
                for k in range(count):
                    logit = logit + load(values, base + MOVES + k) * slopes[move, k]
                if move == DOWN and len(offsets):
                    logit = logit + lanes.gather(offsets, 0, units, row)
                factor = lanes.exp(lanes.minimum(logit, 100.0))
                if_slow = factor * lanes.gather(odds, 2 * move, cells, row)
                if_fast = factor * lanes.gather(odds, 2 * move + 1, cells, row)
                store(kept, at + 2 * move, if_slow)
                store(kept, at + 2 * move + 1, if_fast)
                all_slow, all_fast = all_slow + if_slow, all_fast + if_fast
                made_slow, made_fast = made_slow + made * if_slow, made_fast + made * if_fast
                stay, afresh = stay - made, afresh + made * chance[move]
            all_slow, all_fast = 1.0 / all_slow, 1.0 / all_fast
            for k in range(at, at + 2 * MOVES, 2):
                store(kept, k, load(kept, k) * all_slow)
                store(kept, k + 1, load(kept, k + 1) * all_fast)
            if_slow, if_fast = (made_slow + stay) * all_slow, (made_fast + stay) * all_fast
            either = lanes.maximum((1.0 - fast) * if_slow + fast * if_fast, 1e-300)
            inverse, logp = 1.0 / either, logp + lanes.log(either)
            was_fast = fast * if_fast * inverse
            store(kept, at + _FAST, was_fast)
            store(kept, at + _BY_PRIOR, (if_fast - if_slow) * inverse)
            store(kept, at + _THROUGH, (if_slow * inverse) * (if_fast * inverse))
            store(scores, 0, afresh + stay * (chance[TO_FAST] + was_fast * holding))
            for lane in range(WIDTH if cells[row, WIDTH - 1] == size * years else 0):
                if cells[row, lane] == size * years:  # it has ended, and keeps its last phase
                    scores[0, lane] = kept[at + _FAST, lane]
            fast = load(scores, 0)
        store(parts, tile, logp)
        store(last, tile, fast)
        if not len(weight):
            continue

        lot, later = load(weight, tile), lanes.full(0.0)
        total += lanes.total(lot * logp)
        for row in range(edges[tile + 1] - 1, edges[tile] - 1, -1):
            base, at = row * fields, (row - edges[tile]) * _KEPT
            was_fast, stay = load(kept, at + _FAST), later
            for move in range(MOVES):
                made = later * load(values, base + move)
                store(by_chance, move, load(by_chance, move) + made)
                stay = stay - made
            store(by_chance, TO_FAST, load(by_chance, TO_FAST) + stay * (1.0 - was_fast))
            store(by_chance, TO_SLOW, load(by_chance, TO_SLOW) - stay * was_fast)
            in_fast = was_fast * (lot + stay * holding * (1.0 - was_fast))
            for move in range(MOVES):
                made = load(values, base + move)
                if_slow = (lot - in_fast) * (made - load(kept, at + 2 * move))
                if_fast = in_fast * (made - load(kept, at + 2 * move + 1))
                store(scores, 2 * move, if_slow)
                store(scores, 2 * move + 1, if_fast)
                for k in range(count):
                    slope = (if_slow + if_fast) * load(values, base + MOVES + k)
                    store(by_slopes, move * count + k, load(by_slopes, move * count + k) + slope)
            for lane in range(WIDTH):
                cell = np.uint64(cells[row, lane])
                for k in range(2 * MOVES):
                    by_odds[cell, k] += scores[k, lane]
            for lane in range(WIDTH if len(offsets) else 0):
                by_offsets[np.uint64(units[row, lane])] += scores[0, lane] + scores[1, lane]
            later = lot * load(kept, at + _BY_PRIOR) + stay * holding * load(kept, at + _THROUGH)
        store(scores, 0, later)
        for lane in range(WIDTH):
            by_phase[FIRST_SEEN + first[tile, lane]] += scores[0, lane]

    by_logits, by_gaps = np.zeros(logits.shape), np.zeros(gaps.shape)
    by_covariates = np.empty(slopes.shape)
    for move in range(MOVES):
        for k in range(count):
            by_covariates[move, k] = lanes.total(load(by_slopes, move * count + k))
        for rating in range(size):
            through = _half_gap(gaps, move, rating) if move == DOWN else 0.5
            for year in range(years):
                cell = rating * years + year
                slow_score, fast_score = by_odds[cell, 2 * move], by_odds[cell, 2 * move + 1]
                by_logits[move, rating, year] = slow_score + fast_score
                by_gaps[move, rating] += through * (fast_score - slow_score)
    for k in range(len(chance)):
        if k < FIRST_SEEN:
            by_phase[k] = lanes.total(load(by_chance, k))
        by_phase[k] *= chance[k] * (1 - chance[k])
    return total, by_logits, by_gaps, by_phase, by_covariates, by_offsets, parts, last
