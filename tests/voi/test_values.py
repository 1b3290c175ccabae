import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wearline as wl
from wearline import voi

COSTS = (0, 10, 2, 2)


def test_the_umbrella():
    found = voi.discrete([0.3, 0.7], [[0, 1000], [500, 500]], [[0.7, 0.3], [0.2, 0.8]])
    assert (found.evsi, found.evpi, found.action) == pytest.approx((35, 150, 1))
    assert list(found.signals["action"]) == [0, 1]


def test_the_thresholds_references():
    found = voi.threshold(0, 1, noise=[0, 0.1, 0.5, 1], limit=1, costs=COSTS)
    assert_allclose(found.evsi, [1.2692420, 1.1990024, 0.9043340, 0.6095888], atol=1e-6)
    assert_allclose(found.cost, 1.5865525, atol=1e-6)
    found = voi.threshold(2, 0.4, noise=0, limit=3, costs=(0, 10, 2, 0))
    assert (found.threshold, found.margin) == pytest.approx((2.613031, 0.386969), abs=1e-6)
    below = voi.threshold(0, 1, noise=0.5, limit=-1, costs=COSTS, work="below")
    assert below.evsi == pytest.approx(0.9043340, abs=1e-6)


SIZES = st.floats(0, 5)


@given(st.floats(-6, 6), SIZES, SIZES, SIZES, st.floats(0, 20), st.floats(0, 20))
def test_more_noise_never_adds_value(mean, sd, noise, more, harm, waste):
    found = voi.threshold(mean, sd, noise=[noise, noise + more], limit=1, costs=(0, harm, waste, 0))
    assert 0 <= found.evsi[1] <= found.evsi[0] + 1e-7 <= found.evpi[0] + 2e-7


@given(st.integers(0, 10_000))
def test_a_garbled_signal_is_worth_no_more(seed):
    rng = np.random.default_rng(seed)
    prior, costs, signals = (
        rng.dirichlet([1] * 3),
        rng.normal(size=(4, 3)),
        rng.dirichlet([1] * 3, 3),
    )
    clear, garbled = (
        voi.discrete(prior, costs, x) for x in (signals, signals @ rng.dirichlet([1, 1], 3))
    )
    assert 0 <= garbled.evsi <= clear.evsi + 1e-12 <= clear.evpi + 2e-12


def test_an_action_that_always_wins_makes_information_worthless():
    found = voi.threshold(0, 1, noise=0, limit=1, costs=(0, 1, 2, 2))
    assert (found.evsi, found.act, found.threshold) == (0, False, np.inf)
    assert voi.discrete([0.5, 0.5], [[0, 1], [2, 2]], np.eye(2)).evsi == 0


def test_evppi_matches_the_normal_closed_form():
    a, b, c = np.random.default_rng(0).normal(size=(3, 4, 5000))
    coords = {"chain": range(4), "draw": range(5000)}
    draws = xr.Dataset({k: (list(coords), x) for k, x in {"a": a, "b": b, "c": c}.items()}, coords)
    found = voi.evppi(xr.concat([0 * draws["a"], 2 * draws["a"] + draws["b"]], "action"), draws)
    assert_allclose(found["evppi"], np.array([2, 1, 0]) / np.sqrt(2 * np.pi), atol=0.02)
    assert found.attrs["evpi"] == pytest.approx(np.sqrt(5 / (2 * np.pi)), abs=0.02)


def test_inspection_values_each_asset_from_its_own_date(nuts):
    costs = {"wait": [0, 0, 2, 10], "repair": 3}
    found = voi.inspection(
        nuts, costs, years=[0, 2, 6], error=0.2, price=0.5, budget=10, discount_rate=0.1
    )
    origin, asset = nuts.data.records["time"].max(), found.best.index[0]
    year, last = found.best["year"].iloc[0], nuts.data.latest.loc[asset]
    at = last[["load", "salt"]].to_dict()
    chances = wl.forecast.condition(
        nuts, origin + year - last["time"], at=at, start=last["rating"], draws=200
    )
    errors = [[0.9, 0.1, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.1, 0.8, 0.1], [0, 0, 0.1, 0.9]]
    by_hand = voi.discrete(chances.mean(["chain", "draw"]), [costs["wait"], [3] * 4], errors)
    assert found.best["value"].iloc[0] == pytest.approx(by_hand.evsi / 1.1**year)
    assert len(found.best) == 20
    assert found.best["net"].is_monotonic_decreasing
    assert voi.inspection(nuts, pd.DataFrame(costs, nuts.data.ratings).T, budget=0).best.empty
    assert len(wl.plots.value_by_year(found).lines) == 6
