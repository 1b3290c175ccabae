import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wearline as wl
from tests.support import FORMULA, SCALE, massachusetts, mle, pairs, records, simulated
from wearline.inference._density import Density
from wearline.models._attach import recipe_of


@pytest.mark.parametrize(
    ("scale", "log_likelihood", "hazards", "life"),
    [
        (
            range(1, 8),
            -20176.0305,
            [0.345806, 0.236459, 0.163072, 0.112141, 0.098018, 0.19509],
            37.498,
        ),
        ([1, 2, 3, 4, [5, 6, 7]], -18099.3133, [0.345794, 0.236451, 0.163069, 0.112139], 22.171),
    ],
)
def test_nyc_reference(real, scale, log_likelihood, hazards, life):
    fit = mle(wl.read_pairs(real / "nyc_decks.csv", scale=scale))
    assert fit.max_log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert_allclose(wl.forecast.hazards(fit).squeeze(), hazards, rtol=5e-5)
    assert wl.forecast.expected_life(fit).item() == pytest.approx(life, abs=1e-3)


def test_nyc_reference_with_covariates(real):
    fit = mle(wl.read_pairs(real / "nyc_decks.csv", scale=range(1, 8)), "~ x1 + x2")
    assert fit.max_log_likelihood == pytest.approx(-20044.9543, abs=1e-3)
    intercepts = [-1.1551, -1.5541, -1.9755, -2.4400, -2.2602, -1.8744]
    assert_allclose(fit.posterior["intercept"].squeeze(), intercepts, atol=1e-4)


def test_massachusetts_reference(real):
    fit = mle(massachusetts(real))
    assert fit.max_log_likelihood == pytest.approx(-12023.5939, abs=1e-3)
    hazards = [0.367131, 0.142405, 0.052170, 0.061437, 0.036510, 0.090604]
    assert_allclose(wl.forecast.hazards(fit).squeeze(), hazards, rtol=5e-5)


def test_the_reduced_model_has_the_full_density(data):
    model = wl.markov_hazard(data, FORMULA, effects={"salt": "shared", "load": [9, 7]})
    recipe = recipe_of(model)
    reduced = Density(recipe.description.reduced(recipe.data, "nuts").model, reduced=True)
    logp = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")
    x = reduced.start + np.random.default_rng(0).normal(size=6)
    value, gradient = logp({"centred_intercept": x[:3], "beta_scaled__": x[3:]})
    assert_allclose(reduced(x)[0], value, rtol=1e-12)
    assert_allclose(reduced(x)[1], gradient, rtol=1e-10)


def test_effects_are_by_rating_shared_or_chosen(data):
    fit = mle(
        data,
        "~ load + salt + material",
        effects={"salt": "shared", "load": [[9, 8]], "material": [7]},
    )
    assert fit.posterior["effect"].values.tolist() == [
        "load[9+8]",
        "salt",
        "material[T.steel][7]",
        "material[T.timber][7]",
    ]
    at = {"load": [0, 1, 0], "salt": [0, 0, 1], "material": "concrete"}
    log = np.log(wl.forecast.hazards(fit, at=at).squeeze().values)
    load, salt = fit.posterior["beta"].squeeze().values[:2]
    assert_allclose(log[1:] - log[0], [[load, load, 0], [salt] * 3], atol=1e-12)
    assert mle(data, FORMULA, effects="shared").posterior.sizes["effect"] == 2


def test_a_weight_equals_copies_and_zero_equals_absence(data):
    table = data.pairs.assign(n=np.arange(len(data)) % 4)
    weighted = wl.read_pairs(table, scale=SCALE, weight="n")
    copied = wl.read_pairs(
        table.loc[table.index.repeat(table.n)].sample(frac=1, random_state=0), scale=SCALE
    )
    a, b = (
        wl.fit(wl.markov_hazard(x, FORMULA), seed=1, progress=False) for x in (weighted, copied)
    )
    assert_array_equal(a.posterior["beta"], b.posterior["beta"])
    assert_array_equal(a.posterior["life"], b.posterior["life"])


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_raw_covariates_fit_like_standardised_ones(method, estimate, nuts):
    table = records()
    raw = simulated(table.assign(load=3e6 * table.load + 1e7, salt=table.salt + 1990))
    fit = wl.fit(wl.markov_hazard(raw, FORMULA), method=method, seed=1, progress=False)
    plain = (estimate if method == "mle" else nuts).posterior.mean(["chain", "draw"])
    mean = fit.posterior.mean(["chain", "draw"])
    tolerance = 1e-5 if method == "mle" else 0.01
    assert_allclose(mean["beta"] * np.repeat([3e6, 1], 3), plain["beta"], atol=tolerance)
    assert_allclose(mean["life"], plain["life"], rtol=tolerance)


def test_rows_that_the_formula_cannot_use_are_reported():
    table = records(100).assign(area=lambda t: np.exp(t.load))
    table.loc[0, "area"], table.loc[7, "area"] = 0, np.nan
    data = simulated(table)
    with pytest.warns(wl.DataWarning) as caught:
        fit = mle(data, "~ center(np.log(area))")
    assert "area is missing (first at the DataFrame, row 7)" in str(caught[0].message)
    assert "is not finite (first at the DataFrame, row 0)" in str(caught[1].message)
    report = fit.data.report
    assert report.counts == {"covariate not finite": 1, "missing covariate": 1}
    assert (len(fit.data), len(data)) == (498, 500)
    assert report.rows_read == report.rows_used + 2


def test_a_typo_does_not_turn_numbers_into_categories():
    table = records(50).astype({"load": object})
    table.loc[3, "load"] = "1O"
    with pytest.raises(wl.DataError, match=r"'load' holds numbers, but also '1O'"):
        wl.markov_hazard(simulated(table), "~ load")


def test_priors_replace_the_defaults_from_wide_to_narrow(data):
    priors = {
        "intercept": wl.Prior("Normal", mu=[-1, -2, -3], sigma=1e-4),
        "salt[8]": wl.Prior("Uniform", lower=2, upper=2.001),
        "beta": wl.Prior("Normal", mu=0, sigma=1e-4),
        "salt": wl.Prior("Normal", mu=1, sigma=1e-4),
    }
    fit = wl.fit(wl.markov_hazard(data, FORMULA, priors=priors), seed=1, progress=False)
    mean = fit.posterior.mean(["chain", "draw"])
    assert_allclose(mean["beta"], [0, 0, 0, 1, 2, 1], atol=2e-3)
    assert_allclose(mean["centred_intercept"], [-1, -2, -3], atol=2e-3)
    assert fit.priors["beta[salt[8]]"] == priors["salt[8]"]


def test_default_priors_are_scaled_to_the_data(data, nuts):
    assert nuts.priors["beta[load[9]]"].parameters["sigma"] == pytest.approx(
        1 / data.pairs.load.std(ddof=0)
    )
    assert nuts.priors["beta[salt[9]]"].parameters["sigma"] == 2
    fit = mle(pairs([(1, 2, 10), (1, 1, 25)], scale=[1, 2]))
    assert fit.priors["intercept[1]"].parameters["mu"] == pytest.approx(np.log(1.5 / 35))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"priors": {"intercpt": wl.Prior("Normal")}}, "Did you mean 'intercept'"),
        ({"priors": {"beta": wl.Prior("Norml")}}, "Did you mean 'Normal'"),
        ({"priors": {"beta": wl.Prior("sample")}}, "no such continuous distribution"),
        ({"priors": {"beta": wl.Prior("Normal", sigm=1)}}, "Did you mean 'sigma'"),
        ({"priors": {"beta": wl.Prior("Normal", sigma=0)}}, "must be positive"),
        ({"priors": {"beta": wl.Prior("Gamma", alpha=1)}}, "incomplete"),
        ({"priors": {"intercept": wl.Prior("Normal", mu=[1, 2])}}, "one number, or 3"),
        ({"priors": {"beta": 1.0}}, "must be a wearline.Prior"),
        ({"effects": "share"}, "Did you mean 'shared'"),
        ({"effects": {"lod": "shared"}}, "Did you mean 'load'"),
        ({"effects": {"load": [5]}}, "not on the scale"),
        ({"effects": {"load": [6]}}, "never left"),
    ],
)
def test_misspelt_options_raise(data, options, words):
    with pytest.raises(wl.WearlineError, match=words):
        wl.markov_hazard(data, FORMULA, **options)


def test_wrong_places_to_call_it_are_explained(data):
    with pytest.raises(wl.WearlineError, match="read_pairs"):
        wl.markov_hazard(pd.DataFrame())
    with pytest.raises(wl.WearlineError, match="what the model explains"):
        wl.markov_hazard(data, "~ after")
    with pm.Model(), pytest.raises(wl.WearlineError, match="outside"):
        wl.markov_hazard(data)
    with pytest.raises(wl.DataError, match="nothing to fit"):
        wl.markov_hazard(pairs([(3, 3, 1)]))
