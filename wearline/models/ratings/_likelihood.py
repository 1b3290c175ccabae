"""The law of the observed ratings under any terms: as a graph, at one draw, and to draw from.

A pair of one step goes to the fused kernel. Any other pair, and any history of records that may be
wrong, is a chain for the forward algorithm.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._types import Point
from wearline.data.inspections._edits import with_pairs, with_ratings
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._runs import Runs
from wearline.kernels.chains._advance import draw_ends
from wearline.kernels.chains._chain_tiles import Batch
from wearline.kernels.chains._pointwise import pointwise_logp
from wearline.kernels.chains._regression import distinct_rows, tile_rows
from wearline.kernels.latent._grouped import tile_groups
from wearline.models._pytensor import KernelOp, Tensor
from wearline.models.futures._constant import exp_hazards
from wearline.models.futures._hidden_chain import draw_from, moved
from wearline.models.ratings._chains import Chains, Columns, Unknowns
from wearline.models.ratings._observed import observe
from wearline.models.ratings._regression import Regression, coefficients_at
from wearline.models.ratings._steps import Pairs, Steps
from wearline.models.ratings._term import Offsets, Records, Term, Values
from wearline.models.ratings._transition import Transition

_fused_logp = KernelOp("chains._regression.regression_logp", ndim=0, gradients=2)
_offset_logp = KernelOp("latent._grouped.offset_logp", ndim=0, gradients=3)


@dataclass(frozen=True)
class RatingLikelihood:
    """The `Likelihood` of some pairs, with the ``offsets`` that the terms add to their log rates.

    ``data`` are those that the pairs came from, which only `simulate` needs.
    """

    regression: Regression
    terms: Sequence[Term]
    pairs: Pairs
    offsets: Sequence[Offsets]
    data: Inspections | None = None

    # What is observed.

    @cached_property
    def _reach(self) -> int:
        return max((term.reach for term in self.terms), default=0)

    @cached_property
    def _lost_column(self) -> str | None:
        return next(filter(None, (term.lost_column for term in self.terms)), None)

    @cached_property
    def _conditional(self) -> bool:
        return any(term.conditional for term in self.terms)

    @cached_property
    def lost(self) -> Mask:
        """Which pairs are known to have lost their later rating."""
        if self._lost_column is None:
            return np.zeros(len(self.pairs), bool)
        return self.pairs.table[self._lost_column].to_numpy(bool)

    @property
    def of_histories(self) -> bool:
        """Whether an observed entry is a whole history, and not one pair."""
        return self._reach > 0

    @cached_property
    def runs(self) -> Runs:
        """The pairs of each entry. A history ends with any pair that was lost."""
        return Runs.of(self.pairs.follows & ~np.roll(self.lost, 1) & self.of_histories)

    @property
    def entry(self) -> Integers:
        """For each pair, the observed entry that holds it."""
        return self.runs.run

    @property
    def explains(self) -> str:
        """What has a probability."""
        if self._reach:
            return "every record, the first too" + ", and each loss" * bool(self._lost_column)
        if self._lost_column:
            return "each later rating or its loss"
        return "each rating given the earlier ones"

    @property
    def outcomes(self) -> Sequence[Any]:
        """The ratings, and ``"lost"`` if the lost pairs are known."""
        return [*self.regression.scale.labels, *["lost"] * bool(self._lost_column)]

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each pair's first rating, and its outcome."""
        return self.pairs.start, np.where(self.lost, self.columns.lost, self.pairs.end)

    def as_observed(self, start: Integers, outcome: Integers) -> Integers:
        """The outcomes; or the records as (history, visit), with -1 where there is none."""
        if not self.of_histories:
            return outcome
        return self.runs.table(np.where(self.pairs.from_new, -1, start), outcome, -1)

    # The rates and the records at some values, which are tensors or one draw.

    @cached_property
    def steps(self) -> Steps:
        """The stretches of constant hazards."""
        return Steps.of(self.pairs, self.regression, self.terms)

    @cached_property
    def columns(self) -> Columns:
        """Of the emission weights."""
        return Columns(len(self.regression.scale))

    @cached_property
    def _of_steps(self) -> list[Offsets]:
        """All the offsets, with a unit for each step."""
        steps, table = self.steps, self.pairs.table
        table = table if len(steps.pair) == len(table) else table.iloc[steps.pair]
        changing = (term.step_offsets(table, steps.begin, steps.years) for term in self.terms)
        return [
            *(x._replace(unit=x.unit[steps.pair]) for x in self.offsets),
            *filter(None, changing),
        ]

    @cached_property
    def _units(self) -> tuple[Integers, Integers]:
        """One step for each distinct combination of offsets, and which of them each step has."""
        if not self._of_steps:
            return np.zeros(0, np.int64), np.zeros(len(self.steps.pair), np.int64)
        return distinct_rows(np.column_stack([x.unit for x in self._of_steps]))

    @property
    def units(self) -> Integers:
        """Each step's column of the offsets."""
        return self._units[1]

    def _offsets_at(self, values: Values) -> Any:
        """As (1, unit) or (rating, unit), or with no rows if there are none."""
        each = [x.at(values)[x.unit[self._units[0]]] for x in self._of_steps]
        each = [x[None] if x.ndim == 1 else x.T for x in each]
        return sum(each[1:], each[0]) if each else np.zeros((0, 1))

    def log_hazards(self, values: Values, steps: Any = slice(None)) -> Any:
        """Of some steps, as (step, rating)."""
        logs = self.regression.about_centre(values, self.steps.x[steps])
        return logs + self._offsets_at(values).T[self.units[steps]] if self._of_steps else logs

    def _records(self, values: Values) -> Records:
        size = len(self.regression.scale)
        records = Records(np.eye(size), np.ones(size), np.ones(size), np.zeros((0, size, size)))
        for term in self.terms:
            records = term.records(values, records)
        return records

    def unknowns(self, values: Values) -> Unknowns:
        """For the forward algorithm."""
        records = self._records(values)
        emissions, offsets = self.columns.weights(records), self._offsets_at(values)
        coefficients = self.regression.coefficients_at(values)
        return Unknowns(*coefficients, offsets, emissions, records.matrices)

    # The log-likelihood.

    @cached_property
    def _fused(self) -> Mask:
        """The pairs that the fused kernel can take."""
        return self.steps.plain & ~self.lost & (not (self._reach or self._conditional))

    @cached_property
    def chains(self) -> Chains:
        """The entries that the fused kernel cannot take, in their order."""
        return self.chains_of(~self._fused[self.runs.first], self.emitted)

    @property
    def emitted(self) -> Integers:
        """The column of emission weights for each record, as (entry, record)."""
        start, outcome = self.observed
        new = self.pairs.from_new & self.of_histories
        return self.runs.table(
            np.where(new, self.columns.new, self.columns.first + start), outcome, 0
        )

    @property
    def own_columns(self) -> Integers:
        """Like `emitted`, with a further column of its own for each record."""
        return self.columns.count + np.arange(self.emitted.size).reshape(self.emitted.shape)

    def chains_of(self, chosen: Mask, emitted: Integers, narrow: bool = True) -> Chains:
        """Some entries, laid out. If ``narrow``, only the ratings that the records allow count."""
        batches = self.batches(chosen, emitted, narrow)
        return Chains.of(self.regression.slots, batches, int(chosen.sum()), self._conditional)

    def batches(self, chosen: Mask, emitted: Integers, narrow: bool = True) -> Iterator[Batch]:
        """Some entries, gathered by the kinds of their steps."""
        pairs, steps, runs, worst = self.pairs, self.steps, self.runs, self.columns.size - 1
        low = (pairs.start - self._reach).clip(0) * (narrow or not self._reach)
        open_ended = self.lost | self._conditional | (not narrow)
        high = np.where(open_ended, worst, pairs.end + self._reach).clip(max=worst)
        ends, given = np.full((2, len(steps.pair)), self.columns.unseen)
        ends[steps.last], given[steps.last] = emitted[runs.run, runs.visit + 1], self.columns.kept
        share, units = steps.years / pairs.years[steps.pair], self.units
        by_step = steps.years, share, steps.x, units, ends, given, *steps.bounds(low, high, worst)

        first, length = steps.first[runs.first][chosen], np.bincount(runs.run, steps.count)[chosen]
        kind, kinds = steps.kinds
        for count in np.unique(length).astype(int):
            alike = np.flatnonzero(length == count)
            cells = first[alike, None] + np.arange(count)
            patterns, pattern = distinct_rows(kind[cells])
            for k, example in enumerate(patterns):
                chains, own = alike[pattern == k], cells[pattern == k]
                listed = tuple(kinds[x] for x in kind[cells[example]])
                yield Batch(listed, chains, emitted[chosen, 0][chains], *(x[own] for x in by_step))

    def logp(self, point: Point) -> Floats:
        """Of each entry, without its weight."""
        logp, fused = np.empty(self.runs.count), self._fused
        if fused.any():
            start, end, years = (
                x[fused] for x in (self.pairs.start, self.pairs.end, self.pairs.years)
            )
            logs = self.log_hazards(point, slice(None) if fused.all() else self.steps.first[fused])
            with np.errstate(divide="ignore"):
                kept = np.log(self._records(point).kept)
            logp[fused] = pointwise_logp(logs + np.log(years)[:, None], start, end)[0] + kept[end]
        if not fused.all():
            logp[~fused[self.runs.first]] = self.chains.logp(self.unknowns(point))
        return logp

    def total(self, values: Values) -> Tensor:
        """The graph of the weighted log-likelihood, in which identical entries are merged."""
        pairs, fused, parts = self.pairs, self._fused, []
        if fused.any():
            x, slots = self.steps.x[self.steps.first[fused]], self.regression.slots
            rows = pairs.start[fused], pairs.end[fused], pairs.years[fused], x, pairs.weight[fused]
            if self._of_steps:
                tiles = tile_groups(*rows, self.units[self.steps.first[fused]], slots)
                parts.append(
                    _offset_logp(*coefficients_at(values), self._offsets_at(values), *tiles)[0]
                )
            else:
                merged = tile_rows(*rows)
                parts.append(_fused_logp(*coefficients_at(values), slots, *merged)[0])
            if not isinstance(kept := self._records(values).kept, np.ndarray):
                parts.append(
                    (np.bincount(rows[1], rows[4], self.columns.size) * pt.log(kept)).sum()
                )
        if not fused.all():
            first = self.runs.first
            parts.append(
                self.chains.total(self.unknowns(values), pairs.weight[first][~fused[first]])
            )
        return sum(parts[1:], parts[0])

    def observe(self, values: Values, prefix: str = "") -> None:
        """Add the observed variable to the model in context, for each pair or history."""
        pairs = self.pairs
        if not all(term.only_offsets for term in self.terms):
            observe(values, self.each, self._draw, self.as_observed(*self.observed))
            return
        pm.modelcontext(None).add_coord(f"{prefix}pair", range(len(pairs)))
        rows = {"start": pairs.start, "interval": pairs.years, "weight": pairs.weight}
        logs = self.log_hazards(values)
        Transition(
            f"{prefix}after", log_hazards=logs, **rows, observed=pairs.end, dims=f"{prefix}pair"
        )

    def each(self, value: Tensor, values: Values) -> Tensor:
        """The graph of each entry's weighted log-likelihood, for any observed value."""
        first = self.emitted[:, :1]
        if self.of_histories:
            shift = np.zeros(self.emitted.shape, np.int64)
            shift[:, :1] = np.where(
                first == self.columns.new, self.columns.new + 1, self.columns.first
            )
            records = value + shift
        else:
            records = value[:, None] * np.array([0, 1]) + first * np.array([1, 0])
        columns = pt.concatenate([np.arange(self.columns.count), records.ravel()])
        logp = self._any_records.each(self.unknowns(values), columns)
        return self.pairs.weight[self.runs.first] * logp

    @cached_property
    def _any_records(self) -> Chains:
        return self.chains_of(np.ones(self.runs.count, bool), self.own_columns, narrow=False)

    # Replicates.

    def _draw(self, point: Point, rng: np.random.Generator) -> Integers:
        return self.as_observed(*self.replicate(point, rng))

    def _moved(self, state: Floats, rates: Floats, years: Floats) -> Floats:
        return moved(state, rates, years)

    def _pair_by_pair(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        return self.pairs.start, draw_from(self.chances(point, rng), rng)

    def _ahead(
        self, state: Floats, pairs: Integers, rates: Floats, matrices: Floats, rng: Any
    ) -> Floats:
        """Weights on the true ratings at some pairs' starts, as they are at those pairs' ends."""
        steps, state = self.steps, state.copy()
        kinds = steps.undated[pairs]
        dates = np.zeros(kinds.shape)
        if kinds.size:
            dates = np.where(
                kinds < 0, np.inf, rng.random(kinds.shape) * self.pairs.years[pairs, None]
            )
            kinds, dates = np.take_along_axis(kinds, dates.argsort(axis=1), 1), np.sort(dates)
        for n in range(steps.count[pairs].max()):
            live = np.flatnonzero(steps.count[pairs] > n)
            step = steps.first[pairs[live]] + n
            now, end = steps.begin[step], steps.begin[step] + steps.years[step]
            for date, kind in zip(
                [*dates[live].T, end], [*kinds[live].T, steps.matrix[step]], strict=True
            ):
                due = (now <= date) & (date <= end)
                own = self._moved(state[live[due]], rates[step[due]], (date - now)[due])
                repaired = kind[due] >= 0
                own[repaired] = np.einsum(
                    "na,nab->nb", own[repaired], matrices[kind[due][repaired]]
                )
                state[live[due]], now = own, np.where(due, date, now)
        return state

    def chances(self, point: Point, rng: np.random.Generator | None = None) -> Floats:
        """As (pair, outcome), where pairs are independent. ``rng`` dates the undated repairs."""
        rates, unknowns = exp_hazards(self.log_hazards(point)), self.unknowns(point)
        state, every = np.eye(self.columns.size)[self.pairs.start], np.arange(len(self.pairs))
        state = self._ahead(state, every, rates, unknowns.matrices, rng)
        return _normalised(state @ unknowns.emissions[:, : len(self.outcomes)])

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """A draw of what is `observed`, at the same dates and after the same repairs."""
        pairs, runs = self.pairs, self.runs
        if all(term.only_offsets for term in self.terms):
            rates = exp_hazards(self.log_hazards(point)) * pairs.years[:, None]
            return pairs.start, draw_ends(rates, pairs.start, rng)
        if not self.of_histories:
            return self._pair_by_pair(point, rng)

        # Each record is drawn given those before it, so that a pair's chance of loss is right.
        rates, (*_, emissions, matrices) = (
            exp_hazards(self.log_hazards(point)),
            self.unknowns(point),
        )
        start, outcome = np.empty((2, len(pairs)), np.int64)
        opening = emissions[:, self.columns.first : self.columns.new]
        opens, record = ~pairs.from_new[runs.first], np.zeros(runs.count, np.int64)
        state = np.eye(self.columns.size)[record]
        for visit in range(runs.width - 1):
            record[opens] = draw_from(np.tile(opening.sum(axis=0), (opens.sum(), 1)), rng)
            state[opens] = _normalised(opening.T[record[opens]])
            live = runs.length > visit
            own = runs.first[live] + visit
            ahead = self._ahead(state[live], own, rates, matrices, rng)
            start[own], outcome[own] = (
                record[live],
                draw_from(ahead @ emissions[:, : len(self.outcomes)], rng),
            )
            state[live], record[live] = _normalised(ahead * emissions.T[outcome[own]]), outcome[own]
            opens = live & (record == self.columns.lost)
        return start, outcome

    def simulate(self, point: Point, rng: np.random.Generator) -> Inspections:
        """The data with a draw in place of what was observed."""
        assert self.data is not None
        start, outcome = self.replicate(point, rng)
        lost = outcome == self.columns.lost
        data = with_ratings(self.data, start, np.where(lost, start, outcome))
        if self._lost_column is None:
            return data
        return with_pairs(data, data.pairs.assign(**{self._lost_column: lost}))


def _normalised(weights: Floats) -> Floats:
    return weights / weights.sum(axis=-1, keepdims=True).clip(1e-300)
