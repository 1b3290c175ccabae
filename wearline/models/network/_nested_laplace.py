"""Draws from a posterior whose priors are normal given some scales, which are integrated over.

The joint mode of effects and their scales is degenerate, so no normal law there would do. As in
Rue, Martino and Chopin's "Approximate Bayesian inference for latent Gaussian models", the
log-likelihood is taken as quadratic about the mode at fixed scales. The scales' marginal posterior
then has a closed form, from which they are drawn by importance sampling.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.optimize import minimize
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from wearline.core._arrays import Floats, Integers, Mask

_STEP = 1e-5
_PROPOSALS, _ROUNDS = 64, 3  # for each scale, in each round of importance sampling
_DISTINCT = 96  # draws of the scales and curved parameters, each of which serves several in all
_SKEW_PAIRS = 48


def carry_on() -> None:
    """A checkpoint that never stops the work."""


class Scales(NamedTuple):
    """Some scales that set the prior variances of some ``columns``.

    The variances are the squares of the scales times ``shares`` (scale, column). ``at_scores``
    gives the scales at standard normal scores of their prior, along the last axis.
    """

    columns: Integers
    shares: Floats
    at_scores: Callable[[Floats], Floats]


class Draws(NamedTuple):
    """Each draw's ``values`` about the prior's mean, and its ``scales`` for each of the `Scales`.

    ``efficiency`` is the least share of effective proposals.
    """

    values: Floats
    scales: list[Floats]
    efficiency: float
    converged: bool


@dataclass(frozen=True)
class LatentNormal:
    """A ``log_likelihood`` with its gradient, of values with independent normal priors about 0.

    Attributes
    ----------
    variance
        Of each value's prior, where no scale sets it.
    curved
        The values in which the log-likelihood is far from quadratic, though it is nearly so in the
        others given them. For each draw of these, the mode of the others is found again.
    checkpoint
        Called often while the log-likelihood is not. It stops the work by raising.
    """

    log_likelihood: Callable[[Floats], tuple[float, Floats]]
    variance: Floats
    scales: Sequence[Scales]
    curved: Mask
    checkpoint: Callable[[], None] = carry_on

    def draws(self, count: int, rng: np.random.Generator) -> Draws:
        """Two passes: at the priors' medians, and then at the scales that the first pass finds."""
        scales = [x.at_scores(np.zeros((1, len(x.shares)))) for x in self.scales]
        mode = np.zeros(len(self.variance))
        information = self._information(mode, self._deviation([x[0] for x in scales]))
        for _ in range(2):
            deviation = self._deviation([np.sqrt((x**2).mean(axis=0)) for x in scales])
            mode, converged = self._mode(mode, information, deviation)
            information = self._information(mode, deviation)
            pull = self.log_likelihood(mode)[1] + information @ mode
            found = [self._scales(x, mode, information, pull, deviation, rng) for x in self.scales]
            scales = [x for x, _ in found]

        bent = self.curved
        rest = ~self.curved
        whole = _factor(information, deviation)
        spread = deviation[bent, None] * np.linalg.cholesky(
            cho_solve((whole, True), np.eye(len(mode))[:, bent])[bent]
        )
        inner = information[np.ix_(rest, rest)]
        skew = self._skew(mode, information, deviation, rng)
        group = rng.permutation(count) % _DISTINCT
        values = np.empty((count, len(mode)))
        scores = _scores(_DISTINCT, int(bent.sum()), rng)
        for k in np.unique(group):
            own = self._deviation([x[k] for x in scales])[rest]
            point = mode.copy()
            point[bent] += spread @ scores[k]
            factor = _factor(inner, own)
            point[rest] = self._refit(point, skew, own, factor)
            noise = rng.standard_normal((len(own), (group == k).sum()))
            values[group == k] = point
            values[np.ix_(group == k, rest)] += own * solve_triangular(factor.T, noise).T
        return Draws(values, [x[group] for x in scales], min(x for _, x in found), converged)

    def _deviation(self, scales: Sequence[Floats]) -> Floats:
        variance = self.variance.copy()
        for own, values in zip(self.scales, scales, strict=True):
            variance[own.columns] = values**2 @ own.shares
        return np.sqrt(variance).clip(1e-8)

    def _information(self, point: Floats, deviation: Floats) -> Floats:
        """Minus the Hessian of the log-likelihood, by differences of its gradient."""
        here = self.log_likelihood(point)[1]
        steps = _STEP * deviation.clip(None, 1)
        rows = np.array([here - self.log_likelihood(point + h)[1] for h in np.diag(steps)])
        rows /= steps[:, None]
        return (rows + rows.T) / 2

    def _mode(self, start: Floats, information: Floats, deviation: Floats) -> tuple[Floats, bool]:
        factor = _factor(information, deviation)
        root = deviation[:, None] * solve_triangular(factor.T, np.eye(len(start)))

        def objective(z: Floats) -> tuple[float, Floats]:
            point = start + root @ z
            logp, gradient = self.log_likelihood(point)
            prior = point / deviation**2
            return point @ prior / 2 - logp, (prior - gradient) @ root

        options = {"maxcor": 30, "gtol": 1e-3, "ftol": 1e-13, "maxiter": 1000}
        best = minimize(objective, 0 * start, jac=True, method="L-BFGS-B", options=options)
        return start + root @ best.x, bool(np.abs(best.jac).max() < 0.05)

    def _scales(
        self,
        scales: Scales,
        mode: Floats,
        information: Floats,
        pull: Floats,
        deviation: Floats,
        rng: np.random.Generator,
    ) -> tuple[Floats, float]:
        """Draws of some scales with all values integrated out, and the efficiency of that."""
        own = scales.columns
        size = len(scales.shares)
        others = np.setdiff1d(np.arange(len(pull)), own)
        factor = _factor(information[np.ix_(others, others)], deviation[others])
        links = deviation[others, None] * np.column_stack(
            [information[np.ix_(others, own)], pull[others]]
        )
        links = solve_triangular(factor, links, lower=True)
        left = information[np.ix_(own, own)] - links[:, :-1].T @ links[:, :-1]
        pull = pull[own] - links[:, :-1].T @ links[:, -1]
        # Where the log-likelihood bends upwards at the mode, a quadratic would rise without end,
        # and some scales would get an infinite weight. So there it keeps only its slope.
        curvatures, axes = np.linalg.eigh(left)
        upward = axes * curvatures.clip(max=0) @ axes.T
        left = left - upward
        pull = pull - upward @ mode[own]

        def log_evidence(values: Floats) -> float:
            self.checkpoint()
            spread = np.sqrt(values**2 @ scales.shares)
            factor = _factor(left, spread)
            explained = solve_triangular(factor, spread * pull, lower=True, check_finite=False)
            return explained @ explained / 2 - np.log(factor.diagonal()).sum()

        centre = np.zeros(size)
        root = np.eye(size)
        for _ in range(_ROUNDS):
            standard = _scores(_PROPOSALS * size, size, rng)
            scores = centre + standard @ root.T
            values = scales.at_scores(scores)
            logs = [log_evidence(x) for x in values] + (standard**2 - scores**2).sum(axis=1) / 2
            weight = softmax(logs)
            # Weights that rest on a few proposals are tempered, to guide the next round.
            tempered = (softmax(logs / 2**k) for k in range(40))
            guide = next(x for x in tempered if 1 / (x @ x) > 4 * size)
            centre = guide @ scores
            spread = (scores - centre).T * guide @ (scores - centre)
            root = np.linalg.cholesky(1.4 * spread + 1e-4 * np.eye(size))
        chosen = np.searchsorted(weight.cumsum(), (np.arange(_DISTINCT) + rng.random()) / _DISTINCT)
        chosen = rng.permutation(chosen.clip(max=len(values) - 1))
        return values[chosen], float(1 / (weight @ weight) / len(weight))

    def _skew(
        self, mode: Floats, information: Floats, deviation: Floats, rng: np.random.Generator
    ) -> Floats:
        """The mean gradient about the mode, less that at it. It moves a mode to the mean.

        The logarithm of a rare event's rate has a long lower tail. Without this, every draw would
        overstate such rates.
        """
        rest = ~self.curved
        factor = _factor(information[np.ix_(rest, rest)], deviation[rest])
        steps = np.zeros((_SKEW_PAIRS, len(mode)))
        noise = rng.standard_normal((len(factor), _SKEW_PAIRS))
        steps[:, rest] = deviation[rest] * solve_triangular(factor.T, noise).T
        around = np.mean([self.log_likelihood(mode + h)[1] for h in (*steps, *-steps)], axis=0)
        return (around - self.log_likelihood(mode)[1])[rest]

    def _refit(self, point: Floats, skew: Floats, deviation: Floats, factor: Floats) -> Floats:
        """The mode of the values that are not curved, by Newton's method with a fixed Hessian."""
        rest = ~self.curved
        point = point.copy()
        best = -np.inf
        step = np.zeros(len(skew))
        for _ in range(25):
            logp, gradient = self.log_likelihood(point)
            own = point[rest]
            value = logp + skew @ own - ((own / deviation) ** 2).sum() / 2
            if not value > best:
                step /= 2
                point[rest] -= step
                continue
            best = value
            slope = gradient[rest] + skew - own / deviation**2
            step = deviation * cho_solve((factor, True), deviation * slope, check_finite=False)
            point[rest] += step
            if step @ slope < 0.1:
                return point[rest]
        return point[rest] - step


def _factor(information: Floats, deviation: Floats) -> Floats:
    """The Cholesky factor of the posterior's precision, in units of the prior's deviations."""
    precision = deviation[:, None] * information * deviation + np.eye(len(deviation))
    try:
        return np.asarray(np.linalg.cholesky(precision), float)
    except np.linalg.LinAlgError:  # away from a mode, the prior's curvature stands in for none
        values, axes = np.linalg.eigh(precision)
        return np.linalg.cholesky(axes * np.abs(values).clip(1) @ axes.T)


def _scores(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Standard normal values as (count, size), spread more evenly than by chance."""
    if not size:
        return np.zeros((count, 0))
    return ndtri(qmc.LatinHypercube(size, seed=int(rng.integers(2**32))).random(count))
