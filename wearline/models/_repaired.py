"""The future of assets with constant hazards and a schedule of repairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearline.core._errors import WearlineError
from wearline.core._protocols import Floats, Integers
from wearline.kernels._advance import draw_ends
from wearline.models._constant import ConstantHazards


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


@dataclass(frozen=True)
class RepairedHazards:
    """A `Process` with repairs at ``dates`` (asset, repair), by ``matrices`` (draw, repair, …).

    All assets have their repairs and their forecasts in the same order.
    """

    rates: Floats
    start: Integers
    dates: Floats
    matrices: Floats

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating. A repair counts from its own date."""
        years = np.broadcast_to(years, self.rates.shape[:2])
        state = ConstantHazards(self.rates, self.start).advance(np.minimum(years, self.dates[:, 0]))
        ends = np.column_stack([self.dates[:, 1:], np.full(len(self.dates), np.inf)])
        for date, end, matrix in zip(
            self.dates.T, ends.T, self.matrices.swapaxes(0, 1), strict=True
        ):
            if not (done := years >= date).any():
                break
            restored, stretch = state @ matrix, (np.minimum(years, end) - date).clip(0)
            later: Any = sum(
                restored[..., k, None]
                * ConstantHazards(self.rates, np.full_like(self.start, k)).advance(stretch)
                for k in range(state.shape[-1])
            )
            state = np.where(done[..., None], later, state)
        return state

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along random paths."""
        if np.isnan(self.rates).any() or np.isnan(self.matrices).any():
            raise WearlineError(
                "Paths cannot be simulated through a parameter that is not estimable. "
                "fit.diagnose() names it."
            )
        rates, repairs = self.rates[:, source], self.dates.shape[1]
        rating = np.tile(self.start[source], (len(rates), 1))
        paths = np.empty((*rating.shape, years.shape[1]), np.int8)
        events, now = np.hstack([self.dates, years])[source], np.zeros(len(source))
        for n in events[0].argsort(kind="stable"):
            passing = (rates * (events[:, n] - now)[:, None]).reshape(rating.size, -1)
            rating = draw_ends(passing, rating.ravel(), rng).reshape(rating.shape)
            now = events[:, n]
            if n < repairs:
                rating = draw_from(self.matrices[np.arange(len(rates))[:, None], n, rating], rng)
            else:
                paths[..., n - repairs] = rating
        return paths

    def mean_years(self, until: int) -> Floats:
        """No function asks this of a schedule."""
        raise WearlineError("Lives are forecast without repairs.")

    def hazards(self) -> Floats:
        """The rates between the repairs."""
        return self.rates
