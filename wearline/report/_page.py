"""The report: one HTML file that loads nothing and runs nothing."""

import warnings
from collections.abc import Callable, Iterator
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from wearline.core._errors import WearlineError, warn
from wearline.core._fits import check_fit, description_of
from wearline.core._keywords import checks_keywords
from wearline.core._protocols import Deterioration, Frontier, Linked
from wearline.core.environment._files import PathName, check_target, replacing
from wearline.core.environment._progress import progress_bar
from wearline.report import _sections
from wearline.report._briefing import Briefing, Question
from wearline.report._markup import element, paragraph

if TYPE_CHECKING:
    from wearline.inference._result import Fit

Section = Callable[[Briefing], Iterator[str]]

_OPENING = """<!DOCTYPE html>
<html lang=en>
<meta charset=utf-8>
<meta name=generator content=wearline>
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_OF_ANY = {"Data": _sections.data, "Model": _sections.model, "Convergence": _sections.convergence}
_OF_ASSETS = {
    "Forecasts": _sections.forecasts,
    "Risk": _sections.risk,
    "What to inspect": _sections.inspect,
}


@checks_keywords
def write(
    fit: "Fit",
    path: PathName,
    *,
    title: str | None = None,
    years: float = 10,
    level: float = 0.9,
    inspect: int = 5,
    failure_cost: float = 5,
    progress: bool = True,
) -> None:
    """Write a report of any fit, as one self-contained HTML file.

    It has the data used and set aside, the model and priors, convergence and predictive checks;
    and for a deterioration model, forecasts, risk and what to inspect. A part that the fit cannot
    support says why.

    Parameters
    ----------
    fit, path
        What to report, and where. The name must end in ``.html``.
    title
        The default is the file's name.
    years, level
        The horizon and the level of the risk.
    inspect, failure_cost
        How many assets to list; and what reaching the worst rating within the horizon costs, in
        repairs.
    progress
        Show progress.
    """
    check_fit(fit, "A report")
    briefing = Briefing(fit, Question(years, level, inspect, failure_cost))
    publish(briefing, Path(path).expanduser(), title, progress)


def check_page(path: Path) -> None:
    """Raise unless a report can go there. The ending keeps a slip from replacing a fit or data."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise WearlineError(f"The report is HTML, so {path.name} needs the ending .html.")
    check_target(path)


def is_report(path: Path) -> bool:
    """Whether `write` wrote that file."""
    with path.open(errors="replace", encoding="utf-8") as file:
        return file.read(len(_OPENING)) == _OPENING


def publish(briefing: Briefing, path: Path, title: str | None, progress: bool) -> None:
    """`write`, for results that may have been worked out already."""
    check_page(path)
    planned, said, parts = list(_plan(briefing)), dict[str, type[Warning]](), []
    with progress_bar("Writing the report", progress, len(planned)) as show:
        for k, (heading, section, own) in enumerate(planned):
            parts.append(
                f"<section id=s{k}>{element('h2', heading)}{_filled(section, own, said)}</section>"
            )
            show(k + 1)
    diagnosis, name = briefing.verdict, title or path.stem
    links = " ".join(f"<a href=#s{k}>{element('span', x[0])}</a>" for k, x in enumerate(planned))
    page = [
        _OPENING + f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">',
        '<meta name=viewport content="width=device-width, initial-scale=1">',
        element("title", name),
        f"<style>{files(__package__).joinpath('_page.css').read_text('utf-8')}</style>",
        f"<header>{element('h1', name)}<nav>{links}</nav></header><main>",
        paragraph(diagnosis, "sound" if diagnosis.ok else "warning"),
        *parts,
        "</main></html>\n",
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(page), "utf-8")
    for message, category in said.items():
        warn(message, category)


def _plan(briefing: Briefing) -> Iterator[tuple[str, Section, Briefing]]:
    description = description_of(briefing.fit)
    chosen = _OF_ANY | {"Predictive checks": _sections.checks}
    chosen |= _OF_ASSETS if isinstance(description, Deterioration) else {}
    chosen |= {"Efficiency": _sections.scores} if isinstance(description, Frontier) else {}
    yield from ((heading, section, briefing) for heading, section in chosen.items())
    if isinstance(description, Linked):
        for side in description.sides:
            own = Briefing(briefing.fit.side(side), briefing.question)
            yield from ((f"{heading}: {side} side", x, own) for heading, x in _OF_ASSETS.items())


def _filled(section: Section, briefing: Briefing, said: dict[str, type[Warning]]) -> str:
    """A section, with any refusal or new warning in it for the reader to see."""
    parts: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            parts.extend(section(briefing))
        except WearlineError as error:
            parts.append(paragraph(f"Left out: {error}", "note"))
    new = {str(x.message): x.category for x in caught or () if str(x.message) not in said}
    said |= new
    # A library's deprecations reach the caller, but are nothing to the report's reader.
    shown = [x for x, category in new.items() if issubclass(category, UserWarning | RuntimeWarning)]
    return "\n".join([*(paragraph(x, "warning") for x in shown), *parts])
