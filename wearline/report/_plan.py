"""The report of a programme of works."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from wearline import forecast, plots
from wearline.report import _sections
from wearline.report._appendix import appendix
from wearline.report._document import Block, Document, Remark, Section
from wearline.report._markup import LONG_TABLE, grid, paragraph, picture
from wearline.report._phrases import with_interval
from wearline.report._plan_answer import Plan, answer
from wearline.risk.works._programme import caveat_of
from wearline.risk.works._tables import about_too_large

_YEARS_SHOWN = (0, 1, 2, 5, 10, 15, 20, 30)


def document(plan: Plan) -> Document:
    """The sections of a programme's report."""
    evidence = [
        Section("This year's works", partial(_works, plan)),
        Section("What the money buys", partial(_what_money_buys, plan)),
        Section("Predictive checks", partial(_sections.checks, plan.briefing)),
    ]
    inputs = Section("Works and decay", partial(_inputs, plan))
    return Document(
        answer=partial(answer, plan),
        chart=partial(_chart, plan),
        evidence=evidence,
        appendix=[inputs, *appendix(plan.briefing.fit)],
        kind="plan",
    )


def notes(plan: Plan) -> list[str]:
    """Who is left out, which assets are too large for the budgets, and why any bound is missing."""
    sentences = [
        *plan.census.notes(),
        about_too_large(plan.programme.too_large),
        caveat_of(plan.programme),
    ]
    return [sentence for sentence in sentences if sentence]


def _chart(plan: Plan) -> Iterator[str]:
    yield picture(
        "The share under each way of choosing works. The bands hold 90% of the futures.",
        partial(plots.programme, plan.programme),
        height=3.1,
    )


def _works(plan: Plan) -> Iterator[Block]:
    programme = plan.programme
    yield paragraph(
        "The works are in order of what they save for their cost. The saving is in the units "
        "of the loss: the discounted sum, over the years, of the size times its rating's "
        "penalty."
    )
    yield grid(programme.works, LONG_TABLE)
    for note in notes(plan):
        yield Remark(note, "note")
    yield _sections.departed(plan.census)
    if len(programme.too_large):
        yield paragraph("Those assets, with the ratings in question and the budget they need:")
        yield grid(programme.too_large, 20)


def _what_money_buys(plan: Plan) -> Iterator[Block]:
    programme = plan.programme
    if math.isnan(programme.bound):
        about_bound = caveat_of(programme)
    else:
        about_bound = (
            f"No policy can have an expected loss under {programme.bound:,.6g}. The gap is each "
            "rule's loss over that, as a share, and has an error of simulation. Where losses are "
            "rare, a simulated loss may fall under the bound by chance, and its gap is then 0."
        )
    yield paragraph(f"{about_bound} The CVaR is the mean loss in the worst tenth of the futures.")
    yield grid(programme.rules)
    yield paragraph(
        "By year, with 90% intervals. The year 0 is as on record, and later years are of the "
        "true rating. A price is the loss that one more unit of that year's "
        "money would save:"
    )
    yield grid(_by_year(plan))
    if plan.needed is not None:
        yield Remark(plan.needed.verdict)
        yield picture(
            "What each budget buys.", partial(plots.budget_curve, plan.needed), height=3.1
        )


def _by_year(plan: Plan) -> pd.DataFrame:
    """For some years: each rule's share in the last class, the spending, and the price of money."""
    by_year = plan.programme.by_year
    years = [*(year for year in _YEARS_SHOWN if year < plan.years), plan.years]
    table = pd.DataFrame(index=pd.Index(years, name="year"))
    for rule, shares in by_year[plan.last_class].groupby("rule", sort=False):
        per_cent = 100 * shares.to_numpy()[years]
        table[f"% {plan.last_class}: {rule}"] = [with_interval(*row) for row in per_cent]
    table["spending"] = by_year["spending", "mean"].to_numpy()[years].round()
    table["price of money"] = plan.programme.prices.reindex(years).to_numpy()
    return table


def _inputs(plan: Plan) -> Iterator[Block]:
    costs = pd.DataFrame(plan.actions.costs).T.add_prefix("in ").rename_axis("action")
    yield paragraph("The works, with their costs for a unit of size in each rating:")
    yield grid(costs.assign(restores=plan.actions.restores))
    if math.isnan(plan.programme.bound):  # the hazards change, so a rating has no one median
        return
    yield paragraph(
        "The typical asset's median years in each rating, as AASHTOWare BrM takes them:"
    )
    yield grid(forecast.median_years(plan.briefing.fit))
