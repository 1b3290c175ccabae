"""Maps of a survey, and the value of inspecting by year."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from wearline.core._errors import WearlineError, check_choice
from wearline.core._keywords import checks_keywords
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, axes, literal, series
from wearline.voi._inspection import Inspection
from wearline.voi._place import Placement, coordinate_names
from wearline.voi._threshold import Timing

_TITLES = {
    "mean": "Estimate",
    "sd": "Standard deviation",
    "p_need": "Probability that work is needed",
    "p_judged": "Probability of being judged to need work",
}


@checks_keywords
@legible
def placement(result: Placement, show: str = "p_judged", *, ax: Axes | None = None) -> Axes:
    """The new points over a column of the sites: "mean", "sd", "p_need" or "p_judged".

    A field of three dimensions is seen from above, with the largest value at each place on top.

    Parameters
    ----------
    result
        From `voi.place` or `voi.layout`.
    show
        Which column of the sites to map.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    if not isinstance(result, Placement):
        raise WearlineError("This plot takes the result of voi.place or voi.layout.")
    check_choice("show", show, _TITLES)
    ax = axes(ax, height=5)
    names = list(coordinate_names(result)[:2])
    points = result.points
    if len(names) == 1:
        sites = result.sites.sort_values(names[0])
        ax.plot(sites[names[0]], sites[show], color=COLOURS[0])
        ax.plot(
            points[names[0]],
            np.interp(points[names[0]], sites[names[0]], sites[show]),
            "D",
            color=COLOURS[1],
            label="new points",
        )
        ax.set_ylabel(_TITLES[show])
    else:
        sites = result.sites.sort_values(show)
        limits: dict[str, Any] = {"vmin": 0, "vmax": 1} if show.startswith("p_") else {}
        size = float(np.clip(8e4 / len(sites), 4, 80))
        dots = ax.scatter(
            sites[names[0]], sites[names[1]], size, sites[show], marker="s", linewidths=0, **limits
        )
        ax.figure.colorbar(dots, ax=ax, label=_TITLES[show])
        ax.scatter(
            points[names[0]],
            points[names[1]],
            70,
            COLOURS[1],
            marker="D",
            edgecolors="white",
            label="new points",
        )
        ax.set(ylabel=literal(names[1]), aspect="equal")
    ax.set_xlabel(literal(names[0]))
    ax.set_title(f"Value {result.value:.3g}", loc="left")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.99))
    return ax


@checks_keywords
@legible
def value_by_year(result: Timing | Inspection, *, most: int = 6, ax: Axes | None = None) -> Axes:
    """The value of inspecting in each year, for the ``most`` valuable units or assets.

    Those whose values are the same share a line, and count as one.

    Parameters
    ----------
    result
        From `voi.timing` or `voi.inspection`.
    most
        How many lines to draw.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    if not isinstance(result, Timing | Inspection):
        raise WearlineError("This plot takes the result of voi.timing or voi.inspection.")
    ax = axes(ax)
    table = pd.DataFrame(result.values.to_pandas())
    alike = table.groupby(pd.util.hash_pandas_object(table, index=False).to_numpy(), sort=False)
    distinct = alike.head(1)
    others = pd.Series(alike.size().to_numpy() - 1, distinct.index)
    for k, name in enumerate(distinct.max(axis=1).nlargest(most).index):
        row = distinct.loc[name]
        label = literal(name)
        label += f" and {others[name]:,} like it" if others[name] else ""
        ax.plot(row.index, row, **series(k), markevery=[int(row.to_numpy().argmax())], label=label)
    ax.set(xlabel="Years from now", ylabel="Value of an inspection", ylim=(0, None))
    title = str(table.index.name).capitalize()
    ax.legend(frameon=False, title=title, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
