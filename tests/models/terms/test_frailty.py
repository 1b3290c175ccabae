import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats

import wearline as wl
from tests.support import (
    DRAWS,
    HAZARDS,
    SCALE,
    expm,
    massachusetts,
    mle,
    reduced_of,
    simulated,
    slopes,
)
from wearline.kernels import transition_logp
from wearline.models._attach import recipe_of


def grouped(phi, groups=120, size=4, per_rating=False):
    """Simulated data, in which a coating halves the first hazard only, and the true frailties."""
    rng = np.random.default_rng(0)
    frailty = rng.gamma(phi, 1 / phi, (groups, 3 if per_rating else 1)) * np.ones(3)
    member = np.repeat(np.arange(groups), size)
    assets = pd.DataFrame(np.log(frailty[member]), columns=["u0", "u1", "u2"])
    assets = assets.assign(
        site=[f"s{k:03}" for k in member], coated=rng.binomial(1, 0.5, len(member))
    )
    effects = dict(zip(["u0", "u1", "u2"], np.eye(3), strict=True)) | {
        "coated": [np.log(0.5), 0, 0]
    }
    # Seen from new, so that the first rating says nothing of the frailty.
    table = wl.simulate_inspections(
        HAZARDS, assets=assets, effects=effects, scale=SCALE, max_age=0, inspections=8, seed=1
    )
    return simulated(table), frailty if per_rating else frailty[:, 0]


def run(data, formula="~ coated", method="nuts", **options):
    return wl.fit(
        wl.mixed_hazard(data, formula, group="site", **options),
        method=method,
        seed=1,
        progress=False,
    )


@pytest.fixture(scope="module")
def case():
    return grouped(2)


@pytest.fixture(scope="module")
def fit(case):
    return run(case[0])


def reduced(data, method, **options):
    return reduced_of(wl.mixed_hazard(data, "~ coated", group="site", **options), method)


@pytest.mark.parametrize("phi", [0.1, 1, 300])
def test_the_integral_over_frailties_matches_adaptive_quadrature(phi):
    data, _ = grouped(0.5, groups=12, size=2)
    found, density = reduced(data, "mle")
    x = np.r_[np.log(HAZARDS), -0.3, 0.1, 0.2, np.log(phi)]
    point = {name: value[0] for name, value in density.expand(x[None]).items()}
    expected = []
    for _, own in data.pairs.groupby("site"):
        rates = np.exp(point["intercept"] + own[["coated"]].to_numpy() * point["beta"])

        def joint(u, own=own, rates=rates):
            logp = transition_logp(rates * np.exp(u), 9 - own.before, 9 - own.after, own.interval)[
                0
            ]
            return np.exp(logp.sum() + stats.loggamma.logpdf(u, phi, loc=-np.log(phi)))

        area = integrate.quad(
            joint, -300, 8, points=[-30, -5, -1, -0.2, 0, 0.2, 1], epsabs=0, limit=200
        )[0]
        expected.append(np.log(area))
    assert_allclose(found.cluster_logp(point), expected, atol=1e-5)
    assert density(x)[0] == pytest.approx(sum(expected), abs=1e-4)
    assert_allclose(density(x)[1], slopes(density, x), atol=1e-3)


@pytest.mark.parametrize("per_rating", [False, True])
def test_the_sampled_reduced_model_has_the_full_density(per_rating):
    data, _ = grouped(1, groups=16, size=2)
    model = wl.mixed_hazard(data, "~ coated", group="site", per_rating=per_rating)
    found, density = reduced(data, "nuts", per_rating=per_rating)
    x = density.start + np.random.default_rng(0).normal(0, 0.7, len(density.start))
    first = 9 if per_rating else 7  # parameters before z

    def logs(x):
        draws = density.labelled(density.expand(x[None]), chain=[0], draw=[0])
        return np.log(found.restore(draws, None)["frailty"].values[0, 0])

    step = 1e-5 * (np.arange(len(x)) >= first)
    jacobian = np.log((logs(x + step) - logs(x - step)) / 2e-5).sum()
    phi = x[6:9] if per_rating else x[6]
    point = {
        "centred_intercept": x[:3],
        "beta_scaled__": x[3:6],
        "phi_log__": phi,
        "frailty_log__": logs(x),
    }
    assert density(x)[0] == pytest.approx(
        model.compile_logp(mode="FAST_COMPILE")(point) + jacobian, abs=1e-7
    )
    assert_allclose(density(x)[1], slopes(density, x), rtol=1e-6, atol=1e-6)


def surveyed_once(pipes, phi=1.0):
    rng = np.random.default_rng(0)
    assets = pd.DataFrame(
        {"coated": rng.random(pipes), "u": np.log(rng.gamma(phi, 1 / phi, pipes))}
    )
    table = wl.simulate_inspections(
        HAZARDS, assets=assets, effects={"u": 1}, scale=SCALE, inspections=1, max_age=30, seed=1
    )
    return wl.read_inspections(
        table.assign(site=table["asset"]), asset="asset", scale=SCALE, built="built"
    )


@pytest.mark.parametrize("phi", [0.1, 2, 1e5])
def test_groups_of_one_pair_agree_with_quadrature(phi):
    pairs = surveyed_once(60).pairs
    # The first twenty pairs make ten groups, which take the other kernel.
    pairs["site"] = [f"s{k // 2 if k < 20 else k:02}" for k in range(60)]
    data = wl.read_pairs(pairs, scale=SCALE, asset="asset")
    found, density = reduced(data, "mle")
    assert {x.name for x in found.model.potentials} == {"single", "after"}
    x = np.r_[np.log(HAZARDS), -0.3, 0.1, 0.2, np.log(phi)]
    point = {name: value[0] for name, value in density.expand(x[None]).items()}
    numerical = recipe_of(wl.mixed_hazard(data, "~ coated", group="site")).description
    numerical = numerical.frailties[0].grouped(numerical.regression, data).all()
    assert_allclose(found.cluster_logp(point), np.roll(numerical.group_logp(point), -10), atol=2e-5)
    assert_allclose(density(x)[1], slopes(density, x), atol=2e-3)

    mean = numerical.conditional_mean(point)
    draws = density.labelled(density.expand(np.tile(x, (2000, 1))), chain=[0], draw=range(2000))
    assert_allclose(found.restore(draws.isel(draw=[0]), None)["frailty"][0, 0], mean, rtol=1e-3)
    drawn = reduced(data, "laplace")[0].restore(draws, np.random.default_rng(0))["frailty"][0]
    assert (abs(drawn.mean("draw") - mean) < 4 * drawn.std("draw") / np.sqrt(2000)).all()


@pytest.mark.slow
def test_nuts_recovers_the_truth_from_single_surveys():
    fit = run(surveyed_once(4000), "~ 1")
    assert fit.diagnose().ok
    for name, value in [("phi", 1), ("intercept", np.log(HAZARDS))]:
        draws = fit.posterior[name]
        assert (abs(draws.mean(DRAWS) - value) < 3 * draws.std(DRAWS)).all()


def test_nyc_reference(real):
    data = wl.read_pairs(real / "nyc_decks.csv", scale=range(1, 8))
    fit = mle(data, factory=wl.mixed_hazard, group="bridge")
    assert fit.max_log_likelihood == pytest.approx(-18199.29, abs=0.05)
    assert fit.posterior["phi"].item() == pytest.approx(0.965, abs=0.005)
    assert_allclose(
        wl.forecast.hazards(fit).squeeze(),
        [0.7687, 0.3637, 0.1838, 0.07176, 0.04208, 0.06064],
        rtol=1e-3,
    )
    assert (fit.posterior["frailty"] > 0).all()
    assert fit.posterior["frailty"].mean() == pytest.approx(1, abs=1e-4)  # the score equation


@pytest.mark.parametrize("source", ["nyc", "massachusetts"])
@pytest.mark.slow
def test_nuts_converges_with_strong_heterogeneity_and_with_almost_none(real, source):
    if source == "nyc":
        model = wl.mixed_hazard(
            wl.read_pairs(real / "nyc_decks.csv", scale=range(1, 8)), group="bridge"
        )
    else:
        model = wl.mixed_hazard(massachusetts(real), group="bridgeID")
    assert wl.fit(model, seed=1, progress=False).diagnose().ok


@pytest.mark.slow
def test_nuts_recovers_strong_heterogeneity():
    data, truth = grouped(0.3, groups=300)
    fit = run(data)
    assert fit.diagnose().ok
    for name, value in [("phi", 0.3), ("intercept", np.log(HAZARDS))]:
        assert (
            abs(fit.posterior[name].mean(DRAWS) - value) < 3 * fit.posterior[name].std(DRAWS)
        ).all()
    ranking = wl.forecast.rank_groups(fit).sort_index()
    assert 0.84 < ((ranking["5%"] < truth) & (truth < ranking["95%"])).mean() < 0.96


@pytest.mark.parametrize(("method", "gap"), [("metropolis", 0.15), ("laplace", 0.3), ("mle", 0.4)])
@pytest.mark.slow
def test_methods_that_integrate_agree_with_nuts(case, fit, method, gap):
    model = wl.mixed_hazard(case[0], "~ coated", group="site")
    short = {"draws": 500, "tune": 200} if method == "metropolis" else {}
    other = wl.fit(model, method=method, seed=1, progress=False, **short).posterior
    for name in ("intercept", "beta", "phi", "frailty"):
        spread = fit.posterior[name].std(DRAWS)
        assert (abs(other[name].mean(DRAWS) - fit.posterior[name].mean(DRAWS)) < gap * spread).all()
        if method != "mle":
            assert_allclose(other[name].std(DRAWS), spread, rtol=0.15)


@pytest.mark.slow
def test_a_frailty_for_each_rating():
    data, truth = grouped(2, size=8, per_rating=True)
    fit = run(data, per_rating=True)
    found = fit.posterior["frailty"].mean(DRAWS).values
    assert np.corrcoef(found[:, 0], truth[:, 0])[0, 1] > 0.7
    assert (abs(fit.posterior["phi"].mean(DRAWS) - 2) < 3 * fit.posterior["phi"].std(DRAWS)).all()
    assert wl.forecast.rank_groups(fit, rating=8).index[0] == f"s{found[:, 1].argmax():03}"
    at = {"coated": 0, "site": "population"}
    exact = wl.forecast.condition(fit, 10, at=at, draws=40).mean(DRAWS)
    paths = wl.forecast.simulate(fit, 10, at=pd.DataFrame([at] * 3000), draws=40, seed=1).mean(
        DRAWS
    )
    assert_allclose(paths / 3000, exact, atol=0.01)
    with pytest.raises(wl.WearlineError, match="method='nuts'"):
        run(data, per_rating=True, method="mle")


def test_forecasts_for_a_known_group_a_new_one_and_the_population(fit):
    def at(site):
        return {"coated": 0, "site": site}

    base, phi = np.exp(fit.posterior["intercept"]), fit.posterior["phi"]
    assert_allclose(wl.forecast.hazards(fit, at={"coated": 0}), base)
    assert_allclose(
        wl.forecast.hazards(fit, at=at("s007")), base * fit.posterior["frailty"].sel(group="s007")
    )
    new = (wl.forecast.hazards(fit, at=at("elsewhere")) / base).isel(rating=0)
    assert stats.kstest(stats.gamma.cdf(new, phi, scale=1 / phi).ravel(), "uniform").pvalue > 0.001

    shares = wl.forecast.condition(fit, 12, at=at("population"), draws=4)[0, 0]
    law = stats.gamma(phi[0, 0].item(), scale=1 / phi[0, 0].item())
    assert_allclose(
        shares,
        integrate.quad_vec(lambda e: law.pdf(e) * expm(e * base[0, 0].values, 12)[0], 0, 40)[0],
        atol=1e-7,
    )
    with pytest.raises(wl.WearlineError, match="not constant"):
        wl.forecast.hazards(fit, at=at("population"))


def test_the_mean_life_of_the_population(case):
    fit = run(case[0], method="mle")
    phi = fit.posterior["phi"].item()
    benchmark = wl.forecast.expected_life(fit, at={"coated": 0}).item()
    life = wl.forecast.expected_life(fit, at={"coated": 0, "site": "population"}).item()
    assert life == pytest.approx(benchmark * stats.invgamma.mean(phi, scale=phi))


def test_a_mean_life_that_does_not_exist_is_not_passed_off():
    fit = run(grouped(0.3)[0], method="mle")
    at = {"coated": 0, "site": "population"}
    with pytest.warns(wl.FitWarning, match="no finite mean life"):
        assert np.isinf(wl.forecast.expected_life(fit, at=at))
    pairs = fit.data.pairs
    moved = (pairs["after"] != pairs["before"]).groupby(pairs["site"], observed=True).any()
    assert np.isfinite(wl.forecast.expected_life(fit, at=at | {"site": moved.idxmax()}))
    with pytest.warns(wl.FitWarning, match="never dropped"):
        wl.forecast.expected_life(fit, at=at | {"site": moved.idxmin()})
    phi, rate = fit.posterior["phi"].item(), np.exp(fit.posterior["intercept"][0, 0, 0].item())
    median = wl.forecast.life_distribution(fit, at=at, until=8, quantiles=0.5).item()
    assert median == pytest.approx(phi * (2 ** (1 / phi) - 1) / rate, rel=1e-4)


def test_the_ranking_finds_the_fast_groups(case, fit):
    ranking = wl.forecast.rank_groups(fit)
    assert ranking["p_fastest"].sum() == pytest.approx(12)
    assert stats.spearmanr(ranking.sort_index()["frailty"], case[1])[0] > 0.8
    draws = fit.posterior["frailty"]
    by_hand = ((draws > draws.sel(group=ranking.index[0])).sum("group") < 12).mean()
    assert ranking["p_fastest"].iloc[0] == pytest.approx(by_hand.item())


def test_the_effect_of_a_technology(fit):
    effect = wl.forecast.treatment_effect(fit, {"coated": 1}, {"coated": 0}, level=0.99)
    ratings = effect.iloc[:3]
    assert (
        (ratings["hazard_ratio 0.5%"] < [0.5, 1, 1]) & (ratings["hazard_ratio 99.5%"] > [0.5, 1, 1])
    ).all()
    assert effect.loc[9, "p_slower"] > 0.99
    assert (
        effect.loc["life", "years_gained 0.5%"] < 1 / 0.3 < effect.loc["life", "years_gained 99.5%"]
    )


def test_the_plot_has_a_curve_for_each_group(fit):
    ax = wl.plots.group_curves(fit)
    assert len(ax.collections[0].get_segments()) == 120
    assert ax.lines[-1].get_xdata()[-1] == pytest.approx(
        float(fit.posterior["life"].mean()), rel=0.03
    )


def test_it_is_saved_whole_and_plain_pymc_takes_it(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = wl.load(tmp_path / "fit.nc")
    assert again._description == fit._description
    xr.testing.assert_equal(*(wl.forecast.simulate(x, 5, seed=1, draws=20) for x in (fit, again)))
    thinned = again.posterior.isel(draw=slice(0, 25))
    replicas = pm.sample_posterior_predictive(
        thinned, model=again.model, random_seed=1, progressbar=False
    )
    assert_allclose(replicas.posterior_predictive["after"].mean(), fit.data._end.mean(), atol=0.01)


def test_a_measurement_taken_for_a_group_is_named(case):
    table = case[0].pairs
    lengths = 10.5 + np.arange(len(table)) % 30
    with pytest.warns(wl.DataWarning, match="'length' holds numbers such as .* its 30 values"):
        wl.hazard_model(wl.read_pairs(table.assign(length=lengths), scale=SCALE), "~ (1 | length)")
    for groups in (lengths - 0.5, lengths % 3):  # ids read as floats, and a few classes
        wl.mixed_hazard(wl.read_pairs(table.assign(site=groups), scale=SCALE), group="site")


def test_bad_groups_and_priors(case):
    table = case[0].pairs
    with pytest.raises(wl.DataError, match="fewer than two groups"):
        wl.mixed_hazard(wl.read_pairs(table.assign(site="a"), scale=SCALE), group="site")
    with pytest.raises(wl.DataError, match="Did you mean 'site'"):
        wl.mixed_hazard(case[0], group="sight")
    with pytest.raises(wl.WearlineError, match="positive values only"):
        wl.mixed_hazard(case[0], group="site", priors={"phi": wl.Prior("Normal", mu=2, sigma=1)})
    gaps = wl.read_pairs(table.assign(site=table["site"].where(table.index > 2)), scale=SCALE)
    with pytest.warns(wl.DataWarning, match="3 pairs .* site is missing"):
        assert recipe_of(wl.mixed_hazard(gaps, group="site")).data.report.counts == {
            "missing group": 3
        }


def test_a_group_spelt_almost_right_is_not_taken_for_new_in_silence(fit):
    with pytest.warns(wl.DataWarning, match="Did you mean 's007'"):
        wl.forecast.hazards(fit, at={"coated": 0, "site": "S007"})
