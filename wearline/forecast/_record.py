"""The network on record: what its inventory showed, year by year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats
from wearline.core._errors import check_choice
from wearline.core._scale import Scale
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of, scale_of
from wearline.data.inspections._yearly import (
    Calendar,
    inventory_years,
    year_of,
)
from wearline.forecast._shares import Classes, sizes_of

Network = Inspections | Mapping[str, Inspections]

LOWEST = "lowest"


@dataclass(frozen=True)
class Inventory:
    """Each asset's rating and size in each year, as (asset, year). A rating of -1 is none."""

    ids: pd.Index
    calendar: Calendar
    scale: Scale
    ratings: NDArray[np.int8]
    sizes: Floats

    @classmethod
    def of(cls, network: Network, component: str | None, size: str | None) -> Self:
        """Of one component, by default the first; or of the worst."""
        named = dict(network) if isinstance(network, Mapping) else {"": network}
        if component is not None:
            check_choice("component", component, [*filter(None, named), LOWEST])
        scored = (
            list(named.values()) if component == LOWEST else [named[component or next(iter(named))]]
        )
        calendar, tables = Calendar.of(scored[0], "A backtest of many years"), []
        for data in scored:
            assert data.records is not None
            roles, (record, year) = roles_of(data), inventory_years(data, calendar)
            ids = data.records[roles.asset].astype(str)
            rows = data.records.set_axis(ids)
            if size is not None and size in rows:  # a year without a size takes that of another
                known = pd.to_numeric(rows[size], errors="coerce").where(lambda x: x > 0)
                rows = rows.assign(
                    **{size: known.groupby(level=0).ffill().groupby(level=0).bfill()}
                )
            own = {"rating": scale_of(data).encode(rows[roles.rating]), "asset": ids.to_numpy()}
            table = (
                pd.DataFrame(own | {"size": sizes_of(rows, size)}).iloc[record].assign(year=year)
            )
            # An inventory that passed over an asset for a year did not rate it then.
            tables.append(table[calendar.dated | (year_of(rows[roles.time])[record] == year)])
        table = pd.concat(tables)
        asset, ids = pd.factorize(table["asset"])
        shape, cells = (
            (len(ids), calendar.last - calendar.first + 1),
            (asset, table["year"].to_numpy() - calendar.first),
        )
        ratings, sizes = np.full(shape, -1, np.int8), np.zeros(shape)
        np.maximum.at(ratings, cells, table["rating"].to_numpy(np.int8))
        sizes[cells] = table["size"]
        return cls(pd.Index(ids), calendar, scale_of(scored[0]), ratings, sizes)

    def totals(self) -> pd.DataFrame:
        """The size in each rating, year by year."""
        each = [(self.sizes * (self.ratings == k)).sum(axis=0) for k in range(len(self.scale))]
        return pd.DataFrame(np.transpose(each), range(self.calendar.first, self.calendar.last + 1))

    def in_years(self, years: Any) -> NDArray[np.int8]:
        """The ratings, as (asset, year). There are none outside the calendar."""
        places = np.asarray(years) - self.calendar.first
        known = (places >= 0) & (places < self.ratings.shape[1])
        return np.where(known, self.ratings[:, np.where(known, places, 0)], np.int8(-1))


def shares_on_record(inventories: Sequence[Inventory], classes: Classes) -> pd.DataFrame:
    """The share of the size in each class, by year, over several inventories together."""
    totals = pd.concat([x.totals() for x in inventories]).groupby(level=0).sum()
    shares = (totals @ classes.within).div(totals.sum(axis=1), axis=0)
    return shares.set_axis(classes.names, axis=1).rename_axis("year")
