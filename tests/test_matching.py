"""Whatever has an index is matched by it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import wearline as wl
from tests.inventories import plain
from tests.support import mle

WORKS = {"restores": {"fix": 1}, "penalty": {3: 1}, "budget": 1e6, "years": 3, "paths": 4}


@pytest.fixture(scope="module")
def fit():
    return mle(plain().read(), "~ area")


def test_sizes_go_to_their_ids_and_a_missing_one_is_named():
    start = pd.Series([1, 1, 3, 3], list("abcd"))
    area = pd.Series([8, 4, 2, 1], list("dcba"))

    def cost(size):
        plan = wl.risk.programme([0.2, 0.1], {"fix": {3: 1}}, start=start, size=size, **WORKS)
        return plan.works["cost"].sum()

    assert cost(area) == 12
    assert cost(area.reset_index(drop=True)) == 3
    with pytest.raises(wl.WearlineError, match=r"lacks 1 label of 4: 'a'. It has 'A'"):
        cost(area.rename({"a": "A"}))
    with pytest.raises(wl.WearlineError, match="'a' more than once"):
        cost(pd.concat([area, area[["a"]]]))


def test_shares_take_a_series_of_sizes(fit):
    shuffled = fit.data.standing["area"].sample(frac=1, random_state=1)
    found = wl.forecast.shares(fit, 0, classes={"poor": [4]}, size=shuffled, seed=1)
    assert found.mean() == pytest.approx(plain().poor())


def test_starts_and_covariates_follow_their_labels(fit):
    at = pd.DataFrame({"area": [100, 500, 900]}, list("xyz"))
    start = pd.Series([5, 8, 7], list("zxy"))
    right = wl.forecast.condition(fit, 5, at=at, start=[8, 7, 5])
    for given in (at, {"area": at["area"]}):
        xr.testing.assert_equal(wl.forecast.condition(fit, 5, at=given, start=start), right)
    with pytest.raises(wl.WearlineError, match=r"start is matched by its index.*'z'"):
        wl.forecast.condition(fit, 5, at=at, start=start.rename({"z": "w"}))


def test_weights_follow_the_labels_of_the_losses():
    losses = pd.Series([1.0, 2.0, 10.0], list("abc"))
    weights = pd.Series([0.5, 0.1, 0.4], list("cab"))
    assert wl.risk.cvar(losses, 0.4, weights=weights) == pytest.approx((5 + 0.2) / 0.6)
    labelled = wl.risk.cvar(xr.DataArray(losses), 0.4, weights=xr.DataArray(weights))
    assert_allclose(labelled, (5 + 0.2) / 0.6)


def test_the_states_of_a_decision_follow_their_names():
    prior = pd.Series({"weak": 0.2, "sound": 0.8})
    costs = pd.DataFrame({"sound": [0, 3], "weak": [10, 3]}, ["wait", "fix"])
    found = wl.voi.discrete(prior, costs, np.eye(2))
    assert found.evpi == pytest.approx(2 - 0.6)


def test_sizes_whose_ids_are_0_1_2_go_to_those_ids():
    start = pd.Series([3, 1, 1], ["2", "0", "1"])
    area = pd.Series([1, 2, 4])
    plan = wl.risk.programme([0.2, 0.1], {"fix": {3: 1}}, start=start, size=area, **WORKS)
    assert plan.works["cost"].sum() == 4
