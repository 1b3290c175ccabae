"""The future of assets whose hazards do not change with time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import WearlineError
from wearline.kernels._advance import occupancy, sample_paths


def exp_hazards(log_hazards: Floats) -> Floats:
    """Hazards, held where their sums and inverses cannot overflow."""
    return np.exp(log_hazards.clip(-300, 300))


@dataclass(frozen=True)
class ConstantHazards:
    """A `Process` with ``rates`` per year as (draw, asset, rating), from the ratings ``start``."""

    rates: Floats
    start: Integers

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating."""
        years = np.broadcast_to(years, self.rates.shape[:2]).astype(float, order="C")
        return occupancy(self.rates, self.start.copy(), years)

    def mean_years(self, until: int) -> Floats:
        """The sum of the expected stays on the way."""
        return np.where(self._on_the_way(until), 1 / self.rates, 0.0).sum(axis=-1)

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along random paths."""
        if np.isnan(self.rates[:, self._on_the_way(self.rates.shape[-1])]).any():
            raise WearlineError(
                "Paths cannot be simulated through a rating whose hazard is not estimable. "
                "fit.diagnose() names it."
            )
        start = self.start[source].astype(np.int8)[None]
        return sample_paths(self.rates, start, years.copy(), source.copy(), rng)

    def hazards(self) -> Floats:
        """The rates."""
        return self.rates

    def _on_the_way(self, until: int) -> NDArray[np.bool_]:
        ratings = np.arange(self.rates.shape[-1])
        return (self.start[:, None] <= ratings) & (ratings < until)
