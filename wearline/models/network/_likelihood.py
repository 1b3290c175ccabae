"""The law of one component's yearly ratings: as a graph, at one draw, and to draw from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.special import expit

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._paths import draw_from
from wearline.core._types import Point
from wearline.data.inspections._edits import with_ratings
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._runs import Runs
from wearline.kernels.chains._regression import distinct_rows
from wearline.kernels.network import _likelihood as kernel
from wearline.kernels.network._likelihood import DOWN, FIRST_SEEN, MOVES, STAY, TO_FAST, TO_SLOW
from wearline.kernels.simd._lanes import WIDTH
from wearline.models._kernel_ops import KernelOp, PartsOp
from wearline.models._pytensor import Tensor
from wearline.models.network._parameters import Parameters
from wearline.models.network._states import gaps_to, last_moves, moves_between
from wearline.models.ratings._term import Offsets, Values

_total = KernelOp("network._likelihood.yearly_logp", ndim=0, gradients=5)
_parts = PartsOp(_total, result=6, like=6)
_NO_GRADIENT = np.zeros((0, WIDTH))


def end_chances(counts: Floats) -> Floats:
    """Where each move ends, as (..., rating, move, after), from weights as (..., rating, after)."""
    ratings = np.arange(counts.shape[-1])
    kinds = moves_between(ratings[:, None], ratings)[:, None] == np.arange(MOVES)[:, None]
    weights = counts[..., None, :] * kinds
    return weights / weights.sum(axis=-1, keepdims=True).clip(1e-300)


@dataclass(frozen=True)
class YearlyLikelihood:
    """The `Likelihood` of some steps of one year each, in order of asset and time.

    Attributes
    ----------
    ends
        From `end_chances`.
    start, end, follows
        Each step's ratings, and whether it continues the one before it.
    year
        The position of the year in which it ends, among ``years`` in all.
    built, others, x
        At its start: the age by construction, the other components' ratings, and the design matrix.
    data
        Those that the steps came from, which only `simulate` needs.
    """

    parameters: Parameters
    ends: Floats
    start: Integers
    end: Integers
    follows: Mask
    year: Integers
    years: int
    built: Floats
    others: Integers
    x: Floats
    offsets: Sequence[Offsets]
    data: Inspections | None = None

    explains = "each year's rating given the earlier ones"

    @cached_property
    def runs(self) -> Runs:
        """The steps of each history."""
        return Runs.of(self.follows)

    @property
    def entry(self) -> Integers:
        """For each step, its history."""
        return self.runs.run

    @property
    def outcomes(self) -> Sequence[Any]:
        """The ratings."""
        return self.parameters.scale.labels

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each step's first rating, and its last."""
        return self.start, self.end

    @cached_property
    def _covariates(self) -> Floats:
        state = *last_moves(self.start, self.follows, self.built), gaps_to(self.start, self.others)
        return np.hstack([self.parameters.states.columns(self.start, *state), self.x])

    @cached_property
    def _units(self) -> tuple[Integers, Integers]:
        if not self.offsets:
            return np.zeros(0, np.int64), np.zeros(len(self.start), np.int64)
        return distinct_rows(np.column_stack([x.unit for x in self.offsets]))

    @cached_property
    def _laid_out(self) -> tuple[kernel.Histories, Integers]:
        made = moves_between(self.start, self.end)[:, None] == np.arange(MOVES)
        cells = self.start * self.years + self.year
        blank = len(self.outcomes) * self.years
        values = np.hstack([made, self._covariates])
        return kernel.lay_out(self.runs.first, self.start, cells, self._units[1], values, blank)

    @cached_property
    def _weight(self) -> Floats:
        histories, lane = self._laid_out
        return np.bincount(lane, minlength=histories.first.size).reshape(-1, WIDTH).astype(float)

    @cached_property
    def _logp_of_ends(self) -> Floats:
        """For each history, that of where its moves ended, which has no unknowns."""
        move = moves_between(self.start, self.end)
        chances = np.where(
            move == STAY, 1, self.ends[self.start, move.clip(max=MOVES - 1), self.end]
        )
        return np.bincount(self.entry, np.log(chances)).astype(float)

    def inputs(self, values: Values) -> list[Any]:
        """The arguments that the kernel differentiates by, at one draw or as a graph."""
        each = [x.at(values)[x.unit[self._units[0]]] for x in self.offsets]
        offsets = sum(each[1:], each[0]) if each else np.zeros(0)
        return [*self.parameters.kernel_inputs(values), offsets]

    def run(self, inputs: Sequence[Floats], gradient: bool = False) -> tuple[Any, ...]:
        """The kernel's results."""
        weight = self._weight if gradient else _NO_GRADIENT
        return kernel.yearly_logp(*map(np.ascontiguousarray, inputs), *self._laid_out[0], weight)

    def logp(self, point: Point) -> Floats:
        """Of each history."""
        return self.run(self.inputs(point))[6].ravel()[self._laid_out[1]] + self._logp_of_ends

    def fast(self, point: Point) -> Floats:
        """The probability that each history ends in the fast phase."""
        return self.run(self.inputs(point))[7].ravel()[self._laid_out[1]]

    def total(self, values: Values) -> Tensor:
        """The graph of the log-likelihood."""
        logp = _total(*self.inputs(values), *self._laid_out[0], self._weight)[0]
        return logp + self._logp_of_ends.sum()

    def records(self, start: Integers, end: Integers) -> Integers:
        """The ratings as (history, year), with -1 after a history's end."""
        return self.runs.table(start, end, -1)

    def each(self, value: Tensor, values: Values) -> Tensor:
        """The graph of each history's log-likelihood. It is NaN for any but the data's records."""
        histories, lane = self._laid_out
        logp = _parts(*self.inputs(values), *histories, _NO_GRADIENT).ravel()[lane]
        same = pt.eq(value, self.records(*self.observed)).all(axis=-1)
        return pt.switch(same, logp + self._logp_of_ends, np.nan)

    def _years(self, point: Point, rng: np.random.Generator, anew: bool) -> Iterator[Any]:
        """Year by year, the steps and a draw of their ends: given the data so far, or the draws."""
        logits, gaps, phase_logits, slopes, offsets = self.inputs(point)
        odds = kernel.phase_odds(np.ascontiguousarray(logits), gaps).T.reshape(-1, MOVES, 2)
        chances = expit(phase_logits)
        runs = self.runs
        law = self
        fast = chances[FIRST_SEEN + self.start[runs.first]]
        for visit in range(runs.width - 1):
            live = runs.length > visit
            steps = runs.first[live] + visit
            now = fast[live]
            start = law.start[steps]
            logit = law._covariates[steps] @ slopes.T
            logit[:, DOWN] += offsets[self._units[1][steps]] if len(offsets) else 0
            own = (
                odds[start * self.years + self.year[steps]] * np.exp(logit.clip(max=100))[..., None]
            )
            own = np.concatenate([own, np.ones((len(steps), 1, 2))], axis=1)
            joint = own / own.sum(axis=1, keepdims=True) * np.column_stack([1 - now, now])[:, None]
            move = draw_from(joint.sum(axis=-1), rng)
            ends = draw_from(self.ends[start, move.clip(max=MOVES - 1)], rng)
            yield steps, (ends := np.where(move == STAY, start, ends))
            if anew:
                later = law.start.copy()
                goes_on = runs.length[live] > visit + 1
                later[steps[goes_on] + 1] = ends[goes_on]
                law = replace(self, start=later)
            else:
                move = moves_between(start, self.end[steps])
            slow, was_fast = joint[np.arange(len(steps)), move].T
            stayed = (slow * chances[TO_FAST] + was_fast * (1 - chances[TO_SLOW])) / (
                slow + was_fast
            )
            fast[live] = np.where(move == STAY, stayed, chances[move])

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """A draw of each year's rating, given the records up to the year before."""
        end = np.empty_like(self.end)
        for steps, drawn in self._years(point, rng, anew=False):
            end[steps] = drawn
        return self.start, end

    def histories(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """Whole new histories from the first ratings. The other components stay as they were."""
        end = np.empty_like(self.end)
        for steps, drawn in self._years(point, rng, anew=True):
            end[steps] = drawn
        return np.where(self.follows, np.roll(end, 1), self.start), end

    def simulate(self, point: Point, rng: np.random.Generator) -> Inspections:
        """The data with `histories` in place of what was observed."""
        assert self.data is not None
        return with_ratings(self.data, *self.histories(point, rng))
