"""What `fit` needs of linked frailties: their density, and the way to draw them back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from wearline.core._arrays import Floats
from wearline.core._types import Point
from wearline.kernels.latent import _linked, _linked_quadrature, _linked_sampling
from wearline.kernels.latent._copulas import FAMILIES
from wearline.kernels.latent._frailty import EVENTS, LOG_EXPOSURE, SLOPES
from wearline.kernels.latent._grouped import GroupedTiles
from wearline.kernels.latent._quantiles import log_frailties, quantile_table
from wearline.kernels.simd._lanes import WIDTH
from wearline.models._kernel_ops import KernelOp
from wearline.models._pytensor import Tensor
from wearline.models.ratings._regression import coefficients_at
from wearline.models.terms._frailty_kernels import DEGREES, JUMPS, GroupFrailties

_sampled_logp = KernelOp("latent._linked_sampling.sampled_logp", ndim=0, gradients=8)
_marginal_logp = KernelOp("latent._linked_quadrature.marginal_logp", ndim=0, gradients=7)

# A side that is already fitted: one rating, no pairs, and constants for its intercept, beta and φ.
_NO_PAIRS = GroupedTiles(
    np.zeros((1, 0), np.int64),
    np.zeros((0, 2), np.int64),
    np.zeros((0, 2, WIDTH)),
    np.zeros((0, WIDTH), np.int64),
)
_NO_UNKNOWNS = (np.zeros(1), np.zeros(0), np.ones(1))


@dataclass(frozen=True)
class FittedSide:
    """A side's frailties, the spreads of its effects, and the prefix of its variables."""

    frailties: GroupFrailties
    spread: Floats
    prefix: str


@dataclass(frozen=True)
class LinkedFrailties:
    """Two sides over the same groups; or one, with the other's normal scores ``given``."""

    family: str
    sides: Sequence[FittedSide]
    given: Floats | None

    @property
    def _count(self) -> int:
        return self.sides[0].frailties.count

    @cached_property
    def _guides(self) -> list[Floats]:
        guides = [side.frailties.guide(side.spread) for side in self.sides]
        blank = np.zeros((*guides[0].shape[:2], SLOPES + 1, WIDTH))
        blank[:, :, LOG_EXPOSURE] = -50
        return [blank, *guides][-2:]

    @cached_property
    def _plan(self) -> Floats:
        first, second = (
            (guide[0, :, EVENTS] + np.exp(guide[0, :, LOG_EXPOSURE])).ravel()
            for guide in self._guides
        )
        plan = np.full((4, len(first)), np.nan)
        if self.given is not None:
            plan[_linked.PINNED, : self._count] = self.given
        plan[_linked.SECOND_LEADS] = (second > first) & np.isnan(plan[_linked.PINNED])
        plan[_linked.REAL] = np.arange(len(first)) < self._count
        plan[_linked.FAMILY] = FAMILIES.index(self.family)
        return plan

    @property
    def _tiles(self) -> list[GroupedTiles]:
        return [_NO_PAIRS, *(side.frailties.tiles for side in self.sides)][-2:]

    def logp(self, unknowns: Sequence[Sequence[Tensor]], tau: Tensor, sampled: bool) -> Tensor:
        """For each side's intercept, beta and φ. If ``sampled``, the model gains ``z``."""
        first, second = [_NO_UNKNOWNS, *unknowns][-2:]
        data = (self._plan, quantile_table(), *self._tiles[0], *self._tiles[1])
        if not sampled:
            return _marginal_logp(*first, *second, tau[None], *data)[0]
        z = pm.Flat("z", shape=(2, self._plan.shape[1]))
        return _sampled_logp(*first, *second, tau[None], z, *self._guides, *data)[0]

    def _unknowns(self, point: Point) -> list[Any]:
        own = [
            (*coefficients_at(point, x.prefix), np.array([point[f"{x.prefix}phi"]], float))
            for x in self.sides
        ]
        return [_NO_UNKNOWNS, *own][-2:]

    def _link(self, point: Point) -> _linked.Link:
        first, second = (
            _linked.make_side(*unknowns, quantile_table(), tuple(tiles))
            for unknowns, tiles in zip(self._unknowns(point), self._tiles, strict=True)
        )
        return first, second, float(point["tau"]), self._plan

    def _frailties(self, w: Floats, q: Floats, link: _linked.Link) -> Floats:
        scores = _linked.side_scores(w, q, *link[2:])[0]
        logs = [
            log_frailties(side[2], x)[0, : self._count]
            for side, x in zip(link[:2], scores, strict=True)
        ]
        return np.exp(np.column_stack(logs[-len(self.sides) :]).clip(-690))

    def from_standard(self, point: Point) -> Floats:
        """The frailties that a draw's ``z`` stands for, as (group, side)."""
        link = self._link(point)
        found = (
            _linked_sampling.evidence(link[k], unknowns[2][0], self._guides[k])
            for k, unknowns in enumerate(self._unknowns(point))
        )
        scores = _linked_sampling.standard_scores(np.array(point["z"]), *found, *link[2:])[0]
        return self._frailties(scores[0], scores[1], link)

    def group_logp(self, point: Point) -> Floats:
        """Each group's log-likelihood, with its frailties integrated out."""
        return _linked_quadrature.integrate(self._link(point))[0][: self._count]

    def conditional_rule(self, point: Point) -> tuple[Floats, Floats]:
        """The frailties given the other parameters: nodes (node, group, side), and weights."""
        link = self._link(point)
        _, peak, weights = _linked_quadrature.integrate(link)
        nodes = []
        ones = np.ones(peak.shape[1])
        for z_w, z_q, _ in _linked_quadrature.RULE:
            w, q, _ = _linked_quadrature.at_node(z_w * ones, z_q * ones, peak)
            nodes.append(self._frailties(w, q, link))
        return np.array(nodes), weights[:, : self._count]

    def conditional_mean(self, point: Point) -> Floats:
        """Of the frailties, given the other parameters."""
        nodes, weights = self.conditional_rule(point)
        return (weights[..., None] * nodes).sum(axis=0)

    def conditional_draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """Of the frailties, by independence sampling about each group's peak."""
        link = self._link(point)
        peak = _linked_quadrature.find_peaks(link)
        current = np.full(peak.shape[1], -np.inf)
        scores = peak[:2]
        for z in rng.standard_t(DEGREES, (JUMPS, 2, len(current))):
            node = _linked_quadrature.at_node(z[0], z[1], peak)
            weight = node[2] + _linked.linked_logp(node[0], node[1], np.ones(len(current)), link)[1]
            weight += (DEGREES + 1) / 2 * np.log1p(z * z / DEGREES).sum(axis=0)
            accepted = current - rng.standard_exponential(len(current)) < weight
            current = np.where(accepted, weight, current)
            scores = np.where(accepted, node[:2], scores)
        return self._frailties(scores[0], scores[1], link)
