"""Nothing of the user's is overwritten or respelt, and they can overrule the timeline."""

from pathlib import Path

import pytest

from tests.inventories import FLAGS, plain
from wearline.cli import main
from wearline.report._phrases import percent

DECKS = ["bridges.csv", *FLAGS, "--rating", "deck"]
PLAN = ["plan", *DECKS, "--actions", "a.csv", "--budget", "9", "--method", "mle", "--years", "2"]


@pytest.fixture(autouse=True)
def made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("a.csv").write_text("action,rating,cost,restores\npatch size=2,4,1,8\n")
    inventory = plain(departures=True)
    inventory.table.to_csv("bridges.csv", index=False)
    return inventory


@pytest.mark.filterwarnings("default:.*may hold your own work")
@pytest.mark.parametrize("output", [[], ["-o", "bridges_works.csv"]])
def test_an_edited_list_of_works_is_kept_and_an_untouched_one_replaced(output, capsys):
    works = Path("bridges_works.csv")
    for _ in range(2):
        assert main([*PLAN, "--no-report", *output]) == 0
    out, err = capsys.readouterr()
    assert ("× patch size=2" in " ".join(out.split()), err) == (True, "")
    assert list(Path().glob("*works*")) == [works]

    edited = works.read_bytes().replace(b"patch", b"PATCH")
    works.write_bytes(edited)
    assert main([*PLAN, "--no-report", *output]) == 0
    assert works.read_bytes() == edited
    assert "The works are in bridges_works_2.csv" in capsys.readouterr().out


def test_a_saved_outlook_gives_its_report_again_beside_the_first(made):
    asked = ["--size", "area", "--origins", "2020", "--years", "3", "--title", "Our decks"]
    assert main(["outlook", *DECKS, *asked, "-o", "network.nc"]) == 0
    first = Path("network.html").read_text("utf-8")
    assert main(["report", "network.nc", "--quiet"]) == 0
    assert Path("network.html").read_text("utf-8") == first
    again = Path("network_report.html").read_text("utf-8")
    answers = [
        page[page.index("<header>") : page.index("Age is left out")] for page in (first, again)
    ]
    assert answers[0] == answers[1]
    assert f"{percent(made.poor())} is poor" in again
    assert "<h2>How past forecasts fared" in again


def test_check_names_who_is_left_out_and_flags_overrule_that(capsys):
    def printed(*flags):
        assert main(["check", "bridges.csv", *FLAGS[:6], "--rating", "deck", *flags]) == 0
        return " ".join(capsys.readouterr().out.split())

    assert "Today is 2023. Assets in the network: 125. That leaves out 25" in printed()
    assert printed("--list").endswith("B024 not rated in the last edition, of 2023")
    assert "Today is 2014. Assets in the network: 150." in printed("--today", "2014")
    assert printed("--standing", "all").endswith("Assets in the network: 150.")
    Path("kept.csv").write_text("Bridge\nB001\nb100\n")
    assert "Assets in the network: 2." in printed("--standing", "kept.csv")


def test_an_effect_names_the_level_that_it_is_measured_against(capsys):
    assert main(["fit", *DECKS, "--formula", "~ owner", "--effects", "shared", "--no-report"]) == 0
    assert "owner east, against closed" in capsys.readouterr().out
