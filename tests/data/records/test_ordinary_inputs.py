"""Files as agencies keep them: several at once, with two rows of headers, or with codes in them."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import wearline as wl
from wearline.cli import main

QUALITY = {"scale": ["good", "fair", "poor"], "thresholds": [0.9, 0.6]}
FORMS = [(",", "utf-8"), (";", "cp932"), ("\t", "utf-16"), ("|", "utf-8-sig")]


def write(path, rows, separator=",", encoding="utf-8"):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell or None for cell in row])
        book.save(path)
    else:
        path.write_text("".join(separator.join(map(str, row)) + "\r\n" for row in rows), encoding)
    return path


HEADER = [["橋梁番号", "架設年度", "点検記録", ""], ["", "", "点検年度", "判定"]]
REPEATED = [
    ["橋梁番号", "架設年度", "点検記録", "点検記録"],
    ["橋梁番号", "架設年度", "点検年度", "判定"],
]
RECORDS = [["K1", "S50", "H27", "Ⅰ"], ["K1", "S50", "R2", "Ⅱ"], ["K2", "S60", "H28", "Ⅱ"]]
RECORDS += [["K2", "S60", "R3", "Ⅱ"]]


@pytest.mark.parametrize("header", [HEADER, [["橋梁点検", "", "", ""], *HEADER], REPEATED])
@pytest.mark.parametrize("form", [None, *FORMS])
def test_a_header_of_two_rows_is_read_by_its_names(header, form, tmp_path):
    path = write(tmp_path / ("a.csv" if form else "a.xlsx"), header + RECORDS, *form or ())
    assert list(wl.read_table(path)) == ["橋梁番号", "架設年度", "点検年度", "判定"]
    columns = {"asset": "橋梁番号", "time": "点検年度", "rating": "判定"}
    data = wl.read_inspections(path, **columns, scale=["I", "II", "III", "IV"])
    assert data.pairs[["before", "after", "interval"]].values.tolist() == [
        ["I", "II", 5],
        ["II", "II", 5],
    ]
    assert data.report.rows_read == 4


def test_a_name_under_two_titles_goes_by_both_also_in_a_dataframe(tmp_path):
    header = [["id", "deck", "", "pier", ""], ["", "year", "rating", "date", "rating"]]
    path = write(tmp_path / "a.csv", [*header, ["a", 2000, 1, 2001, 2], ["a", 2002, 2, 2004, 2]])
    for source in (path, pd.read_csv(path, header=[0, 1])):
        assert list(wl.read_table(source)) == ["id", "year", "deck rating", "date", "pier rating"]
        columns = {"asset": "id", "time": "pier date", "rating": "pier rating"}
        assert wl.read_inspections(source, **columns, scale=[1, 2]).pairs["interval"].item() == 3


def test_years_under_a_title_and_names_that_wrap_are_headers_too(tmp_path):
    wide = write(tmp_path / "a.csv", [["id", "rating", ""], ["", 2018, 2020], ["a", 1, 2]])
    assert len(wl.read_inspections(wide, asset="id", wide=True, scale=[1, 2])) == 1
    rows = [
        ["bridge", "year", "deck"],
        ["number", "seen", "rating"],
        ["a", 2000, 1],
        ["a", 2001, 2],
    ]
    columns = {"asset": "bridge number", "time": "year seen", "rating": "deck rating"}
    assert len(wl.read_inspections(write(tmp_path / "b.csv", rows), **columns, scale=[1, 2])) == 1


def test_a_first_row_of_text_with_gaps_is_data(tmp_path):
    rows = [["id", "kind", "", "note"], ["a", "steel", "old", ""], ["b", "timber", "", ""]]
    assert wl.read_table(write(tmp_path / "a.csv", rows)).shape == (2, 4)


@pytest.fixture
def yearly(tmp_path):
    """Three years of two assets, each year saved in another way."""
    write(
        tmp_path / "y2018.csv",
        [["id", "time", "rating", "面積"], ["01", 2018, 1, 1.5], ["02", 2018, 1, 1200]],
    )
    rows = [["面積", "Rating ", "ID", "time"], ["2,5", 2, "01", 2020], ["1.200,5", "", "02", 2020]]
    write(tmp_path / "y2020.csv", rows, ";", "cp932")
    write(tmp_path / "y2021.xlsx", [["id", "time", "rating"], ["01", 2021, 2], ["02", 2021, 2]])
    return sorted(tmp_path.glob("y*"))


def test_yearly_files_are_one_table_however_they_are_named_and_saved(yearly):
    frames = [wl.read_table(path) for path in yearly]
    for source in (yearly, yearly[::-1], str(yearly[0].with_name("y20*")), frames):
        data = wl.read_inspections(source, asset="id", scale=[1, 2])
        found = data.pairs[["id", "before", "after", "interval", "面積"]].values.tolist()
        assert found == [["01", 1, 2, 2, 1.5], ["01", 2, 2, 1, 2.5], ["02", 1, 2, 3, 1200]]
    report = wl.read_inspections(yearly, asset="id", scale=[1, 2]).report
    assert report.set_aside[["file", "line"]].values.tolist() == [["y2020.csv", 3]]
    assert "y2021.xlsx: It lacks '面積'" in str(report)
    assert wl.read_table(yearly)["面積"].tolist()[:4] == [1.5, 1200, 2.5, 1200.5]


def test_faults_among_several_files_name_the_file(yearly, tmp_path):
    def read(*more):
        return wl.read_inspections([*yearly, *more], asset="id", scale=[1, 2])

    with pytest.raises(wl.DataError, match=r"z\.csv, line 2: rating '7'"):
        read(write(tmp_path / "z.csv", [["id", "time", "rating"], ["01", 2023, 7]]))
    with pytest.raises(wl.DataError, match=r"z\.csv has no column 'rating'.*'ratings'"):
        read(write(tmp_path / "z.csv", [["id", "time", "ratings"], ["01", 2023, 2]]))
    with pytest.raises(wl.WearlineError, match="is given twice"):
        read(yearly[0])
    with pytest.raises(FileNotFoundError, match="No file matches"):
        read(tmp_path / "*.dat")


def test_the_command_takes_several_files_a_wildcard_and_years_in_their_names(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    table = wl.simulate_inspections([0.2], assets=100, interval=2, inspections=3, max_age=0, seed=1)
    for year, own in table.groupby("time"):
        own[["asset", "rating"]].to_csv(f"survey {year:.0f}.csv", index=False)
    flags = ["--asset", "asset", "--rating", "rating", "--scale", "1,2"]
    assert main(["check", *map(str, tmp_path.glob("*.csv")), *flags]) == 0
    assert "300 used in 200 pairs" in capsys.readouterr().out
    assert main(["fit", "survey*.csv", *flags, "--method", "mle", "--no-report", "--quiet"]) == 0
    whole = wl.read_inspections(table[["asset", "time", "rating"]], asset="asset", scale=[1, 2])
    found = wl.load("inspections.nc").data.pairs
    assert_frame_equal(
        found[list(whole.pairs)], whole.pairs, check_dtype=False, check_categorical=False
    )
    assert main(["fit", "survey*.csv", *flags, "-o", "survey 2000.csv"]) == 2


def test_a_survey_needs_no_ids(tmp_path, capsys):
    path = write(
        tmp_path / "a.csv", [["built", "time", "rating"], [1990, 2015, 2], [2005, 2015, 1]]
    )
    data = wl.read_inspections(path, scale=[1, 2], built="built")
    assert data.pairs[["asset", "interval"]].values.tolist() == [["2", 25], ["3", 10]]
    assert len(data.standing) == 2
    flags = ["--time", "time", "--rating", "rating", "--built", "built", "--scale", "1,2"]
    assert main(["check", str(path), *flags]) == 0
    assert "2 used in 2 pairs" in capsys.readouterr().out
    with pytest.raises(wl.WearlineError, match="without ids, give built="):
        wl.read_inspections(path, scale=[1, 2])
    with pytest.warns(wl.DataWarning, match="set asset='ID'"):
        wl.read_inspections(pd.read_csv(path).assign(ID="a"), scale=[1, 2], built="built")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "<?xml version='1.0'?>\n<FHWAELEMENT>\n<FHWAED>\n<EN>12</EN>\n</FHWAED>",
            "is XML.*element data",
        ),
        ("<rows>\n <row id='a' rating='2'/>\n</rows>\n", "is XML"),
        ("<!DOCTYPE html>\n<html><body>Not found</body></html>", "is an HTML page"),
        (
            ("014" + "S702".rjust(15) + "1" + "MAIN ST, MI 3".ljust(415, "0") + "\n") * 3,
            "fixed-width",
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_that_is_no_table_is_called_what_it_is(text, said, encoding, tmp_path):
    (tmp_path / "a.txt").write_text(text, encoding)
    for read in (wl.read_table, wl.read_nbi):
        with pytest.raises(wl.DataError, match=said):
            read(tmp_path / "a.txt")


@pytest.mark.parametrize(
    ("laid", "seen", "options"),
    [
        ("6/15/{}", "3/15/19", {"dayfirst": False}),
        ("15.06.{}", "15.03.2019", {"dayfirst": True}),
        ("15-Jun-{}", "2019-03-15", {}),
        ("{}/06/15", "19/03/15", {"time_format": "%y/%m/%d"}),
    ],
)
def test_a_construction_with_a_year_of_two_digits_comes_before_the_survey(laid, seen, options):
    table = pd.DataFrame({"laid": [laid.format(x) for x in (65, 85, 55, 22, 15)], "time": seen})
    data = wl.read_inspections(table.assign(rating=2), scale=[1, 2], built="laid", **options)
    assert data.pairs["interval"].round(2).tolist() == [53.75, 33.75, 63.75, 96.75, 3.75]
    assert "century before" in str(data.report)


def test_an_old_inspection_stays_in_its_century_and_a_future_construction_is_warned_of():
    table = pd.DataFrame({"id": "a", "time": ["6/15/68", "6/15/72"], "rating": [1, 2]})
    assert (
        wl.read_inspections(table, asset="id", scale=[1, 2], dayfirst=False)
        .pairs["interval"]
        .item()
        == 4
    )
    table = pd.DataFrame({"laid": ["2028-06-15", "1985-06-15"], "time": 2019, "rating": 2})
    with pytest.warns(wl.DataWarning, match="1 row with a construction after the last inspection"):
        wl.read_inspections(table, scale=[1, 2], built="laid")


def measured(values, **options):
    """Three yearly measurements of each asset, and the warnings of a code among them."""
    asset, year = np.divmod(np.arange(len(values)), 3)
    table = pd.DataFrame({"id": asset, "time": year, "x": values})
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = wl.read_inspections(table, asset="id", rating="x", **QUALITY | options)
    return data, [str(x.message) for x in caught if "not measured" in str(x.message)]


@pytest.mark.parametrize("code", [-1, 0, 999, -999, 99.9, 9999])
def test_a_code_for_not_measured_is_named_with_the_way_out(code):
    values = [0.95, code, 0.93, 0.91, 0.82, 0.7, 0.88, 0.86]
    data, said = measured(values)
    assert said[0] in data.report.notes
    assert f"set missing=[{code}]" in said[0]
    assert "row 1" in said[0]
    data, said = measured(values, missing=[code])
    assert not said
    assert "poor" not in set(data.pairs["after"])


def test_several_codes_are_named_together_and_the_command_spells_its_flag(tmp_path, capsys):
    assert "missing=[-999, -1, 999]" in measured([0.95, -1, -999, 0.91, 0.82, 999, 0.7])[1][0]
    path = write(
        tmp_path / "a.csv", [["before", "after", "interval"], [0.95, -1, 1], [0.9, 0.8, 1]]
    )
    flags = ["check", str(path), "--scale", "a,b,c", "--thresholds", "0.9,0.6"]
    assert main(flags) == 0
    assert "set --missing=-1." in capsys.readouterr().out
    assert main([*flags, "--missing=-1"]) == 0
    assert "not measured" not in capsys.readouterr().out


@given(st.integers(0, 1000), st.sampled_from([0, 1, 2]), st.sampled_from([20, 200, 2000]))
def test_a_true_zero_raises_no_alarm(seed, digits, count):
    rng = np.random.default_rng(seed)
    cracking = np.r_[0, rng.exponential(10, count).round(digits) * rng.binomial(1, 0.7, count)]
    assert measured(cracking, thresholds=[5, 20])[1] == []
    index = np.r_[np.clip(rng.normal(45, 30, count), 0, 100).round(digits), 0, 10]
    assert measured(index, thresholds=[70, 40])[1] == []


def test_real_measures_raise_no_alarm_until_a_zero_is_put_among_them(real):
    for name, column, cuts in (
        ("minnesota", "ride_quality", [3, 2]),
        ("ontario", "condition_index", [70, 60]),
    ):
        values = pd.read_csv(real / f"{name}_yearly.csv")[column].to_numpy(copy=True)
        assert measured(values, thresholds=cuts)[1] == []
        values[::200] = 0
        assert "missing=[0]" in measured(values, thresholds=cuts)[1][0]


def test_repairs_on_well_kept_roads_are_not_blamed_on_the_scale():
    table = pd.DataFrame({"2018": [55, 58, 50, 92, 91], "2020": [99, 98, 99, 85, 88]})
    options = {"wide": True, "scale": ["good", "fair", "poor"], "thresholds": [90, 60]}
    for rows in (table, table[:3].assign(x=1), table[:4]):
        with pytest.warns(wl.DataWarning) as caught:
            wl.read_inspections(rows, **options)
        assert "repairs, or errors of rating" in str(caught[0].message)
        assert "reversed" not in str(caught[0].message)
