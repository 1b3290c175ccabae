"""Maps of a scanned slope."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from wearline.core._errors import WearlineError
from wearline.core._keywords import checks_keywords
from wearline.plots._fonts import legible
from wearline.plots._style import axes, literal
from wearline.pointcloud._frames import plane_of
from wearline.pointcloud._scores import Scores, points_in_metres

_MOST_POINTS = 300_000


@checks_keywords
@legible
def anomaly_map(result: Scores, *, ax: Axes | None = None) -> Axes:
    """The anomalies, seen square on to the slope, with the flagged frames boxed and named.

    Parameters
    ----------
    result
        A detector's scores of a scan's frames.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    if not isinstance(result, Scores):
        raise WearlineError("This plot takes the result of a detector's score.")
    points = points_in_metres(result).dropna(subset="anomaly")
    points = points[:: -(-len(points) // _MOST_POINTS)].sort_values("anomaly", key=abs)
    xyz = points[["x", "y", "z"]].to_numpy()
    middle, directions = plane_of(xyz)
    flat = (xyz - middle) @ directions[:2].T
    flat -= flat.min(axis=0)
    ax = axes(
        ax, height=float(np.clip(1 + 5.5 * flat[:, 1].max() / flat[:, 0].max().clip(1e-9), 2.5, 6))
    )
    unit, name = (1000, "mm") if result.threshold < 0.1 else (1, "m")
    reach = unit * 2.5 * result.threshold
    size = float(np.clip(3e5 / len(flat), 1.5, 30))
    dots = ax.scatter(
        flat[:, 0],
        flat[:, 1],
        s=size,
        c=unit * points["anomaly"],
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
        linewidths=0,
        rasterized=True,
    )
    bar = ax.figure.colorbar(dots, ax=ax, label=f"Anomaly, {name} outwards", extend="both")
    for side in (-1, 1):
        bar.ax.axhline(side * unit * result.threshold, color="black", linewidth=1)
    for frame in result.frames.index[result.frames["flagged"]]:
        own = flat[(points["frame"] == frame).to_numpy()]
        if len(own):
            ax.add_patch(
                Rectangle(own.min(axis=0), *np.ptp(own, axis=0), fill=False, linewidth=1.2)
            )
            ax.annotate(literal(frame), own.min(axis=0), (2, 2), textcoords="offset points", size=8)
    ax.set(xlabel="Along the slope, m", ylabel="Up the slope, m", aspect="equal")
    return ax
