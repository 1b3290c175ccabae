"""Power scaling counts the priors that a user can choose, and refuses to report noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import halfnorm, norm

import wearline as wl
from tests import networks
from tests.support import laplace, read, records, run, simulated
from wearline.core._fits import log_prior
from wearline.diagnostics import prior_sensitivity

pytestmark = pytest.mark.filterwarnings("ignore::wearline.FitWarning")  # the data are few


def test_the_scores_behind_the_effects_of_years_are_no_prior():
    model = wl.hazard_model(simulated(records(40)), terms=[wl.terms.Years()])
    fit = run(model, method="prior", draws=5, chains=1)
    laws = {"Normal": norm, "HalfNormal": halfnorm}
    columns = {}
    for name in dict.fromkeys(label.split("[")[0] for label in fit.priors):
        columns[name] = fit.posterior[name].values.reshape(5, -1)
    right = 0
    for draws, prior in zip(np.hstack([*columns.values()]).T, fit.priors.values(), strict=True):
        given = prior.parameters
        right += laws[prior.distribution].logpdf(draws, given.get("mu", 0), given["sigma"])
    assert_allclose(log_prior(fit), right, rtol=1e-6)


def test_a_network_by_laplace_is_refused():
    data = networks.read(networks.example(60).query("year > 2015"))
    with pytest.raises(wl.WearlineError, match=r"noise.*other priors="):
        prior_sensitivity(laplace(wl.network_model(data), draws=10))


def test_noise_is_refused_until_the_draws_are_enough():
    """Forty effects that their priors decide leave the log prior a deviation of about 4."""
    rng = np.random.default_rng(0)
    assets = pd.DataFrame(rng.normal(size=(200, 40))).add_prefix("x")
    data = read(wl.simulate_inspections([0.2, 0.15, 0.1], assets=assets, seed=1))
    priors = {"beta": wl.Prior("Normal", mu=0, sigma=0.005)}
    model = wl.markov_hazard(data, "~ " + " + ".join(assets), effects="shared", priors=priors)
    with pytest.raises(wl.WearlineError, match=r"noise.*400 draws.*Refit with about"):
        prior_sensitivity(laplace(model, draws=100))
    with pytest.warns(wl.FitWarning, match="noise"):
        trial = prior_sensitivity(laplace(model, draws=20))
    assert (trial["finding"] == "too few draws to tell").mean() > 0.5
    effects = prior_sensitivity(laplace(model, draws=2500)).filter(like="beta", axis=0)
    assert (effects["finding"] == "the prior decides").all()
