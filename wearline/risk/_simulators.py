"""Fleets that `plan_fleet` can plan for."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._checks import check_number
from wearline.core._errors import WearlineError, check_count
from wearline.core._protocols import Floats
from wearline.core._scale import Label, ScaleLike
from wearline.forecast._assets import Covariates, Start
from wearline.forecast._request import Request
from wearline.kernels._advance import draw_ends
from wearline.risk._misreading import misread
from wearline.risk._sources import HazardSource, by_rating, hazard_draws, is_fit

Particles = NDArray[Any]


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

    def start(self, count: int, rng: np.random.Generator) -> Particles:
        """A slab's state is its years of corrosion, negative until that begins."""
        size = (count, self._slabs)
        return (rng.uniform(0, 50, size) - rng.lognormal(np.log(35), 0.3, size)).astype(np.float32)

    def _share(self, years: Particles) -> Particles:
        late = self._CRACK + self._FAST * (years - self._CRACK / self._SLOW)
        return np.maximum(self._SLOW * years, late).clip(0)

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
        As `wearline.forecast` describes. The default is the data's own fleet, as last inspected.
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
        scale: ScaleLike | None = None,
        draws: int = 200,
    ) -> None:
        check_number("interval", interval, above=True)
        check_number("repair_cost", repair_cost)
        self.strategies, self._repair_cost = _checked(strategies, 1), repair_cost
        if is_fit(fit):
            start = "latest" if at is None and start is None else start
            fleet = Request.make(fit, at, start, draws).fleet  # type: ignore[arg-type]
            rates, levels = hazard_draws(fit, scale, draws, fleet.assets.covariates)
            copies = np.repeat(np.arange(len(fleet.assets)), np.ceil(fleet.weight).astype(int))
            rates, self._ratings = rates[:, copies], fleet.assets.rating[copies]
        else:
            rates, levels = hazard_draws(fit, scale, draws, at)
            if not pd.api.types.is_list_like(start):
                raise WearlineError("With plain hazards, start must list each asset's rating.")
            self._ratings = levels.encode(start, "start")
        self._worst = len(levels) - 1
        self._rates = np.broadcast_to(
            rates * interval, (len(rates), len(self._ratings), self._worst)
        )
        self._limit = (
            max(self._worst - 1, 1)
            if repair_from is None
            else levels.position(repair_from, "repair_from")
        )
        self._losses = by_rating(
            "losses", {levels.labels[-1]: 1} if losses is None else losses, levels, 0
        )

    def start(self, count: int, rng: np.random.Generator) -> Particles:
        """A particle is its draw, and then its ratings."""
        particles = np.empty(
            (count, 1 + len(self._ratings)), np.min_scalar_type(max(len(self._rates), 50))
        )
        particles[:, 0] = rng.integers(len(self._rates), size=count)
        particles[:, 1:] = self._ratings
        return particles

    def step(self, particles: Particles, strategy: str, rng: np.random.Generator) -> FleetStep:
        """Inspect, repair, and let the interval pass."""
        (budget, error), ratings = self.strategies[strategy], particles[:, 1:].astype(np.int64)
        # A random fraction settles ties.
        seen = misread(ratings, error, self._worst + 1, rng) + rng.random(ratings.shape) / 2
        repaired = _worst(seen, budget, self._limit - 0.25)
        ratings[repaired] = 0
        rates = self._rates[particles[:, 0]].reshape(-1, self._worst)
        ends = draw_ends(np.ascontiguousarray(rates), ratings.ravel(), rng)
        ratings, repairs = ends.reshape(ratings.shape), np.bincount(repaired[0], None, len(ratings))
        loss = self._losses[ratings].sum(axis=1) + self._repair_cost * repairs
        later = np.column_stack([particles[:, 0], ratings]).astype(particles.dtype)
        return FleetStep(later, loss, ratings, misread(ratings, error, self._worst + 1, rng))
