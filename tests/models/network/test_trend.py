"""The poor share's trend: against reference values, and against the futures that it steers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wearline as wl
from tests.networks import both, example, read
from tests.support import NBI_SCALE, laplace, run
from wearline.core._fits import description_of, without_trend
from wearline.models._attach import recipe_of
from wearline.models.network._steering import recent_slope
from wearline.models.network._trend import Slope, log_odds, offsets_for, tilted, weighed_shifts

TABLE = example().query("year >= 2012")
POOR = np.arange(7) >= 5


@pytest.fixture(scope="module")
def fit():
    return laplace(wl.network_model(read(TABLE)), 50)


def poor_share(fit, years, **options):
    shares = wl.forecast.shares(fit, years, classes="federal", seed=1, **options)
    return shares.sel(condition="poor")


def test_the_slope_has_the_reference_values_of_massachusetts(real):
    components = ["deck", "superstructure", "substructure"]
    table = pd.read_csv(real / "massachusetts_bridges.csv").dropna(subset=components)
    table["rating"] = table[components].min(axis=1)
    data = wl.read_inspections(table, asset="bridgeID", time="data_year", scale=NBI_SCALE)
    slope = recent_slope(data.until(2006), POOR)
    assert slope.mean == pytest.approx(-0.020710, abs=5e-7)
    assert slope.variance == pytest.approx(0.00057624, abs=5e-9)
    assert slope.weight == pytest.approx(4.879655, abs=5e-7)
    assert slope.shrunken == pytest.approx(-0.019287, abs=5e-7)


def test_the_trend_has_the_reference_value_after_ten_years():
    change, variance = Slope(-0.020710, 0.00057624, 4.879655).ahead(10)
    odds = np.exp(log_odds(355.0, 2941.0) + change[-1])
    assert odds / (1 + odds) == pytest.approx(0.1093, abs=2e-4)
    reach = 9 * (1 - 0.9**10)
    error = 0.00057624 / 4.879655
    of_slope = reach**2 * 0.04**2 * error / (0.04**2 + error)
    right = 0.0057624 + of_slope + (-0.20710 + 0.019287 * reach) ** 2
    assert variance[-1] == pytest.approx(right, rel=1e-4)


def test_a_trend_that_the_model_firmly_contradicts_is_let_go():
    slope = Slope(0.0, 0.01, np.inf)  # no change, with the variance 0.01 after a year

    def weight(gap):
        draws = np.column_stack([np.zeros(3), np.array([-0.1, 0, 0.1]) - gap])
        return weighed_shifts(slope, draws)[0] / gap

    assert weight(1e-6) == pytest.approx(0.5)
    assert weight(np.sqrt(0.08)) == pytest.approx(0.25)
    assert weight(2.0) < 1e-3


def test_the_offsets_solve_the_chain_and_stay_within_their_bounds():
    moves = np.array([[[810.0, 90], [90, 10]]] * 2)
    poor = np.array([False, True])
    wanted = log_odds(10 + 900 / 19, 1000.0) - log_odds(100.0, 1000.0)  # the odds of 1 to 9, halved
    assert_allclose(offsets_for(np.array([wanted, 5]), moves, poor), [np.log(0.5), 1])


def test_only_the_drops_that_cross_into_poor_change_their_odds(fit):
    model = description_of(fit)
    factors = model.trend.factors(model.scale, fitted_years=1, years=2)
    rng = np.random.default_rng(0)
    odds = rng.random((1, 2, 7, 2, 3))
    ends = rng.dirichlet(np.ones(7), (1, 1, 7, 3))
    new_odds, new_ends = tilted(odds, ends, factors)
    change = (new_odds[..., 0, :, None] * new_ends) / (odds[..., 0, :, None] * ends)
    right = np.ones_like(change)
    right[0, 1, :5, 0, 5:] = np.exp(model.trend.offsets[0][0])
    assert_allclose(change, right)


def test_the_mean_moves_as_far_as_the_trend_is_weighed(monkeypatch):
    # The usual 200 futures of so small a network give the model's mean only to about 0.03.
    monkeypatch.setattr("wearline.models.network._steering._FUTURES", 1000)
    # Inspectors grow slower to call a deck poor, so the trend lies well below the model.
    late = (TABLE["deck"] <= 4) & (TABLE["bridge"].str[-1].astype(int) < TABLE["year"] - 2018)
    data = read(TABLE.assign(deck=TABLE["deck"].mask(late, 5)))
    fit = laplace(wl.network_model(data), 50)
    steered, plain = (
        log_odds(500 * poor_share(x, range(11), draws=1000).values.reshape(-1, 11), 500.0)
        for x in (fit, without_trend(fit))
    )
    right = weighed_shifts(recent_slope(data, POOR), plain)
    assert right[-1] < -0.1
    assert_allclose((steered - plain).mean(axis=0)[1:], right, atol=0.04)


def test_single_assets_add_up_to_the_shares_whoever_is_asked_about(fit):
    asked = {"start": "latest", "draws": 200}
    chances = wl.forecast.condition(fit, 6, **asked)
    some = wl.forecast.condition(fit, [6, 30], at=fit.data.standing[::50], **asked)
    assert_allclose(some.sel(year=6), chances.sel(asset=some["asset"]), atol=1e-9)
    shares = poor_share(fit, 6, draws=2000)
    expected = chances.sel(rating=[4, 3]).sum("rating").mean()
    assert abs(shares.mean() - expected) < 4 * shares.std() / np.sqrt(200)


def test_without_its_trend_a_fit_is_that_of_trend_false_on_the_same_random_numbers(fit):
    plain = laplace(wl.network_model(read(TABLE), trend=False), 50)
    assert without_trend(plain) is None
    assert without_trend(without_trend(fit)) is None
    one, two = (wl.forecast.condition(x, 5, start="latest") for x in (plain, without_trend(fit)))
    assert_array_equal(one, two)
    moved = poor_share(fit, 5) - poor_share(without_trend(fit), 5)
    assert 0 < moved.std() < 0.25 * poor_share(fit, 5).std()
    assert "recent trend" in wl.report.methods(fit)
    assert "recent trend" not in wl.report.methods(plain)


def test_a_saved_fit_keeps_the_trend_of_every_series(tmp_path):
    joint = laplace(wl.network_model(both(example(100).query("year >= 2018"))), 10)
    joint.save(tmp_path / "fit.nc")
    loaded = wl.load(tmp_path / "fit.nc")
    assert_array_equal(poor_share(loaded, 8), poor_share(joint, 8))
    for name in ("deck", "superstructure", "lowest"):
        assert_array_equal(poor_share(loaded.side(name), 8), poor_share(joint.side(name), 8))
        plain = without_trend(joint).side(name)
        assert (poor_share(plain, 8) != poor_share(joint.side(name), 8)).any()


def test_draws_from_the_prior_carry_no_trend(fit):
    assert without_trend(run(fit.model, method="prior", draws=2, chains=1)) is None


def test_the_poor_ratings_are_the_usual_ones_unless_given():
    def described(data=None, **options):
        return recipe_of(wl.network_model(data or read(TABLE), **options)).description

    assert described().trend.poor == (5, 6)
    assert described(poor=[3, 5, 4]).trend.poor == (4, 5, 6)
    assert described(poor=3).trend.poor == (6,)
    assert described(read(TABLE, scale=[9, 8, [7, 6], 5, 4, 3])).trend.poor == (4, 5)
    assert "The trend is left out" in described(poor=[9, 8]).statement
    with pytest.warns(UserWarning, match="no use for poor"):
        assert described(trend=False, poor=[3]).trend is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"poor": [1]}, "poor: rating 1 is not on the scale"),
        ({"poor": []}, r"lists no rating"),
        ({"trend": [4, 3]}, "True or False"),
    ],
)
def test_options_that_name_no_trend_are_refused(options, words):
    with pytest.raises(wl.WearlineError, match=words):
        wl.network_model(read(TABLE), **options)
