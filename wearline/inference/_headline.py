"""The sentence with which a printed fit opens."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from wearline import forecast
from wearline.core._deterioration import Deterioration
from wearline.core._errors import WearlineError
from wearline.core._fits import FitLike, capabilities_of
from wearline.forecast._origin import PRESENT
from wearline.forecast._request import assumption_of

_DRAWS = 100
_YEARS = 10


def headline(fit: FitLike, summary: pd.DataFrame) -> str:
    """The life; or with repairs, the share in the worst rating. It is empty for other models."""
    model = capabilities_of(fit)
    found = ""
    # Each of these forecasts gives its own warnings to whoever asks for it.
    with suppress(WearlineError), warnings.catch_warnings(action="ignore"):
        if model.is_of_inventory:
            found = _outlook(fit)
        elif model.deterioration is not None:
            found = _life(fit, model.deterioration, summary)
    return " ".join(filter(None, [found, *model.omissions]))


def _outlook(fit: FitLike) -> str:
    shares = forecast.shares(fit, [0, _YEARS], origin=PRESENT, draws=_DRAWS, seed=0)
    now, then = 100 * shares.values[..., -1].reshape(-1, 2).T
    low, high = np.quantile(then, [0.05, 0.95])
    return (
        f"{shares.attrs['assumes'].capitalize()}, {then.mean():.1f}% of the assets (90%: "
        f"{low:.1f} to {high:.1f}) will be in rating {shares['condition'].values[-1]} in {_YEARS} "
        f"years. Now it is {now.mean():.1f}%."
    )


def _life(fit: FitLike, description: Deterioration, summary: pd.DataFrame) -> str:
    if "life" in summary.index:
        centre, low, high = summary.loc["life", [summary.columns[1], "5%", "95%"]]
    else:
        lives = forecast.expected_life(fit, draws=_DRAWS).values
        centre = lives.mean()
        low, high = np.quantile(lives, [0.05, 0.95])
    if not np.isfinite(centre):
        return ""
    labels = np.array(description.scale.labels, object)
    best = labels[0]
    worst = " or ".join(map(str, labels[description.moves.target(None)]))
    interval = f" (90%: {low:.1f} to {high:.1f})" if high > low else ""
    return (
        f"{assumption_of(description).capitalize()}, the typical asset takes {centre:.1f} "
        f"years{interval} from rating {best} to {worst}."
    )
