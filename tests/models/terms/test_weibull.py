import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gamma

import wearline as wl
from tests.support import DRAWS, HAZARDS, SCALE, check_densities, covers, likelihood_of, run, sewers
from wearline.models._attach import recipe_of

SHAPES = np.array([0.7, 1.5, 3.0])


def histories(assets, shapes=SHAPES, inspections=3, seed=0):
    covariates = pd.DataFrame({"x": np.random.default_rng(0).normal(size=assets)})
    table = wl.simulate_inspections(
        HAZARDS,
        assets=covariates,
        effects={"x": 0.3},
        scale=SCALE,
        inspections=inspections,
        interval=(2, 6),
        shapes=shapes,
        seed=seed,
    )
    return read(table)


def read(table, **options):
    return wl.read_inspections(table, asset="asset", scale=SCALE, built="built", **options)


def drop_times(count, rates=HAZARDS, shapes=SHAPES):
    return (np.random.default_rng(1).weibull(shapes, (count, 3)) / rates).cumsum(axis=1)


@pytest.fixture(scope="module")
def exponential():
    model = wl.weibull_hazard(histories(300, 1))
    return likelihood_of(model), likelihood_of(wl.markov_hazard(recipe_of(model).data))


@given(st.lists(st.floats(-5, -1), min_size=3, max_size=3))
def test_with_every_shape_1_it_is_the_markov_model(exponential, logs):
    weibull, markov = exponential
    point = {"intercept": np.array(logs), "shape": np.ones(3)}
    assert_allclose(weibull.logp(point), np.bincount(weibull.entry, markov.logp(point)), atol=1e-6)


@pytest.mark.parametrize("shapes", [SHAPES, SHAPES[::-1], [0.4, 0.5, 0.6]])
def test_the_likelihood_matches_brute_force_simulation(shapes):
    ages, count = np.array([4.0, 9.0, 20.0]), 2_000_000
    paths = (drop_times(count, shapes=shapes)[:, None] < ages[:, None]).sum(axis=-1)
    codes, counts = np.unique(paths @ [16, 4, 1], return_counts=True)
    seen = (codes[:, None] // [16, 4, 1] % 4).ravel()
    table = {"asset": np.repeat(codes + 100, 3), "time": np.tile(2000 + ages, len(codes))}
    data = read(pd.DataFrame(table | {"rating": 9 - seen, "built": 2000}))
    point = {"intercept": np.log(HAZARDS), "shape": np.array(shapes)}
    expected = count * np.exp(likelihood_of(wl.weibull_hazard(data)).logp(point))
    assert (abs(counts - expected) < 4 * np.sqrt(expected) + 1).all()


def test_the_reduced_model_has_the_full_density():
    model = wl.weibull_hazard(histories(60), "~ x")
    point, logp = check_densities(model)
    assert likelihood_of(model).logp(point).sum() == pytest.approx(logp)


@pytest.fixture(scope="module")
def estimate():
    return run(wl.weibull_hazard(histories(5000), "~ x", effects="shared"), method="mle")


def test_maximum_likelihood_recovers_the_shapes(estimate):
    summary = estimate.summary()
    truth = {"life": (gamma(1 + 1 / SHAPES) / HAZARDS).sum(), "beta[x]": 0.3}
    truth |= {f"shape[{k}]": x for k, x in zip(SCALE, SHAPES, strict=False)}
    for name, value in truth.items():
        assert abs(summary.loc[name, "estimate"] - value) < 3 * summary.loc[name, "std_error"]
    assert summary.loc["shape[7]", "std_error"] < 0.3


@pytest.mark.slow
def test_nuts_recovers_the_shapes():
    fit = run(wl.weibull_hazard(histories(500), "~ x", effects="shared"), draws=500, tune=300)
    assert fit.diagnose().ok
    assert covers(fit, shape=SHAPES, intercept=np.log(HAZARDS), beta=0.3)
    assert_allclose(wl.forecast.expected_life(fit), fit.posterior["life"])


def test_forecasts_count_the_time_in_the_rating(estimate):
    point = estimate.posterior.mean(DRAWS)
    drops = drop_times(400_000, np.exp(point["intercept"].values), point["shape"].values)
    left = (drops - drops[:, [0]] - 4)[drops[:, 1] - drops[:, 0] > 4]
    asked = {"at": {"x": 0, "years_in_rating": 4}, "start": 8}
    expected = np.bincount((left < 8).sum(axis=1), minlength=4) / len(left)
    assert_allclose(wl.forecast.condition(estimate, 8, **asked).squeeze(), expected, atol=0.005)
    life = wl.forecast.expected_life(estimate, **asked).item()
    assert life == pytest.approx(left[:, -1].mean(), rel=0.005)
    counts = wl.forecast.simulate(estimate, 8, **asked, draws=20_000, seed=1).mean(DRAWS)
    assert_allclose(counts, expected, atol=0.012)
    with pytest.raises(wl.WearlineError, match="change with the time"):
        wl.forecast.hazards(estimate)


def test_forecasts_from_the_latest_inspection_count_the_whole_history(estimate):
    records, point = estimate.data.records, estimate.posterior.mean(DRAWS)
    own = next(x for _, x in records.groupby("asset") if list(x["rating"]) == [8, 7, 7])
    rates = np.exp(point["intercept"] + point["beta"].item() * own["x"].iloc[0]).values
    drops, ages = (
        drop_times(2_000_000, rates, point["shape"].values),
        (own["time"] - own["built"]).values,
    )
    alike = ((drops[:, None] < ages[:, None]).sum(axis=-1) == [1, 2, 2]).all(axis=1)
    left = drops[alike, 2] - ages[-1]
    asked = {"at": estimate.data.latest.loc[own["asset"].iloc[:1]], "start": "latest"}
    found = wl.forecast.condition(estimate, 4, **asked).sel(rating=6).item()
    assert found == pytest.approx((left < 4).mean(), abs=0.006)
    assert wl.forecast.expected_life(estimate, **asked).item() == pytest.approx(
        left.mean(), rel=0.01
    )
    paths = wl.forecast.simulate(estimate, 4, **asked, draws=20_000, seed=1).mean(DRAWS)
    assert paths.sel(rating=6).item() == pytest.approx(found, abs=0.012)


def test_histories_need_an_origin():
    table = pd.DataFrame({"asset": "a", "time": [2000, 2002, 2004, 2006], "rating": [8, 7, 9, 8]})
    with pytest.raises(wl.DataError, match="no origin"):
        wl.weibull_hazard(wl.read_inspections(table, asset="asset", scale=SCALE))
    with pytest.warns(wl.DataWarning, match="1 pair of 3 set aside"):
        used = recipe_of(wl.weibull_hazard(read(table.assign(built=1990)))).data
    assert list(used.pairs["interval"]) == [10, 2]
    assert used.report.counts == {"improved rating": 1, "no origin": 1}


@pytest.mark.slow
def test_it_converges_on_the_sewers(real):
    with pytest.warns(wl.DataWarning, match="broken or of unknown age"):
        model = wl.weibull_hazard(sewers(real, [6, 5, 4, 3, [2, 1]]))
    # Shapes near 0.13 strain the rule. The optimiser itself has nothing to report.
    with pytest.warns(wl.FitWarning, match=r"move the log-likelihood by 0\.\d"):
        fit = run(model, method="mle")
    assert len(fit.diagnose().findings) == 1
    assert fit.aic < run(wl.markov_hazard(fit.data), method="mle").aic
