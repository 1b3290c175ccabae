"""Markov futures against SciPy's matrix exponential."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.integrate import quad

from tests.support import expm
from wearline.core._errors import WearlineError
from wearline.core._moves import Moves
from wearline.core._scale import Scale
from wearline.models.futures._constant import ConstantHazards
from wearline.models.futures._hidden_chain import HiddenChain, Schedule
from wearline.models.futures._multistate import MultistateChain
from wearline.models.futures._unknown_frailties import OverFrailties

YOUNG = np.array([0.1, 0.2, 0.05])
OLD = np.array([0.4, 0.3, 0.2])
PATHS = 40_000
ONE = np.zeros(1, int)


def constant(rates=YOUNG, start=0):
    return ConstantHazards(rates[None, None], np.array([start]))


def ageing(age=7.5, date=-0.25):
    """Old from the age of 10. Hazards double from the date 0 to 1, and are halved after that."""
    rates = np.array([YOUNG, OLD])[:, None, None]
    chain = HiddenChain.of(constant()).with_bands(rates, np.array([10, np.inf]), np.array([age]))
    return chain.with_years(np.array([[1, 2, 0.5]]), np.array([date]))


AGEING_FOR_6_YEARS = expm(YOUNG, 0.25 + 2 * 1 + 0.5 * 1.25) @ expm(OLD, 0.5 * 3.5)


def assert_shares(ratings, chances):
    shares = np.bincount(ratings.ravel(), minlength=len(chances)) / ratings.size
    assert (abs(shares - chances) <= 4 * np.sqrt(chances * (1 - chances) / ratings.size)).all()


def started(wear, rng):
    return wear.start(np.zeros(PATHS, int), ONE, rng)


def test_constant_hazards_have_the_exponential_and_the_sum_of_stays():
    process = constant(start=1)
    assert_allclose(process.advance(np.array([7.0]))[0, 0], expm(YOUNG, 7)[1], atol=1e-12)
    assert_allclose(process.mean_years(3), 1 / 0.2 + 1 / 0.05)
    wear = process.wear(np.array([2.0]))
    assert wear.is_constant
    assert_allclose(wear.now[0, 0], expm(YOUNG, 2)[1], atol=1e-12)
    assert_allclose(wear.matrices(ONE, 3, 8)[0, 0], expm(YOUNG, 5), atol=1e-12)
    assert_allclose(wear.closest_hazards(20)[0, 0], YOUNG)


def test_bands_and_years_multiply_the_matrices_of_their_stretches():
    process = ageing()
    rng = np.random.default_rng(0)
    assert_allclose(process.advance(np.array([6.0]))[0, 0], AGEING_FOR_6_YEARS[0], atol=1e-12)
    sampled = process.sample(np.array([[1.0, 6.0]]), np.zeros(PATHS, int), rng)
    assert_shares(sampled[..., 1], AGEING_FOR_6_YEARS[0])

    wear = process.wear(np.array([1.0]))
    assert not wear.is_constant
    later = expm(YOUNG, 2 * 0.25 + 0.5 * 1.25) @ expm(OLD, 0.5 * 3.5)
    assert_allclose(wear.matrices(ONE, 0, 5)[0, 0], later, atol=1e-12)
    paths = wear.run(wear.run(started(wear, rng), 2, rng), 3, rng)
    assert_shares(paths.rating, AGEING_FOR_6_YEARS[0])


def test_a_mean_life_is_the_area_under_the_survival_curve():
    process = ageing()
    area, _ = quad(
        lambda t: 1 - process.advance(np.array([t]))[0, 0, -1], 0, 400, points=[0.25, 1.25, 2.5]
    )
    assert_allclose(process.mean_years(3), area, rtol=1e-6)


@pytest.mark.parametrize(
    ("start", "restored", "rates"), [(2, 0, YOUNG), (2, 1, OLD), (0, 0, YOUNG), (0, 1, OLD)]
)
def test_only_a_work_that_restores_the_best_rating_resets_the_age(start, restored, rates):
    chain = HiddenChain.of(constant(start=start)).with_bands(
        np.array([YOUNG, OLD])[:, None, None], np.array([10, np.inf]), np.array([30.0])
    )
    wear = chain.wear(np.zeros(1))
    rng = np.random.default_rng(1)
    effects = np.array([[np.eye(4), np.eye(4)[np.minimum(np.arange(4), restored)]]])
    paths = started(wear, rng).after_works(np.ones((PATHS, 1), int), effects, rng)
    expected = (expm(rates, 10) @ expm(OLD, 2))[min(start, restored)]
    assert_shares(wear.run(paths, 12, rng).rating, expected)


def test_a_work_on_one_member_changes_no_other():
    wear = ageing().wear(np.zeros(1))

    def ratings(action):
        rng = np.random.default_rng(2)
        paths = wear.run(wear.start(np.zeros(200, int), np.zeros(3, int), rng), 5, rng)
        effects = np.array([[np.eye(4), np.full((4, 4), 0.25)]])
        return wear.run(paths.after_works(np.tile(action, (200, 1)), effects, rng), 5, rng).rating

    assert (ratings([1, 0, 0])[:, 1:] == ratings([0, 0, 0])[:, 1:]).all()


def test_the_closest_hazards_are_moves_over_years_at_risk():
    """The asset as it is has the old hazard for the 5 years, and made new it has the young one."""
    rates = np.array([0.1, 0.4])
    chain = HiddenChain.of(constant(rates[:1])).with_bands(
        rates.reshape(2, 1, 1, 1), np.array([10, np.inf]), np.array([30.0])
    )
    moves = 1 - np.exp(-5 * rates)
    closest = chain.wear(np.zeros(1)).closest_hazards(5)
    assert_allclose(closest, moves.sum() / (moves / rates).sum(), rtol=0.01)


def test_a_known_repair_counts_up_to_today_and_no_further():
    recovery = np.eye(4)[[0, 0, 1, 1]]
    schedule = Schedule(np.array([[2.0]]), np.zeros((1, 1), int), recovery[None, None])
    process = HiddenChain.of(constant(OLD), repairs=schedule)
    repaired = (expm(OLD, 2) @ recovery @ expm(OLD, 3))[0]
    assert_allclose(process.advance(np.array([5.0]))[0, 0], repaired, atol=1e-12)
    rng = np.random.default_rng(3)
    for lag, expected in ((3.0, repaired), (1.0, expm(OLD, 5)[0])):
        wear = process.wear(np.array([lag]))
        assert_shares(wear.run(started(wear, rng), 5 - lag, rng).rating, expected)


def test_any_moves_follow_their_generator():
    moves = Moves.parse({1: [2, 4], 2: [1, 3, 4]}, Scale.parse([1, 2, 3, 4]))
    rates = np.array([0.3, 0.02, 0.2, 0.1, 0.05])
    generator = np.zeros((4, 4))
    generator[tuple(moves.array)] = rates
    expected = scipy.linalg.expm(8 * (generator - np.diag(generator.sum(axis=1))))
    process = MultistateChain(rates[None, None], ONE, moves=moves, target=np.zeros(0, bool))
    assert_allclose(process.advance(np.array([8.0]))[0, 0], expected[0], atol=1e-9)
    wear = process.wear(np.zeros(1))
    rng = np.random.default_rng(4)
    assert_allclose(wear.matrices(ONE, 0, 8)[0, 0], expected, atol=1e-9)
    assert_shares(wear.run(started(wear, rng), 8, rng).rating, expected[0])


def test_a_population_survives_as_the_gamma_mixture_and_is_no_one_asset():
    everyone = np.ones(1, bool)
    process = OverFrailties(constant(), np.array([[3.0]]), None, everyone, everyone, ~everyone)
    assert_allclose(process.advance(np.array([9.0]))[0, 0, 0], (1 + 0.9 / 3) ** -3, rtol=1e-4)
    with pytest.raises(WearlineError, match="Ask for one group"):
        process.wear(np.zeros(1))


def test_nothing_is_decided_on_a_hazard_that_is_not_estimable():
    with pytest.raises(WearlineError, match="not estimable"):
        constant(np.array([0.1, np.nan, 0.1])).wear(np.zeros(1))
