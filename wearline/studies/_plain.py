"""How far a richer model moves the answer."""

import pandas as pd

from wearline.core._errors import WearlineError
from wearline.core._fits import description_of
from wearline.core._keywords import checks_keywords
from wearline.inference._fit import fit as run
from wearline.inference._result import Fit
from wearline.models._attach import attach
from wearline.models.ratings._description import HazardModel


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
    model = description_of(fit)
    if not isinstance(model, HazardModel) or not model.terms:
        raise WearlineError("beside_plain takes a fit of a model that extends markov_hazard.")
    if not model.moves.one_way:
        raise WearlineError(
            "beside_plain sets the same rates side by side, and markov_hazard lacks these moves. "
            "Fit it by itself, and compare the two fits' forecast.intensities."
        )
    data = model.plain_data(fit.data)
    plain = run(attach(HazardModel(model.regression), data), **fit.settings, progress=progress)
    kinds = model.kind, "markov_hazard"
    tables = {kind: x.summary(level=level) for kind, x in zip(kinds, (fit, plain), strict=True)}
    shown = ["estimate", "std_error"] if fit.method == "mle" else ["mean"]
    return pd.concat(
        {name: x[shown + [c for c in x if c.endswith("%")]] for name, x in tables.items()}, axis=1
    )
