"""Time passing under any moves, by uniformisation, with the exact gradient.

With ``m`` the largest rate of leaving, ``exp(Q) = exp(-m) Σ (Q + m)^r / r!``, in which all terms
are positive. Only one row is needed, so the work is terms × moves. A long interval is halved until
it is short, and its matrix is then squared.

``moves`` is (2, move): the rating before and after, in order of the first. `index_moves` adds the
order of the second.
"""

import math
from typing import Any

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, helper, inlined, kernel, load, store

SHORT = 24.0  # the most that m may be for one series
MOST_TERMS, MOST_HALVINGS = 190, 64
PRECISION = 1e-12  # of a likelihood
_PIECE, _FLOOR = 4.0, 1e-30  # the most that m is after halving; and the error of that matrix


@kernel
def index_moves(moves: Integers, size: int) -> Any:
    """The moves, where each rating's moves out and in begin, and the order of those in."""
    out, into, order = (
        np.zeros(size + 1, np.int64),
        np.zeros(size + 1, np.int64),
        np.empty_like(moves),
    )
    for rating in range(size):
        out[rating + 1], into[rating + 1] = out[rating], into[rating]
        for m in range(moves.shape[1]):
            out[rating + 1] += moves[0, m] == rating
            if moves[1, m] == rating:
                order[0, into[rating + 1]], order[1, into[rating + 1]] = m, moves[0, m]
                into[rating + 1] += 1
    return moves, out, into, order


@kernel
def make_room(size: int, count: int) -> Any:
    """The arrays that `pass_years` works in: Q + m, two series, and the squared matrices."""
    series = (MOST_TERMS + 2) * size
    squares = lanes.empty((MOST_HALVINGS + 3) * size * size)
    return (
        lanes.empty(count + size),
        lanes.empty(series),
        lanes.empty(series),
        squares,
        lanes.empty(2 * size),
    )


@helper
def _shift(shifted: Floats, rates: Floats, years: Lanes, index: Any) -> Lanes:
    """Put the moves of Q + m in the first rows, and then its diagonal. Returns m."""
    out, top = index[1], lanes.full(0.0)
    count, size = out[-1], len(out) - 1
    for rating in range(size):
        leaving = lanes.full(0.0)
        for m in range(out[rating], out[rating + 1]):
            store(shifted, m, load(rates, m) * years)
            leaving = leaving + load(shifted, m)
        store(shifted, count + rating, leaving)
        top = lanes.maximum(leaving, top)
    for rating in range(count, count + size):
        store(shifted, rating, top - load(shifted, rating))
    return top


@helper
def _series(room: Any, index: Any, top: Lanes, result: Floats, at: int, wanted: Floats) -> int:
    """From the series' first block to its sum, times exp(-m). Returns the number of terms.

    It ends once the rest is negligible beside the sum's product with the weights that are
    ``wanted``; or, if there are none, beside anything.
    """
    shifted, series, (_, out, into, order) = room[0], room[1], index
    count, size = out[-1], len(out) - 1
    largest, rest, reached = lanes.largest(top), lanes.full(0.0), lanes.full(0.0)
    for k in range(size):
        store(result, at + k, load(series, k))
        rest = rest + load(series, k)
    terms, bound = 0, 1.0
    while terms < MOST_TERMS:
        old, terms = terms * size, terms + 1
        inverse = 1 / terms
        for k in range(size):
            value, other = load(series, old + k) * load(shifted, count + k), lanes.full(0.0)
            for n in range(into[k], into[k + 1]):
                value, other = (
                    other + load(series, old + order[1, n]) * load(shifted, order[0, n]),
                    value,
                )
            value = (value + other) * inverse
            store(series, old + size + k, value)
            store(result, at + k, load(result, at + k) + value)
        rest, bound = rest * top * inverse, bound * largest * inverse
        if terms + 1 < 2 * largest or bound > 1e3 * PRECISION * math.exp(largest):
            continue
        reached = lanes.full(0.0 if len(wanted) else _FLOOR / PRECISION)
        for k in range(size if len(wanted) else 0):
            reached = reached + load(result, at + k) * load(wanted, k)
        # The terms now fall by half or more, so the rest is under twice the next.
        if not lanes.largest(rest * top * (2 / (terms + 1)) - reached * PRECISION) > 1e-300:
            break
    factor = lanes.exp(0.0 - top)
    for k in range(at, at + size):
        store(result, k, load(result, k) * factor)
    return terms


@helper
def _series_back(
    room: Any, index: Any, top: Lanes, terms: int, adjoint: Floats, at: int, by_moves: Floats
) -> None:
    """Just after `_series`: take the adjoint back, and add the gradient by each rate × years."""
    shifted, series, back, (moves, out, _, _) = room[0], room[1], room[2], index
    count, size, factor = out[-1], len(out) - 1, lanes.exp(0.0 - top)
    for k in range(size):
        store(adjoint, at + k, load(adjoint, at + k) * factor)
        store(back, terms * size + k, load(adjoint, at + k) * (1 / terms))
    for r in range(terms - 1, -1, -1):
        old, inverse = (r + 1) * size, 1 / max(r, 1)
        for k in range(size):
            value, other = load(back, old + k) * load(shifted, count + k), load(adjoint, at + k)
            for m in range(out[k], out[k + 1]):
                value, other = other + load(back, old + moves[1, m]) * load(shifted, m), value
            store(back, old - size + k, (value + other) * inverse)
    for k in range(size):
        store(adjoint, at + k, load(back, k))
        staying = lanes.full(0.0)
        for r in range(0, terms * size if out[k + 1] > out[k] else 0, size):
            staying = staying + load(series, r + k) * load(back, r + size + k)
        # Two moves at a time share their loads, and hide each other's latency.
        for m in range(out[k], out[k + 1], 2):
            second = min(m + 1, out[k + 1] - 1)
            one, two = load(by_moves, m) - staying, load(by_moves, second) - staying
            to_one, to_two = size + moves[1, m], size + moves[1, second]
            for r in range(0, terms * size, size):
                value = load(series, r + k)
                one, two = (
                    one + value * load(back, r + to_one),
                    two + value * load(back, r + to_two),
                )
            store(by_moves, m, one)
            store(by_moves, second, two)


@inlined
def _from_rating(series: Floats, rating: int, size: int) -> None:
    for k in range(size):
        store(series, k, lanes.full(1.0 * (k == rating)))


@helper
def _dot(
    a: Floats, first: int, step: int, b: Floats, other: int, its_step: int, size: int
) -> Lanes:
    total = lanes.full(0.0)
    for k in range(size):
        total = total + load(a, first + k * step) * load(b, other + k * its_step)
    return total


@helper
def pass_years(
    room: Any,
    index: Any,
    rates: Floats,
    years: Lanes,
    state: Floats,
    at: int,
    result: Floats,
    wanted: Floats,
) -> tuple[Lanes, int]:
    """The weights on the ratings from the row ``at`` of a state, as they are some years later.

    ``wanted`` is as in `_series`. Returns what `pass_years_back` needs: m, and either the number of
    terms or minus that of the halvings.
    """
    size, series, squares = len(index[1]) - 1, room[1], room[3]
    top, square = _shift(room[0], rates, years, index), size * size
    largest = lanes.largest(top)
    if not largest > SHORT:
        for k in range(size):
            store(series, k, load(state, at + k))
        return top, _series(room, index, top, result, 0, wanted)
    halvings = min(int(math.log2(min(largest, 1e300) / _PIECE)) + 1, MOST_HALVINGS)
    years = lanes.minimum(years * 0.5**halvings, years * (_PIECE / lanes.maximum(top, 1e-300)))
    top = _shift(room[0], rates, years, index)
    for a in range(size):
        _from_rating(series, a, size)
        _series(room, index, top, squares, a * size, wanted[:0])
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
def pass_years_back(
    room: Any,
    index: Any,
    top: Lanes,
    terms: int,
    state: Floats,
    at: int,
    adjoint: Floats,
    by_moves: Floats,
) -> None:
    """The reverse of `pass_years`, just after it. ``by_moves`` gets the log rates' gradient."""
    shifted, series, _, squares, spare = room
    count, size = index[1][-1], len(index[1]) - 1
    for m in range(count):
        store(by_moves, m, lanes.full(0.0))
    if terms > 0:
        _series_back(room, index, top, terms, adjoint, 0, by_moves)
    else:
        square = size * size
        last, old, new = -terms * square, (1 - terms) * square, (2 - terms) * square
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
            _from_rating(series, a, size)
            own = _series(room, index, top, spare, 0, spare[:0])
            _series_back(room, index, top, own, squares, old + a * size, by_moves)
    for m in range(count):
        store(by_moves, m, load(by_moves, m) * load(shifted, m))


@kernel
def propagate_moves(state: Floats, rates: Floats, moves: Integers) -> Floats:
    """Each row of weights on the ratings, after the time that makes its moves' rates ``rates``."""
    (rows, size), count = state.shape, moves.shape[1]
    index, room, result = index_moves(moves, size), make_room(size, count), np.empty(state.shape)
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
        pass_years(room, index, own, lanes.full(1.0), before, 0, after, ones)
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
