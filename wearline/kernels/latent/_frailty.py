"""Gamma frailties, sampled on a standard scale or integrated out.

Given the other parameters, a frailty is close to Gamma(φ + events, φ + exposure). With ``a`` that
shape, ``log(frailty / mean) = bend(z / √a)`` makes ``z`` close to standard normal, for strong
heterogeneity and for none. Samplers move ``z``, and quadrature lays its nodes on it. How close the
approximation is affects speed only: the Jacobian is exact.
"""

import math

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import totals
from wearline.kernels.latent._grouped import grouped_logp
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, inlined, kernel, load, store, subroutine

# Fields of a guide, which is (frailties a group, tile of groups, field, WIDTH). The log exposure
# is linear in the coefficients, with a field for the slope on each.
EVENTS, LOG_EXPOSURE, SLOPES = range(3)

# The trapezoid rule on s, with z = 1.5 sinh(s): dense in the middle, where the map bends most.
_S = 0.15 * np.arange(-16, 20)
_NODES, _LOG_WIDTHS = 1.5 * np.sinh(_S), np.log(1.5 * np.cosh(_S) * 0.15)


@subroutine
def _gamma_constant(phi: float) -> tuple[float, float]:
    """``φ log φ - φ - log Γ(φ)``, and its derivative, by Stirling's series after a shift."""
    x, value, slope = phi, 0.0, 0.0
    while x < 12:
        value, slope, x = value + math.log(x), slope + 1 / x, x + 1
    s = 1 / (x * x)
    value += (
        0.5 * math.log(x / (2 * math.pi)) - (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))) / x
    )
    slope += 0.5 / x + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))
    if x > phi:
        value += phi * math.log(phi) - phi - x * math.log(x) + x
        slope += math.log(phi / x)
    return value, slope


@inlined
def _bend(t: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The map, its derivative, and the derivative of that one's log.

    It matches the log of a gamma variable to second order, and grows more slowly to the right, so
    that the density of ``z`` has no wall for a sampler to hit.
    """
    root = lanes.sqrt(1.0 + 0.25 * t * t)
    far = root + 0.5 * lanes.maximum(t, 0.0 - t)
    near = 1.0 / far
    w, inverse = lanes.if_less(t, 0.0, near, far), lanes.if_less(t, 0.0, far, near)
    square, per_root = inverse * inverse, 1.0 / root
    value = (4 / 3) * lanes.log(w) + (1.0 - square) * (1 / 3)
    slope = (2.0 + square) * per_root * (1 / 3)
    return value, slope, (0.0 - square / (2.0 + square) - 0.25 * t * per_root) * per_root


@kernel
def standard_frailties(
    intercept: Floats, beta: Floats, phi: Floats, z: Floats, guide: Floats
) -> tuple[Floats, Floats]:
    """The log frailties for ``z``, both (row, padded group), and what their gradient needs."""
    rows, tiles, fields, _ = guide.shape
    if z.size != rows * tiles * WIDTH or fields != SLOPES + len(intercept) + len(beta):
        raise ValueError("The guide does not match the parameters.")
    log_frailty, kept = np.empty(z.shape), np.empty((rows * tiles, 6, WIDTH))
    for cell in range(rows * tiles):
        base, shape = cell * fields, phi[cell // tiles]
        log_exposure = load(guide, base + LOG_EXPOSURE)
        for k in range(fields - SLOPES):
            coefficient = intercept[k] if k < len(intercept) else beta[k - len(intercept)]
            log_exposure = log_exposure + load(guide, base + SLOPES + k) * coefficient
        a = shape + load(guide, base + EVENTS)
        per_rate, scale = 1.0 / (shape + lanes.exp(log_exposure)), 1.0 / lanes.sqrt(a)
        t = load(z, cell) * scale
        value, slope, curve = _bend(t)
        store(log_frailty, cell, lanes.log(a * per_rate) + value)
        for k, x in enumerate((per_rate, scale, t, slope, curve, lanes.log(slope * scale))):
            store(kept, 6 * cell + k, x)
    return log_frailty, kept


@kernel
def sampled_logp(
    intercept: Floats,
    beta: Floats,
    phi: Floats,
    z: Floats,
    guide: Floats,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The log-likelihood plus the log density of ``z``, with gradients by the first four."""
    log_frailty, kept = standard_frailties(intercept, beta, phi, z, guide)
    logp, gradient, by_z, _ = grouped_logp(
        intercept, beta, log_frailty, np.empty(0), slots, moves, values, groups
    )
    prior, by_phi = with_prior(phi, guide, log_frailty, kept, gradient, by_z)
    return logp + prior, gradient[: len(intercept)], gradient[len(intercept) :], by_phi, by_z


@kernel
def with_prior(
    phi: Floats, guide: Floats, log_frailty: Floats, kept: Floats, gradient: Floats, by_z: Floats
) -> tuple[float, Floats]:
    """The log density of ``z``, and the whole gradient by φ.

    In place, the likelihood's gradients by the coefficients and the log frailties become the whole
    ones by the coefficients and ``z``, and the first field of ``kept`` that by the log exposure.
    """
    rows, tiles, fields, _ = guide.shape
    logp, by_phi, sums = 0.0, np.empty(rows), lanes.zeros(fields - SLOPES)
    for row in range(rows):
        shape, (constant, constant_slope) = phi[row], _gamma_constant(phi[row])
        total, phi_total = lanes.full(0.0), lanes.full(0.0)
        for cell in range(row * tiles, (row + 1) * tiles):
            base, at = cell * fields, 6 * cell
            per_rate, scale, t = load(kept, at), load(kept, at + 1), load(kept, at + 2)
            slope, curve = load(kept, at + 3), load(kept, at + 4)
            # Lanes that only fill a tile are frailties without data: they integrate to 1.
            u = load(log_frailty, cell)
            less = 1.0 - lanes.exp(u)
            total = total + constant + shape * (u + less) + load(kept, at + 5)
            by_u = load(by_z, cell) + shape * less
            by_t = by_u * slope + curve
            store(by_z, cell, by_t * scale)
            by_a = (by_u - 0.5 - 0.5 * t * by_t) * scale * scale
            phi_total = phi_total + constant_slope + u + less + by_a - by_u * per_rate
            by_exposure = by_u * (shape * per_rate - 1.0)
            store(kept, at, by_exposure)
            for k in range(fields - SLOPES):
                store(sums, k, load(sums, k) + by_exposure * load(guide, base + SLOPES + k))
        logp += lanes.total(total)
        by_phi[row] = lanes.total(phi_total)
    through_guide = totals(sums)
    for k in range(len(gradient)):
        gradient[k] += through_guide[k]
    return logp, by_phi


@kernel
def conditional_shape(
    intercept: Floats,
    beta: Floats,
    phi: float,
    count: int,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[Floats, Floats]:
    """The mode of each group's log frailty, and the curvature there, by Newton's method."""
    u, nudged, curvature, none = (
        np.zeros((1, count)),
        np.empty((1, count)),
        np.empty(count),
        np.empty(0),
    )
    for _ in range(50):
        for g in range(count):
            nudged[0, g] = u[0, g] + 1e-4
        here = grouped_logp(intercept, beta, u, none, slots, moves, values, groups)[2]
        there = grouped_logp(intercept, beta, nudged, none, slots, moves, values, groups)[2]
        largest = 0.0
        for g in range(count):
            prior = phi * math.exp(u[0, g])
            curvature[g] = prior + max((here[0, g] - there[0, g]) * 1e4, 0.0)
            # Exact for a gamma law: the step is the log of events over expected events.
            step = math.log(max(1 + (here[0, g] + phi - prior) / curvature[g], 1e-3))
            u[0, g] += step
            largest = max(largest, abs(step) * math.sqrt(curvature[g]))
        if not largest > 1e-3:
            break
    return u[0], curvature


@kernel
def conditional_logp(
    z: Floats,
    mode: Floats,
    curvature: Floats,
    intercept: Floats,
    beta: Floats,
    phi: float,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[Floats, Floats]:
    """For each group, the joint log density of its pairs and its ``z``, and the log frailty.

    The number of groups must be a multiple of ``WIDTH``.
    """
    u, rest, constant = np.empty((1, len(z))), np.empty(len(z)), _gamma_constant(phi)[0]
    for tile in range(len(z) // WIDTH):
        scale = 1.0 / lanes.sqrt(load(curvature, tile))
        value, slope, _ = _bend(load(z, tile) * scale)
        value = value + load(mode, tile)
        store(u, tile, value)
        prior = constant + phi * (value + 1.0 - lanes.exp(value))
        store(rest, tile, prior + lanes.log(slope * scale))
    parts = grouped_logp(intercept, beta, u, np.ones(len(z)), slots, moves, values, groups)[3]
    for g in range(len(z)):
        parts[g] += rest[g]
    return parts, u[0]


@kernel
def integrate(
    intercept: Floats,
    beta: Floats,
    phi: float,
    count: int,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[Floats, Floats, Floats]:
    """Each group's log-likelihood, and as (node, group) its log frailties and their weights."""
    mode, curvature = conditional_shape(intercept, beta, phi, count, slots, moves, values, groups)
    nodes, weights, logp = (
        np.empty((len(_NODES), count)),
        np.empty((len(_NODES), count)),
        np.empty(count),
    )
    for q in range(len(_NODES)):
        z = np.full(count, _NODES[q])
        density, u = conditional_logp(
            z, mode, curvature, intercept, beta, phi, slots, moves, values, groups
        )
        for g in range(count):
            weights[q, g], nodes[q, g] = density[g] + _LOG_WIDTHS[q], u[g]
    for g in range(count):
        top, total = -np.inf, 0.0
        for q in range(len(_NODES)):
            top = max(top, weights[q, g])
        for q in range(len(_NODES)):
            weights[q, g] = math.exp(weights[q, g] - top)
            total += weights[q, g]
        for q in range(len(_NODES)):
            weights[q, g] /= total
        logp[g] = top + math.log(total)
    return logp, nodes, weights


@kernel
def marginal_logp(
    intercept: Floats,
    beta: Floats,
    phi: Floats,
    real: Floats,
    slots: Integers,
    moves: Integers,
    values: Floats,
    groups: Integers,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """The log-likelihood with one frailty a group integrated out, its gradients, and their means.

    ``real`` is 1 for a group and 0 for padding. The gradient is the conditional mean of the score.
    """
    parts, nodes, weights = integrate(
        intercept, beta, phi[0], len(real), slots, moves, values, groups
    )
    logp, by_phi, gradient = 0.0, np.zeros(1), np.zeros(len(intercept) + len(beta))
    constant_slope, means = _gamma_constant(phi[0])[1], np.ones(len(real))
    for g in range(len(real)):
        logp += real[g] * parts[g]
    for q in range(len(_NODES)):
        own = grouped_logp(
            intercept, beta, nodes[q : q + 1], weights[q], slots, moves, values, groups
        )[1]
        for k in range(len(gradient)):
            gradient[k] += own[k]
        for g in range(len(real)):
            u, excess = nodes[q, g], math.expm1(nodes[q, g])
            means[g] += weights[q, g] * excess
            by_phi[0] += real[g] * weights[q, g] * (constant_slope + u - excess)
    return logp, gradient[: len(intercept)], gradient[len(intercept) :], by_phi, means
