"""The likelihood of groups that a fit did not see, with their frailties integrated out.

Draws from the prior seldom come near the frailties that a large group's data point to, above all
if there is one for each rating. So each draw gets importance samples about the group's own mode.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp
from scipy.stats import multivariate_t, norm

from wearline.core._arrays import Floats
from wearline.core._draws import points
from wearline.core._types import Data, Point
from wearline.data.inspections._parts import weights_of

_SAMPLES = 8  # for each draw
_DEGREES = 8  # of the t distribution that proposes them
_NEWTON_STEPS = 12
_STEP = 0.05  # of the finite differences, in normal scores
_LEAST_CURVATURE = 0.5  # the prior alone has 1

LogDensity = Callable[[Floats], Floats]  # from scores as (group, frailty) to each group's value


def marginal_logp(
    description: Any, data: Data, posterior: xr.Dataset, rng: np.random.Generator
) -> Floats:
    """As (draw, group), for the groups of ``data`` in their order along the variable ``frailty``.

    The description must be `Grouped`. The exponential of each value is an unbiased estimate.
    """
    likelihood = description.likelihood(data)
    first = np.unique(likelihood.entry, return_index=True)[1]
    groups, group_of_entry = np.unique(description.group_of_rows(data)[first], return_inverse=True)
    weight = weights_of(data)[first]
    shape = posterior["frailty"].shape[2:]

    def joint(point: Point) -> LogDensity:
        def log_density(scores: Floats) -> Floats:
            every = np.zeros((shape[0], scores.shape[1]))
            every[groups] = scores
            frailty = description.frailties_at(point, every.reshape(shape))
            logp = weight * likelihood.logp({**point, "frailty": frailty})
            return np.bincount(group_of_entry, logp) + norm.logpdf(scores).sum(axis=1)

        return log_density

    centre = joint({str(k): x.values for k, x in posterior.median(["chain", "draw"]).items()})
    mode = np.zeros((len(groups), int(np.prod(shape[1:]))))
    for _ in range(_NEWTON_STEPS):
        mode, _ = _newton_step(centre, mode)
    return np.array([_integral(joint(point), mode, rng) for point in points(posterior)])


def _integral(log_density: LogDensity, near_mode: Floats, rng: np.random.Generator) -> Floats:
    mode, root = _newton_step(log_density, near_mode)
    proposal = multivariate_t(np.zeros(mode.shape[1]), df=_DEGREES, seed=rng)
    samples = proposal.rvs(_SAMPLES * len(mode)).reshape(_SAMPLES, *mode.shape)
    log_weights = [
        log_density(mode + np.einsum("gij,gj->gi", root, x)) - proposal.logpdf(x) for x in samples
    ]
    return logsumexp(log_weights, axis=0) - np.log(_SAMPLES) + np.linalg.slogdet(root)[1]


def _newton_step(log_density: LogDensity, scores: Floats) -> tuple[Floats, Floats]:
    """The next scores, and for each group a root of the inverse of the curvature."""
    steps = _STEP * np.eye(scores.shape[1])
    here = log_density(scores)[:, None]
    ahead, behind = (np.transpose([log_density(scores + s * h) for h in steps]) for s in (1, -1))
    bend = (2 * here - ahead - behind)[..., None] * np.eye(len(steps))
    for i, j in combinations(range(len(steps)), 2):
        both = log_density(scores + steps[i] + steps[j])
        bend[:, i, j] = bend[:, j, i] = ahead[:, i] + ahead[:, j] - both - here[:, 0]
    curvature, axes = np.linalg.eigh(np.nan_to_num(bend, posinf=0, neginf=0) / _STEP**2)
    root = axes / np.sqrt(curvature.clip(_LEAST_CURVATURE))[:, None]
    slope = np.nan_to_num(ahead - behind, posinf=0, neginf=0) / (2 * _STEP)
    return scores + np.einsum("gij,gkj,gk->gi", root, root, slope).clip(-1, 1), root
