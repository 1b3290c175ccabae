"""On every real file of ratings, each command's "today" is the file's own figure."""

import re
from pathlib import Path

import pandas as pd
import pytest

from wearline.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("default::wearline.DataWarning")]

BANDS = "--asset asset --time year --rating band --scale 6,5,4,3,2,1"
NBI = "--component lowest --scale 9,8,7,6,5,4+3+2+1+0"


def last_edition(year, rating):
    return lambda table: table[table[year] == table[year].max()][rating].dropna()


def last_surveys(table):
    return table.sort_values("pipe_age").groupby("pipe_id")["substanzklasse"].last()


# The files, their flags, the commands that they can serve, today's ratings, and the worst rating.
FILES = {
    "massachusetts": (
        ["massachusetts_bridges.csv"],
        "--asset bridgeID --time data_year --rating deck --scale 9,8,7,6,5,4+3+2+1+0",
        "fit outlook plan",
        last_edition("data_year", "deck"),
        4,
    ),
    "ontario": (["ontario_yearly.csv"], BANDS, "fit outlook plan", last_edition("year", "band"), 1),
    "minnesota": (
        ["minnesota_yearly.csv"],
        BANDS,
        "fit outlook plan",
        last_edition("year", "band"),
        1,
    ),
    "maryland": (
        ["nbi/MD23.csv", "nbi/MD24.csv"],
        NBI,
        "fit outlook plan",
        lambda table: table["LOWEST_RATING"],
        4,
    ),
    "alaska": (["nbi/AK19.txt"], NBI, "fit outlook plan", lambda table: table["LOWEST_RATING"], 4),
    "sewers": (
        ["german_sewers.csv"],
        "--asset pipe_id --time pipe_age --rating substanzklasse --scale 6,5,4,3,2,1 --built 0",
        "fit plan",
        last_surveys,
        1,
    ),
    "new york": (["nyc_decks.csv"], "--scale 1,2,3,4,5,6,7", "fit plan", lambda x: -x["after"], -7),
}


@pytest.mark.parametrize("name", FILES)
def test_today_is_the_files_own_figure(name, real, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    files, flags, commands, ratings_of, worst = FILES[name]
    table = pd.read_csv(real / files[-1], sep=";" if name == "sewers" else ",", low_memory=False)
    is_worst = ratings_of(table) <= worst
    is_inventory = files[0].startswith("nbi")
    source = [*["--nbi"] * is_inventory, *(str(real / file) for file in files), *flags.split()]
    if name == "alaska":
        source += ["--from-new", "single"]
    best = flags.split("--scale ")[1][0]
    Path("a.csv").write_text(f"action,rating,cost,restores\nrenew,{abs(worst)},1,{best}\n")
    classes = ["--classes", f"worst={abs(worst)}"]
    own_flags = {
        "fit": ["--method", "mle"],
        "outlook": [*classes, "--no-backtest", "--years", "2"],
        "plan": [
            *classes,
            "--actions",
            "a.csv",
            "--budget",
            "20",
            "--years",
            "2",
            "--method",
            "mle",
        ],
    }
    for command in commands.split():
        assert main([command, *source, *own_flags[command], "--no-report", "--quiet"]) == 0
        today = " ".join(capsys.readouterr().out.split()).split("Where it is heading")[0]
        by_area = is_inventory and command != "fit"
        weight = table["DECK_AREA"] if by_area else pd.Series(1, is_worst.index)
        found = float(re.search(r"([\d.]+)%", today)[1])
        assert found == pytest.approx(100 * weight[is_worst].sum() / weight.sum(), abs=0.06), (
            command
        )
