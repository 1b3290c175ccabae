"""A term that the package does not know is fitted, saved and forecast like any other."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import mle, run
from wearline.models.ratings._term import Offsets, Term, positive_priors


@dataclass(frozen=True)
class Exposed(Term):
    """Multiplies the hazards by a factor wherever a column is 1."""

    column: str
    prior_names = ("factor",)

    def learn(self, data, regression, priors):
        default = wl.Prior("LogNormal", mu=0, sigma=1)
        return replace(self, priors=positive_priors(priors, "factor", default))

    def variables(self, model):
        return {"factor": pm.LogNormal("factor", **self.priors["factor"].parameters)}

    def offsets(self, table):
        exposed = table[self.column].to_numpy(int)
        return Offsets(exposed, lambda values: np.log(values["factor"]) * np.array([0.0, 1.0]))

    def typical(self, typical):
        return typical | {self.column: 0}


def test_it_gives_what_the_same_effect_in_the_formula_gives(data, tmp_path):
    model = wl.hazard_model(data, "~ load", terms=[Exposed("salt")], effects="shared")
    run(model, method="mle").save(tmp_path / "fit.nc")
    fit, right = wl.load(tmp_path / "fit.nc"), mle(data, "~ load + salt", effects="shared")
    assert fit.max_log_likelihood == pytest.approx(right.max_log_likelihood)
    assert np.log(fit.summary().loc["factor", "estimate"]) == pytest.approx(
        right.summary().loc["beta[salt]", "estimate"], abs=1e-5
    )
    forecasts = (wl.forecast.condition(x, 10, start="latest") for x in (fit, right))
    assert_allclose(*forecasts, atol=1e-5)


def test_it_combines_with_the_others(data):
    fit = run(
        wl.hazard_model(data, "~ load", terms=[Exposed("salt"), wl.terms.Misrating()]), method="mle"
    )
    assert np.log(fit.posterior["factor"].item()) == pytest.approx(0.5, abs=0.15)
    assert wl.forecast.simulate(fit, 5, draws=4, seed=1).sum("rating").min() == len(data.standing)
