"""The future where ratings are uncertain, repaired or misrecorded, or hazards change with age."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._paths import draw_from
from wearline.core._process import Process
from wearline.kernels.chains._advance import draw_ends, propagate, sample_paths
from wearline.kernels.chains._chain_wear import ChainWear, one_way_moves
from wearline.kernels.chains._timetable import Timetable
from wearline.models.futures._constant import (
    ConstantHazards,
    SimpleProcess,
    check_estimable,
    not_constant,
)

_SAME_DATE = 1e-7  # years


def moved(chances: Floats, rates: Floats, years: Floats) -> Floats:
    """Weights on the ratings, along the last axis, after some years at some rates.

    A rate that is not estimable makes NaN of the ratings that depend on it, and of no others.
    """
    passed = np.broadcast_to(rates * years[..., None], (*chances.shape[:-1], rates.shape[-1]))
    flat = (np.nan_to_num(x).reshape(-1, x.shape[-1]) for x in (chances, passed))
    result = propagate(*map(np.ascontiguousarray, flat)).reshape(chances.shape)
    if np.isnan(passed).any() or np.isnan(chances).any():
        unknown = np.isnan(chances)
        reached = np.logical_or.accumulate(chances != 0, axis=-1)
        unknown[..., :-1] |= np.isnan(passed) & reached[..., :-1] & (years[..., None] > 0)
        result[np.logical_or.accumulate(unknown, axis=-1)] = np.nan
    return result


class Schedule(NamedTuple):
    """Repairs on known dates.

    ``years`` and ``kinds`` are (asset, repair). Each asset's years ascend, and are infinite once it
    has no more. ``matrices`` is (draw, kind, before, restored).
    """

    years: Floats
    kinds: Integers
    matrices: Floats


@dataclass(frozen=True)
class HiddenChain(SimpleProcess):
    """A `Process` with ``rates`` (draw, asset, rating), of assets ``recorded`` just now.

    Attributes
    ----------
    varying
        Hazards that change with age or from year to year, in place of ``rates``.
    chances
        The probability of each true rating now, as (draw, asset, rating). None takes the record.
    repairs
        The repairs to come. Each counts from its own date.
    records
        The probability of each later record, as (draw, true, recorded). What a row lacks of 1 is
        the chance that the record is lost. None says that the records are the true ratings.
    none_lost
        Whether each later record is known not to have been lost, as when losses leave no trace.
    """

    rates: Floats
    recorded: Integers
    varying: Timetable | None = None
    chances: Floats | None = None
    repairs: Schedule | None = None
    records: Floats | None = None
    none_lost: bool = False

    @classmethod
    def of(cls, process: Process, **changes: Any) -> "HiddenChain":
        """A future with some of its fields changed."""
        constant = cast(SimpleProcess, process).constant
        if constant is None:
            return replace(cast(HiddenChain, process), **changes)
        return cls(constant.rates, constant.start, **changes)

    def with_bands(self, rates: Floats, band_ends: Floats, ages: Floats) -> "HiddenChain":
        """With hazards by band of age. The arguments are as in `Timetable`."""
        varying = replace(self._timetable, rates=rates, band_ends=band_ends, ages=ages)
        return replace(self, varying=varying)

    def with_years(self, factors: Floats, dates: Floats) -> "HiddenChain":
        """With a factor on the hazards in each year. The arguments are as in `Timetable`."""
        return replace(self, varying=replace(self._timetable, factors=factors, dates=dates))

    @property
    def _timetable(self) -> Timetable:
        return self.varying or Timetable.constant(self.rates)

    @property
    def _moves(self) -> Integers:
        return one_way_moves(self._size)

    @property
    def _plain(self) -> bool:
        return self.chances is None and self._only_worsens

    @property
    def _size(self) -> int:
        return self.rates.shape[-1] + 1

    def _moved(self, state: Floats, rates: Floats, years: Floats) -> Floats:
        return moved(state, rates, years)

    def _ends(self, passed: Floats, start: Integers, rng: np.random.Generator) -> Integers:
        return draw_ends(passed, start, rng)

    @property
    def _only_worsens(self) -> bool:
        """Whether a path is a sum of stays at constant hazards."""
        return self.repairs is None and self.varying is None

    def _worn(self, state: Floats, since: Floats, until: Floats, chosen: Any = ...) -> Floats:
        """The ``chosen`` draws' and assets' state after the years between two times."""
        until = np.broadcast_to(until, state.shape[:2])
        state = state[chosen]
        for begin, end, rates in self._timetable.stretches():
            years = (np.minimum(until, end) - np.maximum(since, begin)).clip(0)[chosen]
            if years.any():
                state = self._moved(state, rates[chosen], years)
            if (until <= end)[chosen].all():
                break
        return state

    @cached_property
    def _now(self) -> Floats:
        if self.chances is not None:
            return self.chances
        return np.tile(np.eye(self._size)[self.recorded], (len(self.rates), 1, 1))

    def _between(self, state: Floats, since: Any, until: Any) -> Floats:
        """A state at one time, as it is at a later one. Repairs at the later time are made."""
        since, until = (np.broadcast_to(x, state.shape[:2]) for x in (since, until))
        now = since.clip(0)
        for n, date in enumerate(() if self.repairs is None else self.repairs.years.T):
            assert self.repairs is not None
            due = (since + _SAME_DATE < date) & (date <= until + _SAME_DATE)
            if due.any():
                draw, asset = np.nonzero(due)
                before = self._worn(state, now, date, due)[..., None]
                matrices = self.repairs.matrices[draw, self.repairs.kinds[asset, n]]
                state = state.copy()
                # A row that is not estimable matters only if the asset may be in its rating.
                state[due] = np.where(before == 0, 0, before * matrices).sum(axis=1)
                now = np.where(due, date, now)
        return self._worn(state, now, until)

    def advance(self, years: Floats) -> Floats:
        """The probability of each true rating."""
        if self._plain:
            return ConstantHazards(self.rates, self.recorded).advance(years)
        return self._between(self._now, -np.inf, years)

    def misreadings(self) -> Floats | None:
        """The probability of each record, given that it is not lost."""
        if self.records is None:
            return None
        return self.records / self.records.sum(axis=-1, keepdims=True).clip(1e-300)

    def unimproved(self, visits: Floats) -> Floats:
        """The forward algorithm over the true rating and the last record together."""
        if self.records is None and self._only_worsens:
            return super().unimproved(visits)
        size = self._size
        records = np.eye(size)[None] if self.records is None else self.records
        # The state is (last record, draw, asset, true rating).
        state = self._now * (np.arange(size)[:, None] == self.recorded)[:, None, :, None]
        since = np.full(len(visits), -np.inf)
        for until in visits.T:
            seen = ~np.isnan(until)
            until = np.where(seen, until, since)
            true = np.array([self._between(x, since, until) if x.any() else x for x in state])
            if self.none_lost:
                kept = (true * records.sum(axis=-1)[:, None]).sum(axis=-1, keepdims=True)
                true = true * true.sum(axis=-1, keepdims=True) / kept.clip(1e-300)
            later = true.cumsum(axis=0) * np.moveaxis(records, -1, 0)[:, :, None]
            state = np.where(seen[:, None], later, state)
            since = until
        return np.moveaxis(state.sum(axis=-1), 0, -1)

    def after_repairs(self) -> "HiddenChain":
        """The future from just after each asset's last repair."""
        if self.repairs is None:
            return self
        last = np.where(np.isinf(self.repairs.years), 0, self.repairs.years).max(axis=1)
        varying = self.varying and self.varying.later(last)
        return replace(self, varying=varying, chances=self.advance(last), repairs=None)

    def mean_years(self, until: int) -> Floats:
        """The years in a rating are the share that leaves it, over its hazard."""
        assert self.repairs is None, "a life counts from after the repairs"
        state = self._now
        total = np.zeros(self.rates.shape[:2])
        for begin, end, rates in self._timetable.stretches():
            later = 0 * self._now if np.isinf(end).all() else moved(state, rates, end - begin)
            leaving = (state - later).cumsum(axis=-1)[..., :until]
            state = later
            total += np.where(leaving == 0, 0, leaving / rates[..., :until]).sum(axis=-1)
        return total

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """True ratings along random paths."""
        if self._plain:
            return ConstantHazards(self.rates, self.recorded).sample(years, source, rng)
        check_estimable(self.advance(years[:, -1]))
        rating = draw_from(self._now[:, source], rng)
        if self._only_worsens:
            return sample_paths(
                self.rates, rating.astype(np.int8), years.copy(), source.copy(), rng
            )
        paths = np.empty((*rating.shape, years.shape[1]), np.int8)
        dates = np.zeros((len(source), 0)) if self.repairs is None else self.repairs.years[source]
        now = np.zeros(len(source))
        waiting = np.ones(dates.shape, bool)

        def run_to(chosen: Any, until: Floats) -> None:
            for begin, end, rates in self._timetable.stretches():
                within = np.minimum(until, end[source]) - np.maximum(now, begin[source])
                if not (within[chosen] > 0).any():
                    if (until <= end[source])[chosen].all():
                        break
                    continue
                passed = rates[:, source[chosen]] * within.clip(0)[chosen, None]
                flat = np.ascontiguousarray(passed).reshape(-1, passed.shape[-1])
                ends = self._ends(flat, rating[:, chosen].ravel(), rng)
                rating[:, chosen] = ends.reshape(len(rating), -1)
            now[chosen] = until[chosen]

        for t, until in enumerate(years[source].T):
            for n, date in enumerate(dates.T):
                due = waiting[:, n] & (date <= until + _SAME_DATE)
                if due.any():
                    assert self.repairs is not None
                    run_to(due, date)
                    kinds = self.repairs.kinds[source[due], n]
                    rows = np.arange(len(rating))[:, None], kinds, rating[:, due]
                    rating[:, due] = draw_from(self.repairs.matrices[rows], rng)
                    waiting[due, n] = False
            run_to(slice(None), until)
            paths[..., t] = rating
        return paths

    def scaled(self, assets: Any, factor: Floats) -> "HiddenChain":
        """Some assets, with a factor on their hazards."""
        repairs = self.repairs
        return replace(
            self,
            rates=np.ascontiguousarray(self.rates[:, assets] * factor),
            recorded=self.recorded[assets],
            varying=self.varying and self.varying.scaled(assets, factor),
            chances=None if self.chances is None else self.chances[:, assets],
            repairs=repairs
            and Schedule(repairs.years[assets], repairs.kinds[assets], repairs.matrices),
        )

    def wear(self, lag: Floats) -> ChainWear:
        """The same future for decisions, from ``lag`` years on."""
        now = self.advance(lag)
        check_estimable(self._timetable.rates, now)
        return ChainWear(self._timetable.later(lag), self._moves, now)

    def hazards(self) -> Floats:
        """The rates of the true ratings, between repairs."""
        if self.varying is not None:
            raise not_constant("with age or from year to year")
        return self.rates
