import warnings

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import wearline as wl
from tests.support import COLUMNS

BUILT = pd.DataFrame(
    [
        ("once", 2010, 3, 1980, 0),
        ("twice", 2000, 2, 1990, 0),
        ("twice", 2004, 3, 1990, 0),
        ("renewed", 2000, 3, 1950, 0),
        ("renewed", 2003, 4, 1950, 0),
        ("renewed", 2010, 2, 1950, 2006),
        ("undated", 2010, 2, None, 0),
    ],
    columns=["asset", "time", "rating", "built", "rebuilt"],
)


def read(table, **options):
    return wl.read_inspections(table, **COLUMNS, scale=[1, 2, 3, 4], **options)


def moves(data):
    return data.pairs[["asset", "time", "before", "after", "interval"]].to_numpy().tolist()


def test_single_surveys_start_from_construction_and_a_reconstruction_starts_anew():
    data = read(BUILT, built=["built", "rebuilt"])
    assert moves(data) == [
        ["once", 1980, 1, 3, 30],
        ["renewed", 2000, 3, 4, 3],
        ["renewed", 2006, 1, 2, 4],
        ["twice", 2000, 2, 3, 4],
    ]
    assert data.report.set_aside[["asset", "reason"]].to_numpy().tolist() == [
        ["undated", "single record"]
    ]
    one_column = BUILT.assign(built=BUILT[["built", "rebuilt"]].max(axis=1))
    assert moves(read(one_column, built="built")) == moves(data)


def test_from_new_chooses_the_histories():
    assert ["twice", 1990, 1, 2, 10] in moves(read(BUILT, built="built", from_new="all"))
    worse = BUILT.assign(rating=[3, 2, 3, 2, 3, 4, 2])
    data = read(worse, built=["built", "rebuilt"], from_new="none")
    assert data.report.counts == {"single record": 2, "reconstructed": 1}


def test_ages_serve_as_times():
    table = pd.DataFrame({"asset": ["a"], "time": 31, "rating": 2})
    assert moves(read(table, built=0)) == [["a", 0, 1, 2, 31]]


cells = st.tuples(
    st.sampled_from(["a", "b", "0012", "12", "", "-", "Total"]),
    st.sampled_from(["2000", "2001", "2001-01-01", "2003/7/1", "H20", "", "NA"]),
    st.sampled_from(["1", "2", "3.0", "４", "N", ""]),
    st.sampled_from(["1990", "2001", "2002", "0", ""]),
)


@given(st.lists(cells, max_size=25), st.sampled_from([None, "single", "all", "none"]), st.randoms())
def test_every_row_is_used_or_reported_in_any_order(tmp_path_factory, rows, from_new, random):
    path = tmp_path_factory.getbasetemp() / "rows.csv"
    options = {} if from_new is None else {"built": "built", "from_new": from_new}

    def read_rows(rows):
        lines = ["asset,time,rating,built", *map(",".join, rows), "z,2000,1,1990"]
        path.write_text("\n".join(lines), encoding="utf-8")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wl.DataWarning)  # random ratings often look reversed
            return read(path, **options)

    data = read_rows(rows)
    reported = data.report.set_aside["line"].tolist()
    assert data.report.rows_read == len(rows) + 1 == data.report.rows_used + len(reported)
    # Counted afresh from the lines: a row ends one pair, or is reported, or only starts pairs.
    first, second = data._rows.T.tolist()
    assert len({*second, *reported}) == len(second) + len(reported)
    rest = set(range(2, len(rows) + 3)) - {*second, *reported}
    assert len(rest) == data.report.rows_used - len(data)
    assert len(rest - set(first)) <= len(data.improved) + data.report.counts.get("reconstructed", 0)
    assert (data.pairs["interval"] > 0).all()
    assert_frame_equal(read_rows(random.sample(rows, len(rows))).pairs, data.pairs)


@given(
    st.lists(
        st.tuples(*[st.sampled_from([1, 2, None])] * 2, *[st.sampled_from([2, 0, np.nan])] * 2),
        min_size=1,
    )
)
def test_every_pair_is_kept_or_reported(rows):
    table = pd.DataFrame(rows, columns=["before", "after", "interval", "n"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wl.DataWarning)
        data = wl.read_pairs(table, scale=[1, 2], weight="n")
    good = table.astype(float).eval("before <= after and interval > 0 and n > 0")
    assert len(data) == good.sum()
    assert data.report.set_aside["line"].tolist() == table.index[~good].tolist()


@given(st.binary(max_size=60) | st.text("ab12.,;\"' \t\r\n\0é年", max_size=40).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "bytes.csv"
    for head in (b"", b"x,y\n"):
        path.write_bytes(head + content)
        try:
            assert len(wl.read_table(path))
        except wl.DataError as error:
            message = str(error)
        else:
            continue
        assert message.startswith("bytes.csv")


def test_the_report_escapes_text_for_jupyter():
    table = pd.DataFrame({"asset": "a", "time": [1, 2, 3], "rating": ["<b>", "<i>", None]})
    page = wl.read_inspections(table, **COLUMNS, scale=["<b>", "<i>"])._repr_html_()
    assert "missing rating" in page
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
