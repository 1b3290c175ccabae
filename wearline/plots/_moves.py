"""The moves as a diagram, and the observed against the expected share in each rating."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import PercentFormatter

from wearline.core._errors import WearlineError, not_estimable
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.forecast import intensities
from wearline.forecast._request import deterioration
from wearline.plots._fonts import legible
from wearline.plots._prevalence import prevalence_table
from wearline.plots._style import COLOURS, axes, literal, panels

_BEND, _FAINT = (
    0.55,
    0.01,
)  # of an arc; and the share of the largest rate under which one has no label


@checks_keywords
@legible
def moves(fit: FitLike, *, at: Mapping[str, Any] | None = None, ax: Axes | None = None) -> Axes:
    """The ratings in a row, with an arrow for each move: down above the row, and up below it.

    Parameters
    ----------
    fit
        A fit with constant rates.
    at
        One asset's covariates. The default is the typical asset.
    ax
        Where to draw.

    Returns
    -------
    Axes
        Each arrow has its median rate a year, unless that is under a hundredth of the largest. A
        final rating is a square.
    """
    rates = intensities(fit, at=at, draws=400)
    allowed = deterioration(fit).moves
    if rates.sizes.get("asset", 1) > 1:
        raise WearlineError("at must describe one asset here, with one value for each column.")
    if "asset" in rates.dims:
        rates = rates.squeeze("asset", drop=True)
    median = np.median(rates.values, axis=(0, 1))[tuple(allowed.array)]
    if np.isnan(median).all():
        raise not_estimable("This asset's rates")
    ax = axes(ax, 4.4)
    largest = np.nanmax(median)
    nodes = []
    for k, label in enumerate(allowed.scale.labels):
        box = {
            "boxstyle": "square" if allowed.final[k] else "round",
            "fc": "white",
            "ec": "0.3",
            "pad": 0.5,
        }
        nodes.append(ax.text(k, 0, literal(label), ha="center", va="center", bbox=box, zorder=3))
    heights = _BEND / 2 * (allowed.array[1] - allowed.array[0])
    for (before, after), rate, height in zip(allowed.pairs, median, heights, strict=True):
        share = np.nan_to_num(rate / largest)
        colour = COLOURS[int(after < before)]
        style = {
            "color": colour,
            "linewidth": 0.4 + 3 * np.sqrt(share),
            "alpha": 0.9 if share > _FAINT else 0.25,
        }
        # A parabola that stops short of the two boxes.
        margin = min(0.3, 0.11 / abs(after - before) ** 0.8 * (1 + len(nodes) / 7))
        t = np.linspace(margin, 1 - margin, 16)
        points = np.column_stack([before + t * (after - before), 4 * height * t * (1 - t)])
        ax.plot(*points[:-1].T, **style)
        ax.add_patch(
            FancyArrowPatch(
                *points[-3::2], shrinkA=0, shrinkB=0, arrowstyle="-|>", mutation_scale=11, **style
            )
        )
        if share > _FAINT:
            box = {"fc": "white", "ec": "none", "pad": 0.8}
            ax.text(
                (before + after) / 2,
                height,
                f"{rate:.2g}",
                ha="center",
                va="center",
                fontsize="x-small",
                color=colour,
                bbox=box,
            )
    ax.set(
        xlim=(-0.6, len(nodes) - 0.4),
        ylim=(min(heights.min(), -0.1) - 0.12, max(heights.max(), 0.1) + 0.12),
    )
    ax.set_title(literal(f"Rates a year, for {rates.attrs['at']}"), loc="left", fontsize="medium")
    ax.set_axis_off()
    return ax


@checks_keywords
@legible
def prevalence(
    fit: FitLike, *, draws: int = 100, ax: Axes | Sequence[Axes] | None = None
) -> list[Axes]:
    """The observed and expected share in each rating, by years since an asset's first record.

    Both are of the same records, in up to ten bins of time. An asset whose records stop in a final
    rating counts in it on the schedule of a like asset that did not end. A censored record is
    shared among its ratings as the model expects. So are an asset's records after an improvement
    that the fit set aside, going by its last record before that; the plot says how many they are.
    If no asset has a second record, the years count from construction.

    Parameters
    ----------
    fit
        A fitted deterioration model. With `Misrating`, the expected shares are of true ratings.
    draws
        How many of its draws to average over.
    ax
        Where to draw: one for each rating.

    Returns
    -------
    list of Axes
        A panel for each rating. The observed shares have 90% Wilson intervals.
    """
    table = prevalence_table(fit, draws)
    ratings = list(table.index.unique("rating"))
    drawn = panels(ax, len(ratings), (3, 2.3))
    for own, rating in zip(drawn, ratings, strict=True):
        rows = table.xs(rating, level="rating")
        share = rows["observed"].clip(0, 1)
        pull = 1.645**2 / rows["records"]
        centre = share + pull / 2
        half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
        error = [abs((centre + side * half) / (1 + pull) - share) for side in (-1, 1)]
        own.plot(rows.index, rows["expected"], color=COLOURS[0], label="expected")
        own.errorbar(
            rows.index,
            rows["observed"],
            error,
            fmt="o",
            color="black",
            ms=3,
            lw=0.8,
            label="observed",
        )
        own.set_title(literal(f"Rating {rating}"), loc="left", fontsize="medium")
        own.set(xlabel=f"Years since {table.attrs['since']}", xlim=(0, None), ylim=(0, None))
        own.yaxis.set_major_formatter(PercentFormatter(1))
    caution = None
    filled_in = table.attrs["filled_in"]
    if filled_in:
        caution = (
            f"{100 * filled_in:.2g}% of the records follow an\nimprovement. The model fills\n"
            "them in, as if unrepaired."
        )
    drawn[0].legend(frameon=False, fontsize="small", title=caution, title_fontsize="x-small")
    return drawn
