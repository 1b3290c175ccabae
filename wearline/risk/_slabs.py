"""A fleet of corroding slabs, for `plan_fleet`."""

import numpy as np

from wearline.core._errors import check_count
from wearline.core._keywords import checks_keywords
from wearline.risk._simulators import (
    FleetStep,
    Particles,
    Strategies,
    checked_strategies,
    worst_assets,
)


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

    _YEARS = 5
    _CRACK = 0.02
    _SLOW = 0.0016
    _FAST = 0.005
    _LIMIT = 0.1

    def __init__(self, strategies: Strategies | None = None, *, slabs: int = 1000) -> None:
        check_count("slabs", slabs)
        default = {"careful": (16, 0.05), "generous": (20, 0.2)}
        self.strategies = checked_strategies(default if strategies is None else strategies)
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
        budget, error = self.strategies[strategy]
        years = particles.copy()
        noise = rng.standard_normal((3, *years.shape), np.float32)
        replaced = worst_assets(self._share(years) * (1 + error * noise[0]), budget, self._LIMIT)
        years[replaced] = -rng.lognormal(np.log(35), 0.3, len(replaced[0]))
        years += self._YEARS * np.exp(0.3 * noise[1])
        share = self._share(years)
        return FleetStep(
            years, share.max(axis=1).astype(float), share, share * (1 + error * noise[2])
        )
