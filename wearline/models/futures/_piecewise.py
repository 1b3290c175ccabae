"""The future of assets whose hazards are constant only for a stretch of time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._advance import draw_ends, propagate
from wearline.kernels.chains._chain_wear import LEAST_EXPOSURE
from wearline.models.futures._constant import SimpleProcess, check_estimable, not_constant
from wearline.models.futures._stepped_wear import Pasts, SteppedWear

# Its years for each asset, and its rates as (draw, asset, slot, rating).
Stretch = tuple[Floats, Floats]

_LEFT = 1e-7  # the share of assets whose remaining life may be taken at the hazards of the day
_LONGEST = 2000.0


def _moved(state: Floats, rates: Floats) -> Floats:
    flat = (np.ascontiguousarray(x).reshape(-1, x.shape[-1]) for x in (state, rates))
    return propagate(*flat).reshape(state.shape)


class AfterWorks(NamedTuple):
    """The hazards of assets whose past a work may have changed.

    Attributes
    ----------
    interval
        The years from one inspection to the next.
    stretches
        Those of the assets made new.
    rates_of
        From each member's draw and past to its hazards, as (member, rating).
    """

    interval: float
    stretches: Callable[[], Iterator[Stretch]]
    rates_of: Callable[[Integers, Pasts], Floats]


@dataclass(frozen=True)
class PiecewiseHazards(SimpleProcess):
    """A `Process` through ``stretches``, which never run out unless one is endless.

    With more than one of ``slots``, hazards depend on when the asset last dropped. Slot 0 is for
    those that have not yet; slot s for those that did s stretches ago; the last for all earlier.
    """

    stretches: Callable[[], Iterator[Stretch]]
    start: Integers
    slots: int
    after_works: AfterWorks

    def _states(self) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """Each stretch's start, length and rates, and the (draw, asset, slot, rating) before it."""
        now = np.zeros(len(self.start))
        state = None
        for years, rates in self.stretches():
            if state is None:
                state = np.zeros((*rates.shape[:2], 1, rates.shape[-1] + 1))
                state[:, np.arange(len(now)), 0, self.start] = 1
            rates = rates[:, :, : state.shape[2]]
            yield now, years, rates, state
            passed = rates * years[:, None, None]
            after = _moved(state, passed)
            now = now + years
            if self.slots > 1:
                state[..., :-1] *= np.exp(-passed)
                dropped = (after - state).clip(0).sum(axis=2, keepdims=True)
                after = np.concatenate([state[:, :, :1], dropped, state[:, :, 1:]], axis=2)
                if after.shape[2] > self.slots:
                    after[:, :, -2] += after[:, :, -1]
            state = after[:, :, : self.slots]

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating."""
        for n, (now, length, rates, state) in enumerate(self._states()):
            if n == 0:
                years = np.broadcast_to(years, state.shape[:2])
                result = state[:, :, 0].copy()
            here = (now < years) & (years <= now + length)
            if here.any():
                passed = rates[here] * (years - now)[here][:, None, None]
                result[here] = _moved(state[here], passed).sum(axis=1)
            if not (years > now + length).any():
                break
            if not state[..., :-1].sum(axis=(2, 3)).max() > 1e-15:
                result[years > now + length] = state[years > now + length].sum(axis=1)
                break
        return result

    def mean_years(self, until: int) -> Floats:
        """The years in a rating are the share that leaves it, over its hazard."""
        total = np.zeros(())
        for now, length, rates, state in self._states():
            left = state[..., :until].sum(axis=(2, 3))
            if np.isinf(length).all() or not left.max() > _LEFT or now.min() > _LONGEST:
                break
            leaving = (state - _moved(state, rates * length[:, None, None])).cumsum(axis=-1)
            total = total + (leaving[..., :until] / rates[..., :until]).sum(axis=(2, 3))
        return total + (state.cumsum(axis=-1)[..., :until] / rates[..., :until]).sum(axis=(2, 3))

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along random paths."""
        years = years[source]
        now = np.zeros(len(source))
        for n, (length, rates) in enumerate(self.stretches()):
            check_estimable(rates)
            if n == 0:
                rating = np.tile(self.start[source], (len(rates), 1))
                slot = 0 * rating
                paths = np.repeat(rating[..., None].astype(np.int8), years.shape[1], -1)
            own = rates[np.arange(len(rates))[:, None], source, slot]
            before = rating
            opened = now
            end = np.minimum(now + length[source], years[:, -1])
            inside = (opened[:, None] < years) & (years <= end[:, None])
            for t in [*np.flatnonzero(inside.any(axis=0)), None]:
                then = end if t is None else years[:, t].clip(now, end)
                passed = (own * (then - now)[:, None]).reshape(rating.size, -1)
                rating = draw_ends(passed, rating.ravel(), rng).reshape(rating.shape)
                now = then
                if t is not None:
                    paths[:, inside[:, t], t] = rating[:, inside[:, t]]
            slot = np.minimum(np.where(rating > before, 1, slot + (slot > 0)), self.slots - 1)
            if (now >= years[:, -1]).all():
                break
        return paths

    def scaled(self, assets: Any, factor: Floats) -> "PiecewiseHazards":
        """Some assets, with a factor on their hazards."""
        positions = np.arange(len(self.start))[assets]
        works = self.after_works

        def scaled(stretches: Callable[[], Iterator[Stretch]]) -> Iterator[Stretch]:
            for years, rates in stretches():
                yield years[assets], rates[:, assets] * factor[:, :, None]

        def rates_of(draw: Integers, pasts: Pasts) -> Floats:
            rates = works.rates_of(draw, pasts._replace(asset=positions[pasts.asset]))
            # A factor that all draws or all assets share has the length 1 along that axis.
            return rates * factor[draw % factor.shape[0], pasts.asset % factor.shape[1]]

        return PiecewiseHazards(
            stretches=lambda: scaled(self.stretches),
            start=self.start[assets],
            slots=self.slots,
            after_works=AfterWorks(works.interval, lambda: scaled(works.stretches), rates_of),
        )

    def wear(self, lag: Floats) -> SteppedWear:
        """The same future for decisions, from ``lag`` years on."""
        _, first_rates = next(self.stretches())
        check_estimable(first_rates)
        renewed = replace(
            self, stretches=self.after_works.stretches, start=np.zeros_like(self.start)
        )

        def closest_hazards(years: float) -> Floats:
            moves, exposure = self._moves_and_exposure(lag, years)
            new_moves, new_exposure = renewed._moves_and_exposure(np.zeros_like(lag), years)
            return (moves + new_moves) / (exposure + new_exposure)

        return SteppedWear(
            rates_of=self.after_works.rates_of,
            closest_hazards=closest_hazards,
            interval=self.after_works.interval,
            slots=self.slots,
            recorded=self.start,
            lag=lag,
            now=self.advance(lag),
        )

    def _moves_and_exposure(self, since: Floats, years: float) -> tuple[Floats, Floats]:
        """The expected moves from each rating within some years, and the years at risk of them."""
        until = since + min(years, _LONGEST)
        moves = np.zeros(())
        exposure = np.zeros(())
        for now, length, rates, state in self._states():
            begin = np.maximum(now, since)
            within = (np.minimum(now + length, until) - begin).clip(0)[:, None, None]
            first = _moved(state, rates * np.minimum(begin - now, length)[:, None, None])
            leaving = (first - _moved(first, rates * within)).cumsum(axis=-1)[..., :-1]
            at_risk = leaving.clip(0) / rates + LEAST_EXPOSURE * within
            moves = moves + (at_risk * rates).sum(axis=2)
            exposure = exposure + at_risk.sum(axis=2)
            if (now + length >= until).all():
                break
        return moves, exposure

    def hazards(self) -> Floats:
        """There are none to give."""
        raise not_constant("as an asset ages")
