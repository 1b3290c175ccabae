"""Linked frailties integrated out, by a product rule laid on each group's own peak in (w, q)."""

import math
from typing import Any

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.latent._linked import PINNED, REAL, Link, linked_logp, make_side
from wearline.kernels.latent._linked_sampling import split
from wearline.kernels.simd._lanes import kernel, subroutine


def _rule(points: int, radius: float) -> Floats:
    """Gauss and Hermite's rule without its far corners, as rows of two nodes and a log width."""
    x, weight = np.polynomial.hermite_e.hermegauss(points)
    a, b = np.indices((points, points)).reshape(2, -1)
    square = x[a] ** 2 + x[b] ** 2
    rule = np.column_stack([x[a], x[b], np.log(weight[a] * weight[b]) + square / 2])
    return rule[square < radius**2]


RULE = _rule(21, 6.5)
_STEP = 1e-4


@subroutine
def _slopes(peak: Floats, along_w: float, along_q: float, link: Link) -> Floats:
    """The gradient of each group's log posterior, a little way off the point in ``peak``."""
    w, q = peak[0] + along_w, peak[1] + along_q
    slopes = linked_logp(w, q, np.empty(0), link)[2]
    for g in range(len(w)):
        slopes[0, g] = slopes[0, g] * np.isnan(link[3][PINNED, g]) - w[g]
        slopes[1, g] -= q[g]
    return slopes


@kernel
def find_peaks(link: Link) -> Floats:
    """Each group's mode, and the lower triangle of a root of the covariance about it."""
    count = link[3].shape[1]
    peak, reach, last = np.zeros((5, count)), np.ones(count), np.zeros((2, count))
    for _ in range(40):
        here = _slopes(peak, 0.0, 0.0, link)
        beside, above = _slopes(peak, _STEP, 0.0, link), _slopes(peak, 0.0, _STEP, link)
        largest = 0.0
        for g in range(count):
            ww, qq = (here[0, g] - beside[0, g]) / _STEP, (here[1, g] - above[1, g]) / _STEP
            wq = (here[1, g] - beside[1, g]) / _STEP
            # Where the density is not concave, lift the curvature to half the prior's.
            lift = max(0.5 - (ww + qq) / 2 + math.hypot((ww - qq) / 2, wq), 0.0)
            ww, qq = ww + lift, qq + lift
            marginal = ww - wq * wq / qq
            step_w = (here[0, g] - here[1, g] * wq / qq) / marginal
            step_q = (here[1, g] - wq * step_w) / qq
            largest = max(largest, step_w * here[0, g] + step_q * here[1, g])
            # A step that turns back has overshot, so the next ones are kept shorter.
            if step_w * last[0, g] + step_q * last[1, g] < 0:
                reach[g] *= 0.5
            shrink = min(1.0, reach[g] / (math.hypot(step_w, step_q) + 1e-300))
            last[0, g], last[1, g] = step_w, step_q
            peak[0, g] += shrink * step_w
            peak[1, g] += shrink * step_q
            peak[2, g], peak[4, g] = 1 / math.sqrt(marginal), 1 / math.sqrt(qq)
            peak[3, g] = -wq / qq * peak[2, g]
        if not largest > 1e-5:
            break
    return peak


@kernel
def at_node(z_w: Floats, z_q: Floats, peak: Floats) -> Floats:
    """The w, the q, and the log prior density of the standard point (z_w, z_q)."""
    result = np.empty((3, len(z_w)))
    for g in range(len(z_w)):
        w = peak[0, g] + peak[2, g] * z_w[g]
        q = peak[1, g] + peak[3, g] * z_w[g] + peak[4, g] * z_q[g]
        result[0, g], result[1, g] = w, q
        result[2, g] = math.log(peak[2, g] * peak[4, g] / (2 * math.pi)) - (w * w + q * q) / 2
    return result


@kernel
def integrate(link: Link) -> tuple[Floats, Floats, Floats]:
    """Each group's log-likelihood, its peak, and the weights of its nodes as (node, group)."""
    peak = find_peaks(link)
    count = peak.shape[1]
    weights, logp, ones = np.empty((len(RULE), count)), np.empty(count), np.ones(count)
    for k in range(len(RULE)):
        node = at_node(np.full(count, RULE[k, 0]), np.full(count, RULE[k, 1]), peak)
        parts = linked_logp(node[0], node[1], ones, link)[1]
        for g in range(count):
            weights[k, g] = parts[g] + node[2, g] + RULE[k, 2]
    top, total = weights[len(RULE) // 2].copy(), np.zeros(count)
    for k in range(len(RULE)):
        for g in range(count):
            weights[k, g] = math.exp(min(weights[k, g] - top[g], 600.0))
            total[g] += weights[k, g]
    for k in range(len(RULE)):
        for g in range(count):
            weights[k, g] /= total[g]
    for g in range(count):
        logp[g] = top[g] + math.log(total[g])
    return logp, peak, weights


@kernel
def marginal_logp(
    intercept1: Floats,
    beta1: Floats,
    phi1: Floats,
    intercept2: Floats,
    beta2: Floats,
    phi2: Floats,
    tau: Floats,
    plan: Floats,
    table: Floats,
    slots1: Integers,
    moves1: Integers,
    values1: Floats,
    groups1: Integers,
    slots2: Integers,
    moves2: Integers,
    values2: Floats,
    groups2: Integers,
) -> tuple[Any, ...]:
    """The log-likelihood, and by the first seven its gradient: the score's conditional mean."""
    first = make_side(intercept1, beta1, phi1, table, (slots1, moves1, values1, groups1))
    second = make_side(intercept2, beta2, phi2, table, (slots2, moves2, values2, groups2))
    link = (first, second, tau[0], plan)
    parts, peak, weights = integrate(link)
    logp, by_tau, count = 0.0, np.zeros(1), len(parts)
    for g in range(count):
        logp += parts[g] * plan[REAL, g]
    by_first = np.zeros(len(intercept1) + len(beta1) + 1)
    by_second = np.zeros(len(intercept2) + len(beta2) + 1)
    for k in range(len(RULE)):
        node = at_node(np.full(count, RULE[k, 0]), np.full(count, RULE[k, 1]), peak)
        found = linked_logp(node[0], node[1], weights[k], link)
        for gradient, more in ((by_first, found[3]), (by_second, found[4])):
            for j in range(len(gradient)):
                gradient[j] += more[j]
        by_tau[0] += found[5]
    a, b = split(by_first, len(intercept1)), split(by_second, len(intercept2))
    return logp, a[0], a[1], a[2], b[0], b[1], b[2], by_tau
