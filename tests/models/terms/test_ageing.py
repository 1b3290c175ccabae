import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import simpson

import wearline as wl
from tests.support import (
    DRAWS,
    HAZARDS,
    SCALE,
    check_densities,
    covers,
    expm,
    likelihood_of,
    run,
    sewers,
)
from wearline.kernels.chains._advance import propagate
from wearline.models._attach import recipe_of


def read(table):
    return wl.read_inspections(table, asset="asset", scale=SCALE, built="built")


@given(st.lists(st.floats(-8, 6), min_size=3, max_size=3))
def test_propagation_equals_the_matrix_exponential(logs):
    state = np.array([[0.4, 0.3, 0.2, 0.1]])
    assert_allclose(propagate(state, np.exp([logs])), state @ expm(np.exp(logs), 1), atol=1e-8)


@pytest.fixture(scope="module")
def banded():
    """Simulated assets whose hazards double at the age of 10, as if their clock did."""
    table = wl.simulate_inspections(
        HAZARDS, assets=1500, scale=SCALE, max_age=12, interval=(1, 6), seed=1
    )
    clock = table["time"] - table["built"]
    return read(table.assign(time=table["built"] + np.minimum(clock, 5 + clock / 2)))


def across(hazards, age, years):
    young = np.clip(10 - age, 0, years)
    return expm(hazards[0], young) @ expm(hazards[1], years - young)


def by_band(point):
    return np.exp([point["intercept"], point["intercept"] + point["beta"]])


def test_a_pair_that_crosses_an_edge_is_the_product_of_its_pieces(banded):
    model = wl.markov_hazard(read(banded.records[:120]), age_bands=[10])
    point, logp = check_densities(model)
    expected = [
        np.log(across(by_band(point), x.time - x.built, x.interval)[9 - x.before, 9 - x.after])
        for x in recipe_of(model).data.pairs.itertuples()
    ]
    assert_allclose(likelihood_of(model).logp(point), expected, atol=1e-8)
    assert logp == pytest.approx(sum(expected))


def test_age_bands_recover_the_truth_and_forecast_through_the_edge(banded):
    fit = run(wl.markov_hazard(banded, age_bands=[10], effects="shared"))
    assert covers(fit, intercept=np.log(HAZARDS), beta=np.log(2))
    hazards = by_band({name: x.values[0, 0] for name, x in fit.posterior.items()})
    years, asked = np.linspace(0, 200, 801), {"at": {"age": 4}, "start": 8}
    expected = np.array([across(hazards, 4, z)[1] for z in years])
    found = wl.forecast.condition(fit, years[:60:10], **asked, draws=20)
    assert_allclose(found[0, 0], expected[:60:10], atol=1e-12)
    life = wl.forecast.expected_life(fit, **asked)[0, 0].item()
    assert life == pytest.approx(simpson(1 - expected[:, -1], x=years), rel=1e-5)
    fleet = wl.forecast.condition(fit, [1, 5], start="latest", average="asset", draws=20)
    counts = wl.forecast.simulate(fit, [1, 5], draws=20, seed=1)
    assert_allclose(counts.mean(DRAWS) / len(banded.standing), fleet.mean(DRAWS), atol=0.01)
    with pytest.raises(wl.DataError, match="No pair passes through the ages 500"):
        wl.markov_hazard(banded, age_bands=[10, 500])


def test_the_covariates_of_the_past():
    table = pd.DataFrame({"asset": "a", "time": [2000, 2002, 2003, 2007, 2008, 2010]})
    data = read(
        table.assign(rating=[9, 8, 8, 7, 9, 9], built=[1990] * 4 + [2007.5] * 2)
    ).with_history()
    expected = [[10, 0, 0], [12, 0, 1], [13, 1, 0], [17, 0, 1], [0.5, 0, 0], [2.5, 2, 0]]
    columns = ["age", "years_in_rating", "just_dropped"]
    assert data.records[columns].values.tolist() == expected
    assert data.pairs[columns].values.tolist() == [*expected[:3], expected[4]]


@settings(max_examples=25)
@given(st.lists(st.sampled_from(SCALE), min_size=2, max_size=8), st.integers(2, 8))
def test_the_past_never_looks_ahead(ratings, known):
    table = pd.DataFrame({"asset": "a", "rating": ratings, "time": 2000 + np.arange(len(ratings))})
    others = pd.DataFrame({"asset": np.repeat(list("bcdefghi"), 2), "rating": [9, 8] * 8})
    others["time"] = [2000, 2001] * 8
    whole, part = (
        read(pd.concat([x, others]).assign(built=1980)).with_history().records
        for x in (table, table[:known])
    )
    count = min(known, len(ratings))
    pd.testing.assert_frame_equal(whole[:count], part[:count])


@pytest.fixture(scope="module")
def stepped():
    table = wl.simulate_inspections(
        HAZARDS, assets=500, scale=SCALE, interval=2, max_age=4, shapes=2, seed=1
    )
    data = read(table).with_history()
    model = wl.markov_hazard(data, "~ age + years_in_rating + just_dropped", effects="shared")
    return run(model, method="mle")


def test_forecasts_advance_the_past_with_the_asset(stepped):
    intercept, beta = (stepped.posterior[name].values[0, 0] for name in ("intercept", "beta"))
    most = stepped.data.pairs[["age", "years_in_rating"]].max().to_numpy()
    states, shares, life = {(0, 2.0, 0): 1.0}, [], 0.0
    for age in np.arange(3.0, 80, 2):  # every path, inspection by inspection
        later, halfway = {}, np.zeros(4)
        for (rating, years, dropped), chance in states.items():
            rates = np.exp(intercept + beta @ [*np.minimum([age, years], most), dropped])
            halfway += chance * expm(rates, 1)[rating]
            life += chance * simpson(
                [1 - expm(rates, z)[rating, 3] for z in np.linspace(0, 2, 9)], dx=0.25
            )
            for k, p in enumerate(expm(rates, 2)[rating]):
                key = (k, min(years + 2, 30), 0) if k == rating else (k, 0.0, 1)
                later[key] = later.get(key, 0) + chance * p
        states = {key: p for key, p in later.items() if p > 1e-13}
        shares.append(halfway)
    asked = {"at": {"age": 3, "years_in_rating": 2}, "start": 9}
    years = np.arange(1, 22, 4)
    assert_allclose(
        wl.forecast.condition(stepped, years, **asked).squeeze(), shares[:12:2], atol=1e-9
    )
    assert wl.forecast.expected_life(stepped, **asked).item() == pytest.approx(life, rel=1e-4)
    paths = wl.forecast.simulate(stepped, years, **asked, draws=20_000, seed=1).mean(DRAWS)
    assert_allclose(paths, shares[:12:2], atol=0.012)


def test_a_model_that_cannot_advance_the_past_refuses(stepped):
    fit = run(wl.dropout_hazard(stepped.data, "~ age", lost_at=[6]), method="prior", draws=5)
    with pytest.raises(wl.WearlineError, match="advance it only in markov_hazard"):
        wl.forecast.condition(fit, 5)


def test_the_sewers_hazards_fall_with_age(real):
    data = sewers(real)
    banded = run(wl.markov_hazard(data, age_bands=[10], effects="shared"), method="mle")
    assert banded.summary()["t_value"].iloc[-1] < -3
    assert banded.aic < run(wl.markov_hazard(data), method="mle").aic
