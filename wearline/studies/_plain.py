"""How far a richer model moves the answer."""

import pandas as pd

from wearline.core._errors import WearlineError
from wearline.core._fits import capabilities_of
from wearline.core._keywords import checks_keywords
from wearline.forecast._request import deterioration
from wearline.inference._fit import fit as run
from wearline.inference._result import Fit
from wearline.models._attach import attach


@checks_keywords
def beside_plain(fit: Fit, *, level: float = 0.9, progress: bool = True) -> pd.DataFrame:
    """A fit's summary beside that of `markov_hazard`, with the same formula, priors and settings.

    The plain model gets the pairs that it would keep: none that improved or was lost. The columns
    are headed by the two models' names.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.
    level
        The probability that the interval holds.
    progress
        Whether to show progress.

    Returns
    -------
    pd.DataFrame
        The two summaries, side by side.
    """
    extended = capabilities_of(fit).extended
    if extended is None:
        raise WearlineError("beside_plain takes a fit of a model that extends markov_hazard.")
    if not deterioration(fit).moves.one_way:
        raise WearlineError(
            "beside_plain sets the same rates side by side, and markov_hazard lacks these moves. "
            "Fit it by itself, and compare the two fits' forecast.intensities."
        )
    model = attach(extended.without_terms(), extended.plain_data(fit.data))
    fits = {extended.kind: fit, "markov_hazard": run(model, **fit.settings, progress=progress)}
    centre = ["estimate", "std_error"] if fit.method == "mle" else ["mean"]
    tables = {}
    for kind, fitted in fits.items():
        summary = fitted.summary(level=level)
        tables[kind] = summary[centre + [name for name in summary if name.endswith("%")]]
    return pd.concat(tables, axis=1)
