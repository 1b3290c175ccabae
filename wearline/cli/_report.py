"""The command ``wearline report``."""

from argparse import Namespace
from pathlib import Path

import wearline as wl
from wearline.cli._outputs import page_path
from wearline.core._errors import WearlineError
from wearline.core._messages import Spell
from wearline.report._write import usual_years, write_briefing
from wearline.voi._briefing import Briefing, Question


def run(options: Namespace, spell: Spell) -> None:
    """Write the report of a saved fit."""
    fit = wl.load(options.fit)
    saved = Path(options.fit).expanduser()
    page = page_path(options.output, beside=saved, inputs=[], kind="report", flag="--output")
    if page is None:
        raise WearlineError("No report was written.")
    write_report(briefing_of(fit, options), page, options, spell)
    print(f"The report is in {page}")


def briefing_of(fit: "wl.Fit", options: Namespace) -> Briefing:
    """A fit's answers to the question that the flags put."""
    question = Question(
        years=usual_years(fit) if options.years is None else options.years,
        level=options.level,
        inspect=options.inspect,
        failure_cost=options.failure_cost,
    )
    return Briefing(fit, question)


def write_report(briefing: Briefing, page: Path, options: Namespace, spell: Spell) -> None:
    """Write a fit's report, with the title and the progress that the flags ask for."""
    write_briefing(briefing, page, title=options.title, progress=not options.quiet, spell=spell)
