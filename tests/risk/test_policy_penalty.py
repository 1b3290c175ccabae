"""A repair policy's yearly penalty, against backward induction and every path between visits."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.support import HAZARDS, SCALE, expm
from wearline import risk

PENALTY = np.array([0, 0, 1, 6.0])
RENEWAL = 30
FACTOR = 1 / 1.04


def policy(**options):
    asked = {"restores": {"renew": 9}, "penalty": PENALTY, "scale": SCALE, "paths": 10}
    return risk.repair_policy(HAZARDS, {"renew": RENEWAL}, **asked | options)


def by_years(interval, horizon):
    """The least mean cost from each rating, if a renewal needs the year of an inspection."""
    values = np.zeros(4)
    for year in reversed(range(horizon)):
        values = FACTOR * expm(HAZARDS, 1) @ (PENALTY + values)
        if year % interval == 0:
            values = np.minimum(values, RENEWAL + values[0])
    return values


@pytest.mark.parametrize("interval", [1, 2, 5, 7])
def test_the_cost_is_that_of_backward_induction_by_years(interval):
    found = policy(interval=interval, years=40, paths=20_000, start=7)
    right = by_years(interval, 40)
    assert_allclose(found.actions["risk"], right)
    lives = found.cost.values
    assert lives.mean() == pytest.approx(right[2], abs=3 * lives.std() / np.sqrt(len(lives)))


def test_rarer_inspections_never_cost_less():
    costs = [policy(interval=x).actions["risk"][9] for x in (1, 2, 10, 50)]
    assert (np.diff(costs) > 0).all()


@pytest.mark.parametrize(
    "measure", [risk.VaR(0.8), risk.CVaR(0.8), risk.EVaR(0.8), risk.MeanCVaR(0.8, 0.3)]
)
def test_every_measure_sees_the_penalties_between_inspections(measure):
    year = expm(HAZARDS, 1)
    chance, paid = np.zeros((2, 4, 4))
    for start, middle, end in product(range(4), repeat=3):
        path_chance = year[start, middle] * year[middle, end]
        chance[start, end] += path_chance
        paid[start, end] += path_chance * (FACTOR * PENALTY[middle] + FACTOR**2 * PENALTY[end])
    values = np.zeros(4)
    for _ in range(8):
        left_alone = np.array(
            [
                measure(paid[k, k:] / chance[k, k:] + FACTOR**2 * values[k:], weights=chance[k, k:])
                for k in range(4)
            ]
        )
        values = np.minimum(left_alone, RENEWAL + left_alone[0])
    found = policy(years=16, measure=measure).actions
    assert_allclose(found["risk"], values)
    assert_allclose(found["p_best[renew]"], values < left_alone)


def test_an_interval_in_parts_of_years_pays_for_the_time_spent():
    found = policy(penalty={6: 0.5}, interval=2.5, years=11, discount_rate=0, start=6)
    assert found.actions["risk"][6] == pytest.approx(0.5 * 11)
    assert_allclose(found.cost, 0.5 * 11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": {6: -1}}, "0 or more"),
        ({"penalty": [1, 2]}, "one for each rating"),
        ({"years": 2050}, "no calendar year"),
    ],
)
def test_a_penalty_is_checked(options, message):
    with pytest.raises(wl.WearlineError, match=message):
        policy(**options)
