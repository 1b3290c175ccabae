"""Codes that look like numbers, labels that are no ratings, and scales that look reversed."""

import warnings

import pandas as pd
import pytest

import wearline as wl
from wearline.cli._arguments import parser
from wearline.cli._reading import read

COLUMNS = ["--asset", "asset", "--time", "time", "--rating", "rating", "--scale", "1,2"]


def surveys(path, codes):
    rows = [
        f"{path.stem}{k},{year},1,{code}" for k, code in enumerate(codes) for year in (2000, 2002)
    ]
    path.write_text("\n".join(["asset,time,rating,district", *rows]))
    return path


def districts(source, **options):
    data = wl.read_inspections(source, asset="asset", scale=[1, 2], **options)
    return data.pairs["district"].tolist()


@pytest.mark.parametrize(
    "codes", [["1.1", "1.10"], ["01", "1", "1.10", "1.1"], ["2", "2.2", "2.20"], ["01.5", "1.5"]]
)
def test_codes_that_would_be_one_number_stay_text(codes, tmp_path):
    assert districts(surveys(tmp_path / "a.csv", codes)) == codes


@pytest.mark.parametrize(
    "cells", [["7.5", "7.50"], ["2", "2.0", "2.1"], ["0.3", "0.30"], ["1.1", "1.10", "1.05"]]
)
def test_a_measure_spelt_in_two_ways_stays_a_number(cells, tmp_path):
    assert districts(surveys(tmp_path / "a.csv", cells)) == [float(cell) for cell in cells]


def test_text_keeps_any_codes_as_written_in_several_files(tmp_path):
    paths = [surveys(tmp_path / "a.csv", ["7.5", "1e3"]), surveys(tmp_path / "b.csv", ["7.50"])]
    assert districts(paths, text=["District"]) == ["7.5", "1e3", "7.50"]
    assert (
        "'7.5' and '7.50' are read as one number"
        in wl.read_table(surveys(tmp_path / "c.csv", ["7.5", "7.50"])).attrs["notes"][0]
    )
    with pytest.raises(wl.DataError, match="Did you mean 'district'"):
        districts(paths, text="distrct")


@pytest.mark.parametrize(
    ("command", "flags", "expected"),
    [
        ("outlook", ["--by", "district"], ["7.5", "7.50"]),
        ("outlook", ["--only", "District"], ["7.5", "7.50"]),
        ("fit", ["--group", "district"], ["7.5", "7.50"]),
        ("fit", ["--formula", "~ (1 | district:asset)"], ["7.5", "7.50"]),
        ("fit", ["--formula", "~ district", "--group", "district"], [7.5, 7.5]),
        ("fit", ["--group", "before"], [7.5, 7.5]),
    ],
)
def test_a_command_reads_its_groups_as_text(command, flags, expected, tmp_path):
    path = surveys(tmp_path / "a.csv", ["7.5", "7.50"])
    data = read(parser().parse_args([command, str(path), *COLUMNS, *flags]))
    assert data.pairs["district"].tolist() == expected


def test_one_message_names_every_label_that_is_no_rating():
    table = pd.DataFrame(
        {"before": ["1", "closed", "2b", "closed"], "after": ["gone", "2", "2", "N"], "interval": 1}
    )
    words = r"row 1: rating 'closed' .* The same goes for '2b' \(row 2\), 'gone' \(row 0\)\. Corr"
    with pytest.raises(wl.DataError, match=words):
        wl.read_pairs(table, scale=[1, 2])


def test_one_message_names_every_date_that_is_none():
    table = pd.DataFrame({"asset": "a", "time": ["2001-03-04", "soon", "spring"], "rating": 1})
    with pytest.raises(wl.DataError, match=r"'soon' .* 'spring' \(row 2\)"):
        wl.read_inspections(table, asset="asset", scale=[1, 2])


@pytest.mark.parametrize(
    "headers",
    [
        ["B.ID.01", "B.L.01", "B.C.01"],
        ["BID01", "BL01", "BC01"],
        ["Bridge Number (B.ID.01)", "B.L.01 - State Code", "deck_b_c_01"],
    ],
)
def test_a_file_of_the_newer_specifications_is_named_as_such(headers):
    with pytest.raises(wl.DataError, match=r"National Bridge Inventory \(SNBI\)"):
        wl.read_nbi(pd.DataFrame([["000101", 24, 7]], columns=headers))


@pytest.mark.parametrize(
    ("rises", "scale", "expected"),
    [
        ([(2, 1, 2, 3), (3, 2, 2, 2)], [3, 2, 1], ["500 improved and 5 worsened"]),
        ([(2, 1, years, 1) for years in range(1, 6)], [1, 2, 3], []),
    ],
)
def test_the_check_for_a_reversed_scale_counts_weights(rises, scale, expected):
    rows = [(1, 1, 2, 900), (1, 2, 2, 300), (2, 3, 2, 200), (3, 1, 2, 0), *rises]
    table = pd.DataFrame(rows, columns=["before", "after", "interval", "n"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wl.read_pairs(table, scale=scale, weight="n")
    assert len(caught) == len(expected)
    for warning, words in zip(caught, expected, strict=True):
        assert f"looks reversed: of the ratings that changed, {words}" in str(warning.message)
