"""Frailties that the draws do not hold: integrated out, or shared by exactly their own group."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearline as wl
from tests.support import DRAWS, expm, gamma_nodes, laplace, mle, read, run


@pytest.fixture(scope="module")
def estimated():
    """An estimate with a frailty for each asset, its hazards, and equally likely frailties."""
    assets = pd.DataFrame({"u": np.log(np.random.default_rng(1).gamma(1.5, 1 / 1.5, 1000))})
    options = {"effects": {"u": 1}, "max_age": 0, "inspections": 4, "interval": 2, "seed": 2}
    table = wl.simulate_inspections([0.15, 0.1, 0.08], assets=assets, **options)
    fit = mle(read(table), factory=wl.mixed_hazard, group="asset")
    rates = np.exp(fit.posterior["intercept"].values.ravel())
    return fit, rates, gamma_nodes(fit.posterior["phi"].item())


@pytest.mark.parametrize("name", ["new", "New", "new bridge", "population"])
def test_after_an_estimate_a_new_group_is_integrated_whatever_its_name(estimated, name):
    fit, rates, nodes = estimated
    exact = np.mean([expm(rates * x, 15)[1] for x in nodes], axis=0)
    found = wl.forecast.condition(fit, 15, start=2, at={"asset": name})
    assert_allclose(found.values.ravel(), exact, atol=2e-4)


def test_after_an_estimate_a_fitted_group_is_integrated_over_what_its_data_leave(estimated):
    fit, rates, nodes = estimated
    records = fit.data.records["rating"].to_numpy(int).reshape(-1, 4) - 1
    steps = np.array([expm(rates * x, 2) for x in nodes])
    weights = steps[:, records[:, :-1], records[:, 1:]].prod(axis=-1)
    later = np.array([expm(rates * x, 20)[records[:, -1], 3] for x in nodes])
    exact = (weights * later).sum(axis=0) / weights.sum(axis=0)
    found = wl.forecast.condition(fit, 20, start="latest").sel(rating=4)
    assert_allclose(found.values.ravel(), exact, atol=3e-3)
    count = wl.forecast.simulate(fit, 20, seed=1).sel(rating=4)
    assert float(count.mean()) == pytest.approx(exact.sum(), abs=2)


def test_after_an_estimate_a_premium_does_not_hang_on_the_spelling_of_a_new_group(estimated):
    terms = {"costs": [0, 1, 4, 15], "allowed": [1, 0.3, 0.1, 0], "components": 50, "paths": 200}
    one, other = (wl.risk.insurance(estimated[0], at={"asset": x}, **terms) for x in ("n", "N"))
    assert one.summary.equals(other.summary)


def test_a_new_group_shares_its_frailty_across_chunks_and_merged_rows():
    rng = np.random.default_rng(1)
    assets = pd.DataFrame({"route": np.repeat(np.arange(60), 8), "x": rng.normal(size=480)})
    assets["u"] = np.log(rng.gamma(3, 1 / 3, 60))[assets["route"]]
    table = wl.simulate_inspections(
        [0.2, 0.1, 0.05], assets=assets, effects={"x": 0.1, "u": 1}, max_age=0, seed=2
    )
    fit = laplace(wl.mixed_hazard(read(table), "~ x", group="route", effects="shared"))
    one = wl.forecast.condition(fit, 15, at={"x": 0, "route": "new"}).sel(rating=4)
    spreads = []
    for x in (np.zeros(9000), 1e-9 * np.arange(9000)):
        at = pd.DataFrame({"x": x, "route": "new"})
        count = wl.forecast.simulate(fit, 15, at=at, start=1, seed=1).sel(rating=4)
        spreads.append(float(count.std()) / 9000)
    assert spreads[0] == pytest.approx(spreads[1], rel=0.02)
    assert spreads[0] == pytest.approx(float(one.std()), rel=0.15)


@pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # any draws will do
def test_unnamed_assets_at_one_place_have_a_frailty_each():
    rng = np.random.default_rng(0)
    assets = pd.DataFrame(rng.uniform(0, 1000, (400, 2)), columns=["x", "y"])
    assets["u"] = 0.7 * np.sin(assets["x"] / 200) + np.log(rng.gamma(3, 1 / 3, 400))
    table = wl.simulate_inspections([0.15, 0.1], assets=assets, effects={"u": 1}, max_age=0, seed=1)
    fit = laplace(wl.spatial_hazard(read(table, 3), coords=["x", "y"], basis=5, frailty=True))
    spreads = []
    for x, name in ((0, None), (1e-6 * np.arange(300), None), (0, "one asset")):
        at = pd.DataFrame({"x": 500.0 + x, "y": 500.0, "asset": name}, range(300))
        spreads.append(wl.forecast.simulate(fit, 15, at=at, start=1, seed=1).sel(rating=3).std())
    assert float(spreads[0]) == pytest.approx(float(spreads[1]), rel=0.1)
    assert spreads[2] > 1.5 * spreads[0]


@pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # any draws will do
def test_the_sides_of_a_copula_keep_their_link_in_a_ranking_and_for_a_new_group():
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], 100)
    logs = np.log(stats.gamma.ppf(stats.norm.cdf(scores), 1.2) / 1.2)
    options = {"effects": {"u": 1}, "inspections": 4, "interval": 3, "max_age": 0}
    first, second = (
        read(
            wl.simulate_inspections([0.12, 0.08], assets=pd.DataFrame({"u": u}), seed=k, **options),
            3,
        )
        for k, u in enumerate(logs.T)
    )
    model = wl.copula_hazard(first, second, group="asset", copula="gaussian")
    fit = run(model, draws=200, tune=200, chains=2)
    sides = {"deck": fit.side("first"), "girder": fit.side("second")}
    a, b = (wl.forecast.condition(x, 20, start="latest").sel(rating=3) for x in sides.values())
    for gate, right in (("and", a * b), ("or", a + b - a * b)):
        tree = wl.risk.FaultTree({"top": (gate, list(sides))})
        found = wl.risk.priority(sides, 20, poor=3, tree=tree)["probability"]
        assert_allclose(found.sort_index(), right.mean(DRAWS), atol=1e-6)
    new = []
    for side in sides.values():
        frailty = wl.forecast.hazards(side, at={"asset": "new"}) / wl.forecast.hazards(side)
        phi = side.posterior["phi"].values
        new.append(stats.norm.ppf(stats.gamma.cdf(frailty.values[..., 0] * phi, phi)).ravel())
    # Given the first score, the second is normal about ρ times it, with the variance 1 - ρ².
    rho = np.sin(np.pi / 2 * fit.posterior["tau"].values.ravel())
    assert ((new[1] - rho * new[0]) / np.sqrt(1 - rho**2)).std() == pytest.approx(1, abs=0.15)
