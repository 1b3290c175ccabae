"""Linked frailties on a standard scale, for NUTS.

Each side's data act on its normal score much as exp(pull × score - grip × score² / 2) would, by
Wilson and Hilferty's cube root. Under the Gaussian copula of the same τ that makes (w, q) normal,
and ``z`` is that law standardised. The approximation affects speed only: the Jacobian is exact.
"""

import math
from typing import Any

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._regression import totals
from wearline.kernels.latent._frailty import EVENTS, LOG_EXPOSURE, SLOPES
from wearline.kernels.latent._linked import PINNED, SECOND_LEADS, Side, linked_logp, make_side
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, inlined, kernel, load, store, subroutine

_GRIP, _PULL, _BY_PHI, _BY_EXPOSURE, _FIELDS = 0, 1, 2, 4, 6


@kernel
def evidence(side: Side, phi: float, guide: Floats) -> Floats:
    """Grip and pull, then their derivatives by φ and by the log exposure, for each tile."""
    intercept, beta = side[0], side[1]
    _, tiles, fields, _ = guide.shape
    result, root = np.empty((tiles, _FIELDS, WIDTH)), 3 * math.sqrt(phi)
    for tile in range(tiles):
        log_exposure = load(guide, tile * fields + LOG_EXPOSURE)
        for k in range(fields - SLOPES):
            coefficient = intercept[k] if k < len(intercept) else beta[k - len(intercept)]
            log_exposure = log_exposure + load(guide, tile * fields + SLOPES + k) * coefficient
        a, exposure = phi + load(guide, tile * fields + EVENTS), lanes.exp(log_exposure)
        per_a, per_b = 1.0 / a, 1.0 / (phi + exposure)
        cube = lanes.exp(lanes.log(a * per_b) * (1 / 3))
        precision = a / (phi * cube * cube)
        centre = cube * (1.0 - per_a * (1 / 9))
        mean = root * (centre - 1.0 + 1 / (9 * phi))
        grip_phi = precision * ((per_a + 2.0 * per_b) * (1 / 3) - 1 / phi)
        mean_phi = mean * (0.5 / phi) + root * (
            centre * (per_a - per_b) * (1 / 3) + (cube * per_a * per_a - 1 / phi**2) * (1 / 9)
        )
        third = exposure * per_b * (1 / 3)
        found = (
            precision - 1.0,
            precision * mean,
            grip_phi,
            grip_phi * mean + precision * mean_phi,
            2.0 * precision * third,
            precision * third * (2.0 * mean - root * centre),
        )
        for k in range(_FIELDS):
            store(result, tile * _FIELDS + k, found[k])
    return result


@inlined
def _by_role(one: Floats, two: Floats, plan: Floats, tile: int) -> tuple[Lanes, ...]:
    """The lead's grip and pull, the partner's, and 1 where w is free, 0 where it is pinned."""
    tiles, at = len(one), tile * _FIELDS
    swap = load(plan, SECOND_LEADS * tiles + tile)
    grips = load(one, at + _GRIP), load(two, at + _GRIP)
    pulls = load(one, at + _PULL), load(two, at + _PULL)
    return (
        lanes.if_less(swap, 0.5, grips[0], grips[1]),
        lanes.if_less(swap, 0.5, pulls[0], pulls[1]),
        lanes.if_less(swap, 0.5, grips[1], grips[0]),
        lanes.if_less(swap, 0.5, pulls[1], pulls[0]),
        lanes.if_less(load(plan, PINNED * tiles + tile), np.inf, 0.0, 1.0),
    )


@kernel
def standard_scores(
    z: Floats, one: Floats, two: Floats, tau: float, plan: Floats
) -> tuple[Floats, float]:
    """The w and q for ``z`` and each side's `evidence`, and the log density of ``z``.

    Their rows are followed by the lead's score, the scale of w and the scale of q.
    """
    tiles, rho, sigma = len(one), math.sin(tau * math.pi / 2), math.cos(tau * math.pi / 2)
    result, total = np.empty((5, z.shape[1])), lanes.full(0.0)
    for tile in range(tiles):
        grip, pull, other_grip, other_pull, free = _by_role(one, two, plan, tile)
        t = 1.0 / lanes.sqrt(1.0 + other_grip * sigma**2)
        s = 1.0 / lanes.sqrt(1.0 + free * (grip + other_grip * rho**2 * t * t))
        w = free * (pull + rho * other_pull * t * t) * s * s + load(z, tile) * s
        lead = lanes.if_less(free, 0.5, load(plan, PINNED * tiles + tile), w)
        q = sigma * (other_pull - other_grip * rho * lead) * t * t + load(z, tiles + tile) * t
        total = total + lanes.log(s * t) - 0.5 * (w * w + q * q) - math.log(2 * math.pi)
        for k, x in enumerate((w, q, lead, s, t)):
            store(result, k * tiles + tile, x)
    return result, lanes.total(total)


@inlined
def _pull_back(
    sums: Floats, found: Floats, guide: Floats, tile: int, by_grip: Lanes, by_pull: Lanes
) -> None:
    """Add to the gradient by one side's (intercept, beta, φ)."""
    at, fields, last = tile * _FIELDS, guide.shape[2], len(sums) - 1
    by_phi = by_grip * load(found, at + _BY_PHI) + by_pull * load(found, at + _BY_PHI + 1)
    store(sums, last, load(sums, last) + by_phi)
    slope = by_grip * load(found, at + _BY_EXPOSURE) + by_pull * load(found, at + _BY_EXPOSURE + 1)
    for k in range(last):
        store(sums, k, load(sums, k) + slope * load(guide, tile * fields + SLOPES + k))


@subroutine
def split(gradient: Floats, worst: int) -> tuple[Floats, Floats, Floats]:
    """One side's gradient, as those by intercept, beta and φ."""
    return gradient[:worst], gradient[worst:-1], gradient[-1:]


@kernel
def sampled_logp(
    intercept1: Floats,
    beta1: Floats,
    phi1: Floats,
    intercept2: Floats,
    beta2: Floats,
    phi2: Floats,
    tau: Floats,
    z: Floats,
    guide1: Floats,
    guide2: Floats,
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
    """The log-likelihood plus the log density of ``z``, with gradients by the first eight."""
    first = make_side(intercept1, beta1, phi1, table, (slots1, moves1, values1, groups1))
    second = make_side(intercept2, beta2, phi2, table, (slots2, moves2, values2, groups2))
    one, two = evidence(first, phi1[0], guide1), evidence(second, phi2[0], guide2)
    kept, prior = standard_scores(z, one, two, tau[0], plan)
    logp, _, by_z, by_first, by_second, by_tau = linked_logp(
        kept[0], kept[1], np.empty(0), (first, second, tau[0], plan)
    )

    tiles, rho, sigma = len(one), math.sin(tau[0] * math.pi / 2), math.cos(tau[0] * math.pi / 2)
    sums1, sums2, by_angle = lanes.zeros(len(by_first)), lanes.zeros(len(by_second)), lanes.full(0)
    for tile in range(tiles):  # `standard_scores` in reverse
        _, _, grip, pull, free = _by_role(one, two, plan, tile)
        w, q, lead = load(kept, tile), load(kept, tiles + tile), load(kept, 2 * tiles + tile)
        s, t = load(kept, 3 * tiles + tile), load(kept, 4 * tiles + tile)
        z_w, z_q, per_d = load(z, tile), load(z, tiles + tile), t * t
        by_q = load(by_z, tiles + tile) - q
        by_rest = by_q * sigma * per_d
        by_w = free * (load(by_z, tile) - by_rest * grip * rho) - w
        store(by_z, tile, by_w * s)
        store(by_z, tiles + tile, by_q * t)
        by_lead_grip = free * s * s * (by_w * (0.5 * z_w * s - w) - 0.5)
        by_lead_pull = free * by_w * s * s
        passed = by_lead_grip * grip * rho + by_lead_pull * pull
        by_d = per_d * (by_q * (0.5 * z_q * t - q) - 0.5 - passed * rho * per_d)
        by_grip = by_d * sigma**2 + by_lead_grip * rho**2 * per_d - by_rest * rho * lead
        by_pull = by_rest + by_lead_pull * rho * per_d
        by_rho = (passed + by_lead_grip * grip * rho) * per_d - by_rest * grip * lead
        by_sigma = by_q * (pull - grip * rho * lead) * per_d + by_d * grip * (2 * sigma)
        by_angle = by_angle + by_rho * sigma - by_sigma * rho
        swap = load(plan, SECOND_LEADS * tiles + tile)
        grip1 = lanes.if_less(swap, 0.5, by_lead_grip, by_grip)
        pull1 = lanes.if_less(swap, 0.5, by_lead_pull, by_pull)
        _pull_back(sums1, one, guide1, tile, grip1, pull1)
        _pull_back(
            sums2, two, guide2, tile, by_lead_grip + by_grip - grip1, by_lead_pull + by_pull - pull1
        )
    for gradient, more in ((by_first, totals(sums1)), (by_second, totals(sums2))):
        for k in range(len(gradient)):
            gradient[k] += more[k]
    a, b = split(by_first, len(intercept1)), split(by_second, len(intercept2))
    by_tau += lanes.total(by_angle) * math.pi / 2
    return logp + prior, a[0], a[1], a[2], b[0], b[1], b[2], np.full(1, by_tau), by_z
