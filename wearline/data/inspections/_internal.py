"""What post-processors may know of `Inspections`, beyond its public attributes.

They ask through these functions, so that the class can change without their knowing, and without
a name that every later release would have to keep.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._messages import Message
from wearline.core._scale import Scale
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._report import Report
from wearline.data.inspections._roles import Roles
from wearline.data.inspections._sightings import Sightings
from wearline.data.inspections._timeline import Timeline


class CodedPairs(NamedTuple):
    """The pairs as arrays. Ratings are counted from 0, the best, and intervals are in years."""

    start: Integers
    end: Integers
    interval: Floats
    weight: Floats
    source_row: Integers  # the row of the source that holds the later inspection


def coded_pairs(data: Inspections) -> CodedPairs:
    """The pairs that were kept, as arrays."""
    return CodedPairs(data._start, data._end, data._interval, data._weight, data._rows[:, 1])


def scale_of(data: Inspections) -> Scale:
    """The scale that the ratings were read on."""
    return data._scale


def roles_of(data: Inspections) -> Roles:
    """The names of the columns that hold the ids, times, ratings and weights."""
    return data._roles


def timeline_of(data: Inspections) -> Timeline:
    """What day it is in the file that the data came from, and who is absent."""
    return data._timeline


def latest_rows(data: Inspections) -> pd.DataFrame:
    """Every asset as last seen, whether it stands or not. Most callers want a `Roster`."""
    return data.latest


def standing_rows(data: Inspections) -> pd.DataFrame:
    """The assets that stand, for a count of the records. A forecast wants a `Roster`."""
    return data.standing


def sightings_of(data: Inspections) -> Sightings:
    """The asset and the date of each record."""
    return data._sightings


def with_ends(data: Inspections, ends: tuple[int, ...]) -> Inspections:
    """The data as a model sees them that has these final ratings, by position."""
    return data if ends == data._ends else replace(data, _ends=ends)


def ending_ratings(data: Inspections) -> list[int]:
    """The positions of the model's ends at which the records stop."""
    return data._ending_ratings


def repair_log(data: Inspections) -> pd.DataFrame | None:
    """Every repair that has a date or a latest date, or None if the data have no log.

    The columns are ``asset``, ``kind``, ``date`` and ``by``, as in `Repairs`.
    """
    return data._repair_log


def previous_edition(data: Inspections) -> pd.DataFrame | None:
    """The ratings in the edition before the last, if the files told it. See `Editions`."""
    return data._previous_edition


def with_log_until(data: Inspections, time: float) -> Inspections:
    """The data without the repairs that were logged for after some time."""
    return replace(data, _repair_log=data._log_until(time))


def pair_flags(data: Inspections, column: str, option: str) -> NDArray[np.bool_]:
    """A column of true and false that the user named in ``option``, for each pair."""
    return data._flags(column, option)


def reweighted(data: Inspections, weight: Floats) -> Inspections:
    """The data with each pair counted ``weight`` times. A pair of weight 0 is left out."""
    name = data._roles.weight or data._unused_name("weight")
    pairs = data.pairs.assign(**{name: weight})
    improved = data.improved
    if name not in improved:
        improved = improved.assign(**{name: 1.0})
    roles = replace(data._roles, weight=name)
    return replace(data, pairs=pairs, improved=improved, _roles=roles)._subset(weight > 0)


def account_in_full(report: Report) -> Message:
    """What a report prints: `account_in_brief`, and the table of pairs."""
    return report._in_full()


def account_in_brief(report: Report) -> Message:
    """The rows read, used and set aside, and the reader's notes, without the table of pairs."""
    return report._brief()


def source_name(report: Report) -> str:
    """The names of the files that were read."""
    return str(report._origin)


def reasons_set_aside(report: Report) -> pd.DataFrame:
    """For each reason, how many rows it set aside, and the first lines among them."""
    return report._reasons_table()
