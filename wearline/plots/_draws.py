"""Plots of the draws themselves, and of predictive checks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.stats import rankdata

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, check_choice, check_level
from wearline.core._fits import FitLike, check_fit
from wearline.core._keywords import checks_keywords
from wearline.core._labels import entry_labels, interval_tails
from wearline.diagnostics._predictive import PredictiveCheck
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, axes, literal, panels

Names = str | Sequence[str] | None

_MOST = 60
_FOR_IDATA = " Pass the fit itself; ArviZ's own plots take fit.idata."


def _chosen(fit: FitLike, names: Names, default: int) -> dict[str, Floats]:
    """Draws as (chain, draw) by label, for variables or single entries."""
    if fit.method == "mle":
        raise WearlineError("A fit by 'mle' has no draws to plot. Refit with 'laplace' or 'nuts'.")
    entries: dict[str, Floats] = {}
    variables = {}
    for name, values in fit.posterior.items():
        variables[name] = entry_labels(values)
        columns = np.moveaxis(values.values.reshape(*values.shape[:2], -1), -1, 0)
        entries |= dict(zip(variables[name], columns, strict=True))
    if names is None:
        return {x: entries[x] for x in fit.summary().index[:default]}
    labels = []
    for name in [names] if isinstance(names, str) else names:
        check_choice("names", name, [*variables, *entries])
        # Of a whole variable, the entries that the model fixes are left out.
        own = variables.get(name, [name])
        labels += [x for x in own if np.ptp(entries[x]) != 0] or own
    if len(labels) > _MOST:
        raise WearlineError(
            f"That is {len(labels):,} entries. Name up to {_MOST}, such as {labels[0]!r}."
        )
    return {x: entries[x] for x in labels}


def _in_panels(fit: FitLike, names: Names, ax: Any) -> tuple[dict[str, Floats], list[Axes]]:
    check_fit(fit, "This plot", _FOR_IDATA)
    chosen = _chosen(fit, names, 9)
    drawn = panels(ax, len(chosen), (3.2, 1.9))
    if ax is None and names is None and (count := len(fit.summary())) > len(chosen):
        note = f"The first {len(chosen)} of {count:,} parameters; names= chooses others"
        drawn[0].figure.suptitle(note, fontsize="medium")
    return chosen, drawn


@checks_keywords
@legible
def trace(
    fit: FitLike, names: Names = None, *, ax: Axes | Sequence[Axes] | None = None
) -> list[Axes]:
    """Each chain's draws in order, for some variables or entries such as ``"stay[7]"``.

    The default is the first nine rows of the summary. ``ax`` has one axes for each entry.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.
    names
        Variables, or entries such as ``"stay[7]"``.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    list of Axes
        The panels that were drawn on.
    """
    chosen, drawn = _in_panels(fit, names, ax)
    for panel, (label, draws) in zip(drawn, chosen.items(), strict=True):
        for k, chain in enumerate(draws):
            panel.plot(chain, color=COLOURS[k % len(COLOURS)], linewidth=0.4, alpha=0.7)
        panel.set_title(literal(label), loc="left", fontsize="medium")
        panel.set_xlabel("Draw")
    return drawn


@checks_keywords
@legible
def rank(
    fit: FitLike, names: Names = None, *, ax: Axes | Sequence[Axes] | None = None
) -> list[Axes]:
    """For each chain, a histogram of its draws' ranks among all. Mixed chains give level bars.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.
    names
        Variables, or entries such as ``"stay[7]"``.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    list of Axes
        The panels that were drawn on.
    """
    chosen, drawn = _in_panels(fit, names, ax)
    for panel, (label, draws) in zip(drawn, chosen.items(), strict=True):
        ranks = (rankdata(draws).reshape(draws.shape) - 0.5) / draws.size
        shares = np.array([np.histogram(x, 20, (0, 1), density=True)[0] for x in ranks])
        unit = 0.9 / shares.max()
        for k, own in enumerate(shares):
            colour = COLOURS[k % len(COLOURS)]
            panel.bar(np.arange(20) / 20, unit * own, 0.045, k, align="edge", color=colour)
            panel.axhline(k + unit, color="black", linewidth=0.6, linestyle="--")
        panel.set_yticks(np.arange(len(draws)) + 0.4, map(str, range(len(draws))))
        panel.set(xlabel="Rank", ylabel="Chain")
        panel.set_title(literal(label), loc="left", fontsize="medium")
    return drawn


@checks_keywords
@legible
def forest(
    fit: FitLike, names: Names = None, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The median of each entry, with its central half and its interval.

    The default is the effects, or the stays if there are none. ``names`` is as in `trace`.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.
    names
        Variables, or entries such as ``"stay[7]"``.
    level
        The probability that the interval holds.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_fit(fit, "This plot", _FOR_IDATA)
    check_level(level)
    names = names or next((x for x in ("beta", "stay") if x in fit.posterior), None)
    chosen = _chosen(fit, names, _MOST)
    low, high = interval_tails(level)
    ends = np.array([np.quantile(x, [low, 0.25, 0.5, 0.75, high]) for x in chosen.values()]).T
    places = np.arange(len(chosen))
    ax = axes(ax, height=1.2 + 0.28 * len(chosen))
    ax.hlines(places, ends[0], ends[4], COLOURS[0], linewidth=1)
    ax.hlines(places, ends[1], ends[3], COLOURS[0], linewidth=3.5)
    ax.plot(ends[2], places, "o", color="white", markeredgecolor=COLOURS[0], markersize=5)
    if ends.min() < 0 < ends.max():
        ax.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    ax.set_yticks(places, map(literal, chosen))
    units = set(fit.summary()["unit"].reindex(list(chosen)).fillna(""))
    unit = f"{units.pop()}\n" if len(units) == 1 and "" not in units else ""
    ax.set(
        xlabel=f"{unit}median, 50% and {100 * level:g}% intervals", ylim=(len(chosen) - 0.5, -0.5)
    )
    return ax


@checks_keywords
@legible
def predictive_check(
    check: PredictiveCheck, by: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each observed count against its replicates' interval, on a scale that evens out their noise.

    ``check`` comes from `diagnostics.predictive_check`, and ``by`` names one of its checks, by
    default the first. Of more than 30 cells, those furthest out are shown.

    Parameters
    ----------
    check
        From `diagnostics.predictive_check`.
    by
        Which of its checks to draw.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    if not isinstance(check, PredictiveCheck):
        raise WearlineError("Give the result of diagnostics.predictive_check(fit).")
    by = check.p_values.index[0] if by is None else by
    check_choice("by", by, check.p_values.index)
    table: Any = check.table.xs(by, level="check")
    gaps = np.sqrt(table.iloc[:, :4]).sub(np.sqrt(table["expected"]), axis=0)
    shown = np.sort(np.argsort(-abs(gaps["observed"].to_numpy()), kind="stable")[:30])
    table = table.iloc[shown]
    gaps = gaps.iloc[shown]
    places = np.arange(len(shown))
    ax = axes(ax, height=1.6 + 0.22 * len(shown))
    low = gaps.iloc[:, 2]
    high = gaps.iloc[:, 3]
    ax.hlines(places, low, high, "0.75", linewidth=5, label="replicates")
    inside = pd.Series(gaps["observed"]).between(low, high).to_numpy()
    for chosen, marker, colour, label in (
        (inside, "o", 0, "observed"),
        (~inside, "D", 1, "outside"),
    ):
        ax.plot(
            gaps["observed"][chosen],
            places[chosen],
            marker,
            color=COLOURS[colour],
            ms=4,
            label=label,
        )
    names = [f"{a} → {b} ({x:,.0f})" for (a, b), x in table["observed"].items()]
    ax.set_yticks(places, map(literal, names), fontsize="small")
    ax.set(xlabel="√count − √expected", ylim=(len(places) - 0.5, -0.5))
    ax.set_title(literal(f"By {by}: p = {check.p_values[by]:.2g}"), loc="left")
    ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return ax
