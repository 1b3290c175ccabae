"""What the design promises of every model."""

import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytest

import wearline as wl
from tests.factories import figure, small_models
from tests.support import run
from wearline.models._attach import recipe_of
from wearline.models._registry import DESCRIPTIONS

MODELS = small_models()
WITHOUT_MLE = {"copula", "combined", "spatial", "spatial_frailty", "years", "network", "components"}
# These fits are far too short to converge, and the tests of each model see to that.
pytestmark = pytest.mark.filterwarnings("ignore::wearline.FitWarning")


def short_fit(kind):
    return run(MODELS[kind](), draws=50, tune=100, chains=2)


@pytest.fixture(scope="module")
def elsewhere():
    """A function that has another process, which has fitted nothing, load a fit and use it."""
    script = "import sys, wearline as wl; from tests.factories import figure\n"
    script += "for path in sys.stdin: print(figure(wl.load(path.strip())), flush=True)"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:

        def ask(path):
            print(os.fspath(path), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield ask


def test_no_factory_is_left_out():
    assert {recipe_of(make()).description.kind for make in MODELS.values()} == set(DESCRIPTIONS)


@pytest.mark.parametrize("kind", MODELS)
def test_it_is_diagnosed_and_checked(kind):
    fit = short_fit(kind)
    assert "effective sample size" in str(fit.diagnose())
    assert np.isfinite(fit.summary()["mean"]).all()
    assert wl.diagnostics.predictive_check(fit, draws=50).p_values.between(0, 1).all()
    assert np.isfinite(wl.diagnostics.compare([fit])["elpd"].item())
    assert (wl.diagnostics.prior_sensitivity(fit)["prior"] >= 0).all()
    assert set(run(fit.model, method="prior", draws=2).posterior) == set(fit.posterior)


# Models of chains, histories and copulas draw their replicates in Python, and PyMC 6 says so.
@pytest.mark.filterwarnings("ignore:Numba will use object mode to run CustomDist")
@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
def test_from_fit_to_report_and_through_plain_pymc(kind, elsewhere, tmp_path):
    first = short_fit(kind)
    assert not first.diagnose().ok
    first.save(tmp_path / "fit.nc")
    assert elsewhere(tmp_path / "fit.nc") == pytest.approx(figure(first))
    fit = wl.load(tmp_path / "fit.nc")
    assert fit._description == first._description
    assert wl.studies.reproduce(fit, progress=False).ok

    # The report calls the forecasts, risk, value of information, scores and plots that apply.
    wl.report.write(fit, tmp_path / "fit.html", progress=False)
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "Left out" not in page
    assert ("CVaR" in page) == (kind not in ("frontier", "field", "trend", "network", "components"))

    if kind in ("field", "trend"):
        # Plain PyMC multiplies their covariance matrices. PyTensor would search the machine for a
        # BLAS, and warn in whichever test came first if it found none. So it gets NumPy's.
        pytensor.config.blas__ldflags = ""
    model, name, quiet = fit.model, fit.model.observed_RVs[0].name, {"progressbar": False}
    options = {"chains": 1, "compute_convergence_checks": False, "nuts_sampler": "pymc"}
    idata = pm.sample(5, tune=5, model=model, random_seed=1, max_treedepth=3, **options, **quiet)
    pm.compute_log_likelihood(idata, model=model, **quiet)
    assert np.isfinite(idata.log_likelihood[name]).all()
    replicas = pm.sample_posterior_predictive(fit.idata, model=model, random_seed=1, **quiet)
    observed = fit.idata.observed_data[name]
    assert abs(replicas.posterior_predictive[name].mean() - observed.mean()) < 0.5 * observed.std()
    prior = pm.sample_prior_predictive(2, model=model, random_seed=1).prior_predictive[name]
    assert prior.shape[2:] == observed.shape


@pytest.mark.parametrize("kind", [x for x in MODELS if x not in WITHOUT_MLE])
def test_maximum_likelihood_gives_a_summary_and_survives_saving(kind, tmp_path):
    fit = run(MODELS[kind](), method="mle")
    fit.save(tmp_path / "fit.nc")
    assert np.isfinite(fit.max_log_likelihood)
    assert wl.load(tmp_path / "fit.nc").summary().equals(fit.summary())
