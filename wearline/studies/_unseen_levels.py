"""The likelihood of held-out units with unseen groups of several kinds, nested or crossed.

The normal scores of all the unseen frailties are integrated out together, by importance sampling
from a normal law near their posterior. A unit may hold hundreds of the finest groups, whose weights
would multiply to noise. But given the coarser groups they are independent, so each is averaged over
its own samples first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from scipy.special import logsumexp, ndtri

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._description import Likelihood
from wearline.core._deterioration import Frailties
from wearline.core._draws import points
from wearline.core._types import Point

_COARSE_SAMPLES = 2  # for each draw
_FINE_SAMPLES = 6  # for each of those
_MOST_STEPS = 15  # of Newton's method
_LAST_STEP = 0.1  # in normal scores
_STEP = 0.05  # of the finite differences, in normal scores and in log frailties
_LEAST_CURVATURE = 0.5  # the prior alone has 1


class Level(NamedTuple):
    """For one term: each entry's ``group`` along its variable, and whether that is ``unseen``."""

    term: Frailties
    group: Integers
    unseen: Mask


class _Block(NamedTuple):
    """One level's part of the vector of scores.

    ``groups`` are the unseen ones, and ``width`` is the number of frailties that each has.
    ``places`` is where their scores lie, as (group, frailty).
    """

    level: Level
    groups: Integers
    width: int
    places: Integers

    @property
    def places_of_entries(self) -> Integers:
        """As (entry, frailty), for the entries of the unseen groups."""
        return self.places[np.searchsorted(self.groups, self.level.group[self.level.unseen])]


def joint_marginal_logp(
    likelihood: Likelihood,
    weight: Floats,
    unit: Integers,
    levels: Sequence[Level],
    posterior: xr.Dataset,
    rng: np.random.Generator,
) -> Floats:
    """As (draw, unit). The exponential of each value is an unbiased estimate.

    ``weight`` and ``unit`` are those of each entry, and no unseen group may span two units.
    """
    integral = _Integral.of(likelihood, weight, unit, levels, posterior)
    centre = {str(k): x.values for k, x in posterior.median(["chain", "draw"]).items()}
    start, _ = integral.proposal(centre, np.zeros(integral.size))
    return np.array([integral.estimate(point, start, rng) for point in points(posterior)])


@dataclass(frozen=True)
class _Integral:
    """The ``blocks`` run from the finest level to the coarsest, over ``size`` scores in all."""

    likelihood: Likelihood
    weight: Floats
    unit: Integers
    blocks: list[_Block]
    size: int

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        weight: Floats,
        unit: Integers,
        levels: Sequence[Level],
        posterior: xr.Dataset,
    ) -> Self:
        blocks = []
        size = 0
        for level in sorted(levels, key=lambda x: -len(np.unique(x.group[x.unseen]))):
            groups = np.unique(level.group[level.unseen])
            if len(groups):
                width = int(np.prod(posterior[level.term.variable].shape[3:]))
                places = size + np.arange(len(groups) * width).reshape(-1, width)
                blocks.append(_Block(level, groups, width, places))
                size += places.size
        return cls(likelihood, weight, unit, blocks, size)

    @cached_property
    def _widest(self) -> _Block:
        """A level with a frailty for each rating, if there is one."""
        return max(self.blocks, key=lambda block: block.width)

    @cached_property
    def _design(self) -> sparse.csr_array:
        """From the unseen log frailties to their sum for each entry and rating."""
        width = self._widest.width
        cells = np.arange(len(self.unit) * width).reshape(-1, width)
        rows = []
        columns = []
        for block in self.blocks:
            own = cells[block.level.unseen]
            rows.append(own.ravel())
            columns.append(np.broadcast_to(block.places_of_entries, own.shape).ravel())
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.ones(len(places[0])), places), (cells.size, self.size))

    @cached_property
    def _cells(self) -> tuple[Integers, Integers, Integers]:
        """The cell of each entry, the cell of each score, and the unit of each cell.

        A cell is one of the finest groups, or else all that remains of a unit.
        """
        units = int(self.unit.max()) + 1
        of_score = np.zeros(self.size, np.int64)
        for block in self.blocks:
            of_score[block.places_of_entries] = self.unit[block.level.unseen, None]
        finest = self.blocks[0]
        unit_of_cell = np.r_[np.arange(units), of_score[finest.places[:, 0]]]
        of_score[finest.places] = units + np.arange(len(finest.groups))[:, None]
        of_entry = self.unit.copy()
        of_entry[finest.level.unseen] = of_score[finest.places_of_entries[:, 0]]
        return of_entry, of_score, unit_of_cell

    def _frailties(self, point: Point, scores: Floats) -> Floats:
        each = [x.level.term.at_scores(point, scores[x.places]).ravel() for x in self.blocks]
        return np.concatenate(each).clip(1e-300)

    def _with_frailties(self, point: Point, frailties: Floats) -> dict[str, Floats]:
        values = dict(point)
        for block in self.blocks:
            name = block.level.term.variable
            every = point[name].reshape(-1, block.width).copy()
            every[block.groups] = frailties[block.places]
            values[name] = every.reshape(point[name].shape)
        return values

    def _logp(self, values: Point) -> Floats:
        return self.weight * self.likelihood.logp(values)

    def _slopes(self, values: Point) -> tuple[Floats, Floats]:
        """Each entry's slope and curvature by the log of its hazard in each rating, flattened."""
        name = self._widest.level.term.variable
        here = self._logp(values)
        slopes = []
        curvatures = []
        for step in _STEP * np.eye(self._widest.width):
            ahead = self._logp({**values, name: values[name] * np.exp(step)})
            behind = self._logp({**values, name: values[name] * np.exp(-step)})
            slopes.append((ahead - behind) / (2 * _STEP))
            curvatures.append((2 * here - ahead - behind) / _STEP**2)
        return _finite(np.ravel(slopes, "F")), _finite(np.ravel(curvatures, "F")).clip(0)

    def _derivatives(self, point: Point, scores: Floats) -> tuple[Floats, sparse.csr_array]:
        """The gradient of the joint log density by the scores, and a positive curvature."""
        behind, here, ahead = (
            np.log(self._frailties(point, scores + h)) for h in (-_STEP, 0, _STEP)
        )
        rise = (ahead - behind) / (2 * _STEP)
        bend = (ahead - 2 * here + behind) / _STEP**2
        slopes, curvatures = self._slopes(self._with_frailties(point, np.exp(here)))
        pull = self._design.T @ slopes
        by_score = self._design @ sparse.diags_array(rise)
        curvature = by_score.T @ sparse.diags_array(curvatures) @ by_score
        curvature += sparse.diags_array((1 - pull * bend).clip(_LEAST_CURVATURE))
        return rise * pull - scores, curvature

    def proposal(self, point: Point, scores: Floats) -> tuple[Floats, SuperLU]:
        """The centre of a normal law for the scores, and the factors of its inverse covariance.

        The joint mode would miss a coarse group's mass by the sum of its fine groups' skews. So
        Newton's method takes its derivatives a deviation to either side of each fine score.
        """
        fine = self.blocks[0].places.size
        deviation = np.zeros(self.size)
        _, curvature = self._derivatives(point, scores)
        for _ in range(_MOST_STEPS):
            deviation[:fine] = curvature.diagonal()[:fine] ** -0.5
            gradient_above, curvature_above = self._derivatives(point, scores + deviation)
            gradient_below, curvature_below = self._derivatives(point, scores - deviation)
            curvature = (curvature_above + curvature_below) / 2
            # Unpivoted, the factors are L and D L'. With the finest first, they stay sparse.
            factors = splu(
                sparse.csc_matrix(curvature),
                permc_spec="NATURAL",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True, "Equil": False},
            )
            step = factors.solve((gradient_above + gradient_below) / 2)
            scores = scores + step.clip(-1, 1)
            if np.abs(step).max() < _LAST_STEP:
                break
        return scores, factors

    def estimate(self, point: Point, start: Floats, rng: np.random.Generator) -> Floats:
        """Each unit's log-likelihood at one draw."""
        centre, factors = self.proposal(point, start)
        of_entry, of_score, unit_of_cell = self._cells
        cells = len(unit_of_cell)
        root = np.sqrt(factors.U.diagonal())[factors.perm_c]
        lower = sparse.csr_array(factors.L)[factors.perm_r][:, factors.perm_c]
        fine = self.blocks[0].places.size
        by_unit = []
        for coarse in _stratified(_COARSE_SAMPLES, self.size - fine, rng):
            log_weights = []
            for own in _stratified(_FINE_SAMPLES, fine, rng):
                normal = np.concatenate([own, coarse])
                scores = centre + factors.solve(lower @ (root * normal))
                logp = self._logp(self._with_frailties(point, self._frailties(point, scores)))
                log_ratio = (normal**2 - scores**2) / 2 - np.log(root)  # of prior to proposal
                log_weights.append(
                    np.bincount(of_entry, logp, cells) + np.bincount(of_score, log_ratio, cells)
                )
            by_cell = logsumexp(log_weights, axis=0) - np.log(_FINE_SAMPLES)
            by_unit.append(np.bincount(unit_of_cell, by_cell))
        return logsumexp(by_unit, axis=0) - np.log(_COARSE_SAMPLES)


def _stratified(count: int, size: int, rng: np.random.Generator) -> Floats:
    """Normal vectors, as (sample, entry). Each entry has one sample in each of as many strata."""
    strata = rng.random((count, size)).argsort(axis=0)
    return ndtri((strata + rng.random((count, size))) / count)


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, posinf=0, neginf=0)
