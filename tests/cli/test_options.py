"""Flags are checked before anything is fitted, and advice names what the command has."""

import pytest

import wearline as wl
from wearline.cli import main
from wearline.cli._arguments import parser
from wearline.cli._budgets import check_reading
from wearline.cli._flags import Speller
from wearline.cli._networks import without_warnings
from wearline.core._errors import warn
from wearline.core._messages import Call, Message, Option, message_of


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plan --years 100000", "--years must be from 1 to 500"),
        ("plan --years 2034", "not a calendar year"),
        ("plan --years 0", "--years must be from 1 to 500"),
        ("plan --target 10", "--target must be a share from 0 to 1"),
        ("plan --target 0.1 --target-year 2034", "past the horizon of 20 years"),
        ("plan --limit 10", "--limit must be a share from 0 to 1"),
        ("plan --limit 0.1 --target 0.1", "Give only --limit"),
        ("plan --target-year 5", "Give both"),
        ("plan --discount-rate 4", "such as 0.04 for 4%"),
        ("plan --budget 5,6,7 --years 10", "has 3 amounts"),
        ("plan --budget nan", "0 or more"),
        ("plan --budget 250,500", "For one amount write 250500"),
        ("plan --penalty 2=1", "not on the scale"),
        ("plan --size aera", "Did you mean 'area'"),
        ("plan --seed -1", "at least 0"),
        ("outlook --years 100000", "--years must be from 1 to 200"),
        ("outlook --limit 10", "--limit must be a share"),
        ("outlook --origins 2030", "--origins 2030 leaves no year to score"),
        ("outlook --origins 2006", "Give 2008 or later"),
        ("outlook --workers 0", "at least 1"),
        ("outlook --today 24", "--today 24 must lie between"),
    ],
)
def test_a_flag_beyond_its_limits_is_refused_before_the_fit(
    line, words, capsys, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pymc.Model.__init__", lambda *_, **__: pytest.fail("a model was built"))
    assert main([*line.split(), "--example"]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert words in err


def budget(text):
    return parser().parse_args(["plan", "--budget", text]).budget


@pytest.mark.parametrize(
    ("text", "amounts"),
    [
        ("1,250,500", [1_250_500]),
        ("1,500,000.00", [1_500_000]),
        ("$250,500", [250_500]),
        ("1,500,000, 2,000,000", [1_500_000, 2_000_000]),
        ("1,500;2,500", [1500, 2500]),
        ("2e6,1e6", [2e6, 1e6]),
        ("1000,2000,0", [1000, 2000, 0]),
    ],
)
def test_a_budget_is_read_as_it_was_meant(text, amounts):
    assert budget(text) == amounts
    check_reading(budget(text), None)


def test_a_budget_that_could_mean_either_is_never_read_in_silence():
    with pytest.warns(wl.DataWarning, match="read as 3 yearly budgets"):
        check_reading(budget("100,200,300"), None)
    with pytest.raises(wl.WearlineError, match="one amount or 3"):
        check_reading(budget("1,250,500"), 3)
    with pytest.raises(SystemExit):
        budget("1,500,000,2,000,000")


def speller(command):
    return Speller(parser().commands[command])


@pytest.mark.parametrize(
    ("command", "advice", "spelt"),
    [
        ("fit", Option("draws", 2000), "--draws 2000"),
        ("outlook", Option("draws", 2000), "draws=2000 (in Python)"),
        ("outlook", Option("method", "nuts"), "--method nuts"),
        ("outlook", Option("method", "mle"), "method='mle' (in Python)"),
        ("fit", Call("fit.diagnose()"), "fit.diagnose() (in Python)"),
        ("plan", Option("size"), "--size"),
        ("check", Option("wide", True), "--wide"),
        ("check", Option("dayfirst", False), "--no-dayfirst"),
        ("check", Option("wide", False), "wide=False (in Python)"),
        ("check", Option("missing", [-1, 999]), "--missing=-1,999"),
        ("check", Option("time_format", "%y"), "--time-format '%y'"),
    ],
)
def test_advice_names_only_the_commands_own_flags(command, advice, spelt):
    error = wl.WearlineError(Message("advice", "Try {advice}.", advice=advice).placed("a.csv"))
    assert speller(command)(error) == f"a.csv: Try {spelt}."


def test_the_users_own_text_is_never_respelt():
    message = Message(
        "advice", "{name} lacks {size}.", name="patch size=2 {x}", size=Option("size")
    )
    assert speller("plan")(message.placed("years=2.csv")) == (
        "years=2.csv: patch size=2 {x} lacks --size."
    )


def test_a_warning_is_held_back_by_its_kind_and_not_its_words():
    @without_warnings("mostly_improvements")
    def read():
        warn(Message("mostly_improvements", "Other words."), wl.DataWarning)
        warn(Message("other", "Most changes are improvements."), wl.DataWarning)

    with pytest.warns(wl.DataWarning) as caught:
        read()
    assert [message_of(warning.message).kind for warning in caught] == ["other"]
