"""Time passing under any moves, by uniformisation, with the exact gradient.

For any shift ``s``, ``exp(Q) = exp(-s) Σ (Q + s)^r / r!``. With ``m`` the largest rate of leaving,
``s = m`` makes all terms positive, and ``s = m / 2`` makes them fall faster. So ``s`` lies below
``m`` by as much as loses no digit that matters. Only one row is needed, so the work is terms ×
moves. A long interval is halved until it is short, and its matrix is then squared.

``moves`` is (2, move): the rating before and after, in order of the first.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, helper, inlined, kernel, load, store
from wearline.kernels.simd._sparse import (
    block_of_product,
    padded,
    sparse_pattern,
    store_block,
    sum_outer_products,
)

SHORT = 24.0  # the most that m may be for one series
MOST_TERMS, MOST_HALVINGS = 190, 64
PRECISION = 3e-11  # of a likelihood
_PIECE, _FLOOR = 4.0, 1e-30  # the most that m is after halving; and the error of that matrix
_SLACK = 1.5  # the most that s lies below m; cancelling then costs a factor of exp(2 × this)


class Room(NamedTuple):
    """What `pass_years` works with.

    The entries of both sparse patterns are the moves, and then the diagonal.
    """

    out: Integers  # where each rating's moves begin
    pattern: Any
    shifted: Floats  # Q + s
    transposed_pattern: Any
    transposed: Floats
    by_shifted: Floats  # the gradient by Q + s
    series: Floats  # the terms, a padded vector each
    back: Floats  # their adjoints; before that, their sum
    spare: Floats
    squares: Floats


@kernel
def make_room(moves: Integers, size: int) -> Room:
    """A `Room` for these moves among ``size`` ratings."""
    count, out = moves.shape[1], np.zeros(size + 1, np.int64)
    before, after = np.empty(count + size, np.int64), np.empty(count + size, np.int64)
    for m in range(count):
        before[m], after[m] = moves[0, m], moves[1, m]
    for rating in range(size):
        before[count + rating] = after[count + rating] = rating
        for m in range(count):
            out[rating + 1] += moves[0, m] <= rating
    pattern, transposed = sparse_pattern(before, after, size), sparse_pattern(after, before, size)
    series = (MOST_TERMS + 2) * padded(size)
    return Room(
        out,
        pattern,
        lanes.zeros(4 * len(pattern[1])),
        transposed,
        lanes.zeros(4 * len(transposed[1])),
        lanes.empty(4 * len(pattern[1])),
        lanes.empty(series),
        lanes.empty(series),
        lanes.empty(size),
        lanes.empty((MOST_HALVINGS + 3) * size * size),
    )


@inlined
def _shift_for(top: Lanes) -> Lanes:
    return top - lanes.minimum(top * 0.5, _SLACK)


@inlined
def _set_entry(room: Room, entry: int, value: Lanes) -> None:
    store(room.shifted, room.pattern[2][np.uint64(entry)], value)
    store(room.transposed, room.transposed_pattern[2][np.uint64(entry)], value)


@inlined
def _set_matrix(room: Room, rates: Floats, years: Lanes) -> Lanes:
    """Fill in Q + s and its transpose. Returns m."""
    lanes.keep_loops()
    out, top = room.out, lanes.full(0.0)
    count, size = out[-1], len(out) - 1
    for rating in range(size):
        leaving = lanes.full(0.0)
        for m in range(out[rating], out[rating + 1]):
            rate = load(rates, m) * years
            _set_entry(room, m, rate)
            leaving = leaving + rate
        store(room.spare, rating, leaving)
        top = lanes.maximum(leaving, top)
    shift = _shift_for(top)
    for rating in range(size):
        _set_entry(room, count + rating, shift - load(room.spare, rating))
    return top


@inlined
def _series(room: Room, top: Lanes, result: Floats, at: int, wanted: Floats) -> int:
    """From the series' first term to its sum, times exp(-s). Returns the number of further terms.

    It ends once the rest is negligible beside the sum's product with the weights that are
    ``wanted``; or, if there are none, beside anything.
    """
    lanes.keep_loops()
    series, size, shift = room.series, len(room.out) - 1, _shift_for(top)
    stride, terms = padded(size), 0
    norm = top + top - shift  # of Q + s, at most
    largest, typical, guess = lanes.largest(norm), lanes.largest(shift), 1.0
    for k in range(size, stride):
        store(series, k, lanes.full(0.0))
    while terms < MOST_TERMS:
        old, terms = terms * stride, terms + 1
        inverse = 1 / terms
        for block in range(stride // 4):
            a, b, c, d = block_of_product(series, old, room.shifted, room.pattern, block)
            place = old + stride + 4 * block
            store_block(series, place, a * inverse, b * inverse, c * inverse, d * inverse)
        guess *= typical / (terms + typical)
        if terms + 1 < 2 * largest or guess > 3 * PRECISION:
            continue
        latest, reached = lanes.full(0.0), lanes.full(0.0 if len(wanted) else _FLOOR / PRECISION)
        for k in range(0, stride, 4):
            a = b = c = d = lanes.full(0.0)
            for place in range(terms * stride + k, -1, -stride):
                a, b = a + load(series, place), b + load(series, place + 1)
                c, d = c + load(series, place + 2), d + load(series, place + 3)
            store_block(room.back, k, a, b, c, d)
        for k in range(size):
            latest = latest + lanes.absolute(load(series, old + stride + k))
        for k in range(size if len(wanted) else 0):
            reached = reached + load(room.back, k) * load(wanted, k)
        rest = latest * norm * (1 / (terms + 1 - largest))  # under a geometric series
        if not lanes.largest(rest - reached * PRECISION) > 1e-300:
            break
    factor = lanes.exp(0.0 - shift)
    for k in range(size):
        store(result, at + k, lanes.maximum(load(room.back, k) * factor, 0.0))
    return terms


@inlined
def _series_back(
    room: Room, top: Lanes, terms: int, adjoint: Floats, at: int, by_moves: Floats, adding: bool
) -> None:
    """Just after `_series`: take the adjoint back, and find the gradient by the log rates.

    That replaces ``by_moves``, unless we are ``adding`` to it.
    """
    lanes.keep_loops()
    out, back, places = room.out, room.back, room.pattern[2]
    count, size, factor = out[-1], len(out) - 1, lanes.exp(0.0 - _shift_for(top))
    stride = padded(size)
    # Vector r is the adjoint of the product that makes term r + 1. The sum's own comes last.
    seed = terms * stride
    for k in range(stride):
        value = load(adjoint, at + k) * factor if k < size else lanes.full(0.0)
        store(back, seed + k, value)
        store(back, seed - stride + k, value * (1 / terms))
    for r in range(terms - 1, -1, -1):
        new, inverse = ((r - 1) * stride, 1 / r) if r else (seed, 1.0)
        for block in range(stride // 4):
            a, b, c, d = block_of_product(
                back, r * stride, room.transposed, room.transposed_pattern, block
            )
            k = seed + 4 * block
            a, b = (a + load(back, k)) * inverse, (b + load(back, k + 1)) * inverse
            c, d = (c + load(back, k + 2)) * inverse, (d + load(back, k + 3)) * inverse
            store_block(back, new + 4 * block, a, b, c, d)
    sum_outer_products(room.series, back, terms, room.pattern, room.by_shifted)
    for k in range(size):
        store(adjoint, at + k, load(back, seed + k))
        staying = load(room.by_shifted, places[count + k])
        for m in range(out[k], out[k + 1]):
            place = places[np.uint64(m)]
            score = (load(room.by_shifted, place) - staying) * load(room.shifted, place)
            store(by_moves, m, load(by_moves, m) + score if adding else score)


@inlined
def _from_rating(series: Floats, rating: int, size: int) -> None:
    for k in range(size):
        store(series, k, lanes.full(1.0 * (k == rating)))


@helper
def _dot(
    a: Floats, first: int, step: int, b: Floats, other: int, its_step: int, size: int
) -> Lanes:
    lanes.keep_loops()
    total = lanes.full(0.0)
    for k in range(size):
        total = total + load(a, first + k * step) * load(b, other + k * its_step)
    return total


@helper
def _square_up(
    room: Room, rates: Floats, years: Lanes, top: Lanes, state: Floats, at: int, result: Floats
) -> tuple[Lanes, int]:
    """`pass_years` for a long interval."""
    lanes.keep_loops()
    size, series, squares = len(room.out) - 1, room.series, room.squares
    largest, square = lanes.largest(top), size * size
    halvings = min(int(math.log2(min(largest, 1e300) / _PIECE)) + 1, MOST_HALVINGS)
    years = lanes.minimum(years * 0.5**halvings, years * (_PIECE / lanes.maximum(top, 1e-300)))
    top = _set_matrix(room, rates, years)
    for a in range(size):
        _from_rating(series, a, size)
        _series(room, top, squares, a * size, result[:0])
    for base in range(0, halvings * square, square):
        for a in range(base, base + square, size):
            # Rounding in the sum of a row would double with each squaring.
            whole = lanes.full(0.0)
            for b in range(size):
                store(squares, a + square + b, _dot(squares, a, 1, squares, base + b, size, size))
                whole = whole + load(squares, a + square + b)
            for b in range(a + square, a + square + size):
                store(squares, b, load(squares, b) / whole)
    for b in range(size):
        store(result, b, _dot(state, at, 1, squares, halvings * square + b, size, size))
    return top, -halvings


@helper
def _square_back(
    room: Room, top: Lanes, halvings: int, state: Floats, at: int, adjoint: Floats, by_moves: Floats
) -> None:
    """The reverse of `_square_up`."""
    lanes.keep_loops()
    size, squares, spare = len(room.out) - 1, room.squares, room.spare
    square = size * size
    last, old, new = halvings * square, (halvings + 1) * square, (halvings + 2) * square
    for a in range(size):
        store(spare, a, _dot(squares, last + a * size, 1, adjoint, 0, 1, size))
        for b in range(size):
            store(squares, old + a * size + b, load(state, at + a) * load(adjoint, b))
    for a in range(size):
        store(adjoint, a, load(spare, a))
    for base in range(last - square, -1, -square):
        for a in range(size):
            for b in range(size):
                right = _dot(squares, old + a * size, 1, squares, base + b * size, 1, size)
                left = _dot(squares, base + a, size, squares, old + b, size, size)
                store(squares, new + a * size + b, left + right)
        old, new = new, old
    for a in range(size):
        _from_rating(room.series, a, size)
        own = _series(room, top, spare, 0, spare[:0])
        _series_back(room, top, own, squares, old + a * size, by_moves, a > 0)


@inlined
def pass_years(
    room: Room, rates: Floats, years: Lanes, state: Floats, at: int, result: Floats, wanted: Floats
) -> tuple[Lanes, int]:
    """The weights on the ratings from the row ``at`` of a state, as they are some years later.

    ``wanted`` is as in `_series`. Returns what `pass_years_back` needs: m, and either the number of
    terms or minus that of the halvings.
    """
    top = _set_matrix(room, rates, years)
    if lanes.largest(top) > SHORT:
        return _square_up(room, rates, years, top, state, at, result)
    for k in range(len(room.out) - 1):
        store(room.series, k, load(state, at + k))
    return top, _series(room, top, result, 0, wanted)


@inlined
def pass_years_back(
    room: Room, top: Lanes, terms: int, state: Floats, at: int, adjoint: Floats, by_moves: Floats
) -> None:
    """The reverse of `pass_years`, just after it. ``by_moves`` gets the log rates' gradient."""
    if terms > 0:
        _series_back(room, top, terms, adjoint, 0, by_moves, False)
    else:
        _square_back(room, top, -terms, state, at, adjoint, by_moves)


@kernel
def propagate_moves(state: Floats, rates: Floats, moves: Integers) -> Floats:
    """Each row of weights on the ratings, after the time that makes its moves' rates ``rates``."""
    (rows, size), count = state.shape, moves.shape[1]
    room, result = make_room(moves, size), np.empty(state.shape)
    own, before, after, ones = (
        lanes.empty(count),
        lanes.empty(size),
        lanes.empty(size),
        lanes.empty(size),
    )
    ones[:] = 1e-6  # so that a probability of a millionth has its digits too
    for head in range(0, rows, WIDTH):
        for lane in range(WIDTH):
            row = min(head + lane, rows - 1)
            for m in range(count):
                own[m, lane] = rates[row, m]
            for k in range(size):
                before[k, lane] = state[row, k]
        pass_years(room, own, lanes.full(1.0), before, 0, after, ones)
        for lane in range(min(WIDTH, rows - head)):
            for k in range(size):
                result[head + lane, k] = after[k, lane]
    return result


@kernel
def draw_moves(
    rates: Floats, start: Integers, moves: Integers, rng: np.random.Generator
) -> Integers:
    """A later rating for each row of rates × interval, move by move."""
    end = start.copy()
    for row in range(len(end)):
        left = 1.0
        for _ in range(100_000):
            leaving = 0.0
            for m in range(moves.shape[1]):
                leaving += rates[row, m] * (moves[0, m] == end[row])
            left -= rng.standard_exponential() / leaving
            if not left >= 0:
                break
            u, before = rng.random() * leaving, end[row]
            for m in range(moves.shape[1]):
                if moves[0, m] == before and u >= 0:
                    u, end[row] = u - rates[row, m], moves[1, m]
    return end
