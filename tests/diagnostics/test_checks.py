import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import wearline as wl
from tests.support import (
    DRAWS,
    FORMULA,
    HAZARDS,
    SCALE,
    likelihood_of,
    mle,
    records,
    run,
    simulated,
)
from wearline.core._draws import points
from wearline.diagnostics import _pointwise, common_rows, compare, predictive_check
from wearline.diagnostics._compare import pointwise_loo


def test_the_check_passes_a_correct_model(nuts):
    check = predictive_check(nuts, by=["rating", "interval", "material"])
    assert check.ok
    rating = check.table.loc["rating"]
    counts = nuts.data.report.transitions
    assert rating.loc[("9", "8"), "observed"] == counts.loc[9, 8]
    assert_allclose(rating["expected"].groupby("level", sort=False).sum(), counts.sum(axis=1))
    assert len(wl.plots.predictive_check(check, "material").get_yticks()) == 9


def test_the_check_flags_a_markov_fit_to_weibull_data():
    table = wl.simulate_inspections(HAZARDS, assets=1000, scale=SCALE, shapes=2.5, seed=1)
    check = predictive_check(run(wl.markov_hazard(simulated(table))))
    assert not check.ok
    assert check.table.loc[("rating", "9", "7"), "p"] < 0.01


def test_the_check_of_the_prior(data):
    absurd = {"intercept": wl.Prior("Normal", mu=1, sigma=0.1)}
    for priors, ok in ((None, True), (absurd, False)):
        prior = run(wl.markov_hazard(data, priors=priors), method="prior", draws=100)
        assert predictive_check(prior).ok == ok
    assert prior.posterior["intercept"].mean() == pytest.approx(1, abs=0.02)


def test_weighted_rows_are_replicated_as_copies():
    rows = pd.DataFrame({"before": 1, "after": [1, 2], "interval": 1, "n": [12, 8]})
    fit = mle(wl.read_pairs(rows, scale=[1, 2], weight="n"))
    row = predictive_check(fit, draws=2000).table.loc["rating", "1", "2"]
    assert (row["5%"], row["95%"]) in [(4, 12), (5, 12)]  # of Binomial(20, 0.4)


def test_loo_agrees_with_exact_refits():
    """With one parameter, every refit is a sum over a grid."""
    table = wl.simulate_inspections([0.2], assets=25, inspections=2, max_age=0, seed=1)
    model = wl.markov_hazard(wl.read_inspections(table, asset="asset", scale=[1, 2]))
    fit, grid = run(model), np.linspace(-8, 3, 2000)
    logp = np.array([likelihood_of(model).logp({"intercept": np.array([x])}) for x in grid])
    joint = logp.sum(axis=1) - (grid - fit.priors["intercept[1]"].parameters["mu"]) ** 2 / 8
    exact = logsumexp(joint) - logsumexp(joint[:, None] - logp, axis=0)
    assert_allclose(pointwise_loo(fit, np.arange(25), None)[0], exact, atol=0.03)
    assert compare([fit], draws=None)["elpd"].item() == pytest.approx(exact.sum(), abs=0.1)


@pytest.mark.slow
def test_compare_finds_the_true_model_whatever_the_chunks(data, nuts, estimate, monkeypatch):
    fits = {"plain": run(wl.markov_hazard(data)), "true": nuts}
    table = compare(fits, draws=200)
    assert list(table.index) == ["true", "plain"]
    assert table["difference"].iloc[1] < -3 * table["difference_error"].iloc[1]
    assert_allclose(table["p_loo"], [9, 3], rtol=0.3)
    monkeypatch.setattr(_pointwise, "_CHUNK_VALUES", 200 * 1500)
    pd.testing.assert_frame_equal(compare(fits, draws=200), table)
    by_aic = compare({"plain": mle(data), "true": estimate})
    assert by_aic["difference"].iloc[1] == pytest.approx(-2 * table["difference"].iloc[1], rel=0.1)


def test_compare_refuses_different_rows_and_says_how_to_get_common_ones():
    table = records(200)
    data = simulated(table.assign(load=table["load"].mask(table.index < 12)))
    with pytest.warns(wl.DataWarning, match="load is missing"):
        fits = [mle(data), mle(data, FORMULA)]
    with pytest.raises(wl.WearlineError, match=r"different rows \(1,000 and 990\).*common_rows"):
        compare(fits)
    assert len(compare([mle(common_rows(fits)), fits[1]])) == 2


def test_high_pareto_k_is_reported():
    table = records(60)
    pairs = simulated(table).pairs.assign(
        alone=lambda x: 1.0 * (x.index == np.argmax(x.before > x.after))
    )
    wide = {"beta": wl.Prior("Normal", mu=0, sigma=4)}
    model = wl.markov_hazard(
        wl.read_pairs(pairs, scale=SCALE), "~ alone", effects="shared", priors=wide
    )
    fit = run(model, target_accept=0.99)
    with pytest.warns(wl.FitWarning, match="Pareto k exceeds 0.7 for 1 of 300"):
        compare([fit], draws=None)


def test_power_scaling_predicts_a_refit_with_the_prior_counted_twice(data, nuts):
    assert (wl.diagnostics.prior_sensitivity(nuts)["finding"] == "").all()
    priors = [wl.Prior("Normal", mu=-1.5, sigma=sigma) for sigma in (0.2, 0.2 / np.sqrt(2))]
    with pytest.warns(wl.FitWarning, match=r"fighting the data in intercept\[7\]"):
        one, two = (run(wl.markov_hazard(data, priors={"intercept": x})) for x in priors)
    found = wl.diagnostics.prior_sensitivity(one).loc["intercept[7]"]
    draws = [x.posterior["intercept"].sel(rating=7) for x in (one, two)]
    moved = (draws[1].mean(DRAWS) - draws[0].mean(DRAWS)) / draws[0].std(DRAWS)
    assert found["shift"] == pytest.approx(moved.item(), rel=0.2)
    assert found["finding"] == "prior and data may conflict"
    assert len(list(points(one.posterior))) == 4000


def test_plots_of_the_draws_use_the_users_ratings(nuts):
    assert [x.get_title("left") for x in wl.plots.trace(nuts, "stay")] == [
        "stay[9]",
        "stay[8]",
        "stay[7]",
    ]
    (ax,) = wl.plots.rank(nuts, "beta[salt[8]]")
    assert len(ax.patches) == 4 * 20
    ax = wl.plots.forest(nuts)
    assert ax.get_yticklabels()[0].get_text() == "beta[load[9]]"
    assert_allclose(ax.lines[0].get_xdata(), nuts.posterior["beta"].median(DRAWS))
