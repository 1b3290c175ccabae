"""Cross-validation integrates out every frailty of the groups that it leaves out."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import wearline as wl
from tests import networks
from tests.support import gamma_nodes, read, run
from wearline.data.inspections._parts import rows_of
from wearline.diagnostics._pointwise import by_unit
from wearline.models._attach import recipe_of
from wearline.studies._held_out import log_scores

RATE, PHI = 0.4, 3.0
SERIAL = {"seed": 1, "workers": 1, "progress": False}


def nested(districts, routes, pairs):
    """The data, and the drops of each route as (district, route)."""
    rng = np.random.default_rng(1)
    frailty = rng.gamma(PHI, 1 / PHI, (districts, 1)) * rng.gamma(PHI, 1 / PHI, (districts, routes))
    dropped = rng.random((districts, routes, pairs)) < -np.expm1(-RATE * frailty)[..., None]
    district, route, _ = np.indices(dropped.shape).reshape(3, -1)
    table = pd.DataFrame({"before": 1, "after": 1 + dropped.ravel(), "interval": 1})
    table = table.assign(district=district, route=1000 * district + route)
    return wl.read_pairs(table, scale=[1, 2]), dropped.sum(axis=2)


def of_routes(drops, pairs, district_frailty):
    """Each route's log-likelihood by quadrature, as (district, route, district's frailty)."""
    hazard = RATE * np.outer(district_frailty, gamma_nodes(PHI, 600))
    counts = np.arange(pairs + 1)[:, None, None]
    logs = counts * np.log(-np.expm1(-hazard)) - (pairs - counts) * hazard
    return logsumexp(logs, axis=2, b=1 / 600)[drops]


def of_districts(drops, pairs):
    return logsumexp(of_routes(drops, pairs, gamma_nodes(PHI, 600)).sum(axis=1), axis=1, b=1 / 600)


def scores_at_the_truth(model, by):
    draws = run(model, method="prior", draws=60, chains=1).posterior
    truth = {"intercept": np.log(RATE), "phi": PHI, "frailty": 1.0}
    draws = draws.map(lambda x: xr.full_like(x, truth.get(x.name.split("_")[0], np.nan)))
    recipe = recipe_of(model)
    unit = pd.factorize(recipe.data.pairs[by], sort=True)[0]
    held = np.ones(len(unit), bool)
    rng = np.random.default_rng(0)
    return log_scores(recipe.description, recipe.data, draws, unit, held, rng)


@pytest.mark.parametrize(
    ("formula", "routes", "pairs"),
    [
        ("~ (1 | district/route)", 15, 80),
        ("~ (1 | route) + (1 | district)", 15, 80),
        ("~ (1 | district/route)", 400, 4),
    ],
)
def test_nested_frailties_agree_with_quadrature(formula, routes, pairs):
    data, drops = nested(3, routes, pairs)
    found = scores_at_the_truth(wl.hazard_model(data, formula), "district")
    assert_allclose(found, of_districts(drops, pairs), atol=0.25)


def test_a_frailty_for_each_rating_may_be_among_them():
    data, drops = nested(3, 15, 80)
    terms = [wl.terms.Frailty("district"), wl.terms.Frailty("route", per_rating=True)]
    found = scores_at_the_truth(wl.hazard_model(data, terms=terms), "district")
    assert_allclose(found, of_districts(drops, 80), atol=0.25)


def test_a_route_is_integrated_out_within_a_district_that_was_seen():
    data, drops = nested(3, 5, 80)
    found = scores_at_the_truth(wl.hazard_model(data, "~ (1 | district/route)"), "route")
    assert_allclose(found, of_routes(drops, 80, [1.0]).ravel(), atol=0.05)


@pytest.mark.slow
def test_cross_validation_of_nested_frailties_nears_the_true_parameters_score():
    data, drops = nested(8, 15, 80)
    model = wl.hazard_model(data, "~ (1 | district/route)")
    found = wl.studies.cross_validate(model, folds=2, method="laplace", draws=25, **SERIAL)
    assert found["elpd"].item() == pytest.approx(of_districts(drops, 80).sum(), abs=5)


@pytest.mark.parametrize("reader", [networks.read, networks.both])
def test_a_networks_frailties_agree_with_quadrature(reader):
    model = wl.network_model(reader(networks.example(80)), "~ (1 | coastal)")
    recipe = recipe_of(model)
    point = run(model, method="prior", draws=1, chains=1).posterior
    point = point.map(lambda x: xr.full_like(x, PHI) if x.name.endswith("phi") else x)
    point = point.map(lambda x: xr.full_like(x, -2) if x.name.endswith("intercept") else x)
    point = point.map(lambda x: 0 * x if x.name.endswith("effect") else x)
    unit = pd.factorize(rows_of(recipe.data)["coastal"], sort=True)[0]
    held = np.ones(len(unit), bool)
    rng = np.random.default_rng(0)
    found = log_scores(recipe.description, recipe.data, point.isel(draw=[0] * 20), unit, held, rng)

    # A component's likelihood reads its own frailty alone, so each is integrated by itself.
    names = [name for name in point if name.endswith("frailty")]
    nodes = np.exp(np.linspace(-4, 2, 200))
    log_weight = PHI * (np.log(nodes) - nodes)
    log_weight -= logsumexp(log_weight)
    grid = point.isel(draw=[0] * len(nodes))
    grid = grid.assign({name: xr.ones_like(grid[name]) for name in names})

    def given(draws):
        return next(by_unit(recipe.description, recipe.data, draws, unit))[1]

    at_one = given(grid)[0]
    right = at_one.copy()
    for name in names:
        logs = given(grid.assign({name: grid[name] * nodes[:, None]})) - at_one
        right += logsumexp(logs + log_weight[:, None], axis=0)
    assert_allclose(found, right, atol=0.15)


def test_a_score_that_is_not_estimable_is_warned_of():
    table = wl.simulate_inspections([0.2, 0.15, 0.1], assets=60, seed=1)
    model = wl.markov_hazard(read(table.assign(rating=table["rating"].clip(upper=3))))
    with pytest.warns(wl.FitWarning, match="score of model is NaN"):
        wl.studies.cross_validate(model, folds=2, method="mle", **SERIAL)
