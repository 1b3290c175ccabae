"""Pairs of inspections, with all that is known of where they came from."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import DataError, WearlineError, check_year, counted, listing
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._scale import Label, Scale, label_key
from wearline.data.files._table import column_of, find_column
from wearline.data.inspections._censoring import CENSORED, CENSORED_AFTER
from wearline.data.inspections._past import with_history
from wearline.data.inspections._report import Report, entries
from wearline.data.inspections._roles import Roles
from wearline.data.inspections._sightings import SAME_DATE, Sightings
from wearline.data.inspections._standing import ratings_that_end
from wearline.data.inspections._timeline import Component, Timeline, judge
from wearline.data.inspections._transitions import count_pairs

RESERVED = ("before", "after", "interval")
IMPROVED = "improved rating"
CONFLICTING = "conflicting ratings"
_SOURCE = "source"
_FLAGS = dict.fromkeys(["true", "yes", "1.0"], True) | dict.fromkeys(["false", "no", "0.0"], False)


@dataclass(frozen=True, eq=False, repr=False)
class Inspections:
    """Pairs of inspections, as the readers return them. ``len`` counts the pairs kept.

    Attributes
    ----------
    pairs
        ``before`` and ``after`` in the user's labels, ``interval`` in years, and every other
        column as it stood at the earlier inspection.
    improved
        The pairs whose rating improved, with the same columns.
    report
        What was set aside, and why.
    """

    pairs: pd.DataFrame
    improved: pd.DataFrame
    report: Report
    _scale: Scale
    _roles: Roles
    _rows: Integers  # (pair, 2): the rows of the source that hold its two inspections
    _records: Callable[[], pd.DataFrame] | None  # many uses never need them
    _departures: pd.DataFrame | None = None  # where editions are known: see `Editions`
    _repair_log: pd.DataFrame | None = None
    _previous_edition: pd.DataFrame | None = None
    _given_timeline: Timeline | None = None  # if these records alone do not tell it
    _ends: tuple[int, ...] = ()  # the ratings, by position, that a model takes to end a life

    def __len__(self) -> int:
        return len(self.pairs)

    def __repr__(self) -> str:
        return f"Inspections on the scale {self._scale}\n{self.report._brief()}"

    def _repr_html_(self) -> str:
        return self.report._repr_html_()

    @property
    def ratings(self) -> list[Label]:
        """The ratings from best to worst."""
        return list(self._scale.labels)

    @cached_property
    def records(self) -> pd.DataFrame | None:
        """Every usable inspection in order of asset and time, or None if pairs were read."""
        return None if self._records is None else self._records()

    @property
    def latest(self) -> pd.DataFrame:
        """Each asset as last seen, with its rating in the column ``rating``.

        Pairs carry no dates. There an asset's latest rating is taken to be its worst, and
        without an asset column each pair stands for one asset. A record on a stray date is the
        latest only of an asset that has no other.
        """
        asset = self._roles.asset
        if self.records is not None:
            latest = self.records
            rating = self._roles.rating
            if self._timeline.strays:
                believed = self._timeline.believes(self._sightings.time)
                latest = latest.iloc[np.argsort(believed, kind="stable")]
        else:
            latest = pd.concat([self.pairs, self.improved], ignore_index=True)
            if asset is not None:
                ranks = latest.rank(method="dense")
                ranks["after"] = self._scale.encode(latest["after"])
                # A weight settles no tie, since copies of the row would not.
                keys = sorted(ranks.columns.drop("after"), key=lambda x: x == self._roles.weight)
                ranks = ranks.sort_values(["after", *keys])
                latest = latest.loc[ranks.index]
            latest = latest.drop(columns=["before", "interval"])
            rating = "after"
            if self._roles.censored:
                latest[CENSORED] = latest.pop(CENSORED_AFTER)
        if asset is not None:
            latest = latest.drop_duplicates(asset, keep="last").sort_values(asset)
            latest = latest.set_axis(pd.Index(latest[asset].astype(str), name="asset"))
        latest = as_rating(latest, str(rating))
        latest.attrs[_SOURCE] = _Source.of(self)
        return latest

    @property
    def standing(self) -> pd.DataFrame:
        """The rows of `latest` that are still in the network.

        In a yearly inventory an asset stands if the last whole edition rates it, or if it is on a
        longer cycle and has not missed its turn. With dated inspections it has left once it has had
        no record for more than three usual intervals. All stand if most assets were surveyed only
        once, if the times are ages, or if pairs were read. In a fit's data, an asset has also left
        if its records stop at one of the model's ends. `with_timeline` overrules these guesses.
        """
        latest = self.latest
        return latest[~latest.index.isin(self.left_out.index)]

    @property
    def left_out(self) -> pd.Series:
        """By id, why each asset of `latest` that is not `standing` is taken to have left."""
        reasons = self._timeline.reasons()
        if self._ending_ratings:
            ratings = self.latest["rating"].astype(object)
            ended = ratings[np.isin(self._scale.encode(ratings), self._ending_ratings)]
            reasons = ended.map("ended in {}".format).combine_first(reasons)
        return reasons.sort_index().rename("reason").rename_axis("asset")

    @property
    def today(self) -> float | None:
        """The date from which decisions count, in years. It is None for ages and for pairs.

        It is that of the last whole edition of a yearly inventory, and else the last date on
        record. A year that has only begun does not move it, and nor does a stray date.
        """
        return self._timeline.today

    @checks_keywords
    def with_timeline(
        self, *, today: float | None = None, standing: Iterable[Any] | Literal["all"] | None = None
    ) -> "Inspections":
        """The same data, with your own answers in place of the guesses. A fit keeps them.

        Parameters
        ----------
        today
            The date from which decisions count, such as 2026. Any later records are cut off, as by
            `until`.
        standing
            The ids of the assets that are in the network, or ``"all"``.

        Returns
        -------
        Inspections
            The data, whose `today`, `standing` and `left_out` follow your answers.
        """
        data = self
        if today is not None:
            check_year("today", today)
            data = data._as_of(float(today))
        if standing is not None:
            timeline = data._timeline.with_only(data._others_than(standing))
            data = replace(data, _given_timeline=timeline)
        return data

    def _as_of(self, today: float) -> "Inspections":
        self._timeline.check_today(today)
        time = self._sightings.time
        has_later_records = (time[self._timeline.believes(time)] > today + SAME_DATE).any()
        data = self.until(today) if has_later_records else self
        return replace(data, _given_timeline=data._timeline.with_today(today))

    def _others_than(self, standing: Iterable[Any] | str) -> pd.Index:
        """The ids that a user's list of the standing assets leaves out."""
        if self._roles.asset is None:
            raise WearlineError(
                Message(
                    "standing_needs_ids",
                    "standing lists assets by id. Name the column of ids in {asset}.",
                    asset=Option("asset"),
                )
            )
        known = self.latest.index
        if isinstance(standing, str) and standing == "all":
            return known[:0]
        if isinstance(standing, pd.DataFrame) or not pd.api.types.is_list_like(standing):
            raise WearlineError(
                "standing must be 'all', or a list of ids such as data.latest.query(…).index."
            )
        listed = pd.Index([str(asset) for asset in standing], dtype=object)
        unknown = listed.difference(known)
        if len(unknown) or not len(listed):
            raise WearlineError(
                f"standing lists {counted(len(unknown), 'id')} with no usable record "
                f"({listing(unknown, 5)}), and {len(listed) - len(unknown):,} with one. List at "
                f"least one asset, and spell each as the records do, such as {known[0]!r}."
            )
        return known.difference(listed)

    @cached_property
    def _sightings(self) -> Sightings:
        assert self.records is not None
        return Sightings.of(self.records[self._roles.asset], self.records[self._roles.time])

    @cached_property
    def _timeline(self) -> Timeline:
        if self._given_timeline is not None:
            return self._given_timeline
        if self.records is None:
            return Timeline("none")
        if self._roles.built == (0,):
            return Timeline("ages")
        departed = None if self._departures is None else self._departures["asset"]
        return judge([Component(self._sightings, departed)], str(self._roles.time))[0]

    @cached_property
    def _ending_ratings(self) -> list[int]:
        """Those of the model's ends at which the records stop."""
        if not self._ends or self.records is None:
            return []
        rating = self._scale.encode(self.records[self._roles.rating])
        return ratings_that_end(self._sightings, rating, self._ends, self._timeline.recorded_to)

    def with_history(self) -> "Inspections":
        """The same data with covariates from each asset's past, as known at the earlier inspection.

        ``years_in_rating`` counts from the first record in the current rating. ``just_dropped`` is
        1 if the rating is worse than at the record before. ``age`` counts from the latest
        construction, given ``built=``; a column of that name that the table has is kept.
        """
        return with_history(self)

    @checks_keywords
    def until(self, time: float) -> "Inspections":
        """The data as they stood at some time, in years. Later pairs go to the report.

        The date and the standing assets are those that the records gave then.
        """
        if self.records is None:
            raise WearlineError("Pairs have no dates to cut at. Use read_inspections.")
        check_year("until", time)

        def later(table: pd.DataFrame) -> NDArray[np.bool_]:
            return (table[self._roles.time] + table.get("interval", 0) > time + 1e-7).to_numpy()

        data = self._with_improved(later(self.improved))
        data = data._without(later(data.pairs), "after the cut", "")
        departed = self._departures
        if departed is not None:
            departed = departed[departed["missed"] <= time]
        return replace(
            data,
            _records=self.records[~later(self.records)].reset_index(drop=True).copy,
            _departures=departed,
            _repair_log=self._log_until(time),
            _previous_edition=None,
            _given_timeline=None,
        )

    def _log_until(self, time: float) -> pd.DataFrame | None:
        log = self._repair_log
        return None if log is None else log[log["date"].fillna(log["by"]) <= time + SAME_DATE]

    @cached_property
    def _start(self) -> Integers:
        return self._scale.encode(self.pairs["before"])

    @cached_property
    def _end(self) -> Integers:
        return self._scale.encode(self.pairs["after"])

    @property
    def _interval(self) -> Floats:
        return self.pairs["interval"].to_numpy(float)

    @property
    def _weight(self) -> Floats:
        name = self._roles.weight
        return np.ones(len(self)) if name is None else self.pairs[name].to_numpy(float)

    def _unused_name(self, name: str) -> str:
        """A name for a new column."""
        while find_column(name, self.pairs.columns) is not None:
            name += "_"
        return name

    def _flags(self, name: str, option: str) -> NDArray[np.bool_]:
        """A column of true and false."""
        return read_flags(self.pairs, name, option)

    def _subset(self, keep: NDArray[np.bool_] | Integers) -> "Inspections":
        """Some of the pairs. The report stays that of them all."""
        return replace(
            self, pairs=self.pairs.iloc[keep].reset_index(drop=True), _rows=self._rows[keep]
        )

    def _with_ratings(self, start: Integers, end: Integers) -> "Inspections":
        """The same pairs with other ratings, as a simulation makes them."""
        ratings = {"before": self._scale.decode(start), "after": self._scale.decode(end)}
        return replace(self, pairs=self.pairs.assign(**ratings))

    def _with_improved(self, chosen: NDArray[np.bool_]) -> "Inspections":
        """The data with some improved pairs among the others, for a model that takes them."""
        if not chosen.any():
            return self
        listed = self.report._entries
        taken = listed.index[listed["reason"] == IMPROVED][chosen]
        # The report knows only the later row. The earlier one is most often the row above.
        rows = listed["row"][taken].to_numpy()[:, None] - [self._roles.time is not None, 0]
        pairs = pd.concat([self.pairs, self.improved[chosen]], ignore_index=True)
        if self._roles.time is not None:
            pairs = pairs.sort_values([self._roles.asset, self._roles.time], kind="stable")
        report = replace(
            self.report,
            rows_used=self.report.rows_used + len(taken),
            transitions=count_pairs(pairs, self._scale, self._roles),
            _entries=listed.drop(taken).reset_index(drop=True),
        )
        return replace(
            self,
            pairs=pairs.reset_index(drop=True),
            improved=self.improved[~chosen].reset_index(drop=True),
            report=report,
            _rows=np.vstack([self._rows, rows])[pairs.index],
        )

    def _setting_improved_aside(self, drop: NDArray[np.bool_]) -> "Inspections":
        """The reverse of `_with_improved`."""
        if not drop.any():
            return self
        moved = self.pairs[drop]
        detail = [f"from {a} to {b}" for a, b in zip(moved["before"], moved["after"], strict=True)]
        improved = pd.concat([self.improved, moved], ignore_index=True)
        return replace(self._without(drop, IMPROVED, detail), improved=improved)

    def _noting(self, *notes: str) -> "Inspections":
        """The same data with more lines in the report."""
        notes = tuple(dict.fromkeys(self.report.notes + notes))
        return replace(self, report=replace(self.report, notes=notes))

    def _without(self, drop: NDArray[np.bool_], reason: str, detail: Any) -> "Inspections":
        """The same data with some pairs moved to the report."""
        asset = None if self._roles.asset is None else self.pairs[self._roles.asset][drop].array
        pairs = self.pairs[~drop].reset_index(drop=True)
        report = self.report._with(
            entries(self._rows[drop, 1], reason, detail, asset),
            count_pairs(pairs, self._scale, self._roles),
        )
        return replace(self, pairs=pairs, report=report, _rows=self._rows[~drop])


class _Source(str):
    """The name of some data, which also holds on to them.

    `Inspections.latest` keeps one in its ``attrs``, which pandas hands on to any selection of the
    rows. A forecast from those rows can then read each asset's earlier records. To whatever
    writes, pickles or compares the table, it is plain text.
    """

    data: Inspections

    @classmethod
    def of(cls, data: Inspections) -> Self:
        source = cls(data.report._origin)
        source.data = data
        return source

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, ("".join(self),)


def source_of(rows: Any) -> Inspections | None:
    """The data that some rows of `Inspections.latest` were taken from, if they still say so."""
    source = rows.attrs.get(_SOURCE) if isinstance(rows, pd.DataFrame | pd.Series) else None
    return source.data if isinstance(source, _Source) else None


def as_read(data: Inspections, censored: bool = False) -> Inspections:
    """The data with every improved pair set aside, even if a model had taken some in.

    Data with ``censored`` records stay as they are, if the caller can take those.
    """
    if not isinstance(data, Inspections):
        raise WearlineError(
            f"data must come from read_pairs or read_inspections, not be a {type(data).__name__}."
        )
    if data._roles.censored and censored:
        return data
    check_uncensored(data)
    return data._setting_improved_aside(data._end < data._start)


def check_uncensored(data: Inspections) -> None:
    """Raise for whatever would take a censored record for the best of its ratings."""
    codes = [code for code, _ in data._roles.censored]
    if codes:
        raise DataError(
            Message(
                "censored_records",
                "These data have censored records. hazard_model can fit them, but this needs "
                "every rating to be known. Read them again with {missing} in place of {censored}.",
                missing=Option("missing", codes),
                censored=Option("censored"),
            )
        )


def read_flags(table: pd.DataFrame, name: str, option: str) -> NDArray[np.bool_]:
    """A column of true and false, which the user named in ``option``."""
    cells = table[column_of(table, name, option)].astype(object)
    flags = cells.map({x: _FLAGS.get(label_key(x)) for x in cells.unique()})
    if flags.isna().any():
        raise DataError(
            Message(
                "not_flags",
                "{option} must hold true and false, yes and no, or 1 and 0, not {cell!r}. Correct "
                "those cells.",
                option=Option(option, name),
                cell=cells[flags.isna()].iloc[0],
            )
        )
    return flags.to_numpy(bool)


def as_rating(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """The table with one column named ``rating``. Another of that name goes by ``rating_``."""
    return table.rename(columns={"rating": "rating_"} | {column: "rating"})
