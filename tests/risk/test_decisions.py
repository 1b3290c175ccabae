import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import HAZARDS, SCALE, expm, records, run, simulated
from wearline import risk

COSTS = {"nothing": [0, 0, 2, 40], "patch": {8: 6, 7: 9}, "replace": 30}
RESTORES = {"patch": 8, "replace": 9}


@pytest.mark.parametrize("measure", [risk.Mean(), risk.CVaR(0.8)])
def test_a_repair_policy_solves_its_markov_problem(measure):
    options = {"restores": RESTORES, "scale": SCALE, "years": 30, "measure": measure}
    policy = risk.repair_policy(HAZARDS, COSTS, **options)
    moves = expm(HAZARDS, 2)[[[0, 1, 2, 3], [0, 1, 1, 1], [0, 0, 0, 0]]]
    costs = [COSTS["nothing"], [1e9, 6, 9, 1e9], [30] * 4]
    for k, rating in enumerate(SCALE):
        problem = risk.MDP(
            moves, costs, horizon=15, discount=1.04**-2, start=k, actions=list(COSTS)
        )
        plan = risk.solve(problem, measure)
        assert policy.actions.loc[rating, "risk"] == pytest.approx(plan.value)
        assert policy.actions.loc[rating, "action"] == plan.policy["action"][0]
    if measure == risk.Mean():
        assert policy.cost.values.mean() == pytest.approx(
            policy.actions["risk"][9], abs=3 * policy.cost.values.std() / 100
        )
        assert policy.frontier["efficient"]["chosen"]


def test_the_probability_that_an_action_is_best_counts_the_draws(nuts):
    options = {"restores": RESTORES, "scale": SCALE, "paths": 100}
    slow, fast = np.array([0.3, 0.2, 0.01]), np.array([0.3, 0.2, 0.5])
    alone = [risk.repair_policy(x, COSTS, **options).actions["action"][7] for x in (slow, fast)]
    assert alone == ["nothing", "patch"]
    both = risk.repair_policy([slow, fast, fast, fast], COSTS, **options)
    assert both.actions.loc[7, "p_best[patch]"] == 0.75
    fitted = risk.repair_policy(nuts, COSTS, restores=RESTORES)
    assert fitted.cost.values.mean() == pytest.approx(fitted.actions["risk"][9], rel=0.03)
    assert len(wl.plots.cost_risk(fitted).lines) == 3
    with pytest.raises(wl.WearlineError, match="What does 'patch' do"):
        risk.repair_policy(nuts, COSTS, restores={"replace": 9})


def test_a_policy_uses_fitted_recovery_matrices():
    data = simulated(records(30))
    log = pd.DataFrame({"asset": ["A01"], "kind": "patch", "date": 2000.5})
    fit = run(wl.repair_recovery(data, repairs=log), method="prior", chains=1, draws=1)
    point = {name: x.values[0, 0] for name, x in fit.posterior.items()}
    step = expm(np.exp(point["intercept"]), 2)
    policy = risk.repair_policy(fit, {"nothing": [0, 5, 20, 90], "patch": 3}, years=10, paths=100)
    moves, costs = [step, point["recovery"][0] @ step], [[0, 5, 20, 90], [3] * 4]
    plan = risk.solve(risk.MDP(moves, costs, horizon=5, discount=1.04**-2, start=2))
    assert policy.actions["risk"][7] == pytest.approx(plan.value)


def test_the_reports_or_gate():
    members = dict(zip("abcd", [0.0002, 0.0005, 0.0645, 0.0616], strict=True))
    tree = risk.FaultTree.from_table(pd.DataFrame({"member": list(members)}))
    assert tree.probability(members) == pytest.approx(0.1227, abs=5e-5)


@given(st.data())
def test_fault_trees_with_repeated_events_equal_enumeration(data):
    gates, names = {}, list("abcde")
    for k in range(4):
        inputs = data.draw(st.lists(st.sampled_from(names), min_size=1, max_size=3))
        gates = {
            f"g{k}": (data.draw(st.sampled_from(["or", "and"])), inputs + list(gates)[:1]),
            **gates,
        }
        names.append(f"g{k}")
    chances, total = {name: data.draw(st.floats(0, 1)) for name in "abcde"}, 0
    for occurs in itertools.product([False, True], repeat=5):
        state = dict(zip("abcde", occurs, strict=True))
        chance = np.prod([p if state[name] else 1 - p for name, p in chances.items()])
        for name, (kind, inputs) in reversed(gates.items()):
            state[name] = (any if kind == "or" else all)(state[x] for x in inputs)
        total += chance * state["g3"]
    assert risk.FaultTree(gates).probability(chances) == pytest.approx(total, abs=1e-12)


def test_a_cycle_in_a_fault_tree():
    with pytest.raises(wl.WearlineError, match="cycle"):
        risk.FaultTree({"top": ("or", ["a", "b"]), "b": ("and", ["top", "c"])})


def test_priority_from_a_table_of_members_and_damage():
    rows = [("x", "deck", "crack", 7), ("x", "deck", "rust", 9), ("x", "pier", "crack", 9)]
    rows += [("y", "deck", "crack", 9), ("y", "pier", "crack", 8), ("z", "pier", "crack", None)]
    table = pd.DataFrame(rows, columns=["bridge", "member", "damage", "rating"])
    names = {"bridge": "bridge", "member": "member", "damage": "damage"}
    with pytest.warns(wl.DataWarning, match="1 of 3 bridges have no usable record"):
        found = risk.priority(
            HAZARDS, 3, poor={"deck": 6, "pier": 7}, at=table, scale=SCALE, **names
        )
    p = expm(HAZARDS, 3)
    x, y = (1 - p[2, 3]) * (1 - p[0, 3]) * p[0, :2].sum(), (1 - p[0, 3]) * p[1, 1]
    assert_allclose(found["probability"], [1 - y, 1 - x, np.nan])
    assert list(found["driver"][:2]) == ["pier", "deck"]
    assert list(found["note"]) == ["without deck/rust", "", "no usable record"]


def test_the_events_that_a_bridge_lacks_are_listed_in_order():
    table = pd.DataFrame({"bridge": [*"xxxxxxxy"], "member": [*"gfedcbaa"], "rating": 9})
    found = risk.priority(
        HAZARDS, 3, poor=6, at=table, scale=SCALE, bridge="bridge", member="member"
    )
    assert found.loc["y", "note"] == "without b, c, d, e, f, g"


def test_priority_carries_the_uncertainty_of_each_members_fit(nuts):
    fits = {"deck": nuts, "pier": wl.fit(nuts.model, seed=2, progress=False)}
    found = risk.priority(fits, 5, poor=6, top=100)
    one, other = (
        wl.forecast.condition(x, 5, start="latest", draws=400).values[..., -1].reshape(400, -1)
        for x in fits.values()
    )
    gap = found["probability"].sort_index() - (1 - (1 - one.mean(0)) * (1 - other.mean(0)))
    assert (abs(gap) <= 4 * one.var(axis=0) / np.sqrt(400) + 1e-12).all()  # draws pair at random
    assert found["p_top"].sum() == pytest.approx(100)
    assert (found["5%"] < found["95%"])[found["probability"] < 0.999].all()


def test_the_member_that_decides_the_rating_gets_the_strictest_threshold():
    table = pd.DataFrame(np.random.default_rng(0).choice(SCALE, (300, 2)), columns=["deck", "rail"])
    found = risk.importance_thresholds(
        table.assign(bridge=table["deck"]),
        rating="bridge",
        members=["deck", "rail"],
        scale=SCALE,
        strictest=8,
    )
    assert found["threshold"].to_dict() == {"deck": 8, "rail": 6}


EXAMPLE = {"costs": [0, 0.3, 3.5, 6, 15], "allowed": [1, 0.3, 0.1, 0.1, 0], "components": 500}
EXAMPLE |= {"shares": [0.8, 0.1, 0.05, 0.05, 0], "discount_rate": 1 / 0.99 - 1, "paths": 4000}


def test_fair_insurance_leaves_the_expected_cost_and_narrows_its_spread():
    hazards = np.random.default_rng(0).lognormal(
        np.log([0.095, 0.057, 0.262, 0.006]), 0.2, (200, 4)
    )
    fair = risk.insurance(hazards, **EXAMPLE)
    table = fair.summary
    assert (abs(table["insured"] - table["uninsured"]) < 3 * table["std_error"]).all()
    assert (table["std_error"] < 0.01 * table["uninsured"]).all()
    assert (table["chi"] > 0.5).all()
    assert table["cv_uninsured"]["uncertain"] > table["cv_uninsured"]["fixed"]
    loaded = risk.insurance(hazards, **EXAMPLE, loading=0.2).summary
    assert_allclose(loaded["premium"], 1.2 * table["premium"])
    assert len(wl.plots.cost_bands(fair).collections) == 2


def test_the_premium_of_a_case_with_a_closed_form():
    options = {"costs": [0, 10], "allowed": [1, 0], "components": 400, "years": 5, "rotation": 1}
    found, p = (
        risk.insurance([0.1], **options, discount_rate=0.25).summary.loc["fixed"],
        -np.expm1(-0.1),
    )
    assert found["premium"] == pytest.approx(400 * p * 10 * (1 - p) / 1.25, rel=0.005)
    assert found["chi"] == pytest.approx(1 - p, rel=0.005)


def nested(simulator, measure, outer, inner):
    """Two periods by nested Monte Carlo, for a manager who sees the fleet's state."""
    rng, risks = np.random.default_rng(1), []
    for first in simulator.strategies:
        step = simulator.step(simulator.start(outer, rng), first, rng)
        copies = np.repeat(step.particles, inner, axis=0)
        later = [
            simulator.step(copies, x, rng).loss.reshape(outer, inner) for x in simulator.strategies
        ]
        even = np.full(inner, 1 / inner)
        risks.append(measure(step.loss + np.min([measure._rows(x, even) for x in later], axis=0)))
    return min(risks)


_COARSE = pytest.mark.xfail(reason="two clusters understate the risk by up to 7%", strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("clusters", [pytest.param(2, marks=_COARSE), 5, 20])
def test_a_fleets_plan_is_that_of_nested_monte_carlo(clusters):
    strategies = {"none": (0, 0), "two": (2, 0)}
    costs = {"losses": [0, 1, 5], "repair_cost": 2}
    fleet = risk.RatedFleet([0.1, 0.1], strategies, start=[1] * 8 + [2] * 4, **costs)
    exact = nested(fleet, risk.CVaR(0.9), 6000, 200)
    plan = risk.plan_fleet(fleet, clusters=clusters, seed=1)
    assert abs(plan.risk / exact - 1) < 0.02
    assert plan.policy.query("period == 1")["probability"].sum() == pytest.approx(1)
    assert len(wl.plots.exceedance(plan).lines) == 3


def test_one_draw_is_shared_by_a_whole_fleet():
    def plan(hazards):
        fleet = risk.RatedFleet(hazards, {"none": (0, 0)}, start=[1] * 400, interval=1)
        return risk.plan_fleet(fleet, periods=1, particles=2000, seed=1)

    p = -np.expm1(-np.array([0.1, 0.5]))
    assert plan([[0.1], [0.5]]).losses.values.std() == pytest.approx(
        np.sqrt((400 * p).var() + (400 * p * (1 - p)).mean()), rel=0.03
    )
    assert plan([0.1]).losses.values.std() == pytest.approx(
        np.sqrt(400 * p[0] * (1 - p[0])), rel=0.05
    )


def test_a_fitted_fleet_without_repairs_follows_the_forecast(nuts):
    fleet = risk.RatedFleet(nuts, {"none": (0, 0), "some": (60, 0.1)}, repair_cost=0.1, draws=40)
    plan = risk.plan_fleet(fleet, periods=3, particles=200, clusters=3, seed=1)
    now = {"start": "latest", "origin": nuts.data.records["time"].max()}
    shares = wl.forecast.condition(nuts, [5, 10, 15], **now, average="asset", draws=40)
    expected = 800 * shares.sel(rating=6).sum("year").mean().item()
    assert plan.losses.sel(plan="always none").values.mean() == pytest.approx(expected, rel=0.005)
    assert set(plan.policy["strategy"]) == {"some"}


@pytest.mark.slow
def test_a_plan_for_slabs_costs_a_little_more_than_knowing_all():
    """Inspections show only the mean and the tail, so the plan cannot match full information."""
    slabs, measure = risk.CorrodingSlabs({"none": (0, 0), "one": (1, 0)}, slabs=8), risk.CVaR(0.9)
    plan, exact = risk.plan_fleet(slabs, seed=1), nested(slabs, measure, 5000, 200)
    assert exact < plan.risk < 1.07 * exact
    assert plan.strategy == "one"
    assert measure(plan.losses.sel(plan="plan").values) < plan.risk
