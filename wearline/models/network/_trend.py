"""The poor share's damped trend, and the offsets that draw a model's futures towards it.

A share is taken on the scale y = ln((poor + ½) / (others + ½)), of the numbers of assets.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import listing
from wearline.core._scale import Scale
from wearline.kernels.network._likelihood import DOWN

STEERED_YEARS = 20  # after which the last offset fades
_HALF_LIFE = 8  # years
_SLOPE_DEVIATION = 0.04  # a priori, of the yearly change in y
_DAMPING = 0.9  # a year
_WIDEST_OFFSET = 1.0  # in log odds


def log_odds(poor: Floats, total: Floats) -> Floats:
    """The scale y, on which a share of none or of all is finite."""
    return np.log((poor + 0.5) / (total - poor + 0.5))


class Slope(NamedTuple):
    """Recent yearly changes in y: their weighted ``mean``, ``variance`` and total ``weight``."""

    mean: float
    variance: float
    weight: float

    @classmethod
    def of(cls, year: Integers, was_poor: Mask, is_poor: Mask) -> Self:
        """From yearly pairs, so that each change is among the assets rated in both its years."""
        years, place, rated = np.unique(year, return_inverse=True, return_counts=True)
        before = log_odds(np.bincount(place, was_poor).astype(float), rated.astype(float))
        after = log_odds(np.bincount(place, is_poor).astype(float), rated.astype(float))
        changes = after - before
        weights = 0.5 ** ((years[-1] - years) / _HALF_LIFE) * rated / rated[-1]
        total = weights.sum()
        mean = weights @ changes / total
        freedom = total - weights @ weights / total + 1
        variance = (weights @ (changes - mean) ** 2 + _SLOPE_DEVIATION**2) / freedom
        return cls(float(mean), float(variance), float(total))

    @property
    def _kept(self) -> float:
        """The share of the mean that its prior leaves."""
        return _SLOPE_DEVIATION**2 / (_SLOPE_DEVIATION**2 + self.variance / self.weight)

    @property
    def shrunken(self) -> float:
        """The slope that is carried on."""
        return self._kept * self.mean

    def ahead(self, years: int) -> tuple[Floats, Floats]:
        """The trend's change in y after each of so many years, and its variance."""
        horizon = np.arange(1, years + 1)
        reach = np.cumsum(_DAMPING**horizon)
        change = self.shrunken * reach
        of_slope = reach**2 * self._kept * self.variance / self.weight
        of_damping = (self.mean * horizon - change) ** 2
        return change, self.variance * horizon + of_slope + of_damping


def weighed_shifts(slope: Slope, draws: Floats) -> Floats:
    """How far to move the mean of y in each year to come. ``draws`` is (draw, year), from today.

    The model and the trend weigh by their precisions, but a trend that the model firmly
    contradicts is let go: it knows nothing of a coming wave of old assets.
    """
    change, variance = slope.ahead(draws.shape[1] - 1)
    gap = draws[:, 0].mean() + change - draws[:, 1:].mean(axis=0)
    spread = draws[:, 1:].var(axis=0, ddof=1)
    both = spread + variance
    return gap * spread / both / (1 + (gap**2 / (4 * both)) ** 2)


def crossings(poor: Mask) -> Mask:
    """As (before, after): the drops that cross into poor."""
    return np.triu(np.outer(~poor, poor))


def offsets_for(shifts: Floats, moves: Floats, poor: Mask) -> Floats:
    """For each year, the offset that moves y by its shift in the chain of the whole network.

    ``moves`` is the mean number of assets as (year, before, after). An offset bears only on its
    own year and the later ones, so they are solved in turn.
    """
    if not moves.any():
        return np.zeros(len(shifts))
    counts = moves[0].sum(axis=1)
    total = counts.sum()
    targets = log_odds(moves.sum(axis=1) @ poor, total) + shifts
    # A rating that no asset holds is given a row that stays.
    rows = moves + 1e-9 * np.eye(len(poor))

    def advanced(offset: float, year: int, counts: Floats) -> Floats:
        weights = rows[year] * np.exp(offset * crossings(poor))
        return (counts / weights.sum(axis=1)) @ weights

    def miss(offset: float, year: int, counts: Floats) -> float:
        return float(log_odds(advanced(offset, year, counts) @ poor, total) - targets[year])

    offsets = np.zeros(len(shifts))
    for year in range(len(shifts)):
        least = miss(-_WIDEST_OFFSET, year, counts)
        most = miss(_WIDEST_OFFSET, year, counts)
        if least < 0 < most:
            offsets[year] = brentq(miss, -_WIDEST_OFFSET, _WIDEST_OFFSET, args=(year, counts))
        elif least < most:
            offsets[year] = _WIDEST_OFFSET if most <= 0 else -_WIDEST_OFFSET
        counts = advanced(offsets[year], year, counts)
    return offsets


@dataclass(frozen=True)
class PoorTrend:
    """The trend that a model's futures carry. A saved fit holds these fields by name.

    Attributes
    ----------
    poor
        The ratings whose share it is of, by position.
    offsets
        As (component, year to come): what is added to the log odds of the drops that cross into
        poor. They rest on the draws, so there are none until the model has been fitted.
    """

    poor: tuple[int, ...]
    offsets: tuple[tuple[float, ...], ...] = ()

    def within(self, scale: Scale) -> Mask:
        """Which ratings are poor."""
        return np.isin(np.arange(len(scale)), self.poor)

    def statement(self, scale: Scale) -> str:
        """The trend in words."""
        labels = listing([scale.labels[place] for place in self.poor], len(scale))
        return (
            f"Forecasts are drawn towards the recent trend in the log odds of the share rated "
            f"{labels}. Its yearly changes have a half-life of {_HALF_LIFE} years, and their mean "
            f"is shrunk towards 0 and damped by {_DAMPING} a year. The trend and the model weigh "
            "by their precisions, and the trend less where the model contradicts it. For each year "
            "to come, one offset on the log odds of the drops into those ratings moves the whole "
            "network's mean that far."
        )

    def factors(self, scale: Scale, fitted_years: int, years: int) -> Floats:
        """Those of the odds, as (component, year, before, after), for so many years in all."""
        offsets = np.array(self.offsets)
        fading = offsets[:, -1:] * _DAMPING ** np.arange(1, years + 1)
        by_year = np.hstack([np.zeros((len(offsets), fitted_years)), offsets, fading])[:, :years]
        return np.exp(by_year[..., None, None] * crossings(self.within(scale)))


def tilted(odds: Floats, ends: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """One draw's ``odds`` and ``ends``, as in `Tables`, with the drops' odds times ``factors``."""
    drops = ends[:, :, :, DOWN] * factors
    totals = drops.sum(axis=-1)
    odds = odds.copy()
    odds[..., DOWN] *= totals[..., None]
    ends = ends.repeat(factors.shape[1], axis=1)
    ends[:, :, :, DOWN] = drops / totals[..., None].clip(1e-300)
    return odds, ends
