"""A deterministic that is added to a factory's model changes nothing but what the fit shows."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests import networks
from tests.support import laplace, read, records, run, simulated
from wearline import diagnostics


def with_ratios(data):
    with wl.markov_hazard(data, "~ load + salt", effects="shared") as model:
        step = pm.Data("step", 2.0)
        ratio = pm.Deterministic("ratio", pm.math.exp(step * model["beta"]), dims="effect")
        pm.Deterministic("percent", 100 * (ratio - 1), dims="effect")
    return model


def test_the_draws_and_the_diagnostics_are_those_of_the_plain_model(tmp_path):
    data = simulated(records(300))
    plain = laplace(wl.markov_hazard(data, "~ load + salt", effects="shared"))
    laplace(with_ratios(data)).save(tmp_path / "fit.nc")
    added = wl.load(tmp_path / "fit.nc")
    assert_allclose(added.posterior["percent"], 100 * np.expm1(2 * plain.posterior["beta"]))
    assert "ratio[salt]" in added.summary().index
    for call in (
        diagnostics.prior_sensitivity,
        lambda fit: diagnostics.predictive_check(fit, draws=20).table,
        lambda fit: diagnostics.compare([fit], draws=100),
    ):
        pd.testing.assert_frame_equal(call(added), call(plain))


def test_maximum_likelihood_gives_it_an_error_by_the_delta_method():
    table = run(with_ratios(simulated(records(300))), method="mle").summary()
    estimate, error = table.loc["beta[salt]", ["estimate", "std_error"]]
    assert table.loc["ratio[salt]", "estimate"] == pytest.approx(np.exp(2 * estimate))
    right = 2 * error * np.exp(2 * estimate)
    assert table.loc["ratio[salt]", "std_error"] == pytest.approx(right, rel=1e-5)


def test_frailties_are_still_integrated_out():
    one = wl.simulate_inspections([0.2, 0.15, 0.1], assets=40, max_age=5, seed=1)
    copies = [one.assign(route=k, asset=one["asset"] + f"-{k}") for k in range(4)]
    data = read(pd.concat(copies, ignore_index=True))
    with wl.mixed_hazard(data, group="route") as model:
        pm.Deterministic("variance", 1 / model["phi"])
        pm.Deterministic("own_life", model["life"] / model["frailty"], dims="group")
    with pytest.warns(wl.FitWarning, match="variance of 0"):
        fit = run(model, method="mle")
    plain = run(wl.markov_hazard(data), method="mle")
    assert fit.posterior["variance"].item() == pytest.approx(0, abs=1e-7)
    assert_allclose(fit.posterior["own_life"], plain.posterior["life"].item(), rtol=1e-3)
    assert "own_life[0]" not in fit.summary().index


def test_a_study_takes_the_model():
    data = simulated(records(100))
    models = {"added": with_ratios(data)}
    models["plain"] = wl.markov_hazard(data, "~ load + salt", effects="shared")
    options = {"folds": 2, "method": "mle", "seed": 1, "workers": 1, "progress": False}
    assert_allclose(wl.studies.cross_validate(models, **options)["difference"], 0, atol=1e-6)


def test_a_potential_beside_it_is_still_an_edit():
    with with_ratios(simulated(records(20))) as model:
        pm.Potential("belief", -model["ratio"].sum())
    with pytest.raises(wl.WearlineError, match="changed by hand"):
        wl.studies.cross_validate(model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # the data are few
def test_a_network_keeps_its_own_approximation():
    data = networks.read(networks.example(60).query("year > 2015"))
    with wl.network_model(data, "~ coastal") as model:
        pm.Deterministic("odds_ratio", pm.math.exp(model["beta"]), dims="effect")
    plain = laplace(wl.network_model(data, "~ coastal"), draws=10)
    added = laplace(model, draws=10)
    assert_allclose(added.posterior["odds_ratio"], np.exp(plain.posterior["beta"]))
