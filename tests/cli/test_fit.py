import re
import subprocess
import sys
from pathlib import Path

import pytest

import wearline as wl
from wearline.cli import main

HISTORY = ["--asset", "bridge", "--time", "year", "--rating", "deck"]
EXAMPLE = ["fit", str(wl.example_file()), *HISTORY, "--scale", "9,8,7,6,5+4"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_printed_figures_are_those_of_the_saved_fit(capsys):
    assert main([*EXAMPLE, "--formula", "~ coastal", "--seed", "1", "--quiet"]) == 0
    out, err = capsys.readouterr()
    fit = wl.load("simulated_decks.nc")
    worst = wl.forecast.simulate(fit, [0, 10], origin=2024, seed=1).sel(rating=5, year=10)
    assert re.search(rf"expected life, 9 to 5 +{wl.forecast.expected_life(fit).mean():.1f}", out)
    assert re.search(rf"in rating 8 +{fit.posterior['stay'].sel(rating=8).mean():.1f}", out)
    assert f"CVaR 90% {wl.risk.cvar(worst, 0.9):.1f}" in out
    assert err == ""
    page = Path("simulated_decks.html").read_text("utf-8")
    assert re.search("expected .*CVaR.*", out)[0] in page
    assert re.search(r"any 5 of \d+ +\d +(0\.\d{3}) ", out)[1] in page
    assert "are worth the same" in out


@pytest.mark.parametrize(
    "arguments",
    [
        [
            "nyc_decks.csv",
            "--scale",
            "1,2,3,4,5,6,7",
            "--formula",
            "~ x1 + x2",
            "--asset",
            "bridge",
        ],
        [
            "massachusetts_bridges.csv",
            *("--asset", "bridgeID", "--time", "data_year", "--rating", "deck"),
            *("--scale", "9,8,7,6,5,4,3+2+1+0"),
        ],
    ],
)
@pytest.mark.slow
def test_real_decks_converge(real, arguments):
    assert main(["fit", str(real / arguments[0]), *arguments[1:], "--seed", "1", "-o", "x.nc"]) == 0
    fit = wl.load("x.nc")
    assert fit.summary()["r_hat"].max() < 1.01
    assert not fit.idata.sample_stats["diverging"].any()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "absent.csv", "--scale", "1,2"], "absent.csv"),
        (EXAMPLE[:2] + EXAMPLE[-2:], "no column 'before'"),
        (EXAMPLE[:2] + EXAMPLE[4:], "also needs --asset"),
        ([*EXAMPLE, "--scale", "9,8"], "is not on the scale"),
        ([*EXAMPLE, "--formula", "~ trafic"], "Did you mean 'traffic'"),
        ([*EXAMPLE, "--weight", "traffic"], "Use one kind"),
        ([*EXAMPLE, "--level", "90"], "between 0 and 1"),
        ([*EXAMPLE, "--failure-cost", "-1"], "--failure-cost must be"),
        ([*EXAMPLE, "-o", "x.nc", "--report", "x.nc"], "would overwrite"),
        (["report", "absent.nc"], "no file"),
        (["reproduce", EXAMPLE[1]], "not a saved fit"),
        ([*EXAMPLE, "--draws", "0"], "draws must be"),
        ([*EXAMPLE, "-o", "absent/fit.nc"], "no folder"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(arguments, words, capsys):
    assert main(arguments) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert words in err


@pytest.mark.slow
def test_pairs_without_ids_get_advice_by_rating_and_the_page_names_the_flag(capsys):
    data = wl.read_inspections(
        wl.example_file(), asset="bridge", time="year", rating="deck", scale=[9, 8, 7, 6, (5, 4)]
    )
    data.pairs[["before", "after", "interval"]].to_csv("pairs.csv", index=False)
    assert main(["fit", "pairs.csv", "--scale", "9,8,7,6,5", "--method", "mle", "--quiet"]) == 0
    page = Path("pairs.html").read_text("utf-8")
    for text in (" ".join(capsys.readouterr().out.split()), page[: page.index("<nav>")]):
        assert re.search(r"Inspect assets in rating \d next year.* their ids as --asset\.", text)


@pytest.mark.slow
def test_groups_are_ranked(capsys):
    assert (
        main([*EXAMPLE, "--group", "bridge", "--draws", "2000", "--seed", "1", "--no-report"]) == 0
    )
    assert not Path("simulated_decks.html").exists()
    fastest = wl.forecast.rank_groups(wl.load("simulated_decks.nc")).index[0]
    assert re.search(
        rf"Frailties of 600 groups.*\n{fastest} +1 ", capsys.readouterr().out, re.DOTALL
    )


def test_a_wrong_flag_gives_one_message_and_status_2():
    done = subprocess.run(
        [sys.executable, "-m", "wearline", *EXAMPLE, "--sead", "1"], capture_output=True
    )
    assert (done.returncode, done.stderr.count(b"\n")) == (2, 1)


def test_help_and_reading_do_not_import_pymc():
    program = (
        "import sys, wearline as wl, wearline.cli\n"
        "wearline.cli.parser().format_help()\n"
        "assert 'pandas' not in sys.modules\n"
        "wl.read_inspections(wl.example_file(), asset='bridge', time='year', rating='deck', "
        "scale=range(9, 3, -1))\n"
        "assert not {'pymc', 'pytensor', 'numba'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize("name", ["decks.csv", "notes.nc"])
def test_the_fit_replaces_no_file_but_a_fit(name, capsys):
    Path(name).write_bytes(wl.example_file().read_bytes())
    assert main([*EXAMPLE, "--output", name, "--quiet"]) != 0
    assert "which is not a saved fit" in capsys.readouterr().err
    assert Path(name).read_bytes() == wl.example_file().read_bytes()


def test_the_fit_replaces_an_empty_file_and_an_earlier_fit():
    Path("fit.nc").touch()
    for method in ("mle", "laplace"):
        assert main([*EXAMPLE, "-o", "fit.nc", "--method", method, "--no-report", "--quiet"]) == 0
        assert wl.load("fit.nc").method == method
