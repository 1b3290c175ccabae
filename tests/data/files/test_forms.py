"""However a table is kept, it gives the pairs of the clean file, or a message."""

import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import wearline as wl
from wearline.data.files import _limits

HEADER = ["id", "date", "deck", "area", "town"]
ROWS = [
    ["0012", datetime.date(2016, 4, 1), 1, 1234.5, "Bern"],
    ["0012", datetime.date(2019, 5, 13), 2, 1234.5, "Bern"],
    ["0012", datetime.date(2020, 11, 2), 4, 1240.25, "Bern"],
    ["12", datetime.date(1988, 12, 30), 2, 87.5, "Thun"],
    ["12", datetime.date(2018, 1, 9), 3, 87.5, "Thun"],
]
OPTIONS = {"asset": "id", "time": "date", "rating": "deck", "scale": [1, 2, 3, 4]}


def text(separator=",", **forms):
    """The table, with some columns written by the given functions."""
    rows = [[forms.get(name, str)(x) for name, x in zip(HEADER, row, strict=True)] for row in ROWS]
    return "".join(separator.join(row) + "\n" for row in [HEADER, *rows])


CLEAN = text()
HEAD, BODY = CLEAN.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(content, name="decks.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return wl.read_inspections(tmp_path / name, **OPTIONS | options)

    return read


@pytest.fixture
def same(read):
    def same(data):
        assert_frame_equal(data.pairs.rename(columns=str.lower), read(CLEAN, "clean.csv").pairs)

    return same


def test_the_clean_file(read):
    pairs = read(CLEAN).pairs
    assert pairs[["id", "before", "after", "area", "town"]].to_numpy().tolist() == [
        ["0012", 1, 2, 1234.5, "Bern"],
        ["0012", 2, 4, 1234.5, "Bern"],
        ["12", 2, 3, 87.5, "Thun"],
    ]
    days = [(ROWS[b][1] - ROWS[a][1]).days for a, b in [(0, 1), (1, 2), (3, 4)]]
    assert pairs["interval"].tolist() == pytest.approx(np.array(days) / 365.25, abs=2 / 365)


def era(date):
    name, year = (
        ("R", 2018)
        if date >= datetime.date(2019, 5, 1)
        else ("H", 1988)
        if date.year > 1988
        else ("S", 1925)
    )
    return f"{name}{date.year - year}.{date.month}.{date.day}"


def kanji_era(date):
    name, rest = {"R": "令和", "H": "平成", "S": "昭和"}[era(date)[0]], era(date)[1:].split(".")
    return f"{name}{'元' if rest[0] == '1' else rest[0]}年{rest[1]}月{rest[2]}日"


def wide_digits(x):
    return "".join(chr(ord(char) + 0xFEE0) for char in str(x))


def european(x):
    return f"{x:,}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "tabs": text("\t"),
    "semicolons": text(";"),
    "bars": text("|"),
    "spaces": text("   "),
    "separator hint": "sep=;\n" + text(";"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": text("\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "ISO-2022-JP": text(date="{0.year}年{0.month}月{0.day}日".format).encode("iso2022_jp"),
    "gzip": gzip.compress(CLEAN.encode()),
    "titles": "Deck survey, by district\n\nExported:,2024-01-05\n" + CLEAN,
    "padded titles": "Deck survey,,,,\n,,,,\nWhere,When,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("Bern\n", "Bern\n\n  \n,,,,\n") + "\n\n",
    "totals": CLEAN + "Total,,12,3884.25,\n",
    "Japanese totals": CLEAN + ",合計,12,3884.25\n",
    "header again": CLEAN.replace("\n12,1988", f"\n{HEAD}\n12,1988"),
    "units": f"{HEAD}\n,,,m2,\n{BODY}",
    "stray spaces": text(" , ").replace("Thun", "\u00a0Thun\u3000"),
    "upper-case headers": f"{HEAD.upper()}\n{BODY}",
    "mixed-case labels": CLEAN.replace("4.5,Bern", "4.5,BERN", 1),
    "quotes": '"' + text('", "').replace("\n", '"\n"')[:-1],
    "single quotes": text(town="'{}  '".format),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": text(";", area=lambda x: str(x).replace(".", ",")),
    "thousands commas": text(area='"{:,}"'.format),
    "thousands points": text(";", area=european),
    "thousands spaces": text(";", area=lambda x: european(x).replace(".", "\u202f")),
    "day first": text(date="{:%d/%m/%Y}".format),
    "month first": text(date="{0.month}/{0.day}/{0.year}".format),
    "dots": text(date="{:%d.%m.%Y}".format),
    "clock": text(date="{:%Y/%m/%d} 13:45:00".format),
    "month names": text(date="{:%d %b %Y}".format),
    "YYYYMMDD": text(date="{:%Y%m%d}".format),
    "Excel dates": text(date=lambda x: str((x - datetime.date(1899, 12, 30)).days)),
    "kanji dates": text(date="{0.year}年{0.month}月{0.day}日".format).encode("cp932"),
    "era dates": text(date=era),
    "kanji era dates": text(date=kanji_era),
    "ratings with a point": text(deck="{}.0".format),
    "Roman numerals": text(deck=lambda x: ["I", "ii", "III", "IV"][x - 1]),
    "Roman signs": text(deck=lambda x: "ⅠⅡⅢⅣ"[x - 1]).encode("cp932"),
    "full-width digits": text(id=wide_digits, deck=wide_digits, area=wide_digits, date=wide_digits),
    "missing marks": CLEAN
    + "".join(f"12,200{k}-01-01,{x},1,Thun\n" for k, x in enumerate(["N", "-", "NA", "不明", ""])),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_pairs_as_the_clean_file(form, read, same):
    same(read(FORMS[form]))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (BODY, {"names": HEADER}),
        ("a,b,c,d,e\n" + BODY, {"names": HEADER, "header": 1}),
        (text("~"), {"separator": "~"}),
        (text(date="{:%y/%m/%d}".format), {"time_format": "%y/%m/%d"}),
        (text(date="{:%d/%m/%y}".format), {"dayfirst": True}),
        (CLEAN + "12,2000-01-01,99,1,Thun\n", {"missing": [99]}),
        (
            text(deck=lambda x: str([399, 400, 0, 1e4][x - 1] or 800)),
            {"thresholds": [400, 800, 1200]},
        ),
        (text(deck=lambda x: str([8.1, 8, 6, 1][x - 1])), {"thresholds": [8, 6.6, 5.2]}),
    ],
)
def test_same_pairs_given_an_option(content, options, read):
    pairs = read(content, **options).pairs.drop(columns="deck_value", errors="ignore")
    assert_frame_equal(pairs, read(CLEAN).pairs)


@pytest.mark.parametrize(
    ("scale", "cells"), [(list("abcd"), "AbCd"), (["I", "II", "III", "IV"], "ⅠⅡⅢⅣ")]
)
def test_outputs_use_the_labels_of_the_scale(scale, cells, read):
    assert read(text(deck=lambda x: cells[x - 1]), scale=scale).pairs["after"].tolist() == [
        scale[k] for k in (1, 3, 2)
    ]


def test_a_rating_on_the_scale_is_never_a_mark(read):
    assert len(read(text(deck=lambda x: "NABC"[x - 1]), scale=list("NABC"))) == 3


@pytest.mark.parametrize(
    ("times", "years"),
    [
        (["2016", "2019"], 3),
        (["2016.25", "2019.5"], 3.25),
        (["201604", "201907"], 3.25),
        (["2016-04", "2019年7月"], 3.25),
        (["H28", "令和2年"], 4),
        (["平成28年度", "R2.7"], 4.5),
        (["12", "40.5"], 28.5),
        (["01/01/2016", "04/04/2016"], 0.25 + 0.1 / 12),
    ],
)
def test_coarse_times(times, years, read):
    pairs = read("id,date,deck\na,{},1\na,{},2\n".format(*times)).pairs
    assert pairs["interval"].tolist() == pytest.approx([years])


@pytest.mark.parametrize(
    ("town", "encoding"),
    [
        ("Zürich Straße", "cp1252"),
        ("St John’s", "cp1252"),
        ("大阪市", "cp932"),
        ("不明橋", "cp932"),
        ("ｵｵｻｶ市", "cp932"),
    ],
)
def test_legacy_encodings(town, encoding, read):
    data = read(CLEAN.replace("Thun", town).encode(encoding))
    assert data.pairs["town"].iloc[-1] == town
    assert "Read as" in data.report.notes[0]


def test_dataframes_parquet_and_zip(tmp_path, read, same):
    frame = pd.DataFrame(ROWS, columns=HEADER)
    same(wl.read_inspections(frame, **OPTIONS))
    same(
        wl.read_inspections(
            frame.astype({"date": "datetime64[s]", "deck": float}).set_index("id"), **OPTIONS
        )
    )
    same(wl.read_inspections(frame.astype(str), **OPTIONS))
    same(read(frame.to_parquet(), "decks.parquet"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("survey/decks.csv", CLEAN)
        archive.writestr("__MACOSX/._decks.csv", "x")
    same(read(None, "a.zip"))
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("other.csv", "x")
    with pytest.raises(wl.DataError, match="member="):
        read(None, "a.zip")
    same(read(None, "a.zip", member="survey/decks.csv"))


def test_workbooks(tmp_path, read, same):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("点検")
    for row in [["Decks"], [], HEADER, *ROWS, ["合計", None, 12]]:
        sheet.append(row)
    sheet["A4"], sheet["A4"].number_format = 12, "0000"
    book.save(tmp_path / "a.xlsx")
    data = read(None, "a.xlsx")
    same(data)
    assert data.report.set_aside[["line", "reason"]].to_numpy().tolist() == [[9, "totals row"]]

    book.copy_worksheet(sheet)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(wl.DataError, match="Set sheet="):
        read(None, "a.xlsx")
    same(read(None, "a.xlsx", sheet="点検"))
    same(read(None, "a.xlsx", sheet=1))


@pytest.mark.parametrize(
    "headers", ["2016,2019,2020", "H28,R1,令和2年度", "deck_2016,Deck 2019,2020 deck"]
)
def test_wide_sheets(headers, read):
    long = read("id,area,date,deck\na,5,2016,1\na,5,2020,3\nb,7,2016,2\nb,7,2019,2\nb,7,2020,4\n")
    content = f"id,area,{headers}\na,5,1,,3\nb,7,2,2,4\n"
    data = read(content, wide=True)
    assert_frame_equal(data.pairs, long.pairs)
    assert data.report.set_aside[["line", "reason"]].to_numpy().tolist() == [[2, "missing rating"]]
    with pytest.raises(wl.DataError, match="wide=True"):
        read(content)


def test_ids_of_several_columns_do_not_run_together(read):
    rows = [("1", "23"), ("12", "3"), ("a/b", "c"), ("a", "b/c")]
    content = "".join(f"{a},{b},{year},1\n" for a, b in rows for year in (2000, 2002))
    data = read("state,no,date,deck\n" + content + ",5,2000,1\n", asset=["state", "no"])
    assert data.pairs["state/no"].nunique() == len(data) == 4
    assert data.report.counts == {"missing asset id": 1}


@pytest.mark.parametrize(("unit", "interval"), [("days", 730.5), ("months", 24), ("years", 2)])
def test_intervals_in_other_units(unit, interval):
    table = pd.DataFrame({"before": [1], "after": 2, f"gap_{unit}": interval})
    options = {"scale": [1, 2], "interval": f"gap_{unit}"}
    assert wl.read_pairs(table, **options, interval_unit=unit).pairs["interval"].tolist() == [2]
    if unit != "years":
        with pytest.raises(wl.DataError, match=f"interval_unit='{unit}'"):
            wl.read_pairs(table, **options)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "decks.csv is empty"),
        (" \n,,\n", "decks.csv is empty"),
        (HEAD, "header but no rows"),
        (BODY, "no header.*names="),
        (CLEAN.replace("deck", "dekc"), "no column 'deck'.*Did you mean 'dekc'"),
        (CLEAN.replace("town", "deck"), "more than one column 'deck'"),
        ("Title\n\n" + CLEAN.replace(",4,", ",5,"), "line 6: rating '5'"),
        (CLEAN.replace("Bern", '"Be\nrn"').replace(",3,", ",X,"), "line 9: rating 'X'"),
        (CLEAN.replace("87.5", "87,5"), "line 5: the row has 6 cells"),
        (CLEAN.replace("Thun", '"Thun', 1), "line 5: a quotation mark"),
        (CLEAN.replace("2019-05-13", "2019-02-30"), "line 3: '2019-02-30' .* not a year or a date"),
        (text(date=lambda x: f"{x.month}/{min(x.day, 12)}/{x.year}"), "line 2.*dayfirst=True"),
        (text(date="{:%d/%m/%Y}".format).replace("13/05", "05/13"), "another order"),
        (text(date="{:%d/%m/%y}".format), "two digits"),
        (text(date="{:%Y.%m}".format), "year and month, or a fractional year"),
        (text(date="{:%Y}".format).replace("2019", "219"), "line 3: '219' .* unlike"),
        ("id,date,deck\na,2015.4,1\na,2019.10,2\n", "line 3: .* year and month"),
        ("id;date;deck\na;04.2015;1\na;10.2019;2\n", "a month and year"),
        ("id,date,deck\na,040115,1\na,041319,2\n", "without separators"),
        ("id,date,deck\na,98,1\na,01,2\n", "without its century"),
        (text(";", area=lambda x: "1,234"), "line 2: '1,234' .* decimal="),
        (text(";", area=lambda x: "1.234"), "line 2: '1.234' .* decimal="),
        (text(";").replace("87.5", "87,5", 1), "line 5: .* another decimal mark"),
        (CLEAN.replace("Thun", "Москва").encode("cp1251"), "line 5: .* encoding="),
        (
            CLEAN.replace("Bern", "Zürich").encode().replace(b"Thun", b"K\xf6ln", 1),
            "line 5: .* encoding=",
        ),
        (gzip.compress(CLEAN.encode())[:40], "damaged"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0 old", "xlsx"),
        (bytes(range(256)) * 9, "not a table"),
    ],
    ids=lambda x: x[:30] if isinstance(x, str) else "bytes",
)
def test_the_message_names_the_cause(content, words, read):
    with pytest.raises(wl.DataError, match=words):
        read(content)


def test_a_ditto_mark_is_no_asset_and_marks_in_covariates_are_noted(read):
    report = read(CLEAN.replace("87.5", "0") + "〃,2020-01-01,1,1,Thun\n", missing=[0]).report
    assert report.counts == {"missing asset id": 1}
    assert "blanks 2 cells of column 'area'" in report.notes[0]


def test_other_columns_or_an_option_settle_a_decimal_mark(tmp_path):
    path = tmp_path / "t.csv"
    for content, options, expected in [
        ("a;b\n1.234;0,5\n", {}, 1234),
        ("a;b\n1.234;0.5\n", {}, 1.234),
        ("a;b\n1,234;1\n", {"decimal": ","}, 1.234),
        ("a;b\n1.234;1\n", {"decimal": ","}, 1234),
        ('a,b\n"1,234",1\n', {}, 1234),
    ]:
        path.write_text(content)
        assert wl.read_table(path, **options)["a"].tolist() == [expected]


def test_read_table_keeps_codes_and_says_what_it_left_out(tmp_path):
    (tmp_path / "t.csv").write_text("Title\ncode,open,n\n033,Y,N\n101,N,2\nTotal,,2\n")
    with pytest.warns(wl.DataWarning, match="totals row: line 5"):
        table = wl.read_table(tmp_path / "t.csv")
    assert table.fillna(-1).to_dict("list") == {
        "code": ["033", "101"],
        "open": ["Y", "N"],
        "n": [-1, 2],
    }
    assert "'Title'" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"seperator": ";"}, "Did you mean 'separator'"),
        ({"sheet": 0}, "does not apply"),
        ({"encoding": "klingon"}, "not known"),
        ({"names": ["id", "date"]}, "2 names|5 cells"),
        ({"thresholds": [1, 2]}, "must be 3 numbers"),
        ({"thresholds": [1, 3, 2]}, "steadily"),
        ({"from_new": "all"}, "needs built="),
    ],
)
def test_no_option_is_ignored(options, words, read):
    with pytest.raises(wl.WearlineError, match=words):
        read(CLEAN, **options)


@pytest.mark.parametrize(
    ("what", "limit"), [("rows", 5), ("columns", 4), ("cells", 20), ("bytes unpacked", 150)]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_past_a_limit_is_refused(what, limit, pack, read, monkeypatch):
    monkeypatch.setitem(_limits.LIMITS, what, limit)
    with pytest.raises(wl.DataError, match=f"more than {limit} {what}"):
        read(pack(CLEAN.encode()))
