"""The hazard regression with a field on the log hazard, alone or beside gamma frailties.

The field is a sum of waves that are products of one along each axis. So its values on a grid cost
two small products of matrices, and each site then costs four reads, however many waves there are.
"""

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import LOG_INTERVAL, WEIGHT
from wearline.kernels.latent._frailty import (
    LOG_EXPOSURE,
    marginal_logp,
    standard_frailties,
    with_prior,
)
from wearline.kernels.latent._grouped import grouped_logp
from wearline.kernels.latent._single_pairs import single_pair_logp
from wearline.kernels.simd._lanes import WIDTH, kernel

_ONE = np.uint64(1)  # unsigned indices spare numba's test for negative ones


@kernel
def _product(a: Floats, b: Floats) -> Floats:
    """Without BLAS, whose threads would fight those of the chains."""
    result = np.zeros((len(a), b.shape[1]))
    for i in range(len(a)):
        for k in range(len(b)):
            factor = a[i, k]
            for j in range(b.shape[1]):
                result[i, j] += factor * b[k, j]
    return result


@kernel
def at_sites(weights: Floats, east: Floats, north: Floats, mean: Floats, sites: Floats) -> Floats:
    """The field less its mean, by bilinear interpolation.

    ``east`` and ``north`` are (wave, node), ``mean`` is that of each product of waves, and
    ``sites`` is (site, axis), counted in nodes and short of the last.
    """
    grid = _product(east.T.copy(), _product(weights, north))
    level, field = (weights * mean).sum(), np.empty(len(sites))
    for n in range(len(sites)):
        i, j = np.uint64(np.int64(sites[n, 0])), np.uint64(np.int64(sites[n, 1]))
        s, t = sites[n, 0] - np.int64(i), sites[n, 1] - np.int64(j)
        near = grid[i, j] + t * (grid[i, j + _ONE] - grid[i, j])
        far = grid[i + _ONE, j] + t * (grid[i + _ONE, j + _ONE] - grid[i + _ONE, j])
        field[n] = near + s * (far - near) - level
    return field


@kernel
def by_weights(scores: Floats, east: Floats, north: Floats, mean: Floats, sites: Floats) -> Floats:
    """The transpose of `at_sites`, which pulls a gradient back."""
    grid, total = np.zeros((east.shape[1], north.shape[1])), 0.0
    for n in range(len(sites)):
        i, j = np.uint64(np.int64(sites[n, 0])), np.uint64(np.int64(sites[n, 1]))
        s, t = sites[n, 0] - np.int64(i), sites[n, 1] - np.int64(j)
        far = s * scores[n]
        near = scores[n] - far
        grid[i, j] += near - t * near
        grid[i, j + _ONE] += t * near
        grid[i + _ONE, j] += far - t * far
        grid[i + _ONE, j + _ONE] += t * far
        total += scores[n]
    return _product(_product(east, grid), north.T.copy()) - total * mean


@kernel
def shifted(values: Floats, groups: Integers, field: Floats) -> Floats:
    """Tiles with each group's field taken into its intervals, where it does the same."""
    result = values.copy()
    for tile in range(len(groups)):
        for lane in range(WIDTH):
            result[tile, LOG_INTERVAL, lane] += field[np.uint64(groups[tile, lane])]
    return result


@kernel
def shifted_guide(guide: Floats, field: Floats) -> Floats:
    """A guide to frailties with each group's field taken into its exposure."""
    result = guide.copy()
    for group in range(len(field)):
        result[0, group // WIDTH, LOG_EXPOSURE, group % WIDTH] += field[group]
    return result


@kernel
def plain_logp(
    intercept: Floats,
    beta: Floats,
    weights: Floats,
    east: Floats,
    north: Floats,
    mean: Floats,
    sites: Floats,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood without frailties, where each group is a site, and its gradients."""
    field = at_sites(weights, east, north, mean, sites).reshape(1, len(sites))
    logp, gradient, scores, _ = grouped_logp(
        intercept, beta, field, np.empty(0), slots, moves, values, groups
    )
    pulled = by_weights(scores[0], east, north, mean, sites)
    return logp, gradient[: len(intercept)], gradient[len(intercept) :], pulled


@kernel
def integrated_logp(
    intercept: Floats,
    beta: Floats,
    weights: Floats,
    phi: Floats,
    real: Floats,
    east: Floats,
    north: Floats,
    mean: Floats,
    sites: Floats,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """With the frailties integrated out, as `marginal_logp`; or `single_pair_logp` if no ``real``.

    Integrating by parts, the gradient by a site's field is φ times its mean frailty less 1.
    """
    moved = shifted(values, groups, at_sites(weights, east, north, mean, sites))
    if len(real):
        logp, by_intercept, by_beta, by_phi, frailty = marginal_logp(
            intercept, beta, phi, real, slots, moves, moved, groups
        )
        scores = phi[0] * (frailty - 1)
    else:
        logp, by_intercept, by_beta, by_phi, rows = single_pair_logp(
            intercept, beta, phi, slots, moves, moved
        )
        scores = np.zeros(len(sites))
        for tile in range(len(groups)):
            for lane in range(WIDTH):
                excess = values[tile, WEIGHT, lane] * (rows[1, tile, lane] - 1)
                scores[np.uint64(groups[tile, lane])] += phi[0] * excess
    return logp, by_intercept, by_beta, by_weights(scores, east, north, mean, sites), by_phi


@kernel
def sampled_logp(
    intercept: Floats,
    beta: Floats,
    weights: Floats,
    phi: Floats,
    z: Floats,
    guide: Floats,
    east: Floats,
    north: Floats,
    mean: Floats,
    sites: Floats,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """With each site's frailty on the standard scale of `standard_frailties`."""
    field = at_sites(weights, east, north, mean, sites)
    log_frailty, kept = standard_frailties(intercept, beta, phi, z, shifted_guide(guide, field))
    logp, gradient, by_z, _ = grouped_logp(
        intercept,
        beta,
        log_frailty,
        np.empty(0),
        slots,
        moves,
        shifted(values, groups, field),
        groups,
    )
    scores = by_z[0].copy()
    prior, by_phi = with_prior(phi, guide, log_frailty, kept, gradient, by_z)
    for site in range(len(sites)):
        scores[site] += kept[site // WIDTH, 0, site % WIDTH]
    pulled, worst = by_weights(scores, east, north, mean, sites), len(intercept)
    return logp + prior, gradient[:worst], gradient[worst:], pulled, by_phi, by_z
