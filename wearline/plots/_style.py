"""One look for every plot, legible with any colour vision and in grey."""

import re
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from wearline.core._errors import WearlineError

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D")
LINES = ("-", "--", ":", "-.")


def series(k: int) -> dict[str, Any]:
    """The colour and marker of the k-th series. No two of the first 28 look alike."""
    return {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def line(k: int) -> dict[str, Any]:
    """The same for a curve: its colour and its dashes."""
    return {"color": COLOURS[k % len(COLOURS)], "linestyle": LINES[k % len(LINES)]}


def axes(ax: Axes | None, height: float = 4) -> Axes:
    """The user's axes, or new ones."""
    if ax is None:
        _, ax = plt.subplots(figsize=(7, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Axes | Sequence[Axes] | None, count: int, size: tuple[float, float]) -> list[Axes]:
    """The user's axes, or new ones of some size, three abreast."""
    if ax is None:
        columns = min(count, 3)
        rows = -(-count // columns)
        figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        ax = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    listed = list(np.ravel(np.array(ax, object)))
    if len(listed) != count:
        raise WearlineError(f"ax must hold {count} axes, one for each panel.")
    return [axes(one) for one in listed]


def rating_colours(count: int) -> Any:
    """From light for the best rating to dark for the worst."""
    return mpl.colormaps["viridis"](np.linspace(0.95, 0.05, count))


def literal(text: object) -> str:
    """The user's text, kept from being read as mathematics, or as a label for legends to skip."""
    return re.sub("^_", "\u200b_", str(text)).replace("$", r"\$")
