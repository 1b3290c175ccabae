"""What time is in a file, and which day it is there. Only the timeline asks."""

import re
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.data.inspections._sightings import SAME_DATE, Sightings, year_of

Clock: TypeAlias = Literal["editions", "dates", "ages", "none"]

FIRST_CALENDAR_YEAR = 1000  # smaller times count from some origin of their own

# Editions: so many of the gaps are of one year, and so few pass over a turn.
_LEAST_YEARLY_GAPS = 0.2
_MOST_MISSED_TURNS = 0.1

_WHOLE_YEAR = 0.6  # the share of the assets due that a whole year rates
_WHOLE_SEASON = 0.9  # the share of a usual year's inspections that its dates must have passed
_THIN_YEAR = 0.25  # of the assets, below which a year is no round of inspections
_THIN_EDITION = 0.05  # of a usual edition, below which a first year is none
_FILLING = 1.25  # while the assets on record grow by this factor a year, the first round is on

_FAR_YEARS = 10  # from all other dates, at which a date is a slip in a file of any size
_FAR_SHARE = 0.05  # the most of the records that can be such slips
_LEAST_ASSETS_TO_TELL = 50  # a slip of fewer years from the luck of a small file


class BegunYear(NamedTuple):
    """A last ``year`` that is not whole: it has ``rated`` assets, where ``due`` were expected."""

    year: int
    rated: int
    due: int

    @property
    def is_slight(self) -> bool:
        """Whether it has too few records to be called a round of inspections."""
        return self.rated < _THIN_YEAR * self.due or not self.due


def are_ages(seen: Sightings, header: str) -> bool:
    """Whether times that nobody declared to be ages are so by their header, or as a survey's."""
    if seen.time.max() >= FIRST_CALENDAR_YEAR:
        return False
    return seen.is_survey or "age" in re.split("[^a-z]+", header.lower())


def are_editions(seen: Sightings) -> bool:
    """Whether there is one date a year, on which the assets are rated in their turns."""
    dates = np.unique(seen.time)
    if seen.is_survey or abs(np.median(np.diff(dates)) - 1) >= 0.05:
        return False
    gaps = seen.gaps[~seen.opens].round()
    own_cycle = np.ceil(seen.own_interval.round(1))[seen.owner[~seen.opens]]
    many_are_yearly = (gaps <= 1).mean() >= _LEAST_YEARLY_GAPS
    return bool(many_are_yearly and (gaps > own_cycle).mean() <= _MOST_MISSED_TURNS)


def believable_dates(time: Floats, assets: int) -> tuple[float, float]:
    """The first and the last date that are no slips. A slip lies apart, with few others."""
    years = year_of(time)
    if years.max() < FIRST_CALENDAR_YEAR or len(pd.unique(years)) == np.ptp(years) + 1:
        return float(time.min()), float(time.max())
    dates = np.sort(time)
    few = 2 + assets // 100
    most = int(_FAR_SHARE * len(dates))
    spacing = _usual_spacing(years)
    gaps = np.diff(dates)
    records_before = np.arange(1, len(dates))
    records_after = records_before[::-1]

    is_far = (gaps >= _FAR_YEARS) & (gaps > 3 * spacing)
    early = np.flatnonzero(is_far & (records_before <= min(few, most)))
    is_late = is_far & (records_after <= most)
    if assets >= _LEAST_ASSETS_TO_TELL:
        # Where the dates thin out by themselves, a gap must be long beside those before it.
        recent_span = dates[:-1] - dates[(records_before - 20).clip(0)]
        is_apart = gaps > np.maximum(1.5 * spacing, 5 * recent_span)
        is_late |= is_apart & (records_after <= few)
    late = np.flatnonzero(is_late)
    first = dates[early[-1] + 1] if len(early) else dates[0]
    last = dates[late[0]] if len(late) else dates[-1]
    return float(first), float(last)


def _usual_spacing(years: Integers) -> float:
    """The years from one year of records to the next, among those of most records."""
    low, high = np.quantile(years, [_FAR_SHARE, 1 - _FAR_SHARE], method="nearest")
    steps = np.diff(np.unique(years[(years >= low) & (years <= high)]))
    return float(np.median(steps)) if len(steps) else 1.0


def last_whole_year(seen: Sightings, clock: Clock) -> tuple[int, BegunYear | None]:
    """The last year whose inspections are all in, and the year after it if that has begun."""
    years = np.unique(seen.year).tolist()
    if seen.is_survey:
        return years[-1], None
    intervals = np.nan_to_num(seen.own_interval, nan=seen.usual_interval)[seen.owner]
    if clock == "editions":
        intervals = seen.cycles(seen.common_cycles()).astype(float)
    next_turn = seen.next_turns(intervals, np.array(years))
    next_record = np.where(seen.closes, years[-1] + 1, np.roll(seen.year, -1))

    def rated_in(year: int) -> int:
        return len(np.unique(seen.owner[seen.year == year]))

    begun = None
    while len(years) > 1:
        year = years[-1]
        rated = rated_in(year)
        due = int(((seen.year < year) & (next_record >= year) & (next_turn == year)).sum())
        enough = _WHOLE_YEAR * due if due else _THIN_YEAR * rated_in(years[-2])
        if rated >= enough and (begun is not None or _season_is_over(seen)):
            break
        begun = BegunYear(years.pop(), rated, due)
    return years[-1], begun


def _season_is_over(seen: Sightings) -> bool:
    """Whether the last date lies as late in its year as nearly all inspections of earlier years."""
    day_of_year = seen.time - seen.year
    in_last_year = seen.year == seen.year.max()
    a_fortnight = 0.04
    passed = day_of_year[~in_last_year] <= day_of_year[in_last_year].max() + a_fortnight
    return bool(passed.mean() >= _WHOLE_SEASON)


def first_whole_year(seen: Sightings, clock: Clock, last_year: int) -> int:
    """The first year in which the network is on record, once its first round has been made."""
    if clock == "editions" and not seen.common_cycles():
        years, counts = np.unique(seen.year, return_counts=True)
        return min(int(years[counts >= _THIN_EDITION * np.median(counts)][0]), last_year)
    first = int(seen.year.min())
    entered = seen.year[seen.opens].clip(max=last_year)
    known = np.bincount(entered - first, minlength=last_year - first + 2).cumsum()
    filled = (known[1:] <= _FILLING * known[:-1]) & (known[:-1] >= _THIN_YEAR * known[-1])
    return first + int(filled.argmax())


def are_whole_years(time: Floats) -> bool:
    """Whether the times name years, and no days within them."""
    return bool((abs(time - time.round()) < SAME_DATE).all())
