"""The plan of a report: its answer, and the sections that follow."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from wearline.core._messages import Spell

_LEADS = ("Today", "Where it is heading", "What to do next", "How far to trust this")


class Remark(NamedTuple):
    """A paragraph of some ``style``, whose message is put into words when the page is written."""

    message: str
    style: str = ""


Block: TypeAlias = str | Remark  # a `str` is finished markup


class Section(NamedTuple):
    """A ``heading``, and the function that makes the ``blocks`` under it."""

    heading: str
    blocks: Callable[[], Iterable[Block]]


class Answer(NamedTuple):
    """What a report says first, to a reader who knows no statistics.

    It has a sentence or two on each of four questions, and is ``sound`` if every check passed.
    """

    today: str
    ahead: str
    advice: str
    trust: str
    sound: bool

    def parts(self, spell: Spell = str) -> list[tuple[str, str]]:
        """Each question that has an answer, with that answer."""
        texts = (self.today, self.ahead, self.advice, self.trust)
        return [(lead, spell(text)) for lead, text in zip(_LEADS, texts, strict=True) if text]

    def as_text(self, spell: Spell = str) -> str:
        """The answers as paragraphs for a terminal."""
        return "\n".join(
            textwrap.fill(f"{lead}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False)
            for lead, text in self.parts(spell)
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
