"""Inventories and hot spots, against brute force and planted truth."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from numpy.testing import assert_allclose

import wearline as wl
from tests.cities import COORDS, SPOTS, city
from tests.support import mle
from wearline.forecast._districts import find_districts


@pytest.fixture(scope="module")
def found(mapped):
    pipes, fit = mapped
    rows = wl.forecast.inventory(fit, pipes)
    return rows, wl.forecast.hot_spots(fit, [1990, 2020], at=rows, size="metres", bandwidth=400)


@pytest.mark.slow
def test_an_unsurveyed_asset_starts_as_built_and_a_surveyed_one_as_seen(mapped, found):
    fit, rows = mapped[1], found[0]
    assert rows["surveyed"].sum() == 5000
    for name, row in rows.iloc[[0, -1]].iterrows():
        seen = fit.data.latest.loc[name] if row["surveyed"] else {"rating": 1, "time": row["built"]}
        at, start = row[["x", *COORDS]].to_dict(), seen["rating"]
        expected = wl.forecast.condition(fit, 2030 - seen["time"], at=at, start=start)
        own = wl.forecast.condition(fit, 0, at=rows.loc[[name]], start="latest", origin=2030)
        assert_allclose(own.squeeze("asset"), expected, atol=1e-12)


def test_an_inventory_serves_ageing_models_and_reports_what_it_leaves_out():
    pipes, data = city(600, 4)
    fit = mle(data, "~ x", factory=wl.weibull_hazard)
    pipes.loc[600, "built"], pipes.loc[601, "x"] = 0, np.nan
    with (
        pytest.warns(wl.DataWarning, match=r"1 asset of 604 left out.*A601.*construction"),
        pytest.warns(wl.DataWarning, match=r"1 asset of 604 left out.*A602.*covariate"),
    ):
        rows = wl.forecast.inventory(fit, pipes)
    own = wl.forecast.condition(fit, 0, at=rows[-3:], start="latest", origin=2030)
    new = wl.forecast.condition(fit, 2030 - pipes["built"][603], at={"x": pipes["x"][603]})
    assert_allclose(own.isel(asset=-1), new, atol=1e-9)
    with pytest.raises(wl.DataError, match="repeated in 1 row"):
        wl.forecast.inventory(fit, pipes.iloc[[0, 0]])
    with pytest.warns(wl.DataWarning, match="Spell them alike"):
        wl.forecast.inventory(fit, pipes[:9].assign(asset=lambda x: x["asset"].str.lower()))


def test_an_inventory_reads_dates_and_doubts_years_and_ids():
    pipes, data = city(100, 5)
    fit, pipes = mle(data), pipes.astype({"built": object})
    pipes.loc[100:, "built"] = ["1975-04-01", "1980", 75, 9999, "unknown"]
    with pytest.warns(wl.DataWarning, match=r"3 assets of 105.*A103, A104, A105.*year in full"):
        rows = wl.forecast.inventory(fit, pipes)
    assert rows["time"].tolist()[-2:] == [1975.25, 1980]
    assert {type(x) for x in rows["rating"]} == {int}
    with pytest.warns(wl.DataWarning, match="40 of 100 surveyed assets not in the table"):
        wl.forecast.inventory(fit, pipes[40:102])
    pipes.loc[104, "built"] = "1975-14-41"
    with pytest.raises(wl.DataError, match="1975-14-41"):
        wl.forecast.inventory(fit, pipes)


def test_a_common_mark_for_an_unknown_place_is_left_off_the_map():
    fit = mle(city(140)[1])
    rows = fit.data.latest.eval("e = 5e5 + 1e5 * (lon - 135.5) \n n = 1e5 * lat")
    rows.loc[rows.index[::7], ["e", "n"]] = 0
    with pytest.warns(wl.DataWarning, match="20 assets of 140 left off the map"):
        spots = wl.forecast.hot_spots(fit, 2020, at=rows, coords=["e", "n"])
    assert spots.bandwidth < 3000
    assert spots.to_geojson(crs=6674)["crs"]["properties"]["name"] == "EPSG:6674"


@pytest.mark.slow
def test_the_maps_equal_direct_sums_over_the_assets(mapped, found):
    fit, (rows, spots) = mapped[1], found
    options = {"at": rows, "start": "latest", "origin": 2020}
    poor = wl.forecast.condition(fit, 0, average="draw", draws=200, **options).sel(rating=3).values
    futures = wl.forecast.simulate(fit, 0, by_asset=True, draws=400, seed=2, **options) == 3
    some = spots.share.sel(year=2020)[10:-10:5, 10:-10:5].stack(node=["east", "north"])
    gaps = np.array(list(some["node"].values))[:, None] - fit._description.field.plane.project(rows)
    kernel = np.exp(-(gaps**2).sum(axis=2) / (2 * 400**2)) * rows["metres"].to_numpy()
    assert_allclose(some, kernel @ poor / kernel.sum(axis=1), atol=0.003)
    at = {"year": 2020} | {
        axis: some[axis].variable.to_base_variable() for axis in ("east", "north")
    }
    assert_allclose(spots.density.sel(at), kernel @ poor / (2 * np.pi * 400**2), rtol=0.02)
    shares = futures.values.reshape(400, -1) @ kernel.T / kernel.sum(axis=1)
    expected = (shares > spots.network["limit"][2020]).mean(axis=0)
    assert_allclose(spots.probability.sel(at), expected, atol=0.15)


@pytest.mark.slow
def test_the_planted_spots_lead_the_districts_and_their_geojson(found, tmp_path):
    rows, spots = found
    assert_allclose(spots.districts.loc[2020, COORDS][:2], SPOTS, atol=0.004)
    assert spots.network["assets"].tolist() == [(rows["built"] <= 1990).sum(), len(rows)]
    longitude = f"{spots.districts['lon'].iloc[0]:.5f}"
    assert longitude in repr(spots)
    assert longitude in wl.report.table(spots.districts)
    with pytest.raises(wl.WearlineError, match="leave crs out"):
        spots.to_geojson(crs="EPSG:6674")
    spots.to_geojson(tmp_path / "districts.json", year=2020)
    features = json.loads((tmp_path / "districts.json").read_text())["features"]
    assert [x["properties"]["rank"] for x in features] == spots.districts.loc[2020].index.tolist()
    for feature, spot in zip(features, SPOTS, strict=False):
        (ring,) = feature["geometry"]["coordinates"]
        assert ring[0] == ring[-1]
        assert Path(ring).contains_point(spot)
        assert Path(ring).contains_points(rows[COORDS]).sum() == feature["properties"]["assets"]


def test_a_ring_keeps_its_hole():
    axis = np.linspace(-3, 3, 121)
    ring = 1 - abs(np.hypot(axis[:, None], axis) - 1.5)
    places = np.array([[0, 0], [1.5, 0], [0, -1.2], [2.5, 0]])
    table = find_districts((axis, axis), ring, 0.5, places, np.ones(4), np.array([1, 0.5, 0.25, 1]))
    assert_allclose(table[["poor", "assets", "area"]], [[0.75, 2, 3 * np.pi]], rtol=0.002)


def test_any_model_maps_given_coords_and_no_district_is_no_error():
    data = city(400)[1]
    fit = mle(data, "~ x")
    rows = fit.data.latest.assign(lon=lambda x: x["lon"].mask(x.index == "A007"))
    with pytest.warns(wl.DataWarning, match=r"1 asset of 400 left off the map.*A007"):
        spots = wl.forecast.hot_spots(fit, 2020, at=rows, coords=COORDS, degrees=False, limit=0.99)
    assert spots.districts.empty
    with pytest.warns(wl.DataWarning, match="crs="):
        assert spots.to_geojson()["features"] == []
    assert len(wl.plots.hot_spots(spots, "probability")) == 1
    plt.close("all")
    for options, message in [
        ({}, "coords="),
        ({"coords": COORDS, "poor": 1}, "best rating"),
        ({"coords": COORDS, "year": 30}, "calendar year"),
        ({"coords": COORDS, "bandwidth": 0.01}, "bandwidth"),
        ({"coords": COORDS, "at": pd.DataFrame({"x": [1]})}, "inventory"),
    ]:
        with pytest.raises(wl.WearlineError, match=message):
            wl.forecast.hot_spots(fit, **{"year": 2020} | options)


@pytest.mark.slow
def test_the_maps_show_each_year_and_the_field(mapped, found):
    panels = wl.plots.hot_spots(found[1])
    assert [x.get_title("left")[:4] for x in panels] == ["1990", "2020"]
    assert wl.plots.hazard_field(mapped[1]).collections[0].get_array().max() > 1
    plt.close("all")
