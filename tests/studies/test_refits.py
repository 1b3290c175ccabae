from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import FORMULA, expm, massachusetts, mle, records, simulated
from wearline.core._description import ReducedModel
from wearline.core._messages import Message
from wearline.diagnostics._convergence import Diagnosis
from wearline.models._attach import attach, recipe_of
from wearline.models.ratings._description import HazardModel

SERIAL = {"seed": 1, "workers": 1, "progress": False}


def test_cross_validation_equals_refits_by_hand():
    data = simulated(records(300))
    found = wl.studies.cross_validate(
        {"plain": wl.markov_hazard(data), "true": wl.markov_hazard(data, FORMULA)},
        by="material",
        folds=3,
        method="mle",
        **SERIAL,
    )
    assert found.index[0] == "true"
    total = 0
    for material, held in data.pairs.groupby("material", observed=True):
        rest = wl.read_pairs(data.pairs[data.pairs["material"] != material], scale=data.ratings)
        rates = wl.forecast.hazards(mle(rest)).values.ravel()
        total += sum(
            np.log(expm(rates, x.interval)[9 - x.before, 9 - x.after]) for x in held.itertuples()
        )
    assert found.loc["plain", "elpd"] == pytest.approx(total, abs=1e-4)


@dataclass(frozen=True)
class Overconfident(HazardModel):
    """Counts every pair four times."""

    def reduced(self, data, method):
        with pm.Model() as model:
            pm.Potential("after", 4 * self.likelihood(data).total(self.coefficients()))
        return ReducedModel(model)


@pytest.mark.parametrize("wrong", [False, True])
@pytest.mark.slow
def test_calibration_fails_on_a_wrong_likelihood_only(wrong):
    priors = {"intercept": wl.Prior("Normal", mu=-1.5, sigma=0.5)}
    model = wl.markov_hazard(simulated(records(100)), priors=priors)
    if wrong:
        model = attach(
            Overconfident(recipe_of(model).description.regression), recipe_of(model).data
        )
    found = wl.studies.calibrate(
        model, replicates=25, method="laplace", draws=100, chains=1, **SERIAL
    )
    assert found.ok != wrong
    assert (found.table["spread"].mean() > 2) == wrong
    assert len(found.plot().lines) == 8


def test_the_backtest_sees_nothing_after_its_date_and_scores_what_followed(data):
    seen = []

    def true(past):
        seen.append(past)
        return wl.markov_hazard(past, FORMULA)

    found = wl.studies.backtest(data, {"true": true}, until=2005, method="mle", **SERIAL)
    assert seen[0].records["time"].max() <= 2005
    assert (seen[0].pairs["time"] + seen[0].pairs["interval"]).max() <= 2005
    later = data.pairs.query("time + interval > 2005 and before != 6")
    rates = wl.forecast.hazards(found.fits["true"], at=later).values[0, 0]
    chances = np.array(
        [expm(h, x.interval)[9 - x.before] for h, x in zip(rates, later.itertuples(), strict=True)]
    )
    logs = pd.Series(np.log(chances[np.arange(len(later)), 9 - later["after"]]))
    ranked = ((chances.cumsum(axis=1) - (np.arange(4) >= 9 - later[["after"]].values)) ** 2).sum(
        axis=1
    )
    error = np.linalg.norm((logs - logs.mean()).groupby(later["asset"].to_numpy()).sum()) / len(
        logs
    )
    scores = found.scores.loc["true"]
    assert_allclose(
        scores[["log_score", "log_score_error", "rps"]], [logs.mean(), error, ranked.mean()]
    )
    assert scores["gain"] > 3 * scores["gain_error"]
    assert_allclose(found.counts.loc["true", "forecast"], chances.sum(axis=0))
    assert len(found.plot().collections) == 2


def test_the_backtest_gives_an_ageing_model_each_assets_history():
    table = wl.simulate_inspections([0.2, 0.1], assets=600, shapes=3, max_age=6, interval=2, seed=1)
    data = wl.read_inspections(table, asset="asset", scale=[1, 2, 3], built="built")
    models = {"markov": wl.markov_hazard, "weibull": wl.weibull_hazard}
    for horizon in (None, 4):
        found = wl.studies.backtest(
            data, models, until=2006, horizon=horizon, method="mle", **SERIAL
        )
        assert found.scores["gain"]["weibull"] > found.scores["gain"]["markov"] + 0.1


@pytest.mark.parametrize(
    ("horizon", "cases", "scores"),
    [(None, 19_077, [-0.2254, -0.2279]), (6, 2_892, [-0.6573, -0.6622])],
)
def test_the_massachusetts_reference(real, horizon, cases, scores):
    found = wl.studies.backtest(
        massachusetts(real), wl.markov_hazard, until=2010, horizon=horizon, method="mle", **SERIAL
    )
    assert found.cases == cases
    assert found.scores["log_score"]["model"] == pytest.approx(scores[1], abs=3e-4)
    # The reference's counting adds half a count to every cell, which makes it a little worse.
    assert scores[0] < found.scores["log_score"]["counting"] < scores[0] + 1.1e-3


def test_a_date_is_no_year(data):
    with pytest.raises(wl.WearlineError, match="until must be a year"):
        wl.studies.backtest(data, wl.markov_hazard, until="2004-01-01")


@pytest.mark.parametrize(
    ("finding", "divergent"),
    [(Message("divergences", "Other words."), 10), (Message("other", "Nothing diverged."), 0)],
)
def test_calibration_counts_divergences_by_their_kind(finding, divergent, data, monkeypatch):
    monkeypatch.setattr(wl.Fit, "diagnose", lambda _: Diagnosis((finding,), "checked"))
    model = wl.markov_hazard(data.until(2003))
    calibration = wl.studies.calibrate(
        model, replicates=10, method="laplace", draws=20, chains=1, **SERIAL
    )
    assert calibration.divergent == divergent
