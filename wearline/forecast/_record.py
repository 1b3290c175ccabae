"""The network on record: what its inventory showed, year by year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats
from wearline.core._errors import check_choice
from wearline.core._scale import Scale
from wearline.data.files._table import find_column
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of, scale_of, timeline_of
from wearline.data.inspections._networks import Network, components_of
from wearline.data.inspections._standing import Absence
from wearline.data.inspections._timeline import Timeline
from wearline.data.inspections._yearly import inventory_years, yearly_timeline
from wearline.forecast._shares import Classes, sizes_of

LOWEST = "lowest"


@dataclass(frozen=True)
class Inventory:
    """Each asset's record in each whole year, as (asset, year).

    Attributes
    ----------
    ratings
        Counted from 0, or -1 where the asset is not on record.
    sizes, dates
        Of the record that was then in force.
    """

    ids: pd.Index
    timeline: Timeline
    scale: Scale
    ratings: NDArray[np.int8]
    sizes: Floats
    dates: Floats

    @classmethod
    def of(cls, network: Network, component: str | None, size: Any) -> Self:
        """Of one component, by default the first; or of the worst."""
        named = components_of(network)
        if component is not None:
            check_choice("component", component, [*filter(None, named), LOWEST])
        scored = list(named.values())
        if component != LOWEST:
            scored = [named[component or next(iter(named))]]
        timeline = yearly_timeline(scored[0], "A backtest of many years")
        table = pd.concat([_yearly_records(data, size) for data in scored])
        asset, ids = pd.factorize(table["asset"])
        shape = len(ids), timeline.last_year - timeline.first_year + 1
        cells = asset, table["year"].to_numpy() - timeline.first_year

        ratings = np.full(shape, -1, np.int8)
        np.maximum.at(ratings, cells, table["rating"].to_numpy(np.int8))
        dates = np.full(shape, np.nan)
        np.fmax.at(dates, cells, table["date"].to_numpy())
        sizes = np.zeros(shape)
        # Where components differ in a size, the first one's is written last, and so it counts.
        sizes[cells[0][::-1], cells[1][::-1]] = table["size"].to_numpy()[::-1]
        return cls(pd.Index(ids), timeline, scale_of(scored[0]), ratings, sizes, dates)

    @property
    def years(self) -> range:
        """The whole years of the file."""
        return range(self.timeline.first_year, self.timeline.last_year + 1)

    def totals(self) -> pd.DataFrame:
        """The size in each rating, year by year."""
        each = [(self.sizes * (self.ratings == k)).sum(axis=0) for k in range(len(self.scale))]
        return pd.DataFrame(np.transpose(each), self.years)

    def in_years(self, years: Any) -> NDArray[np.int8]:
        """The ratings, as (asset, year). There are none outside the calendar."""
        return self._columns(self.ratings, years, np.int8(-1))

    def dates_in(self, years: Any) -> Floats:
        """The dates of those ratings, or NaN."""
        return self._columns(self.dates, years, np.nan)

    def _columns(self, values: Any, years: Any, outside: Any) -> Any:
        places = np.asarray(years) - self.years[0]
        known = (places >= 0) & (places < len(self.years))
        return np.where(known, values[:, np.where(known, places, 0)], outside)

    def keeping(self, ends: Sequence[int]) -> Self:
        """With each asset that has ended still on record in its end, as if it were still visited.

        A model that forecasts ends must be scored on all of them, and not only on the last year's.
        """
        if not ends:
            return self
        ratings = self.ratings.copy()
        dates = self.dates.copy()
        usual_dates = pd.DataFrame(self.dates).mean().to_numpy()
        for k in range(1, len(self.years)):
            has_ended = np.isin(ratings[:, k - 1], ends) & (ratings[:, k] < 0)
            ratings[has_ended, k] = ratings[has_ended, k - 1]
            dates[has_ended, k] = np.fmax(usual_dates[k], dates[has_ended, k - 1])
        return replace(self, ratings=ratings, dates=dates)


def _yearly_records(data: Inspections, size: Any) -> pd.DataFrame:
    """A row for each year in which each asset was on record, unless the user took it out."""
    assert data.records is not None
    roles = roles_of(data)
    ids = data.records[roles.asset].astype(str)
    rows = data.records.set_axis(ids)
    header = find_column(size, rows.columns) if isinstance(size, str) else None
    if header is not None:  # a year without a size takes that of another
        known = pd.to_numeric(rows[header], errors="coerce").where(lambda x: x > 0)
        rows = rows.assign(**{header: known.groupby(level=0).ffill().groupby(level=0).bfill()})
    records = pd.DataFrame(
        {
            "asset": ids.to_numpy(),
            "rating": scale_of(data).encode(rows[roles.rating]),
            "date": rows[roles.time].to_numpy(float),
            "size": sizes_of(rows, size),
        }
    )
    record, year, shown = inventory_years(data)
    shown &= ~ids.isin(timeline_of(data).absent_for(Absence.NOT_LISTED)).to_numpy()[record]
    return records.iloc[record[shown]].assign(year=year[shown])


def shares_on_record(inventories: Sequence[Inventory], classes: Classes) -> pd.DataFrame:
    """The share of the size in each class, by year, over several inventories together."""
    totals = pd.concat([x.totals() for x in inventories]).groupby(level=0).sum()
    shares = (totals @ classes.within).div(totals.sum(axis=1), axis=0)
    return shares.set_axis(classes.names, axis=1).rename_axis("year")
