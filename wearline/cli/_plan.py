"""The command ``wearline plan``."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import wearline as wl
from wearline.cli._budgets import Budgets, check_reading
from wearline.cli._limits import planned_years
from wearline.cli._networks import Source, read_network
from wearline.cli._outputs import check_output, page_path
from wearline.cli._works_file import write_works
from wearline.core._errors import WearlineError, check_choice
from wearline.core._messages import Spell
from wearline.report import _plan as plan_report
from wearline.report._page import publish
from wearline.report._phrases import wrapped
from wearline.report._terminal import plan_results
from wearline.studies._plan import Brief, make_plan

_EXAMPLE_BUDGET = 1_500_000


def run(options: Namespace, spell: Spell) -> None:
    """Read, fit, plan, and write the works and the report."""
    brief = _brief(options)
    source = read_network(options, "deck")
    if len(source.components) > 1:
        raise WearlineError("plan takes one component. Name one column in --rating.")
    (data,) = source.components.values()
    inputs = [*source.files, brief.actions]
    if brief.committed:
        inputs.append(brief.committed)
    output = _path_of_works(options, source, brief, inputs)
    page = None
    if not options.no_report:
        beside = source.default_output("plan")
        page = page_path(options.report, beside=beside, inputs=inputs, kind="plan")

    plan = make_plan(
        data,
        options.formula,
        replace(brief, size=options.size),  # the source may imply a size
        effects=options.effects,
        method=options.method,
        seed=options.seed,
        progress=not options.quiet,
    )

    was_named = options.output is not None
    output = write_works(plan.programme.works, output, was_named=was_named, inputs=inputs)
    document = plan_report.document(plan)
    notes = [wrapped(spell(note)) for note in [*source.notes, *plan_report.notes(plan)]]
    print("\n\n".join([document.answer().as_text(spell), *plan_results(plan), *notes]))
    fit = plan.briefing.fit
    print(f"\nFitted by {fit.method}, seed {fit.settings['seed']}. The works are in {output}")
    if page is not None:
        publish(document, page, title=options.title, progress=not options.quiet, spell=spell)
        print(f"The report is in {page}")


def _brief(options: Namespace) -> Brief:
    """What the flags ask, checked as far as can be without reading a file."""
    has_example_costs = bool(options.example) and options.actions is None
    if options.example:
        options.actions = options.actions or str(wl.example_file("actions"))
        options.budget = options.budget or Budgets([_EXAMPLE_BUDGET])
    if options.actions is None or options.budget is None:
        raise WearlineError(
            "plan needs --actions and --budget. To see a table of actions, run it with --example."
        )
    if options.target is not None:
        if options.limit is not None:
            raise WearlineError("--target is an earlier name of --limit. Give only --limit.")
        options.limit = options.target
    check_reading(options.budget, options.years)
    return Brief(
        actions=options.actions,
        budget=options.budget[0] if len(options.budget) == 1 else list(options.budget),
        years=planned_years(options),
        classes=options.classes,
        penalty=options.penalty,
        discount_rate=options.discount_rate,
        committed=options.committed,
        limit=options.limit,
        years_to_the_limit=options.target_year,
        has_example_costs=has_example_costs,
    )


def _path_of_works(options: Namespace, source: Source, brief: Brief, inputs: list[str]) -> Path:
    """Where the list of works is to go, once it is known to harm no input."""
    output = Path(options.output or f"{source.stem}_works.csv").expanduser()
    check_choice("--output: the ending", output.suffix.lower(), [".csv", ".xlsx"])
    # The list of an earlier plan may come back as the committed works, under its default name.
    protected = inputs if options.output else [*source.files, brief.actions]
    check_output(output, protected, what="The list of works", flag="--output")
    return output
