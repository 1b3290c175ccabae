"""A factory's model is an ordinary PyMC model."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import FORMULA, records, simulated


@pytest.fixture(scope="module")
def model():
    table = records(150)
    return wl.markov_hazard(
        simulated(table.assign(load=1e6 * table.load)), FORMULA, effects="shared"
    )


@pytest.fixture(scope="module")
def fit(model):
    return wl.fit(model, seed=1, progress=False, log_likelihood=True)


def effective_parameters(idata):
    loo = az.loo(idata)
    return loo.p if hasattr(loo, "p") else loo.p_loo


def test_pm_sample_agrees_with_fit(model, fit):
    idata = pm.sample(
        500, tune=500, chains=2, cores=1, model=model, random_seed=1, progressbar=False
    )
    for name in ("life", "beta"):
        theirs, ours = idata.posterior[name], fit.posterior[name]
        gap = abs(theirs.mean(["chain", "draw"]) - ours.mean(["chain", "draw"]))
        assert (gap < 4 * ours.std(["chain", "draw"]) / np.sqrt(400)).all()
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    assert "life" in az.summary(idata).index
    assert effective_parameters(idata) == pytest.approx(5, abs=1)


def test_arviz_takes_the_fit(fit):
    assert "beta[salt]" in az.summary(fit.idata).index
    pointwise = fit.idata.log_likelihood["after"]
    assert pointwise.sizes["pair"] == len(fit.data)
    assert effective_parameters(fit.idata) == pytest.approx(5, abs=1)


def test_replicates_look_like_the_data(model, fit):
    thinned = fit.posterior.isel(draw=slice(0, 50))
    replicated = pm.sample_posterior_predictive(
        thinned, model=model, random_seed=1, progressbar=False
    )
    after = replicated.posterior_predictive["after"]
    assert_allclose(after.mean(), fit.idata.observed_data["after"].mean(), atol=0.02)
    prior = pm.sample_prior_predictive(20, model=model, random_seed=1).prior_predictive["after"]
    assert prior.shape == (1, 20, len(fit.data))
    assert (prior >= fit.data._start).all()
