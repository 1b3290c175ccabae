"""The kernel for any moves, against 60-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wearline.kernels.chains._any_moves import draw_moves, propagate_moves
from wearline.kernels.chains._multistate import multistate_logp, tile_moves

SIZE = 4
EVERY = np.array([(a, b) for a in range(SIZE) for b in range(SIZE) if a != b]).T.copy()
DOWN = np.array([range(SIZE - 1), range(1, SIZE)])
NEIGHBOURS = EVERY[:, abs(EVERY[0] - EVERY[1]) == 1].copy()
ENDING = EVERY[:, EVERY[0] < SIZE - 1].copy()
CASES = {
    "ties": (EVERY, np.full(12, 0.2)),
    "ties without a basis of eigenvectors": (DOWN, np.full(3, 0.3)),
    "near ties": (DOWN, 0.3 + 1e-9 * np.arange(3)),
    "six orders": (EVERY, np.random.default_rng(0).permutation(np.logspace(-5, 1, 12))),
    "six orders along a path": (NEIGHBOURS, np.array([1e-5, 10, 1e-3, 1, 1e-5, 0.1])),
    "an end": (ENDING, np.logspace(-4, -1, 9)),
}


def exactly(moves, rates, years):
    with mpmath.workdps(60):
        generator = mpmath.zeros(SIZE)
        for a, b, rate in zip(*moves.tolist(), rates.tolist(), strict=True):
            generator[a, b] += rate
            generator[a, a] -= rate
        return mpmath.expm(generator * years)


def of_pairs(moves, rates, years, pairs):
    """Each pair's log probability, and the gradient of their sum by the log rates."""
    (before, after), ones = np.transpose(pairs), np.ones(len(pairs), np.int64)
    values = np.column_stack([years * ones, 0.0 * ones])
    tiles, lane = tile_moves(ones, before, values, 0 * ones, after)
    weight = np.bincount(lane, minlength=tiles.first.size).reshape(tiles.first.shape) * 1.0
    coefficients = np.log(rates), np.zeros(0), np.zeros((0, 1)), np.eye(SIZE)
    slots, emits = np.zeros((len(rates), 0), np.int64), np.zeros(1, np.int64)
    found = multistate_logp(*coefficients, slots, moves, emits, *tiles, weight)
    return found[5].ravel()[lane], found[1]


@pytest.mark.parametrize("years", [1e-3, 2.0, 50.0, 1000.0])
@pytest.mark.parametrize("case", CASES)
def test_log_probabilities_and_gradients_have_ten_digits(case, years):
    moves, rates = CASES[case]
    right = exactly(moves, rates, years)
    pairs = [(a, b) for a in range(SIZE) for b in range(SIZE) if right[a, b] > 0]
    logp, gradient = of_pairs(moves, rates, years, pairs)
    assert_allclose(logp, [float(mpmath.log(right[x])) for x in pairs], rtol=0, atol=1e-10)

    def total(move, step):
        matrix = exactly(moves, np.where(np.arange(len(rates)) == move, 1 + step, 1) * rates, years)
        return sum(mpmath.log(matrix[x]) for x in pairs)

    with mpmath.workdps(60):
        slopes = [float((total(m, 1e-6) - total(m, -1e-6)) / 2e-6) for m in range(3)]
    assert_allclose(gradient[:3], slopes, rtol=1e-7, atol=1e-8)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(-12, 4), min_size=12, max_size=12))
def test_a_matrix_is_right_for_any_rates(logs):
    rates = np.exp(logs)
    found = propagate_moves(np.eye(SIZE), np.tile(rates, (SIZE, 1)), EVERY)
    assert_allclose(found, np.array(exactly(EVERY, rates, 1).tolist(), float), atol=1e-11)


def test_drawn_ratings_follow_the_matrix():
    rates, count = np.linspace(0.1, 0.9, 9), 40_000
    given = np.tile(rates, (count, 1)), np.ones(count, np.int64), ENDING, np.random.default_rng(0)
    right = np.array(exactly(ENDING, rates, 1).tolist(), float)[1]
    assert_allclose(np.bincount(draw_moves(*given)) / count, right, atol=0.008)
