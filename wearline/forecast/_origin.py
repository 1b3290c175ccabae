"""The date from which a forecast counts, and how long before it each asset was rated."""

from collections.abc import Sequence
from typing import Final, Literal, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import DataWarning, WearlineError, check_year, counted, listing, warn
from wearline.core._messages import Message, Option
from wearline.data.files._table import find_column
from wearline.data.inspections._earlier import was_surveyed
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import timeline_of
from wearline.data.inspections._timeline import Timeline
from wearline.forecast._known_repairs import KnownRepairs
from wearline.forecast._roster import Roster

Origin: TypeAlias = float | Literal["present"] | None

PRESENT: Final = "present"  # as an origin: the timeline's today

_SAME_DATE = 1e-6  # years, as far as a message prints them


def today_of(roster: Roster, sources: Sequence[Inspections]) -> float | None:
    """The latest day of some data, for these rows. It is None if nothing is aged to a common date.

    Ages and pairs have no calendar, and ratings without dates are taken to be today's.
    """
    if timeline_of(roster.source).today is None:
        return None
    if find_column(str(roster.time), roster.rows.columns) is None:
        return None
    surveyed = was_surveyed(roster.rows)
    dates = dates_of(roster.rows, roster.time)[surveyed]
    timelines = [timeline_of(data) for data in sources]
    days = [timeline.today_given(dates) for timeline in timelines]
    today = max(day for day in days if day is not None)

    known_strays = [stray.time for stray in timelines[0].strays]
    is_late = dates > max(today, timelines[0].believable[1]) + _SAME_DATE
    is_late &= ~np.isin(dates, known_strays)
    if is_late.any():
        warn(
            Message(
                "late_date",
                "at: the date of {named} lies far after all the others, up to {latest:.6g}. Today "
                "stays {today:.6g}. Correct the date if it is a slip, or give {origin}.",
                named=listing(roster.rows.index[surveyed][is_late], 5),
                latest=dates.max(),
                today=today,
                origin=Option("origin"),
            ),
            DataWarning,
        )
    return today


def made_by_today(repairs: KnownRepairs, lag: Floats, today: float, roster: Roster) -> KnownRepairs:
    """The logged repairs, with those of the current round of inspections counted as made today.

    A log is often newer than the ratings. A repair that is later still is planned, or a slip.
    """
    years_ahead = repairs.years - lag[:, None]
    is_later = years_ahead > max(timeline_of(roster.source).usual_interval, 1) + _SAME_DATE
    asset, repair = np.nonzero(is_later & np.isfinite(years_ahead))
    if len(asset):
        dated = zip(roster.rows.index[asset], today + years_ahead[asset, repair], strict=True)
        named = listing((f"{name} in {date:.6g}" for name, date in dated), 5)
        warn(
            f"The log has {counted(len(asset), 'repair')} dated well after today, which is "
            f"{today:.6g}: {named}. A forecast counts such a repair on its date, and a plan does "
            "not count it. Correct the date if it is a slip, or list it as a committed work.",
            DataWarning,
        )
    made = np.minimum(repairs.years, lag[:, None].clip(0))
    return KnownRepairs(np.where(is_later, repairs.years, made), repairs.kinds)


def years_to(
    origin: float, table: pd.DataFrame, time: str | None, timeline: Timeline | None
) -> Floats:
    """The years from each row's date, in the column ``time``, to an origin that the user gave.

    No date may pass the origin, but one that the timeline itself lets pass today.
    """
    check_year("origin", origin)
    inspected = dates_of(table, time)
    is_later = inspected > origin + _SAME_DATE
    may_pass = np.zeros(len(table), bool)
    if timeline is not None and origin + _SAME_DATE >= (timeline.recorded_to or np.inf):
        is_stray = np.isin(inspected, [stray.time for stray in timeline.strays])
        may_pass = is_later & (timeline.believes(inspected) | is_stray)
    if (is_later & ~may_pass).any():
        raise WearlineError(
            Message(
                "origin_too_early",
                "{origin} lies before the last inspection, in {last:.10g}. Give that year or a "
                "later one, or check the dates of {named}.",
                origin=Option("origin", origin),
                last=inspected.max(),
                named=listing(table.index[is_later], 5),
            )
        )
    return np.where(may_pass, origin - inspected, (origin - inspected).clip(0))


def dates_of(table: pd.DataFrame, time: str | None) -> Floats:
    """The column ``time`` as years."""
    if time is None:
        raise WearlineError("origin needs the dates of the inspections, and pairs have none.")
    header = find_column(time, table.columns)
    if header is None:
        raise WearlineError(f"at lacks {time!r}. origin needs the time of each inspection.")
    cells = table[header]
    numeric = pd.api.types.is_numeric_dtype(cells)
    years = pd.to_numeric(cells if numeric else cells.astype(object), errors="coerce")
    if years.isna().any():
        raise WearlineError(
            f"at: {time!r} must be a year, such as 2014.5, and is not for "
            f"{listing(table.index[years.isna()], 5)}. Correct those rows, or leave them out."
        )
    return years.to_numpy(float)
