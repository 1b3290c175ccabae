"""Shares of a network by class and size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wearline as wl
from tests.networks import example, read
from tests.support import DRAWS, expm, mle, run

# The counts and per cents of area that are good, fair and poor, by FHWA's own column.
FEDERAL = [
    ("MD23.csv", False, [1778, 3443, 252], [27.69, 69.55, 2.76]),
    ("MD24.csv", False, [1771, 3463, 250], [28.08, 68.92, 3.00]),
    ("AK19.txt", False, [706, 744, 145], [38.39, 53.92, 7.70]),
    ("AK19.txt", True, [187, 206, 23], [38.96, 54.58, 6.46]),
]


@pytest.fixture(scope="module")
def fit():
    return mle(read(example(200)))


@pytest.mark.filterwarnings("ignore::wearline.DataWarning")
@pytest.mark.parametrize(("name", "on_the_system", "counts", "areas"), FEDERAL)
def test_the_federal_classes_are_fhwas(real, name, on_the_system, counts, areas):
    data = wl.read_nbi(real / "nbi" / name, component="lowest", from_new="single")
    fit, rows = run(wl.hazard_model(data), method="prior", draws=1, chains=1), data.standing
    rows = rows[rows["national_highway_system"] == 1] if on_the_system else rows
    found = wl.forecast.shares(fit, 0, classes="federal", at=rows).squeeze()
    assert list(found["condition"]) == ["good", "fair", "poor"]
    assert_allclose(found * len(rows), counts)
    by_area = wl.forecast.shares(fit, 0, classes="federal", at=rows, size="deck_area")
    assert_allclose(100 * by_area.squeeze(), areas, atol=0.005)


def test_the_mean_and_spread_follow_from_the_transition_matrix(fit):
    rows = fit.data.standing
    poor = expm(wl.forecast.hazards(fit).values.ravel(), 7)[9 - rows["rating"], -2:].sum(axis=1)
    weight = (rows["area"] / rows["area"].sum()).to_numpy()
    found = wl.forecast.shares(
        fit, [0, 7], classes={"poor": [4, 3]}, size="area", seed=1, limit=0.3
    )
    later, spread = found.sel(year=7, condition="poor"), np.sqrt(weight**2 @ (poor * (1 - poor)))
    assert float(later.mean()) == pytest.approx(weight @ poor, abs=4 * spread / np.sqrt(1000))
    assert float(later.std()) == pytest.approx(spread, rel=0.1)
    assert_allclose(found["over_limit"], (found > 0.3).mean(DRAWS).squeeze())
    assert found.attrs["assumes"] == "if nothing is repaired"


def test_an_asset_without_a_size_is_named(fit):
    rows = fit.data.standing.assign(area=lambda x: x["area"].mask(x.index == "B007"))
    with pytest.warns(wl.DataWarning, match=r"1 asset of 200 \(B007\)"):
        wl.forecast.shares(fit, 1, size="area", at=rows, draws=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"classes": {"poor": [2]}}, "not on the scale"),
        ({"classes": "national"}, "'federal', or a dict"),
        ({"size": "aera"}, "Did you mean 'area'"),
        ({"size": "bridge"}, "positive numbers"),
        ({"limit": 10}, "from 0 to 1"),
    ],
)
def test_mistakes_are_named(fit, options, words):
    with pytest.raises(wl.WearlineError, match=words):
        wl.forecast.shares(fit, 1, draws=2, **options)


def test_the_federal_classes_need_the_federal_scale(estimate):
    with pytest.raises(wl.WearlineError, match="National Bridge Inventory's ratings"):
        wl.forecast.shares(estimate, 1, classes="federal")
