"""The changes that a model may make to `Inspections`. Each keeps the account of the rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers, Mask
from wearline.core._assets import AGE
from wearline.core._errors import DataWarning, counted, warn
from wearline.core._messages import Call, Message, message_of
from wearline.data.inspections._inspections import IMPROVED, Inspections
from wearline.data.inspections._past import pasts_of_records, record_positions
from wearline.data.inspections._runs import from_new
from wearline.data.inspections._transitions import count_pairs


def set_aside(
    data: Inspections,
    drop: Mask,
    reason: str,
    detail: str,
    when: str = " at the earlier inspection",
    advice: str = "",
) -> Inspections:
    """Move some pairs to the report, with a warning. Without ``when``, blame the later row."""
    if not drop.any():
        return data
    first = data.report._origin.place(data._rows[drop, 0 if when else 1].min())
    warning = Message(
        "pairs_set_aside",
        "{pairs} of {total:,} set aside, as {detail} (first at {first}). The fit's {report} lists "
        "them.",
        pairs=counted(int(drop.sum()), "pair"),
        total=len(data),
        detail=detail,
        first=first,
        report=Call("data.report"),
    )
    warn(warning.followed_by(advice), DataWarning)
    return data._without(drop, reason, detail + when)


def take_in_improved(data: Inspections, chosen: Mask) -> Inspections:
    """Move some of the improved pairs among the others, for a model that explains them."""
    return data._with_improved(chosen)


def set_improved_aside(data: Inspections, drop: Mask) -> Inspections:
    """The reverse of `take_in_improved`."""
    return data._setting_improved_aside(drop)


def noting(data: Inspections, note: str) -> Inspections:
    """Add a line to the report."""
    return data._noting(note)


def without_notes(data: Inspections, kinds: tuple[str, ...]) -> Inspections:
    """Take out of the report the notes of some kinds, which a model makes untrue."""
    notes = tuple(x for x in data.report.notes if message_of(x).kind not in kinds)
    return replace(data, report=replace(data.report, notes=notes))


def lines_in_conflict(data: Inspections, ratings: Sequence[int]) -> Integers:
    """The lines that were set aside because one of some ratings shares its date with another."""
    for note in map(message_of, data.report.notes):
        if note.kind == "conflicts" and "rows" in note.fields:  # a saved fit does not keep them
            involved = np.isin(note.fields["ratings"], ratings).any(axis=0)
            return data.report._origin.locate(np.sort(note.fields["rows"][involved]))[1]
    return np.zeros(0, np.int64)


def unused_name(data: Inspections, name: str) -> str:
    """A name for a new column of the pairs."""
    return data._unused_name(name)


def with_pairs(data: Inspections, pairs: pd.DataFrame, **others: Any) -> Inspections:
    """The data with other columns for the same pairs."""
    return replace(data, pairs=pairs, **others)


def with_ratings(data: Inspections, start: Integers, end: Integers) -> Inspections:
    """The same pairs with other ratings, as a simulation makes them."""
    return data._with_ratings(start, end)


def assets_set_aside(data: Inspections, reason: str) -> pd.Series:
    """The ids of the assets that have a row set aside for some reason."""
    listed = data.report._entries
    return listed["asset"][listed["reason"] == reason].dropna()


def from_construction(data: Inspections) -> Inspections:
    """The data with a pair from construction before every history of known age."""
    pasts = pasts_of_records(data)
    roles = data._roles
    wanted = np.array(pasts["opens"] & (pasts[AGE] > 0))
    ends = record_positions(pasts, data, data.pairs[from_new(data)], ending=True)
    wanted[ends[ends >= 0]] = False
    # The report knows a record's row through the pair that it starts.
    rows = np.full(len(pasts) + 1, -1)
    listed = data.report._entries
    rows[record_positions(pasts, data, data.improved)] = listed["row"][listed["reason"] == IMPROVED]
    rows[record_positions(pasts, data, data.pairs)] = data._rows[:, 0]
    wanted &= rows[:-1] != -1
    if not wanted.any():
        return data

    assert data.records is not None
    first = data.records[wanted]
    age = pasts[AGE].to_numpy()[wanted]
    moves = {"before": data._scale.labels[0], "after": first[roles.rating], "interval": age}
    added = first.assign(**moves, **{str(roles.time): first[roles.time] - age})
    added = added.assign(**dict.fromkeys(roles.past, 0)).reindex(columns=data.pairs.columns)
    pairs = pd.concat([data.pairs, added], ignore_index=True)
    closing = pairs.assign(_end=pairs[roles.time] + pairs["interval"])
    order = closing.sort_values([roles.asset, "_end"], kind="stable").index
    rows = np.vstack([data._rows, np.repeat(rows[:-1][wanted, None], 2, axis=1)])
    data = replace(data, pairs=pairs.loc[order].reset_index(drop=True), _rows=rows[order])
    counts = count_pairs(data.pairs, data._scale, roles)
    return replace(data, report=replace(data.report, transitions=counts))
