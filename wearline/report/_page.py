"""The report: one HTML file that loads nothing and runs nothing."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from wearline.core._errors import WearlineError, warn
from wearline.core._fits import capabilities_of, check_fit, saved_outlook
from wearline.core._keywords import checks_keywords
from wearline.core.environment._files import PathName, check_target, replacing
from wearline.core.environment._progress import progress_bar
from wearline.forecast._prospect import USUAL_YEARS, Prospect
from wearline.report import _outlook, _sections
from wearline.report._answer import Document, Section
from wearline.report._briefing import Briefing, Question
from wearline.report._fit_answer import answer
from wearline.report._markup import element, paragraph

if TYPE_CHECKING:
    from wearline.inference._result import Fit

_OPENING = """<!DOCTYPE html>
<html lang=en>
<meta charset=utf-8>
<meta name=generator content=wearline>
"""
_OF_ASSETS = {
    "Forecasts": _sections.forecasts,
    "Risk": _sections.risk,
    "What to inspect": _sections.inspect,
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@checks_keywords
def write(
    fit: "Fit",
    path: PathName,
    *,
    title: str | None = None,
    years: float | None = None,
    level: float = 0.9,
    inspect: int = 5,
    failure_cost: float = 5,
    progress: bool = True,
) -> None:
    """Write a report of any fit, as one self-contained HTML file.

    Its first screen has the answer in plain words: the network today, where it is heading, what to
    do next, and how far to trust that. The evidence follows, and then an appendix with the data,
    model, priors and convergence. A part that the fit cannot support says why.

    Parameters
    ----------
    fit, path
        What to report, and where. The name must end in ``.html``.
    title
        The default is the file's name.
    years, level
        The horizon and the level of the risk. The default horizon is that of the outlook which
        saved the fit, and else 10. Such a fit also keeps its classes, sizes and backtest.
    inspect, failure_cost
        How many assets to list; and what reaching the worst rating within the horizon costs, in
        repairs.
    progress
        Show progress.
    """
    document, saved_title = planned_report(fit, years, level, inspect, failure_cost)
    publish(document, Path(path).expanduser(), title or saved_title, progress)


def planned_report(
    fit: "Fit", years: float | None, level: float, inspect: int, failure_cost: float
) -> tuple[Document, str | None]:
    """From the arguments of `write`; and the title, if an outlook saved the fit with one."""
    check_fit(fit, "A report")
    saved = saved_outlook(fit) or {}
    if years is None:
        years = saved["question"]["years"] if saved else USUAL_YEARS
    briefing = Briefing(fit, Question(years, level, inspect, failure_cost))
    return document_of(briefing), saved.get("title")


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


def publish(document: Document, path: Path, title: str | None, progress: bool) -> None:
    """Work a report out, and write it."""
    check_page(path)
    planned, said = [*document.evidence, *document.appendix], dict[str, type[Warning]]()
    with progress_bar("Writing the report", progress, len(planned) + 1) as show:
        first = _filled(lambda: first_screen(document), said, warnings_last=True)
        parts = [f"<section id=answer>{first}</section>"]
        links = " ".join(
            f"<a href=#s{k}>{element('span', x[0])}</a>" for k, x in enumerate(planned)
        )
        parts.append(f"<nav>{links}</nav>")
        for k, (heading, section) in enumerate(planned):
            show(k + 1)
            opening = {0: "The evidence", len(document.evidence): "Appendix"}.get(k)
            part = element("p", opening, "part") if opening else ""
            parts.append(
                f"<section id=s{k}>{part}{element('h2', heading)}{_filled(section, said)}</section>"
            )
    name = title or path.stem
    page = [
        f"{_OPENING}<meta name=kind content={document.kind}>",
        f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">',
        '<meta name=viewport content="width=device-width, initial-scale=1">',
        element("title", name),
        f"<style>{files(__package__).joinpath('_page.css').read_text('utf-8')}</style>",
        f"<header>{element('h1', name)}</header><main>",
        *parts,
        "</main></html>\n",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(page), "utf-8")
    for message, category in said.items():
        warn(message, category)


def first_screen(document: Document) -> Iterator[str]:
    """The answer and its chart, as markup."""
    found = document.answer()
    *first, (lead, trust) = found.parts()
    yield from (f"<p>{element('strong', f'{x}.')} {element('span', text)}</p>" for x, text in first)
    style = "sound" if found.sound else "warning"
    yield f"<p class={style}>{element('strong', f'{lead}.')} {element('span', trust)}</p>"
    yield from document.chart()


def document_of(briefing: Briefing) -> Document:
    """The plan of a fit's report."""
    fit = briefing.fit
    model = capabilities_of(fit)
    checks: Section = "Predictive checks", partial(_sections.checks, briefing)
    if model.is_of_inventory:
        years = max(1, round(briefing.question.years))
        own = _outlook.document(Prospect.of_fit(fit, years, fit.settings["seed"]))
        return Document(own.answer, own.chart, [*own.evidence, checks], own.appendix)
    sides: dict[str, Briefing] = {"": briefing} if model.deterioration else {}
    if model.linked is not None:
        sides = {
            f": {x} side": Briefing(fit.side(x), briefing.question) for x in model.linked.sides
        }
    evidence: list[Section] = [
        (heading + name, partial(section, own))
        for name, own in sides.items()
        for heading, section in _OF_ASSETS.items()
    ]
    if model.frontier is not None:
        evidence.append(("Efficiency", partial(_sections.scores, fit)))
    chart = partial(_sections.fleet, next(iter(sides.values()))) if sides else tuple
    return Document(partial(answer, briefing), chart, [*evidence, checks], _sections.appendix(fit))


def _filled(
    section: Callable[[], Iterable[str]],
    said: dict[str, type[Warning]],
    warnings_last: bool = False,
) -> str:
    """A section, with any refusal or new warning in it for the reader to see."""
    parts: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            parts.extend(section())
        except WearlineError as error:
            parts.append(paragraph(f"Left out: {error}", "note"))
    new = {str(x.message): x.category for x in caught or () if str(x.message) not in said}
    said |= new
    # A library's deprecations reach the caller, but are nothing to the report's reader.
    shown = [x for x, category in new.items() if issubclass(category, UserWarning | RuntimeWarning)]
    notes = [paragraph(x, "warning") for x in shown]
    return "\n".join([*parts, *notes] if warnings_last else [*notes, *parts])
