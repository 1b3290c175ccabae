import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import wearline as wl
from wearline.cli import main

FULL = list(range(9, -1, -1))
HEADER = (
    "STATE_CODE_001,STRUCTURE_NUMBER_008,RECORD_TYPE_005A,LOCATION_009,LAT_016,LONG_017,"
    "YEAR_BUILT_027,ADT_029,STRUCTURE_KIND_043A,DECK_COND_058,DATE_OF_INSPECT_090,"
    "YEAR_RECONSTRUCTED_106\n"
)
EARLY = """\
02,   176,1,'O'NEAL RD, MI 3',55213600,131420000,1970,313,3,7,798,0
02,   176,2,'UNDER',55213600,131420000,1970,9,3,N,798,0
02,177,1,'B',00000038,-00000007,1980,40,7,6,1298,0
66,177,1,'GUAM',13300000,144450000,1980,40,1,6,1398,0
02,178,1,'C',55213600,131420000,1950,10,1,5,198,0
02,179,1,'D',55213600
"""
LATE = """\
02,000000000000176,1,'A',55213600,131420000,1970,400,3,6,0101,0
02,177,1,'B',00000038,-00000007,1980,45,7,6,1298,0
02,178,1,'C',55213600,131420000,1950,10,1,5,101,2000
"""


@pytest.fixture
def files(tmp_path):
    for name, rows in [("early.txt", EARLY), ("late.txt", LATE)]:
        (tmp_path / name).write_text(HEADER + rows)
    return [tmp_path / "early.txt", tmp_path / "late.txt"]


def test_items_are_decoded_and_paired_by_inspection_date(files):
    data = wl.read_nbi(files)
    expected = {
        "structure": "02/176",
        "before": 7,
        "after": 6,
        "interval": 2.5,
        "age": 28.5,
        "traffic": 313,
        "material": "steel",
        "latitude": 55.36,
        "longitude": -131.7,
    }
    assert [row.to_dict() for _, row in data.pairs[list(expected)].iterrows()] == [
        pytest.approx(expected)
    ]
    assert data.latest["bad_coordinates"].to_dict() == {
        "02/176": False,
        "02/177": True,
        "02/178": False,
    }
    assert_frame_equal(wl.read_nbi(files[::-1]).pairs, data.pairs)


def test_rows_set_aside_name_their_file(files):
    assert wl.read_nbi(files).report.set_aside[["file", "line", "reason"]].to_numpy().tolist() == [
        ["early.txt", 3, "route under the structure"],
        ["early.txt", 4, "single record"],
        ["early.txt", 5, "impossible date"],
        ["early.txt", 6, "single record"],
        ["early.txt", 7, "wrong number of cells"],
        ["late.txt", 3, "repeated inspection"],
        ["late.txt", 4, "reconstructed"],
    ]


def test_a_missing_item_is_named(files):
    with pytest.raises(wl.DataError, match=r"early.txt has no column for item 62"):
        wl.read_nbi(files, component="culvert")


def test_maryland_is_accounted_for(real):
    data = wl.read_nbi([real / "nbi/MD23.csv", real / "nbi/MD24.csv"], scale=FULL)
    counts, pairs = data.report.counts, data.pairs
    rebuilt = data.report.set_aside.query("reason == 'reconstructed'")["detail"].str.split()
    assert (rebuilt.str[1] == rebuilt.str[3]).all()  # unchanged
    assert (pairs["after"] < pairs["before"]).sum() == 120
    assert len(data.improved) == counts["improved rating"] == 59
    assert len(pairs) + 59 + len(rebuilt) == 2257
    assert (counts["repeated inspection"], counts["conflicting ratings"]) == (1760 - 5, 2 * 5)
    assert "5 conflicts among the 1,760 repeats" in str(data.report)
    assert data.report.rows_read == 5473 + 5484
    assert pairs["latitude"].dropna().between(37, 41).mean() > 0.99


def test_raw_files_pair_across_years(real):
    data = wl.read_nbi([real / f"nbi/AL{year}_head.txt" for year in (16, 17)], component="culvert")
    assert len(data) > 0
    assert data.pairs["interval"].between(0.05, 4).all()
    with pytest.warns(wl.DataWarning) as caught:
        wl.read_nbi([real / f"nbi/AL{year}_head.txt" for year in (10, 92)])
    assert "ids of AL92_head.txt and AL10_head.txt do not match" in str(caught[0].message)


def test_every_real_table_is_read_as_it_stands(real):
    for path in [*real.glob("*.csv"), *real.glob("nbi/*")]:
        theirs = pd.read_csv(path, sep=";" if "sewers" in path.name else ",", low_memory=False)
        ours = wl.read_table(path)
        assert list(ours) == list(theirs), path
        for name in theirs.select_dtypes("number"):
            pd.testing.assert_series_equal(
                pd.to_numeric(ours[name]).astype(float), theirs[name].astype(float)
            )


def test_sewers_and_pavements_pair(real):
    sewers = wl.read_inspections(
        real / "german_sewers.csv",
        asset="pipe_id",
        time="pipe_age",
        rating="substanzklasse",
        scale=range(6, 0, -1),
        built=0,
    )
    assert sewers.report.rows_read == 6186
    assert len(sewers) > 4000
    pavements = wl.read_inspections(
        real / "ltpp_roughness.csv",
        asset=["STATE_CODE", "SHRP_ID"],
        time="VISIT_DATE",
        rating="MEAN_IRI",
        scale=list("ABCD"),
        thresholds=[1, 1.5, 2],
    )
    assert (pavements.report.rows_read, len(pavements.latest)) == (1552, 297)


def test_one_year_is_paired_from_new_on_request(tmp_path):
    rows = "19,A1,1,'A',,,1990,9,3,7,0120,0\n19,A2,1,'A',,,1950,9,3,8,0120,2010\n"
    (path := tmp_path / "one.txt").write_text(HEADER + rows)
    with pytest.warns(wl.DataWarning, match="set from_new='single'"):
        assert len(wl.read_nbi(path)) == 0
    pairs = wl.read_nbi(str(tmp_path / "*.txt"), from_new="single").pairs
    assert pairs[["before", "after", "interval"]].values.tolist() == [[9, 7, 30], [9, 8, 10]]
    assert main(["check", "--nbi", str(path), "--from-new", "single"]) == 0


@pytest.mark.parametrize(
    ("code", "place", "state", "expected"),
    [
        ("069", "34030000,118150000", "06", [34.05, -118.25]),
        ("69", "34030000,118150000", "06", [34.05, -118.25]),
        ("69.0", "15120000,145450000", "69", [15.2, 145.75]),
        ("20", "61120000,149540000", "02", [61.2, -149.9]),
        ("20", "38000000,98000000", "20", [38, -98]),
        ("14", ",", "01", [np.nan, np.nan]),
        ("24", "39180000,106360000", "24", [np.nan, np.nan]),
    ],
)
def test_a_state_code_may_have_lost_its_zero_and_a_far_place_is_flagged(
    code, place, state, expected, tmp_path
):
    (tmp_path / "a.txt").write_text(HEADER + f"{code},1,1,'A',{place},1990,9,3,7,0120,0\n")
    for source in (tmp_path / "a.txt", pd.read_csv(tmp_path / "a.txt")):
        data = wl.read_nbi(source, from_new="single")
        row = data.pairs.iloc[0]
        assert row["structure"] == f"{state}/1"
        np.testing.assert_allclose(row[["latitude", "longitude"]].to_numpy(float), expected)
        assert row["bad_coordinates"] == np.isnan(expected[0])
        assert ("far outside its state" in str(data.report)) == (code == "24")


def test_culverts_have_the_deck_area_that_fhwa_gives_them(real):
    file = pd.read_csv(real / "nbi" / "AL17_head.txt", quotechar="'", dtype=str)
    culverts = file[file["CULVERT_COND_062"] != "N"]
    assert (culverts["DECK_WIDTH_MT_052"].astype(float) == 0).sum() == 95
    for source in (real / "nbi" / "AL17_head.txt", file.drop(columns="CAT29")):
        found = wl.read_nbi(source, component="culvert", from_new="single").latest["deck_area"]
        np.testing.assert_allclose(np.sort(found), np.sort(culverts["CAT29"].astype(float)))


EXPORT = {
    "Year": [2019, 2021, 2019],
    "1 - State Name": "'13 - Georgia'",
    "8 - Structure Number": ["A1  ", "A1  ", "B2  "],
    "16 - Latitude (decimal)": 33.75,
    "17 - Longitude (decimal)": -84.4,
    "43A - Main Span Material": "Prestressed Concrete Continuous",
    "43B - Main Span Design": "Culvert",
    "49 - Structure Length (ft.)": 100.0,
    "CAT29 - Deck Area (sq. ft.)": 1000.5,
    "58 - Deck Condition Rating": ["'7'", "'6'", "'5'"],
}


@pytest.mark.parametrize(
    "dates",
    [
        ("6/2/18 0:00", "6/2/20 0:00"),
        ("2018-06-02", "2020-06-30"),
        ("June 2018", "June 2020"),
        (618, 620),
        ("13.06.2018", "02.06.2020"),
        (43253, 43984),
    ],
)
@pytest.mark.parametrize("state", ["'13 - Georgia'", "Georgia", 13])
@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_an_export_from_infobridge_is_made_metric(dates, state, form, tmp_path):
    columns = EXPORT | {"1 - State Name": state, "90 - Inspection Date": [*dates, dates[0]]}
    pd.DataFrame(columns).to_csv(tmp_path / "export.csv", index=False, **form)
    data = wl.read_nbi(tmp_path / "export.csv")
    expected = {"structure": "13/A1", "before": 7, "after": 6, "interval": 2, "length": 30.48}
    expected |= {"inspected": 2018 + 5 / 12, "deck_area": 1000.5 * 0.3048**2, "longitude": -84.4}
    expected |= {"latitude": 33.75, "material": "prestressed concrete continuous"}
    assert data.pairs.loc[0, list(expected)].to_dict() == pytest.approx(expected)
    assert list(data.standing.index) == ["13/A1"]


def test_an_export_without_dates_goes_by_its_years_and_says_so():
    data = wl.read_nbi(
        pd.DataFrame(EXPORT | {"1 - State Name": 13, "58 - Deck Condition Rating": 7})
    )
    assert data.pairs[["inspected", "interval"]].values.tolist() == [[2019, 2]]
    assert "Without item 90" in str(data.report)


def test_a_misspelt_state_is_refused_since_it_would_part_a_bridges_history():
    columns = EXPORT | {"1 - State Name": ["Georgia", "Goergia", "Georgia"]}
    with pytest.raises(wl.DataError, match=r"row 1: 'Goergia' .* is no state's name"):
        wl.read_nbi(pd.DataFrame(columns))
