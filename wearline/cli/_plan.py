"""The command ``wearline plan``."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import wearline as wl
from wearline.cli._budgets import Budgets, check_reading
from wearline.cli._limits import planned_years
from wearline.cli._networks import default_page, read_network
from wearline.cli._outputs import check_output, page_path
from wearline.cli._reading import given
from wearline.cli._works_file import write_works
from wearline.core._errors import WearlineError, check_choice
from wearline.core.environment._tables import as_text
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.data.records._actions import ActionTable, read_actions
from wearline.data.records._works import Works, read_works
from wearline.forecast._census import Census
from wearline.forecast._shares import Classes, unit_of, usual_classes
from wearline.report._answer import wrapped
from wearline.report._briefing import Briefing, Question
from wearline.report._page import publish
from wearline.report._plan import Plan
from wearline.risk.works._programme import checked_penalties

_EXAMPLE_BUDGET = 1_500_000
_TARGET_YEAR = 10


def run(options: Namespace) -> None:
    """Read, fit, plan, and write the works and the report."""
    illustrative = bool(options.example) and options.actions is None
    if options.example:
        options.actions = options.actions or str(wl.example_file("actions"))
        options.budget = options.budget or Budgets([_EXAMPLE_BUDGET])
    if options.actions is None or options.budget is None:
        raise WearlineError(
            "plan needs --actions and --budget. To see a table of actions, run it with --example."
        )
    check_reading(options.budget, options.years)
    years = planned_years(options)

    source = read_network(options, "deck")
    if len(source.components) > 1:
        raise WearlineError("plan takes one component. Name one column in --rating.")
    (data,) = source.components.values()
    output = Path(options.output or f"{source.stem}_works.csv").expanduser()
    check_choice("--output: the ending", output.suffix.lower(), [".csv", ".xlsx"])
    inputs = [*source.files, options.actions, *filter(None, [options.committed])]
    # The list of an earlier plan may come back as the committed works, under its default name.
    protected = inputs if options.output else [*source.files, options.actions]
    check_output(output, protected, "The list of works", "--output")
    page = None
    if not options.no_report:
        named = default_page(source, "plan")
        page = page_path(options.report, named, inputs, "--report", "plan")

    plan = _plan(data, options, years, illustrative)
    output = write_works(plan.programme.works, output, options.output is not None, inputs)
    document = plan.document().respelt(options.with_flags)
    print(document.answer().as_text())
    _print_tables(plan, years)
    for note in filter(None, [*source.notes, *plan.notes]):
        print(f"\n{wrapped(note)}")
    fit = plan.briefing.fit
    print(f"\nFitted by {fit.method}, seed {fit.settings['seed']}. The works are in {output}")
    if page is not None:
        publish(document, page, options.title, not options.quiet)
        print(f"The report is in {page}")


def _plan(data: Inspections, options: Namespace, years: int, illustrative: bool) -> Plan:
    """Check all that needs no fit; and then fit, and plan."""
    census = Census.of([data], options.size)
    actions = read_actions(options.actions, census.scale)
    classes = options.classes or usual_classes(census.scale)
    named_classes = Classes.parse(classes, census.scale)
    penalty = options.penalty or named_classes.within[:, -1]
    checked_penalties(penalty, census.scale)
    committed = _committed(options.committed, data, actions, census, years)
    budget = options.budget[0] if len(options.budget) == 1 else list(options.budget)

    model = wl.hazard_model(data, options.formula, effects=options.effects)
    fit = wl.fit(model, progress=not options.quiet, **given(options, "method", "seed"))
    asked: dict[str, Any] = {
        "restores": actions.restores,
        "penalty": penalty,
        "years": years,
        "committed": committed,
        "seed": fit.settings["seed"],
        **given(options, "size", "discount_rate"),
    }
    programme = wl.risk.programme(fit, actions.costs, budget=budget, classes=classes, **asked)
    needed = None
    if options.target is not None:
        needed = wl.risk.budget_needed(
            fit,
            actions.costs,
            poor=named_classes.last_ratings(census.scale),
            target=options.target,
            year=options.target_year or min(_TARGET_YEAR, years),
            **asked,
        )
    return Plan(
        briefing=Briefing(fit, Question(years=years, level=0.9, inspect=0, failure_cost=0)),
        programme=programme,
        actions=actions,
        budget=budget,
        needed=needed,
        illustrative=illustrative,
        census=census,
        classes=named_classes,
        unit=unit_of(options.size),
        own_penalty=bool(options.penalty),
    )


def _committed(
    path: str | None, data: Inspections, actions: ActionTable, census: Census, years: int
) -> Works | None:
    if path is None:
        return None
    works = read_works(path, "--committed", roles_of(data).asset)
    works.check(list(actions.costs), years)
    if roles_of(data).asset is not None:
        works.find_assets(census.ids)
    return works


def _print_tables(plan: Plan, years: int) -> None:
    programme = plan.programme
    print(f"\nThe first works, of {len(programme.works):,}\n{as_text(programme.works.head(5))}")
    print(f"\nLoss over {years} years; no policy can beat {programme.bound:,.6g}")
    print(as_text(programme.rules))
