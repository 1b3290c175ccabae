"""An estimate at an edge of its range is reported, and what follows is finite or refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import expm, misrate, mle, read

pytestmark = pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # the findings are read


def findings_of(fit):
    return " ".join(fit.diagnose().findings)


def identical_routes(worst=4):
    one = wl.simulate_inspections([0.2, 0.15, 0.1], assets=40, max_age=5, seed=1)
    one["rating"] = one["rating"].clip(upper=worst)
    copies = [one.assign(route=k, asset=one["asset"] + f"-{k}") for k in range(6)]
    return read(pd.concat(copies, ignore_index=True))


def test_groups_that_do_not_differ_give_the_plain_model(tmp_path):
    data = identical_routes()
    mle(data, factory=wl.mixed_hazard, group="route").save(tmp_path / "fit.nc")
    mixed = wl.load(tmp_path / "fit.nc")
    plain = mle(data)
    (finding,) = mixed.diagnose().findings
    assert "variance of 0" in finding
    assert mixed.summary().loc["phi", "note"] == "at its bound"
    assert mixed.max_log_likelihood == pytest.approx(plain.max_log_likelihood, abs=1e-3)
    assert_allclose(wl.forecast.rank_groups(mixed)["frailty"], 1, atol=1e-4)
    for route in (0, "population"):
        life = wl.forecast.expected_life(mixed, at={"route": route})
        assert_allclose(life, wl.forecast.expected_life(plain), rtol=1e-3)


@pytest.mark.slow
def test_a_copula_of_groups_that_do_not_differ_still_forecasts():
    data = identical_routes()
    fit = wl.fit(wl.copula_hazard(data, data, group="route"), method="mle", progress=False)
    assert "variance of 0" in findings_of(fit)
    assert_allclose(fit.posterior["frailty"], 1, atol=1e-3)
    life = wl.forecast.expected_life(fit.side("second"), at={"route": "population"})
    assert_allclose(life, wl.forecast.expected_life(mle(data)), rtol=1e-3)


def test_frailties_that_rest_on_what_is_not_estimable_are_refused():
    fit = mle(identical_routes(worst=3), factory=wl.mixed_hazard, group="route")
    with pytest.raises(wl.WearlineError, match="not estimable"):
        wl.forecast.rank_groups(fit)


def misrated_panel():
    rng = np.random.default_rng(1)
    step = expm([0.2, 0.15, 0.1], 2).cumsum(axis=1)
    rating = rng.integers(0, 2, 300)
    editions = []
    for year in range(2000, 2012, 2):
        editions.append(pd.DataFrame({"asset": range(300), "time": year, "rating": rating + 1}))
        rating = (step[rating, :3] < rng.random((300, 1))).sum(axis=1)
    return read(misrate(pd.concat(editions, ignore_index=True), 0.03, rng))


def test_a_rate_of_0_is_the_model_without_that_move():
    data = misrated_panel()
    hidden = {"factory": wl.hazard_model, "terms": [wl.terms.Misrating()]}
    rare = mle(data, **hidden, moves={1: [2, 4], 2: [3], 3: [4]})
    without = mle(data, **hidden, moves={1: [2], 2: [3], 3: [4]})
    assert rare.summary().loc["rate[1 to 4]", ["estimate", "note"]].tolist() == [0, "at its bound"]
    assert "a rate of 0 from 1 to 4" in findings_of(rare)
    unseen = wl.forecast.unseen_ratings
    assert_allclose(unseen(rare), unseen(without), atol=1e-3)


def test_rates_that_run_off_together_are_not_estimable():
    """The later rating does not depend on the earlier, so only the rates' ratio is known."""
    table = pd.DataFrame({"before": [1, 1, 2, 2], "after": [1, 2, 1, 2], "n": [40, 60, 40, 60]})
    data = wl.read_pairs(table.assign(interval=2), scale=[1, 2], weight="n")
    fit = mle(data, factory=wl.hazard_model, moves={1: [2], 2: [1]})
    assert fit.posterior["rate"].isnull().all()
    assert "Not estimable" in findings_of(fit)
    assert fit.max_log_likelihood == pytest.approx(80 * np.log(0.4) + 120 * np.log(0.6))


def test_an_effect_without_a_peak_leaves_the_other_assets_their_rates():
    """Where x is 1, rating 2 is never seen to last."""
    rows = [(1, 1, 500, 0), (1, 2, 200, 0), (1, 3, 50, 0), (2, 2, 400, 0), (2, 1, 50, 0)]
    rows += [(2, 3, 100, 0), (1, 1, 500, 1), (1, 3, 150, 1), (2, 1, 40, 1), (2, 3, 100, 1)]
    table = pd.DataFrame(rows, columns=["before", "after", "n", "x"]).assign(interval=2)
    options = {"factory": wl.hazard_model, "moves": {1: [2], 2: [1, 3]}}
    fit = mle(wl.read_pairs(table, scale=[1, 2, 3], weight="n"), "~ x", **options)
    alone = mle(wl.read_pairs(table.query("x == 0"), scale=[1, 2, 3], weight="n"), **options)
    notes = fit.summary()["note"]
    assert notes["beta[x[2 to 1]]"] == notes["beta[x[2 to 3]]"] == "not estimable"
    assert_allclose(fit.posterior["rate"], alone.posterior["rate"], rtol=1e-3)
