"""The future where ratings are uncertain, repaired or misrecorded, or hazards change with age."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import WearlineError
from wearline.core._process import Process
from wearline.kernels.chains._advance import draw_ends, propagate, sample_paths
from wearline.models.futures._constant import ConstantHazards, SimpleProcess, not_constant

_SAME_DATE = 1e-7  # years


def draw_from(chances: Floats, rng: np.random.Generator) -> Integers:
    """A position along the last axis for each row of probabilities."""
    edges = chances.cumsum(axis=-1)
    return (edges < edges[..., -1:] * rng.random((*edges.shape[:-1], 1))).sum(axis=-1)


def moved(chances: Floats, rates: Floats, years: Floats) -> Floats:
    """Weights on the ratings, along the last axis, after some years at some rates.

    A rate that is not estimable makes NaN of the ratings that depend on it, and of no others.
    """
    passed = np.broadcast_to(rates * years[..., None], (*chances.shape[:-1], rates.shape[-1]))
    flat = (np.nan_to_num(x).reshape(-1, x.shape[-1]) for x in (chances, passed))
    result = propagate(*map(np.ascontiguousarray, flat)).reshape(chances.shape)
    if np.isnan(passed).any() or np.isnan(chances).any():
        unknown, reached = np.isnan(chances), np.logical_or.accumulate(chances != 0, axis=-1)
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


class Bands(NamedTuple):
    """Hazards by age: the years until each band ``ends`` as (asset, band), and its ``rates``.

    The rates are (band, draw, asset, rating). The last band never ends.
    """

    ends: Floats
    rates: Floats


@dataclass(frozen=True)
class HiddenChain(SimpleProcess):
    """A `Process` with ``rates`` (draw, asset, rating), of assets ``recorded`` just now.

    Attributes
    ----------
    bands
        The hazards in each band of age, in place of ``rates``.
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
    bands: Bands | None = None
    chances: Floats | None = None
    repairs: Schedule | None = None
    records: Floats | None = None
    none_lost: bool = False

    @classmethod
    def of(cls, process: Process, **changes: Any) -> "HiddenChain":
        """A future with some of its fields changed."""
        if isinstance(process, ConstantHazards):
            process = cls(process.rates, process.start)
        assert isinstance(process, HiddenChain)
        return replace(process, **changes)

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
        return self.repairs is None and self.bands is None

    def _stretches(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each band: when each asset enters it and leaves it, and the rates."""
        ends, rates = self.bands or (np.full((len(self.recorded), 1), np.inf), self.rates[None])
        return zip(np.pad(ends, [(0, 0), (1, 0)]).T, ends.T, rates, strict=False)

    def _worn(self, state: Floats, since: Floats, until: Floats, chosen: Any = ...) -> Floats:
        """The ``chosen`` draws' and assets' state after the years between two times."""
        state = state[chosen]
        for begin, end, rates in self._stretches():
            years = (np.minimum(until, end) - np.maximum(since, begin)).clip(0)[chosen]
            state = self._moved(state, rates[chosen], years) if years.any() else state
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
            if (due := (since + _SAME_DATE < date) & (date <= until + _SAME_DATE)).any():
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
            state, since = np.where(seen[:, None], later, state), until
        return np.moveaxis(state.sum(axis=-1), 0, -1)

    def after_repairs(self) -> "HiddenChain":
        """The future from just after each asset's last repair."""
        if self.repairs is None:
            return self
        last = np.where(np.isinf(self.repairs.years), 0, self.repairs.years).max(axis=1)
        bands = self.bands and self.bands._replace(ends=(self.bands.ends - last[:, None]).clip(0))
        return replace(self, bands=bands, chances=self.advance(last), repairs=None)

    def mean_years(self, until: int) -> Floats:
        """The years in a rating are the share that leaves it, over its hazard."""
        assert self.repairs is None, "a life counts from after the repairs"
        state, total = self._now, np.zeros(self.rates.shape[:2])
        for begin, end, rates in self._stretches():
            later = 0 * self._now if np.isinf(end).all() else moved(state, rates, end - begin)
            leaving, state = (state - later).cumsum(axis=-1)[..., :until], later
            total += np.where(leaving == 0, 0, leaving / rates[..., :until]).sum(axis=-1)
        return total

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """True ratings along random paths."""
        if self._plain:
            return ConstantHazards(self.rates, self.recorded).sample(years, source, rng)
        if np.isnan(self.advance(years[:, -1])).any():
            raise WearlineError(
                "Paths cannot be simulated through a parameter that is not estimable. "
                "fit.diagnose() names it."
            )
        rating = draw_from(self._now[:, source], rng)
        if self._only_worsens:
            return sample_paths(
                self.rates, rating.astype(np.int8), years.copy(), source.copy(), rng
            )
        paths = np.empty((*rating.shape, years.shape[1]), np.int8)
        dates = np.zeros((len(source), 0)) if self.repairs is None else self.repairs.years[source]
        now, waiting = np.zeros(len(source)), np.ones(dates.shape, bool)

        def wear(chosen: Any, until: Floats) -> None:
            for begin, end, rates in self._stretches():
                own = np.minimum(until, end[source]) - np.maximum(now, begin[source])
                passed = rates[:, source[chosen]] * own.clip(0)[chosen, None]
                flat = np.ascontiguousarray(passed).reshape(-1, passed.shape[-1])
                ends = self._ends(flat, rating[:, chosen].ravel(), rng)
                rating[:, chosen] = ends.reshape(len(rating), -1)
            now[chosen] = until[chosen]

        for t, until in enumerate(years[source].T):
            for n, date in enumerate(dates.T):
                if (due := waiting[:, n] & (date <= until + _SAME_DATE)).any():
                    assert self.repairs is not None
                    wear(due, date)
                    kinds = self.repairs.kinds[source[due], n]
                    rows = np.arange(len(rating))[:, None], kinds, rating[:, due]
                    rating[:, due] = draw_from(self.repairs.matrices[rows], rng)
                    waiting[due, n] = False
            wear(slice(None), until)
            paths[..., t] = rating
        return paths

    def scaled(self, assets: Any, factor: Floats) -> "HiddenChain":
        """Some assets, with a factor on their hazards."""
        bands, repairs = self.bands, self.repairs
        return replace(
            self,
            rates=np.ascontiguousarray(self.rates[:, assets] * factor),
            recorded=self.recorded[assets],
            bands=bands and Bands(bands.ends[assets], bands.rates[:, :, assets] * factor),
            chances=None if self.chances is None else self.chances[:, assets],
            repairs=repairs
            and Schedule(repairs.years[assets], repairs.kinds[assets], repairs.matrices),
        )

    def hazards(self) -> Floats:
        """The rates of the true ratings, between repairs."""
        if self.bands is not None:
            raise not_constant("with age or from year to year")
        return self.rates
