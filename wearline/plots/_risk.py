"""Plots of plans, policies and insurance."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from wearline.core._errors import WearlineError, check_choice, check_level
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_tails
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, LINES, axes, line, literal
from wearline.risk._fleet import FleetPlan
from wearline.risk._insurance import Insurance
from wearline.risk._measures import cvar, var
from wearline.risk._policy import RepairPolicy


def _check(result: Any, kind: type, maker: str) -> None:
    if not isinstance(result, kind):
        raise WearlineError(
            f"This plot takes the result of risk.{maker}, not a {type(result).__name__}."
        )


@checks_keywords
@legible
def exceedance(result: FleetPlan | RepairPolicy, *, ax: Axes | None = None) -> Axes:
    """The probability of exceeding each total loss, for a fleet's plan or a repair policy.

    Parameters
    ----------
    result
        From `risk.plan_fleet` or `risk.repair_policy`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    if isinstance(result, RepairPolicy):
        curves = {"policy": result.cost.values}
        label = "Discounted life-cycle cost"
    else:
        _check(result, FleetPlan, "plan_fleet")
        curves = {x["plan"].item(): x.values for x in result.losses}
        label = "Total loss"
    ax = axes(ax)
    for k, (name, losses) in enumerate(curves.items()):
        reaching = np.arange(len(losses), 0, -1) / len(losses)
        ax.step(np.sort(losses), reaching, label=literal(name), **line(k))
    ax.set(xlabel=label, ylabel="Probability of reaching it", yscale="log")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax


@checks_keywords
@legible
def cost_risk(policy: RepairPolicy, *, ax: Axes | None = None) -> Axes:
    """Each policy's mean life-cycle cost against its CVaR, with the efficient ones joined.

    Parameters
    ----------
    policy
        From `risk.repair_policy`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    _check(policy, RepairPolicy, "repair_policy")
    ax = axes(ax)
    table = policy.frontier
    best = table[table["efficient"]].drop_duplicates(["mean", "cvar"])
    near = table[~table["efficient"] & (table["mean"] <= 2 * best["mean"].max())]
    ax.plot(near["mean"], near["cvar"], "x", color="0.5", label="beaten in both")
    ax.plot(best["mean"], best["cvar"], "o-", color=COLOURS[0], label="efficient")
    chosen = table.loc["chosen"]
    ax.plot(
        chosen["mean"], chosen["cvar"], "D", color=COLOURS[1], mfc="none", ms=11, label="chosen"
    )
    for name, row in table.loc[[*near.index, *best.index]].iterrows():
        if " from rating " in name:
            ax.annotate(
                literal(name),
                row[["mean", "cvar"]],
                (5, 4),
                textcoords="offset points",
                size="small",
            )
    ax.margins(x=0.2, y=0.1)
    ax.set(xlabel="Mean life-cycle cost", ylabel="CVaR of the life-cycle cost")
    ax.legend(frameon=False)
    return ax


@checks_keywords
@legible
def cost_bands(
    result: Insurance, *, parameters: str = "uncertain", level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The cumulative cost with and without cover, for ``"uncertain"`` or ``"fixed"`` parameters.

    Parameters
    ----------
    result
        From `risk.insurance`.
    parameters
        Whether the hazards are drawn from the posterior, or held fixed.
    level
        The probability that the interval holds.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    _check(result, Insurance, "insurance")
    check_choice("parameters", parameters, result.summary.index)
    check_level(level)
    ax = axes(ax)
    for k, costs in enumerate(result.costs.sel(parameters=parameters)):
        band = costs.quantile(interval_tails(level), "path")
        colour = COLOURS[1 - k]
        ax.fill_between(costs["year"], band[0], band[1], color=colour, alpha=0.25, linewidth=0)
        ax.plot(
            costs["year"],
            costs.mean("path"),
            LINES[1 - k],
            color=colour,
            label=costs["cover"].item(),
        )
    ax.set(xlabel="Year", ylabel=f"Cumulative discounted cost (mean, {100 * level:g}% band)")
    ax.set_title(
        f"χ = {result.summary.loc[parameters, 'chi']:.2f}, parameters {parameters}", loc="left"
    )
    ax.legend(frameon=False)
    return ax


def tail_of_counts(counts: xr.DataArray, level: float, ax: Axes | None = None) -> Axes:
    """Simulated counts of assets, with their VaR and CVaR."""
    ax = axes(ax)
    values = counts.values.ravel()
    width = max(1, np.ceil(np.ptp(values) / 40))
    edges = np.arange(values.min() - 0.5, values.max() + width, width)
    ax.hist(values, list(edges), weights=np.full(len(values), 1 / len(values)), color="0.75")
    for k, (name, measure) in enumerate({"VaR": var, "CVaR": cvar}.items()):
        label = f"{name} {100 * level:g}%"
        ax.axvline(measure(values, level), color=COLOURS[k], linestyle=LINES[k], label=label)
    ax.set(xlabel="Assets at the end of their life", ylabel="Share of futures")
    ax.legend(frameon=False)
    return ax
