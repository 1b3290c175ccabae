"""Simulated data with known truth, and slow, obvious versions of the fast code."""

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.stats
from numpy.testing import assert_allclose

import wearline as wl
from wearline.inference._density import Density
from wearline.models._attach import recipe_of

DRAWS = ["chain", "draw"]
SCALE = [9, 8, 7, 6]
HAZARDS = [0.3, 0.2, 0.1]
EFFECTS = {"load": [0.4, 0.0, -0.3], "salt": [0.5, 0.5, 0.5]}
FORMULA = "~ load + salt"
COLUMNS = {"asset": "asset", "time": "time", "rating": "rating"}
NBI_SCALE = [9, 8, 7, 6, 5, 4, [3, 2, 1, 0]]


def records(assets=800, seed=0):
    rng = np.random.default_rng(seed)
    covariates = pd.DataFrame(
        {
            "load": rng.normal(size=assets),
            "salt": rng.binomial(1, 0.4, assets),
            "material": rng.choice(["steel", "concrete", "timber"], assets),
        }
    )
    return wl.simulate_inspections(
        HAZARDS, assets=covariates, effects=EFFECTS, scale=SCALE, max_age=6, seed=seed + 1
    )


def simulated(table=None):
    return wl.read_inspections(records() if table is None else table, **COLUMNS, scale=SCALE)


def pairs(rows, scale=(1, 2, 3), **options):
    """Pairs from (before, after, interval) tuples."""
    table = pd.DataFrame(rows, columns=["before", "after", "interval"])
    return wl.read_pairs(table, scale=scale, **options)


def mle(data, formula="~ 1", factory=wl.markov_hazard, **options):
    return wl.fit(factory(data, formula, **options), method="mle", progress=False)


def expm(hazards, years):
    """The transition matrix, by SciPy."""
    generator = np.diag(np.r_[-np.asarray(hazards), 0]) + np.diag(hazards, 1)
    return scipy.linalg.expm(generator * years)


def massachusetts(real, rating="deck", **options):
    path = real / "massachusetts_bridges.csv"
    return wl.read_inspections(
        path, asset="bridgeID", time="data_year", rating=rating, scale=NBI_SCALE, **options
    )


def reduced_of(model, method):
    """What `fit` runs on, and its density."""
    recipe = recipe_of(model)
    reduced = recipe.description.reduced(recipe.data, method)
    return reduced, Density(reduced.model, prior=method != "mle", reduced=True)


def slopes(density, x):
    return [(density(x + h)[0] - density(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(x))]


def covers(fit, **truth):
    """Whether every true value is within three posterior deviations of the mean."""
    draws = fit.posterior
    return all(
        (abs(draws[name].mean(DRAWS) - value) < 3 * draws[name].std(DRAWS)).all()
        for name, value in truth.items()
    )


def run(model, **options):
    return wl.fit(model, seed=1, progress=False, **options)


def likelihood_of(model):
    recipe = recipe_of(model)
    return recipe.description.likelihood(recipe.data)


def check_densities(model, seed=0):
    """Check the reduced model against the full one. Returns the point, and its likelihood."""
    _, density = reduced_of(model, "nuts")
    x = density.start + np.random.default_rng(seed).normal(0, 0.4, len(density.start))
    assert_allclose(density(x)[1], slopes(density, x), rtol=1e-5, atol=1e-5)
    cuts = zip(model.value_vars, density._slices, density._shapes, strict=True)
    values = {value.name: x[cut].reshape(shape) for value, cut, shape in cuts}
    outputs = [model.logp(), model.dlogp(), model.datalogp]
    with np.errstate(all="ignore"):
        found = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")(values)
    assert_allclose(found[0], density(x)[0], atol=1e-8)
    assert_allclose(found[1], density(x)[1], atol=1e-7)
    return {name: value[0] for name, value in density.expand(x[None]).items()}, float(found[2])


def nyc(real, merged=False):
    scale = [1, 2, 3, 4, [5, 6, 7]] if merged else range(1, 8)
    return wl.read_pairs(real / "nyc_decks.csv", scale=scale)


def sewers(real, scale=(6, 5, 4, 3, 2, 1)):
    columns = {"asset": "pipe_id", "time": "pipe_age", "rating": "substanzklasse"}
    return wl.read_inspections(real / "german_sewers.csv", **columns, scale=scale, built=0)


def laplace(model, draws=100, **options):
    return run(model, method="laplace", draws=draws, **options)


def read(table, ratings=4, **options):
    """Simulated inspections on the scale 1, 2, and so on."""
    return wl.read_inspections(table, asset="asset", scale=range(1, ratings + 1), **options)


def misrate(table, error, rng):
    """The table with each rating of 1 to 4 off by one, either way, with some probability."""
    chance = rng.random(len(table))
    wrong = table["rating"] + (chance < error) - (chance > 1 - error)
    return table.assign(rating=wrong.clip(1, 4))


def gamma_nodes(phi, count=1000):
    """Equally likely values of a frailty."""
    return scipy.stats.gamma.ppf((np.arange(count) + 0.5) / count, phi) / phi
