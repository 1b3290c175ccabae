"""The frailties of two kinds of inspection, against each other."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from wearline.core._errors import WearlineError
from wearline.core._fits import FitLike, capabilities_of
from wearline.core._keywords import checks_keywords
from wearline.forecast._groups import check_estimable
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, axes


@checks_keywords
@legible
def paired_frailties(fit: FitLike, *, ax: Axes | None = None) -> Axes:
    """Each group's mean frailty on one side of `copula_hazard` against that on the other.

    Means are drawn towards each other by the copula, so they look more alike than τ says.

    Parameters
    ----------
    fit
        A fit of `copula_hazard`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    copula = capabilities_of(fit).dependence
    if copula is None:
        raise WearlineError("paired_frailties takes a fit of copula_hazard.")
    check_estimable(fit.posterior["frailty"])
    means = copula.paired_frailties(fit.posterior)
    both = np.ones(means.sizes["group"], bool)
    for name, side in copula.sides.items():
        both &= np.isin(np.arange(len(both)), side.group_of_rows(fit.data[name]))
    known = means.notnull().all("side").values
    ax = axes(ax)
    opacity = float(np.clip(12 / np.sqrt(len(both)), 0.25, 0.9))
    for chosen, marker, colour, text in (
        (both & known, "o", COLOURS[0], "seen on both sides"),
        (~both & known, "x", COLOURS[1], "seen on one, forecast on the other"),
    ):
        if chosen.any():
            label = f"{chosen.sum():,} groups {text}"
            x, y = means.values[chosen].T
            ax.scatter(x, y, 14, colour, marker=marker, alpha=opacity, label=label)
    ax.set(xscale="log", yscale="log")
    for axis, name, values in zip((ax.xaxis, ax.yaxis), means["side"].values, means.T, strict=True):
        decades = float(np.log10(values.max() / values.min()))
        steps = (1,) if decades > 3 else (1, 2, 5) if decades > 0.8 else np.arange(1, 10, 0.5)
        axis.set_label_text(f"Mean frailty on the {name} side")
        axis.set_major_locator(LogLocator(subs=list(steps)))
        axis.set_major_formatter(FormatStrFormatter("%g"))
        axis.set_minor_formatter(NullFormatter())
    ax.set_title(f"Kendall's τ = {float(fit.posterior['tau'].mean()):.2f}", loc="left")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax
