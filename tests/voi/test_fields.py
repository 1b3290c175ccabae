import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import wearline as wl
from tests.support import DRAWS, check_densities, run
from wearline import voi

DECISION = {"limit": 1, "costs": (0, 10, 2, 2)}
GRID = pd.DataFrame(itertools.product(np.arange(0.0, 32, 4), repeat=2), columns=["x", "y"])
CROSS = pd.DataFrame(
    {"x": [16.0, 8, 24, 16, 16], "y": [16.0, 16, 16, 8, 24], "v": [0.5, -1, 1.2, 0, 0.8]}
)


def known(table, length=8):
    fixed, mean = {"length": length, "sigma": 1, "noise": 0.1}, wl.Prior("Normal", mu=0, sigma=1e-6)
    return wl.gaussian_field(
        table,
        "v ~ 1",
        coords=["x", "y"],
        kernel="squared_exponential",
        fixed=fixed,
        priors={"intercept": mean},
    )


def covariance(a, b, length=8):
    return np.exp(
        -((a[["x", "y"]].values[:, None] - b[["x", "y"]].values) ** 2).sum(axis=-1) / length**2
    )


@pytest.fixture(scope="module")
def fit():
    return run(known(CROSS), method="mle")


def test_the_reference_four_metres_away():
    fit = run(known(pd.DataFrame({"x": [1e3], "y": 0.0, "v": 0.0})), method="mle")
    found = voi.layout(fit, GRID[:1], GRID[1:2], **DECISION)
    assert (found.value, found.cost) == pytest.approx((0.7047066, 1.5865525), abs=1e-6)


def simulated_cost(points, length, hazard=1.0, limit_sd=0.0, count=60_000):
    """The mean cost of acting by a kriging with some length, on fields whose true length is 8."""
    rng, both = np.random.default_rng(0), pd.concat([GRID, points])
    gain = np.linalg.solve(covariance(CROSS, CROSS) + 0.01 * np.eye(5), covariance(CROSS, both))
    fields = rng.multivariate_normal(
        CROSS["v"] @ gain, covariance(both, both) - covariance(both, CROSS) @ gain, count
    )
    seen = np.c_[np.tile(CROSS["v"], (count, 1)), rng.normal(fields[:, len(GRID) :], 0.1)]
    data = pd.concat([CROSS, points])
    gain = np.linalg.solve(
        covariance(data, data, length) + 0.01 * np.eye(len(data)), covariance(data, GRID, length)
    )
    sd = np.sqrt(1 - (gain * covariance(data, GRID, length)).sum(axis=0) + limit_sd**2)
    act = stats.norm.sf(1, seen @ gain, sd) * 10 * hazard > 2
    need = fields[:, : len(GRID)] > rng.normal(1, limit_sd, act.shape)
    costs = np.where(act, 2, 10 * hazard * need).sum(axis=1)
    return costs.mean(), 3 * costs.std() / np.sqrt(count), act.mean(axis=0)


@pytest.mark.parametrize("more", [{}, {"hazard": 0.6, "limit_sd": 0.3}])
def test_the_value_agrees_with_simulated_observations(fit, more):
    found = voi.place(fit, GRID, 3, **DECISION, **more)
    cost, error, judged = simulated_cost(found.points, 8, **more)
    assert found.cost - found.value == pytest.approx(cost, abs=error)
    assert_allclose(found.sites["p_judged"], judged, atol=0.01)


def test_the_cost_of_a_wrong_guess_agrees_with_simulation(fit):
    guess = run(known(CROSS, 16), method="mle")
    found = voi.wrong_guess(fit, guess, GRID, 3, **DECISION)
    cost, error, _ = simulated_cost(voi.place(guess, GRID, 3, **DECISION).points, 16)
    assert found["all guessed"] == pytest.approx(cost, abs=error)
    assert found["known"] < found["points guessed"] < found["all guessed"]


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.floats(0, 32), st.floats(0, 32)), min_size=1, max_size=5), st.floats(0, 1)
)
def test_another_point_never_loses_value(fit, points, noise):
    points = pd.DataFrame(points, columns=["x", "y"])
    fewer, more = (voi.layout(fit, GRID, x, noise=noise, **DECISION) for x in (points[:-1], points))
    assert 0 <= fewer.value <= more.value + 1e-6 <= more.evpi + 2e-6


def test_the_search_finds_the_best_pair_of_candidates_and_the_best_number(fit):
    candidates = GRID[::4]
    pairs = itertools.combinations(candidates.index, 2)
    best = max(voi.layout(fit, GRID, candidates.loc[list(x)], **DECISION).value for x in pairs)
    assert voi.place(fit, GRID, 2, candidates=candidates, **DECISION).value == pytest.approx(best)
    found = voi.place(fit, GRID, 6, candidates=candidates, survey_cost=3.5, **DECISION)
    assert 0 < len(found.points) == found.counts["net"].argmax() < 6
    assert voi.place(fit, GRID, 0, **DECISION).value == pytest.approx(0, abs=1e-12)
    assert len(wl.plots.placement(found).collections) == 2


def test_rounds_place_observe_and_refit():
    found = wl.studies.survey_rounds(
        CROSS, known, lambda x: x.assign(v=2.0), GRID, 2, rounds=2, candidates=GRID,
        fitting={"method": "mle", "progress": False}, **DECISION,
    )  # fmt: skip
    assert [len(fit.data) for fit, _ in found] == [5, 7, 9]
    assert found[-1][1].sites["act"][found[0][1].points.index].all()


def field(count):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(0, 32, (count, 3)), columns=["x", "y", "z"])
    noisy = covariance(table, table) + 0.09 * np.eye(count)
    return table.assign(v=3 + 0.1 * table["z"] + np.linalg.cholesky(noisy) @ rng.normal(size=count))


@pytest.mark.parametrize("kernel", ["squared_exponential", "matern52", "matern32", "matern12"])
def test_the_reduced_model_has_the_full_density(kernel):
    check_densities(wl.gaussian_field(field(12), "v ~ z", coords=["x", "y"], kernel=kernel))


def by_importance(table, priors, count=60_000):
    """Posterior means and deviations, from draws of the priors weighted by their likelihood."""
    rng, law = np.random.default_rng(1), {k: x.parameters for k, x in priors.items()}
    names = ["length[x]", "length[y]", "sigma", "noise"]
    draws = np.column_stack([rng.lognormal(law[k]["mu"], law[k]["sigma"], count) for k in names])
    z = (table["z"] - table["z"].mean()).to_numpy()
    level, slope = law["intercept"], law["beta[z]"]["sigma"] ** 2
    y, places = table["v"].to_numpy() - level["mu"], table[["x", "y"]].to_numpy()
    squares, trend = (places[:, None] - places) ** 2, level["sigma"] ** 2 + slope * np.outer(z, z)
    logs, slopes = [], []
    for *length, sigma, noise in draws:
        own = sigma**2 * np.exp(-squares @ np.power(length, -2)) + noise**2 * np.eye(len(y))
        root = np.linalg.cholesky(own + trend)
        a, b = np.linalg.solve(root, np.column_stack([y, slope * z])).T
        logs.append(-a @ a / 2 - np.log(root.diagonal()).sum())
        slopes.append(rng.normal(a @ b, np.sqrt(slope - b @ b)))
    values, weights = np.column_stack([draws, slopes]), np.exp(logs - np.max(logs))
    means = np.average(values, axis=0, weights=weights)
    return means, np.sqrt(np.average((values - means) ** 2, axis=0, weights=weights))


@pytest.mark.slow
def test_nuts_recovers_a_field_and_predicts_new_sites():
    table = field(260)
    fit = run(
        wl.gaussian_field(table[:60], "v ~ z", coords=["x", "y"], kernel="squared_exponential"),
        draws=500,
    )
    # These rows put the true noise and slope three deviations out, so the posterior is held to
    # brute force, and not to the truth.
    means, deviations = by_importance(table[:60], fit.priors)
    found = fit.summary().loc[["length[x]", "length[y]", "sigma", "noise", "beta[z]"]]
    assert_allclose((found["mean"] - means) / deviations, 0, atol=0.25)
    assert_allclose(found["sd"], deviations, rtol=0.15)
    draws = fit.predict(table[60:], draws=200)
    z = (table["v"][60:] - draws.mean(DRAWS)) / np.hypot(draws.std(DRAWS), 0.3)
    assert 0.8 < z.std() < 1.25
    assert voi.place(fit, table, 2, limit=5, costs=(0, 10, 2, 2), draws=4).value > 0


def test_awkward_fields():
    with pytest.raises(wl.DataError, match="same in every row"):
        wl.gaussian_field(CROSS.assign(v=1.0), "v ~ 1", coords=["x", "y"])
    twice = pd.concat([CROSS, CROSS])
    with pytest.raises(wl.DataError, match="observed twice"):
        wl.gaussian_field(twice, "v ~ 1", coords=["x", "y"], fixed={"noise": 0})
    assert np.isfinite(voi.place(run(known(twice), method="mle"), GRID, 1, **DECISION).value)
    with pytest.warns(wl.DataWarning, match="row 2: x is missing"):
        known(CROSS.assign(x=CROSS["x"].mask(CROSS.index == 2)))


@pytest.mark.parametrize("coords", [["x"], ["x", "y", "z"]])
def test_one_axis_and_three_match_kriging_by_hand(coords):
    table, length = field(30), [8.0, 12.0, 5.0][: len(coords)]
    fixed = {"length": length, "sigma": 1, "noise": 0.3}
    mean = {"intercept": wl.Prior("Normal", mu=4, sigma=1e-6)}
    model = wl.gaussian_field(
        table[:20], "v ~ 1", coords=coords, kernel="matern32", fixed=fixed, priors=mean
    )
    fit, at = run(model, method="mle"), table[coords].to_numpy() / length
    r = np.sqrt(3 * ((at[:, None] - at) ** 2).sum(axis=-1))
    prior = (1 + r) * np.exp(-r)
    expected = 4 + prior[20:, :20] @ np.linalg.solve(
        prior[:20, :20] + 0.09 * np.eye(20), table["v"][:20] - 4
    )
    assert_allclose(fit.predict(table[20:]).squeeze(), expected, atol=1e-6)
    placed = voi.place(fit, table, 2, limit=5, costs=(0, 10, 2, 2))
    assert (
        placed.value
        >= voi.place(fit, table, 2, candidates=table, limit=5, costs=(0, 10, 2, 2)).value
    )
    assert wl.plots.placement(placed, "mean").get_xlabel() == "x"
