"""Decisions under hazards that change with age, against exact chains on the age and the rating."""

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from tests.support import SCALE, mle
from wearline import risk

OLD_FROM = 6
AGE = 20
RESTORES = {"patch": 8, "renew": 9}


@pytest.fixture(scope="module")
def fit():
    """Hazards that are about five times as high from the age of 6."""
    young = wl.simulate_inspections([0.06, 0.06, 0.06], assets=400, scale=SCALE, seed=0)
    old = wl.simulate_inspections([0.3, 0.3, 0.3], assets=400, scale=SCALE, seed=1)
    pairs = [wl.read_inspections(x, asset="asset", scale=SCALE).pairs for x in (young, old)]
    pairs = [x[["before", "after", "interval"]] for x in pairs]
    table = pd.concat([pairs[0].assign(age=0), pairs[1].assign(age=AGE)], ignore_index=True)
    data = wl.read_pairs(table, scale=SCALE)
    return mle(data, factory=wl.markov_hazard, age_bands=[OLD_FROM], effects="shared")


@pytest.fixture(scope="module")
def year_from(fit):
    """A year's transition matrix, by the age at its start."""
    by_band = [
        wl.forecast.transition_matrix(fit, 1, at={"age": age}).values[0, 0] for age in (0, AGE)
    ]
    assert by_band[0][0, 0] > by_band[1][0, 0] + 0.1
    return lambda age: by_band[int(age >= OLD_FROM)]


def exact(year_from, restored_by_rating, years, start=7):
    """The chance of each rating at each year's end, if works are done at each year's start."""
    state = {(AGE, SCALE.index(start)): 1.0}
    chances = np.zeros((years, len(SCALE)))
    for year in range(years):
        later = {}
        for (age, rating), chance in state.items():
            restored = restored_by_rating.get(SCALE[rating])
            if restored is not None:
                rating = SCALE.index(restored)
            if restored == SCALE[0]:
                age = 0
            for after, step in enumerate(year_from(age)[rating]):
                later[age + 1, after] = later.get((age + 1, after), 0) + chance * step
                chances[year, after] += chance * step
        state = later
    return chances


def assert_mean(values, expected):
    values = np.asarray(values)
    assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(values.size)


@pytest.mark.parametrize("work", RESTORES)
def test_a_programme_is_scored_under_the_true_hazards_and_gives_no_bound(fit, year_from, work):
    plan = risk.programme(
        fit,
        {work: {7: 1, 6: 1}},
        restores={work: RESTORES[work]},
        penalty={7: 1, 6: 1},
        budget=50,
        years=10,
        discount_rate=0,
        at={"age": AGE},
        start=[7] * 50,
    )
    expected = exact(year_from, dict.fromkeys([7, 6], RESTORES[work]), 10)
    assert_mean(plan.loss, 50 * expected[:, 2:].sum())
    assert_mean(plan.spending.sum("year"), 50 * (1 + expected[:-1, 2:].sum()))
    assert np.isnan([plan.bound, plan.gap, plan.gap_error]).all()
    assert "closest constant hazards" in plan.note


def test_no_path_overspends_and_committed_works_are_done(fit):
    asked = {"restores": RESTORES, "at": {"age": AGE}, "start": [6] * 10, "years": 4}
    costs = {"patch": 2, "renew": 3}
    plan = risk.programme(fit, costs, penalty={6: 1}, budget=7, committed={0: "renew"}, **asked)
    assert plan.spending.max() <= 7
    assert (plan.spending.sel(year=0) == plan.works["cost"].sum()).all()
    assert plan.works["committed"].sum() == 1
    needed = risk.budget_needed(fit, costs, poor=6, limit=0.3, year=4, paths=50, **asked)
    assert 0 < needed.budget < 30
    assert "closest constant hazards" in needed.note


@pytest.mark.parametrize("work", RESTORES)
def test_a_policy_is_scored_under_the_true_hazards(fit, year_from, work):
    policy = risk.repair_policy(
        fit,
        {"nothing": {9: 0, 8: 0}, work: {7: 0, 6: 0}},
        restores={work: RESTORES[work]},
        penalty=[0, 1, 2, 3],
        interval=1,
        years=10,
        discount_rate=0,
        at={"age": AGE},
        start=7,
    )
    expected = exact(year_from, dict.fromkeys([7, 6], RESTORES[work]), 10)
    assert_mean(policy.cost, expected.sum(axis=0) @ [0, 1, 2, 3])
    assert "closest constant hazards" in policy.note


def test_a_fleet_carries_its_ages_from_period_to_period(fit, year_from):
    fleet = risk.RatedFleet(
        fit, {"all": (20, 0)}, losses=[0, 1, 2, 3], interval=1, at={"age": AGE}, start=[7] * 20
    )
    rng = np.random.default_rng(0)
    particles = fleet.start(1000, rng)
    for chances in exact(year_from, {7: 9, 6: 9}, 10):
        particles, loss, *_ = fleet.step(particles, "all", rng)
        assert_mean(loss, 20 * chances @ [0, 1, 2, 3])


def test_insured_components_are_young_again_once_repaired(fit, year_from):
    cover = risk.insurance(
        fit,
        costs=[0, 0, 1, 1],
        allowed=[1, 1, 0, 0],
        shares={8: 1},
        components=20,
        rotation=1,
        years=12,
        discount_rate=0,
        at={"age": AGE},
        paths=2000,
    )
    expected = 20 * exact(year_from, {7: 9, 6: 9}, 12, start=8)[:, 2:].sum()
    for parameters in ("uncertain", "fixed"):
        assert_mean(cover.costs.sel(parameters=parameters, cover="uninsured", year=12), expected)


def by_paths(monkeypatch):
    """Make the decisions take constant hazards as they take any others."""
    monkeypatch.setattr(
        "wearline.kernels.chains._chain_wear.ChainWear.is_constant", property(lambda _: False)
    )


def test_a_programmes_fast_kernel_agrees_with_its_paths(monkeypatch):
    def rules():
        costs = {"patch": {7: 1}, "renew": {7: 3, 6: 4}}
        asked = {"restores": RESTORES, "penalty": {7: 1, 6: 3}, "scale": SCALE, "years": 8}
        return risk.programme([0.3, 0.2, 0.1], costs, budget=9, start=SCALE * 8, **asked).rules

    fast = rules()
    by_paths(monkeypatch)
    slow = rules()
    error = np.hypot(fast["std_error"], slow["std_error"])
    assert (abs(fast["loss"] - slow["loss"]) < 4 * error).all()


def test_insurance_by_counts_agrees_with_insurance_by_paths(monkeypatch):
    def costs():
        asked = {"costs": [0, 1, 4, 15], "allowed": [1, 0.3, 0.1, 0], "shares": [0.5, 0.3, 0.2, 0]}
        cover = risk.insurance([0.3, 0.2, 0.1], **asked, components=50, rotation=3, paths=1000)
        return cover.costs.sel(parameters="uncertain", cover="uninsured", year=30).values

    fast = costs()
    by_paths(monkeypatch)
    assert_mean(costs() - fast, 0)
