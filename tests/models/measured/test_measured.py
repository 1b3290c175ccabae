"""The models of measurements, against SciPy's densities and least squares."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import wearline as wl
from tests.support import run
from wearline.inference._fit import quiet_fit

FIXED = {"length": 2.0, "sigma": 0.7, "noise": 0.3}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"east": rng.uniform(0, 10, 150), "load": rng.normal(1e6, 1e4, 150)})
    inefficiency = abs(rng.normal(0, 0.6, 150))
    return table.assign(y=1e-4 * table["load"] - 97 + rng.normal(0, 0.2, 150) + inefficiency)


def design(table):
    return np.column_stack([np.ones(len(table)), (table["load"] - 1e6) / 1e4])


def test_a_fields_trend_is_generalised_least_squares(table):
    model = wl.gaussian_field(table, "y ~ load", coords="east", kernel="matern12", fixed=FIXED)
    fit = run(model, method="mle")
    distance = abs(np.subtract.outer(table["east"].to_numpy(), table["east"].to_numpy()))
    covariance = 0.7**2 * np.exp(-distance / 2) + 0.3**2 * np.eye(len(table))
    x = design(table)
    weighed = np.linalg.solve(covariance, x).T
    right = np.linalg.solve(weighed @ x, weighed @ table["y"])
    slope = fit.summary().loc["beta[load]"]
    assert 1e4 * slope["estimate"] == pytest.approx(right[1], rel=1e-5)
    assert 1e4 * slope["std_error"] == pytest.approx(np.linalg.inv(weighed @ x)[1, 1] ** 0.5, 1e-3)
    density = stats.multivariate_normal(x @ right, covariance).logpdf(table["y"])
    assert fit.max_log_likelihood == pytest.approx(density, abs=1e-6)


def test_a_half_normal_frontier_is_a_skew_normal_regression(table):
    fit = run(wl.cost_frontier(table, "y ~ load"), method="mle")

    def loss(theta):
        noise, spread = np.exp(theta[2:])
        law = stats.skewnorm(spread / noise, design(table) @ theta[:2], np.hypot(noise, spread))
        return -law.logpdf(table["y"]).sum()

    right = optimize.minimize(loss, [3, 1, -1, -1])
    assert fit.max_log_likelihood == pytest.approx(-right.fun, abs=1e-5)
    scales = fit.summary().loc[["sigma_v", "sigma_u"], "estimate"]
    assert scales.tolist() == pytest.approx(np.exp(right.x[2:]), rel=1e-3)


def test_a_production_frontier_mirrors_a_cost_frontier(table):
    cost = run(wl.cost_frontier(table, "y ~ load"), method="mle")
    mirrored = table.assign(y=-table["y"])
    output = run(wl.cost_frontier(mirrored, "y ~ load", kind="production"), method="mle")
    assert output.predict(table).values == pytest.approx(-cost.predict(table).values, abs=1e-4)


def test_units_on_one_line_are_predicted_on_that_line():
    rng = np.random.default_rng(0)
    readings = pd.DataFrame({"unit": np.repeat(range(30), 4), "age": rng.uniform(0, 10, 120)})
    readings["index"] = 9 - 0.25 * readings["age"] + rng.normal(0, 0.05, 120)
    model = wl.smooth_trend(readings, unit="unit", age="age", value="index")
    fit = quiet_fit(model, draws=100, tune=200, chains=2, seed=1, progress=False)
    later = fit.predict(pd.DataFrame({"unit": range(30), "age": 12.0})).mean(["chain", "draw"])
    assert later.values == pytest.approx(6, abs=0.1)
    assert fit.posterior["noise"].mean() == pytest.approx(0.05, abs=0.012)
