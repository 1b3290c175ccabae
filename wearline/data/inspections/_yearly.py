"""Inspections as a yearly inventory. A year's rating is that of the latest record up to its end."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask, ranges
from wearline.core._assets import AGE
from wearline.core._errors import WearlineError
from wearline.data.inspections._inspections import IMPROVED, Inspections, check_uncensored
from wearline.data.inspections._past import pasts_of_records, record_positions
from wearline.data.inspections._runs import from_new
from wearline.data.inspections._sightings import year_of
from wearline.data.inspections._timeline import Timeline
from wearline.data.inspections._transitions import count_pairs

_HALF_LIFE = 4  # years


def yearly_timeline(data: Inspections, purpose: str, censored: bool = False) -> Timeline:
    """The timeline, once the data are known to be such as can be followed through the years."""
    if not isinstance(data, Inspections):
        raise WearlineError(
            f"{purpose} takes data from read_inspections or read_nbi, not a {type(data).__name__}."
        )
    if not censored:
        check_uncensored(data)
    data._timeline.require_calendar(purpose)
    return data._timeline


def in_force(owner: Integers, year: Integers, until: Integers) -> tuple[Integers, Integers]:
    """The record in force in each year of each asset, and that year.

    The records are in order of asset and time. An asset's last one holds ``until`` a year that is
    given for each record, or else for its own year alone.
    """
    closes = np.diff(owner, append=-1) != 0
    count = np.where(closes, np.maximum(until, year) + 1, np.roll(year, -1)) - year
    return np.repeat(np.arange(len(year)), count), ranges(year, count)


class InventoryYears(NamedTuple):
    """For each year of each asset, the position of the ``record`` that was then the latest.

    It is not ``shown`` in a year whose edition passed over the asset.
    """

    record: Integers
    year: Integers
    shown: Mask


def inventory_years(data: Inspections, with_latecomers: bool = False) -> InventoryYears:
    """Every asset's whole years, from its first record to the last year that it stood.

    Latecomers are a few dated records that follow the last whole year, and may count with it.
    """
    timeline = data._timeline
    believed = timeline.believes(data._sightings.time)
    seen = data._sightings.take(believed)
    held_until = timeline.held_until(seen)
    years = seen.year
    begun = timeline.begun
    if with_latecomers and timeline.clock == "dates" and begun is not None and begun.is_slight:
        years = years.clip(max=timeline.last_year)
    record, year = in_force(seen.owner, years, held_until)
    shown = year <= held_until[record].clip(years[record])
    whole = (year >= timeline.first_year) & (year <= timeline.last_year)
    return InventoryYears(np.flatnonzero(believed)[record[whole]], year[whole], shown[whole])


def as_yearly(data: Inspections, age: str) -> Inspections:
    """The data with a pair for each year of each asset, improvements and reconstructions too.

    The column ``age`` gets the whole years since construction, or NaN. The records stay as they
    are.
    """
    records = data.records
    roles = data._roles
    assert records is not None
    record, year, _ = inventory_years(data, with_latecomers=True)
    starts = np.flatnonzero(np.diff(data._sightings.owner[record]) == 0)
    before = record[starts]
    after = record[starts + 1]
    pasts = pasts_of_records(data)
    ages = pasts[AGE] if roles.built else pd.to_numeric(records.get(AGE, np.nan), errors="coerce")
    ages = np.broadcast_to(np.asarray(ages, float), len(records))
    rating = records[roles.rating].to_numpy()
    time = records[roles.time].to_numpy(float)
    pairs = records.drop(columns=roles.rating).iloc[before].reset_index(drop=True)
    pairs = pairs.assign(before=rating[before], after=rating[after], interval=1.0)
    pairs[roles.time] = year[starts].astype(float)
    pairs[age] = whole_ages(ages[before], time[before], year[starts])

    # The report knows a record's row through the pair that it starts.
    rows = np.zeros(len(records) + 1, np.int64)
    listed = data.report._entries
    improved = listed["reason"] == IMPROVED
    if improved.sum() == len(data.improved):
        rows[record_positions(pasts, data, data.improved)] = listed["row"][improved] - 1
    rows[record_positions(pasts, data, data.pairs[~from_new(data)])] = data._rows[
        ~from_new(data), 0
    ]
    report = replace(
        data.report,
        rows_used=data.report.rows_used + int(improved.sum()),
        transitions=count_pairs(pairs, data._scale, roles),
        _entries=listed[~improved].reset_index(drop=True),
    )
    own = rows[before, None] + np.arange(2)
    return replace(data, pairs=pairs, improved=pairs[:0], report=report, _rows=own)


def whole_ages(age: Floats, time: Floats, year: Integers) -> Floats:
    """The ages of some records, as they are in a later year. A negative age is unknown."""
    return np.where(age >= 0, np.round(age) + (year - year_of(time)).clip(0), np.nan)


def recent_weights(year: Integers) -> Floats:
    """The weight of each year's moves, which halves every four years back from the last."""
    return 0.5 ** ((year.max(initial=0) - year) / _HALF_LIFE)


def smoothed_counts(
    start: Integers, end: Integers, size: int, weight: Floats | None = None
) -> Floats:
    """The moves as (before, after). Each row has one count more, which halves with each rating."""
    near = 0.5 ** abs(np.subtract.outer(np.arange(size), np.arange(size)))
    counts = np.bincount(start * size + end, weight, size**2).reshape(size, size)
    return counts + near / near.sum(axis=1, keepdims=True)


def with_ratings_of(data: Inspections, name: str, other: Inspections) -> Inspections:
    """The data with a column for another component's rating on record in each record's year."""
    assert data.records is not None
    assert other.records is not None
    believed = other._timeline.believes(other._sightings.time)
    seen = other._sightings.take(believed)
    has_stopped = seen.closes & seen.ids.isin(list(other._timeline.absent))[seen.owner]
    ratings = pd.DataFrame(
        {
            "asset": seen.ids[seen.owner],
            "year": seen.year,
            "rating": other.records[other._roles.rating].to_numpy()[believed],
            "until": np.where(has_stopped, other._timeline.held_until(seen), np.inf),
        }
    ).sort_values("year", kind="stable")
    own = data._sightings
    wanted = pd.DataFrame({"asset": own.ids[own.owner], "year": own.year})
    wanted = wanted.sort_values("year", kind="stable")
    found = pd.merge_asof(wanted, ratings, on="year", by="asset").set_axis(wanted.index)
    column = found["rating"].where(found["year"] <= found["until"])
    return replace(data, _records=data.records.assign(**{name: column}).copy)


def with_today_beside(components: Mapping[str, Inspections]) -> dict[str, Inspections]:
    """Each component with the others as they stand today, beside each standing asset's record.

    Another component may have been rated since that record, or have stopped.
    """
    if len(components) == 1:
        return dict(components)
    standing = {name: data.standing for name, data in components.items()}
    updated = {}
    for name, data in components.items():
        assert data.records is not None
        seen = data._sightings
        standing_dates = standing[name][data._roles.time].reindex(seen.ids).to_numpy(float)
        is_current = seen.time == standing_dates[seen.owner]
        columns = {}
        for other in components.keys() - {name}:
            today = standing[other]["rating"].astype(object).reindex(seen.ids).to_numpy()
            recorded = data.records[other].astype(object)
            columns[other] = recorded.where(~is_current, today[seen.owner]).infer_objects()
        updated[name] = replace(data, _records=data.records.assign(**columns).copy)
    return updated
