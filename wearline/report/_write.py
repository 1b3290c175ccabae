"""The report of any fit, written in one call."""

from pathlib import Path
from typing import TYPE_CHECKING

from wearline.core._fits import check_fit, saved_outlook
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Spell
from wearline.core.environment._files import PathName
from wearline.forecast._prospect import USUAL_YEARS
from wearline.report._fit import document_of
from wearline.report._page import publish
from wearline.voi._briefing import Briefing, Question

if TYPE_CHECKING:
    from wearline.inference._result import Fit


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
    check_fit(fit, "A report")
    if years is None:
        years = usual_years(fit)
    question = Question(years=years, level=level, inspect=inspect, failure_cost=failure_cost)
    write_briefing(Briefing(fit, question), Path(path).expanduser(), title=title, progress=progress)


def usual_years(fit: "Fit") -> int:
    """The years ahead of the outlook that saved the fit, and else the default."""
    saved = saved_outlook(fit)
    return saved["question"]["years"] if saved else USUAL_YEARS


def write_briefing(
    briefing: Briefing, path: Path, *, title: str | None, progress: bool, spell: Spell = str
) -> None:
    """Write a fit's report. With no title, it takes that of any outlook that saved the fit."""
    saved = saved_outlook(briefing.fit) or {}
    title = title or saved.get("title")
    publish(document_of(briefing), path, title=title, progress=progress, spell=spell)
