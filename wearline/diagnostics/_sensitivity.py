"""How much the priors matter, by raising them to a power.

After Kallioinen, Paananen, Bürkner and Vehtari, "Detecting and diagnosing prior and likelihood
sensitivity with power-scaling".
"""

import numpy as np
import pandas as pd
from scipy.special import softmax, xlogy

from wearline.core._arrays import Floats
from wearline.core._draws import points
from wearline.core._errors import WearlineError
from wearline.core._fits import log_prior
from wearline.core._keywords import checks_keywords
from wearline.core._labels import entry_labels
from wearline.core._protocols import FitLike
from wearline.data.inspections._parts import weights_of
from wearline.diagnostics._pointwise import described

_POWER = 1.01
_THRESHOLD = 0.05


def _distance(draws: Floats, weight: Floats) -> Floats:
    """The cumulative Jensen–Shannon distance of each column from its reweighted self."""
    order = draws.argsort(axis=0)
    widths = np.diff(np.take_along_axis(draws, order, axis=0), axis=0)
    plain = (np.arange(1, len(draws)) / len(draws))[:, None]
    tilted = weight[order].cumsum(axis=0)[:-1]
    found = []
    for p, q in ((plain, tilted), (1 - plain, (1 - tilted).clip(0))):
        divergence = (xlogy(p, 2 * p / (p + q)) + xlogy(q, 2 * q / (p + q))) / np.log(2)
        found.append((widths * divergence).sum(axis=0) / (widths * (p + q)).sum(axis=0))
    return np.sqrt(np.maximum(*found).clip(0))


@checks_keywords
def prior_sensitivity(fit: FitLike) -> pd.DataFrame:
    """How far each parameter moves when the priors, or the likelihood, are raised to a power.

    Nothing is refitted: the draws are reweighted. Only the priors that `Fit.priors` lists count.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.

    Returns
    -------
    pd.DataFrame
        ``prior`` and ``likelihood`` are the paper's measures, which matter above 0.05. ``shift`` is
        about how far the mean would move, in posterior deviations, if the priors counted twice. The
        ``finding`` says what that amounts to.
    """
    description = described(fit, "prior_sensitivity")
    if fit.method in ("mle", "prior"):
        raise WearlineError("Sensitivity needs posterior draws. Refit with method='nuts'.")
    likelihood, posterior = description.likelihood(fit.data), fit.posterior
    weight = weights_of(fit.data)[np.unique(likelihood.entry, return_index=True)[1]]
    logs = {
        "prior": log_prior(fit),
        "likelihood": np.array([weight @ likelihood.logp(x) for x in points(posterior)]),
    }
    draws = np.hstack(
        [posterior[x].values.reshape(len(logs["prior"]), -1) for x in description.units]
    )
    varies = np.ptp(draws, axis=0) > 0
    labels = pd.Index([x for name in description.units for x in entry_labels(posterior[name])])
    draws, table = draws[:, varies], pd.DataFrame(index=labels[varies].rename("parameter"))
    for name, values in logs.items():
        both = [_distance(draws, softmax((a - 1) * values)) for a in (1 / _POWER, _POWER)]
        table[name] = sum(both) / (2 * np.log2(_POWER))
    table["shift"] = (logs["prior"] - logs["prior"].mean()) @ draws / len(draws) / draws.std(axis=0)
    prior, data = table["prior"] > _THRESHOLD, table["likelihood"] > _THRESHOLD
    words = ["prior and data may conflict", "the prior decides"]
    return table.assign(finding=np.select([prior & data, prior], words, ""))
