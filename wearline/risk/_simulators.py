"""What `plan_fleet` asks of a fleet, and the strategies that the built-in fleets share."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import check_number
from wearline.core._errors import WearlineError, check_count
from wearline.core._keywords import checks_keywords

Particles = NDArray[Any]
Strategies = Mapping[str, tuple[int, float]]  # for each name, a budget and an inspection's error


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


@runtime_checkable
class FleetSimulator(Protocol):
    """What `plan_fleet` asks of a fleet. A particle is the state of one whole fleet."""

    @property
    def strategies(self) -> Mapping[str, Any]:
        """Its keys name what the manager can choose in a period."""

    def start(self, count: int, rng: np.random.Generator) -> Particles:
        """Draw some particles."""

    def step(self, particles: Particles, strategy: str, rng: np.random.Generator) -> FleetStep:
        """Advance them by one period, without changing the array given."""


def checked_strategies(strategies: Strategies) -> dict[str, tuple[int, float]]:
    """A copy of them, if each has a whole budget and an error from 0 to 1."""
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
        check_number(f"The error of {name!r}", error, 0, 1)
    return dict(strategies)


def worst_assets(seen: Floats, budget: int, limit: float) -> tuple[Integers, ...]:
    """The places of each fleet's worst assets above a limit, within a budget."""
    if budget >= seen.shape[1] or not budget:
        return np.nonzero((seen > limit) & (budget > 0))
    top = np.argpartition(seen, -budget, axis=1)[:, -budget:]
    fleet, k = np.nonzero(np.take_along_axis(seen, top, 1) > limit)
    return fleet, top[fleet, k]
