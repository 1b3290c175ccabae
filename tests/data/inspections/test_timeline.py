"""What day it is in a file, who stands, and how a user overrules both."""

import numpy as np
import pandas as pd
import pytest

import wearline as wl
from tests.inventories import FLAGS, LAST, plain
from tests.support import mle, read, sewers
from wearline.cli import main


@pytest.mark.parametrize(
    ("share", "today"), [(0.01, LAST), (0.34, LAST), (0.59, LAST), (0.61, 2024)]
)
def test_a_last_year_is_an_edition_once_it_rates_six_in_ten(share, today):
    made = plain(assets=100)
    newer = made.table.query("time == @LAST").head(round(100 * share)).assign(time=LAST + 1)
    made.table = pd.concat([made.table, newer])
    data = made.read()
    assert data.today == today
    assert len(data.standing) == (100 if today == LAST else 61)


def test_an_asset_on_a_longer_cycle_stands_until_it_misses_its_turn():
    table = plain(cycles=True).table
    extra = [("due", x) for x in (2011, 2015, 2019)] + [("not due", x) for x in (2012, 2016, 2020)]
    table = pd.concat([table, pd.DataFrame(extra, columns=["bridge", "time"]).assign(deck=8)])
    data = wl.read_inspections(table, asset="bridge", rating="deck", scale=range(8, 3, -1))
    assert data.left_out.to_dict() == {"due": f"not rated in the last edition, of {LAST}"}


@pytest.mark.parametrize("typed", [1024, 1994, 2042])
def test_a_slip_in_its_last_edition_does_not_take_an_asset_out(typed):
    made = plain(assets=100)
    table = made.table
    mistyped = (table["bridge"] == "B050") & (table["time"] == LAST)
    gone = (table["bridge"] == "B051") & (table["time"] >= LAST - 1)
    table.loc[mistyped | (gone & (table["time"] == LAST)), "time"] = typed
    made.table = table[~gone | (table["time"] == typed)]
    data = made.read()
    assert list(data.left_out.index) == ["B051"]
    before = table[(table["bridge"] == "B050") & (table["time"] == LAST - 1)]
    assert data.standing.loc["B050", "rating"] == before["deck"].item()


@pytest.mark.parametrize(
    ("begun", "flags", "words"),
    [
        (20, [], f"These figures include the newer ratings of 20 assets in {LAST + 1}."),
        (0, ["--today", "2030"], f"The records end in {LAST}, and forecasts count from 2030."),
    ],
)
def test_each_answer_says_when_today_is_not_the_last_edition(
    begun, flags, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    table = plain(assets=100).table
    newer = table.query("time == @LAST").head(begun).assign(time=LAST + 1)
    pd.concat([table, newer]).to_csv("bridges.csv", index=False)
    (tmp_path / "actions.csv").write_text("action,rating,cost,restores\nfix,4,1,8\n")
    plan = ["--actions", "actions.csv", "--budget", "5", "--method", "mle"]
    commands = {"fit": ["--method", "mle"], "outlook": ["--no-backtest"], "plan": plan}
    for command, own_flags in commands.items():
        source = ["bridges.csv", *FLAGS, "--rating", "deck", "--no-report"]
        assert main([command, *source, "--years", "2", *flags, *own_flags]) == 0
        assert words in " ".join(capsys.readouterr().out.split()).split("Where it is heading")[0]


def test_ages_have_no_common_date(real):
    data = sewers(real)
    assert data.today is None
    assert len(data.standing) == 4817
    with pytest.raises(wl.WearlineError, match="no calendar"):
        data.with_timeline(today=80)


def test_the_users_date_and_assets_replace_the_guesses_and_are_saved(tmp_path):
    made = plain(departures=True)
    data = made.read()
    assert len(data.with_timeline(standing="all").standing) == 150
    earlier = data.with_timeline(today=2014)
    assert earlier.standing["rating"].to_dict() == (
        made.table.query("time == 2014").set_index("bridge")["deck"].to_dict()
    )

    fit = mle(data.with_timeline(today=2026, standing=["B000", "B100"]))
    fit.save(tmp_path / "fit.nc")
    for one in (fit, wl.load(tmp_path / "fit.nc")):
        assert one.data.today == 2026
        assert list(one.data.standing.index) == ["B000", "B100"]
        assert one.data.left_out["B101"] == "not in your list of standing assets"
        assert wl.forecast.shares(one, 0, seed=1).attrs["total"] == 2


@pytest.mark.parametrize(
    ("answers", "words"),
    [
        ({"today": 24}, "between the first record"),
        ({"standing": ["B000", "B9"]}, "1 id with no usable record .B9"),
        ({"standing": "B000"}, "a list of ids"),
    ],
)
def test_an_answer_that_cannot_be_true_is_refused(answers, words):
    with pytest.raises(wl.WearlineError, match=words):
        plain().read().with_timeline(**answers)


def test_pipes_that_have_ended_stay_out_even_if_one_burst_is_recorded_twice():
    rng = np.random.default_rng(1)
    rows = []
    for pipe in range(400):
        rating = 1
        for year in range(2010, 2025, 2):
            rows.append((pipe, year, rating))
            if rating > 2:
                break
            rating = rng.choice(4, p=[[0.75, 0.25, 0, 0], [0, 0.7, 0.2, 0.1]][rating - 1]) + 1
    table = pd.DataFrame(rows, columns=["asset", "time", "rating"])
    twice = table.query("rating == 3").head(1).eval("time = time + 2")
    fit = mle(read(pd.concat([table, twice])), factory=wl.hazard_model, moves={1: [2], 2: [3, 4]})
    in_service = len(table.query("time == 2024 and rating <= 2"))
    for at in (None, fit.data.standing):
        assert wl.forecast.shares(fit, 0, at=at, seed=1).attrs["total"] == in_service
    assert set(fit.data.left_out) == {"ended in 3", "ended in 4"}


@pytest.mark.parametrize("stray", [1900, 2109])
def test_a_stray_year_is_named_and_adds_no_years_to_a_model(stray):
    data = plain(stray=stray).read()
    with pytest.warns(wl.DataWarning, match=f"{stray} for B"):
        model = wl.network_model(data)
    assert model.coords["year"] == tuple(range(2011, LAST + 1))


def test_nobody_misses_an_edition_that_the_file_lacks():
    made = plain(cycles=True)
    made.table = made.table.query("time != @LAST - 1")
    assert len(made.read().standing) == 150

    made = plain()
    made.table = made.table.query("time < @LAST - 1 or (time == @LAST and bridge < 'B040')")
    assert (made.read().today, len(made.read().standing)) == (LAST - 2, 150)


def test_times_that_may_be_ages_are_pointed_out(tmp_path, capsys):
    made = plain()
    built = made.table["bridge"].str[1:].astype(int) % 40 + 1960
    made.table.assign(time=made.table["time"] - built).to_csv(tmp_path / "a.csv")
    assert main(["check", str(tmp_path / "a.csv"), *FLAGS[:6], "--rating", "deck"]) == 0
    assert "If they are ages, give --built 0" in " ".join(capsys.readouterr().out.split())
