"""The command ``wearline plan``, and its table of actions."""

from pathlib import Path

import pandas as pd
import pytest

import wearline as wl
from tests.networks import example, read
from tests.support import run
from wearline.cli import main
from wearline.core._scale import Scale
from wearline.data.records._actions import read_actions

EXAMPLE = ["plan", "--example", "--seed", "1", "--quiet"]
HEADER = "action,rating,cost,restores\n"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_works_are_those_of_the_function(capsys):
    assert main([*EXAMPLE, "--target", "0.02", "--years", "10"]) == 0
    out, err = capsys.readouterr()
    assert err == ""
    costs = {"overlay": {6: 120, 5: 200, 4: 450}, "replace": dict.fromkeys([5, 4, 3], 1000)}
    asked = {"restores": {"overlay": 7, "replace": 9}, "penalty": {4: 1, 3: 1}, "size": "area"}
    plan = wl.risk.programme(
        run(wl.hazard_model(read(example()))), costs, budget=1.5e6, years=10, seed=1, **asked
    )
    works = pd.read_csv("simulated_network_works.csv", encoding="utf-8-sig")
    assert list(works["asset"]) == list(plan.works.index)
    assert works["cost"].sum() == plan.works["cost"].sum() <= 1.5e6
    assert f"Do {len(works)} works this year" in out
    page = Path("simulated_network_plan.html").read_text("utf-8")
    assert "Left out" not in page
    for text in (" ".join(out.split()), page[: page.index("<nav>")]):
        assert f"area in {example()['year'].max()}, " in text
        assert ("No work goes to an asset that is already poor" in text) == (
            works["rating"].min() > 4
        )
        assert "costs are illustrative" in text
        assert "a year gives 2% or less" in text


def test_a_workbook_holds_the_committed_works_first():
    Path("done.csv").write_text("Asset;Action\nB010;replace\n")
    assert (
        main(
            [
                *EXAMPLE,
                "--budget",
                "2e6,1e6,1e6",
                "--committed",
                "done.csv",
                "-o",
                "w.xlsx",
                "--no-report",
            ]
        )
        == 0
    )
    assert pd.read_excel("w.xlsx").loc[0, ["asset", "committed"]].tolist() == ["B010", True]


def test_a_row_without_a_rating_stands_for_all_the_worse_ones():
    Path("a.csv").write_text(HEADER + "renew,,9,1\nrenew,2,5,1\n")
    assert read_actions("a.csv", Scale.parse([1, 2, 3, 4])) == (
        {"renew": {2: 5, 3: 9, 4: 9}},
        {"renew": 1},
    )


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("seal,6,cheap,7", "line 3: .*'cheap'[^=]*$"),  # and no option, as this reader takes none
        ("seal,6,-1,7", "line 3: .*is no cost"),
        ("seal,6,,7", "line 3: .*is no cost"),
        ("seal,12,1,7", "line 3: .*not on the scale[^=]*$"),
        ("seal,7,1,6", "line 3: .*swapped"),
        ("seal,6,1,", "line 3: .*is no rating"),
        (",6,1,7", "line 3: .*is no work"),
        ("overlay,6,13,7", "line 3: .*second cost"),
        ("overlay,5,13,8", "line 3: .*another row"),
    ],
)
def test_a_faulty_table_gets_a_message_with_its_line(row, words):
    Path("a.csv").write_text(f"{HEADER}overlay,6,12,7\n{row}\n")
    with pytest.raises(wl.DataError, match=f"a.csv, {words}"):
        read_actions("a.csv", Scale.parse(range(9, 2, -1)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plan", "a.csv"], "needs --actions and --budget"),
        ([*EXAMPLE, "-o", "works.pdf"], "the ending"),
        ([*EXAMPLE, "--actions", str(wl.example_file())], "needs action, cost and restores"),
        ([*EXAMPLE, "--rating", "deck,superstructure"], "one component"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(arguments, words, capsys):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert words in err


@pytest.mark.slow
def test_a_plan_under_changing_hazards_says_why_it_has_no_bound(capsys, monkeypatch):
    def with_years(data, formula, **options):
        return wl.hazard_model(data, formula, terms=[wl.terms.Years()], **options)

    monkeypatch.setattr("wearline.studies._plan.hazard_model", with_years)
    assert main([*EXAMPLE, "--years", "3"]) == 0
    page = Path("simulated_network_plan.html").read_text("utf-8")
    for text in (" ".join(capsys.readouterr().out.split()), page):
        assert "No bound is proved" in text
        assert "no policy can" not in text.lower()
        assert "Left out" not in text
