"""Pairs of inspections, with all that is known of where they came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import DataError, WearlineError, check_year
from wearline.core._keywords import checks_keywords
from wearline.core._scale import Label, Scale, label_key
from wearline.data.files._table import column_of, find_column
from wearline.data.inspections._censoring import CENSORED, CENSORED_AFTER, Censoring
from wearline.data.inspections._past import with_history
from wearline.data.inspections._report import Report, entries
from wearline.data.inspections._standing import Standing, standing_by_dates

RESERVED = ("before", "after", "interval")
IMPROVED = "improved rating"
CONFLICTING = "conflicting ratings"
_SOURCE = "source"
_FLAGS = dict.fromkeys(["true", "yes", "1.0"], True) | dict.fromkeys(["false", "no", "0.0"], False)


@dataclass(frozen=True)
class Roles:
    """The columns that have a part to play, by name."""

    asset: str | None = None
    time: str | None = None
    rating: str | None = None
    weight: str | None = None
    built: tuple[str | float, ...] = ()  # or one time for all
    past: tuple[str, ...] = ()  # those that forecasts must advance
    censored: Censoring = ()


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
    _departures: pd.DataFrame | None = None  # where editions are known: see `departures`
    _repair_log: pd.DataFrame | None = None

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
        without an asset column each pair stands for one asset.
        """
        asset = self._roles.asset
        if self.records is not None:
            latest, rating = self.records, self._roles.rating
        else:
            latest = pd.concat([self.pairs, self.improved], ignore_index=True)
            if asset is not None:
                ranks = latest.rank(method="dense")
                ranks["after"] = self._scale.encode(latest["after"])
                # A weight settles no tie, since copies of the row would not.
                keys = sorted(ranks.columns.drop("after"), key=lambda x: x == self._roles.weight)
                ranks = ranks.sort_values(["after", *keys])
                latest = latest.loc[ranks.index]
            latest, rating = latest.drop(columns=["before", "interval"]), "after"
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

        In a yearly inventory, the National Bridge Inventory among them, an asset stands if it is
        rated in the last edition, of its own state. With dated inspections it has left once it has
        had no record for more than three usual intervals. All stand if most assets were surveyed
        only once, if the times are ages, or if pairs were read.
        """
        latest = self.latest
        return latest[self._standing(latest).stands]

    def _standing(self, latest: pd.DataFrame) -> Standing:
        """Which rows of `latest` stand, and why the others do not."""
        if self._departures is not None:
            left = latest.index.isin(self._departures["asset"])
            return Standing(~left, "not rated in their state's last edition")
        if self.records is None or self._roles.built == (0,):
            return Standing(np.ones(len(latest), bool))
        asset = self.records[self._roles.asset]
        found = standing_by_dates(asset, self.records[self._roles.time].to_numpy(float))
        left = asset.drop_duplicates()[~found.stands].astype(str)
        return Standing(~latest.index.isin(left), found.reason)

    def with_history(self) -> "Inspections":
        """The same data with covariates from each asset's past, as known at the earlier inspection.

        ``years_in_rating`` counts from the first record in the current rating. ``just_dropped`` is
        1 if the rating is worse than at the record before. ``age`` counts from the latest
        construction, given ``built=``; a column of that name that the table has is kept.
        """
        return with_history(self)

    @checks_keywords
    def until(self, time: float) -> "Inspections":
        """The data as they stood at some time, in years. Later pairs go to the report."""
        if self.records is None:
            raise WearlineError("Pairs have no dates to cut at. Use read_inspections.")
        check_year("until", time)

        def later(table: pd.DataFrame) -> NDArray[np.bool_]:
            return (table[self._roles.time] + table.get("interval", 0) > time + 1e-7).to_numpy()

        data = self._with_improved(later(self.improved))
        data = data._without(later(data.pairs), "after the cut", "")
        records, departed = self.records[~later(self.records)], self._departures
        return replace(
            data,
            _records=records.reset_index(drop=True).copy,
            _departures=None if departed is None else departed[departed["missed"] <= time],
        )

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
    if codes := [code for code, _ in data._roles.censored]:
        raise DataError(
            "These data have censored records. hazard_model can fit them, but this needs every "
            f"rating to be known. Read them again with missing={codes} in place of censored=."
        )


def read_flags(table: pd.DataFrame, name: str, option: str) -> NDArray[np.bool_]:
    """A column of true and false, which the user named in ``option``."""
    cells = table[column_of(table, name, option)].astype(object)
    flags = cells.map({x: _FLAGS.get(label_key(x)) for x in cells.unique()})
    if flags.isna().any():
        raise DataError(
            f"{option}={name!r} must hold true and false, yes and no, or 1 and 0, not "
            f"{cells[flags.isna()].iloc[0]!r}. Correct those cells."
        )
    return flags.to_numpy(bool)


def as_rating(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """The table with one column named ``rating``. Another of that name goes by ``rating_``."""
    return table.rename(columns={"rating": "rating_"} | {column: "rating"})


def count_transitions(
    start: Integers, end: Integers, scale: Scale, weight: Floats | None = None
) -> pd.DataFrame:
    """The table of pairs by rating before and after."""
    size = len(scale)
    counts = np.bincount(start.astype(np.int16) * size + end, weight, size**2).reshape(size, size)
    return pd.DataFrame(
        counts.astype(np.int64) if (counts % 1 == 0).all() else counts,
        index=pd.Index(scale.labels, name="before"),
        columns=pd.Index(scale.labels, name="after"),
    )


def count_pairs(pairs: pd.DataFrame, scale: Scale, roles: Roles) -> pd.DataFrame:
    """The same from a table like `Inspections.pairs`."""
    weight = None if roles.weight is None else pairs[roles.weight].to_numpy(float)
    start, end = (scale.encode(pairs[name]) for name in ("before", "after"))
    return count_transitions(start, end, scale, weight)
