"""Two mixed hazard models whose frailties a copula joins, as a function of the scores (w, q).

Each group is led by the side whose data say more about it, which leaves its posterior in (w, q)
close to normal. The families are symmetric, so the choice changes nothing else.
"""

from typing import Any

import numpy as np

from wearline.core._arrays import Floats
from wearline.kernels.latent._copulas import partner
from wearline.kernels.latent._grouped import grouped_logp
from wearline.kernels.latent._quantiles import curves_at, log_frailties
from wearline.kernels.simd._lanes import kernel, subroutine

# Rows of a plan, which is (field, group). A pinned score replaces w, unless it is NaN.
SECOND_LEADS, PINNED, REAL, FAMILY = range(4)

Side = tuple[Any, ...]  # intercept, beta, the curves of its φ, and its GroupedTiles
Link = tuple[Side, Side, float, Floats]  # the sides, τ and the plan


@kernel
def make_side(intercept: Floats, beta: Floats, phi: Floats, table: Floats, tiles: Any) -> Side:
    """All that the kernels need of one side."""
    return intercept.copy(), beta.copy(), curves_at(table, phi[0]), tiles


@kernel
def side_scores(w: Floats, q: Floats, tau: float, plan: Floats) -> tuple[Floats, Floats]:
    """The normal scores as (side, group), and the result of `partner`."""
    lead, scores = w.copy(), np.empty((2, len(w)))
    for g in range(len(w)):
        if not np.isnan(plan[PINNED, g]):
            lead[g] = plan[PINNED, g]
    other = partner(int(plan[FAMILY, 0]), lead, q, tau)
    for g in range(len(w)):
        swap = int(plan[SECOND_LEADS, g])
        scores[swap, g], scores[1 - swap, g] = lead[g], other[0, g]
    return scores, other


@subroutine
def _side_logp(side: Side, scores: Floats, share: Floats, parts: Floats) -> tuple[float, Floats]:
    """Adds to ``parts``, and replaces the scores by the gradient. The rest of that is returned."""
    intercept, beta, curves, (slots, moves, values, groups) = side
    u = log_frailties(curves, scores)
    logp, by_theta, by_u, own = grouped_logp(
        intercept, beta, u[:1], share, slots, moves, values, groups
    )
    gradient = np.zeros(len(by_theta) + 1)
    for k in range(len(by_theta)):
        gradient[k] = by_theta[k]
    by_phi = 0.0
    for g in range(len(scores)):
        scores[g] = by_u[0, g] * u[1, g]
        by_phi += by_u[0, g] * u[2, g] * (share[g] if len(share) else 1.0)
    for g in range(len(share)):
        parts[g] += own[g]
    gradient[-1] = by_phi
    return logp, gradient


@kernel
def linked_logp(
    w: Floats, q: Floats, share: Floats, link: Link
) -> tuple[float, Floats, Floats, Floats, Floats, float]:
    """The log-likelihood, without the scores' own density. ``share`` is as in `grouped_logp`.

    Returns its value; its parts; and its gradients: by (lead's score, q), by each side's
    (intercept, beta, φ), and by τ.
    """
    first, second, tau, plan = link
    slopes, other = side_scores(w, q, tau, plan)
    parts, by_tau = np.zeros(len(share)), 0.0
    one, by_first = _side_logp(first, slopes[0], share, parts)
    two, by_second = _side_logp(second, slopes[1], share, parts)
    for g in range(len(w)):
        swap = int(plan[SECOND_LEADS, g])
        by_lead, by_other = slopes[swap, g], slopes[1 - swap, g]
        slopes[0, g], slopes[1, g] = by_lead + by_other * other[1, g], by_other * other[2, g]
        by_tau += by_other * other[3, g] * (share[g] if len(share) else 1.0)
    return one + two, parts, slopes, by_first, by_second, by_tau
