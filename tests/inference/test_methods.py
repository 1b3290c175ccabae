import os
import signal
import threading

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import wearline as wl
from tests.support import EFFECTS, FORMULA, HAZARDS, SCALE, expm, mle, pairs

TRUTH = {"intercept": np.log(HAZARDS), "beta": np.concatenate(list(EFFECTS.values()))}
DRAWS = ["chain", "draw"]


def run(model, **options):
    return wl.fit(model, **{"seed": 1, "progress": False} | options)


@pytest.fixture(scope="module")
def model(data):
    return wl.markov_hazard(data, FORMULA)


@pytest.fixture(scope="module")
def metropolis(model):
    return run(model, method="metropolis")


def test_samplers_recover_the_truth(nuts, metropolis):
    for fit in (nuts, metropolis):
        assert fit.diagnose().ok
        for name, truth in TRUTH.items():
            draws = fit.posterior[name]
            assert (abs(draws.mean(DRAWS) - truth) < 3 * draws.std(DRAWS)).all()


@pytest.mark.parametrize("moment", ["mean", "sd"])
def test_samplers_agree_within_monte_carlo_error(nuts, metropolis, moment):
    a, b = nuts.posterior, metropolis.posterior
    gap = a.mean(DRAWS) - b.mean(DRAWS) if moment == "mean" else a.std(DRAWS) - b.std(DRAWS)
    share = 1 if moment == "mean" else 0.5  # of the variance that one effective draw gives it
    error = np.sqrt(sum(share * x.var(DRAWS) / az.ess(x, method=moment) for x in (a, b)))
    assert all((abs(gap[name]) < 4 * error[name]).all() for name in gap)


@pytest.mark.parametrize("method", ["nuts", "metropolis"])
def test_samplers_match_quadrature_on_a_skewed_posterior(method):
    data = pairs([(1, 2, 1), (1, 1, 2), (1, 1, 1)], scale=[1, 2])
    model = wl.markov_hazard(data, priors={"intercept": wl.Prior("Normal", mu=0, sigma=3)})
    grid = np.linspace(-20, 5, 20_001)
    density = stats.norm.pdf(grid, 0, 3) * -np.expm1(-np.exp(grid)) * np.exp(-3 * np.exp(grid))
    careful = {"target_accept": 0.95} if method == "nuts" else {}  # the upper tail is a wall
    draws = run(model, method=method, draws=3000, **careful).posterior
    error = az.mcse(draws)["intercept"].item()
    assert abs(draws["intercept"].mean() - grid @ density / density.sum()) < 4 * error


def test_laplace_is_near_nuts_on_ample_data(model, nuts):
    fit = run(model, method="laplace")
    assert fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"] == 4000
    ours, theirs = fit.summary(), nuts.summary()
    assert (abs(ours["mean"] - theirs["mean"]) < 0.15 * theirs["sd"]).all()
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.08)


@pytest.mark.parametrize("method", ["nuts", "metropolis", "laplace"])
def test_the_same_seed_gives_the_same_draws(method):
    model = wl.markov_hazard(pairs([(1, 2, 1), (1, 1, 2)] * 50, scale=[1, 2]))
    first = run(model, method=method, seed=7)
    again = wl.fit(model, **first.settings, progress=False)
    assert_array_equal(first.posterior["life"], again.posterior["life"])
    assert not np.allclose(first.posterior["life"], run(model, method=method).posterior["life"])


def test_a_chosen_seed_is_kept(model):
    first = run(model, method="laplace", seed=None)
    assert first.posterior.equals(run(model, **first.settings).posterior)


def test_standard_errors_match_the_closed_form():
    fit = mle(pairs([(1, 2, 2)] * 30 + [(1, 1, 2)] * 70, scale=[1, 2]))
    hazard = -np.log(0.7) / 2
    error = np.sqrt(0.3 * 0.7 / 100) / (0.7 * 2 * hazard)
    summary = fit.summary()
    row = summary.loc["intercept[1]", ["estimate", "std_error", "t_value"]].astype(float)
    assert_allclose(row, [np.log(hazard), error, np.log(hazard) / error], rtol=1e-4)
    assert summary.loc["life", "std_error"] == pytest.approx(error / hazard, rel=1e-4)
    assert fit.aic == pytest.approx(2 - 2 * (30 * np.log(0.3) + 70 * np.log(0.7)))
    assert "std_error_clustered" not in summary


def test_clustered_errors_match_a_sandwich_by_hand(data):
    table = data.pairs.iloc[:300].assign(interval=lambda t: t.interval.round())
    fit = mle(wl.read_pairs(table, scale=SCALE, asset="asset"))
    best, steps = fit.posterior["intercept"].values[0, 0], 1e-3 * np.eye(3)

    def by_asset(x):
        matrices = {z: expm(np.exp(x), z) for z in (1, 2, 3)}
        chances = [matrices[r.interval][9 - r.before, 9 - r.after] for r in table.itertuples()]
        return np.log(chances).reshape(60, 5).sum(axis=1)

    def scores(x):
        return np.array([by_asset(x + h) - by_asset(x - h) for h in steps]) / 2e-3

    bread = np.linalg.inv([(scores(best - h) - scores(best + h)).sum(axis=1) / 2e-3 for h in steps])
    sandwich = bread @ scores(best) @ scores(best).T @ bread * 60 / 59
    summary = fit.summary().filter(like="intercept", axis=0)
    assert_allclose(summary["std_error"], np.sqrt(np.diag(bread)), rtol=1e-4)
    assert_allclose(summary["std_error_clustered"], np.sqrt(np.diag(sandwich)), rtol=1e-4)


def test_summaries_lead_with_years_and_name_units(nuts, estimate):
    for fit in (nuts, estimate):
        summary = fit.summary()
        assert list(summary.index[:2]) == ["life", "stay[9]"]
        assert list(summary["unit"].unique()) == [
            "years",
            "log(1/year)",
            "log hazard ratio per unit",
        ]
    assert nuts.summary(level=0.5).loc["life", "25%"] == np.quantile(nuts.posterior["life"], 0.25)
    assert "log_likelihood" not in nuts.idata


NEVER_LEFT = [(1, 2, 1), (1, 1, 2), (2, 2, 3)] * 30


def test_a_rating_never_left_is_driven_by_its_prior():
    with pytest.warns(wl.FitWarning, match="leave rating 2.*driven by its prior"):
        fit = run(wl.markov_hazard(pairs(NEVER_LEFT)), target_accept=0.95, draws=2000)
    assert not fit.diagnose().ok


def test_a_rating_never_left_is_not_estimable():
    with pytest.warns(wl.FitWarning, match="[Nn]ot estimable"):
        fit = mle(pairs(NEVER_LEFT))
    summary = fit.summary()
    assert list(summary.index[summary["note"] == "not estimable"]) == [
        "life",
        "stay[2]",
        "intercept[2]",
    ]
    assert wl.forecast.expected_life(fit, until=2).item() == pytest.approx(
        1 / np.log(1.5), rel=1e-4
    )
    with pytest.warns(wl.FitWarning, match="NaN"):
        assert np.isnan(wl.forecast.expected_life(fit))
    with pytest.raises(wl.WearlineError, match="not estimable"):
        wl.forecast.simulate(fit, 5)


def test_data_without_any_drop_give_no_estimate():
    with pytest.warns(wl.FitWarning, match="[Nn]ot estimable"):
        fit = mle(pairs([(1, 1, 2)] * 9, scale=[1, 2]))
    assert fit.summary()["estimate"].isna().all()


def test_a_category_without_events_spoils_only_its_own_effect():
    table = pd.DataFrame(
        {"before": 1, "after": [1, 2, 1, 1] * 20, "interval": 1, "kind": list("aabb") * 20}
    )
    with pytest.warns(wl.FitWarning, match=r"beta\[kind\[T.b\]\[1\]\]"):
        fit = mle(wl.read_pairs(table, scale=[1, 2]), "~ kind")
    assert wl.forecast.hazards(fit, at={"kind": "a"}).item() == pytest.approx(np.log(2), rel=1e-4)


def test_a_short_run_warns_and_says_what_to_do(model):
    with pytest.warns(wl.FitWarning) as caught:
        fit = run(model, draws=15, tune=30)
    assert tuple(str(w.message) for w in caught) == fit.diagnose().findings
    assert "have not converged" in str(fit.diagnose())
    assert "Raise draws" in str(fit.diagnose())


def test_a_funnel_is_caught():
    with pm.Model() as funnel:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 3)), shape=3)
    with pytest.warns(wl.FitWarning) as caught:
        run(funnel, target_accept=0.6)
    assert "diverged" in str(caught[0].message)


def test_laplace_says_when_it_is_poor():
    with pm.Model() as skewed:
        pm.Gamma("x", 0.2, 1, shape=30)
    with pytest.warns(wl.FitWarning, match="far from normal"):
        run(skewed, method="laplace")


@pytest.mark.slow
def test_an_edited_model_is_sampled_as_it_stands():
    model = wl.markov_hazard(pairs([(1, 2, 10), (1, 1, 10)] * 20, scale=[1, 2]))
    with model:
        pm.Normal("expert", pm.math.log(model["life"]), 1e-4, observed=np.log(12))
    fit = run(model)
    assert float(wl.forecast.expected_life(fit).mean()) == pytest.approx(12, abs=1e-3)
    with pytest.raises(wl.WearlineError, match="cannot be built again"):
        _ = fit.model
    with pytest.raises(wl.WearlineError, match="of a copy"):
        wl.forecast.expected_life(run(model.copy(), method="laplace"))


def test_progress_is_shown_unless_turned_off(model, capfd):
    run(model)
    assert capfd.readouterr().err == ""
    run(model, progress=True)
    assert "Sampling" in capfd.readouterr().err


def test_ctrl_c_stops_the_sampler(model, nuts):
    timer = threading.Timer(4, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            run(model, tune=500_000)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "nut"}, "Did you mean 'nuts'"),
        ({"draws": 0}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"target_accept": 1}, "target_accept"),
    ],
)
def test_bad_options_raise(model, options, words):
    with pytest.raises(wl.WearlineError, match=words):
        run(model, **options)


def test_an_option_without_effect_is_not_ignored(model, nuts):
    with pytest.warns(UserWarning, match="no use for draws"):
        run(model, method="mle", draws=5)
    with pytest.raises(wl.WearlineError, match="method='mle'"):
        _ = nuts.aic


def test_a_hand_written_model_may_hold_megabytes_of_data():
    readings = np.random.default_rng(1).normal(size=200_000)
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), 1, observed=readings)
    estimate = wl.fit(model, method="mle", progress=False).posterior["mu"].item()
    assert estimate == pytest.approx(readings.mean(), abs=1e-6)


def exits(count):
    """Pairs in which the second rating is left only so often."""
    table = pd.DataFrame([(1, 1, 300), (1, 2, 100), (2, 2, 60), (2, 3, count)])
    table = table.set_axis(["before", "after", "n"], axis=1).assign(interval=1.0)
    return wl.markov_hazard(wl.read_pairs(table, scale=[1, 2, 3], weight="n"))


@pytest.mark.parametrize("count", [1, 2, 4])
def test_laplace_says_when_it_misses_a_skewed_tail(count):
    with pytest.warns(wl.FitWarning, match=r"skewed in life, stay\[2\]"):
        quick = wl.fit(exits(count), method="laplace", seed=1, progress=False)
    exact = wl.fit(exits(count), seed=1, progress=False)
    assert quick.summary()["95%"]["life"] < 0.9 * exact.summary()["95%"]["life"]


def test_laplace_raises_no_alarm_where_its_interval_is_right():
    fits = [wl.fit(exits(30), method=x, seed=1, progress=False) for x in ("laplace", "nuts")]
    assert fits[0].diagnose().ok
    quick, exact = (x.summary()["95%"]["life"] for x in fits)
    assert quick == pytest.approx(exact, rel=0.04)
