"""The timeline of a file: what day it is there, and who is in the network.

It is judged once, from all the file's assets and components. A group, a component or a subset
inherits the answer, and everything that starts from the network as it is asks here.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import DataError, WearlineError, counted, listing
from wearline.core._messages import Message, Option, as_typed
from wearline.data.inspections import _calendar, _standing
from wearline.data.inspections._calendar import BegunYear, Clock
from wearline.data.inspections._sightings import SAME_DATE, Sightings, year_of
from wearline.data.inspections._standing import USUAL_INTERVALS, Absence

_MOST_YEARS_ON = 100  # from the records to a date that a user gives for today


class Stray(NamedTuple):
    """A record whose date lies far from all the others."""

    asset: str
    time: float


class Component(NamedTuple):
    """What the timeline reads of one component. ``departed`` is what its own files say of that."""

    seen: Sightings
    departed: Collection[str] | None


@dataclass(frozen=True)
class Timeline:
    """The calendar of a file, and the assets that are absent from one of its components.

    Attributes
    ----------
    clock
        What the times are. Ages and pairs have no calendar, and none of the dates below.
    recorded_to
        The date as of which the records show the network: the last whole edition, or the last date.
    believable
        The first and the last date that are not ``strays``.
    first_year, last_year
        The years that are whole. One more may have ``begun``.
    in_whole_years
        Whether the times name years, and no days within them.
    usual_interval, common_cycles
        The median years between two records; and in editions, the longer cycles that are in use.
    absent
        By id, why an asset is not in the network, as the value of an `Absence`.
    chosen_today, standing_chosen
        Where the user has overruled the guesses.
    inherited
        Whether it was judged from more than the data that hold it.
    """

    clock: Clock
    recorded_to: float | None = None
    believable: tuple[float, float] = (0.0, 0.0)
    strays: tuple[Stray, ...] = ()
    first_year: int = 0
    last_year: int = 0
    begun: BegunYear | None = None
    in_whole_years: bool = False
    usual_interval: float = 0.0
    common_cycles: tuple[int, ...] = ()
    absent: Mapping[str, str] = field(default_factory=dict)
    chosen_today: float | None = None
    standing_chosen: bool = False
    inherited: bool = False

    @property
    def today(self) -> float | None:
        """The date from which forecasts and decisions count, or None without a calendar."""
        return self.recorded_to if self.chosen_today is None else self.chosen_today

    @property
    def year(self) -> int | None:
        """The calendar year of `today`."""
        return None if self.today is None else int(year_of(self.today))

    def require_calendar(self, purpose: str) -> None:
        """Raise for ages and for pairs."""
        if self.recorded_to is None:
            raise DataError(
                f"{purpose} follows assets through calendar years, and these data have none. Use "
                "read_inspections or read_nbi, with the date or year of each inspection."
            )

    def check_today(self, today: float) -> None:
        """Raise unless a user's date can be today."""
        if self.recorded_to is None:
            raise WearlineError(
                "today needs records with dates or years. Ages and pairs have no calendar, so each "
                "asset's future starts at its own last record."
            )
        first = self.believable[0]
        if not first <= today <= self.recorded_to + _MOST_YEARS_ON:
            raise WearlineError(
                Message(
                    "today_out_of_range",
                    "{today} must lie between the first record, of {first:.6g}, and {latest:.6g}. "
                    "Give a year, such as {year}.",
                    today=Option("today", as_typed(today)),
                    first=first,
                    latest=self.recorded_to + _MOST_YEARS_ON,
                    year=self.year,
                )
            )

    def believes(self, time: Floats) -> Mask:
        """Which dates are no strays."""
        first, last = self.believable
        return (time >= first - SAME_DATE) & (time <= last + SAME_DATE)

    def today_given(self, time: Floats) -> float | None:
        """The day, for a table of assets that the user may have updated with later dates."""
        stray_dates = [stray.time for stray in self.strays]
        time = time[np.isfinite(time) & ~np.isin(time, stray_dates)]
        if self.today is None or not (time > self.believable[1] + SAME_DATE).any():
            return self.today
        last = _calendar.believable_dates(time, len(time))[1]
        return max(self.today, last) if last > self.believable[1] + SAME_DATE else self.today

    def end_of(self, year: int) -> float:
        """The date at which to cut the records, for what was known in a year."""
        return year if self.in_whole_years else year + 1 - 10 * SAME_DATE

    def held_until(self, seen: Sightings) -> Integers:
        """The last year in which each record is its asset's rating on record.

        That is up to the next record, or to the last whole year. But an asset that has left is not
        on record after its last turn, and an edition that passed over an asset does not show it.
        """
        stands = ~seen.ids.isin(list(self.absent))[seen.owner]
        before_next = np.roll(seen.year, -1) - 1
        before_leaving = seen.year
        if self.clock == "editions":
            cycles = seen.cycles(self.common_cycles)
            before_turn = seen.year + cycles - 1
            before_leaving = np.minimum(before_turn, self.last_year - 1).clip(seen.year)
            # The gap that follows was a turn if it proves to be the asset's cycle.
            kept_its_turn = np.roll(cycles, -1) > before_next - seen.year
            before_next = np.where(kept_its_turn, before_next, np.minimum(before_next, before_turn))
        after_last = np.where(stands, self.last_year, before_leaving)
        return np.where(seen.closes, after_last, before_next)

    def of_assets(self, ids: Collection[str]) -> "Timeline":
        """The same answers, for a part of the network."""
        absent = {asset: self.absent[asset] for asset in ids if asset in self.absent}
        return replace(self, absent=absent, inherited=True)

    def with_today(self, today: float) -> "Timeline":
        """With the user's date. No record up to it is a late stray."""
        first, last = self.believable
        strays = tuple(stray for stray in self.strays if not last < stray.time <= today)
        believed = {stray.asset for stray in self.strays if stray not in strays}
        absent = {asset: why for asset, why in self.absent.items() if asset not in believed}
        believable = first, max(last, today)
        return replace(
            self, chosen_today=today, believable=believable, strays=strays, absent=absent
        )

    def with_only(self, others: Collection[str]) -> "Timeline":
        """With the user's list of the assets that stand, which leaves out some ``others``."""
        stopped = {k: why for k, why in self.absent.items() if why == Absence.COMPONENT_STOPPED}
        absent = {k: self.absent.get(k, Absence.NOT_LISTED.value) for k in others} | stopped
        absent |= dict.fromkeys(stopped.keys() & set(others), Absence.NOT_LISTED.value)
        return replace(self, absent=absent, standing_chosen=True)

    def absent_for(self, *reasons: Absence) -> list[str]:
        """The ids that are absent for any of some reasons."""
        return [asset for asset, why in self.absent.items() if why in reasons]

    def reasons(self) -> pd.Series:
        """By id, in words, why each absent asset is so."""
        words = {
            Absence.MISSED_EDITION: f"not rated in the last edition, of {self.last_year}",
            Absence.MISSED_STATE_EDITION: "not rated in their state's last edition",
            Absence.OVERDUE: f"without a record for more than {USUAL_INTERVALS} usual intervals",
            Absence.COMPONENT_STOPPED: "no longer rated in this component",
            Absence.ONLY_STRAY_DATES: "with no record but on a stray date",
            Absence.NOT_LISTED: "not in your list of standing assets",
        }
        return pd.Series({k: words[Absence(why)] for k, why in self.absent.items()}, dtype=object)

    @property
    def has_late_strays(self) -> bool:
        """Whether some date would have been today, had it been believed."""
        return any(stray.time > self.believable[1] for stray in self.strays)

    def about_strays(self) -> str:
        """A sentence that names the stray dates, or nothing."""
        if not self.strays:
            return ""
        first, last = self.believable
        named = listing((f"{stray.time:.6g} for {stray.asset}" for stray in self.strays), 5)
        return Message(
            "stray_dates",
            "The records have {dates} far from all the others, which run from {first:.6g} to "
            "{last:.6g}: {named}. Such a record does not set today's date or rating, but a model "
            "of hazards still fits its pair. Correct the date if it is a slip.",
            dates=counted(len(self.strays), "date"),
            first=first,
            last=last,
            named=named,
        )

    def about_small_times(self) -> str:
        """A sentence, if assets are left out by times that may be ages; or nothing."""
        if not self.absent or (self.recorded_to or np.inf) >= _calendar.FIRST_CALENDAR_YEAR:
            return ""
        return Message(
            "times_may_be_ages",
            "The times are no calendar years, and are taken to count from one common start. If "
            "they are ages, give {built}, and every asset stands.",
            built=Option("built", 0),
        )

    def about_today(self) -> str:
        """A sentence, if today is not simply the last whole year; or nothing."""
        if self.recorded_to is None:
            return ""
        if self.begun is not None and self.begun.year > self.recorded_to:
            later = counted(self.begun.rated, "asset")
            return f"These figures include the newer ratings of {later} in {self.begun.year}."
        recorded_year = int(year_of(self.recorded_to))
        if self.year is not None and self.year > recorded_year:
            return f"The records end in {recorded_year}, and forecasts count from {self.year}."
        return ""

    def about_begun_year(self) -> str:
        """A sentence on the records that are later than `recorded_to`, or nothing."""
        if self.begun is None or self.recorded_to is None or self.begun.year <= self.recorded_to:
            return ""
        due = f", where {self.begun.due:,} were due" if self.begun.due else ""
        return Message(
            "year_begun",
            "The year {year} has only begun: it rates {assets}{due}. So the network is that of "
            "{last_year}, with each asset at its latest rating.",
            year=self.begun.year,
            assets=counted(self.begun.rated, "asset"),
            due=due,
            last_year=self.last_year,
        )


def about_strays_among(ids: Any, time: Floats, assets: int) -> str:
    """`Timeline.about_strays` for a reader, which has no use for the rest of the timeline."""
    if not len(time):
        return ""
    timeline = Timeline("dates", believable=_calendar.believable_dates(time, assets))
    stray = np.flatnonzero(~timeline.believes(time))
    strays = tuple(Stray(str(ids[k]), float(time[k])) for k in stray)
    return replace(timeline, strays=strays).about_strays()


def judge(components: Sequence[Component], time_header: str) -> list[Timeline]:
    """The timeline of a file with dates or years, as each of its components holds it."""
    everything = Sightings.together([component.seen for component in components])
    if not len(everything.time):
        return [Timeline("none")] * len(components)
    if _calendar.are_ages(everything, time_header):
        return [Timeline("ages")] * len(components)
    timeline = Timeline(
        "dates", believable=_calendar.believable_dates(everything.time, len(everything.ids))
    )
    believed = timeline.believes(everything.time)
    stray_ids = everything.ids[everything.owner[~believed]]
    whole_file = everything.take(believed)

    clock: Clock = "editions" if _calendar.are_editions(whole_file) else "dates"
    in_whole_years = _calendar.are_whole_years(whole_file.time)
    last_year, begun = _calendar.last_whole_year(whole_file, clock)
    dates = whole_file.time
    if clock == "editions" or in_whole_years:
        dates = dates[whole_file.year <= last_year]
    timeline = replace(
        timeline,
        clock=clock,
        recorded_to=float(dates.max()),
        strays=tuple(map(Stray, stray_ids, everything.time[~believed].tolist())),
        first_year=_calendar.first_whole_year(whole_file, clock, last_year),
        last_year=last_year,
        begun=begun,
        in_whole_years=in_whole_years,
        usual_interval=whole_file.usual_interval,
        inherited=len(components) > 1,
    )
    return [_with_absences(timeline, component, whole_file) for component in components]


def _with_absences(timeline: Timeline, component: Component, whole_file: Sightings) -> Timeline:
    seen = component.seen.take(timeline.believes(component.seen.time))
    common_cycles = seen.common_cycles() if timeline.clock == "editions" else ()
    if component.departed is not None:
        absence = Absence.MISSED_STATE_EDITION
        has_left = seen.ids.isin(component.departed)
    elif timeline.clock == "editions":
        absence = Absence.MISSED_EDITION
        has_left = _missed_an_edition(timeline, seen, whole_file)
        has_left &= ~_may_be_mistyped_in_last_edition(timeline, seen, whole_file)
    else:
        absence = Absence.OVERDUE
        has_left = _standing.long_overdue(seen, whole_file, timeline.last_year)

    stopped = _standing.outlived(seen, whole_file, has_left)
    absent = {}
    undated = component.seen.ids.difference(seen.ids)
    if component.departed is not None:
        absent = dict.fromkeys(undated.intersection(list(component.departed)), absence.value)
    elif not whole_file.is_survey:  # in a single survey all stand, whatever their dates
        absent = dict.fromkeys(undated, Absence.ONLY_STRAY_DATES.value)
    absent |= dict.fromkeys(seen.ids[has_left], absence.value)
    absent |= dict.fromkeys(seen.ids[stopped], Absence.COMPONENT_STOPPED.value)
    return replace(timeline, common_cycles=common_cycles, absent=absent)


def _may_be_mistyped_in_last_edition(
    timeline: Timeline, seen: Sightings, whole_file: Sightings
) -> Mask:
    """Which assets were on record up to the last edition, and have a stray date that may be its."""
    has_stray = seen.ids.isin([stray.asset for stray in timeline.strays])
    if not has_stray.any():
        return has_stray
    year_before = timeline.last_year - 1
    left_earlier = _standing.missed_their_turn(seen, whole_file, seen.common_cycles(), year_before)
    return has_stray & ~left_earlier


def _missed_an_edition(timeline: Timeline, seen: Sightings, whole_file: Sightings) -> Mask:
    """Which assets of one component did. Its ratings for the last edition may be only partly in."""
    cycles = seen.common_cycles()
    missed = _standing.missed_their_turn(seen, whole_file, cycles, timeline.last_year)
    if not timeline.inherited or not len(seen.ids):
        return missed
    own_last_year, _ = _calendar.last_whole_year(seen, "editions")
    if not own_last_year < timeline.last_year <= seen.year.max():
        return missed
    whole_cycles = whole_file.common_cycles()
    departed = _standing.missed_their_turn(whole_file, whole_file, whole_cycles, timeline.last_year)
    missed_earlier = _standing.missed_their_turn(seen, whole_file, cycles, own_last_year)
    return missed_earlier | seen.ids.isin(whole_file.ids[departed])
