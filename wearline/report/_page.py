"""The page of a report: one HTML file that loads nothing and runs nothing."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path

from wearline.core._errors import WearlineError, warn
from wearline.core._messages import Message, Spell, message_of
from wearline.core.environment._files import check_target, replacing
from wearline.core.environment._progress import progress_bar
from wearline.report._document import Block, Document, Remark
from wearline.report._markup import element, paragraph

_OPENING = """<!DOCTYPE html>
<html lang=en>
<meta charset=utf-8>
<meta name=generator content=wearline>
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def check_page(path: Path) -> None:
    """Raise unless a report can go there. The ending keeps a slip from replacing a fit or data."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise WearlineError(f"The report is HTML, so {path.name} needs the ending .html.")
    check_target(path)


def kind_of_report(path: Path) -> str | None:
    """Which job wrote that page, or None if it is no report."""
    with path.open(errors="replace", encoding="utf-8") as file:
        if file.read(len(_OPENING)) != _OPENING:
            return None
        page = file.read()
    stated = re.match(r"<meta name=kind content=(\w+)>", page)
    if stated:
        return stated[1]
    # Earlier releases did not say, so their sections must.
    if "<h2>What the money buys" in page:
        return "plan"
    return "report" if "<h2>Predictive checks" in page else "outlook"


def publish(
    document: Document, path: Path, *, title: str | None, progress: bool, spell: Spell = str
) -> None:
    """Work a report out, and write it. Any warnings stand in the page, and reach the caller too."""
    check_page(path)
    writer = _SectionWriter(spell)
    sections = [*document.evidence, *document.appendix]
    with progress_bar("Writing the report", progress, len(sections) + 1) as show:
        answer = writer.markup(partial(first_screen, document, spell), warnings_last=True)
        links = [
            f"<a href=#s{number}>{element('span', section.heading)}</a>"
            for number, section in enumerate(sections)
        ]
        body = [f"<section id=answer>{answer}</section>", f"<nav>{' '.join(links)}</nav>"]
        parts_by_first_section = {0: "The evidence", len(document.evidence): "Appendix"}
        for number, section in enumerate(sections):
            show(number + 1)
            part = paragraph(parts_by_first_section.get(number), "part")
            heading = element("h2", section.heading)
            content = writer.markup(section.blocks)
            body.append(f"<section id=s{number}>{part}{heading}{content}</section>")
    with replacing(path) as temporary:
        temporary.write_text(_whole_page(title or path.stem, document.kind, body), "utf-8")
    for message, category in writer.warned.items():
        warn(message, category)


def _whole_page(title: str, kind: str, body: list[str]) -> str:
    style = files(__package__).joinpath("_page.css").read_text("utf-8")
    lines = [
        f"{_OPENING}<meta name=kind content={kind}>",
        f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">',
        '<meta name=viewport content="width=device-width, initial-scale=1">',
        element("title", title),
        f"<style>{style}</style>",
        f"<header>{element('h1', title)}</header><main>",
        *body,
        "</main></html>\n",
    ]
    return "\n".join(lines)


def first_screen(document: Document, spell: Spell = str) -> Iterator[str]:
    """The answer and its chart, as markup."""
    answer = document.answer()
    *statements, trust = (
        f"{element('strong', f'{lead}.')} {element('span', text)}"
        for lead, text in answer.parts(spell)
    )
    for statement in statements:
        yield f"<p>{statement}</p>"
    style = "sound" if answer.sound else "warning"
    yield f"<p class={style}>{trust}</p>"
    yield from document.chart()


class _SectionWriter:
    """Turns blocks into markup. ``warned`` gathers the warnings, so that each is shown once."""

    def __init__(self, spell: Spell) -> None:
        self._spell = spell
        self.warned: dict[Message, type[Warning]] = {}

    def markup(self, make: Callable[[], Iterable[Block]], warnings_last: bool = False) -> str:
        """A section, with any refusal or new warning in it for the reader to see."""
        blocks: list[Block] = []
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                blocks.extend(make())
            except WearlineError as error:
                blocks.append(Remark(message_of(error).placed("Left out"), "note"))
        remarks = self._new_warnings(caught or [])
        ordered = [*blocks, *remarks] if warnings_last else [*remarks, *blocks]
        return "\n".join(map(self._finished, ordered))

    def _new_warnings(self, caught: list[warnings.WarningMessage]) -> list[Block]:
        remarks: list[Block] = []
        for warning in caught:
            message = message_of(warning.message)
            if message in self.warned:
                continue
            self.warned[message] = warning.category
            # A library's deprecations reach the caller, but are nothing to the report's reader.
            if issubclass(warning.category, UserWarning | RuntimeWarning):
                remarks.append(Remark(message, "warning"))
        return remarks

    def _finished(self, block: Block) -> str:
        if isinstance(block, Remark):
            return paragraph(self._spell(block.message), block.style)
        return block
