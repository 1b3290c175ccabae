"""A programme of works in plain words."""

import math
from dataclasses import dataclass

from wearline.core._errors import counted
from wearline.core._messages import joined
from wearline.data.records._actions import ActionTable
from wearline.forecast._census import Census
from wearline.forecast._shares import Classes
from wearline.report._document import Answer
from wearline.report._fit_answer import checks_in_words
from wearline.report._phrases import classes_today, enumerated, percent, with_range
from wearline.risk.works._budget import BudgetNeeded
from wearline.risk.works._programme import Programme
from wearline.risk.works._rules import NO_WORKS, WORST_FIRST
from wearline.voi._briefing import Briefing

_VAGUE = 0.1  # an error of the gap beyond which the gap says little
_LEAST_SHOWN = 0.001


@dataclass(frozen=True, kw_only=True)
class Plan:
    """A programme, with the fit and the actions behind it.

    Attributes
    ----------
    needed
        The budget that holds the last class to a limit, if that was asked for.
    has_example_costs
        Whether the actions are those of the bundled example.
    unit
        What the shares are of, such as ``"assets"``.
    has_own_penalty
        Whether the user set the penalties. If not, the loss is the time spent in the last class.
    """

    briefing: Briefing
    programme: Programme
    actions: ActionTable
    budget: float | list[float]
    needed: BudgetNeeded | None
    has_example_costs: bool
    census: Census
    classes: Classes
    unit: str
    has_own_penalty: bool

    @property
    def last_class(self) -> str:
        """The name of the class to worry about, such as ``"poor"``."""
        return self.programme.shares["condition"].values[-1]

    @property
    def years(self) -> int:
        """How far ahead the programme runs."""
        return self.programme.shares.sizes["year"] - 1


def answer(plan: Plan) -> Answer:
    """What the report of a programme says first."""
    return Answer(
        today=joined([_today(plan), plan.census.timeline.about_today()]),
        ahead=_ahead(plan),
        advice=_advice(plan),
        trust=_trust(plan),
        sound=plan.briefing.verdict.ok,
    )


def _today(plan: Plan) -> str:
    origin = plan.briefing.origin
    when = "" if origin is None else f" in {math.floor(origin)}"
    listed = classes_today(plan.census, plan.classes, plan.unit)
    text = f"Of the network's {plan.unit}{when}, {listed}"
    recorded = percent(plan.census.shares(plan.classes).iloc[-1])
    estimated = percent(plan.programme.shares["estimated_today"].values[-1])
    if estimated != recorded:
        text += (
            f" With the decay since each inspection, the true share is estimated at "
            f"{estimated}, and the plan starts from that."
        )
    return text


def _ahead(plan: Plan) -> str:
    programme = plan.programme
    money = "these budgets" if isinstance(plan.budget, list) else f"{plan.budget:,.10g} a year"
    share = with_range(programme.shares.isel(year=-1, condition=-1), percent)
    by_rule = programme.by_year[plan.last_class].xs(plan.years, level="year")["mean"]
    return (
        f"With {money}, {share} will be {plan.last_class} in {plan.years} years. Repairing the "
        f"worst first with the same money leaves {percent(by_rule[WORST_FIRST])}, and doing "
        f"nothing {percent(by_rule[NO_WORKS])}."
    )


def _advice(plan: Plan) -> str:
    sentences = [_works_of_this_year(plan), plan.programme.ties]
    if plan.needed is not None:
        sentences.append(plan.needed.verdict)
    return joined(filter(None, sentences))


def _works_of_this_year(plan: Plan) -> str:
    works = plan.programme.works
    if not len(works):
        return "No work this year both fits the budget and saves anything."
    counts = works["action"].value_counts()
    kinds = enumerated(f"{count:,} × {action}" for action, count in counts.items())
    text = (
        f"Do {counted(len(works), 'work')} this year ({kinds}), for {works['cost'].sum():,.0f}. "
        f"The first assets are {enumerated(works.index[:3])}."
    )
    some_are_poor = plan.census.shares(plan.classes).iloc[-1] > 0
    poor_ratings = plan.classes.last_ratings(plan.census.scale)
    if some_are_poor and not works["rating"].isin(poor_ratings).any():
        text += (
            f" No work goes to an asset that is already {plan.last_class}. If safety demands some, "
            "list them with --committed."
        )
    return text


def _trust(plan: Plan) -> str:
    sentences = [_nearness_to_the_best(plan)]
    if plan.has_example_costs:
        sentences.append("The example's costs are illustrative.")
    else:
        sentences.append("The gain rests on the costs and effects that you gave.")
    too_large = len(plan.programme.too_large)
    if too_large:
        sentences.append(
            f"{counted(too_large, 'asset')} cannot always be repaired within a year's budget."
        )
    return joined([*sentences, checks_in_words(plan.briefing)])


def _nearness_to_the_best(plan: Plan) -> str:
    """A sentence on how much a better policy could gain, or nothing if there is no bound."""
    programme = plan.programme
    if not programme.bound > 0:
        return ""
    gap = programme.gap
    if programme.gap_error > _VAGUE:
        return (
            "Losses are too rare for the simulation to tell how near the best this plan is: its "
            f"gap to the bound is {gap:.0%}, with an error of {programme.gap_error:.0%}."
        )
    # The gap is a share of the bound, and the gain is the same amount as a share of the loss.
    gain = max(gap / (1 + gap), _LEAST_SHOWN)
    error = max(programme.gap_error / (1 + gap) ** 2, _LEAST_SHOWN)
    loss = "penalties" if plan.has_own_penalty else f"time in {plan.last_class} condition"
    return (
        f"No other use of this money could cut the expected {loss} by more than {gain:.1%}, with "
        f"an error of simulation of {error:.1%}."
    )
