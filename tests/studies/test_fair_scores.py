"""Each model is scored on its own law of what is scored."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import wearline as wl
from tests.support import expm, gamma_nodes, misrate, read
from wearline.models._attach import recipe_of
from wearline.studies._unseen_groups import marginal_logp

HAZARDS = np.array([0.12, 0.1, 0.08])
QUIETLY = {"seed": 1, "workers": 1, "progress": False}


def backtest(table, factory):
    models = {"plain": wl.markov_hazard, "true": factory}
    found = wl.studies.backtest(read(table), models, until=2008, method="mle", **QUIETLY)
    return found, found.fits["true"].posterior.isel(chain=0, draw=0)


def test_a_misrated_model_is_scored_on_the_next_record_given_the_history():
    table = wl.simulate_inspections(
        HAZARDS, assets=1500, inspections=8, interval=2, max_age=10, seed=1
    )
    table = misrate(table, 0.06, np.random.default_rng(0))
    found, estimate = backtest(table, wl.misrated_hazard)
    step, error = expm(np.exp(estimate["intercept"]), 2), estimate["error"].values
    records, logs = table["rating"].to_numpy().reshape(-1, 8).T - 1, []
    true = estimate["initial"].values * error[:, records[0]].T
    for k in range(1, 8):
        true = true / true.sum(axis=1, keepdims=True) @ step
        chances = true @ error * (np.arange(4) >= records[k - 1, :, None])
        scored = (records[k] >= records[k - 1]) & (records[k - 1] < 3) & (k > 4)
        logs += list(np.log(chances[scored, records[k, scored]] / chances[scored].sum(axis=1)))
        true = true * error[:, records[k]].T + 1e-300
    assert found.cases == len(logs)
    assert found.scores["log_score"]["true"] == pytest.approx(np.mean(logs), abs=1e-6)
    assert found.scores["log_score"].idxmax() == "true"


def test_a_dropout_model_is_scored_on_the_pairs_that_were_kept():
    rng, records = np.random.default_rng(0), np.zeros((4000, 8), int)
    records[:, 0] = rng.integers(1, 3, 4000)
    for k in range(1, 8):
        end = (expm(HAZARDS, 2)[records[:, k - 1]].cumsum(axis=1) < rng.random((4000, 1))).sum(1)
        records[:, k] = np.where((end == 3) & (rng.random(4000) < 0.7), 0, end)
    asset, visit = np.indices(records.shape).reshape(2, -1)
    table = pd.DataFrame({"asset": asset, "time": 2000 + 2 * visit, "rating": records.ravel() + 1})
    found, estimate = backtest(table, lambda data: wl.dropout_hazard(data, lost_at=[4]))
    kept = expm(np.exp(estimate["intercept"]), 2) * np.r_[1, 1, 1, estimate["retention"]]
    kept /= kept.sum(axis=1, keepdims=True)
    start, end = records[:, 4:7].ravel(), records[:, 5:].ravel()
    start, end = (x[(end >= start) & (start < 3)] for x in (start, end))
    assert found.scores["log_score"]["true"] == pytest.approx(np.log(kept[start, end]).mean())
    assert found.counts["forecast"]["true", 4] == pytest.approx(kept[start, 3].sum())


RATES = np.array([0.35, 0.25, 0.18, 0.14, 0.12, 0.15])


def regions(count, frailties, seed=0):
    """400 pairs from each rating in each region, as counts."""
    rng, tables = np.random.default_rng(seed), []
    for region in range(count):
        matrix = expm(RATES * rng.gamma(4, 1 / 4, frailties), 2).clip(0)
        counts = np.array([rng.multinomial(400, row / row.sum()) for row in matrix[:-1]])
        start, end = np.nonzero(counts)
        columns = {"before": start, "after": end, "interval": 2.0, "n": counts[start, end]}
        tables.append(pd.DataFrame(columns).assign(region=region))
    return tables, wl.read_pairs(pd.concat(tables), scale=range(7), weight="n")


def given_frailty(table, frailty):
    return table["n"] @ np.log(expm(RATES * frailty, 2)[table["before"], table["after"]])


def by_importance_sampling(table):
    """One region's marginal likelihood at the true parameters, with a frailty for each rating."""

    def joint(logs):
        prior = stats.gamma.logpdf(np.exp(logs), 4, scale=1 / 4) + logs
        return given_frailty(table, np.exp(logs)) + prior.sum()

    mode = optimize.minimize(lambda x: -joint(x), np.zeros(6), bounds=[(-3, 3)] * 6).x
    curvature = -optimize.approx_fprime(
        mode, lambda x: optimize.approx_fprime(x, joint, 1e-3), 1e-3
    )
    proposal = stats.multivariate_t(
        mode, np.linalg.inv((curvature + curvature.T) / 2), df=8, seed=1
    )
    draws = proposal.rvs(500)
    return special.logsumexp([joint(x) for x in draws] - proposal.logpdf(draws)) - np.log(500)


def by_quadrature(table):
    logs = [given_frailty(table, x) for x in gamma_nodes(4)]
    return special.logsumexp(logs) - np.log(len(logs))


@pytest.mark.parametrize(("frailties", "exact"), [(1, by_quadrature), (6, by_importance_sampling)])
def test_an_unseen_groups_frailties_are_integrated_out(frailties, exact):
    tables, data = regions(3, frailties)
    recipe = recipe_of(wl.mixed_hazard(data, group="region", per_rating=frailties > 1))
    own = ("rating",) * (frailties > 1)
    truth = {"centred_intercept": ("rating", np.log(RATES)), "intercept": ("rating", np.log(RATES))}
    truth |= {"phi": (own, np.full((6,) * len(own), 4.0))}
    truth |= {"frailty": (("group", *own), np.ones((3, 6)[: 1 + len(own)]))}
    draws = xr.Dataset(truth).expand_dims(chain=1, draw=40)
    logs = marginal_logp(recipe.description, recipe.data, draws, np.random.default_rng(0))
    assert_allclose(special.logsumexp(logs, axis=0) - np.log(40), [*map(exact, tables)], atol=0.2)


@pytest.mark.slow
def test_cross_validation_with_a_frailty_for_each_rating_nears_the_true_parameters_score():
    tables, data = regions(16, 6)
    model = wl.mixed_hazard(data, group="region", per_rating=True)
    found = wl.studies.cross_validate(model, folds=4, **QUIETLY)["elpd"].item()
    # Estimating twelve parameters from twelve regions costs a few nats.
    assert -12 < found - sum(map(by_importance_sampling, tables)) < 3
