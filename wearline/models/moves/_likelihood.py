"""The law of the records under any moves, by the forward algorithm."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import WearlineError
from wearline.core._messages import Message, Option
from wearline.core._types import Point
from wearline.data.inspections._censoring import Censoring, codes_of_pairs
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._runs import Runs
from wearline.kernels.chains._multistate import MoveTiles, multistate_logp, tile_moves
from wearline.kernels.simd._lanes import WIDTH
from wearline.models._kernel_ops import KernelOp, PartsOp
from wearline.models._pytensor import Tensor
from wearline.models.futures._multistate import moved_by
from wearline.models.ratings._chains import Columns, Unknowns
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._term import Records, Values

_total = KernelOp("chains._multistate.multistate_logp", ndim=0, gradients=4)
_parts = PartsOp(_total, result=5, like=10)
_NO_GRADIENT = np.zeros((0, WIDTH))


class CensoredColumns(Columns):
    """`Columns`, then from ``censored`` on each code: as a later record, then as a first."""

    def __init__(self, size: int, censoring: Censoring) -> None:
        super().__init__(size)
        self.censored = self.count
        self.codes = len(censoring)
        members = [np.isin(np.arange(size), ratings) for _, ratings in censoring]
        self._sets = np.array(members, float).reshape(-1, size).T  # as (rating, code)
        self.count += 2 * self.codes

    def weights(self, records: Records) -> Any:
        """As (true rating, column). A code stands for any of its ratings being recorded."""
        plain = Columns(self.size).weights(records)
        if not self.codes:
            return plain
        either = (records.error[:, :, None] * self._sets).sum(axis=1)
        parts = [plain, either, either * records.initial[:, None]]
        return np.hstack(parts) if isinstance(plain, np.ndarray) else pt.concatenate(parts, axis=1)


@dataclass(frozen=True)
class MoveChains:
    """Like `Chains`, for `multistate_logp`."""

    slots: Integers
    moves: Integers
    tiles: MoveTiles
    lane: Integers

    def _arguments(self, unknowns: Unknowns, emits: bool, weight: Floats | None) -> list[Any]:
        weights = (
            _NO_GRADIENT
            if weight is None
            else np.bincount(self.lane, weight, self.tiles.first.size)
            .reshape(-1, WIDTH)
            .astype(float)
        )
        return [*unknowns[:4], self.slots, self.moves, np.array([int(emits)]), *self.tiles, weights]

    def _run(self, unknowns: Unknowns, weight: Floats | None = None) -> tuple[Any, ...]:
        return multistate_logp(*map(np.ascontiguousarray, self._arguments(unknowns, True, weight)))

    def total(self, unknowns: Unknowns, weight: Floats) -> Tensor:
        """The graph of the weighted log-likelihood."""
        return _total(
            *self._arguments(unknowns, not isinstance(unknowns.emissions, np.ndarray), weight)
        )[0]

    def each(self, unknowns: Unknowns) -> Tensor:
        """The graph of each chain's own."""
        return _parts(*self._arguments(unknowns, True, None)).ravel()[self.lane]

    def logp(self, unknowns: Unknowns) -> Floats:
        """Each chain's log-likelihood."""
        return self._run(unknowns)[5].ravel()[self.lane]

    def last_ratings(self, unknowns: Unknowns) -> Floats:
        """The probability of each true rating at each chain's end."""
        by_tile = self._run(unknowns)[6].reshape(len(self.tiles.first), -1, WIDTH)
        return by_tile[self.lane // WIDTH, :, self.lane % WIDTH]

    def slopes(self, unknowns: Unknowns) -> tuple[Floats]:
        """The gradient by the emission weights."""
        return (self._run(unknowns, np.ones(len(self.lane)))[4],)


@dataclass(frozen=True)
class MultistateLikelihood(RatingLikelihood):
    """The `Likelihood` where some ratings may be entered at their records' very times.

    A censored record joins the pairs on its two sides into one entry.
    """

    @cached_property
    def _codes(self) -> tuple[Integers, Integers]:
        """The position of the code at each pair's start and end, or -1."""
        before, after = codes_of_pairs(self.pairs.table, self.recording.censoring)
        return np.where(self.pairs.from_new, -1, before), after

    @property
    def of_histories(self) -> bool:
        """Whether an observed entry may hold several pairs."""
        return self.recording.reach > 0 or bool((self.pairs.follows & (self._codes[0] >= 0)).any())

    @cached_property
    def runs(self) -> Runs:
        """The pairs of each entry."""
        return Runs.of(self.pairs.follows & ((self._codes[0] >= 0) | (self.recording.reach > 0)))

    @property
    def explains(self) -> str:
        """What has a probability."""
        if self.recording.exact:
            return f"{super().explains}, and the times of entry"
        return super().explains

    @cached_property
    def columns(self) -> CensoredColumns:
        """Of the emission weights."""
        return CensoredColumns(len(self.regression.scale), self.recording.censoring)

    @cached_property
    def _fused(self) -> Mask:
        return np.zeros(len(self.pairs), bool)

    @property
    def emitted(self) -> Integers:
        """The column of emission weights for each record, as (entry, record)."""
        before, after = self._codes
        columns = self.columns
        pairs = self.pairs
        start = np.where(
            before < 0, columns.first + pairs.start, columns.censored + columns.codes + before
        )
        end = np.where(after < 0, pairs.end, columns.censored + after)
        return self.runs.table(np.where(pairs.from_new, columns.new, start), end, 0)

    def chains_of(self, chosen: Mask, emitted: Integers, narrow: bool = True) -> Any:
        """All the entries, laid out."""
        pairs = self.pairs
        steps = self.steps
        runs = self.runs
        before, after = self._codes
        ends = np.full(len(steps.pair), self.columns.unseen)
        timed = np.zeros(len(steps.pair))
        ends[steps.last] = emitted[runs.run, runs.visit + 1]
        timed[steps.last] = (
            np.isin(pairs.end, self.recording.exact)
            & (after < 0)
            & ((pairs.start != pairs.end) | (before >= 0))
        )
        length = np.bincount(runs.run, steps.count).astype(int)
        values = np.column_stack([steps.years, timed, steps.x])
        laid = tile_moves(length, emitted[:, 0], values, self.units, ends)
        return MoveChains(self.regression.slots, self.regression.moves.array, *laid)

    def each(self, value: Tensor, values: Values) -> Tensor:
        """The graph of each entry's weighted log-likelihood: NaN for any but the data's records."""
        same = pt.eq(value, self.as_observed(*self.observed))
        chains = self.chains_of(self._fused, self.emitted)
        logp = self.pairs.weight[self.runs.first] * chains.each(self.unknowns(values))
        return pt.switch(same.all(axis=-1) if self.of_histories else same, logp, np.nan)

    def moved(self, state: Floats, rates: Floats, years: Floats) -> Floats:
        return moved_by(self.regression.moves, state, rates * years[:, None])

    def _check_dates(self) -> None:
        if self.recording.exact:
            raise WearlineError(
                Message(
                    "no_replicates",
                    "With {exact}, the dates of the records depend on what happened, so the "
                    "records cannot be replicated at those dates. Check the fit with "
                    "plots.prevalence.",
                    exact=Option("exact"),
                )
            )

    def chances(self, point: Point, rng: np.random.Generator | None = None) -> Floats:
        """As (pair, outcome). A pair with a censored record keeps its outcome."""
        self._check_dates()
        kept = np.eye(self.columns.size)[self.pairs.end]
        return np.where(np.maximum(*self._codes)[:, None] < 0, super().chances(point, rng), kept)

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """A draw of what is `observed`. A pair with a censored record stays as it is."""
        self._check_dates()
        found = super().replicate(point, rng)
        start, end = np.where(np.maximum(*self._codes) < 0, found, self.observed)
        return start, end

    def simulate(self, point: Point, rng: np.random.Generator) -> Inspections:
        """The data with a draw in place of what was observed."""
        if self.recording.censoring:
            raise WearlineError(
                Message(
                    "no_replicates",
                    "The model does not say which records get censored, so it cannot simulate "
                    "these data. List the codes in {missing} for that.",
                    missing=Option("missing"),
                )
            )
        return super().simulate(point, rng)
