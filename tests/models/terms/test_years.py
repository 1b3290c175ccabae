"""Effects of calendar years, in a model of hazards."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import DRAWS, expm, pairs, read, run
from wearline.models.futures._year_effects import continued, cosines, variances

EFFECTS = np.array([-0.5, -0.4, -0.5, 0.0, 0.5, 0.4, 0.6, 0.5, 0.0, -0.6])  # from 2000 on


@pytest.fixture(scope="module")
def fit():
    """Inspections in uneven months, on a clock that runs faster in some years."""
    clock = np.r_[0, np.exp(EFFECTS).cumsum()]
    table = wl.simulate_inspections(
        [0.15, 0.1, 0.1], assets=2500, inspections=9, interval=(1, 1.8), max_age=5, seed=1
    )
    table = table[table["time"] - 2000 < clock[-1]]
    table = table.assign(time=np.interp(table["time"] - 2000, clock, np.arange(2000, 2011)))
    table["time"] = (table["time"] * 12).round() / 12
    return run(wl.hazard_model(read(table), terms=[wl.terms.Years()]), draws=2000)


def test_the_effects_are_recovered(fit):
    found = fit.posterior["year_effect"] - fit.posterior["year_effect"].mean("year")
    assert list(found["year"]) == list(range(2000, 2010))
    assert (abs(found.mean(DRAWS) - (EFFECTS - EFFECTS.mean())) < 3 * found.std(DRAWS)).all()
    # No asset is seen twice in the first years or the last, so only their sums are well known.
    assert (found.std(DRAWS).sel(year=slice(2003, 2008)) < 0.15).all()


def test_a_forecast_through_fitted_years_uses_their_effects(fit):
    found = wl.forecast.condition(fit, 2, at={"calendar_year": 2003.25}, draws=4)[0, 0]
    at = fit.posterior.isel(chain=0, draw=0)
    years = np.exp(at["year_effect"].sel(year=[2003, 2004, 2005]).values) @ [0.75, 1, 0.25]
    assert_allclose(found, expm(np.exp(at["intercept"].values), years)[0], atol=1e-10)


def test_all_assets_share_the_years_to_come_and_the_intervals_widen(fit):
    plain = run(wl.markov_hazard(fit.data), method="laplace")
    ours, theirs = (
        wl.forecast.simulate(x, 5, seed=1, draws=200).sel(rating=4) for x in (fit, plain)
    )
    assert ours.std() > 3 * theirs.std()
    both = wl.forecast.condition(fit, 5, at=pd.DataFrame(index=["a", "b"]), draws=40)
    assert_allclose(both.sel(asset="a"), both.sel(asset="b"))
    assert both.attrs["assumes"] == "if nothing is repaired"


def test_the_basis_and_the_years_to_come_have_the_covariance_of_a_walk_plus_noise():
    walk, noise, known, count = np.array(0.3), np.array(0.2), 6, 200_000
    steps = np.tri(known + 3)
    steps -= steps[:known].mean(axis=0)
    right = walk**2 * steps @ steps.T + noise**2 * np.eye(known + 3)
    basis, spread = cosines(known), np.sqrt(variances(walk, noise, known))
    assert_allclose(basis.T * spread**2 @ basis, right[:known, :known], atol=1e-12)
    rng = np.random.default_rng(0)
    fitted = rng.normal(size=(count, known)) * spread @ basis
    found = continued(fitted, walk, noise, rng.normal(size=(count, 4, 2)))
    assert_allclose(np.cov(found.T), right, atol=0.006)


def test_it_says_why_it_needs_dates_and_priors(fit):
    with pytest.raises(wl.DataError, match="calendar years"):
        wl.hazard_model(pairs([(1, 2, 1)]), terms=[wl.terms.Years()])
    with pytest.raises(wl.WearlineError, match="need their prior"):
        run(fit.model, method="mle")
