"""What the design promises of every model."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest

import wearline as wl
from tests.factories import figure, small_models
from tests.support import run

MODELS = small_models()
# These fits are far too short to converge, and the tests of each model see to that.
pytestmark = pytest.mark.filterwarnings("ignore::wearline.FitWarning")


@pytest.fixture(scope="module")
def fits():
    return {}


def fitted(fits, kind):
    if kind not in fits:
        fits[kind] = run(MODELS[kind](), draws=50, tune=100, chains=2)
    return fits[kind]


@pytest.mark.parametrize("kind", MODELS)
def test_it_is_diagnosed_and_checked(fits, kind):
    fit = fitted(fits, kind)
    assert "effective sample size" in str(fit.diagnose())
    assert np.isfinite(fit.summary()["mean"]).all()
    assert wl.diagnostics.predictive_check(fit, draws=50).p_values.between(0, 1).all()
    assert np.isfinite(wl.diagnostics.compare([fit])["elpd"].item())
    assert (wl.diagnostics.prior_sensitivity(fit)["prior"] >= 0).all()
    assert set(run(fit.model, method="prior", draws=2).posterior) == set(fit.posterior)


@pytest.mark.slow
def test_they_are_whole_in_a_new_process(fits, tmp_path):
    for kind in MODELS:
        fitted(fits, kind).save(tmp_path / f"{kind}.nc")
        assert wl.load(tmp_path / f"{kind}.nc")._description == fits[kind]._description
    script = "import sys, wearline as wl; from tests.factories import figure; "
    script += "print(*(figure(wl.load(path)) for path in sys.argv[1:]))"
    paths = [tmp_path / f"{kind}.nc" for kind in MODELS]
    printed = subprocess.check_output([sys.executable, "-c", script, *paths], text=True).split()
    assert list(map(float, printed)) == pytest.approx([figure(fits[kind]) for kind in MODELS])


# Models of chains, histories and copulas draw their replicates in Python, and PyMC 6 says so.
@pytest.mark.filterwarnings("ignore:Numba will use object mode to run CustomDist")
@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_plain_pymc_takes_it(fits, kind):
    fit, quiet = fitted(fits, kind), {"progressbar": False}
    model, name = fit.model, fit.model.observed_RVs[0].name
    options = {"chains": 1, "compute_convergence_checks": False, "nuts_sampler": "pymc"}
    idata = pm.sample(5, tune=5, model=model, random_seed=1, max_treedepth=3, **options, **quiet)
    pm.compute_log_likelihood(idata, model=model, **quiet)
    assert np.isfinite(idata.log_likelihood[name]).all()
    replicas = pm.sample_posterior_predictive(fit.idata, model=model, random_seed=1, **quiet)
    observed = fit.idata.observed_data[name]
    assert abs(replicas.posterior_predictive[name].mean() - observed.mean()) < 0.5 * observed.std()
    prior = pm.sample_prior_predictive(2, model=model, random_seed=1).prior_predictive[name]
    assert prior.shape[2:] == observed.shape


@pytest.mark.parametrize("kind", [x for x in MODELS if x != "copula" and "spatial" not in x])
def test_maximum_likelihood_gives_a_summary_and_survives_saving(kind, tmp_path):
    fit = run(MODELS[kind](), method="mle")
    fit.save(tmp_path / "fit.nc")
    assert np.isfinite(fit.max_log_likelihood)
    assert wl.load(tmp_path / "fit.nc").summary().equals(fit.summary())
