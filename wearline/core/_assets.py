"""What is known of some assets when a forecast starts, in the form that models take."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers, Mask, ranges

Selection: TypeAlias = Integers | Mask | slice  # some of the assets, by position

# The covariates that move on as an asset ages.
AGE = "age"
YEARS_IN_RATING = "years_in_rating"
JUST_DROPPED = "just_dropped"
CALENDAR_YEAR = "calendar_year"  # the date from which a forecast starts, in models that know years


@dataclass(frozen=True)
class Histories:
    """The records of some assets, asset by asset and oldest first.

    Each asset has at least one. Its last is the record that its forecast starts from.

    Attributes
    ----------
    length
        How many records each asset has.
    records
        For each record: its ``time`` and its ``rating``, counted from 0; the three covariates that
        move on with age; whether it ``opens`` a history, as the first or after a reconstruction;
        whether the data pair it with the asset's construction, ``from_new``; and whether its rating
        is known to be ``true``, as it is for an asset as built.
    covariates
        For each record, the columns that the model reads.
    """

    length: Integers
    records: pd.DataFrame
    covariates: pd.DataFrame

    @cached_property
    def last(self) -> Integers:
        """The position of each asset's last record."""
        return self.length.cumsum() - 1

    @cached_property
    def first(self) -> Integers:
        """The position of each asset's first record."""
        return self.last + 1 - self.length

    @cached_property
    def owner(self) -> Integers:
        """The position of each record's asset."""
        return np.repeat(np.arange(len(self.length)), self.length)

    def __getitem__(self, column: str) -> np.ndarray:
        return self.records[column].to_numpy()

    def take(self, assets: Selection) -> "Histories":
        """The histories of some of the assets, by position."""
        return self._gathered(self.length[assets], ranges(self.first[assets], self.length[assets]))

    def since(self, restarts: Mask) -> "Histories":
        """Each asset's records from the last one at which it ``restarts``, or else all."""
        marked = np.where(restarts, np.arange(len(self.records)), self.first[self.owner])
        first = np.maximum.reduceat(marked, self.first)
        return self._gathered(self.last + 1 - first, ranges(first, self.last + 1 - first))

    def followed_by(self, years: Floats, rating: int) -> "Histories":
        """The histories with one more record each: a true ``rating``, some years after the last."""
        kept = np.minimum(
            ranges(self.first, self.length + 1), np.repeat(self.last, self.length + 1)
        )
        longer = self._gathered(self.length + 1, kept)
        added = longer.records.iloc[longer.last]
        added = moved_on(added, added["rating"].to_numpy(), years, rating)
        added = added.assign(time=added["time"] + years, rating=rating, true=True)
        longer.records.iloc[longer.last] = added.assign(opens=False, from_new=False)
        return longer

    def keys(self) -> NDArray[np.uint64]:
        """A number for each asset, which is the same for two whose histories are alike."""
        since_last = (self["time"] - self["time"][self.last][self.owner]).round(7)
        parts = [self.records.assign(time=since_last), self.covariates]
        hashes = pd.util.hash_pandas_object(pd.concat(parts, axis=1), index=False)
        return np.add.reduceat(hashes.to_numpy(), self.first)

    def _gathered(self, length: Integers, positions: Integers) -> "Histories":
        tables = (x.iloc[positions].reset_index(drop=True) for x in (self.records, self.covariates))
        return Histories(length, *tables)


def moved_on(table: pd.DataFrame, before: Integers, years: Floats, rating: int) -> pd.DataFrame:
    """A table with the covariates of age that it has, as at a record in ``rating`` years later."""
    later = {name: table[name] + years for name in (AGE, CALENDAR_YEAR) if name in table}
    if YEARS_IN_RATING in table:
        later[YEARS_IN_RATING] = (table[YEARS_IN_RATING] + years) * (before == rating)
    if JUST_DROPPED in table:
        later[JUST_DROPPED] = 1.0 * (before < rating)
    return table.assign(**later)


@dataclass(frozen=True)
class Assets:
    """Some assets, each as at the record that its forecast starts from.

    Attributes
    ----------
    rating
        The rating on record, counted from 0.
    covariates
        A row for each asset with all that the model reads: its group, its place and its age among
        that. Assets share a frailty if, and only if, they name the same group.
    histories
        The records so far, if the assets start as last inspected and the model has a use for them.
    repairs
        Those to come, as (asset, repair): the years until each, and the position of its kind.
    """

    rating: Integers
    covariates: pd.DataFrame
    histories: Histories | None = None
    repairs: tuple[Floats, Integers] | None = None

    def __len__(self) -> int:
        return len(self.rating)

    def take(self, rows: Selection) -> "Assets":
        """Some of the assets, by position."""
        histories = None if self.histories is None else self.histories.take(rows)
        return Assets(self.rating[rows], self.covariates.iloc[rows], histories)
