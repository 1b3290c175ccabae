"""The network as its records show it today: figures that a user can count in the file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import counted, listing
from wearline.core._scale import Scale
from wearline.data.files._table import find_column
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import (
    latest_rows,
    previous_edition,
    roles_of,
    scale_of,
    standing_rows,
    timeline_of,
)
from wearline.data.inspections._networks import (
    Network,
    about_departures,
    as_known_on,
    components_of,
    departures_from,
    first_component,
    stopped_components,
    with_standing_as,
)
from wearline.data.inspections._sightings import year_of
from wearline.data.inspections._standing import Absence
from wearline.data.inspections._timeline import Timeline
from wearline.forecast._shares import Classes, sizes_of
from wearline.forecast._starting_state import asset_weights


@dataclass(frozen=True)
class Census:
    """The standing assets, each at the latest rating of its worst standing component.

    Attributes
    ----------
    ids, ratings, sizes
        Of each row. The ratings count from 0.
    weights
        How many assets each row stands for, which is 1 unless pairs without ids have weights.
    departed
        By id, why each asset on record is not among them.
    never_rated
        The ids that the file has, but never with a usable rating.
    stopped
        For each component, how many of the standing assets no longer have it rated.
    """

    scale: Scale
    timeline: Timeline
    ids: pd.Index
    ratings: Integers
    sizes: Floats
    weights: Floats
    departed: pd.Series
    never_rated: pd.Index
    stopped: Counter[str]

    @classmethod
    def of(cls, parts: Sequence[Network], size: Any = None) -> Self:
        """Of the parts of one network, which share a timeline."""
        first = first_component(parts[0])
        every = [data for part in parts for data in components_of(part).values()]
        standing = [standing_rows(data) for data in every]
        rows = pd.concat([table for table in standing if len(table)] or standing[:1])
        ratings = pd.Series(scale_of(first).encode(rows["rating"]), rows.index)
        rows = rows[~rows.index.duplicated()]
        departed = pd.concat([departures_from(part) for part in parts])
        return cls(
            scale=scale_of(first),
            timeline=timeline_of(first),
            ids=rows.index,
            ratings=ratings.groupby(level=0).max()[rows.index].to_numpy(),
            sizes=sizes_of(rows, size) if len(rows) else np.zeros(0),
            weights=asset_weights(rows, first),
            departed=departed,
            never_rated=_never_rated(every).difference(rows.index).difference(departed.index),
            stopped=sum((Counter(stopped_components(part)) for part in parts), Counter()),
        )

    def a_year_before(self, parts: Sequence[Network], size: Any) -> "tuple[int, Census] | None":
        """The year of the edition or the records before these, and their census; if any.

        It lacks the assets that the user has taken out of the network.
        """
        found = self._earlier(parts, size)
        if found is None:
            return None
        year, before = found
        timelines = [timeline_of(data) for part in parts for data in components_of(part).values()]
        unlisted = [asset for x in timelines for asset in x.absent_for(Absence.NOT_LISTED)]
        kept = ~before.ids.isin(unlisted)
        if not kept.any():
            return None
        return year, replace(
            before,
            ids=before.ids[kept],
            ratings=before.ratings[kept],
            sizes=before.sizes[kept],
            weights=before.weights[kept],
        )

    def _earlier(self, parts: Sequence[Network], size: Any) -> "tuple[int, Census] | None":
        recorded_to = self.timeline.recorded_to
        if recorded_to is None:
            return None
        editions = [previous_edition(part) for part in parts if isinstance(part, Inspections)]
        if editions and all(edition is not None for edition in editions):
            rows = pd.concat(editions).set_index("asset")
            latest = pd.concat([latest_rows(first_component(part)) for part in parts])
            sizes = pd.Series(sizes_of(latest, size), latest.index).reindex(rows.index)
            if isinstance(size, str) and find_column(size, ["deck_area"]):
                sizes = rows["deck_area"].fillna(sizes)
            before = replace(
                self,
                ids=rows.index,
                ratings=rows["rating"].to_numpy(),
                sizes=sizes.fillna(sizes.median()).to_numpy(),
                weights=np.ones(len(rows)),
            )
            return int(year_of(recorded_to) - rows["years"].median()), before
        if recorded_to - 1 < self.timeline.believable[0]:
            return None
        earlier = list(as_known_on(dict(enumerate(parts)), recorded_to - 1).values())
        if self.timeline.standing_chosen:
            earlier = [
                with_standing_as(then, now) for then, now in zip(earlier, parts, strict=True)
            ]
        before = Census.of(earlier, size)
        if before.timeline.recorded_to is None or not len(before.ids):
            return None
        return int(year_of(before.timeline.recorded_to)), before

    @property
    def asset_count(self) -> float:
        """How many stand."""
        return float(self.weights.sum())

    @property
    def counts(self) -> Floats:
        """The number of assets in each rating."""
        return np.bincount(self.ratings, self.weights, len(self.scale)).astype(float)

    def shares(self, classes: Classes) -> pd.Series:
        """The share of the size in each class."""
        totals = np.bincount(self.ratings, self.weights * self.sizes, len(self.scale))
        index = pd.Index(classes.names, name="condition")
        return pd.Series(totals @ classes.within / totals.sum(), index, name="share")

    def notes(self) -> list[str]:
        """Sentences on who is not counted and why, and on the records that did not set the day."""
        notes = []
        if len(self.departed):
            notes.append(
                f"Of {len(self.ids) + len(self.departed):,} assets on record, this leaves out "
                f"{about_departures(self.departed)}: {listing(self.departed.index, 5)}. "
                "A report names them all, and --standing says who stands; in Python, see "
                "data.left_out and data.with_timeline."
            )
        for name, count in self.stopped.items():
            notes.append(
                f"In {counted(count, 'standing asset')}, {name!r} is no longer rated, and so no "
                "longer sets the class."
            )
        if len(self.never_rated):
            notes.append(
                f"The file has {counted(len(self.never_rated), 'more asset')} with no usable "
                f"rating, or with conflicting ones alone: {listing(self.never_rated, 5)}."
            )
        notes.append(self.timeline.about_small_times())
        notes += [self.timeline.about_begun_year(), self.timeline.about_strays()]
        return [note for note in notes if note]


def _never_rated(components: Sequence[Inspections]) -> pd.Index:
    """The ids of the rows that were set aside. Most have other rows that were used."""
    ids: set[str] = set()
    for data in components:
        if roles_of(data).asset is not None:
            ids |= met_by_the_reader(data)
    return pd.Index(sorted(ids), dtype=object)


def met_by_the_reader(data: Inspections) -> set[str]:
    """The assets of the rows that were set aside, some of which may have no other record."""
    listed = data.report.set_aside
    return set(listed["asset"][~listed["reason"].str.startswith("repair")].dropna())
