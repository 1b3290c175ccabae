"""The offsets of a fit's trend, from futures of the whole network as it stands.

They are worked out once, on random numbers of their own, so no later question bears on them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import AGE, CALENDAR_YEAR, Assets
from wearline.core._draws import draw_count
from wearline.core._unknowns import UnknownFrailties
from wearline.data.files._table import find_column
from wearline.data.inspections._earlier import earlier_records
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of, scale_of, sightings_of
from wearline.data.inspections._yearly import inventory_years
from wearline.models.network._future import MaintainedFuture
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

_Future: TypeAlias = Callable[[xr.Dataset, UnknownFrailties], MaintainedFuture]

_FUTURES = 200
# The offsets are tried on every future of a small network, and on every fifth of a large one.
_ASSETS_A_STRIDE = 600
_WIDEST_STRIDE = 5
_LEAST_RESPONSE = 0.5  # of the futures, over the chain's; a lower figure may be mere noise
_MOST_ASSETS = 20_000  # with more, the luck of single assets adds next to nothing to the spread


class _Mirrored(UnknownFrailties):
    """Futures in antithetic pairs, without which their mean would err as much as it is moved."""

    def scores(self, groups: Sequence[str], draws: Integers, count: int) -> Floats:
        """Each odd draw has the opposites of the values of the draw before it."""
        signs = np.where(draws % 2, -1.0, 1.0)
        return signs[:, None, None] * super().scores(groups, draws // 2, count)


def steered(
    model: "NetworkModel", components: Sequence[Inspections], posterior: xr.Dataset
) -> PoorTrend | None:
    """The model's trend, with the offsets for these draws."""
    if model.trend is None:
        return None
    poor = model.trend.within(model.scale)
    futures = _futures_of_network(model.without_trend(), components)
    draws = _evenly_spaced(posterior)
    moves = _moves_to_come(model.without_trend(), futures, draws)
    plain = _log_odds_by_year(moves, poor)
    chains = moves.mean(axis=0)
    wanted = np.zeros((len(components), STEERED_YEARS))
    for position, data in enumerate(components):
        slope = recent_slope(data, poor)
        if slope is not None and chains[position].any():
            wanted[position] = weighed_shifts(slope, plain[:, position])

    def solved(shifts: Floats) -> PoorTrend:
        assert model.trend is not None
        offsets = [offsets_for(*each, poor) for each in zip(shifts, chains, strict=True)]
        return replace(model.trend, offsets=tuple(tuple(x.tolist()) for x in offsets))

    # The chain takes the assets in a rating to be alike. But those that an offset spares are the
    # likeliest to drop next, so the futures move less than it does. Some are run again to see.
    assets = moves[0, :, 0].sum(axis=(1, 2)).max()
    tried = slice(None, None, int(np.clip(assets // _ASSETS_A_STRIDE, 1, _WIDEST_STRIDE)))
    trial = replace(model, trend=solved(wanted))
    moves = _moves_to_come(trial, futures, draws.isel(sample=tried))
    moved = (_log_odds_by_year(moves, poor) - plain[tried]).mean(axis=0)[:, 1:]
    response = (moved * wanted).sum(axis=1) / (wanted**2).sum(axis=1).clip(1e-300)
    return solved(wanted + (wanted - moved) / response.clip(_LEAST_RESPONSE)[:, None])


def _log_odds_by_year(moves: Floats, poor: Mask) -> Floats:
    """As (future, component, year), from today on."""
    counts = np.concatenate([moves[:, :, :1].sum(axis=-1), moves.sum(axis=-2)], axis=2)
    return log_odds(counts @ poor, counts.sum(axis=-1))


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


def _futures_of_network(model: "NetworkModel", components: Sequence[Inspections]) -> list[_Future]:
    """Each standing asset is forecast from the first component that it has, beside the others."""
    tables = [data.standing for data in components]
    waiting = pd.Index(sorted({asset for table in tables for asset in table.index}))
    waiting = waiting[np.random.default_rng(0).permutation(len(waiting))[:_MOST_ASSETS]]
    futures = []
    for position, (data, table) in enumerate(zip(components, tables, strict=True)):
        side = replace(model, position=position)
        rows = table[table.index.isin(waiting) & side.can_forecast(table)]
        if len(rows):
            futures.append(side.future(_as_assets(side, data, rows)))
            waiting = waiting.difference(rows.index)
    return futures


def _moves_to_come(model: "NetworkModel", futures: Sequence[_Future], draws: xr.Dataset) -> Floats:
    """The number of assets as (future, component, year, before, after), under a model's trend."""
    unknown = _Mirrored("draw", 0, _FUTURES)
    size = len(model.scale)
    moves = np.zeros((draws.sizes["sample"], len(model.prefixes), STEERED_YEARS, size, size))
    for part, future in enumerate(futures):
        seeds = np.random.SeedSequence(part).generate_state(_FUTURES, np.uint64)
        process = replace(future(draws, unknown), model=model)
        moves += process.yearly_moves(STEERED_YEARS, seeds[draws["sample"].values])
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
