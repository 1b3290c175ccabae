"""The report's sections. Each yields markup for as much as the fit supports."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from wearline import efficiency, forecast, plots
from wearline.core._fits import capabilities_of
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import reasons_set_aside, source_name
from wearline.forecast._census import Census
from wearline.forecast._request import deterioration
from wearline.plots._risk import tail_of_counts
from wearline.report._answer import Section
from wearline.report._briefing import Briefing
from wearline.report._fit_answer import effects_in_words
from wearline.report._markup import element, folded, grid, paragraph, picture
from wearline.report._methods import (
    about_centring,
    about_data,
    about_method,
    about_model,
    about_versions,
    table_of_priors,
)
from wearline.report._tables import summarise

if TYPE_CHECKING:
    from wearline.inference._result import Fit

_LISTED = 200


def departed(census: Census) -> str:
    """The assets that are taken to have left, with the reasons; or nothing."""
    if not len(census.departed):
        return ""
    table = census.departed.to_frame()
    return folded("The assets that have left the network", grid(table, len(table), wrap=True))


def appendix(fit: "Fit") -> list[Section]:
    """What a referee needs."""
    sections = {"Data": data, "Model": model, "Convergence": convergence}
    return [(heading, partial(section, fit)) for heading, section in sections.items()]


def data(fit: "Fit") -> Iterator[str]:
    """What was used, and what was set aside."""
    yield paragraph(about_data(fit.data) or "A model written by hand keeps no record of its data.")
    for own in fit.data.values() if isinstance(fit.data, Mapping) else [fit.data]:
        if isinstance(own, Inspections):
            report = own.report
            yield element("h3", source_name(report))
            yield from (paragraph(note, "note") for note in report.notes)
            yield paragraph("Pairs by their earlier rating, in rows, and their later one:")
            yield grid(report.transitions)
            if report.counts:
                yield grid(reasons_set_aside(report))
                yield folded("The rows set aside", grid(report.set_aside, _LISTED))
    frontier = capabilities_of(fit).frontier
    if frontier is not None and frontier.set_aside:
        yield grid(pd.DataFrame(frontier.set_aside, columns=["row set aside", "reason"]))


def model(fit: "Fit") -> Iterator[str]:
    """With its priors and its estimates."""
    yield paragraph(about_model(fit))
    if len(priors := table_of_priors(fit)):
        yield element("h3", "Priors")
        yield paragraph(f"They are in PyMC's parametrisation.{about_centring(fit)}", "aside")
        yield grid(priors, _LISTED, wrap=True)
    yield element("h3", "Estimates")
    summary = fit.summary()  # its units go last, so that a narrow screen shows numbers
    yield grid(summary[sorted(summary, key=lambda x: x == "unit")], _LISTED)
    if (
        "beta" in fit.posterior
        and fit.method != "mle"
        and (count := fit.posterior["beta"][0, 0].size) <= 40
    ):
        yield picture(
            "The covariates' effects.", lambda ax: plots.forest(fit, ax=ax), 1 + 0.25 * count
        )


def convergence(fit: "Fit") -> Iterator[str]:
    """And the versions that made the draws."""
    yield paragraph(about_method(fit))
    if fit.method in ("nuts", "metropolis"):
        names = list(fit.summary().index[:4])
        caption = "Each chain's ranks, for the first parameters. Mixed chains give level bars."
        yield picture(
            caption, lambda ax: plots.rank(fit, names, ax=ax), 1.9 * -(-len(names) // 2), len(names)
        )
    yield paragraph(about_versions(fit), "aside")


def checks(briefing: Briefing) -> Iterator[str]:
    """The data beside replicates."""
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
    height = 1.3 + 0.2 * min(len(check.table.xs(check.p_values.index[0])), 30)
    caption = "Observed counts, in brackets, against the 90% intervals of their replicates."
    yield picture(caption, lambda ax: plots.predictive_check(check, ax=ax), height)
    yield folded("The counts", grid(check.table, _LISTED))


def fleet(briefing: Briefing) -> Iterator[str]:
    """The chart of the first screen."""
    asked: dict[str, Any] = {"start": "latest", "origin": briefing.origin, "draws": 40}
    years, fit = max(3 * briefing.question.years, 10), briefing.fit
    caption = f"The expected share of the assets in each rating, {briefing.assumes}."
    yield picture(caption, lambda ax: plots.condition_shares(fit, years, ax=ax, **asked), 3.1)


def forecasts(briefing: Briefing) -> Iterator[str]:
    """Lives and effects, and what only some models offer."""
    fit, (about, life) = briefing.fit, briefing.life
    description = deterioration(fit)
    yield paragraph(f"Years for {about}, {briefing.assumes}, with 90% intervals:") + grid(life)
    if len(effects := effects_in_words(fit)):
        yield paragraph("What speeds decay up, other things being equal, with 90% intervals:")
        yield grid(effects, _LISTED, wrap=True)
    yield picture(
        "The deterioration curve.", lambda ax: plots.deterioration_curve(fit, ax=ax, draws=400)
    )
    if not description.moves.one_way:
        rows = 1 + 0.3 * len(description.scale)
        if "stay" in fit.posterior:  # the rates are constant
            yield picture(
                "The moves, with their rates a year.", lambda ax: plots.moves(fit, ax=ax), rows + 1
            )
        if description.moves.final.sum() > 1:
            found = forecast.ends(fit, draws=400)
            yield paragraph("How a new asset's life ends:") + "".join(
                grid(summarise(x)) for x in found.values()
            )
    for group in (x.group for x in description.frailties if fit.posterior[x.variable].ndim == 3):
        yield paragraph(
            f"By {group}, the groups that decay fastest. A frailty multiplies the hazards:"
        )
        yield grid(forecast.rank_groups(fit, group=group), 10)
    if description.repairs is not None and description.repairs.kinds:
        yield paragraph("What each kind of repair buys:") + grid(forecast.repair_gains(fit))
    if description.field is not None:
        yield picture("Where assets decay faster.", lambda ax: plots.hazard_field(fit, ax=ax), 4.5)


def risk(briefing: Briefing) -> Iterator[str]:
    """Of the number of assets in the worst rating."""
    heading, figures, *cautions = briefing.tail
    level = briefing.question.level
    yield paragraph(f"{heading}: {figures}.")
    yield from (paragraph(x, "note") for x in cautions)
    yield departed(briefing.census)
    worst = briefing.ended[1]
    caption = (
        f"The worst {100 * (1 - level):.3g}% of futures start at the VaR, and average the CVaR."
    )
    yield picture(caption, lambda ax: tail_of_counts(worst, level, ax), 2.8)


def inspect(briefing: Briefing) -> Iterator[str]:
    """The assets whose inspection is worth most."""
    basis, best = briefing.to_inspect
    yield paragraph(f"{basis}. The value is the cost that an inspection is expected to save.")
    yield (
        grid(best, len(best)) if len(best) else paragraph("No inspection would change a decision.")
    )
    if briefing.tie:
        yield paragraph(briefing.tie, "note")
    yield paragraph(
        "Those costs are illustrative. wearline.voi.inspection takes your own.", "aside"
    )


def scores(fit: "Fit") -> Iterator[str]:
    """Of a frontier, the least efficient first."""
    yield grid(efficiency.scores(fit).sort_values("efficiency"))
