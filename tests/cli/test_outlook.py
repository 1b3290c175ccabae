"""The command ``wearline outlook``."""

import re
from pathlib import Path

import pytest

import wearline as wl
from tests.fhwa import serving
from tests.networks import example
from wearline.cli import main

QUIET = ["--seed", "1", "--quiet"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def printed(capsys, *arguments):
    assert main(["outlook", *arguments, *QUIET]) == 0
    out, err = capsys.readouterr()
    assert err == ""
    return " ".join(out.split())


def test_the_example_needs_no_data_and_its_figures_are_those_of_the_saved_fit(capsys):
    out = printed(capsys, "--example", "--origins", "2012,2018", "-o", "fit.nc")
    last = example().query("year == 2024")
    poor = last["area"][last["deck"] <= 4].sum() / last["area"].sum()
    assert out.startswith("Today: In 2024 the network has 500 assets.")
    assert f"{poor:.1%} is poor" in out
    asked = {"classes": "federal", "size": "area", "draws": 400, "seed": 1}
    found = wl.forecast.shares(wl.load("fit.nc"), range(11), **asked).sel(year=10, condition="poor")
    assert f"as they have, {found.mean():.1%} (nine times in ten" in out
    assert "Made in 2012 and 2018" in out
    page = Path("fit.html").read_text("utf-8")
    assert "Left out" not in page
    assert f"{found.mean():.1%} (nine" in page[: page.index("<nav>")]


def test_where_a_simple_rule_did_better_it_says_so(capsys):
    table = example(200)
    frozen = table[table["year"] == 2015].set_index("bridge")["deck"]
    table.assign(
        deck=table["deck"].where(table["year"] <= 2015, table["bridge"].map(frozen))
    ).to_csv("a.csv")
    columns = [
        "--asset",
        "bridge",
        "--time",
        "year",
        "--rating",
        "deck",
        "--scale",
        "9,8,7,6,5,4,3",
    ]
    out = printed(capsys, "a.csv", *columns, "--origins", "2015", "--years", "6")
    assert "The simple rule 'nothing changes' did better 1 to 6 years ahead" in out
    assert "<p class=warning><strong>How far" in Path("a_outlook.html").read_text("utf-8")


def test_states_are_fetched_fitted_apart_and_added_up(capsys, monkeypatch):
    source = ["--state", "MD,VA", "--editions", "2016-2024", "--folder", "nbi", "--by", "state"]
    with serving(monkeypatch):
        out = printed(
            capsys,
            *source,
            "--only",
            "national_highway_system",
            "--workers",
            "1",
            "--origins",
            "2021",
        )
    inland = example(240).query("year == 2024 and coastal == 0")
    assert f"the network has {2 * len(inland)} assets" in out
    assert "with years of its own" in out
    each = [float(x) for x in re.findall(r"(?:24|51) [\d.]+ ([\d.]+) \(", out.split("By state")[1])]
    total = float(re.search(r"as they have, ([\d.]+)%", out)[1])
    assert total == pytest.approx(sum(each) / 2, abs=0.51)
    assert "Each network" in Path("MD_VA_outlook.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Give one of FILE"),
        (["--state", "MD"], "go together"),
        (["--example", "--size", "aera"], "Did you mean 'area'"),
        (["--example", "--classes", "poor=2"], "not on the scale"),
        (["--example", "--years", "0"], "--years must be"),
        (["--example", "--by", "coastal", "-o", "x.nc"], "a fit for each part"),
        (["--example", "--only", "area"], "true and false"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(arguments, words, capsys):
    assert main(["outlook", *arguments, *QUIET]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert words in err
