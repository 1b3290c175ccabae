"""Each covariate's effect, as a factor on the rates."""

from typing import NamedTuple

import numpy as np

from wearline.core._capabilities import EffectStep
from wearline.core._fits import FitLike, capabilities_of


class EffectFactor(NamedTuple):
    """The ``factor`` by which a usual ``step`` in a covariate multiplies the rates.

    ``low`` and ``high`` are the ends of its 90% interval. All are NaN if it is not estimable.
    """

    step: EffectStep
    factor: float
    low: float
    high: float


def effect_factors(fit: FitLike) -> list[EffectFactor]:
    """One for each effect of a model of ratings, in the order of its summary."""
    summary = fit.summary(level=0.9)
    centre = "estimate" if fit.method == "mle" else "mean"
    factors = []
    for label, step in capabilities_of(fit).effect_steps.items():
        effect = summary.loc[label, [centre, "5%", "95%"]].to_numpy(float)
        factors.append(EffectFactor(step, *np.exp(step.size * effect)))
    return factors
