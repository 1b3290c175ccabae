"""Several components of the same assets, and parts of a network, on the file's one timeline."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers, Mask
from wearline.core._errors import DataError, WearlineError, counted, listing
from wearline.core._messages import Message, Option
from wearline.data.files._table import column_of
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._sightings import Sightings
from wearline.data.inspections._standing import Absence
from wearline.data.inspections._timeline import Component, Timeline, judge
from wearline.data.inspections._transitions import count_pairs

Network: TypeAlias = Inspections | Mapping[str, Inspections]


def components_of(network: Network) -> dict[str, Inspections]:
    """By name. The one component of plain data has the empty name."""
    return dict(network) if isinstance(network, Mapping) else {"": network}


def first_component(network: Network) -> Inspections:
    """The one from which to read what all the components share, such as the scale and the day."""
    return next(iter(components_of(network).values()))


def departures_from(network: Network) -> pd.Series:
    """By id, why each asset has left of which no component stands."""
    components = components_of(network).values()
    if len(components) == 1:
        return first_component(network).left_out
    departed = []
    stopped = []
    for data in components:
        absent = data._timeline.absent
        has_stopped = data.left_out.index.map(absent.get) == Absence.COMPONENT_STOPPED
        departed.append(data.left_out[~has_stopped])
        stopped.append(data.left_out[has_stopped])
    # A component may have stopped long before the asset left, and the leaving is the reason.
    reasons = pd.concat([*departed, *stopped])
    for data in components:
        reasons = reasons[~reasons.index.isin(data.standing.index)]
    return reasons[~reasons.index.duplicated()].sort_index()


def stopped_components(network: Network) -> dict[str, int]:
    """For each component, how many assets stand without it, though it was once rated."""
    departed = departures_from(network).index
    counts = {
        name: len(data.left_out.index.difference(departed))
        for name, data in components_of(network).items()
    }
    return {name: count for name, count in counts.items() if count}


def about_departures(reasons: pd.Series) -> str:
    """Such as '37 as having left the network (not rated in the last edition, of 2024)'."""
    counts = reasons.value_counts()
    why = str(counts.index[0])
    if len(counts) > 1:
        why = "; ".join(f"{count:,} {reason}" for reason, count in counts.items())
    return f"{len(reasons):,} as having left the network ({why})"


def on_one_timeline(network: Network) -> Network:
    """The components with the timeline of them all. What the user has overruled stays so."""
    timelines = [data._timeline for data in components_of(network).values()]
    has_calendar = all(timeline.recorded_to is not None for timeline in timelines)
    days = {(timeline.recorded_to, timeline.today) for timeline in timelines}
    already_shared = len(days) == 1 and all(timeline.inherited for timeline in timelines)
    if len(timelines) == 1 or already_shared or not has_calendar:
        return network
    return _judged_together({"": network})[""]


def as_known_on(parts: Mapping[Any, Network], date: float) -> dict[Any, Network]:
    """The parts of one network, cut at a date, on the timeline that they all gave then."""
    cut: dict[Any, Network] = {}
    for key, network in parts.items():
        components = {name: data.until(date) for name, data in components_of(network).items()}
        cut[key] = components if isinstance(network, Mapping) else components[""]
    return _judged_together(cut)


def with_standing_as(earlier: Network, today: Network) -> dict[str, Inspections]:
    """Some earlier data, in which no asset is taken to have left that stands today."""
    revived = {}
    for name, data in components_of(earlier).items():
        gone = components_of(today)[name]._timeline.absent
        absent = {asset: why for asset, why in data._timeline.absent.items() if asset in gone}
        revived[name] = replace(data, _given_timeline=replace(data._timeline, absent=absent))
    return revived


def _judged_together(parts: Mapping[Any, Network]) -> dict[Any, Network]:
    by_component: dict[str, list[Inspections]] = {}
    for network in parts.values():
        for name, data in components_of(network).items():
            by_component.setdefault(name, []).append(data)
    everything = [data for pieces in by_component.values() for data in pieces]
    components = [_as_component(pieces) for pieces in by_component.values()]
    judged = judge(components, str(everything[0]._roles.time))
    timelines = dict(zip(by_component, judged, strict=True))
    given = [data._given_timeline for data in everything if data._given_timeline is not None]
    chosen_days = [x.chosen_today for x in given if x.chosen_today is not None]

    def inherit(name: str, data: Inspections) -> Inspections:
        timeline = timelines[name].of_assets(data._sightings.ids)
        if chosen_days:
            timeline = timeline.with_today(max(chosen_days))
        return replace(data, _given_timeline=_with_chosen_assets(timeline, data._given_timeline))

    shared: dict[Any, Network] = {}
    for key, network in parts.items():
        inherited = {name: inherit(name, data) for name, data in components_of(network).items()}
        shared[key] = inherited if isinstance(network, Mapping) else inherited[""]
    return shared


def _as_component(pieces: list[Inspections]) -> Component:
    seen = Sightings.together([data._sightings for data in pieces])
    departures = pieces[0]._departures  # every part holds the whole file's
    return Component(seen, None if departures is None else departures["asset"])


def _with_chosen_assets(timeline: Timeline, given: Timeline | None) -> Timeline:
    if given is None or not given.standing_chosen:
        return timeline
    stopped = given.absent_for(Absence.COMPONENT_STOPPED)
    return timeline.with_only(given.absent.keys() - set(stopped))


def keys_of(network: Network, column: str, option: str) -> pd.Series:
    """Each asset's last known value in a column, by id. The first component that has one tells."""
    each = []
    for data in components_of(network).values():
        if data.records is None:
            raise WearlineError(
                Message(
                    "needs_histories",
                    "{option} needs a file with a row for each inspection.",
                    option=Option(option),
                )
            )
        ids = data.records[data._roles.asset].astype(str)
        values = data.records[column_of(data.records, column, option)]
        each.append(values.groupby(ids).last().astype(object))
    keys = pd.concat(each).groupby(level=0).first()
    unknown = keys.index[keys.isna()]
    if len(unknown):
        raise DataError(
            Message(
                "missing_key",
                "{option} is missing for {assets} ({examples}). Fill it in, or name another "
                "column.",
                option=Option(option, column),
                assets=counted(len(unknown), "asset"),
                examples=listing(unknown, 5),
            )
        )
    return keys


def split_network(network: Network, keys: pd.Series) -> dict[Any, Network]:
    """`split_by` for any number of components. A part lacks those that none of its assets has."""
    if not isinstance(network, Mapping):
        return dict(split_by(network, keys))
    parts: dict[Any, dict[str, Inspections]] = {}
    for name, data in network.items():
        for key, part in split_by(data, keys).items():
            parts.setdefault(key, {})[name] = part
    return dict(parts)


def split_by(data: Inspections, keys: pd.Series) -> dict[Any, Inspections]:
    """The data of the assets with each key, which inherit the timeline. ``keys`` is by id."""
    assert data.records is not None
    column = data._roles.asset
    listed = data.report._entries

    def positions(ids: pd.Series) -> dict[Any, Integers]:
        codes, names = pd.factorize(ids)
        own = np.r_[keys.reindex(pd.Index(names).astype(str)).to_numpy(object), None][codes]
        return pd.Series(own).groupby(own).indices

    tables = [data.records, data.pairs, data.improved, listed]
    found = [positions(x["asset" if x is listed else column]) for x in tables]
    previous = data._previous_edition
    in_previous = {} if previous is None else positions(previous["asset"])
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
        parts[key] = replace(
            data,
            pairs=pairs,
            improved=improved,
            report=report,
            _rows=data._rows[chosen[1]],
            _records=records.copy,
            _previous_edition=None if previous is None else previous.iloc[in_previous.get(key, [])],
            _given_timeline=data._timeline.of_assets(records[column].drop_duplicates().astype(str)),
        )
    return parts


def _rows_of(table: pd.DataFrame, chosen: Any) -> pd.DataFrame:
    """Without the others' categories, such as their ids, which would go to every worker."""
    rows = table.iloc[chosen].reset_index(drop=True)
    unordered = [x for x, own in rows.select_dtypes("category").items() if not own.cat.ordered]
    return rows.assign(**{x: rows[x].cat.remove_unused_categories() for x in unordered})
