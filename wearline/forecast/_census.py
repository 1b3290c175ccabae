"""The network as its records show it today: figures that a user can count in the file."""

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
)
from wearline.data.inspections._sightings import year_of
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
    """

    scale: Scale
    timeline: Timeline
    ids: pd.Index
    ratings: Integers
    sizes: Floats
    weights: Floats
    departed: pd.Series
    never_rated: pd.Index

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
        )

    def a_year_before(self, parts: Sequence[Network], size: Any) -> "tuple[int, Census] | None":
        """The year of the edition or the records before these, and their census; if any."""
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
        earlier = as_known_on(dict(enumerate(parts)), recorded_to - 1)
        before = Census.of(list(earlier.values()), size)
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
                "The report names them all, and --standing overrules the guess; in Python, see "
                "data.left_out and data.with_timeline."
            )
        if len(self.never_rated):
            notes.append(
                f"The file has {counted(len(self.never_rated), 'more asset')} with no usable "
                f"rating: {listing(self.never_rated, 5)}."
            )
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
