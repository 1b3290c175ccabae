"""A message keeps its kind and its fields wherever it goes."""

import json
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wearline.core._errors import DataWarning, WearlineError, warn
from wearline.core._messages import (
    Call,
    Message,
    Option,
    joined,
    message_of,
    restored_message,
    stored_message,
)

ADVICE = Message(
    "too_few",
    "{count:,} rows of {name!r} are too few. Give {option}, and see {call}.",
    count=1200,
    name="a=1",
    option=Option("draws", 50),
    call=Call("fit.diagnose()"),
)


def shouted(part):
    return str(part).upper()


def test_it_reads_as_its_template_filled_in():
    assert ADVICE == "1,200 rows of 'a=1' are too few. Give draws=50, and see fit.diagnose()."
    assert (ADVICE.kind, ADVICE.fields["count"]) == ("too_few", 1200)


def test_only_options_and_calls_are_respelt():
    right = "1,200 rows of 'a=1' are too few. Give DRAWS=50, and see FIT.DIAGNOSE()."
    assert ADVICE.spelt(shouted) == right


@given(st.text())
def test_a_users_text_is_never_a_template(text):
    assert Message("named", "It is {name}.", name=text).spelt(shouted) == f"It is {text}."


@pytest.mark.parametrize(
    "passed_on",
    [
        Message("outer", "In part 3: {cause}", cause=WearlineError(ADVICE)),
        joined(["First.", "", ADVICE]),
        ADVICE.placed("decks.csv").followed_by("Then refit."),
        pickle.loads(pickle.dumps(ADVICE)),
        message_of(pickle.loads(pickle.dumps(WearlineError(ADVICE)))),
        restored_message(json.loads(json.dumps(stored_message(ADVICE)))),
    ],
    ids=["nested", "joined", "placed", "pickled", "pickled error", "saved"],
)
def test_its_options_survive(passed_on):
    assert ADVICE in passed_on
    assert "Give DRAWS=50," in passed_on.spelt(shouted)


def test_a_warning_carries_it():
    with pytest.warns(DataWarning) as caught:
        warn(ADVICE, DataWarning)
    assert message_of(caught[0].message).kind == "too_few"
    assert caught[0].filename == __file__
