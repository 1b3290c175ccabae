"""What each command does. Each imports what is slow to load only once it needs it."""

import textwrap
import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import wearline as wl
from wearline.cli._networks import stem_of
from wearline.cli._outputs import check_holds_nothing_but_a_fit, check_output, page_path
from wearline.cli._reading import given, read
from wearline.core._errors import WearlineError
from wearline.data.files._stacking import each_source
from wearline.data.inspections._internal import account_in_brief, standing_rows, timeline_of
from wearline.data.inspections._networks import about_departures

if TYPE_CHECKING:
    from wearline.report._briefing import Question

_YEARS = 10


def fit(options: Namespace) -> None:
    """Read, fit, save, forecast and report."""
    question = _question(options)
    with_flags = options.with_flags
    data = read(options)
    files = each_source(options.nbi or options.files)
    output = Path(options.output or f"{stem_of(options, files)}.nc").expanduser()
    check_output(output, files, "Saving the fit", "--output")
    check_holds_nothing_but_a_fit(output)
    page = None
    if not options.no_report:
        page = page_path(options.report, output, files, "--report", "report")
    if options.group is None:
        model = wl.markov_hazard(data, options.formula, effects=options.effects)
    else:
        model = wl.mixed_hazard(data, options.formula, group=options.group, effects=options.effects)
    settings = given(options, "method", "draws", "tune", "chains", "target_accept", "seed")
    result = wl.fit(model, progress=not options.quiet, **settings)
    result.save(output)

    from wearline.cli._printing import results
    from wearline.report._briefing import Briefing
    from wearline.report._page import document_of, publish

    seed, briefing = result.settings["seed"], Briefing(result, question)
    document = document_of(briefing).respelt(with_flags)
    print(document.answer().as_text(), end="\n\n")
    print(with_flags(account_in_brief(result.data.report)))
    print(f"\nFitted {options.formula} by {result.method}, seed {seed}, and saved to {output}")
    print(with_flags(briefing.verdict))
    for text in results(briefing, with_flags):
        print(f"\n{text}", flush=True)
    if page is not None:
        publish(document, page, options.title, not options.quiet)
        print(f"\nThe report is in {page}")


def outlook(options: Namespace) -> None:
    """Forecast the network as it is maintained."""
    from wearline.cli import _outlook

    _outlook.run(options)


def plan(options: Namespace) -> None:
    """Choose the works within a budget."""
    from wearline.cli import _plan

    _plan.run(options)


def report(options: Namespace) -> None:
    """Write the report of a saved fit."""
    from wearline.report._page import planned_report, publish

    asked = vars(_question(options)) | {"years": options.years}
    result = wl.load(options.fit)
    page = page_path(options.output, Path(options.fit).expanduser(), [], "--output", "report")
    if page is None:
        raise WearlineError("No report was written.")
    document, saved_title = planned_report(result, **asked)
    title = options.title or saved_title
    publish(document.respelt(options.with_flags), page, title, not options.quiet)
    print(f"The report is in {page}")


def reproduce(options: Namespace) -> int:
    """Refit a saved fit. The status is 1 unless the draws match."""
    from wearline.core.environment._tables import as_text

    found = wl.studies.reproduce(wl.load(options.fit), progress=not options.quiet)
    print(found.verdict)
    if not found.ok:
        print(f"\n{as_text(found.table)}")
    if len(found.versions):
        print(f"\nThese have changed since the fit was made:\n{found.versions.to_string()}")
    return int(not found.ok)


def check(options: Namespace) -> None:
    """Read, and print the report."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wl.DataWarning)  # each is a note in the report
        data = read(options)
    print(options.with_flags(data.report))
    if data.records is not None:
        print(f"\n{_about_today(data)}")
    if options.list and len(data.report.set_aside):
        print(f"\nRows set aside\n{data.report.set_aside.fillna('').to_string(index=False)}")
    if options.list and len(data.left_out):
        print(f"\nAssets left out\n{data.left_out.reset_index().to_string(index=False)}")


def _about_today(data: "wl.Inspections") -> str:
    """What day it is in the file, and who stands."""
    timeline = timeline_of(data)
    departed = data.left_out
    sentences = ["The times are ages, so each asset's future starts at its own last record."]
    if timeline.today is not None:
        sentences = [f"Today is {timeline.today:.6g}."]
    sentences.append(f"Assets in the network: {len(standing_rows(data)):,}.")
    if len(departed):
        sentences.append(f"That leaves out {about_departures(departed)}.")
    sentences += [timeline.about_small_times(), timeline.about_begun_year()]
    return textwrap.fill(" ".join(filter(None, sentences)), 100)


def _question(options: Namespace) -> "Question":
    from wearline.report._briefing import Question

    try:
        years = _YEARS if options.years is None else options.years
        return Question(years, options.level, options.inspect, options.failure_cost)
    except WearlineError as error:  # each message starts with the argument's name
        raise WearlineError(f"--{str(error).replace('_', '-', 1)}") from None
