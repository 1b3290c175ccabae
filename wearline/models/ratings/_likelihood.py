"""The law of the observed ratings under any terms: as a graph, and at one draw.

A pair of one step goes to the fused kernel. Any other pair, and any history of records that may be
wrong, is a chain for the forward algorithm.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._paths import draw_from
from wearline.core._scale import Label
from wearline.core._types import Point
from wearline.data.inspections._edits import with_pairs, with_ratings
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._runs import Runs
from wearline.kernels.chains._advance import draw_ends
from wearline.kernels.chains._chain_tiles import Batch
from wearline.kernels.chains._pointwise import pointwise_logp
from wearline.kernels.chains._regression import distinct_rows, tile_rows
from wearline.kernels.latent._grouped import tile_groups
from wearline.models._kernel_ops import KernelOp
from wearline.models._pytensor import Tensor
from wearline.models.futures._constant import exp_hazards
from wearline.models.futures._hidden_chain import moved
from wearline.models.ratings._chains import Chains, Columns, Unknowns
from wearline.models.ratings._observed import observe
from wearline.models.ratings._regression import Regression, coefficients_at
from wearline.models.ratings._replicates import outcome_chances, replicate_histories
from wearline.models.ratings._steps import Pairs, Steps
from wearline.models.ratings._term import Offsets, Recording, Records, Values
from wearline.models.ratings._term_list import TermList
from wearline.models.ratings._transition import Transition

_fused_logp = KernelOp("chains._regression.regression_logp", ndim=0, gradients=2)
_offset_logp = KernelOp("latent._grouped.offset_logp", ndim=0, gradients=3)


@dataclass(frozen=True)
class RatingLikelihood:
    """The `Likelihood` of some pairs, with the ``offsets`` that the terms add to their log rates.

    ``data`` are those that the pairs came from, which only `simulate` needs.
    """

    regression: Regression
    terms: TermList
    pairs: Pairs
    offsets: Sequence[Offsets]
    data: Inspections | None = None

    # What is observed.

    @property
    def recording(self) -> Recording:
        """How the records may differ from the true ratings."""
        return self.terms.recording

    @cached_property
    def lost(self) -> Mask:
        """Which pairs are known to have lost their later rating."""
        if self.recording.lost_column is None:
            return np.zeros(len(self.pairs), bool)
        return self.pairs.table[self.recording.lost_column].to_numpy(bool)

    @property
    def of_histories(self) -> bool:
        """Whether an observed entry is a whole history, and not one pair."""
        return self.recording.reach > 0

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
        knows_losses = self.recording.lost_column is not None
        if self.recording.reach and knows_losses:
            return "every record, the first too, and each loss"
        if self.recording.reach:
            return "every record, the first too"
        if knows_losses:
            return "each later rating or its loss"
        return "each rating given the earlier ones"

    @property
    def outcomes(self) -> Sequence[Label]:
        """The ratings, and ``"lost"`` if the lost pairs are known."""
        labels = list(self.regression.scale.labels)
        if self.recording.lost_column is not None:
            labels.append("lost")
        return labels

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
        """The layout of the emission weights."""
        return Columns(len(self.regression.scale))

    @cached_property
    def _offsets_of_steps(self) -> list[Offsets]:
        """All the offsets, with a unit for each step."""
        constant = [Offsets(unit[self.steps.pair], at) for unit, at in self.offsets]
        return constant + self.steps.offsets

    @cached_property
    def _combinations(self) -> tuple[Integers, Integers]:
        """One step for each distinct combination of offsets, and which of them each step has."""
        if not self._offsets_of_steps:
            return np.zeros(0, np.int64), np.zeros(len(self.steps.pair), np.int64)
        return distinct_rows(np.column_stack([unit for unit, _ in self._offsets_of_steps]))

    @property
    def units(self) -> Integers:
        """Each step's column of the offsets."""
        return self._combinations[1]

    def _offsets_at(self, values: Values) -> Tensor:
        """Their sum, as (1, unit) or (rating, unit), or with no rows if there are none."""
        if not self._offsets_of_steps:
            return np.zeros((0, 1))
        examples = self._combinations[0]
        by_term = []
        for unit, at in self._offsets_of_steps:
            offsets = at(values)[unit[examples]]
            by_term.append(offsets[None] if offsets.ndim == 1 else offsets.T)
        return sum(by_term[1:], start=by_term[0])

    def log_hazards(self, values: Values, steps: Integers | slice = slice(None)) -> Tensor:
        """The log hazards of some steps, as (step, rating)."""
        of_regression = self.regression.about_centre(values, self.steps.x[steps])
        if not self._offsets_of_steps:
            return of_regression
        return of_regression + self._offsets_at(values).T[self.units[steps]]

    def _records(self, values: Values) -> Records:
        size = len(self.regression.scale)
        records = Records(error=np.eye(size), kept=np.ones(size), initial=np.ones(size))
        for term in self.terms.records:
            records = term.records(values, records)
        return records

    def unknowns(self, values: Values) -> Unknowns:
        """What the forward algorithm takes of the parameters."""
        size = len(self.regression.scale)
        intercept, beta = self.regression.coefficients_at(values)
        return Unknowns(
            intercept=intercept,
            beta=beta,
            offsets=self._offsets_at(values),
            emissions=self.columns.weights(self._records(values)),
            matrices=values.get("recovery", np.zeros((0, size, size))),
        )

    # The entries, laid out for the kernels.

    @cached_property
    def _fused(self) -> Mask:
        """The pairs that the fused kernel can take."""
        if self.recording.reach or self.recording.conditional:
            return np.zeros(len(self.pairs), bool)
        return self.steps.plain & ~self.lost

    @cached_property
    def chains(self) -> Chains:
        """The entries that the fused kernel cannot take, in their order."""
        return self.chains_of(~self._fused[self.runs.first], self.emitted)

    @property
    def emitted(self) -> Integers:
        """The column of emission weights for each record, as (entry, record)."""
        start, outcome = self.observed
        is_new = self.pairs.from_new & self.of_histories
        opening = np.where(is_new, self.columns.new, self.columns.first + start)
        return self.runs.table(opening, outcome, 0)

    @property
    def own_columns(self) -> Integers:
        """Like `emitted`, with a further column of its own for each record."""
        return self.columns.count + np.arange(self.emitted.size).reshape(self.emitted.shape)

    def chains_of(self, chosen: Mask, emitted: Integers, narrow: bool = True) -> Chains:
        """Some entries, laid out. If ``narrow``, only the ratings that the records allow count."""
        batches = self.batches(chosen, emitted, narrow)
        count = int(chosen.sum())
        return Chains.of(self.regression.slots, batches, count, self.recording.conditional)

    def batches(self, chosen: Mask, emitted: Integers, narrow: bool = True) -> Iterator[Batch]:
        """Some entries, gathered by the kinds of their steps."""
        by_step = self._by_step(emitted, narrow)
        first_steps = self.steps.first[self.runs.first][chosen]
        lengths = np.bincount(self.runs.run, self.steps.count)[chosen]
        openings = emitted[chosen, 0]
        kind_of_step, kinds = self.steps.kinds
        for length in np.unique(lengths).astype(int):
            as_long = np.flatnonzero(lengths == length)
            steps = first_steps[as_long, None] + np.arange(length)
            examples, pattern = distinct_rows(kind_of_step[steps])
            for number, example in enumerate(examples):
                alike = pattern == number
                chains = as_long[alike]
                yield Batch(
                    tuple(kinds[kind] for kind in kind_of_step[steps[example]]),
                    chains,
                    openings[chains],
                    *(column[steps[alike]] for column in by_step),
                )

    def _by_step(self, emitted: Integers, narrow: bool) -> list[np.ndarray]:
        """What a `Batch` holds of each step, in the order of its fields."""
        steps = self.steps
        ends = np.full(len(steps.pair), self.columns.unseen)
        ends[steps.last] = emitted[self.runs.run, self.runs.visit + 1]
        given = np.full(len(steps.pair), self.columns.unseen)
        given[steps.last] = self.columns.kept
        share_of_pair = steps.years / self.pairs.years[steps.pair]
        low, high = self._possible_ratings(narrow)
        return [steps.years, share_of_pair, steps.x, self.units, ends, given, low, high]

    def _possible_ratings(self, narrow: bool) -> tuple[Integers, Integers]:
        """The best and the worst true rating that each step may pass through."""
        reach = self.recording.reach
        worst = self.columns.size - 1
        low = (self.pairs.start - reach).clip(0)
        if reach and not narrow:
            low = np.zeros_like(low)
        may_end_anywhere = self.lost | self.recording.conditional | (not narrow)
        high = np.where(may_end_anywhere, worst, self.pairs.end + reach).clip(max=worst)
        return self.steps.bounds(low, high, worst)

    # The log-likelihood.

    def logp(self, point: Point) -> Floats:
        """The log-likelihood of each entry, without its weight."""
        logp = np.empty(self.runs.count)
        fused = self._fused
        if fused.any():
            steps = slice(None) if fused.all() else self.steps.first[fused]
            log_rates = self.log_hazards(point, steps) + np.log(self.pairs.years[fused])[:, None]
            end = self.pairs.end[fused]
            with np.errstate(divide="ignore"):
                log_kept = np.log(self._records(point).kept)
            logp[fused] = pointwise_logp(log_rates, self.pairs.start[fused], end)[0] + log_kept[end]
        if not fused.all():
            logp[~fused[self.runs.first]] = self.chains.logp(self.unknowns(point))
        return logp

    def total(self, values: Values) -> Tensor:
        """The graph of the weighted log-likelihood, in which identical entries are merged."""
        parts = []
        if self._fused.any():
            parts += self._fused_parts(values)
        if not self._fused.all():
            first_pairs = self.runs.first
            weight = self.pairs.weight[first_pairs][~self._fused[first_pairs]]
            parts.append(self.chains.total(self.unknowns(values), weight))
        return sum(parts[1:], start=parts[0])

    def _fused_parts(self, values: Values) -> list[Tensor]:
        """The log-likelihood of the fused kernel's pairs, and of their having been kept."""
        fused = self._fused
        steps = self.steps.first[fused]
        end = self.pairs.end[fused]
        weight = self.pairs.weight[fused]
        rows = self.pairs.start[fused], end, self.pairs.years[fused], self.steps.x[steps], weight
        slots = self.regression.slots
        intercept, beta = coefficients_at(values)
        if self._offsets_of_steps:
            tiles = tile_groups(*rows, self.units[steps], slots)
            parts = [_offset_logp(intercept, beta, self._offsets_at(values), *tiles)[0]]
        else:
            parts = [_fused_logp(intercept, beta, slots, *tile_rows(*rows))[0]]
        kept = self._records(values).kept
        if not isinstance(kept, np.ndarray):  # a constant is 1 throughout
            parts.append((np.bincount(end, weight, self.columns.size) * pt.log(kept)).sum())
        return parts

    def observe(self, values: Values, prefix: str = "") -> None:
        """Add the observed variable to the model in context, for each pair or history."""
        if not self.terms.only_scale_hazards:
            observe(values, self.each, self._draw, self.as_observed(*self.observed))
            return
        pm.modelcontext(None).add_coord(f"{prefix}pair", range(len(self.pairs)))
        Transition(
            f"{prefix}after",
            log_hazards=self.log_hazards(values),
            start=self.pairs.start,
            interval=self.pairs.years,
            weight=self.pairs.weight,
            observed=self.pairs.end,
            dims=f"{prefix}pair",
        )

    def each(self, value: Tensor, values: Values) -> Tensor:
        """The graph of each entry's weighted log-likelihood, for any observed value."""
        opening = self.emitted[:, :1]
        if self.of_histories:
            # The first record has columns of its own. An asset as built has -1 for that record.
            shift = np.zeros(self.emitted.shape, np.int64)
            is_new = opening == self.columns.new
            shift[:, :1] = np.where(is_new, self.columns.new + 1, self.columns.first)
            records = value + shift
        else:
            records = value[:, None] * np.array([0, 1]) + opening * np.array([1, 0])
        columns = pt.concatenate([np.arange(self.columns.count), records.ravel()])
        logp = self._for_any_records.each(self.unknowns(values), columns)
        return self.pairs.weight[self.runs.first] * logp

    @cached_property
    def _for_any_records(self) -> Chains:
        return self.chains_of(np.ones(self.runs.count, bool), self.own_columns, narrow=False)

    # Replicates.

    def moved(self, state: Floats, rates: Floats, years: Floats) -> Floats:
        """Weights on the true ratings, as they are after some years at some rates."""
        return moved(state, rates, years)

    def chances(self, point: Point, rng: np.random.Generator | None = None) -> Floats:
        """As (pair, outcome), where pairs are independent. ``rng`` dates the undated repairs."""
        return outcome_chances(self, point, rng)

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """A draw of what is `observed`, at the same dates and after the same repairs."""
        if self.terms.only_scale_hazards:
            rates = exp_hazards(self.log_hazards(point)) * self.pairs.years[:, None]
            return self.pairs.start, draw_ends(rates, self.pairs.start, rng)
        if self.recording.reach:
            return replicate_histories(self, point, rng)
        return self.pairs.start, draw_from(self.chances(point, rng), rng)

    def _draw(self, point: Point, rng: np.random.Generator) -> Integers:
        return self.as_observed(*self.replicate(point, rng))

    def simulate(self, point: Point, rng: np.random.Generator) -> Inspections:
        """The data with a draw in place of what was observed."""
        assert self.data is not None
        start, outcome = self.replicate(point, rng)
        lost = outcome == self.columns.lost
        data = with_ratings(self.data, start, np.where(lost, start, outcome))
        if self.recording.lost_column is None:
            return data
        return with_pairs(data, data.pairs.assign(**{self.recording.lost_column: lost}))
