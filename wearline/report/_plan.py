"""A programme of works, in words and as a report."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import pandas as pd

from wearline import forecast, plots
from wearline.core._errors import counted
from wearline.core._scale import Label
from wearline.data.records._actions import ActionTable
from wearline.forecast._census import Census
from wearline.forecast._shares import Classes
from wearline.report import _sections
from wearline.report._answer import (
    Answer,
    Document,
    Section,
    classes_today,
    joined,
    percent,
    with_range,
)
from wearline.report._briefing import Briefing
from wearline.report._fit_answer import checks_in_words
from wearline.report._markup import grid, paragraph, picture
from wearline.risk.works._budget import BudgetNeeded
from wearline.risk.works._programme import Programme, about_too_large
from wearline.risk.works._rules import NO_WORKS, WORST_FIRST

_LISTED = 200
_VAGUE = 0.1  # an error of the gap beyond which the gap says little


def _nearness(plan: Programme, loss: str) -> str:
    """A sentence, with a space after it, on how much a better policy could gain; or nothing."""
    if not plan.bound > 0:
        return ""
    if plan.gap_error > _VAGUE:
        return (
            "Losses are too rare for the simulation to tell how near the best this plan is: its "
            f"gap to the bound is {plan.gap:.0%}, with an error of {plan.gap_error:.0%}. "
        )
    gain = max(plan.gap / (1 + plan.gap), 0.001)
    error = max(plan.gap_error / (1 + plan.gap) ** 2, 0.001)
    return (
        f"No other use of this money could cut the expected {loss} by more than {gain:.1%}, with "
        f"an error of simulation of {error:.1%}. "
    )


@dataclass(frozen=True)
class Plan:
    """A programme, with the fit and the actions behind it, and perhaps the budget for a target."""

    briefing: Briefing
    programme: Programme
    actions: ActionTable
    budget: float | list[float]
    needed: BudgetNeeded | None
    illustrative: bool
    census: Census
    classes: Classes
    unit: str  # of the shares
    own_penalty: bool  # or else the loss is the time spent in that class

    @property
    def poor(self) -> list[Label]:
        """The ratings in the last class."""
        return self.classes.last_ratings(self.census.scale)

    @property
    def notes(self) -> list[str]:
        """Who is left out, and which assets are too large for the budgets."""
        return [*self.census.notes(), about_too_large(self.programme.too_large)]

    def _today(self) -> str:
        origin = self.briefing.origin
        when = "" if origin is None else f" in {math.floor(origin)}"
        listed = classes_today(self.census, self.classes, self.unit)
        text = f"Of the network's {self.unit}{when}, {listed}"
        recorded = percent(self.census.shares(self.classes).iloc[-1])
        estimated = percent(self.programme.shares["estimated_today"].values[-1])
        if estimated != recorded:
            text += (
                f" With the decay since each inspection, the true share is estimated at "
                f"{estimated}, and the plan starts from that."
            )
        return text

    def answer(self) -> Answer:
        """In plain words."""
        plan, shares = self.programme, self.programme.shares
        poor, years = shares["condition"].values[-1], shares.sizes["year"] - 1
        now = self.census.shares(self.classes).to_numpy()
        last = plan.by_year[poor].xs(years, level="year")["mean"]
        money = "these budgets" if isinstance(self.budget, list) else f"{self.budget:,.10g} a year"
        ahead = (
            f"With {money}, {with_range(shares.isel(year=-1, condition=-1), percent)} will be "
            f"{poor} in {years} years. Repairing the worst first with the same money leaves "
            f"{percent(last[WORST_FIRST])}, and doing nothing {percent(last[NO_WORKS])}."
        )
        works = plan.works
        kinds = (
            joined(f"{count:,} × {name}" for name, count in works["action"].value_counts().items())
            if len(works)
            else ""
        )
        advice = (
            f"Do {counted(len(works), 'work')} this year ({kinds}), for "
            f"{works['cost'].sum():,.0f}. The first assets are {joined(works.index[:3])}."
            if len(works)
            else "No work this year both fits the budget and saves anything."
        )
        if len(works) and now[-1] > 0 and not works["rating"].isin(self.poor).any():
            advice += (
                f" No work goes to an asset that is already {poor}. If safety demands some, list "
                "them with --committed."
            )
        advice += f" {plan.ties}" if plan.ties else ""
        advice += f" {self.needed.verdict}" if self.needed else ""
        loss = "penalties" if self.own_penalty else f"time in {poor} condition"
        near = _nearness(plan, loss)
        given = (
            "The example's costs are illustrative."
            if self.illustrative
            else "The gain rests on the costs and effects that you gave."
        )
        large = (
            f" {counted(len(plan.too_large), 'asset')} cannot always be repaired within a year's "
            "budget." * bool(len(plan.too_large))
        )
        trust = f"{near}{given}{large} {checks_in_words(self.briefing)}"
        return Answer(self._today(), ahead, advice, trust, self.briefing.verdict.ok)

    @property
    def years(self) -> pd.DataFrame:
        """For some years: each rule's last class, the spending, and the price of money."""
        table, poor = self.programme.by_year, self.programme.shares["condition"].values[-1]
        last = table.index[-1][1]
        chosen = sorted({*(x for x in (0, 1, 2, 5, 10, 15, 20, 30) if x < last), last})
        columns = {
            f"% {poor}: {rule}": [
                f"{a:.1f}" + f" ({b:.1f} to {c:.1f})" * bool(c - b > 0.05)
                for a, b, c in 100 * own.to_numpy()[chosen]
            ]
            for rule, own in table[poor].groupby("rule", sort=False)
        }
        columns["spending"] = table["spending", "mean"].to_numpy()[chosen].round().tolist()
        columns["price of money"] = self.programme.prices.reindex(chosen).tolist()
        return pd.DataFrame(columns, pd.Index(chosen, name="year"))

    def document(self) -> Document:
        """The plan of its report."""
        evidence: list[Section] = [
            ("This year's works", self._works),
            ("What the money buys", self._buys),
        ]
        evidence.append(("Predictive checks", partial(_sections.checks, self.briefing)))
        appendix = [("Works and decay", self._inputs), *_sections.appendix(self.briefing.fit)]
        caption = "The share under each way of choosing works. The bands hold 90% of the futures."
        chart = partial(picture, caption, lambda ax: plots.programme(self.programme, ax=ax), 3.1)
        return Document(self.answer, lambda: [chart()], evidence, appendix, "plan")

    def _works(self) -> Iterator[str]:
        plan = self.programme
        yield paragraph(
            "The works are in order of what they save for their cost. The saving is in the units "
            "of the loss: the discounted sum, over the years, of the size times its rating's "
            "penalty."
        )
        yield grid(plan.works, _LISTED)
        yield from (paragraph(note, "note") for note in self.notes)
        yield _sections.departed(self.census)
        if len(plan.too_large):
            yield paragraph("Those assets, with the ratings in question and the budget they need:")
            yield grid(plan.too_large, 20)

    def _buys(self) -> Iterator[str]:
        plan = self.programme
        yield paragraph(
            f"No policy can have an expected loss under {plan.bound:,.6g}. The gap is each rule's "
            "loss over that, as a share, and has an error of simulation. Where losses "
            "are rare, a simulated loss may fall under the bound by chance, and its gap is then 0. "
            "The CVaR is the mean loss in the worst tenth of the futures."
        )
        yield grid(plan.rules)
        yield paragraph(
            "By year, with 90% intervals. The year 0 is as on record, and later years are of the "
            "true rating. A price is the loss that one more unit of that year's "
            "money would save:"
        )
        yield grid(self.years)
        if (needed := self.needed) is not None:
            yield paragraph(needed.verdict)
            yield picture(
                "What each budget buys.", lambda ax: plots.budget_curve(needed, ax=ax), 3.1
            )

    def _inputs(self) -> Iterator[str]:
        table = (
            pd.DataFrame(self.actions.costs)
            .T.add_prefix("in ")
            .assign(restores=self.actions.restores)
        )
        yield paragraph("The works, with their costs for a unit of size in each rating:")
        yield grid(table.rename_axis("action"))
        yield paragraph(
            "The typical asset's median years in each rating, as AASHTOWare BrM takes them:"
        )
        yield grid(forecast.median_years(self.briefing.fit))
