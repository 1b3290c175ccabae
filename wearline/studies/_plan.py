"""The whole job of a plan in one call: check, fit, and choose the works."""

from dataclasses import dataclass
from typing import Any, Literal

from wearline import risk
from wearline.core._scale import Label
from wearline.core._types import Method
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.data.records._actions import ActionTable, read_actions
from wearline.data.records._works import Works, read_works
from wearline.forecast._census import Census
from wearline.forecast._shares import Classes, ClassesLike, unit_of, usual_classes
from wearline.inference._fit import fit
from wearline.models._factories import hazard_model
from wearline.report._plan_answer import Plan
from wearline.risk.works._problem import checked_penalties
from wearline.voi._briefing import Briefing, Question

_YEARS_TO_A_LIMIT = 10


@dataclass(frozen=True, kw_only=True)
class Brief:
    """What a plan is asked. The fields not listed here are arguments of `risk.programme`.

    Attributes
    ----------
    actions, committed
        The paths of those tables.
    limit, years_to_the_limit
        A share that the last class should not pass, if a budget is to be found for it; and when.
    has_example_costs
        Whether the actions are those of the bundled example.
    """

    actions: str
    budget: float | list[float]
    years: int
    size: str | None = None
    classes: ClassesLike = None
    penalty: dict[Label, float] | None = None
    discount_rate: float | None = None
    committed: str | None = None
    limit: float | None = None
    years_to_the_limit: int | None = None
    has_example_costs: bool = False


def make_plan(
    data: Inspections,
    formula: str,
    brief: Brief,
    *,
    effects: Literal["each", "shared"],
    method: Method,
    seed: int | None,
    progress: bool,
) -> Plan:
    """Check all that needs no fit; and then fit `hazard_model`, and plan."""
    census = Census.of([data], brief.size)
    actions = read_actions(brief.actions, census.scale)
    classes = brief.classes or usual_classes(census.scale)
    parsed_classes = Classes.parse(classes, census.scale)
    penalty = brief.penalty or parsed_classes.within[:, -1]
    checked_penalties(penalty, census.scale)
    committed = _committed_works(brief, data, actions, census)

    model = hazard_model(data, formula, effects=effects)
    fitted = fit(model, method=method, seed=seed, progress=progress)
    problem: dict[str, Any] = {
        "restores": actions.restores,
        "penalty": penalty,
        "years": brief.years,
        "committed": committed,
        "size": brief.size,
        "seed": fitted.settings["seed"],
    }
    if brief.discount_rate is not None:
        problem["discount_rate"] = brief.discount_rate
    programme = risk.programme(
        fitted, actions.costs, budget=brief.budget, classes=classes, **problem
    )
    needed = None
    if brief.limit is not None:
        needed = risk.budget_needed(
            fitted,
            actions.costs,
            poor=parsed_classes.last_ratings(census.scale),
            limit=brief.limit,
            year=brief.years_to_the_limit or min(_YEARS_TO_A_LIMIT, brief.years),
            **problem,
        )
    question = Question(years=brief.years, level=0.9, inspect=0, failure_cost=0)
    return Plan(
        briefing=Briefing(fitted, question),
        programme=programme,
        actions=actions,
        budget=brief.budget,
        needed=needed,
        has_example_costs=brief.has_example_costs,
        census=census,
        classes=parsed_classes,
        unit=unit_of(brief.size),
        has_own_penalty=bool(brief.penalty),
    )


def _committed_works(
    brief: Brief, data: Inspections, actions: ActionTable, census: Census
) -> Works | None:
    if brief.committed is None:
        return None
    id_column = roles_of(data).asset
    works = read_works(brief.committed, "--committed", id_column)
    works.check(list(actions.costs), brief.years)
    if id_column is not None:
        works.find_assets(census.ids)
    return works
