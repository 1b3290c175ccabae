"""Actions, committed works and repair logs are read as inspections are."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from wearline.cli import main
from wearline.core._scale import Scale
from wearline.data.records._actions import read_actions
from wearline.data.records._repairs import with_repairs

SCALE = Scale.parse(range(9, 2, -1))
HEADER = "action,rating,cost,restores\n"
IDS = ["0012", "12", "B-1", "1.10", "1.1", "-7x"]
COSTS = {"102": {3: 10.0}, "Replace": {3: 12.0}}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text, name="table.csv"):
    Path(name).write_text(text, "utf-8")
    return name


def costs_in(text):
    return read_actions(written(text), SCALE).costs


def planned(committed, budget=2e6):
    asked = {"restores": dict.fromkeys(COSTS, 1), "penalty": {3: 1}, "years": 4, "paths": 2}
    start = pd.Series(3, IDS)
    return wl.risk.programme(
        [0.2, 0.1], COSTS, budget=budget, start=start, committed=committed, seed=1, **asked
    )


def committed_in(plan):
    works = plan.works[plan.works["committed"]]
    return list(works[["action", "cost"]].itertuples(name=None))


@pytest.mark.parametrize(
    "header",
    [
        "action,condition,cost,restores",
        "Treatment,RATING,Unit cost ($/m²),Restores to",
        "work,ratings,cost_usd,restores",
    ],
)
def test_the_usual_headers_of_actions_are_understood(header):
    rows = "overlay,6,120,7\nOverlay,5,200,7\noverlay,4,450,7\n"
    assert costs_in(f"{header}\n{rows}") == {"overlay": {6: 120, 5: 200, 4: 450}}


def test_ratings_under_an_unknown_header_are_refused():
    with pytest.raises(wl.DataError, match="'deck' is not understood, and seems to hold ratings"):
        costs_in("action,deck,cost,restores\noverlay,5-6,120,7\n")


def test_any_other_column_of_actions_is_named():
    with pytest.warns(wl.DataWarning, match="not understood, and not used: 'crew', 'notes'"):
        costs = costs_in("action,cost,restores,crew,notes\nseal,3,5,north,dry days\n")
    assert costs == {"seal": {4: 3, 3: 3}}


def test_two_costs_for_every_rating_are_refused():
    with pytest.raises(wl.DataError, match=r"line 3: .*second cost of 'seal' with no rating"):
        costs_in("action,cost,restores\nseal,3,5\nseal,4,5\n")


@pytest.mark.parametrize(
    ("cell", "amount"),
    [
        ("$120", 120),
        ("1,250,500", 1_250_500),
        ("$1,250", 1250),
        ("$ 1,250.50", 1250.5),
        ("1.250,50 €", 1250.5),
        ("USD 120", 120),
        ("１，２００円", 1200),
    ],
)
@pytest.mark.parametrize("separator", ",;\t")
def test_money_is_read_as_people_write_it(cell, amount, separator):
    row = separator.join(["seal", "4", f'"{cell}"', "7"])
    assert costs_in(f"{HEADER.replace(',', separator)}{row}\n") == {"seal": {4: amount}}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,4,$5,7\nb,4,€5,7", "line 3: '€5' .* another currency"),
        ("a,4,-$5,7", "'-\\$5' .* is no cost"),
        ("a,4,$5k,7\nb,4,free,7", "line 2: .* not a number.*'free' \\(line 3\\)"),
        ("a,5-12,1,7\nb,6-May,1,new", "'5-12' .*'6-May' \\(line 3\\), 'new' \\(line 3\\)"),
        ("a,6-8,1,7", "no worse than what 'a' restores"),
        ("a,4-6,1,7\na,5,2,7", "line 3: .*second cost"),
        ("a,4,1,250,500,7", "line 2: .*double quotes.*No option applies"),
    ],
)
def test_faulty_actions_are_refused_with_their_places(rows, words):
    with pytest.raises(wl.DataError, match=words):
        costs_in(f"{HEADER}{rows}\n")


@pytest.mark.parametrize(
    ("cell", "ratings"),
    [
        ("5-6", [6, 5]),
        ("6 – 4", [6, 5, 4]),
        ("4 to 6", [6, 5, 4]),
        ("4,6", [6, 4]),
        ("3+5-6", [6, 5, 3]),
        ("5 or 6", [6, 5]),
        ("All", [6, 5, 4, 3]),
    ],
)
def test_a_row_may_allow_several_ratings(cell, ratings):
    assert costs_in(f'{HEADER}seal,"{cell}",2,7\n') == {"seal": dict.fromkeys(ratings, 2)}


def test_a_label_with_a_dash_is_no_range():
    actions = read_actions(written(f"{HEADER}seal,5-6,2,7-9\n"), Scale.parse(["7-9", "5-6", "0-4"]))
    assert actions == ({"seal": {"5-6": 2}}, {"seal": "7-9"})


def test_names_of_actions_stay_text():
    assert list(costs_in(f"{HEADER}1.1,4,1,7\n1.10,4,2,7\n102,4,3,7\n")) == ["1.1", "1.10", "102"]


def test_the_name_of_an_action_is_not_respelt():
    assert list(costs_in(f"{HEADER}seal № 2 (m²),4,1,7\n")) == ["seal № 2 (m²)"]


def test_a_mark_where_an_empty_cell_has_a_meaning_gives_a_warning():
    with pytest.warns(wl.DataWarning, match=r"line 2: '\?' .* means every worse rating"):
        costs_in(f"{HEADER}seal,?,1,7\n")
    with pytest.warns(wl.DataWarning, match="line 3: '#REF!' .* means the first year"):
        planned(written("asset,action,year\n12,102,\nB-1,102,#REF!\n"))
    with pytest.warns(wl.DataWarning, match="line 2: 'unknown' .* usual cost"):
        planned(written("asset,action,cost\n12,102,unknown\n"))


def test_committed_ids_and_names_stay_text_in_any_letter_case():
    rows = '0012,102,\n1.10,REPLACE,"$1,250,500"\nb-1,replace,\n'
    plan = planned(written(f"Asset,Action,Cost ($)\n{rows}"))
    expected = [("0012", "102", 10), ("1.10", "Replace", 1_250_500), ("B-1", "Replace", 12)]
    assert committed_in(plan) == expected
    assert committed_in(planned({12: 102})) == [("12", "102", 10)]


def test_a_committed_work_falls_in_its_fiscal_year():
    table = pd.DataFrame({"asset": ["12"], "action": "102", "Fiscal year": 3, "Cost ($)": 45})
    plan = planned(table, budget=[0, 0, 0, 45])
    assert plan.spending.mean("path").values.tolist() == [0, 0, 0, 45]


@pytest.mark.parametrize("header", ["when", "Cost ($000)", "total_cost"])
def test_any_other_column_of_committed_works_is_named(header):
    with pytest.warns(wl.DataWarning, match="not understood") as caught:
        planned(pd.DataFrame({"asset": ["12"], "action": "102", header: 3}))
    assert repr(header) in str(caught[0].message)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("012,102,0\n12,102,0\nX,102,0", "line 2: '012' .* no asset that stands.*'X' \\(line 4\\)"),
        ("12,paint,0\n1.1,wash,0", "'paint' .* no action among.*'wash' \\(line 3\\)"),
        ("12,102,2027", "'2027' .* from 0, the first, to 3.* not by the calendar"),
        ("B-1,102,1\nb-1,replace,1", "line 3: .* second work in one year"),
    ],
)
def test_faulty_committed_works_are_refused_with_their_places(rows, words):
    with pytest.raises(wl.DataError, match=words):
        planned(written(f"asset,action,year\n{rows}\n"))


@pytest.mark.parametrize("budget", [0, 35])
def test_a_programme_takes_its_own_works_back(budget):
    works = planned(None, budget).works
    again = planned(works, budget).works
    pd.testing.assert_frame_equal(again[["action", "cost"]], works[["action", "cost"]])


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_the_list_that_plan_writes_is_accepted_as_committed(ending):
    table = wl.simulate_inspections([0.3, 0.2], assets=60, seed=1)
    forms = ["00{}", "-{}x", "={}", "1.{}0"]
    codes = pd.factorize(table["asset"])[0]
    table.assign(asset=[forms[k % 4].format(k) for k in codes]).to_csv("d.csv", index=False)
    written("action,cost,restores\n+1,10.125,1\n", "actions.csv")
    command = "plan d.csv --asset asset --time time --rating rating --scale 1,2,3 --method mle "
    command += "--actions actions.csv --budget 121.5 --years 3 --seed 1 --quiet --no-report"
    assert main([*command.split(), "-o", f"first.{ending}"]) == 0
    assert main([*command.split(), "-o", f"again.{ending}", "--committed", f"first.{ending}"]) == 0
    first = wl.read_table(f"first.{ending}")
    again = wl.read_table(f"again.{ending}")
    assert len(first) == 12
    assert set(again["committed"]) == {"True"}
    pd.testing.assert_frame_equal(again[["asset", "cost"]], first[["asset", "cost"]])


def test_a_log_of_repairs_forgives_letter_case_and_names_its_other_columns():
    surveys = {"asset": np.repeat(["B1", "B2"], 2), "time": [2000, 2004] * 2, "rating": 2}
    data = wl.read_inspections(pd.DataFrame(surveys), asset="asset", scale=[1, 2, 3])
    rows = "b1,Overlay,2001,x\nB1,overlay,2001,x\nB2,overlay,2002,y\n"
    repaired = with_repairs(data, wl.read_repairs(written(f"Asset,Kind,Date,Crew\n{rows}")), "done")
    assert repaired.pairs["done"].tolist() == ['[["overlay", 1.0]]', '[["overlay", 2.0]]']
    assert "table.csv: Not used: 1 column, 'Crew'." in repaired.report.notes
    assert repaired.report.set_aside["reason"].tolist() == ["repair listed twice"]


def test_a_column_that_may_date_the_repairs_gives_a_warning():
    with pytest.warns(wl.DataWarning, match="'next survey'. No date is known for 1 repair"):
        wl.read_repairs(written("asset,kind,date,next survey\nB1,seal,,2004\n"))
