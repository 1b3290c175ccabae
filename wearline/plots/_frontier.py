"""The frontier with its facilities, and efficiency before and after."""

import numpy as np
from matplotlib.axes import Axes

from wearline.core._errors import WearlineError, check_choice, check_level
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_tails
from wearline.efficiency._scores import RegimeEffect, frontier_of
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, axes, literal


@checks_keywords
@legible
def frontier(fit: FitLike, x: str, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """The frontier along the column ``x``, with every row moved to typical values of the others.

    Parameters
    ----------
    fit
        A fit of `cost_frontier`.
    x
        The column along the horizontal axis.
    level
        The probability that the interval holds.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_level(level)
    model = frontier_of(fit)
    data = fit.data
    typical = model.linear.design.typical
    check_choice("x", x, [name for name, value in typical.items() if not isinstance(value, str)])
    moved = data.assign(**{name: value for name, value in typical.items() if name != x})
    own = fit.predict(data, draws=200)
    curve = fit.predict(moved, draws=200)
    line = curve.mean(["chain", "draw"]).values
    order = np.argsort(data[x].to_numpy())
    shifted = model.linear.observed(data) - own.mean(["chain", "draw"]).values + line
    efficiency = np.exp(-fit.posterior["u"].values).mean(axis=(0, 1))[model.clusters(data)[0]]
    ax = axes(ax)
    along = data[x].to_numpy()[order]
    ax.figure.colorbar(
        ax.scatter(data[x], shifted, 10, efficiency, linewidths=0), ax=ax, label="Efficiency"
    )
    band = curve.quantile(interval_tails(level), ["chain", "draw"]).values[:, order]
    ax.fill_between(along, band[0], band[1], color=COLOURS[1], alpha=0.3, linewidth=0)
    ax.plot(along, line[order], color=COLOURS[1], label="frontier")
    ax.set(
        xlabel=literal(x),
        ylabel=literal(model.linear.response),
        xscale="log" if along[0] > 0 else "linear",
    )
    ax.set_title("Other columns at their typical values", loc="left", fontsize="medium")
    ax.legend(frameon=False)
    return ax


@checks_keywords
@legible
def before_and_after(effect: RegimeEffect, *, ax: Axes | None = None) -> Axes:
    """Each facility's efficiency after its change of regime against that before.

    Parameters
    ----------
    effect
        From `efficiency.regime_effect`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    if not isinstance(effect, RegimeEffect):
        raise WearlineError("This plot takes the result of efficiency.regime_effect.")
    ax = axes(ax, height=5)
    table = effect.facilities
    for chosen, marker, colour, text in (
        (table["p_rose"] > 0.9, "^", COLOURS[0], "rose, with probability above 0.9"),
        (table["p_rose"].between(0.1, 0.9), "o", "0.6", "unclear"),
        (table["p_rose"] < 0.1, "v", COLOURS[1], "fell, with probability above 0.9"),
    ):
        ax.plot(table["before"][chosen], table["after"][chosen], marker, color=colour, label=text)
    ax.axline((1, 1), slope=1, color="0.4", linewidth=0.8)
    ax.set(xlabel="Efficiency before", ylabel="Efficiency after", aspect="equal")
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
