"""The deterioration curve and the condition shares."""

import json
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import PercentFormatter

from wearline.core._deterioration import Deterioration
from wearline.core._errors import WearlineError, check_level
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_tails
from wearline.data.files._table import find_column
from wearline.forecast import condition, expected_life, hazards
from wearline.forecast._groups import frailties
from wearline.forecast._request import deterioration
from wearline.forecast._starting_state import Covariates, Start
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, axes, literal, rating_colours


@checks_keywords
@legible
def deterioration_curve(
    fit: FitLike,
    *,
    at: Covariates | None = None,
    level: float = 0.9,
    draws: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The expected years from new until each rating is reached, with a credible band.

    Parameters
    ----------
    fit
        A fitted deterioration model. After ``"mle"`` there is no band.
    at, draws
        As in `wearline.forecast`. Each row of a DataFrame gets a curve, named by its index; or by
        the covariates that differ, if the index is only 0, 1, 2 and so on.
    level
        The probability within the band.
    ax
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_level(level)
    model = deterioration(fit)
    final = model.moves.final
    labels = list[Any](model.scale.labels)
    if final.sum() > 1:  # ends that compete count as one
        labels = [*(x for x, own in zip(labels, final, strict=True) if not own), None]
    years = xr.concat(
        [expected_life(fit, at=at, until=label, draws=draws) for label in labels], "rating"
    )
    labels = ["any end" if x is None else x for x in labels]
    several = "asset" in years.dims
    if "varied" in years.attrs:
        years["asset"] = _names_of_rows(pd.DataFrame(json.loads(years.attrs["varied"])))
    elif isinstance(at, pd.DataFrame) and _is_only_numbered(at):
        telling = _telling_columns(model, at)
        if telling:
            years["asset"] = _names_of_rows(at[telling])
    ax = axes(ax)
    places = np.arange(len(labels))
    for curve in years.transpose("asset", ...) if several else [years]:
        colour = COLOURS[len(ax.lines) % len(COLOURS)]
        name = literal(curve["asset"].item()) if several else None
        ax.plot(curve.mean(["chain", "draw"]), places, "o-", color=colour, markersize=4, label=name)
        if fit.method != "mle":
            band = curve.quantile(interval_tails(level), ["chain", "draw"])
            ax.fill_betweenx(places, band[0], band[1], color=colour, alpha=0.25, linewidth=0)
    basis = "maximum likelihood" if fit.method == "mle" else f"mean and {100 * level:g}% band"
    _rating_axes(ax, labels, f"Expected years from new ({basis})")
    _title(ax, years)
    if several:
        ax.legend(frameon=False)
    return ax


@checks_keywords
@legible
def group_curves(
    fit: FitLike, *, at: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """Every group's deterioration curve, around that of the benchmark group, whose frailty is 1.

    A curve adds up the inverses of the group's posterior mean hazards. The axis ends at four
    benchmark lives, since slow groups can lie far beyond.

    Parameters
    ----------
    fit
        Of `mixed_hazard`.
    at
        The covariates for all curves. The default is the typical asset.
    ax
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    frailty = frailties(fit).mean(["chain", "draw"])
    benchmark = hazards(fit, at=at)
    if benchmark.sizes.get("asset", 1) > 1:
        raise WearlineError("at must describe one asset here, with one value for each column.")
    if "asset" in benchmark.dims:
        benchmark = benchmark.squeeze("asset", drop=True)
    stays = 1 / benchmark.mean(["chain", "draw"])
    labels = deterioration(fit).scale.labels
    places = np.arange(len(labels))
    years = np.pad(
        (stays / frailty).transpose("group", "rating").values.cumsum(axis=1), [(0, 0), (1, 0)]
    )
    ax = axes(ax)
    opacity = float(np.clip(2 / np.sqrt(len(years)), 0.02, 0.6))
    lines = np.stack(np.broadcast_arrays(years, places), axis=-1)
    ax.add_collection(LineCollection(list(lines), color=COLOURS[0], linewidth=0.6, alpha=opacity))
    ax.plot([], [], color=COLOURS[0], linewidth=0.6, label=f"each of {len(years):,} groups")
    ax.plot(
        np.r_[0, stays.values.cumsum()],
        places,
        "o-",
        color=COLOURS[1],
        markersize=4,
        label="benchmark",
    )
    ax.set_xlim(0, 1.03 * min(years.max(), 4 * float(stays.sum())))
    _rating_axes(ax, labels, "Years from new, at the mean hazards")
    _title(ax, benchmark)
    ax.legend(loc="upper right")
    return ax


@checks_keywords
@legible
def condition_shares(
    fit: FitLike,
    years: float = 50,
    *,
    at: Covariates | None = None,
    start: Start | None = None,
    origin: float | None = None,
    draws: int | None = 400,
    ax: Axes | None = None,
) -> Axes:
    """The expected share of assets in each rating over time.

    Parameters
    ----------
    fit
        A fitted deterioration model.
    years
        How far ahead.
    at, start, origin, draws
        As in `wearline.forecast`.
    ax
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    if np.ndim(years) or not years > 0:
        raise WearlineError(
            f"years must be one positive number, the plot's horizon, not {years!r}."
        )
    times = np.linspace(0, 1, 41) ** 1.5 * years  # closer together early, where the curves bend
    shares = condition(fit, times, at=at, start=start, origin=origin, average="asset", draws=draws)
    mean = shares.mean(["chain", "draw"]).transpose("rating", "year")
    ax = axes(ax)
    # The worst rating lies on the axis, where its share is easiest to read.
    layers = ax.stackplot(
        times + (origin or 0),
        mean.values[::-1],
        colors=rating_colours(len(mean))[::-1],
        edgecolor="white",
        linewidth=0.5,
    )
    names = [literal(label) for label in mean["rating"].values]
    ax.legend(
        layers[::-1],
        names,
        title="Rating",
        frameon=False,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
    )
    ax.set(xlabel="Years" if origin is None else "Year", ylabel="Share of assets", ylim=(0, 1))
    ax.margins(x=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    _title(ax, shares)
    return ax


def _is_only_numbered(table: pd.DataFrame) -> bool:
    return table.index.name is None and table.index.equals(pd.RangeIndex(len(table)))


def _telling_columns(model: Deterioration, table: pd.DataFrame) -> list[str]:
    """The model's columns in which the rows differ, or all of its columns if they do not."""
    headers = (find_column(name, table.columns) for name in (*model.typical, *model.defaults))
    used = [x for x in headers if x is not None]
    return [x for x in used if table[x].nunique(dropna=False) > 1] or used


def _names_of_rows(table: pd.DataFrame) -> list[str]:
    rows = table.to_dict("records")
    return [", ".join(f"{name}={value}" for name, value in row.items()) for row in rows]


def _rating_axes(ax: Axes, labels: Sequence[object], xlabel: str) -> None:
    ax.set_yticks(range(len(labels)), map(literal, labels))
    ax.set(xlabel=xlabel, ylabel="Rating reached", ylim=(len(labels) - 0.7, -0.3))
    ax.grid(alpha=0.25)


def _title(ax: Axes, forecast: xr.DataArray) -> None:
    ax.set_title(
        textwrap.fill(literal(f"For {forecast.attrs['at']}, {forecast.attrs['assumes']}"), 80),
        loc="left",
        fontsize="medium",
    )
