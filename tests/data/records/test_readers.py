import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import wearline as wl
from tests.support import COLUMNS, HAZARDS, SCALE, expm, massachusetts, pairs, records, simulated

HISTORY = """\
id,year,deck,adt
0012,2004,7,120
12,2001,9,50
0012,2000,8,100
12,2003,9,55
0012,2002,,110
0012,2006,8,130
0012,2009,5,140
77,2000,9,10
"""


def read(tmp_path, text=HISTORY, **options):
    (tmp_path / "decks.csv").write_text(text)
    options = {
        "asset": "id",
        "time": "year",
        "rating": "deck",
        "scale": [9, 8, 7, [6, 5]],
    } | options
    return wl.read_inspections(tmp_path / "decks.csv", **options)


def test_pairs_follow_each_history_and_take_the_earlier_covariates(tmp_path):
    data = read(tmp_path)
    assert len(data) == 3
    assert data.pairs[["id", "before", "after", "interval", "adt"]].to_numpy().tolist() == [
        ["0012", 8, 7, 4, 100],
        ["0012", 8, 6, 3, 130],
        ["12", 9, 9, 2, 50],
    ]
    assert data.improved[["before", "after", "year"]].to_numpy().tolist() == [[7, 8, 2004]]


def test_rows_set_aside_are_listed_with_line_and_reason(tmp_path):
    report = read(tmp_path).report
    assert report.set_aside[["line", "reason", "asset"]].to_numpy().tolist() == [
        [6, "missing rating", "0012"],
        [7, "improved rating", "0012"],
        [9, "single record", "77"],
    ]
    assert (report.rows_read, report.rows_used) == (8, 5)
    assert report.transitions.loc[8, 6] == 1
    assert "improved rating (line 7)" in str(report)


def test_latest_includes_assets_seen_once(tmp_path):
    latest = read(tmp_path).latest
    assert latest["rating"].to_dict() == {"0012": 6, "12": 9, "77": 9}
    assert latest["adt"].tolist() == [140, 55, 10]


def test_a_repeat_is_no_evidence_and_a_conflict_is_reported(tmp_path):
    data = read(tmp_path, HISTORY + "12,2003,9,56\n0012,2009,7,140\n")
    assert data.report.counts["repeated inspection"] == 1
    assert data.report.counts["conflicting ratings"] == 2
    assert data.pairs["after"].tolist() == [7, 9]


def test_row_order_does_not_matter():
    table = records(60)
    table = pd.concat([table, table.iloc[::7].assign(load=0.0)], ignore_index=True)
    assert_frame_equal(
        simulated(table.sample(frac=1, random_state=0)).pairs, simulated(table).pairs
    )


def test_an_unknown_rating_names_the_place_and_the_way_out(tmp_path):
    message = r"decks.csv, line 3: rating '1O' in column 'deck' is not on the scale .* scale="
    with pytest.raises(wl.DataError, match=message):
        read(tmp_path, HISTORY.replace("2001,9", "2001,1O"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rating": "dek"}, "no column 'dek'.*Did you mean 'deck'"),
        ({"time": "deck"}, "both name the column"),
        ({"scale": [9]}, "2 to 50 ratings"),
        ({"scale": [9, 8, [7, 9.0]]}, "twice"),
        ({"scale": "987"}, "list of ratings"),
    ],
)
def test_bad_options_are_named(tmp_path, options, words):
    with pytest.raises(wl.WearlineError, match=words):
        read(tmp_path, **options)


def test_a_reversed_scale_is_called_out():
    with pytest.warns(wl.DataWarning, match="looks reversed"):
        wl.read_inspections(records(50), **COLUMNS, scale=SCALE[::-1])


def test_unusable_pairs_go_to_the_report():
    rows = [(1, 2, 1), (1, 2, 0), (1, 3, -2), (1, None, 1), (2, 1, 1), (2, 3, None), (2, 3, 1)]
    assert pairs(rows).report.counts == {
        "zero or negative interval": 2,
        "improved rating": 1,
        "missing interval": 1,
        "missing rating": 1,
    }


def test_a_negative_weight_is_an_error():
    table = pd.DataFrame({"before": 1, "after": 2, "interval": 1, "n": [1, -1]})
    with pytest.raises(wl.DataError, match=r"row 1: the weight .* is negative"):
        wl.read_pairs(table, scale=[1, 2], weight="n")


def test_the_latest_rating_of_undated_pairs_is_the_worst():
    table = pd.DataFrame({"before": 1, "after": [3, 2, 1], "interval": 1, "id": ["a", "a", "b"]})
    latest = wl.read_pairs(table, scale=[1, 2, 3], asset="id").latest
    assert latest["rating"].to_dict() == {"a": 3, "b": 1}


def test_massachusetts_counts(real):
    data = massachusetts(real)
    assert (len(data) + len(data.improved), data.report.counts["improved rating"]) == (49_748, 1014)


def test_the_simulator_follows_the_matrix_exponential():
    table = wl.simulate_inspections(HAZARDS, assets=20_000, interval=2.5, max_age=5, seed=0)
    counts = wl.read_inspections(table, **COLUMNS, scale=[1, 2, 3, 4]).report.transitions.to_numpy()
    expected, totals = expm(HAZARDS, 2.5), counts.sum(axis=1, keepdims=True)
    assert np.all(np.abs(counts / totals - expected) <= 4 * np.sqrt(expected / totals))
    again = wl.simulate_inspections(HAZARDS, assets=20_000, interval=2.5, max_age=5, seed=0)
    assert_frame_equal(table, again)
