"""The evidence in a fit's report. Each section yields as much as the fit supports."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from wearline import efficiency, forecast, plots
from wearline.core._messages import joined
from wearline.forecast._census import Census
from wearline.forecast._request import deterioration
from wearline.plots._risk import tail_of_counts
from wearline.report import _fit_figures
from wearline.report._document import Block, Remark
from wearline.report._markup import LONG_TABLE, folded, grid, paragraph, picture
from wearline.report._tables import summarise
from wearline.voi._briefing import Briefing

if TYPE_CHECKING:
    from wearline.inference._result import Fit

_DRAWS = 400


def departed(census: Census) -> str:
    """The assets that are taken to have left, with the reasons; or nothing."""
    if not len(census.departed):
        return ""
    table = census.departed.to_frame()
    return folded("The assets that have left the network", grid(table, len(table), wrap=True))


def checks(briefing: Briefing) -> Iterator[Block]:
    """The data beside the model's replicates."""
    yield paragraph(f"In all, {briefing.verdict.checks}.")
    check = briefing.predictive_check
    if check.ok:
        yield paragraph("The data look like the model's replicates: every p-value is 0.01 or more.")
    else:
        yield paragraph(
            "The data differ from the model's replicates by more than chance. Large files show "
            "even small faults, so judge by the counts whether it matters.",
            "warning",
        )
    yield grid(check.p_values.to_frame())
    counts_drawn = min(len(check.table.xs(check.p_values.index[0])), 30)
    yield picture(
        "Observed counts, in brackets, against the 90% intervals of their replicates.",
        partial(plots.predictive_check, check),
        height=1.3 + 0.2 * counts_drawn,
    )
    yield folded("The counts", grid(check.table, LONG_TABLE))


def fleet(briefing: Briefing) -> str:
    """The chart of the first screen."""
    years = max(3 * briefing.question.years, 10)
    draw = partial(
        plots.condition_shares,
        briefing.fit,
        years,
        start="latest",
        origin=briefing.origin,
        draws=40,
    )
    caption = f"The expected share of the assets in each rating, {briefing.assumes}."
    return picture(caption, draw, height=3.1)


def forecasts(briefing: Briefing) -> Iterator[Block]:
    """Lives and effects, and what only some models offer."""
    fit = briefing.fit
    lead = f"Years for {briefing.life.asset}, {briefing.assumes}, with 90% intervals:"
    yield paragraph(lead) + grid(_fit_figures.life_table(briefing))
    effects = _fit_figures.effects_in_words(fit)
    if len(effects):
        yield paragraph("What speeds decay up, other things being equal, with 90% intervals:")
        yield grid(effects, LONG_TABLE, wrap=True)
    yield picture("The deterioration curve.", partial(plots.deterioration_curve, fit, draws=_DRAWS))

    model = deterioration(fit)
    if not model.moves.one_way:
        yield from _other_moves(fit)
    yield from _fastest_groups(fit)
    if model.repairs is not None and model.repairs.kinds:
        yield paragraph("What each kind of repair buys:") + grid(forecast.repair_gains(fit))
    if model.field is not None:
        yield picture("Where assets decay faster.", partial(plots.hazard_field, fit), height=4.5)


def _other_moves(fit: "Fit") -> Iterator[Block]:
    """The moves of a model that has more than one-way decay, and how its lives end."""
    model = deterioration(fit)
    if "stay" in fit.posterior:  # the rates are constant
        yield picture(
            "The moves, with their rates a year.",
            partial(plots.moves, fit),
            height=2 + 0.3 * len(model.scale),
        )
    if model.moves.final.sum() > 1:
        ends = forecast.ends(fit, draws=_DRAWS)
        tables = [grid(summarise(variable)) for variable in ends.values()]
        yield paragraph("How a new asset's life ends:") + "".join(tables)


def _fastest_groups(fit: "Fit") -> Iterator[Block]:
    for term in deterioration(fit).frailties:
        has_one_for_all_ratings = fit.posterior[term.variable].ndim == 3
        if has_one_for_all_ratings:
            yield paragraph(
                f"By {term.group}, the groups that decay fastest. A frailty multiplies the hazards:"
            )
            yield grid(forecast.rank_groups(fit, group=term.group), 10)


def risk(briefing: Briefing) -> Iterator[Block]:
    """The risk in the number of assets that reach the worst rating."""
    tail = _fit_figures.tail_in_words(briefing)
    yield paragraph(f"{tail.heading}: {tail.figures}.")
    for caution in tail.cautions:
        yield Remark(caution, "note")
    yield departed(briefing.census)
    level = briefing.question.level
    _, at_the_horizon = briefing.ended
    yield picture(
        f"The worst {100 * (1 - level):.3g}% of futures start at the VaR, and average the CVaR.",
        partial(tail_of_counts, at_the_horizon, level),
        height=2.8,
    )


def inspect(briefing: Briefing) -> Iterator[Block]:
    """The assets whose inspection is worth most."""
    table = _fit_figures.inspection_table(briefing.shortlist)
    basis = _fit_figures.basis_of_inspections(briefing)
    meaning = "The value is the cost that an inspection is expected to save."
    yield Remark(joined([basis, meaning], ". "))
    if len(table):
        yield grid(table, len(table))
    else:
        yield paragraph("No inspection would change a decision.")
    if briefing.shortlist.tie is not None:
        yield paragraph(_fit_figures.about_the_tie(briefing.shortlist), "note")
    yield paragraph(
        "Those costs are illustrative. wearline.voi.inspection takes your own.", "aside"
    )


def scores(fit: "Fit") -> Iterator[Block]:
    """The efficiencies of a frontier, the least first."""
    yield grid(efficiency.scores(fit).sort_values("efficiency"))
