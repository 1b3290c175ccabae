"""One word for each thing, with the released spellings still accepted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import wearline as wl
from tests.support import HAZARDS, SCALE, expm, mle, records, simulated
from wearline import risk
from wearline.core._classes import poor_ratings
from wearline.core._moves import Moves
from wearline.core._scale import Scale

WORKS = {"costs": {"fix": {7: 1, 6: 2}}, "restores": {"fix": 9}, "scale": SCALE, "paths": 50}
ASSETS = {"at": pd.DataFrame({"rating": [9, 8]}), "scale": SCALE}


@pytest.fixture(scope="module")
def fit():
    table = records(80)
    return mle(simulated(table.assign(x=table["load"], y=np.sin(9 * table["load"]), metres=3)))


def test_one_poor_rating_takes_in_the_worse_ones_but_no_other_end():
    scale = Scale.parse(SCALE)
    two_ends = Moves.parse({9: 8, 8: [7, 6]}, scale)
    assert poor_ratings(7, scale) == poor_ratings([6, "7"], scale) == [7, 6]
    assert poor_ratings([7], scale) == poor_ratings(7, scale, two_ends) == [7]
    assert poor_ratings(8, scale, two_ends) == [8, 7, 6]
    with pytest.raises(wl.WearlineError, match="lists no rating"):
        poor_ratings([], scale)


@pytest.mark.parametrize("asked", [{"poor": 7}, {"poor": [7, 6]}, {"thresholds": 7}])
def test_priority_takes_poor(asked):
    ranked = risk.priority(HAZARDS, 3, **asked, **ASSETS)
    assert_allclose(ranked["probability"].sort_index(), expm(HAZARDS, 3)[:2, 2:].sum(axis=1))


def test_priority_refuses_poor_ratings_that_an_asset_drops_out_of():
    with pytest.raises(wl.WearlineError, match="not every worse rating"):
        risk.priority(HAZARDS, 3, poor=[7], **ASSETS)


def test_a_policy_takes_years_or_horizon():
    policies = [risk.repair_policy(HAZARDS, **WORKS, **{word: 8}) for word in ("years", "horizon")]
    assert len(policies[0].schedule) == 4
    assert_frame_equal(policies[0].frontier, policies[1].frontier)


def test_a_budget_takes_limit_or_target():
    asked = WORKS | {"start": SCALE * 3, "year": 2, "years": 3}
    now = risk.budget_needed(HAZARDS, **asked, poor=7, limit=0.4)
    released = risk.budget_needed(HAZARDS, **asked, poor=[7, 6], target=0.4)
    assert now.verdict == released.verdict
    assert_frame_equal(now.tried, released.tried)


def test_hot_spots_take_size_or_weight(fit):
    asked = {"coords": ["x", "y"], "degrees": False, "draws": 10}
    now = wl.forecast.hot_spots(fit, 2030, **asked, poor=[7, 6], size="metres")
    released = wl.forecast.hot_spots(fit, 2030, **asked, poor=7, weight="metres")
    assert_frame_equal(now.network, released.network)


def test_poor_is_short_for_one_class(fit):
    def shares(**asked):
        return wl.forecast.shares(fit, 5, draws=20, seed=1, **asked)

    def planned(**asked):
        given = WORKS | {"penalty": {6: 1}, "budget": 2, "years": 2, "start": SCALE}
        return risk.programme(HAZARDS, **given, **asked).shares

    for function in (shares, planned):
        assert function(poor=7).identical(function(classes={"poor": [7, 6]}))
        with pytest.raises(wl.WearlineError, match="but not both"):
            function(poor=7, classes={"poor": [6]})
