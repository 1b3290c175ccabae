"""The lowest rating of each asset's components, which sets its class, as one more series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers
from wearline.core._assets import AGE
from wearline.core._scale import Scale, label_key
from wearline.data.files._table import Origin, find_column
from wearline.data.inspections._inspections import IMPROVED, Inspections
from wearline.data.inspections._networks import components_of, on_one_timeline
from wearline.data.inspections._past import pasts_of_records
from wearline.data.inspections._report import Report, entries
from wearline.data.inspections._roles import Roles
from wearline.data.inspections._sightings import Sightings
from wearline.data.inspections._standing import Absence
from wearline.data.inspections._timeline import Timeline
from wearline.data.inspections._transitions import count_pairs


def lowest_rating(components: Mapping[str, Inspections]) -> Inspections:
    """The inspections of whole assets, with a record on each date that rates any component.

    A record's rating is the worst that was then on record. A component that has stopped no longer
    counts, and an asset stands as long as one of its components does. The components must have
    dates or years, and one scale. The report counts the records made here, and no file's lines.
    """
    named = components_of(on_one_timeline(components))
    first = next(iter(named.values()))
    if len(named) == 1:
        return first
    records = _merged_records(named)
    roles = replace(first._roles, rating=_free_name("lowest", records), past=())
    seen = Sightings.of(records[roles.asset], records[roles.time])
    timeline = _shared_timeline(list(named.values()))
    worst = np.max([_on_record(data, seen) for data in named.values()], axis=0)
    worst = _as_standing_today(worst, seen, timeline, list(named.values()))
    records[roles.rating] = first._scale.decode(worst)
    origin = Origin((f"{first.report._origin} (lowest of {', '.join(named)})",), noun="record")
    return _paired(replace(first, _roles=roles, _given_timeline=timeline), records, origin)


def worst_in_rows(rows: pd.DataFrame, columns: Sequence[str], scale: Scale) -> Integers:
    """By position, each row's worst rating in some columns. A cell that is no rating is skipped."""
    worst = np.full(len(rows), -1)
    for name in columns:
        codes, labels = pd.factorize(rows[find_column(name, rows.columns)])
        places = [scale.positions.get(label_key(label), -1) for label in labels]
        worst = np.maximum(worst, np.array([*places, -1])[codes])
    return worst


def lowest_beside(data: Inspections, others: Sequence[str]) -> Inspections:
    """`lowest_rating` for one component whose records hold the ``others`` as columns."""
    assert data.records is not None
    rating = str(data._roles.rating)
    worst = worst_in_rows(data.records, [rating, *others], data._scale)
    records = data.records.drop(columns=rating)
    roles = replace(data._roles, rating=_free_name("lowest", records))
    records[roles.rating] = data._scale.decode(worst)
    whole = replace(data, _roles=roles, _given_timeline=data._timeline)
    return _paired(whole, records, Origin((str(data.report._origin),), noun="record"))


def _free_name(name: str, table: pd.DataFrame) -> str:
    while find_column(name, table.columns) is not None:
        name += "_"
    return name


def _merged_records(named: Mapping[str, Inspections]) -> pd.DataFrame:
    """A row for each asset and date, without ratings. The first component that has a cell tells."""
    roles = next(iter(named.values()))._roles
    ratings = {*named, *(data._roles.rating for data in named.values())}
    tables = []
    for data in named.values():
        table = _under_headers(data, roles)
        stale = ratings.union(data._roles.past) - {AGE, roles.asset, roles.time}
        tables.append(table.drop(columns=[name for name in table if name in stale]))
    stacked = pd.concat(tables, ignore_index=True)
    stacked[roles.asset] = stacked[roles.asset].astype(str)
    records = stacked.groupby([roles.asset, roles.time], as_index=False).first()
    unshared = [name for name in records if not all(name in table for table in tables)]
    if unshared:
        records[unshared] = records.groupby(roles.asset)[unshared].ffill()
    return records.astype({roles.asset: "category"})


def _under_headers(data: Inspections, roles: Roles) -> pd.DataFrame:
    """A component's records, with its ids and times under the headers of another's."""
    assert data.records is not None
    headers = {data._roles.asset: roles.asset, data._roles.time: roles.time}
    replaced = [new for old, new in headers.items() if new != old and new in data.records]
    return data.records.drop(columns=replaced).rename(columns=headers)


def _shared_timeline(components: Sequence[Inspections]) -> Timeline:
    """The file's timeline, in which those assets are absent of which no component stands."""
    absent: dict[str, str] = {}
    for data in components:
        for asset, why in data._timeline.absent.items():
            # A component may have stopped long before the asset left, and that is the reason.
            if absent.get(asset, Absence.COMPONENT_STOPPED) == Absence.COMPONENT_STOPPED:
                absent[asset] = why
    for data in components:
        standing = set(data._sightings.ids).difference(data._timeline.absent)
        absent = {asset: why for asset, why in absent.items() if asset not in standing}
    cycles = {cycle for data in components for cycle in data._timeline.common_cycles}
    return replace(components[0]._timeline, absent=absent, common_cycles=tuple(sorted(cycles)))


def _on_record(data: Inspections, wanted: Sightings) -> Integers:
    """A component's rating on record at each of some dates, by position, or else -1."""
    assert data.records is not None
    timeline = data._timeline
    every = data._sightings
    believed = timeline.believes(every.time)
    seen = every.take(believed)
    has_stopped = seen.closes & seen.ids.isin(list(timeline.absent))[seen.owner]
    known = pd.DataFrame(
        {
            "owner": wanted.ids.get_indexer(every.ids)[every.owner],
            "time": every.time,
            "rating": data._scale.encode(data.records[data._roles.rating]),
        }
    )
    held = known[believed].assign(until=np.where(has_stopped, timeline.held_until(seen), np.inf))
    dates = pd.DataFrame({"owner": wanted.owner.astype(known["owner"].dtype), "time": wanted.time})
    by_date = dates.sort_values("time", kind="stable")
    found = pd.merge_asof(by_date, held.sort_values("time"), on="time", by="owner")
    found = found.set_axis(by_date.index).sort_index()
    carried = found["rating"].where(wanted.year <= found["until"])
    # A record on a stray date holds on that date alone.
    on_the_day = dates.merge(known, how="left", on=["owner", "time"])["rating"]
    return on_the_day.fillna(carried).fillna(-1).to_numpy(np.int64)


def _as_standing_today(
    worst: Integers, seen: Sightings, timeline: Timeline, components: Sequence[Inspections]
) -> Integers:
    """The ratings, with each standing asset's latest as the worst of its standing components."""
    standing = pd.concat([data.standing["rating"].astype(object) for data in components])
    today = pd.Series(components[0]._scale.encode(standing), standing.index).groupby(level=0).max()
    order = np.argsort(timeline.believes(seen.time), kind="stable")
    latest = pd.Series(order).groupby(seen.owner[order]).last().to_numpy()
    updated = worst.copy()
    updated[latest[seen.ids.get_indexer(today.index)]] = today.to_numpy()
    return updated


def _paired(like: Inspections, records: pd.DataFrame, origin: Origin) -> Inspections:
    """Data with the scale, the roles and the timeline of others, made from some records."""
    roles = like._roles
    data = replace(like, _records=records.copy, _departures=None, _repair_log=None)
    labels = records[roles.rating].to_numpy()
    rating = like._scale.encode(labels)
    improves = ~data._sightings.opens & (np.diff(rating, prepend=0) < 0)
    # A reconstruction opens a new history, and makes a pair only as an improvement.
    later = np.flatnonzero(improves | ~pasts_of_records(data)["opens"].to_numpy())
    time = records[roles.time].to_numpy(float)
    pairs = records.drop(columns=roles.rating).iloc[later - 1]
    pairs = pairs.assign(
        before=labels[later - 1], after=labels[later], interval=time[later] - time[later - 1]
    )
    is_better = improves[later]
    kept = pairs[~is_better].reset_index(drop=True)
    improved = pairs[is_better].reset_index(drop=True)
    rows = np.column_stack([later, later + 1])  # records are numbered from 1
    report = Report(
        rows_read=len(records),
        rows_used=len(records) - len(improved),
        transitions=count_pairs(kept, like._scale, roles),
        notes=(),
        _origin=origin,
        _entries=entries(rows[is_better, 1], IMPROVED, "", improved[roles.asset].array),
    )
    return replace(data, pairs=kept, improved=improved, report=report, _rows=rows[~is_better])
