"""A report's appendix, with what a referee needs: the data, the model and the convergence."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from wearline import plots
from wearline.core._fits import capabilities_of
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import reasons_set_aside, source_name
from wearline.data.inspections._report import Report
from wearline.report._document import Block, Remark, Section
from wearline.report._markup import LONG_TABLE, element, folded, grid, paragraph, picture
from wearline.report._methods import (
    about_centring,
    about_data,
    about_method,
    about_model,
    about_versions,
    table_of_priors,
)

if TYPE_CHECKING:
    from wearline.inference._result import Fit

_MOST_EFFECTS_DRAWN = 40
_RANK_PLOTS = 4


def appendix(fit: "Fit") -> list[Section]:
    """The three sections of a fit's appendix."""
    return [
        Section("Data", partial(_data, fit)),
        Section("Model", partial(model, fit)),
        Section("Convergence", partial(_convergence, fit)),
    ]


def _data(fit: "Fit") -> Iterator[Block]:
    """What was used, and what was set aside."""
    yield paragraph(about_data(fit.data) or "A model written by hand keeps no record of its data.")
    tables = fit.data.values() if isinstance(fit.data, Mapping) else [fit.data]
    for table in tables:
        if isinstance(table, Inspections):
            yield from _account(table.report)
    frontier = capabilities_of(fit).frontier
    if frontier is not None and frontier.set_aside:
        yield grid(pd.DataFrame(frontier.set_aside, columns=["row set aside", "reason"]))


def _account(report: Report) -> Iterator[Block]:
    yield element("h3", source_name(report))
    for note in report.notes:
        yield Remark(note, "note")
    yield paragraph("Pairs by their earlier rating, in rows, and their later one:")
    yield grid(report.transitions)
    if report.counts:
        yield grid(reasons_set_aside(report))
        yield folded("The rows set aside", grid(report.set_aside, LONG_TABLE))


def model(fit: "Fit") -> Iterator[Block]:
    """The model in words, with its priors and its estimates."""
    yield paragraph(about_model(fit))
    priors = table_of_priors(fit)
    if len(priors):
        yield element("h3", "Priors")
        yield paragraph(f"They are in PyMC's parametrisation.{about_centring(fit)}", "aside")
        yield grid(priors, LONG_TABLE, wrap=True)

    yield element("h3", "Estimates")
    summary = fit.summary()
    # The units go last, so that a narrow screen shows numbers.
    yield grid(summary[[*summary.columns.drop("unit"), "unit"]], LONG_TABLE)
    if "beta" not in fit.posterior or fit.method == "mle":
        return
    effects = fit.posterior["beta"][0, 0].size
    if effects <= _MOST_EFFECTS_DRAWN:
        yield picture(
            "The covariates' effects.", partial(plots.forest, fit), height=1 + 0.25 * effects
        )


def _convergence(fit: "Fit") -> Iterator[Block]:
    """The method with its checks, and the versions that made the draws."""
    yield Remark(about_method(fit))
    if fit.method in ("nuts", "metropolis"):
        names = list(fit.summary().index[:_RANK_PLOTS])
        yield picture(
            "Each chain's ranks, for the first parameters. Mixed chains give level bars.",
            partial(plots.rank, fit, names),
            height=1.9 * math.ceil(len(names) / 2),
            panels=len(names),
        )
    yield paragraph(about_versions(fit), "aside")
