"""When each asset was rated, which is all that the timeline reads of the records."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask

SAME_DATE = 1e-7  # years
_COMMON_SHARE = 0.01  # of the assets that must keep to a cycle before it counts as the file's


def year_of(time: Any) -> Integers:
    """The calendar year in which each time falls."""
    return np.floor(np.asarray(time, float) + SAME_DATE).astype(np.int64)


@dataclass(frozen=True)
class Sightings:
    """Some records in order of asset and time. ``owner`` is each one's position among the ids."""

    ids: pd.Index
    owner: Integers
    time: Floats

    @classmethod
    def of(cls, asset: pd.Series, time: pd.Series) -> Self:
        """From two columns of `Inspections.records`."""
        owner, ids = pd.factorize(asset)
        return cls(pd.Index(ids).astype(str), owner, time.to_numpy(float))

    @classmethod
    def together(cls, several: Sequence[Self]) -> Self:
        """The dates on which each asset was rated in any of several components or parts."""
        if len(several) == 1:
            return several[0]
        ids = several[0].ids.append([each.ids for each in several[1:]]).unique()
        owner = np.concatenate([ids.get_indexer(each.ids)[each.owner] for each in several])
        time = np.concatenate([each.time for each in several])
        order = np.lexsort([time, owner])
        owner = owner[order]
        time = time[order]
        is_new = (np.diff(owner, prepend=-1) != 0) | (np.diff(time, prepend=np.nan) != 0)
        return cls(ids, owner[is_new], time[is_new])

    def take(self, chosen: Mask) -> "Sightings":
        """Some of the records, without the assets that then have none."""
        if chosen.all():
            return self
        kept, owner = np.unique(self.owner[chosen], return_inverse=True)
        return Sightings(self.ids[kept], owner, self.time[chosen])

    @cached_property
    def opens(self) -> Mask:
        """Which records are the first of their asset."""
        return np.diff(self.owner, prepend=-1) != 0

    @cached_property
    def closes(self) -> Mask:
        """Which records are the last of their asset."""
        return np.roll(self.opens, -1)

    @cached_property
    def year(self) -> Integers:
        """The calendar year of each record."""
        return year_of(self.time)

    @cached_property
    def gaps(self) -> Floats:
        """The years since each record's predecessor, or NaN for an asset's first."""
        return np.where(self.opens, np.nan, np.diff(self.time, prepend=np.nan))

    @cached_property
    def usual_interval(self) -> float:
        """The median gap of all the assets, or 0 if none was rated twice."""
        gaps = self.gaps[~self.opens]
        return float(np.median(gaps)) if len(gaps) else 0.0

    @cached_property
    def own_interval(self) -> Floats:
        """Each asset's median gap, or NaN if it was rated once."""
        return pd.Series(self.gaps).groupby(self.owner).median().to_numpy()

    @property
    def is_survey(self) -> bool:
        """Whether most assets were rated once, so that there is no cycle to fall behind."""
        return bool(np.isnan(self.own_interval).mean() > 0.5)

    def common_cycles(self) -> tuple[int, ...]:
        """The intervals of several whole years to which many assets keep."""
        intervals = self.own_interval[self.own_interval > 1.5].round()
        cycles, counts = np.unique(intervals, return_counts=True)
        is_common = counts >= max(2, _COMMON_SHARE * len(self.ids))
        return tuple(int(cycle) for cycle in cycles[is_common])

    def next_turns(self, intervals: Floats | Integers, editions: Integers) -> Integers:
        """The year in which each record's asset is next due, ``intervals`` later.

        Nobody can miss a turn in a year that the file lacks, so such a turn is passed over.
        """
        lacking = np.setdiff1d(np.arange(editions.min(), editions.max()), editions)
        due = self.time + intervals
        for year in lacking:
            due = np.where(year_of(due) == year, due + np.maximum(intervals, 1), due)
        return year_of(due)

    def cycles(self, common: Sequence[int]) -> Integers:
        """In yearly editions: the years from each record to its asset's next turn.

        One long gap is a cycle only if it is a ``common`` one. Otherwise the asset was passed over,
        unless the gap before was as long. A first record may be on the longest common cycle.
        """
        last_gap = self.gaps.round().clip(1)
        gap_before = np.nan_to_num(np.roll(last_gap, 1), nan=1)
        cycles = np.where(np.isin(last_gap, common), last_gap, np.minimum(last_gap, gap_before))
        return np.where(self.opens, max(common, default=1), cycles).astype(np.int64)
