"""The readers of tables, pairs and histories."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    check_choice,
    counted,
    warn,
)
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._scale import Label, ScaleLike, fold
from wearline.data.files._numbers import numbers
from wearline.data.files._sources import Sources, load_table
from wearline.data.files._stacking import dated_by_file
from wearline.data.files._table import Table, TableOptions, find_column
from wearline.data.files._wide import Wide, dated_columns, lengthen
from wearline.data.inspections._censoring import CENSORED, CENSORED_AFTER
from wearline.data.inspections._inspections import RESERVED, Inspections, Roles
from wearline.data.records._cells import MISSING, Rater, covariate
from wearline.data.records._histories import FromNew, pair_histories
from wearline.data.records._ledger import Ledger
from wearline.data.records._times import PER_YEAR, times

Columns = str | Sequence[str]

_UNIT_IN_HEADER = {"months": r"month|[^年]月", "days": r"(?<![a-z])days?(?![a-z])|日"}


@checks_keywords
def read_table(source: Sources, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """Read a table as agencies keep them. Every other reader takes the same options.

    Columns of numbers become numbers, whatever their decimal mark and thousands separator. Codes
    with leading zeros, and dates, stay text. Titles and empty rows are passed over; leaving out
    a totals row gives a warning, and ``attrs["notes"]`` lists what else was decided.

    Parameters
    ----------
    source
        A DataFrame, or the path of a delimited text file, an xlsx workbook or a Parquet file,
        which may be packed by gzip or zip. A list of them, or a path with a wildcard such as
        ``"surveys/*.csv"``, is read as one table.

    Other Parameters
    ----------------
    sheet : str or int, optional
        The workbook's sheet, by name or counted from 0. Needed if several hold a table.
    member : str, optional
        The file within a zip archive. Needed if it holds several tables.
    encoding : str, optional
        Needed unless it is UTF-8, UTF-16, Shift-JIS or Windows-1252.
    separator : str, optional
        Needed unless it is a comma, semicolon, tab, bar or spaces.
    header : int, optional
        The header's line, counted from 1, should it not be found.
    names : list of str, optional
        The columns' names, for a file with no header; with ``header``, in place of its own.
    decimal : {".", ","}, optional
        Needed if nothing in the table shows what 1,234 or 1.234 means.
    missing : list, optional
        Further marks for a missing value, in any column.
    text : list of str, optional
        Columns of codes, such as districts ``1.10`` and ``1.20``, which stay as they are written.

    Returns
    -------
    pd.DataFrame
        One row for each row of data in the file.
    """
    table = load_table(source, options)
    frame = pd.DataFrame({header: covariate(table, header) for header in table.cells}, copy=False)
    for reason, rows in table.skipped.items():
        if reason != "empty row":
            table.notes.append(
                Message(
                    "rows_left_out",
                    "Left out as a {reason}: {place}.",
                    reason=reason,
                    place=table.origin.places(rows),
                )
            )
            warn(table.notes[-1].placed(table.origin), DataWarning)
    frame.attrs["notes"] = [str(note) for note in table.notes]  # pandas copies and writes these
    return frame


@checks_keywords
def read_pairs(
    source: Sources,
    *,
    scale: ScaleLike,
    before: str = "before",
    after: str = "after",
    interval: str = "interval",
    asset: Columns | None = None,
    weight: str | None = None,
    interval_unit: Literal["years", "months", "days"] | None = None,
    thresholds: Sequence[float] | None = None,
    worse: Literal["above", "below"] | None = None,
    censored: Mapping[Label, Sequence[Label]] | None = None,
    **options: Unpack[TableOptions],
) -> Inspections:
    """Read a table with one row for each pair of inspections.

    Parameters
    ----------
    source
        A path or a DataFrame, or several as in `read_table`.
    scale
        The ratings from best to worst. An inner list merges ratings under its first label.
    before, after, interval
        The columns of the two ratings, and of the time between them.
    asset
        The column of ids, or several that together make one. Standard errors are clustered by it.
    weight
        A column that says how many pairs each row stands for.
    interval_unit
        The default is years, unless the header speaks of days or months: that is an error.
    thresholds, worse, censored
        As in `read_inspections`.
    **options
        Those of `read_table`.

    Returns
    -------
    Inspections
        The pairs of inspections, with a ``report`` of all that was set aside.
    """
    rate = Rater.parse(scale, thresholds, worse, censored)
    check_choice("interval_unit", interval_unit, [None, *PER_YEAR])
    named = {"before": [before], "after": [after], "interval": [interval]}
    named |= {"asset": _listed(asset), "weight": _listed(weight)}
    table = _spelt_as(load_table(source, options, _flat(named)), named)
    ledger = Ledger(table, named["asset"])

    start, end = np.full((2, len(ledger.rows)), MISSING)
    if ledger.usable.any():
        rated = rate.each(table.where(ledger.usable), [before, after])
        start[ledger.usable], end[ledger.usable] = rated
    ledger.set_aside((start == MISSING) | (end == MISSING), "missing rating")
    years = ledger.parse(numbers, interval, np.nan)
    ledger.set_aside(np.isnan(years), "missing interval")
    ledger.set_aside(years <= 0, "zero or negative interval")
    years = years / PER_YEAR[interval_unit or _implied_unit(ledger, interval, years[ledger.usable])]
    parsed = {}
    if weight is not None:
        parsed[weight] = weights = ledger.parse(numbers, weight, np.nan)
        if (weights < 0).any():
            problem = "is negative. A weight counts pairs; correct the cell."
            table.refuse(weight, np.argmax(weights < 0), problem, noun="the weight ")
        ledger.set_aside(np.isnan(weights), "missing weight")
        ledger.set_aside(weights == 0, "zero weight")

    parsed |= _codes(ledger, rate, {CENSORED: before, CENSORED_AFTER: after})
    columns = ledger.columns(parsed, leave=[before, after, interval])
    rows = np.flatnonzero(ledger.usable)
    roles = Roles(asset=ledger.asset_column, weight=weight, censored=rate.censoring)
    moves = (start[rows], end[rows], years[rows])
    return ledger.close(columns, rows, rows, moves, rate.scale, roles)


@checks_keywords
def read_inspections(
    source: Sources,
    *,
    asset: Columns | None = None,
    time: str = "time",
    rating: str = "rating",
    scale: ScaleLike,
    built: Columns | float | None = None,
    from_new: FromNew | None = None,
    wide: Wide = False,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    thresholds: Sequence[float] | None = None,
    worse: Literal["above", "below"] | None = None,
    censored: Mapping[Label, Sequence[Label]] | None = None,
    **options: Unpack[TableOptions],
) -> Inspections:
    """Read a table with one row for each inspection, and pair each with its asset's next.

    The order of the rows does not matter. A pair takes its covariates from the earlier
    inspection, and passes over any unrated rows between the two.

    Parameters
    ----------
    source
        A path or a DataFrame, or several as in `read_table`.
    asset
        The column of ids, or several that together make one. Leave it out only if each row is an
        asset of its own: in one survey with ``built``, or in a ``wide`` sheet.
    time, rating
        The columns of years or dates, and of ratings. Files that have no column ``time`` may
        each bear their year in their name.
    scale
        The ratings from best to worst. An inner list merges ratings under its first label.
    built
        The column that says when the asset was built, or several (built, rebuilt), or one time
        for all: 0 if ``time`` is an age. A reconstruction starts a new history.
    from_new
        With ``built``: which histories get a first pair from the best rating at construction.
        ``"single"`` (the default) is those with one survey only; or ``"all"``, or ``"none"``.
    wide
        True for a sheet with a column of ratings for each year, headed as ``2019`` or with
        ``rating`` beside the year. Or a list of such columns, or a dict from columns to years.
    dayfirst
        Whether 01/02/2024 is in February. Needed only if no date in the column shows it.
    time_format
        For times that are not recognised: ``"years"``, ``"months"`` or ``"days"`` from any fixed
        start, ``"excel"``, or a ``strptime`` pattern.
    thresholds
        Cut a measure into the ratings at these values, listed from best to worst. A value on a
        threshold gets the worse rating.
    worse
        Whether a measure ``"above"`` or ``"below"`` a threshold is worse. Needed for only one.
    censored
        Codes that mean "one of these ratings", as in ``{"3-": [3, 2, 1]}``, for `hazard_model`.
        Such a record stands under the best of them, with its code in the column ``censored``.
    **options
        Those of `read_table`.

    Returns
    -------
    Inspections
        The pairs of inspections, with a ``report`` of all that was set aside.

    Examples
    --------
    >>> import wearline as wl
    >>> columns = {"asset": "bridge", "time": "year", "rating": "deck"}
    >>> decks = wl.read_inspections(wl.example_file(), **columns, scale=range(9, 3, -1))
    >>> list(decks.ratings)
    [9, 8, 7, 6, 5, 4]
    """
    rate = Rater.parse(scale, thresholds, worse, censored)
    check_choice("from_new", from_new, [None, "single", "all", "none"])
    check_choice("dayfirst", dayfirst, [None, True, False])
    if from_new is not None and built is None:
        raise WearlineError(
            Message(
                "from_new_needs_built",
                "{from_new} pairs assets with their construction, so it needs {built}.",
                from_new=Option("from_new"),
                built=Option("built"),
            )
        )
    named = {"asset": _listed(asset), "time": [time], "rating": [rating]}
    named["built"] = [] if isinstance(built, Real) else _listed(built)
    if not named["asset"] and built is None and wide is False:
        raise WearlineError(
            Message(
                "no_ids",
                "{asset} must name the column of ids. For one survey of assets without ids, give "
                "{built}.",
                asset=Option("asset"),
                built=Option("built"),
            )
        )
    table = load_table(source, options, _flat(named))
    if not named["asset"]:
        table, named["asset"] = _numbered(table)
    if wide is False and time == "time" and find_column(time, table.cells.columns) is None:
        table = dated_by_file(table, time)
    if wide is not False:
        table = lengthen(table, wide, time, rating, dayfirst)
        if time_format is not None:
            raise WearlineError(
                Message(
                    "idle_option",
                    "{time_format} does not apply to {wide}. Give that a dict of years.",
                    time_format=Option("time_format"),
                    wide=Option("wide"),
                )
            )
        time_format = "years"
    hint = ""
    if dated_columns(table, rating):
        hint = Message(
            "may_be_wide",
            " For a column of ratings for each year, set {wide}.",
            wide=Option("wide", True),
        )
    ledger = Ledger(_spelt_as(table, named, hint), named["asset"])

    places = ledger.parse(rate, rating, MISSING)
    ledger.set_aside(places == MISSING, "missing rating")
    years = ledger.parse(lambda rows, name: times(rows, name, dayfirst, time_format), time, np.nan)
    ledger.set_aside(np.isnan(years), "missing time")
    parsed = {time: years}
    if rate.cuts is not None:
        parsed[f"{rating}_value"] = ledger.parse(numbers, rating, np.nan)
    # Beside calendar years, a 0 says that there was no reconstruction.
    calendar = bool((years > 1000).any())
    last = float(np.nanmax(years)) if calendar else None
    for name in named["built"]:
        parsed[name] = ledger.parse(
            lambda rows, x: _built(rows, x, dayfirst, time_format, last), name, np.nan
        )
    starts = [parsed[name] for name in named["built"]]
    if isinstance(built, Real):
        starts = [np.full(len(years), float(built))]
    if starts and ledger.usable.any() and calendar != any((x > 1000).any() for x in starts):
        ledger.caution(
            Message(
                "built_unlike_time",
                "{built} holds no time like those in {time}: one is an age and the other a year, "
                "or it is empty.",
                built=Option("built"),
                time=Option("time"),
            )
        )
    elif named["built"] and last and (ahead := np.fmin.reduce(starts) > last + 1).any():
        ledger.caution(
            Message(
                "built_after_the_records",
                "{rows} with a construction after the last inspection of all (first at {place}), "
                "which cannot be used. A spreadsheet may have put a year of two digits in the "
                "wrong century.",
                rows=counted(ahead.sum(), "row"),
                place=table.origin.place(ledger.rows[ahead.argmax()]),
            )
        )

    parsed |= _codes(ledger, rate, {CENSORED: rating})
    columns = ledger.columns(parsed, leave=[rating])
    origins = (float(built),) if isinstance(built, Real) else tuple(named["built"])
    roles = Roles(
        asset=ledger.asset_column,
        time=time,
        rating=rating,
        built=origins,
        censored=rate.censoring,
        cuts=tuple(map(float, rate.cuts or ())),
        sign=rate.sign,
    )
    return pair_histories(
        ledger, columns, years, places, rate.scale, roles, starts, from_new or "single"
    )


def _codes(ledger: Ledger, rate: Rater, columns: Mapping[str, str]) -> dict[str, Any]:
    """The new columns that hold the codes of censoring in some columns of ratings, or else ""."""
    if not rate.censoring:
        return {}
    headers = ledger.table.cells.columns
    taken = [name for name in (CENSORED, CENSORED_AFTER) if find_column(name, headers)]
    if taken:
        raise DataError(
            Message(
                "column_taken",
                "{censored} makes a column {column!r}, and the table has one. Rename it.",
                censored=Option("censored"),
                column=taken[0],
            )
        )
    names = np.array([*(code for code, _ in rate.censoring), ""], object)
    found = {name: ledger.parse(rate.codes, x, -1) for name, x in columns.items()}
    count = sum(int((x >= 0).sum()) for x in found.values())
    ledger.table.notes.append(
        Message(
            "censored_ratings",
            "{censored_ratings}. The table of pairs has each under the best that it may be.",
            censored_ratings=counted(count, "censored rating"),
        )
    )
    return {name: names[x] for name, x in found.items()}


def _numbered(table: Table) -> tuple[Table, list[str]]:
    """The table with each row's line as its id, and the name of that new column."""
    files, lines = table.origin.locate(table.cells.index.to_numpy())
    ids, name = pd.Series(lines).astype(str), "asset"
    if len(table.origin.names) > 1:
        ids = pd.Series(np.array(table.origin.names)[files]) + ":" + ids
    note = Message(
        "rows_as_assets",
        "No {asset} was named, so each row is an asset, and its {noun} is its id.",
        asset=Option("asset"),
        noun=table.origin.noun,
    )
    table.notes.append(note)
    header = find_column("asset", table.cells.columns) or find_column("id", table.cells.columns)
    if header:
        warn(
            Message(
                "ids_not_named",
                "{origin}: {note} If {header!r} holds ids, set {asset}.",
                origin=table.origin,
                note=note,
                header=header,
                asset=Option("asset", header),
            ),
            DataWarning,
        )
    while find_column(name, table.cells.columns):
        name += "_"
    return replace(table, cells=table.cells.assign(**{name: ids.to_numpy()})), [name]


def _built(
    table: Table, column: str, dayfirst: bool | None, time_format: str | None, last: float | None
) -> Floats:
    """Years of construction are often plain years beside dates of inspection in some format.

    ``last`` is the date of the last inspection, or None if the times are not calendar years.
    """
    if time_format in PER_YEAR and last is None:
        return times(table, column, time_format=time_format)
    try:
        return times(table, column, dayfirst, None, last is not None, last)
    except DataError:
        if time_format is None:
            raise
        return times(table, column, dayfirst, time_format, last is not None, last)


def _implied_unit(ledger: Ledger, column: str, intervals: Floats) -> str:
    for unit, pattern in _UNIT_IN_HEADER.items():
        if re.search(pattern, fold(column)):
            raise DataError(
                Message(
                    "unit_in_header",
                    "{origin}: the header {column!r} suggests {unit}, and intervals are taken to "
                    "be years. Set {interval_unit}, or 'years'.",
                    origin=ledger.table.origin,
                    column=column,
                    unit=unit,
                    interval_unit=Option("interval_unit", unit),
                )
            )
    if len(intervals) and np.median(intervals) > 100:
        ledger.caution(
            Message(
                "long_intervals",
                "Most intervals in column {column!r} are over 100 years. If they are days or "
                "months, set {interval_unit}.",
                column=column,
                interval_unit=Option("interval_unit"),
            )
        )
    return "years"


def _listed(names: Any) -> list[str]:
    return [] if names is None else list(names) if pd.api.types.is_list_like(names) else [names]


def _flat(named: dict[str, list[str]]) -> list[str]:
    return [name for names in named.values() for name in names]


def _spelt_as(table: Table, named: dict[str, list[str]], hint: str = "") -> Table:
    """The table with the column for each role under the user's spelling."""
    roles: dict[str, tuple[str, str]] = {}
    for role, names in named.items():
        for name in names:
            header = table.column(name, role, hint)
            if header in roles:
                raise DataError(
                    Message(
                        "column_named_twice",
                        "{option} and {other_option} both name the column {header!r}. Each needs "
                        "its own.",
                        option=Option(roles[header][0]),
                        other_option=Option(role),
                        header=header,
                    )
                )
            if name in RESERVED and role not in RESERVED:
                raise DataError(
                    Message(
                        "reserved_column",
                        "Pairs have a column {name!r} of their own, so rename the one for "
                        "{option}.",
                        name=name,
                        option=Option(role),
                    )
                )
            roles[header] = role, name
    return replace(
        table, cells=table.cells.rename(columns={x: name for x, (_, name) in roles.items()})
    )
