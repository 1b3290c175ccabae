"""`plan_fleet` against enumeration: ten assets, two ratings, exact inspections, two periods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

import wearline as wl

COUNTS = np.arange(11)


def enumerated(hazards, cost, measure, bad=5, belief=None):
    """The risk of repairing none and of repairing all. A belief is given in the last period."""
    chances, risks = 1 - np.exp(-5 * np.array(hazards)), []
    prior = np.ones(len(hazards)) / len(hazards) if belief is None else belief
    for left in (bad, 0):
        joint = prior[:, None] * binom.pmf(COUNTS - left, 10 - left, chances[:, None])
        loss, weight = COUNTS + cost * (bad - left), joint.sum(axis=0)
        for k in COUNTS[weight > 0] if belief is None else ():
            loss[k] += min(enumerated(hazards, cost, measure, k, joint[:, k] / weight[k]))
        risks.append(float(measure(loss[weight > 0], weights=weight[weight > 0])))
    return risks


def planned(hazards, cost, measure, strategies=None):
    strategies = strategies or {"none": (0, 0), "all": (10, 0)}
    start = [1] * 5 + [2] * 5
    fleet = wl.risk.RatedFleet(np.c_[hazards], strategies, start=start, repair_cost=cost)
    return wl.risk.plan_fleet(fleet, measure=measure, seed=1)


@pytest.mark.parametrize("hazards", [[0.08], [0.02, 0.2]])
@pytest.mark.parametrize("measure", [wl.risk.Mean(), wl.risk.CVaR(0.9), wl.risk.CVaR(0.5)])
def test_the_risks_are_those_of_enumeration(hazards, measure):
    assert_allclose(planned(hazards, 0.9, measure).first, enumerated(hazards, 0.9, measure), 0.01)


@pytest.mark.parametrize("cost", [1.05, 1.1, 1.15])
def test_it_picks_the_best_strategy_when_the_hazard_is_uncertain(cost):
    exact = enumerated([0.02, 0.2], cost, wl.risk.Mean())
    assert planned([0.02, 0.2], cost, wl.risk.Mean()).strategy == ["none", "all"][np.argmin(exact)]


@pytest.mark.parametrize("strategies", [{"none": (0, 0)}, None])
def test_a_strategy_that_is_never_chosen_changes_nothing(strategies):
    exact = enumerated([0.02, 0.2], 100.0, wl.risk.Mean())[0]
    assert planned([0.02, 0.2], 100, wl.risk.Mean(), strategies).risk == pytest.approx(exact, 0.005)
