"""What a report says first, to a reader who knows no statistics; and the plan of the rest."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np

from wearline.forecast._census import Census
from wearline.forecast._shares import Classes

Section = tuple[str, Callable[[], Iterable[str]]]  # a heading, and what makes its markup

_LEADS = ("Today", "Where it is heading", "What to do next", "How far to trust this")


class Answer(NamedTuple):
    """A sentence or two on each of four questions. It is ``sound`` if every check passed."""

    today: str
    ahead: str
    advice: str
    trust: str
    sound: bool

    def parts(self) -> list[tuple[str, str]]:
        """Each question that has an answer, with that."""
        return [(lead, text) for lead, text in zip(_LEADS, self[:4], strict=True) if text]

    def as_text(self) -> str:
        """For a terminal."""
        return "\n".join(
            textwrap.fill(f"{lead}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
            for lead, text in self.parts()
        )


class Document(NamedTuple):
    """A report's plan. Nothing is worked out until the page is written.

    ``kind`` names the job whose report it is, so that one job's page never replaces another's.
    """

    answer: Callable[[], Answer]
    chart: Callable[[], Iterable[str]]
    evidence: Sequence[Section]
    appendix: Sequence[Section]
    kind: str = "report"

    def respelt(self, respell: Callable[[str], str]) -> "Document":
        """With the library's messages in the answer changed, as from arguments to flags.

        The other parts hold the user's own names, and no such message.
        """

        def answer() -> Answer:
            found = self.answer()
            return Answer(
                found.today, respell(found.ahead), found.advice, respell(found.trust), found.sound
            )

        return self._replace(answer=answer)


def wrapped(text: str) -> str:
    """A paragraph for a terminal."""
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)


def percent(share: Any) -> str:
    """A share with one decimal, or none from 20% up."""
    return f"{100 * float(share):.{0 if share >= 0.1995 else 1}f}%"


def with_range(draws: Any, show: Callable[[Any], str]) -> str:
    """The mean of some draws, and the range that holds nine in ten."""
    values = np.ravel(draws)
    low, high = np.quantile(values, [0.05, 0.95])
    return f"{show(values.mean())} (nine times in ten, {show(low)} to {show(high)})"


def classes_today(census: Census, classes: Classes, unit: str) -> str:
    """The end of a sentence with the share in each class, and what the last class is."""
    verb = "are" if unit == "assets" else "is"
    shares = census.shares(classes)
    listed = joined(f"{percent(share)} {verb} {name}" for name, share in shares.items())
    last_groups = compress(census.scale.groups, classes.within[:, -1])
    ratings = joined(chain.from_iterable(last_groups), "or")
    return f"{listed}, which means a rating of {ratings} on record."


def joined(items: Iterable[object], word: str = "and") -> str:
    """Such as '2, 6 and 10'."""
    *first, last = map(str, items)
    return f"{', '.join(first)} {word} {last}" if first else last
