"""Plots of a programme of works, and of what a budget buys."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from wearline.core._errors import WearlineError, check_choice
from wearline.core._keywords import checks_keywords
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, axes, line, literal
from wearline.risk.works._budget import BudgetNeeded, target_of
from wearline.risk.works._programme import Programme
from wearline.risk.works._rules import NO_WORKS


@checks_keywords
@legible
def programme(plan: Programme, *, condition: Any = None, ax: Axes | None = None) -> Axes:
    """One class's share by year, under the programme, under worst first, and with no works.

    Parameters
    ----------
    plan
        From `risk.programme`.
    condition
        The class. The default is the last.
    ax
        Where to draw.

    Returns
    -------
    Axes
        With each rule's mean share, in a band of the plan's ``level``.
    """
    if not isinstance(plan, Programme):
        raise WearlineError(
            f"This plot takes the result of risk.programme, not a {type(plan).__name__}."
        )
    names = list(plan.by_year.columns.unique("figure"))[1:]
    if condition is None:
        condition = names[-1]
    check_choice("condition", condition, names)
    ax = axes(ax)
    for k, (rule, own) in enumerate(plan.by_year[condition].groupby("rule", sort=False)):
        years = own.index.get_level_values("year")
        mean, low, high = own.to_numpy().T
        style = line(k)
        if rule == NO_WORKS:
            style["color"] = "dimgrey"
        ax.plot(years, mean, label=rule, **style)
        ax.fill_between(years, low, high, color=style["color"], alpha=0.18, linewidth=0)
    name = condition if isinstance(condition, str) else f"rated {condition}"
    ax.set(
        xlabel="Years from now",
        ylabel=literal(f"{plan.shares.attrs['units'].capitalize()} {name}"),
        ylim=(0, None),
    )
    ax.margins(x=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax


@checks_keywords
@legible
def budget_curve(needed: BudgetNeeded, *, ax: Axes | None = None) -> Axes:
    """The poor share that each yearly budget leads to, with the target and the least budget for it.

    Parameters
    ----------
    needed
        From `risk.budget_needed`.
    ax
        Where to draw.

    Returns
    -------
    Axes
        With the mean share at the budgets that were tried, in a 90% band.
    """
    if not isinstance(needed, BudgetNeeded):
        raise WearlineError(
            f"This plot takes the result of risk.budget_needed, not a {type(needed).__name__}."
        )
    target, year = target_of(needed)
    ax = axes(ax)
    tried = needed.tried[needed.tried.index <= 2.01 * needed.budget]
    ax.plot(
        tried.index,
        tried["share"],
        "o-",
        color=COLOURS[0],
        markersize=3,
        label="Mean, with 90% band",
    )
    ax.fill_between(
        tried.index, tried["5%"], tried["95%"], color=COLOURS[0], alpha=0.18, linewidth=0
    )
    ax.axhline(target, color="0.4", linestyle=":", label=f"Target of {100 * target:g}%")
    if np.isfinite(needed.budget):
        ax.axvline(
            needed.budget, color=COLOURS[1], linestyle="--", label="Least budget that meets it"
        )
    ax.set(xlabel="Budget a year", ylabel=f"Poor share after {year} years", ylim=(0, None))
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax
