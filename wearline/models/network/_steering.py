"""The offsets of a fit's trend, from futures of the whole network as it stands.

They are worked out once, on random numbers of their own, so no later question bears on them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Mask
from wearline.core._assets import AGE, CALENDAR_YEAR, Assets
from wearline.core._draws import draw_count
from wearline.core._unknowns import UnknownFrailties
from wearline.data.files._table import find_column
from wearline.data.inspections._earlier import earlier_records
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of, scale_of, sightings_of
from wearline.data.inspections._yearly import inventory_years
from wearline.models.network._trend import (
    STEERED_YEARS,
    PoorTrend,
    Slope,
    log_odds,
    offsets_for,
    weighed_shifts,
)

if TYPE_CHECKING:
    from wearline.models.network._description import NetworkModel

_FUTURES = 200
_MOST_ASSETS = 20_000  # with more, the luck of single assets adds next to nothing to the spread


def steered(
    model: "NetworkModel", components: Sequence[Inspections], posterior: xr.Dataset
) -> PoorTrend | None:
    """The model's trend, with the offsets for these draws."""
    if model.trend is None:
        return None
    poor = model.trend.within(model.scale)
    moves = _moves_to_come(replace(model, trend=None), components, posterior)
    offsets = []
    for position, data in enumerate(components):
        own = moves[:, position]
        slope = recent_slope(data, poor)
        if slope is None or not own.any():
            offsets.append((0.0,) * STEERED_YEARS)
            continue
        counts = np.concatenate([own[:, :1].sum(axis=-1), own.sum(axis=-2)], axis=1)
        draws = log_odds(counts @ poor, counts.sum(axis=-1))
        shifts = weighed_shifts(slope, draws)
        offsets.append(tuple(offsets_for(shifts, own.mean(axis=0), poor).tolist()))
    return replace(model.trend, offsets=tuple(offsets))


def recent_slope(data: Inspections, poor: Mask) -> Slope | None:
    """That of the share in some ratings, or None if no asset is on record in two years running."""
    assert data.records is not None
    record, year, shown = inventory_years(data, with_latecomers=True)
    is_poor = poor[scale_of(data).encode(data.records[roles_of(data).rating])][record]
    goes_on = np.diff(sightings_of(data).owner[record]) == 0
    starts = np.flatnonzero(goes_on & shown[:-1] & shown[1:])
    if not len(starts):
        return None
    return Slope.of(year[starts], is_poor[starts], is_poor[starts + 1])


def _moves_to_come(
    model: "NetworkModel", components: Sequence[Inspections], posterior: xr.Dataset
) -> Floats:
    """The number of assets as (future, component, year, before, after)."""
    draws = _evenly_spaced(posterior)
    unknown = UnknownFrailties("draw", 0, _FUTURES)
    rng = np.random.default_rng(0)
    size = len(model.scale)
    moves = np.zeros((_FUTURES, len(components), STEERED_YEARS, size, size))
    tables = [data.standing for data in components]
    waiting = pd.Index(sorted({asset for table in tables for asset in table.index}))
    waiting = waiting[rng.permutation(len(waiting))[:_MOST_ASSETS]]
    # An asset is forecast from the first component that it has, with the others beside it.
    for position, (data, table) in enumerate(zip(components, tables, strict=True)):
        side = replace(model, position=position)
        rows = table[table.index.isin(waiting) & side.can_forecast(table)]
        if len(rows):
            future = side.future(_as_assets(side, data, rows))(draws, unknown)
            moves += future.yearly_moves(STEERED_YEARS, rng)
            waiting = waiting.difference(rows.index)
    return moves


def _as_assets(model: "NetworkModel", data: Inspections, rows: pd.DataFrame) -> Assets:
    """Some standing assets, whose latest ratings are still those on record."""
    histories = earlier_records(rows, data, data, model.scale, list(model.typical), ())
    rows = model.with_past(rows, histories)
    names = [*model.typical, AGE] if AGE in model.defaults else list(model.typical)
    covariates = pd.DataFrame({x: rows[find_column(x, rows.columns)] for x in names}, rows.index)
    dates = histories["time"][histories.last]
    covariates[CALENDAR_YEAR] = np.fmax(dates, model.calendar.present)
    return Assets(model.scale.encode(rows["rating"]), covariates, histories)


def _evenly_spaced(posterior: xr.Dataset) -> xr.Dataset:
    """A draw for each future, along ``sample``. They are used again if few."""
    chosen = np.arange(_FUTURES) * draw_count(posterior) // _FUTURES
    chain, draw = np.divmod(chosen, posterior.sizes["draw"])
    variables: Mapping[object, object] = {
        name: (("sample", *x.dims[2:]), x.values[chain, draw])
        for name, x in posterior.items()
        if "draw" in x.dims
    }
    return xr.Dataset(variables, coords={"sample": np.arange(_FUTURES)})
