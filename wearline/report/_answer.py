"""What a report says first, to a reader who knows no statistics; and the plan of the rest."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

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
    """A report's plan. Nothing is worked out until the page is written."""

    answer: Callable[[], Answer]
    chart: Callable[[], Iterable[str]]
    evidence: Sequence[Section]
    appendix: Sequence[Section]

    def respelt(self, respell: Callable[[str], str]) -> "Document":
        """With the answer's words changed, as from Python's arguments to a command's flags."""

        def answer() -> Answer:
            today, ahead, advice, trust, sound = self.answer()
            return Answer(respell(today), respell(ahead), respell(advice), respell(trust), sound)

        return Document(answer, self.chart, self.evidence, self.appendix)


def percent(share: Any) -> str:
    """A share with one decimal, or none from 20% up."""
    return f"{100 * float(share):.{0 if share >= 0.1995 else 1}f}%"


def with_range(draws: Any, show: Callable[[Any], str]) -> str:
    """The mean of some draws, and the range that holds nine in ten."""
    values = np.ravel(draws)
    low, high = np.quantile(values, [0.05, 0.95])
    return f"{show(values.mean())} (nine times in ten, {show(low)} to {show(high)})"


def for_any_reader(note: str) -> str:
    """A note on the assets left out, for one who may have come from the command line."""
    return note.replace("To bring them back,", "To bring them back in Python,")


def joined(items: Iterable[object], word: str = "and") -> str:
    """Such as '2, 6 and 10'."""
    *first, last = map(str, items)
    return f"{', '.join(first)} {word} {last}" if first else last
