"""Maps of a network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.patheffects import withStroke

from wearline.core._errors import WearlineError, check_choice
from wearline.core._fits import FitLike
from wearline.core._grids import Smoother
from wearline.core._keywords import checks_keywords
from wearline.data._plane import Plane
from wearline.forecast._districts import HotSpots, outlines
from wearline.forecast._request import deterioration
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, axes, literal, panels

_TITLES = {
    "share": "Share that is poor",
    "probability": "Probability of exceeding the limit",
    "density": "Poor assets, or their weight, per {area}",
}
_NUMBERED = 9


@checks_keywords
@legible
def hot_spots(
    result: HotSpots, show: str = "share", *, ax: Axes | Sequence[Axes] | None = None
) -> list[Axes]:
    """A map for each year of "share", "probability" or "density", with the districts by rank.

    Parameters
    ----------
    result
        From `forecast.hot_spots`.
    show
        Which quantity to map.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    list of Axes
        The panels that were drawn on.
    """
    if not isinstance(result, HotSpots):
        raise WearlineError("This plot takes the result of forecast.hot_spots.")
    check_choice("show", show, _TITLES)
    maps = getattr(result, show)
    each = panels(ax, len(result.network), (3.6, 3.4))
    plane, districts = outlines(result)
    top = 1 if show == "probability" else float(maps.max())
    for one, (year, own) in zip(each, maps.groupby("year"), strict=True):
        unit = _frame(one, plane)
        grid = own["east"] / unit, own["north"] / unit, own.values[0].T
        mesh = one.pcolormesh(*grid, cmap="viridis_r", vmin=0, vmax=top, rasterized=True)
        for (when, rank), rings in districts.items():
            for ring in rings if when == year else ():
                one.plot(*ring.T / unit, color=COLOURS[1], linewidth=1.2)
            if when == year and rank <= _NUMBERED:
                halo = [withStroke(linewidth=2.5, foreground="white")]
                x, y = rings[0].mean(axis=0) / unit
                one.text(x, y, str(rank), ha="center", va="center", path_effects=halo)
        one.set_title(f"{year:g}: limit {result.network['limit'][year]:.0%}", loc="left")
    title = _TITLES[show].format(area="m²" if plane.centre else "unit of area")
    each[0].figure.colorbar(mesh, ax=each, label=title, shrink=0.85)
    return each


@checks_keywords
@legible
def hazard_field(fit: FitLike, show: str = "mean", *, ax: Axes | None = None) -> Axes:
    """The "mean" or "sd" of `spatial_hazard`'s field, near the surveyed assets.

    Parameters
    ----------
    fit
        A fit with the term `Field`.
    show
        Which summary of the field to map.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    check_choice("show", show, ["mean", "sd"])
    field = deterioration(fit).field
    if field is None:
        raise WearlineError("This plot takes a fit of spatial_hazard.")
    places = field.plane.project(fit.data.pairs)
    smoother = Smoother.over(places, np.ptp(places, axis=0).max() / 30)
    nodes = np.stack(np.meshgrid(*smoother.axes, indexing="ij"), axis=-1)
    near = smoother(np.ones(len(places))) * smoother.area > 0.5
    table = pd.DataFrame(field.plane.restore(nodes[near]), columns=list(field.plane.columns))
    draws = field.values(table, fit.posterior, 200)
    values = np.full(near.shape, np.nan)
    values[near] = draws.mean(axis=0) if show == "mean" else draws.std(axis=0)

    ax = axes(ax, height=5)
    unit = _frame(ax, field.plane)
    style: dict[str, Any] = {"cmap": "RdBu_r", "norm": CenteredNorm()} if show == "mean" else {}
    mesh = ax.pcolormesh(*(x / unit for x in smoother.axes), values.T, rasterized=True, **style)
    title = "Log hazard ratio" if show == "mean" else "Deviation of the log hazard ratio"
    ax.figure.colorbar(mesh, ax=ax, label=title)
    return ax


def _frame(ax: Axes, plane: Plane) -> float:
    """Label a map's axes. Returns their unit."""
    east, north = map(literal, plane.columns)
    if plane.centre is not None:
        east = f"km east of {plane.centre[0]:.3f}°"
        north = f"km north of {plane.centre[1]:.3f}°"
    ax.set(xlabel=east, ylabel=north, aspect="equal")
    ax.locator_params(nbins=5)
    return 1 if plane.centre is None else 1000
