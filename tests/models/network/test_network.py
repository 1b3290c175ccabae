"""The network as maintained, against brute force and against the truth behind simulated data."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wearline as wl
from tests.networks import COMPONENTS, SCALE, both, chance_of_history, example, read
from tests.support import DRAWS, laplace, pairs, reduced_of, run
from wearline.core._draws import points
from wearline.models._attach import attach, recipe_of
from wearline.models.network._future import MaintainedFuture
from wearline.models.network._likelihood import end_chances

TABLE = example().assign(town=lambda x: "T" + x["bridge"].str[-1])
# Histories of unequal lengths, so that some lanes of the kernel end before others.
RECENT = TABLE[TABLE["year"] >= 2018 + TABLE["bridge"].str[-2:].astype(int) % 3]


@pytest.fixture(scope="module")
def joint():
    return laplace(wl.network_model(both(TABLE), "~ coastal"), 50)


def prior_draw(model):
    fit = run(model, method="prior", draws=1, chains=1)
    return fit, fit.posterior.isel(chain=0, draw=0)


@pytest.mark.parametrize("several", [False, True])
def test_the_likelihood_is_the_sum_over_the_phases(several):
    model = wl.network_model(both(RECENT) if several else read(RECENT), "~ coastal + (1 | town)")
    (fit, draw), recipe = prior_draw(model), recipe_of(model)
    network = recipe.description.network if several else recipe.description
    found = recipe.description.likelihood(recipe.data).logp(next(points(fit.posterior)))
    histories = [rows for _, rows in RECENT.groupby("bridge")]
    for component, own in enumerate(found.reshape(-1, len(histories))):
        right = [chance_of_history(rows, draw, network, component) for rows in histories[::12]]
        assert_allclose(own[::12], np.log(right), atol=1e-10)


@pytest.fixture(scope="module")
def density():
    return reduced_of(wl.network_model(both(RECENT), "~ coastal + (1 | town)"), "nuts")[1]


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from([0.1, 1.0]))
def test_the_gradient_is_that_of_the_density(density, seed, spread):
    shift, direction = np.random.default_rng(seed).normal(size=(2, len(density.start)))
    x = density.start + spread * shift
    slope = (density(x + 1e-6 * direction)[0] - density(x - 1e-6 * direction)[0]) / 2e-6
    assert density(x)[1] @ direction == pytest.approx(slope, rel=1e-5, abs=1e-3)


def test_a_forecast_is_the_sum_over_the_paths(monkeypatch):
    data = read(RECENT)
    fit, draw = prior_draw(wl.network_model(data, "~ coastal + (1 | town)"))
    network = recipe_of(fit.model).description
    monkeypatch.setattr(MaintainedFuture, "_ends", end_chances(network.end_counts)[None])
    rows = data.until(2021).latest.sort_values("rating").iloc[[0, 1, 60, 300, -1]]
    found = wl.forecast.condition(fit, 2, at=rows, start="latest")[0, 0]
    for name, own in zip(rows.index, found, strict=True):
        past, right = RECENT[(RECENT["bridge"] == name) & (RECENT["year"] <= 2021)], np.zeros(7)
        for path in product(SCALE, repeat=2):
            later = past.iloc[[-1, -1]].assign(year=[2022, 2023], deck=path)
            right[9 - path[-1]] += chance_of_history(pd.concat([past, later]), draw, network)
        assert_allclose(own, right / right.sum(), atol=1e-6)
        assert (own > 0).all()


def test_the_components_are_forecast_together_and_the_paths_agree_with_the_probabilities(joint):
    deck, asked = joint.side("deck"), {"start": "latest", "origin": 2024}
    chances = wl.forecast.condition(deck, 8, **asked).sum("asset").mean(DRAWS)
    counts = wl.forecast.simulate(deck, 8, **asked, draws=1000, seed=1)
    assert (abs(counts.mean(DRAWS) - chances) < 4 * counts.std(DRAWS) / np.sqrt(200)).all()
    at = {"superstructure": [9, 4], "coastal": 0, "age": 30}
    beside = wl.forecast.condition(deck, 5, at=at, start=7, average="draw")
    assert abs(beside[0] - beside[1]).sum() > 0.05
    worst = wl.forecast.shares(joint, 0, size="area", seed=1).mean(DRAWS)
    last = TABLE[TABLE["year"] == 2024]
    right = last.groupby(last[list(COMPONENTS)].min(axis=1))["area"].sum() / last["area"].sum()
    assert_allclose(worst, right.reindex(SCALE, fill_value=0))


def test_the_parameters_behind_simulated_ratings_are_recovered(joint):
    recipe = recipe_of(joint.model)
    truth = joint.posterior.isel(chain=[0], draw=[0])
    rng = np.random.default_rng(0)
    data = recipe.description.likelihood(recipe.data).simulate(next(points(truth)), rng)
    found = laplace(attach(recipe.description, data)).posterior
    names = [f"deck_{x}" for x in ("intercept", "state_effect", "beta", "year_effect")]
    errors = ((found.mean(DRAWS) - truth.squeeze()) / found.std(DRAWS))[names]
    errors = np.concatenate([x.values.ravel() for x in errors.values()])
    assert abs(errors).max() < 4
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.4
    assert joint.summary().loc["deck_beta[coastal[down]]", "5%"] > 0.1


@pytest.mark.slow
def test_laplace_agrees_with_nuts():
    model = wl.network_model(read(TABLE[TABLE["year"] >= 2014]), "~ coastal + (1 | town)")
    quick, exact = laplace(model, 500), run(model, target_accept=0.9, draws=2500)
    one, two = quick.summary(), exact.summary()
    assert (abs(one["mean"] - two["mean"]) < 0.75 * two["sd"]).all()
    assert (one["sd"] / two["sd"]).drop("phi").between(0.6, 1.5).all()
    asked = {"classes": "federal", "draws": 2000, "seed": 1}
    one, two = (wl.forecast.shares(x, 10, **asked) for x in (quick, exact))
    assert (abs(one.mean(DRAWS) - two.mean(DRAWS)) < 0.25 * two.std(DRAWS)).all()
    assert_allclose(one.std(DRAWS), two.std(DRAWS), rtol=0.2)


def test_dated_inspections_become_the_inventory_that_an_agency_would_keep():
    turn = TABLE["bridge"].str[1:].astype(int)
    dated = TABLE[(TABLE["year"] + turn) % 2 == 0].assign(date=lambda x: x["year"] + turn % 11 / 12)
    dated = dated[(dated["bridge"] != "B002") | (dated["year"] <= 2010)]  # it leaves the network
    begun = dated[dated["year"] == 2023][:5].assign(date=2025.1, deck=3)
    model = wl.network_model(read(pd.concat([dated, begun]), time="date"))
    kept = dated.pivot(index="year", columns="bridge", values="deck").ffill().loc[2006:]
    kept.loc[2011:, "B002"], kept.loc[2024, begun["bridge"]] = np.nan, 3
    found = recipe_of(model).data.pairs.astype({"bridge": str}).set_index(["date", "bridge"])
    right = kept.shift(-1).stack().dropna()
    assert found["after"].to_dict() == right.to_dict()
    now = wl.forecast.shares(laplace(model, 20), 0, origin=2025.1, seed=1).mean(DRAWS)
    assert_allclose(now, kept.loc[2024].value_counts(normalize=True)[list(SCALE)])


def test_what_the_data_cannot_support_is_left_out_and_the_fit_says_so():
    table = example(40)
    fit = laplace(wl.network_model(read(table[table["year"] > 2018], built=None)), 25)
    assert not {"phase_gap"} & set(fit.posterior)
    assert list(fit.posterior["state"].values) == [
        f"moved last year[{x}]" for x in fit.posterior["move"].values
    ]
    for text in (repr(fit).replace("\n", " "), str(fit.data.report), wl.report.methods(fit)):
        assert "Age is left out" in text
        assert "Hidden phases are left out" in text


def test_last_years_fit_forecasts_from_this_years_records(joint):
    earlier = laplace(wl.network_model(read(TABLE).until(2022)), 25)
    found = wl.forecast.simulate(earlier, [0, 3], at=read(TABLE), draws=20, seed=1)
    right = TABLE[TABLE["year"] == 2024]["deck"].value_counts()[list(SCALE)]
    assert (found.sel(year=0) == right.to_numpy()).all()
    ranked = wl.risk.priority({x: joint.side(x) for x in COMPONENTS}, 5, thresholds=4, draws=20)
    assert ranked.columns.name == "if repairs go on as they have"
    assert ranked["probability"].between(0, 1, inclusive="neither").all()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: wl.network_model(read(TABLE).until(2007)),
            "at least 4 whole calendar years.*have 3",
        ),
        (lambda: wl.network_model(pairs([(1, 2, 1)])), "calendar years, and these data have none"),
        (lambda: wl.network_model(TABLE), "not a DataFrame"),
        (lambda: wl.network_model(read(TABLE).with_history(), "~ age"), "already follows the age"),
        (lambda: wl.network_model(read(TABLE), terms=[wl.terms.Misrating()]), "only Frailty"),
        (lambda: wl.network_model(read(TABLE), priors={"year_wlak": 1}), "mean 'year_walk'"),
        (lambda: run(wl.network_model(read(RECENT)), method="mle"), "Use method='laplace'"),
        (
            lambda: wl.network_model(
                {"deck": read(TABLE), "top": read(TABLE, scale=range(10, 2, -1))}
            ),
            "on one scale",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_way_out(make, words):
    with pytest.raises(wl.WearlineError, match=words):
        make()


def test_a_life_is_refused_since_the_fit_counts_repairs(joint):
    with pytest.raises(wl.WearlineError, match="already counts the repairs"):
        wl.forecast.expected_life(joint.side("deck"))
    with pytest.raises(wl.WearlineError, match=r"fit.side\('deck'\) or"):
        wl.forecast.simulate(joint, 5)
