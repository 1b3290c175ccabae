"""The command ``wearline plan``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

import wearline as wl
from wearline.cli._arguments import with_flags
from wearline.cli._networks import default_page, read_network
from wearline.cli._outputs import check_output, page_path
from wearline.cli._reading import given
from wearline.core._errors import WearlineError, check_choice
from wearline.core.environment._files import replacing
from wearline.core.environment._tables import as_text, spreadsheet_safe
from wearline.data.inspections._internal import roles_of, scale_of
from wearline.data.records._actions import read_actions
from wearline.data.records._works import read_works
from wearline.forecast._shares import Classes
from wearline.report._answer import for_any_reader
from wearline.report._briefing import Briefing, Question
from wearline.report._outlook import usual_classes
from wearline.report._page import publish
from wearline.report._plan import Plan

_EXAMPLE_BUDGET = 1_500_000


def run(options: Namespace) -> None:
    """Read, fit, plan, and write the works and the report."""
    illustrative = options.example and options.actions is None
    if options.example:
        options.actions = options.actions or str(wl.example_file("actions"))
        options.budget = options.budget or [_EXAMPLE_BUDGET]
    if options.actions is None or options.budget is None:
        raise WearlineError(
            "plan needs --actions and --budget. To see a table of actions, run it with --example."
        )
    source = read_network(options, "deck")
    if len(source.components) > 1:
        raise WearlineError("plan takes one component. Name one column in --rating.")
    (data,), named = source.components.values(), default_page(source, "plan")
    scale, output = scale_of(data), Path(options.output or f"{source.stem}_works.csv").expanduser()
    check_choice("--output: the ending", output.suffix.lower(), [".csv", ".xlsx"])
    inputs = [*source.files, options.actions, *filter(None, [options.committed])]
    check_output(output, inputs, "The list of works", "--output")
    page = None if options.no_report else page_path(options.report, named, inputs, "--report")
    actions, classes = read_actions(options.actions, scale), options.classes or usual_classes(scale)
    parsed = Classes.parse(classes, scale)
    within, poor = parsed.within[:, -1], parsed.last_ratings(scale)
    budget = options.budget[0] if len(options.budget) == 1 else options.budget
    years = options.years or (len(budget) if isinstance(budget, list) else 20)
    committed = None
    if options.committed:
        committed = read_works(options.committed, "--committed", roles_of(data).asset)
        committed.check(list(actions.costs), years)

    model = wl.hazard_model(data, options.formula, effects=options.effects)
    fit = wl.fit(model, progress=not options.quiet, **given(options, "method", "seed"))
    asked: dict[str, Any] = {
        "restores": actions.restores,
        "penalty": options.penalty or within,
        "years": years,
    }
    asked |= {
        "committed": committed,
        "seed": fit.settings["seed"],
        **given(options, "size", "discount_rate"),
    }
    programme, needed = (
        wl.risk.programme(fit, actions.costs, budget=budget, classes=classes, **asked),
        None,
    )
    if options.target is not None:
        goal = {
            "poor": poor,
            "target": options.target,
            "year": options.target_year or min(10, years),
        }
        needed = wl.risk.budget_needed(fit, actions.costs, **goal, **asked)
    briefing = Briefing(fit, Question(years, 0.9, 0, 0))
    plan = Plan(
        briefing, programme, actions, budget, needed, illustrative, poor, bool(options.penalty)
    )

    _write(programme.works, output)
    document = plan.document().respelt(with_flags)
    print(document.answer().as_text())
    print(f"\nThe first works, of {len(programme.works):,}\n{as_text(programme.works.head(5))}")
    print(
        f"\nLoss over {years} years; no policy can beat "
        f"{programme.bound:,.6g}\n{as_text(programme.rules)}"
    )
    if programme.note:
        print(f"\n{for_any_reader(programme.note)}")
    print(f"\nFitted by {fit.method}, seed {fit.settings['seed']}. The works are in {output}")
    if page is not None:
        publish(document, page, options.title, not options.quiet)
        print(f"The report is in {page}")


def _write(works: pd.DataFrame, path: Path) -> None:
    table = spreadsheet_safe(works.reset_index().astype({"asset": str}))
    table.insert(0, "order", range(1, len(table) + 1))
    with replacing(path) as temporary:
        if path.suffix.lower() == ".xlsx":
            table.to_excel(temporary, sheet_name="works", index=False, engine="openpyxl")
        else:  # Excel takes CSV for UTF-8 only after the mark
            table.to_csv(temporary, index=False, encoding="utf-8-sig")
