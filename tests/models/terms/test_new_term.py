"""A model term to copy. It needs a line in the table of terms, and no other edit."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests import post_processors as calls
from tests.support import SCALE, laplace, mle, run
from wearline.core._keywords import checks_keywords
from wearline.data.files._table import column_of
from wearline.data.inspections._edits import set_aside
from wearline.inference._fit import quiet_fit
from wearline.models import _priors
from wearline.models._term_table import TERMS
from wearline.models.ratings._options import Options
from wearline.models.ratings._term import Inputs, Offsets, RateTerm, positive_priors


@checks_keywords
class Exposure(Options):
    """A factor on the hazards of the assets for which a column is not 0."""

    def __init__(self, column):
        super().__init__(ExposureTerm(column), column=column)


@dataclass(frozen=True)
class ExposureTerm(RateTerm):
    column: str

    def admit(self, data, terms):
        return replace(self, column=column_of(data.pairs, self.column, "column")), data

    def screen(self, data):
        missing = data.pairs[self.column].isna().to_numpy()
        return set_aside(data, missing, "missing exposure", f"{self.column} is missing")

    @property
    def prior_names(self):
        return ("factor",)

    def learn(self, data, regression, priors):
        default = wl.Prior("LogNormal", mu=0, sigma=1)
        return replace(self, priors=positive_priors(priors, "factor", default))

    def variables(self, model):
        # Through `_priors`, so that the user's prior is used, whatever its distribution.
        return {"factor": _priors.scalar("factor", self.priors["factor"])}

    def offsets(self, table):
        exposed = (table[self.column].to_numpy() != 0).astype(int)
        return Offsets(exposed, lambda values: np.log(values["factor"]) * np.array([0.0, 1.0]))

    @property
    def statement(self):
        return f"A factor multiplies the rates where {self.column} is not 0."

    @property
    def inputs(self):
        return Inputs(typical={self.column: 0})


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(TERMS, "Exposure", ExposureTerm)


def test_it_gives_what_the_same_effect_in_the_formula_gives(data, tmp_path):
    model = wl.hazard_model(data, "~ load", terms=[Exposure("salt")], effects="shared")
    run(model, method="mle").save(tmp_path / "fit.nc")
    fit = wl.load(tmp_path / "fit.nc")
    right = mle(data, "~ load + salt", effects="shared")
    assert fit.max_log_likelihood == pytest.approx(right.max_log_likelihood)
    assert np.log(fit.summary().loc["factor", "estimate"]) == pytest.approx(
        right.summary().loc["beta[salt]", "estimate"], abs=1e-5
    )
    forecasts = (wl.forecast.condition(x, 10, start="latest") for x in (fit, right))
    assert_allclose(*forecasts, atol=1e-5)
    assert "A factor multiplies the rates where salt is not 0." in wl.report.methods(fit)


def test_it_takes_the_users_prior(data):
    prior = wl.Prior("Gamma", alpha=4e6, beta=2e6)
    model = wl.hazard_model(data, "~ load", terms=[Exposure("salt")], priors={"factor": prior})
    fit = laplace(model, 100)
    assert fit.priors["factor"] == prior
    assert fit.posterior["factor"].mean() == pytest.approx(2, abs=0.01)


def test_an_asset_without_its_column_is_not_forecast(data):
    fit = run(wl.hazard_model(data, terms=[Exposure("salt")]), method="mle")
    with pytest.raises(wl.DataError, match="'salt' is missing or impossible for 1 asset"):
        wl.forecast.condition(fit, 5, at={"salt": np.nan})


OTHERS = {
    "misrating": {"terms": [wl.terms.Misrating()]},
    "age bands": {"terms": [wl.terms.AgeBands([6])]},
    "weibull": {"terms": [wl.terms.Weibull()]},
    "dropout": {"terms": [wl.terms.Dropout([SCALE[-1]])]},
    "any moves": {"terms": [], "moves": calls.MOVES},
}


@pytest.mark.parametrize("options", OTHERS.values(), ids=OTHERS)
def test_its_likelihood_is_the_formulas_beside_each_part_of_a_model(options):
    data = calls.read_records(calls.network())
    by_formula = wl.hazard_model(data, "~ salt", **options, effects="shared")
    with_term = options | {"terms": [*options["terms"], Exposure("salt")]}
    by_term = wl.hazard_model(data, **with_term, effects="shared")
    fits = [quiet_fit(x, method="mle", progress=False) for x in (by_formula, by_term)]
    assert fits[1].max_log_likelihood == pytest.approx(fits[0].max_log_likelihood, abs=1e-3)


def test_a_term_that_the_table_lacks_is_named(data, monkeypatch):
    monkeypatch.delitem(TERMS, "Exposure")
    with pytest.raises(TypeError, match="Add ExposureTerm to TERMS"):
        wl.hazard_model(data, terms=[Exposure("salt")])
