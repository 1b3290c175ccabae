"""transition_logp.json holds values and gradients from 120-digit arithmetic."""

import json
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.support import expm
from wearline.kernels import transition_logp
from wearline.kernels.chains._advance import occupancy
from wearline.kernels.chains._regression import regression_logp, tile_rows
from wearline.kernels.simd import _lanes as lanes

CASES = json.loads(Path(__file__).with_name("transition_logp.json").read_text())

# A few exact values among them make ties common.
rates = st.sampled_from([0.1, 0.25, 3.0]) | st.floats(-12, 5).map(np.exp)
hazard_lists = st.lists(rates, min_size=1, max_size=9)
years = st.floats(-5, 4).map(np.exp)


def fused(hazards, start, end, interval):
    """One pair through the kernel that the samplers use."""
    tiles = tile_rows(*np.atleast_1d(start, end, interval), np.empty((1, 0)), np.ones(1))
    slots = np.empty((len(hazards), 0), np.int64)
    return regression_logp(np.log(hazards), np.empty(0), slots, *tiles)[:2]


def matrix(hazards, interval):
    ratings = np.arange(len(hazards) + 1)
    return np.exp(transition_logp(hazards, ratings[:, None], ratings, interval)[0])


@pytest.mark.parametrize("function", [transition_logp, fused])
def test_reference_values_and_gradients(function):
    assert len(CASES) == 57
    for case in CASES:
        logp, gradient = function(case["hazards"], case["start"], case["end"], case["interval"])
        assert logp == pytest.approx(case["logp"], rel=1e-10, abs=1e-10), case
        assert_allclose(gradient, case["dlogp_dloghazard"], rtol=0, atol=1e-8, err_msg=str(case))


@given(hazard_lists, years)
def test_rows_sum_to_one(hazards, interval):
    assert_allclose(matrix(hazards, interval).sum(axis=1), 1, rtol=1e-11)


@given(hazard_lists, years, years)
def test_two_intervals_compose(hazards, s, t):
    both = matrix(hazards, s) @ matrix(hazards, t)
    assert_allclose(matrix(hazards, s + t), both, rtol=1e-9, atol=1e-280)


@given(st.lists(st.floats(-10, 14), min_size=2, max_size=7, unique_by=lambda x: round(x, 6)))
def test_matches_the_textbook_formula_in_high_precision(log_hazards):
    def textbook(*logs):
        u = [mpmath.exp(x) for x in logs]
        terms = [mpmath.exp(-a) / mpmath.fprod(b - a for b in u if b is not a) for a in u]
        return mpmath.log(mpmath.fprod(u[:-1]) * mpmath.fsum(terms))

    hazards = np.exp(log_hazards) * (1 + 1e-9 * np.arange(len(log_hazards)))
    logp, gradient = transition_logp(hazards, 0, len(hazards) - 1, 1.0)
    with mpmath.workdps(150):
        logs, h = [mpmath.log(x) for x in hazards], mpmath.mpf("1e-40")
        value = textbook(*logs)
        moved = [textbook(*logs[:k], x + h, *logs[k + 1 :]) for k, x in enumerate(logs)]
        slopes = [float((x - value) / h) for x in moved]
    assert logp == pytest.approx(float(value), rel=1e-10, abs=1e-10)
    assert_allclose(gradient, slopes, rtol=1e-8, atol=1e-8)


def test_the_longest_scale_holds_on_both_sides_of_the_series_limit():
    for top in (47.9, 48.1, 200):
        hazards = np.linspace(top, 1, 49)
        assert_allclose(matrix(hazards, 1.0)[0], expm(hazards, 1.0)[0], rtol=1e-9, atol=1e-15)


@given(hazard_lists, years)
def test_forecast_kernel_agrees_with_the_likelihood_kernel(hazards, interval):
    size = len(hazards) + 1
    found = occupancy(np.tile(hazards, (1, size, 1)), np.arange(size), np.full((1, size), interval))
    assert_allclose(found[0], matrix(hazards, interval), rtol=1e-9, atol=1e-280)


def test_fused_kernel_equals_the_sum_of_its_rows():
    rng = np.random.default_rng(0)
    start = rng.integers(0, 5, 500)
    end = np.minimum(start + rng.poisson(1, 500), 4)
    interval, weight = rng.choice([0.5, 2, 400], 500), rng.uniform(0, 3, 500)
    x = rng.integers(-2, 3, (500, 2)) / 2
    intercept, beta = rng.normal(-1, 1, 4), rng.normal(size=4)
    slots = np.array([[0, 1], [0, 2], [0, 4], [0, 3]])  # shared; by rating, with one left out
    hazards = np.exp(intercept + x @ np.append(beta, 0)[slots].T)
    logp, gradient = transition_logp(hazards, start, end, interval)

    found = regression_logp(intercept, beta, slots, *tile_rows(start, end, interval, x, weight))
    by_slot = np.bincount(slots.ravel(), ((weight * gradient.T) @ x).ravel())
    assert_allclose(found[0], weight @ logp, rtol=1e-12)
    assert_allclose(found[1], weight @ gradient, rtol=1e-11)
    assert_allclose(found[2], by_slot[:4], rtol=1e-11)


def test_edges():
    assert transition_logp([0.1, 0.2], 1, 0, 1)[0] == -np.inf
    assert transition_logp([0.1, 0.2], 2, 2, 9)[0] == 0
    assert_allclose(matrix([0.1, 0.2], 0), np.eye(3), atol=1e-290)
    assert_allclose(matrix([0.5, 0.0, 0.3], 2), expm([0.5, 0.0, 0.3], 2), atol=1e-14)
    assert transition_logp([0.1], [], [], 1)[1].shape == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([-1], 0, 1, 1), "hazards"),
        (([1], 0, 1, np.nan), "interval"),
        (([1], 0, 2, 1), "end"),
        (([1], 0.5, 1, 1), "start"),
        ((1, 0, 1, 1), "last axis"),
        (([1] * 50, 0, 1, 1), "limit"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        transition_logp(*arguments)


def test_vector_exp_and_log_match_numpy():
    from numba import njit

    @njit
    def both(x, exp, log):
        for k in range(x.size // lanes.WIDTH):
            lanes.store(exp, k, lanes.exp(lanes.load(x, k)))
            lanes.store(log, k, lanes.log(lanes.load(exp, k)))

    x = np.r_[np.linspace(-690, 690, 8000), np.linspace(-1, 1, 8000)]
    exp, log = np.empty((2, len(x)))
    both(x, exp, log)
    assert_allclose(exp, np.exp(x), rtol=6e-16)
    assert_allclose(log, np.log(exp), rtol=1e-15)
