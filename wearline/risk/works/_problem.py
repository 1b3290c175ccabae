"""The question that a programme answers: a stock, its works, what it loses, and the money."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from wearline.core._arrays import Floats
from wearline.core._checks import check_number, finite
from wearline.core._errors import WearlineError, check_count
from wearline.core._messages import Message, Option
from wearline.core._scale import Scale
from wearline.kernels.network._works import ACTION
from wearline.risk._by_rating import ByRating, by_rating
from wearline.risk.works._actions import Actions
from wearline.risk.works._money import left_of
from wearline.risk.works._stock import Stock

MOST_YEARS = 500  # beyond any asset's life; more is a calendar year or a slip


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A stock with its actions and money.

    Attributes
    ----------
    penalties
        As (year, rating): the discounted loss of a unit of size in each rating at each year's end.
    committed
        The works from `read_committed`.
    granted, pledged, budgets
        Each year's whole budget, what the committed works take of it, and what they leave.
    """

    stock: Stock
    actions: Actions
    penalties: Floats
    committed: pd.DataFrame
    granted: Floats
    pledged: Floats
    budgets: Floats

    @classmethod
    def of(
        cls,
        stock: Stock,
        actions: Actions,
        *,
        penalties: Floats,
        committed: pd.DataFrame,
        budget: ArrayLike,
    ) -> Self:
        """Check that the ``budget`` covers every year, and the works that are committed."""
        years = len(penalties)
        granted = finite("budget", budget)
        if granted.shape not in ((), (years,)) or granted.min() < 0:
            raise WearlineError(
                f"budget must be one number of 0 or more, or one for each of {years} years."
            )
        granted = granted + np.zeros(years)
        pledged = np.bincount(committed["year"], committed["cost"], years).astype(float)
        left = left_of(granted, pledged)
        if (left < 0).any():
            year = int((left < 0).argmax())
            raise WearlineError(
                f"The works committed for the year {year} cost {pledged[year]:,.12g}, and its "
                f"budget is {granted[year]:,.12g}. Raise that, or move a work to another year."
            )
        return cls(
            stock=stock,
            actions=actions,
            penalties=penalties,
            committed=committed,
            granted=granted,
            pledged=pledged,
            budgets=left,
        )

    @property
    def years(self) -> int:
        """How many the programme plans for."""
        return len(self.budgets)

    @cached_property
    def fixed(self) -> NDArray[ACTION]:
        """The committed actions, as (year, asset)."""
        fixed = np.zeros((self.years, len(self.stock.kind)), ACTION)
        fixed[self.committed["year"], self.committed["asset"]] = self.committed["action"]
        return fixed


def check_years_ahead(option: str, years: int) -> None:
    """Raise unless it is a whole number of years that cannot be a calendar year."""
    check_count(option, years)
    if years > MOST_YEARS:
        raise WearlineError(
            Message(
                "too_far_ahead",
                "{given} is too far ahead. It is a number of years from now, such as 10, and not a "
                "calendar year. Give {most} at most.",
                given=Option(option, int(years)),
                most=MOST_YEARS,
            )
        )


def checked_penalties(penalty: ByRating, scale: Scale) -> Floats:
    """The penalty in each rating."""
    penalties = by_rating("penalty", penalty, scale, 0)
    if penalties.min() < 0 or not np.ptp(penalties):
        raise WearlineError(
            "penalty must be 0 or more, and greater in some ratings than in others, as in "
            f"{{{scale.labels[-1]!r}: 1}}. Otherwise no work would save anything."
        )
    return penalties


def discounted(penalty: ByRating, scale: Scale, years: int, discount_rate: float) -> Floats:
    """The penalties as (year, rating), as they count today."""
    check_number("discount_rate", discount_rate, 0, 1)
    discounts = (1 + discount_rate) ** -np.arange(1.0, years + 1)
    return np.outer(discounts, checked_penalties(penalty, scale))
