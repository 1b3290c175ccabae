"""`wearline.outlook`, against counts in the file and the functions that it stands for."""

import re
import sys
import zipfile
from pathlib import Path
from subprocess import run

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import wearline as wl
from tests.inventories import COMPONENTS, LAST, plain

QUIET = {"progress": False, "workers": 1}


@pytest.fixture(scope="module")
def found():
    return wl.outlook(plain(departures=True).read(), size="area", origins=[2019], **QUIET)


def test_today_and_the_change_are_counts_in_the_file(found):
    made = plain(departures=True)
    assert found.today["poor"] == pytest.approx(made.poor())
    assert found.change.loc["poor", "before"] == pytest.approx(made.poor(year=LAST - 1))
    was, now = (made.latest(year=year)["rating"] == 4 for year in (LAST - 1, LAST))
    text = " ".join(repr(found).split())
    assert f"{(now & ~was).sum()} assets became poor, and {(was & ~now).sum()} ceased" in text


def test_its_shares_are_those_of_its_fit_by_calendar_year(found):
    asked = {"classes": "federal", "size": "area", "draws": 400, "seed": 0}
    right = wl.forecast.shares(found.fits[""], range(11), **asked)
    xr.testing.assert_equal(found.shares, right)
    assert {LAST, LAST + 2, LAST + 4, LAST + 10} <= set(found.table.index)
    in_four_years = right.sel(year=4, condition="poor").mean()
    assert found.table.loc[LAST + 4, "poor"].startswith(f"{100 * in_four_years:.1f} (")


def test_it_shows_itself_and_writes_its_report(found, tmp_path):
    assert "<img" in found._repr_html_()
    found.write(tmp_path / "a.html", title="Decks")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "Made in 2019" in page
    assert "leaves out 25 as having left" in page


def test_an_asset_to_watch_shows_its_lowest_rating():
    made = plain()
    both = {name: made.read(name) for name in COMPONENTS}
    watch = wl.outlook(both, origins=[], years=3, **QUIET).watch
    assert len(watch) == 10
    assert watch["rating"].to_dict() == made.latest(COMPONENTS)["rating"][watch.index].to_dict()


def test_one_line_of_progress_stands_for_all_the_fits(capsys):
    wl.outlook(plain(assets=60).read(), origins=[2018, 2020], years=2, workers=1)
    assert capsys.readouterr().err == "Fitting, and testing on past years…\n"


def test_surveys_five_years_apart_are_tested_from_their_own_years():
    made = plain()
    made.table = made.table.query("time in [2013, 2018, 2023]")
    past = wl.outlook(made.read(), years=5, **QUIET).backtest
    assert list(past.shares.index.unique("origin")) == [2018]


def test_a_part_with_too_few_years_is_named():
    made = plain()
    made.table = made.table.query("owner == 'east' or time >= 2022")
    with pytest.raises(wl.DataError, match=r"'west' of 'owner'.*these data have 2"):
        wl.outlook(made.read(), by="owner", **QUIET)


@pytest.mark.filterwarnings("ignore::wearline.DataWarning")
def test_two_editions_give_today_and_the_change_and_say_what_a_forecast_needs(real):
    files = [real / "nbi" / name for name in ("MD23.csv", "MD24.csv")]
    found = wl.outlook(wl.read_nbi(files, component="lowest"), size="deck_area")
    for file, column in zip(files, ["before", "today"], strict=True):
        area = pd.read_csv(file).groupby("BRIDGE_CONDITION")["DECK_AREA"].sum()
        assert_allclose(found.change[column], area[["G", "F", "P"]] / area.sum(), atol=1e-4)
    assert "needs ratings of at least 4 whole" in " ".join(repr(found).split())
    assert (found.backtest, len(found.watch), found.shares.sizes["year"]) == (None, 0, 1)


def test_bands_of_a_measure_are_modelled_finer_and_reported_as_they_are(tmp_path):
    rng = np.random.default_rng(1)
    wear = rng.uniform(0, 90, (400, 1)) + rng.gamma(8, 0.5, (400, 12)).cumsum(axis=1)
    index = 100 - wear % 90
    columns = {"asset": np.arange(400).repeat(12), "time": np.tile(range(2012, 2024), 400)}
    table = pd.DataFrame(columns | {"rating": index.ravel()})
    data = wl.read_inspections(table, asset="asset", scale=list("ABC"), thresholds=[70, 40])
    found = wl.outlook(data, years=2, origins=[2020], **QUIET)
    assert len(found.fits[""].data.ratings) == 9
    poor = (index[:, -1] <= 40).mean()
    assert found.today["poor"] == pytest.approx(poor)
    assert found.shares.sel(year=0, condition="poor").mean() == pytest.approx(poor)
    assert list(found.backtest.counts.index.unique("rating")) == list("ABC")
    # Only the measure tells which assets of the middle band are about to leave it.
    assert set(found.watch["rating"]) == {"B"}
    assert (index[found.watch.index.astype(int), -1] < 50).all()

    found.save(tmp_path / "a.nc")
    wl.report.write(wl.load(tmp_path / "a.nc"), tmp_path / "a.html", progress=False)
    assert "which means a rating of C on record" in (tmp_path / "a.html").read_text("utf-8")


def test_the_bundled_bridges_are_the_published_ones(real):
    bundled = pd.read_csv(wl.example_file("massachusetts"))
    pd.testing.assert_frame_equal(bundled, pd.read_csv(real / "massachusetts_bridges.csv"))


@pytest.mark.slow
def test_the_wheel_holds_the_bridges_and_their_notice(tmp_path):
    root = Path(__file__).parents[2]
    command = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, root]
    run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        bridges = wheel.read("wearline/data/massachusetts_bridges.csv.gz")
        notice = wheel.read("wearline/data/massachusetts_bridges.LICENSE")
    assert bridges == wl.example_file("massachusetts").read_bytes()
    assert b"Copyright (c) 2018 Shoshievass" in notice


def test_the_answer_says_how_far_the_trend_of_its_last_class_moved_it():
    asked = {"classes": {"sound": [8, 7, 6], "worn": [5, 4]}, "origins": [], **QUIET}
    data = plain().read()
    found, plain_one = (wl.outlook(data, trend=trend, **asked) for trend in (True, False))
    moved = 100 * float((found.shares - plain_one.shares).sel(year=10, condition="worn").mean())
    said = re.search(r"forecast (up|down) by (\S+) percentage", " ".join(repr(found).split()))
    assert said[1] == ("up" if moved > 0 else "down")
    assert float(said[2]) == pytest.approx(abs(moved), abs=0.5)
    assert "trend" not in repr(plain_one)


def test_a_component_that_is_partly_entered_keeps_its_ratings_and_one_that_stopped_is_named():
    made = plain(departures=True)
    waiting = made.table["time"].eq(LAST) & made.table["bridge"].gt("B060")
    made.table = made.table.assign(girders=made.table["girders"].mask(waiting))
    found = wl.outlook({x: made.read(x) for x in COMPONENTS}, origins=[], years=1, **QUIET)
    ratings = made.table.query("time >= @LAST - 1").sort_values("time").groupby("bridge").last()
    right = (ratings[COMPONENTS].min(axis=1) == 4).mean()
    assert found.today["poor"] == pytest.approx(right)
    assert found.shares.sel(year=0, condition="poor").mean() == pytest.approx(right)
    assert "In 10 standing assets, 'girders' is no longer rated" in repr(found)


def test_the_past_is_of_the_assets_that_the_user_says_stand():
    made = plain()
    listed = made.latest().index[:50]
    found = wl.outlook(made.read().with_timeline(standing=listed), origins=[2020], **QUIET)
    poor = [(made.latest(year=year)["rating"][listed] == 4).mean() for year in (LAST - 1, LAST)]
    assert_allclose(found.change.loc["poor", ["before", "today"]], poor)
    assert_allclose(found.backtest.record["poor"].iloc[-2:], poor)


def test_sizes_that_lack_the_departed_are_refused_at_once():
    data = plain(departures=True).read()
    with pytest.raises(wl.WearlineError, match=r"lacks 25 labels of 150.*have left need a size"):
        wl.outlook(data, size=data.standing["area"])


def test_poor_is_one_class_of_a_rating_and_all_that_are_worse():
    data = plain().read()
    outlook = wl.outlook(data, poor=5, years=2, origins=[], **QUIET)
    counted = (data.standing["rating"].astype(int) <= 5).mean()
    assert outlook.today.to_dict() == {"poor": pytest.approx(counted)}
    assert "will be poor" in " ".join(repr(outlook).split())
