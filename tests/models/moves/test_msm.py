"""Each row of the manual's table of msm's equivalents, against the values that msm.R stored."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import wearline as wl
from tests.models.moves import panels
from tests.support import laplace, mle
from wearline import forecast
from wearline.plots._prevalence import prevalence_table

MSM = json.loads(Path(__file__).with_name("msm.json").read_text("utf-8"))
PIPES = {"factory": wl.hazard_model, "moves": panels.PIPE_MOVES, "exact": [4]}
DECKS = {"factory": wl.hazard_model, "moves": {1: [2, 4], 2: [3, 4], 3: [4]}, "exact": [4]}
AT = {"x": 0.5}


@cache
def pipes():
    return wl.read_inspections(panels.coarse(), asset="asset", scale=range(1, 6), built="built")


@cache
def fitted():
    return mle(pipes(), "~ x", **PIPES)


def assert_as_msm(found, name, **tolerance):
    """The two optimisers stop at slightly different places."""
    assert_allclose(np.ravel(found), MSM[name], **(tolerance or {"rtol": 2e-3, "atol": 1e-5}))


def assert_same_maximum(fit, name):
    assert fit.max_log_likelihood == pytest.approx(MSM[name][0], abs=1e-3)


def test_the_maximum_the_criterion_and_the_table_of_changes():
    assert_same_maximum(fitted(), "covariates")
    assert fitted().aic == pytest.approx(MSM["AIC"][0], abs=2e-3)
    assert_as_msm(fitted().data.report.transitions.loc[[1, 2, 3]], "statetable", atol=0)


def test_rates_matrices_and_hazard_ratios():
    assert_as_msm(forecast.intensities(fitted(), at=AT), "qmatrix")
    assert_as_msm(forecast.transition_matrix(fitted(), 7, at=AT), "pmatrix")
    table = fitted().summary(level=0.95).filter(like="beta[x", axis=0)
    assert_as_msm(np.exp(table[["estimate", "2.5%", "97.5%"]]), "hazard", rtol=5e-3)


def test_stays_lives_and_ends():
    assert_as_msm(-1 / np.diag(forecast.intensities(fitted(), at=AT)[0, 0])[:3], "sojourn")
    assert_as_msm([forecast.expected_life(fitted(), at=AT, start=k) for k in (1, 2, 3)], "efpt")
    assert_as_msm(forecast.ends(fitted(), at=AT)["probability"], "ends")
    assert_as_msm(forecast.condition(fitted(), 7, at=AT).sel(rating=4), "ppass")


def test_normal_intervals():
    """Both sides simulate, and wearline counts its priors too."""
    with pytest.warns(wl.FitWarning, match="skewed"):  # in the rates of the rare moves
        fit = laplace(wl.hazard_model(pipes(), "~ x", moves=panels.PIPE_MOVES, exact=[4]), 1000)
    chance = forecast.condition(fit, 7, at=AT).sel(rating=4)
    assert_as_msm(chance.quantile([0.025, 0.975]), "normal", atol=0.01)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("plain", "~ 1", {}),
        ("constraint", "~ x", {"effects": {"x": ["down", "up"]}}),
        ("some_moves", "~ x", {"effects": {"x": ["1 to 2", "3 to 4"]}}),
    ],
)
def test_shared_effects_and_chosen_moves(name, formula, options):
    assert_same_maximum(mle(pipes(), formula, **PIPES, **options), name)


def test_censored_records():
    columns = {"asset": "asset", "rating": "coded", "censored": panels.CENSORED}
    table = panels.coarse().drop(columns="rating")
    fit = mle(wl.read_inspections(table, **columns, scale=range(1, 6)), "~ x", **PIPES)
    assert_same_maximum(fit, "censored")
    assert_as_msm(forecast.intensities(fit, at=AT), "censored_qmatrix")


def test_age_bands_and_expected_prevalence():
    table = panels.misrated().assign(rating=lambda x: x["true"])
    data = wl.read_inspections(table, asset="asset", scale=range(1, 5), built="built")
    assert_same_maximum(mle(data, **DECKS, terms=[wl.terms.AgeBands([9.5])]), "pci")
    fit = mle(data, **DECKS)
    assert_as_msm(100 * prevalence_table(fit, 1)["expected"][:16], "prevalence")


def test_misrating_and_each_records_true_rating():
    data = wl.read_inspections(panels.misrated(), asset="asset", scale=range(1, 5))
    fit = mle(data, **DECKS, terms=[wl.terms.Misrating()])
    assert_same_maximum(fit, "ematrix")
    found = forecast.unseen_ratings(fit).rename(index=int, level="asset").sort_index()
    theirs, rates = np.reshape(MSM["viterbi"], (-1, 4)), forecast.intensities(fit).values[0, 0]
    ended = (found[4].groupby("asset").transform("max") > 0.5).to_numpy()[:40]
    assert_allclose(found[:40][~ended], theirs[~ended], atol=1e-3)
    # viterbi.msm takes an exactly timed end for one that was found at an inspection. So for the
    # record before such an end, exchange the end's density for its probability.
    before = np.flatnonzero(found[4].to_numpy()[:40] > 0.5) - 1
    assert len(before)
    for row in before:
        matrix = expm(rates * np.diff(found.index.get_level_values("time")[row : row + 2])[0])
        chances = found.to_numpy()[row, :3] * matrix[:3, 3] / (matrix @ rates)[:3, 3]
        assert_allclose(chances / chances.sum(), theirs[row, :3], atol=1e-3)
