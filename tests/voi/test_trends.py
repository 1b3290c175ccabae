import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import wearline as wl
from tests.support import DRAWS, covers, reduced_of, run, slopes

COLUMNS = {"unit": "unit", "age": "age", "value": "pri"}


def readings(ratio, units=100, noise=0.3):
    rng = np.random.default_rng(0)
    slope = -0.3 + (ratio * noise * rng.normal(size=units)).cumsum()
    table = pd.DataFrame(
        {"unit": np.repeat(np.arange(units), 5), "age": np.tile([2.0, 4, 6, 8, 10], units)}
    )
    return table.assign(pri=rng.normal(10 + slope[table["unit"]] * table["age"], noise)), slope


@pytest.mark.parametrize("ratio", [0.01, 0.1, 1])
@pytest.mark.slow
def test_the_smoothing_is_recovered(ratio):
    table, slope = readings(ratio)
    fit = run(wl.smooth_trend(table, **COLUMNS, limit=10))
    assert covers(fit, smoothing=ratio, noise=0.3)
    low, high = fit.posterior["smoothing"].quantile([0.05, 0.95])
    assert ratio / 10**0.5 < low < high < ratio * 10**0.5  # it tells the three ratios apart
    # Neighbours' errors are far from independent, so only their upper bound is sharp.
    error = (fit.posterior["slope"].mean(DRAWS) - slope).values
    assert np.sqrt(np.mean((error / fit.posterior["slope"].std(DRAWS).values) ** 2)) < 1.3
    alone = ((table["pri"] - 10) * table["age"]).groupby(table["unit"]).sum() / 220
    assert np.linalg.norm(error) < 1.01 * np.linalg.norm(alone - slope)


@pytest.mark.parametrize(("order", "limit"), [(1, None), (2, None), (2, 10)])
def test_the_reduced_model_is_the_model_with_its_coefficients_integrated_out(order, limit):
    model = wl.smooth_trend(readings(0.1, units=7)[0], **COLUMNS, order=order, limit=limit)
    reduced, density = reduced_of(model, "laplace")
    x = density.start + 0.3
    assert_allclose(density(x)[1], slopes(density, x), atol=1e-5)
    draws = density.labelled(density.expand(x[None]), chain=[0], draw=[0])
    mode = reduced_of(model, "mle")[0].restore(draws, None)
    names = ["intercept", "slope"][limit is not None :]
    point = {"noise_log__": x[0], "smoothing_log__": x[1:]} | {
        k: mode[k].values[0, 0] for k in names
    }
    # For a normal law, the integral is the peak times the root of the determinant.
    logp = model.compile_logp(mode="FAST_COMPILE")
    gradient = model.compile_dlogp([model[k] for k in names], mode="FAST_COMPILE")
    precision = [
        gradient(point) - gradient(point | {k: point[k] + h}) for k in names for h in np.eye(7)
    ]
    volume = -np.linalg.slogdet(np.array(precision) / (2 * np.pi))[1] / 2
    assert density(x)[0] == pytest.approx(logp(point) + volume, abs=1e-5)
    many = reduced.restore(draws.isel(draw=[0] * 3000), np.random.default_rng(0))
    assert_allclose(many["slope"].var(DRAWS), np.diag(np.linalg.inv(precision))[-7:], rtol=0.1)


@pytest.mark.parametrize("curve", ["falling", "rising"])
def test_weibull_curves_are_recovered(curve):
    table, rng = readings(0, units=40)[0], np.random.default_rng(1)
    scale, shape = np.array([[12], [2]]) * np.exp(rng.normal(0, 0.08, (2, 40)).cumsum(axis=1))
    left = 10 * np.exp(-((table["age"] / scale[table["unit"]]) ** shape[table["unit"]]))
    true = left if curve == "falling" else 10 - left
    model = wl.smooth_trend(
        table.assign(pri=rng.normal(true, 0.2)), **COLUMNS, curve=curve, limit=10
    )
    density = reduced_of(model, "laplace")[1]
    assert_allclose(density(density.start)[1], slopes(density, density.start), atol=1e-3)
    fit = run(model, method="laplace", draws=100)
    assert covers(fit, noise=0.2)
    curves = fit.predict(table)
    assert 0.7 < np.sqrt((((curves.mean(DRAWS) - true) / curves.std(DRAWS)) ** 2).mean()) < 1.3


def test_grades_and_the_best_year():
    assert wl.forecast.pavement_index(2, 10, 1) == pytest.approx(10 - 0.9 - 0.511 - 0.655)
    assert list(wl.forecast.pavement_grade([8, 7.9, 5.2, 0], "runway")) == ["A", "B1", "B2", "C"]
    table = readings(0.01)[0]
    fit = run(wl.smooth_trend(table, **COLUMNS, limit=10), method="mle")
    mean = table["pri"][4] + 5 * fit.posterior["slope"][0, 0, 0].item()
    sd = np.hypot(fit.posterior["noise"].item(), 0.2 * 5)
    expected = -np.diff(stats.norm.cdf([np.inf, 8, 6.6, 5.2, 3.8, -np.inf], mean, sd))
    assert_allclose(wl.forecast.grades(fit, [5]).sel(unit="0").squeeze(), expected)

    years = np.arange(1, 120) / 4
    best = [
        wl.voi.timing(fit, years, limit=5.2, costs=(0, x, 1, 1)).best["year"] for x in (2, 10, 100)
    ]
    assert (np.diff(best, axis=0) <= 0).all()
    assert (np.diff(np.mean(best, axis=1)) < -0.5).all()


def test_units_named_by_text_are_neighbours_by_their_numbers():
    table = readings(0.1, units=12)[0]
    model = wl.smooth_trend(table.assign(unit="U" + table["unit"].astype(str)), **COLUMNS)
    assert model.coords["unit"] == tuple(f"U{k}" for k in range(12))


def test_real_pavements_grow_rougher(real):
    """LTPP's sections are no neighbours, so the ties only pool them."""
    visits = wl.read_table(real / "ltpp_roughness.csv").dropna(subset="CONSTRUCTION_DATE")
    days = pd.to_datetime(visits["VISIT_DATE"].astype(str)) - pd.to_datetime(
        visits["CONSTRUCTION_DATE"].astype(str)
    )
    section = visits["STATE_CODE"].astype(str) + "/" + visits["SHRP_ID"].astype(str)
    table = pd.DataFrame({"unit": section, "age": days.dt.days / 365.25, "iri": visits["MEAN_IRI"]})
    model = wl.smooth_trend(table[table["age"] >= 0], unit="unit", age="age", value="iri")
    fit = run(model, method="mle")
    assert fit.posterior["slope"].median() > 0
    assert fit.posterior["noise"] < table["iri"].std() / 2
