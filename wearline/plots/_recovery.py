"""The matrices of repairs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.forecast._known_repairs import repairable
from wearline.forecast._request import deterioration
from wearline.plots._fonts import legible
from wearline.plots._style import literal, panels


@checks_keywords
@legible
def recovery_matrices(fit: FitLike, *, ax: Axes | Sequence[Axes] | None = None) -> list[Axes]:
    """For each kind of repair, the mean probability of each rating after it, from each before.

    Rows that the data hardly inform are left pale, with their figures in brackets. ``ax`` has one
    axes for each kind.

    Parameters
    ----------
    fit
        A fit with the term `Repairs`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    list of Axes
        The panels that were drawn on.
    """
    model = repairable(deterioration(fit))
    means = fit.posterior["recovery"].mean(["chain", "draw"], skipna=False)
    labels = list(map(literal, means["before"].values))
    count = len(model.kinds)
    drawn = panels(ax, count, (1.2 + 0.5 * len(labels),) * 2)
    possible = np.tri(len(labels), dtype=bool)
    for panel, kind, mean, loose in zip(
        drawn, model.kinds, means.values, model.uninformed(fit.posterior), strict=True
    ):
        shade = np.where(possible, np.where(loose[:, None], 0, mean), np.nan)
        panel.imshow(shade, cmap="Blues", vmin=0, vmax=1)
        for a, b in zip(*np.nonzero(possible), strict=True):
            colour = "grey" if loose[a] else "white" if mean[a, b] > 0.55 else "black"
            text = f"({mean[a, b]:.2f})" if loose[a] else f"{mean[a, b]:.2f}"
            panel.text(b, a, text, ha="center", va="center", color=colour, fontsize="small")
        panel.set_xticks(range(len(labels)), labels)
        panel.set_yticks(range(len(labels)), labels)
        panel.set(xlabel="Rating just after", ylabel="Rating just before")
        panel.set_title(literal(kind), loc="left")
    return drawn
