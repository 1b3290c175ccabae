"""Coefficients whose prior is fighting their data.

A prior that wins such a fight leaves a tight posterior which looks healthy. What gives it away is
that the posterior has moved off the prior's centre by more than data of that strength could move
it, unless they point far outside the prior. For normal priors and a normal likelihood, this is the
check of Evans and Moshonov, "Checking for prior-data conflict".
"""

from collections.abc import Mapping

import numpy as np

from wearline.core._arrays import Floats
from wearline.core._errors import listing
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.models import _priors

_MOST_DEVIATIONS = 3.0
_LEAST_DRAWS = 20
# The variance of a posterior mean in units of the prior's, from few draws and from a posterior
# that is not normal. Without this allowance, that noise would pass for the pull of weak data.
_NOISE_OF_A_DRAW = 4.0
_NOISE = 0.005


def prior_conflicts(
    priors: Mapping[str, Prior], draws: Floats, information: Floats
) -> list[Message]:
    """A finding that names such coefficients, if there are any.

    Parameters
    ----------
    priors
        The coefficients' independent priors, by their labels.
    draws
        As (draw, coefficient).
    information
        The data's Fisher information on the coefficients. It may be rough, and too much of it only
        makes the check more lenient.
    """
    if len(draws) < _LEAST_DRAWS:
        return []
    scores = _priors.normal_scores(list(priors.values()), draws)
    known = scores.std(axis=0) > 0
    scores = scores[:, known]
    unit = draws[:, known].std(axis=0) / scores.std(axis=0)
    eye = np.eye(known.sum())
    # If the prior were right, the posterior mean would vary by the variance that the data remove.
    removed = eye - np.linalg.inv(eye + information[np.ix_(known, known)] * np.outer(unit, unit))
    precision = np.linalg.inv(removed + (_NOISE + _NOISE_OF_A_DRAW / len(draws)) * eye)
    pull = np.abs(precision @ scores.mean(axis=0)) / np.sqrt(np.diag(precision))
    labels = np.array(list(priors))[known]
    named = [labels[k] for k in np.argsort(-pull) if pull[k] > _MOST_DEVIATIONS]
    if not named:
        return []
    finding = Message(
        "prior_conflict",
        "The prior is fighting the data in {coefficients}: the data point more than {deviations:g} "
        "deviations outside it, so the estimate may be held back and its interval too narrow. "
        "Compare with {mle}. Check the covariate's unit and origin, and widen the prior or build "
        "the model anew with the default.",
        coefficients=listing(named, 10),
        deviations=_MOST_DEVIATIONS,
        mle=Option("method", "mle"),
    )
    return [finding]
