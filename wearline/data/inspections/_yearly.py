"""Inspections as a yearly inventory. A year's rating is that of the latest record up to its end."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask, ranges
from wearline.core._assets import AGE
from wearline.core._errors import DataError, WearlineError
from wearline.data.inspections._inspections import (
    IMPROVED,
    Inspections,
    check_uncensored,
    count_pairs,
)
from wearline.data.inspections._past import pasts_of_records, record_positions
from wearline.data.inspections._runs import from_new

_SAME_DATE = 1e-7  # years
_HALF_LIFE = 4  # years
_BEGUN = 0.25  # of the records of a usual year; with fewer, the last year has only been begun
_FILLING = 1.25  # while the assets on record grow by this factor a year, the first round is on


def year_of(time: Any) -> Integers:
    """The calendar year in which each time falls."""
    return np.floor(np.asarray(time, float) + _SAME_DATE).astype(np.int64)


@dataclass(frozen=True)
class Calendar:
    """The ``first`` and ``last`` whole years of some records, and the ``present``: their last date.

    If they are ``dated``, and not an inventory that rates every asset every year, an asset that
    still stands keeps its last rating up to the last year.
    """

    first: int
    last: int
    present: float
    dated: bool

    @classmethod
    def of(cls, data: Inspections, purpose: str, censored: bool = False) -> Self:
        """A first round of inspections, and a last year that was only begun, are not whole."""
        if not isinstance(data, Inspections):
            raise WearlineError(
                f"{purpose} takes data from read_inspections or read_nbi, not a "
                f"{type(data).__name__}."
            )
        if not censored:
            check_uncensored(data)
        if data.records is None or data._roles.built == (0,) or not len(data.records):
            raise DataError(
                f"{purpose} follows assets through calendar years, and these data have none. Use "
                "read_inspections or read_nbi, with the date or year of each inspection."
            )
        time, owner = data.records[data._roles.time].to_numpy(float), _owners(data)
        years, counts = np.unique(year_of(time), return_counts=True)
        last = int(years[counts >= _BEGUN * np.median(np.repeat(counts, counts))][-1])
        gaps = np.diff(time)[np.diff(owner) == 0]
        dated = bool((time % 1 != 0).any() or not len(gaps) or np.median(gaps) > 1)
        first = int(years[0])
        if dated:
            entered = year_of(time[np.diff(owner, prepend=-1) != 0]).clip(max=last)
            known = np.bincount(entered - first, minlength=last - first + 2).cumsum()
            filled = (known[1:] <= _FILLING * known[:-1]) & (known[:-1] >= _BEGUN * known[-1])
            first += int(filled.argmax())
        return cls(first, last, float(time[year_of(time) <= last + 1].max()), dated)


def _owners(data: Inspections) -> Integers:
    assert data.records is not None
    return pd.factorize(data.records[data._roles.asset])[0]


def in_force(owner: Integers, year: Integers, until: Integers) -> tuple[Integers, Integers]:
    """The record in force in each year of each asset, and that year.

    The records are in order of asset and time. An asset's last one holds ``until`` a year that is
    given for each record, or else for its own year alone.
    """
    closes = np.diff(owner, append=-1) != 0
    count = np.where(closes, np.maximum(until, year) + 1, np.roll(year, -1)) - year
    return np.repeat(np.arange(len(year)), count), ranges(year, count)


def inventory_years(data: Inspections, calendar: Calendar) -> tuple[Integers, Integers]:
    """`in_force`, for the data's own records and within the calendar's years."""
    assert data.records is not None
    year, owner = year_of(data.records[data._roles.time]), _owners(data)
    until = year.clip(max=calendar.last)
    if calendar.dated:
        ids = data.records[data._roles.asset].astype(str)
        until = np.where(ids.isin(data.standing.index), calendar.last, until)
    record, year = in_force(owner, year.clip(max=calendar.last), until)
    return record[year >= calendar.first], year[year >= calendar.first]


def as_yearly(data: Inspections, calendar: Calendar, age: str) -> Inspections:
    """The data with a pair for each year of each asset, improvements and reconstructions too.

    The column ``age`` gets the whole years since construction, or NaN. The records stay as they
    are.
    """
    records, roles = data.records, data._roles
    assert records is not None
    record, year = inventory_years(data, calendar)
    starts = np.flatnonzero(np.diff(_owners(data)[record]) == 0)
    before, after, pasts = record[starts], record[starts + 1], pasts_of_records(data)
    ages = pasts[AGE] if roles.built else pd.to_numeric(records.get(AGE, np.nan), errors="coerce")
    ages = np.broadcast_to(np.asarray(ages, float), len(records))
    rating, time = records[roles.rating].to_numpy(), records[roles.time].to_numpy(float)
    pairs = records.drop(columns=roles.rating).iloc[before].reset_index(drop=True)
    pairs = pairs.assign(before=rating[before], after=rating[after], interval=1.0)
    pairs[roles.time] = year[starts].astype(float)
    pairs[age] = whole_ages(ages[before], time[before], year[starts])

    # The report knows a record's row through the pair that it starts.
    rows, listed = np.zeros(len(records) + 1, np.int64), data.report._entries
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
    """The data with a column for another component's rating in the year of each record."""
    tables = [
        pd.DataFrame({"asset": x[roles.asset].astype(str), "year": year_of(x[roles.time])})
        for x, roles in ((own.records, own._roles) for own in (data, other))
        if x is not None
    ]
    assert data.records is not None
    assert other.records is not None
    tables[1][name] = other.records[other._roles.rating].to_numpy()
    ordered = [x.sort_values("year", kind="stable") for x in tables]
    found = pd.merge_asof(*ordered, on="year", by="asset").set_axis(ordered[0].index)
    return replace(data, _records=data.records.assign(**{name: found[name]}).copy)


def split_by(data: Inspections, keys: pd.Series) -> dict[Any, Inspections]:
    """The data of the assets with each key. ``keys`` is by id, and leaves no asset out."""
    assert data.records is not None
    column, listed, departed = data._roles.asset, data.report._entries, data._departures

    def positions(ids: pd.Series) -> dict[Any, Integers]:
        codes, names = pd.factorize(ids)
        own = np.r_[keys.reindex(pd.Index(names).astype(str)).to_numpy(object), None][codes]
        return pd.Series(own).groupby(own).indices

    tables = [data.records, data.pairs, data.improved, listed]
    found = [positions(x["asset" if x is listed else column]) for x in tables]
    parts = {}
    for key in sorted(found[0], key=str):
        chosen: list[Mask | Integers] = [x.get(key, np.zeros(0, int)) for x in found]
        records, pairs, improved, aside = (
            _rows_of(x, own) for x, own in zip(tables, chosen, strict=True)
        )
        used = len(records) - len(improved)
        counts = count_pairs(pairs, data._scale, data._roles)
        report = replace(
            data.report,
            rows_read=used + len(aside),
            rows_used=used,
            transitions=counts,
            _entries=aside,
        )
        own = {"_rows": data._rows[chosen[1]], "_records": records.copy, "_departures": departed}
        parts[key] = replace(data, pairs=pairs, improved=improved, report=report, **own)
    return parts


def _rows_of(table: pd.DataFrame, chosen: Any) -> pd.DataFrame:
    """Without the others' categories, such as their ids, which would go to every worker."""
    rows = table.iloc[chosen].reset_index(drop=True)
    unordered = [x for x, own in rows.select_dtypes("category").items() if not own.cat.ordered]
    return rows.assign(**{x: rows[x].cat.remove_unused_categories() for x in unordered})
