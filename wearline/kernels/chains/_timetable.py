"""Hazards that change only when an asset enters a band of age, or a new year begins."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wearline.core._arrays import Floats, Integers, Mask
from wearline.kernels.chains._run_paths import INSTANT


@dataclass(frozen=True, kw_only=True)
class Timetable:
    """The rates of some assets' moves from now on, under some draws.

    Attributes
    ----------
    rates, band_ends
        The rates as (band, draw, asset, move), and the age at which each band ends. The last band
        never does.
    factors
        On the rates, as (draw, year). The first holds until the date 0, the next until the date 1,
        and the last for ever.
    ages, dates
        Each asset's, now.
    """

    rates: Floats
    band_ends: Floats
    factors: Floats
    ages: Floats
    dates: Floats

    @classmethod
    def constant(cls, rates: Floats) -> Self:
        """From rates that never change, as (draw, asset, move)."""
        draws, assets, _ = rates.shape
        return cls(
            rates=rates[None],
            band_ends=np.array([np.inf]),
            factors=np.ones((draws, 1)),
            ages=np.zeros(assets),
            dates=np.zeros(assets),
        )

    @property
    def has_bands(self) -> bool:
        """Whether the rates change with age."""
        return len(self.band_ends) > 1

    @property
    def is_constant(self) -> bool:
        """Whether they change neither with age nor from year to year."""
        return not self.has_bands and self.factors.shape[1] == 1

    def later(self, years: Floats | float) -> Self:
        """The same, counted from some years on."""
        return replace(self, ages=self.ages + years, dates=self.dates + years)

    def of_draws(self, draws: Integers) -> Self:
        """The same under some of the draws."""
        return replace(self, rates=self.rates[:, draws], factors=self.factors[draws])

    def scaled(self, assets: slice | Integers | Mask, factor: Floats) -> Self:
        """Some assets, with a factor on their rates."""
        rates = self.rates[:, :, assets] * factor
        return replace(self, rates=rates, ages=self.ages[assets], dates=self.dates[assets])

    def rates_after(self, years: Floats | float) -> Floats:
        """The rates in force after some years, as (draw, asset, move)."""
        if self.is_constant:
            return self.rates[0]
        band, year = self._band_and_year(years)
        in_band = self.rates[band, :, np.arange(len(band))].swapaxes(0, 1)
        return in_band * self.factors[:, year, None]

    def stretches(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each stretch of constant rates: when each asset enters and leaves it, and the rates.

        The last stretch is endless for all. An asset that comes to it early waits in empty ones.
        """
        last_year = self.factors.shape[1] - 1
        begin = np.zeros(len(self.ages))
        while True:
            band, year = self._band_and_year(begin)
            new_year = np.where(year < last_year, year - self.dates, np.inf)
            end = np.minimum(self.band_ends[band] - self.ages, new_year)
            if not np.isfinite(end).any():
                yield begin, end, self.rates_after(begin)
                return
            end = np.where(np.isfinite(end), end, begin)
            yield begin, end, self.rates_after(begin)
            begin = end

    def _band_and_year(self, years: Floats | float) -> tuple[Integers, Integers]:
        band = np.searchsorted(self.band_ends[:-1], self.ages + years + INSTANT, side="right")
        year = np.floor(self.dates + years + INSTANT) + 1
        return band, year.clip(0, self.factors.shape[1] - 1).astype(np.int64)
