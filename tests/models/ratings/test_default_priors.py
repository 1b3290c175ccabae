"""Default priors know nothing of a covariate's origin, and a prior that fights is named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wearline as wl
from tests.post_processors import FIELD, network, read_records, repair_log
from tests.support import DRAWS, laplace, run
from wearline.models._attach import attach, recipe_of
from wearline.models._mixing import Mixing

FORMULAS = [
    "~ load * salt",
    "~ load * material",
    "~ I(load**2) + load",
    "~ (load + I(load**2) + I(load**3)) * salt",
    "~ load + salt + I(load * salt)",
    "~ bs(load, df=4) + salt",
    "~ cr(load, df=3, constraints='center') * salt",
    "~ poly(load, 2) + material",
]
OF_RATINGS = {
    wl.hazard_model: lambda data: {"terms": [wl.terms.Frailty("route"), wl.terms.Misrating()]},
    wl.markov_hazard: lambda data: {},
    wl.mixed_hazard: lambda data: {"group": "route"},
    wl.repair_recovery: lambda data: {"repairs": repair_log(read_records(network()))[:5]},
    wl.dropout_hazard: lambda data: {"lost_at": [6]},
    wl.misrated_hazard: lambda data: {},
    wl.weibull_hazard: lambda data: {},
    wl.spatial_hazard: lambda data: FIELD,
}
OF_TABLES = {wl.cost_frontier: {}, wl.gaussian_field: {"coords": "time"}}
UNITS = st.tuples(st.sampled_from([-30, 1e-3, 1, 12, 1e4]), st.sampled_from([-3, 0, 50, 200]))


def rescaled(table, load, salt):
    """With each covariate shifted by so many of its old units, and then multiplied."""
    return table.assign(**{x: a * (table[x] + b) for x, (a, b) in (("load", load), ("salt", salt))})


def prior_covariance(x, mixing, priors, slots=None):
    """Of the linear predictor at some rows. With the intercept's, it fixes every forecast."""
    root = mixing.matrix(len(priors)) * [prior.parameters["sigma"] for prior in priors]
    padded = np.vstack([root, np.zeros(len(root))])
    each = [x[::17] @ padded[own] for own in ([np.arange(len(root))] if slots is None else slots)]
    return np.vstack(each) @ np.vstack(each).T


def test_no_factory_that_takes_a_formula_is_left_out():
    public = [getattr(wl, name) for name in wl.__all__]
    taking = {x for x in public if "formula" in getattr(x, "__annotations__", {})}
    assert taking == {*OF_RATINGS, *OF_TABLES, wl.network_model, wl.outlook}


@settings(max_examples=5)
@given(st.sampled_from(FORMULAS), UNITS, UNITS)
def test_the_prior_of_a_networks_effects_ignores_origin_and_unit(formula, load, salt):
    found = []
    for table in (network(), rescaled(network(), load, salt)):
        recipe = recipe_of(wl.network_model(read_records(table), formula))
        own = recipe.description.parameters
        slots = np.arange(len(own.each_prior["beta"])).reshape(3, -1)
        found.append(
            prior_covariance(
                own.centred(recipe.data.pairs), own.mixing, own.each_prior["beta"], slots
            )
        )
    assert_allclose(*found, rtol=1e-5, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*a repair outside the surveys")
@pytest.mark.parametrize("factory", OF_RATINGS)
@settings(max_examples=8)
@given(st.sampled_from(FORMULAS), UNITS, UNITS, st.sampled_from(["each", "shared"]))
def test_the_prior_of_the_hazards_ignores_origin_and_unit(factory, formula, load, salt, effects):
    found = []
    for table in (network(), rescaled(network(), load, salt)):
        data = read_records(table)
        recipe = recipe_of(factory(data, formula, effects=effects, **OF_RATINGS[factory](data)))
        own = recipe.description.regression
        x = own.centred(recipe.data.pairs)
        found.append(prior_covariance(x, own.mixing, own.effect_priors, own.slots))
    assert_allclose(*found, atol=1e-4)


@pytest.mark.parametrize("factory", OF_TABLES)
@settings(max_examples=8)
@given(st.sampled_from(FORMULAS), UNITS, UNITS)
def test_the_prior_of_a_measured_response_ignores_origin_and_unit(factory, formula, load, salt):
    table, found = network().assign(y=lambda x: np.random.default_rng(0).exponential(1, len(x))), []
    options = OF_TABLES[factory] or {"determinants": formula}
    for own in (table, rescaled(table, load, salt)):
        recipe = recipe_of(factory(own, f"y {formula}", **options))
        model, linear = recipe.description, recipe.description.linear
        found.append([prior_covariance(linear.centred(own), linear.mixing, linear.slope_priors)])
        if "determinants" in options:
            z = model.determinants.matrix(own) - model.centre
            found[-1].append(prior_covariance(z, model.mixing, model.own_priors["gamma"]))
    assert_allclose(*found, atol=1e-3)


def test_effects_on_different_ratings_and_age_bands_ignore_the_origin_too():
    effects, found = {"load:salt": "shared", "I(load ** 2)": [[9, 8]]}, []
    for table in (network(), rescaled(network(), (3, 100), (2, 1))):
        formula = "~ load * salt + I(load**2) + load:age_band + age_band"
        recipe = recipe_of(
            wl.markov_hazard(read_records(table), formula, effects=effects, age_bands=[6])
        )
        own = recipe.description.regression
        x = own.centred(recipe.data.pairs)
        found.append(prior_covariance(x, own.mixing, own.effect_priors, own.slots))
    assert_allclose(*found, atol=1e-6)


def test_where_each_variable_has_one_column_the_priors_are_independent():
    model = wl.markov_hazard(read_records(network()), "~ load + salt + material * route")
    assert not recipe_of(model).description.regression.mixing
    assert "orthogonal_beta" not in model.named_vars


def exact_counts(log_ratio):
    """Invented pairs, at a hazard of 0.1 a year times a ratio of the year since 1980 and steel."""
    rows = []
    for year in range(1960, 2001, 10):
        for steel in (0, 1):
            stay = np.exp(-0.2 * np.exp(log_ratio(year - 1980, steel)))
            rows += [(1, 1, 2, year, steel, 1000 * stay), (1, 2, 2, year, steel, 1000 * (1 - stay))]
    table = pd.DataFrame(rows, columns=["before", "after", "interval", "year", "steel", "n"])
    return wl.read_pairs(table, scale=[1, 2], weight="n")


BY_STEEL = exact_counts(lambda years, steel: -0.02 * years * steel)
SQUARED = exact_counts(lambda years, steel: 0.001 * years**2)


@pytest.mark.parametrize(
    ("data", "formula", "true"),
    [(BY_STEEL, "~ year * steel", -0.02), (SQUARED, "~ year + I(year**2)", 0.001)],
)
def test_a_raw_year_gives_the_true_effect(data, formula, true, tmp_path):
    run(wl.markov_hazard(data, formula, effects="shared")).save(tmp_path / "fit.nc")
    fit = wl.load(tmp_path / "fit.nc")
    assert fit.summary()["mean"].iloc[-1] == pytest.approx(true, rel=0.02)
    life = wl.forecast.expected_life(
        fit, at={"year": 1960, "steel": 1} if true < 0 else {"year": 1960}
    )
    assert float(life.mean(DRAWS)) == pytest.approx(6.7, abs=0.05)
    assert wl.studies.reproduce(fit, progress=False).ok


def test_the_priors_listed_are_the_marginal_ones():
    fit = run(wl.markov_hazard(BY_STEEL, "~ year * steel", effects="shared"), method="prior")
    listed = [x.parameters["sigma"] for name, x in fit.priors.items() if "beta" in name]
    assert_allclose(fit.posterior["beta"].std(DRAWS), listed, rtol=0.05)


def test_a_prior_given_for_an_interaction_is_kept_and_does_not_crush_the_main_effect():
    prior = wl.Prior("Normal", mu=0, sigma=0.05)
    model = wl.markov_hazard(
        BY_STEEL, "~ year * steel", effects="shared", priors={"year:steel": prior}
    )
    fit = laplace(model, 1000)
    assert fit.priors["beta[year:steel]"] == prior
    assert fit.summary()["mean"]["beta[year:steel]"] == pytest.approx(-0.02, rel=0.02)


@pytest.mark.parametrize("method", ["nuts", "laplace"])
@pytest.mark.parametrize(
    ("data", "formula", "named"),
    [(BY_STEEL, "~ year * steel", "year:steel"), (SQUARED, "~ year + I(year**2)", r"year \*\* 2")],
)
def test_the_independent_priors_of_earlier_formats_are_seen_to_fight(data, formula, named, method):
    recipe = recipe_of(wl.markov_hazard(data, formula, effects="shared"))
    earlier = replace(recipe.description.regression, mixing=Mixing())
    with pytest.warns(wl.FitWarning, match=f"prior is fighting the data in .*{named}"):
        run(attach(replace(recipe.description, regression=earlier), data), method=method)


@pytest.mark.parametrize(
    ("name", "prior", "named"),
    [
        ("year", wl.Prior("Normal", mu=0.02, sigma=0.001), r"beta\[year\]:"),
        ("year", wl.Prior("HalfNormal", sigma=1), r"beta\[year\]:"),
        ("intercept", wl.Prior("Normal", mu=0, sigma=0.05), r"intercept\[1\]:"),
    ],
)
def test_a_given_prior_that_the_data_contradict_is_named(name, prior, named):
    model = wl.markov_hazard(BY_STEEL, "~ year + steel", effects="shared", priors={name: prior})
    with pytest.warns(wl.FitWarning, match=f"fighting the data in {named}"):
        run(model, target_accept=0.95)


def test_a_tight_prior_that_the_data_bear_out_is_no_fight():
    priors = {"year": wl.Prior("Normal", mu=-0.01, sigma=1e-4)}
    assert run(wl.markov_hazard(BY_STEEL, "~ year", effects="shared", priors=priors)).diagnose().ok


@pytest.mark.slow
def test_a_frontier_recovers_an_interaction_with_a_raw_year_and_names_a_fight():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"year": rng.integers(1990, 2020, 400), "private": rng.binomial(1, 0.5, 400)}
    )
    table["y"] = 0.03 * (table["year"] - 2005) * table["private"] + rng.normal(0, 0.1, 400)
    table["y"] += abs(rng.normal(0, 0.3, 400))
    fit = run(wl.cost_frontier(table, "y ~ year * private"))
    assert fit.summary()["mean"]["beta[year:private]"] == pytest.approx(0.03, abs=0.005)
    priors = {"private": wl.Prior("Normal", mu=0, sigma=1)}
    with pytest.warns(wl.FitWarning, match=r"fighting the data in .*beta\[private\]"):
        run(wl.cost_frontier(table, "y ~ year * private", priors=priors))
