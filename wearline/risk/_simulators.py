"""Fleets that `plan_fleet` can plan for."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import check_number, finite
from wearline.core._errors import WearlineError, check_count
from wearline.core._fits import FitLike, is_fit
from wearline.core._keywords import checks_keywords
from wearline.core._scale import Label, ScaleLike
from wearline.forecast._origin import PRESENT, Origin
from wearline.forecast._request import Request
from wearline.forecast._starting_state import Covariates, Start, StartingState, fleet_start
from wearline.kernels.chains._advance import draw_ends
from wearline.risk._misreading import misread
from wearline.risk._sources import (
    HazardSource,
    by_rating,
    check_no_scale,
    constant_hazards,
    plain_hazards,
)

Particles = NDArray[Any]


@checks_keywords
class FleetStep(NamedTuple):
    """One period of many fleets. Every array has a row for each fleet.

    Attributes
    ----------
    particles
        All that the next period needs.
    loss
        Of the period.
    condition, observed
        A number for each asset, larger when worse: as it is, and as an inspection finds it.
    """

    particles: Particles
    loss: Floats
    condition: NDArray[Any]
    observed: NDArray[Any]


class FleetSimulator(Protocol):
    """What `plan_fleet` asks of a fleet. A particle is the state of one whole fleet."""

    @property
    def strategies(self) -> Mapping[str, Any]:
        """Its keys name what the manager can choose in a period."""

    def start(self, count: int, rng: np.random.Generator) -> Particles:
        """Draw some particles."""

    def step(self, particles: Particles, strategy: str, rng: np.random.Generator) -> FleetStep:
        """Advance them by one period, without changing the array given."""


def _checked(strategies: Mapping[str, tuple[int, float]], most_error: float) -> dict[str, Any]:
    if (
        not isinstance(strategies, Mapping)
        or not strategies
        or any(np.size(x) != 2 for x in strategies.values())
    ):
        raise WearlineError(
            "strategies must give each name a budget and an error, as {'a': (15, 0.05)}."
        )
    for name, (budget, error) in strategies.items():
        check_count(f"The budget of {name!r}", budget, least=0)
        check_number(f"The error of {name!r}", error, 0, most_error)
    return dict(strategies)


def _worst(seen: Any, budget: int, limit: float) -> tuple[Any, ...]:
    """The places of each fleet's worst assets above a limit, within a budget."""
    if budget >= seen.shape[1] or not budget:
        return np.nonzero((seen > limit) & (budget > 0))
    top = np.argpartition(seen, -budget, axis=1)[:, -budget:]
    fleet, k = np.nonzero(np.take_along_axis(seen, top, 1) > limit)
    return fleet, top[fleet, k]


def _worst_by_weight(seen: Any, budget: int, limit: float, weight: Floats) -> tuple[Any, ...]:
    """The same, where each asset takes its weight from the budget."""
    order = np.argsort(-seen, axis=1)
    affordable = weight[order].cumsum(axis=1) <= budget + 1e-9
    fleet, k = np.nonzero(affordable & (np.take_along_axis(seen, order, 1) > limit))
    return fleet, order[fleet, k]


@checks_keywords
class CorrodingSlabs:
    """Osawa and Honda's fleet of concrete slabs, under a simulated law of our own.

    Slabs start at ages uniform from 0 to 50. Corrosion begins at a lognormal age (median 35 years,
    σ = 0.3). The corroded share x then grows by 0.0016 a year until the cover cracks at 0.02, and
    by 0.005 a year after, with each period's time scaled by a lognormal factor (σ = 0.3). Every
    five years each slab is seen as x · N(1, error), and the worst above 0.1 are replaced within
    the budget. A period's loss is the worst x at its end.

    Parameters
    ----------
    strategies
        For each name: the budget, in slabs a period, and the inspection's error.
    slabs
        How many.
    """

    _YEARS, _CRACK, _SLOW, _FAST, _LIMIT = 5, 0.02, 0.0016, 0.005, 0.1

    def __init__(
        self, strategies: Mapping[str, tuple[int, float]] | None = None, *, slabs: int = 1000
    ) -> None:
        check_count("slabs", slabs)
        default = {"careful": (16, 0.05), "generous": (20, 0.2)}
        self.strategies = _checked(default if strategies is None else strategies, 1)
        self._slabs = slabs

    @checks_keywords
    def start(self, count: int, rng: np.random.Generator) -> Particles:
        """A slab's state is its years of corrosion, negative until that begins."""
        size = (count, self._slabs)
        return (rng.uniform(0, 50, size) - rng.lognormal(np.log(35), 0.3, size)).astype(np.float32)

    def _share(self, years: Particles) -> Particles:
        late = self._CRACK + self._FAST * (years - self._CRACK / self._SLOW)
        return np.maximum(self._SLOW * years, late).clip(0)

    @checks_keywords
    def step(self, particles: Particles, strategy: str, rng: np.random.Generator) -> FleetStep:
        """Inspect, replace, and let five years pass."""
        (budget, error), years = self.strategies[strategy], particles.copy()
        noise = rng.standard_normal((3, *years.shape), np.float32)
        replaced = _worst(self._share(years) * (1 + error * noise[0]), budget, self._LIMIT)
        years[replaced] = -rng.lognormal(np.log(35), 0.3, len(replaced[0]))
        years += self._YEARS * np.exp(0.3 * noise[1])
        share = self._share(years)
        return FleetStep(
            years, share.max(axis=1).astype(float), share, share * (1 + error * noise[2])
        )


def _check_no_later_repairs(state: StartingState) -> None:
    if state.repairs is not None and np.isfinite(state.repairs.after(state.elapsed(0)).years).any():
        raise WearlineError(
            "origin lies before a logged repair. Leave it out, or give a later one."
        )


def _hazards_and_ratings(request: Request, draws: int) -> tuple[Floats, Integers, Floats | None]:
    """The hazards of each kind of asset, the kind of each asset, and their ratings at the origin.

    The hazards are (draw, kind, rating). So are the cumulative probabilities of the ratings, which
    are None if every asset is surely in its recorded rating.
    """
    state, kind = request.state.merged()
    request = request.of(state).for_futures(draws if request.plug_in and request.model.group else 0)
    rates, size = constant_hazards(request), len(request.model.scale)
    now = request.each(lambda process, rows: process.advance(state.elapsed(0, rows)), size)
    if (now[:, np.arange(len(state)), state.assets.rating] == 1).all():
        return rates, kind, None
    return rates, kind, finite("The chance of a rating", now).cumsum(axis=-1)[..., :-1]


@checks_keywords
class RatedFleet:
    """Rated assets that follow a fit. Each fleet keeps one draw of the parameters throughout.

    In each period all assets are inspected, those that look worst are made new within the budget,
    and time passes. The loss is that of the ratings at the period's end, plus the repairs' cost.

    Parameters
    ----------
    fit
        A fit with constant hazards; or plain hazards, with ``scale`` and a list ``start``.
    strategies
        For each name: the budget, in assets a period, and the chance that an inspection is off by
        one rating.
    repair_from
        The best rating in which an asset is repaired. The default is the last but one.
    losses, repair_cost
        The loss of an asset in each rating, by default 1 in the worst; and that of a repair.
    interval
        The years in a period.
    at, start, draws
        As in `forecast.simulate`. The default is the data's standing assets, as last inspected.
    origin
        The calendar year in which the first period begins, by default ``fit.data.today``.
        Each asset decays unseen from its last inspection until then.

    Attributes
    ----------
    note
        How many assets were left out, and why, if any were.
    """

    def __init__(
        self,
        fit: HazardSource,
        strategies: Mapping[str, tuple[int, float]],
        *,
        repair_from: Label | None = None,
        losses: Any = None,
        repair_cost: float = 0,
        interval: float = 5,
        at: Covariates | None = None,
        start: Start | None = None,
        origin: float | None = None,
        scale: ScaleLike | None = None,
        draws: int = 200,
    ) -> None:
        check_number("interval", interval, above=True)
        check_number("repair_cost", repair_cost)
        self.strategies, self._repair_cost = _checked(strategies, 1), repair_cost
        if is_fit(fit):
            check_no_scale(scale)
            when: Origin = PRESENT if origin is None else origin
            request = Request.make(cast(FitLike, fit), at, fleet_start(at, start), draws, when)
            if origin is not None:
                _check_no_later_repairs(request.state)
            levels, self.note = request.model.scale, request.state.left_out
            rates, self._kind, self._unseen = _hazards_and_ratings(request, draws)
            count, weight = request.state.copies()
            self._kind, self._weight = np.repeat(self._kind, count), np.repeat(weight, count)
            self._ratings = np.repeat(request.state.assets.rating, count)
        else:
            rates, levels = plain_hazards(fit, scale, at)
            if not pd.api.types.is_list_like(start) or origin is not None:
                raise WearlineError(
                    "With plain hazards, start must list each asset's rating now, with no origin."
                )
            rates, self._ratings = rates[:, None], levels.encode(start, "start")
            self._kind, self._weight = np.zeros_like(self._ratings), np.ones(len(self._ratings))
            self._unseen, self.note = None, ""
        self._worst, self._rates = len(levels) - 1, rates * interval
        self._limit = (
            max(self._worst - 1, 1)
            if repair_from is None
            else levels.position(repair_from, "repair_from")
        )
        self._losses = by_rating(
            "losses", {levels.labels[-1]: 1} if losses is None else losses, levels, 0
        )

    @checks_keywords
    def start(self, count: int, rng: np.random.Generator) -> Particles:
        """A particle is its draw, and then its ratings."""
        particles = np.empty(
            (count, 1 + len(self._ratings)), np.min_scalar_type(max(len(self._rates), 50))
        )
        particles[:, 0] = rng.integers(len(self._rates), size=count)
        particles[:, 1:] = self._ratings
        if self._unseen is not None:
            for particle in particles:
                edges = self._unseen[particle[0], self._kind]
                particle[1:] = (edges < rng.random((len(edges), 1))).sum(axis=1)
        return particles

    @checks_keywords
    def step(self, particles: Particles, strategy: str, rng: np.random.Generator) -> FleetStep:
        """Inspect, repair, and let the interval pass."""
        (budget, error), ratings = self.strategies[strategy], particles[:, 1:].astype(np.int64)
        # A random fraction settles ties.
        seen = misread(ratings, error, self._worst + 1, rng) + rng.random(ratings.shape) / 2
        if (self._weight == 1).all():
            repaired = _worst(seen, budget, self._limit - 0.25)
        else:
            repaired = _worst_by_weight(seen, budget, self._limit - 0.25, self._weight)
        ratings[repaired] = 0
        rates = self._rates[particles[:, :1], self._kind].reshape(-1, self._worst)
        ends = draw_ends(np.ascontiguousarray(rates), ratings.ravel(), rng)
        ratings = ends.reshape(ratings.shape)
        repairs = np.bincount(repaired[0], self._weight[repaired[1]], len(ratings))
        loss = self._losses[ratings] @ self._weight + self._repair_cost * repairs
        later = np.column_stack([particles[:, 0], ratings]).astype(particles.dtype)
        return FleetStep(later, loss, ratings, misread(ratings, error, self._worst + 1, rng))
