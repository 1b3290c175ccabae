"""Futures that remember the time in a rating, against closed forms and forecasts."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

import wearline as wl
from tests.support import expm, mle, records
from wearline.forecast._request import Request
from wearline.forecast._wear import wear_of
from wearline.models.futures._weibull_stays import WeibullStays

PATHS = 40_000
RATES = np.array([0.1, 0.2])
SHAPES = np.array([2.0, 3.0])


def weibull(rating, years_in_rating):
    unknown = np.full((1, 2), np.nan)
    return WeibullStays(
        log_rates=np.log(RATES)[None, None],
        shapes=SHAPES[None],
        start=np.array([rating]),
        rating=np.array([rating]),
        opens=unknown,
        closes=unknown,
        age=np.array([years_in_rating]),
        nodes=32,
    )


def survival(rating, years):
    return np.exp(-((RATES[rating] * years) ** SHAPES[rating]))


def assert_share(happened, chance):
    assert abs(happened.mean() - chance) <= 4 * np.sqrt(chance * (1 - chance) / happened.size)


def started(wear, rng):
    return wear.start(np.zeros(PATHS, int), np.zeros(1, int), rng)


def worked(paths, restored, size, rng):
    effects = np.array([[np.eye(size), np.eye(size)[np.minimum(np.arange(size), restored)]]])
    return paths.after_works(np.ones((PATHS, 1), int), effects, rng)


def test_a_weibull_stay_goes_on_from_the_time_so_far():
    process = weibull(0, 4.0)
    staying = survival(0, 10) / survival(0, 4)
    chances = process.advance(np.array([6.0]))[0, 0]
    assert_allclose(chances[0], staying)
    wear = process.wear(np.array([1.0]))
    rng = np.random.default_rng(0)
    paths = wear.run(wear.run(started(wear, rng), 2, rng), 3, rng)
    for rating, chance in enumerate(chances):
        assert_share(paths.rating == rating, chance)
    assert wear.matrices(np.zeros(1, int), 0, 1) is None


def test_a_new_weibull_asset_has_the_mean_stays():
    stays = gamma(1 + 1 / SHAPES) / RATES
    assert_allclose(weibull(0, 0.0).mean_years(2), stays.sum())
    assert_allclose(weibull(0, 0.0).wear(np.zeros(1)).closest_hazards(20)[0, 0], 1 / stays)


@pytest.mark.parametrize("restored", [0, 1])
def test_any_work_restarts_a_weibull_stay(restored):
    wear = weibull(1, 6.0).wear(np.zeros(1))
    rng = np.random.default_rng(1)
    paths = wear.run(worked(started(wear, rng), restored, 3, rng), 4, rng)
    assert_share(paths.rating == restored, survival(restored, 4))


@pytest.fixture(scope="module")
def with_past():
    data = wl.read_inspections(records(300), asset="asset", scale=[9, 8, 7, 6], built="built")
    formula = "~ age + years_in_rating + just_dropped"
    fit = mle(data.with_history(), formula, effects="shared")
    # Strong effects, so that a wrong past cannot hide in the error of simulation.
    posterior = fit.posterior.copy(deep=True)
    posterior["beta"].values[:] = np.reshape([0.08, -0.2, 0.7], posterior["beta"].shape)
    return fit, posterior


def stepped_wear(with_past, at, start):
    fit, posterior = with_past
    request = Request.make(fit, at, start)
    request = replace(request, posterior=posterior)
    return request, wear_of(request)


def chances_after(request, years):
    return request.each(lambda process, _: process.advance(np.array([years])), 4)[0, 0]


AGED = {"age": 9, "years_in_rating": 4, "just_dropped": 1}


@pytest.mark.parametrize(
    ("restored", "as_if"), [(None, AGED), (0, {"age": 0}), (1, {"age": 9})], ids=str
)
def test_after_a_work_an_asset_is_forecast_as_one_with_that_past(with_past, restored, as_if):
    _, wear = stepped_wear(with_past, AGED, 7)
    rng = np.random.default_rng(2)
    paths = started(wear, rng)
    if restored is not None:
        paths = worked(paths, restored, 4, rng)
    for years in (0.7, 3.1, 4.2):
        paths = wear.run(paths, years, rng)
    request, _ = stepped_wear(with_past, as_if, 7 if restored is None else 9 - restored)
    for rating, chance in enumerate(chances_after(request, 8.0)):
        assert_share(paths.rating == rating, chance)


def test_until_the_next_inspection_the_past_holds_the_hazards_constant(with_past):
    request, wear = stepped_wear(with_past, {"age": 0}, 9)
    hazards = wear.closest_hazards(0.5)[0, 0]
    assert_allclose(chances_after(request, 0.5), expm(hazards, 0.5)[0], atol=1e-9)
