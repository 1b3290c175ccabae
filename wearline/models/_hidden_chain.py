"""The future under constant hazards where ratings are uncertain, repaired or misrecorded."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import WearlineError
from wearline.kernels._advance import draw_ends, propagate, sample_paths
from wearline.models._constant import ConstantHazards

_SAME_DATE = 1e-7  # years


def draw_from(chances: Floats, rng: np.random.Generator) -> Integers:
    """A position along the last axis for each row of probabilities."""
    edges = chances.cumsum(axis=-1)
    return (edges < edges[..., -1:] * rng.random((*edges.shape[:-1], 1))).sum(axis=-1)


def draw_repaired(
    rates: Floats,
    rating: Integers,
    years: Floats,
    matrices: Floats,
    kinds: Integers,
    rng: np.random.Generator,
) -> Integers:
    """Each row's rating after its stretches of ``years``, with its repairs between them."""
    for n, stretch in enumerate(years.T):
        rating = draw_ends(rates * stretch[:, None], rating, rng)
        if n < kinds.shape[1]:
            rating = draw_from(matrices[kinds[:, n], rating], rng)
    return rating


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


@dataclass(frozen=True)
class HiddenChain:
    """A `Process` with constant ``rates`` (draw, asset, rating), of assets ``recorded`` just now.

    Attributes
    ----------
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
    chances: Floats | None = None
    repairs: Schedule | None = None
    records: Floats | None = None
    none_lost: bool = False

    @cached_property
    def _now(self) -> Floats:
        if self.chances is not None:
            return self.chances
        return np.tile(np.eye(self.rates.shape[-1] + 1)[self.recorded], (len(self.rates), 1, 1))

    def _between(self, state: Floats, since: Any, until: Any) -> Floats:
        """A state at one time, as it is at a later one. Repairs at the later time are made."""
        since, until = (np.broadcast_to(x, state.shape[:2]) for x in (since, until))
        now = since.clip(0)
        for n, date in enumerate(() if self.repairs is None else self.repairs.years.T):
            assert self.repairs is not None
            if (due := (since + _SAME_DATE < date) & (date <= until + _SAME_DATE)).any():
                draw, asset = np.nonzero(due)
                before = moved(state[due], self.rates[due], (date[asset] - now[due]).clip(0))[
                    ..., None
                ]
                matrices = self.repairs.matrices[draw, self.repairs.kinds[asset, n]]
                state = state.copy()
                # A row that is not estimable matters only if the asset may be in its rating.
                state[due] = np.where(before == 0, 0, before * matrices).sum(axis=1)
                now = np.where(due, date, now)
        return moved(state, self.rates, (until - now).clip(0))

    def advance(self, years: Floats) -> Floats:
        """The probability of each true rating."""
        if self.chances is None and self.repairs is None:
            return ConstantHazards(self.rates, self.recorded).advance(years)
        return self._between(self._now, -np.inf, years)

    def unimproved(self, visits: Floats) -> Floats:
        """The forward algorithm over the true rating and the last record together."""
        size = self.rates.shape[-1] + 1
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
        return replace(self, chances=self.advance(last), repairs=None)

    def mean_years(self, until: int) -> Floats:
        """Each stay on the way counts by the chance that the asset is not yet past its rating."""
        assert self.repairs is None, "a life counts from after the repairs"
        passing = self._now.cumsum(axis=-1)[..., :until]
        return np.where(passing == 0, 0, passing / self.rates[..., :until]).sum(axis=-1)

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """True ratings along random paths."""
        if self.chances is None and self.repairs is None:
            return ConstantHazards(self.rates, self.recorded).sample(years, source, rng)
        if np.isnan(self.advance(years[:, -1])).any():
            raise WearlineError(
                "Paths cannot be simulated through a parameter that is not estimable. "
                "fit.diagnose() names it."
            )
        rating = draw_from(self._now[:, source], rng)
        if self.repairs is None:
            return sample_paths(
                self.rates, rating.astype(np.int8), years.copy(), source.copy(), rng
            )
        paths = np.empty((*rating.shape, years.shape[1]), np.int8)
        dates, kinds = self.repairs.years[source], self.repairs.kinds[source]
        now, waiting = np.zeros(len(source)), np.ones(dates.shape, bool)

        def wear(chosen: Any, until: Floats) -> None:
            passed = self.rates[:, source[chosen]] * (until - now).clip(0)[chosen, None]
            flat = np.ascontiguousarray(passed).reshape(-1, passed.shape[-1])
            rating[:, chosen] = draw_ends(flat, rating[:, chosen].ravel(), rng).reshape(
                len(rating), -1
            )
            now[chosen] = until[chosen]

        for t, until in enumerate(years[source].T):
            for n, date in enumerate(dates.T):
                if (due := waiting[:, n] & (date <= until + _SAME_DATE)).any():
                    wear(due, date)
                    rows = np.arange(len(rating))[:, None], kinds[due, n], rating[:, due]
                    rating[:, due] = draw_from(self.repairs.matrices[rows], rng)
                    waiting[due, n] = False
            wear(slice(None), until)
            paths[..., t] = rating
        return paths

    def hazards(self) -> Floats:
        """The rates of the true ratings, between repairs."""
        return self.rates
