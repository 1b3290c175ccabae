import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import DRAWS, covers, likelihood_of, reduced_of, run, slopes
from wearline.efficiency import elasticities, regime_effect, scores, translog

POWER = "np.log(tc/wf) ~ np.log(y) + np.log(wl/wf) + np.log(wk/wf)"
FORMULA = "np.log(cost) ~ np.log(output) + np.log(wage)"


def plants(count=1322, changed=55, effect=0.0):
    """A simulated panel of six years. A change of regime multiplies u's scale by exp(effect)."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"plant": np.repeat(np.arange(count), 6), "year": np.tile(range(6), count)}
    )
    table["outsourced"] = 1 * ((table["plant"] < changed) & (table["year"] >= 3))
    u = abs(rng.normal(0, 0.3 * np.exp([0, effect]), (count, 2)))[
        table["plant"], table["outsourced"]
    ]
    output = rng.normal(size=count)[table["plant"]] + rng.normal(0, 0.1, len(table))
    wage = rng.normal(0, 0.3, len(table))
    cost = rng.normal(2 + 0.8 * output + 0.4 * wage + u, 0.1)
    return table.assign(u=u, output=np.exp(output), wage=np.exp(wage), cost=np.exp(cost))


def test_the_power_plants_references(real):
    path = real / "us_power_plant_costs.csv"
    fit = run(wl.cost_frontier(path, POWER), method="mle")
    assert fit.max_log_likelihood == pytest.approx(19.91892, abs=1e-4)
    expected = [-2.18842, 0.98797, 0.04156, 0.78611, 0.07691, 0.40660]
    assert_allclose(fit.summary()["estimate"], expected, atol=2e-4)
    by_regime = run(wl.cost_frontier(path, POWER, determinants="~ regu"), method="mle")
    assert by_regime.max_log_likelihood == pytest.approx(56.41206, abs=1e-4)
    assert wl.diagnostics.compare([fit, by_regime]).index[0] == 1


@pytest.mark.parametrize("kind", ["cost", "production"])
@pytest.mark.parametrize("law", ["halfnormal", "exponential", "truncated"])
def test_each_closed_form_matches_quadrature_far_into_the_tails(law, kind):
    sign, rng = 1 if kind == "cost" else -1, np.random.default_rng(0)
    plant = np.array([0, 1, 1, 2, 2, 2, 3, 4, 4])
    residual = np.array([-5, -0.3, 0, 0.4, 9])[plant] + rng.normal(0, 0.1, 9)
    table = pd.DataFrame({"plant": plant, "x": rng.normal(size=9), "z": plant / 4})
    table["y"] = 1 + 0.5 * table["x"] + sign * residual
    model = wl.cost_frontier(
        table, "y ~ x", unit="plant", inefficiency=law, kind=kind, determinants="~ z"
    )
    density = reduced_of(model, "mle")[1]
    x = np.r_[
        1 + 0.5 * table["x"].mean(),
        0.5 * table["x"].std(ddof=0),
        np.log([0.1, 0.3]),
        0.2,
        [-0.4] * (law == "truncated"),
    ]
    point = {name: value[0] for name, value in density.expand(x[None]).items()}
    expected, mu = [], float(point.get("mu", 0))
    for k in range(5):
        scale = 0.3 * np.exp(point["gamma"][0] * (k / 4 - table["z"].mean()))

        def log_joint(u, own=residual[plant == k], scale=scale):
            prior = (
                mp.exp(-u / scale) / scale
                if law == "exponential"
                else mp.npdf(u, mu, scale) / mp.ncdf(mu / scale)
            )
            return mp.log(prior * mp.fprod(mp.npdf(e, u, 0.1) for e in own))

        edges = [0, 0.003, 0.02, 0.1, 0.3, 0.6, 1.5, *np.arange(7.5, 10, 0.25), 12]
        top = max(map(log_joint, edges))
        area = mp.quad(
            lambda u, f=log_joint, top=top: mp.exp(f(u) - top), edges, method="gauss-legendre"
        )
        expected.append(float(top + mp.log(area)))
    assert_allclose(likelihood_of(model).logp(point), expected, atol=1e-7)
    assert density(x)[0] == pytest.approx(sum(expected), abs=1e-6)
    assert_allclose(density(x)[1], slopes(density, x), rtol=1e-6, atol=1e-5)


def panel_fit(effect):
    table = plants(effect=effect)
    options = {"unit": "plant", "regime": "outsourced", "determinants": "~ outsourced"}
    return run(wl.cost_frontier(table, FORMULA, **options), draws=1500), table


@pytest.fixture(scope="module")
def panel():
    return panel_fit(-0.8)


@pytest.mark.slow
def test_intervals_cover_the_true_efficiencies_and_a_real_effect_is_found(panel):
    fit, table = panel
    assert fit.diagnose().ok
    assert covers(fit, beta=[0.8, 0.4], intercept=2, sigma_v=0.1, gamma=-0.8)
    truth = np.exp(-table.groupby(["plant", "outsourced"])["u"].first())
    found = scores(fit, cost="cost").sort_index()
    assert 0.87 < truth.between(found["5%"], found["95%"]).mean() < 0.93
    assert (found["p_best"].sum(), found["p_top"].sum()) == pytest.approx((1, 138))
    assert truth[found["best_practice"]].min() > truth.median()
    assert np.corrcoef(found["gap"], 1 - truth)[0, 1] > 0.95

    effect, true = regime_effect(fit), truth.unstack().dropna().diff(axis=1)[1]
    overall = effect.overall.iloc[0]
    assert overall["5%"] > 0
    assert overall["p_wilcoxon"] < 0.01
    assert overall["change"] == pytest.approx(true.mean(), abs=overall["95%"] - overall["5%"])
    assert sum(len(x.get_xdata()) for x in wl.plots.before_and_after(effect).lines[:3]) == 55
    assert len(wl.plots.frontier(fit, "output").collections) == 2


@pytest.mark.slow
def test_a_zero_effect_is_not_found():
    fit = panel_fit(0)[0]
    low, high = fit.posterior["gamma"].quantile([0.05, 0.95])
    assert low < 0 < high
    assert regime_effect(fit).overall["p_wilcoxon"].item() > 0.05


@pytest.mark.slow
def test_the_diagnostics_take_a_frontier():
    table = plants(100).drop(index=range(0, 600, 7))  # unbalanced
    models = {
        x: wl.cost_frontier(table, x, unit="plant")
        for x in (FORMULA, "np.log(cost) ~ np.log(output)")
    }
    fits = {name: run(model, method="metropolis") for name, model in models.items()}
    assert wl.diagnostics.predictive_check(fits[FORMULA]).ok
    assert wl.diagnostics.compare(fits).index[0] == FORMULA
    assert wl.diagnostics.prior_sensitivity(fits[FORMULA])["prior"].max() < 0.05
    folds = wl.studies.cross_validate(
        models, folds=2, method="mle", seed=1, workers=1, progress=False
    )
    assert folds.index[0] == FORMULA
    plug_in = run(models[FORMULA], method="mle")
    assert_allclose(
        scores(plug_in)["efficiency"].sort_index(),
        scores(fits[FORMULA])["efficiency"].sort_index(),
        atol=0.01,
    )


def test_the_translog_is_homogeneous_and_gives_the_elasticities():
    table = plants(200).assign(fuel=np.random.default_rng(1).lognormal(0, 0.3, 1200))
    table["cost"] *= table["fuel"] ** 0.6 * np.exp(0.05 * np.log(table["output"]) ** 2)
    fit = run(wl.cost_frontier(table, translog("cost", "output", ["wage", "fuel"]), unit="plant"))
    found = elasticities(fit, "output", ["wage", "fuel"], at={"output": np.e})
    found, spread = found["elasticity"], (found["95%"] - found["5%"]) / 3.29
    assert (abs(found - [0.9, 0.4, 0.6, 1 / 0.9]) < 3 * spread).all()
    assert (spread < 0.03).all()
    assert found["wage"] + found["fuel"] == pytest.approx(1)
    gap = np.log(table["cost"] / table["fuel"]) - fit.predict(table, draws=100).mean(DRAWS)
    assert gap.mean() == pytest.approx(table["u"].mean(), abs=0.03)


def test_bad_rows_are_named_and_wrong_skew_warns():
    table = plants(50)
    table.loc[3, "cost"], table.loc[8, "wage"], table.loc[20, "wage"] = 0, -1, np.nan
    words = (
        "row 3: cost is zero or negative, row 8: wage is zero or negative, row 20: wage is missing"
    )
    with pytest.warns(wl.DataWarning, match=words):
        wl.cost_frontier(table, FORMULA)
    with pytest.warns(wl.FitWarning, match="efficiency is not identified"):
        wl.cost_frontier(plants(200), FORMULA, kind="production")
