"""How much the priors matter, by raising them to a power.

After Kallioinen, Paananen, Bürkner and Vehtari, "Detecting and diagnosing prior and likelihood
sensitivity with power-scaling".
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import softmax, xlogy

from wearline.core._arrays import Floats, Mask
from wearline.core._description import Description
from wearline.core._draws import draw_count, points
from wearline.core._errors import FitWarning, WearlineError, warn
from wearline.core._fits import FitLike, log_prior
from wearline.core._keywords import checks_keywords
from wearline.core._labels import entry_labels
from wearline.core._messages import Message, Option
from wearline.data.inspections._parts import weights_of
from wearline.diagnostics._convergence import MIN_ESS
from wearline.diagnostics._pointwise import described

_POWER = 1.01
_THRESHOLD = 0.05
# In posterior deviations. The threshold answers to a shift of about 0.3.
_MOST_ERROR = 0.08
_CLEAR = 4  # a shift of this many of its errors is no noise
_FEWEST_BATCHES = 10  # of draws in a row, whose means are taken as independent
_DOMINANT = 0.5  # the correlation with the log prior that shows one prior to make its spread


class _Shifts(NamedTuple):
    """How fast each mean moves as a density is raised to a power, with the Monte Carlo error."""

    value: Floats
    error: Floats

    @classmethod
    def of(cls, log_density: Floats, scores: Floats) -> Self:
        """From standardised draws. The error is by batch means, which allow for a Markov chain."""
        products = (log_density - log_density.mean())[:, None] * scores
        length = int(np.clip(len(products) // _FEWEST_BATCHES, 1, np.sqrt(len(products))))
        count = len(products) // length
        batches = products[: count * length].reshape(count, length, -1).mean(axis=1)
        return cls(products.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(count))

    @property
    def is_noise(self) -> Mask:
        """Which have an error that could decide a finding, and do not stand clear of it."""
        return (self.error > _MOST_ERROR) & (np.abs(self.value) < _CLEAR * self.error)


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
        about how far the mean would move, in posterior deviations, if the priors counted twice;
        where the prior decides, it may be twice that move. The ``finding`` says what that amounts
        to, or that the draws are too few to tell.

    Raises
    ------
    WearlineError
        If the draws are too few to tell for most parameters; a trial run of under 400 draws gets a
        warning instead. Also for a `network_model` by ``"laplace"``.
    """
    description = described(fit, "prior_sensitivity")
    _check_draws(fit, description)
    likelihood = description.likelihood(fit.data)
    posterior = fit.posterior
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
    draws = draws[:, varies]
    table = pd.DataFrame(index=labels[varies].rename("parameter"))
    for name, values in logs.items():
        both = [_distance(draws, softmax((a - 1) * values)) for a in (1 / _POWER, _POWER)]
        table[name] = sum(both) / (2 * np.log2(_POWER))
    scores = (draws - draws.mean(axis=0)) / draws.std(axis=0)
    by_prior = _Shifts.of(logs["prior"], scores)
    by_likelihood = _Shifts.of(logs["likelihood"], scores)
    table["shift"] = by_prior.value

    prior = (table["prior"] > _THRESHOLD).to_numpy()
    conflict = prior & (table["likelihood"] > _THRESHOLD)
    # The likelihood's measure counts only where the prior matters.
    is_noise = by_prior.is_noise | (prior & by_likelihood.is_noise)
    # A prior far from the data makes every other shift noisy, and is itself the thing to report.
    is_culprit = ~by_prior.is_noise & (np.abs(by_prior.value) > _DOMINANT * logs["prior"].std())
    if is_noise.mean() > 0.5 and not is_culprit.any():
        errors = np.where(by_prior.is_noise, by_prior.error, by_likelihood.error)
        _report_noise(len(draws), float(np.median(errors[is_noise])))
    words = {
        "too few draws to tell": by_prior.is_noise,
        "the prior matters": is_noise,
        "prior and data may conflict": conflict,
        "the prior decides": prior,
    }
    return table.assign(finding=np.select(list(words.values()), list(words), ""))


def _check_draws(fit: FitLike, description: Description) -> None:
    """Raise unless the fit has draws that can be reweighted."""
    if fit.method in ("mle", "prior") or draw_count(fit.posterior) < 2:
        raise WearlineError(
            Message(
                "needs_draws",
                "Sensitivity needs posterior draws. Refit with {method}.",
                method=Option("method", "nuts"),
            )
        )
    if fit.method == "laplace" and description.laplace_statement is not None:
        raise WearlineError(
            Message(
                "sensitivity_is_noise",
                "prior_sensitivity would be noise for this fit: it reweights the draws by the "
                "exact likelihood, and these come from an approximation over hundreds of latent "
                "effects. Refit with other {priors}, and compare the summaries.",
                priors=Option("priors"),
            )
        )


def _report_noise(count: int, error: float) -> None:
    """Refuse the fit. A trial run is only warned of, since none of its figures is meant for use."""
    needed = float(f"{2 * count * (error / _MOST_ERROR) ** 2:.1g}")
    message = Message(
        "sensitivity_is_noise",
        "prior_sensitivity is noise for this fit: with its {count:,} draws, the measures have "
        "errors of {error:.2f} posterior deviations. Refit with about {needed:,.0f} draws over "
        "all chains, or refit with other {priors} and compare the summaries.",
        count=count,
        error=error,
        needed=needed,
        priors=Option("priors"),
    )
    if count >= MIN_ESS:
        raise WearlineError(message)
    warn(message, FitWarning)
