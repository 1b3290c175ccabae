"""A column of times, as fractional years. The whole column decides how a cell is read."""

import datetime
import re
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, suggest
from wearline.core._messages import Message, Option, joined
from wearline.data.files._dates import fractional_year, lacks_century, parse_date, year_last
from wearline.data.files._numbers import numbers, parse_numbers
from wearline.data.files._table import Table
from wearline.data.files._text import as_text, distinct, is_gap, is_numeric, where_marked

PER_YEAR = {"years": 1.0, "months": 12.0, "days": 365.25}

_EXCEL_EPOCH = datetime.date(1899, 12, 30)
# What a bare number is, by its size. The ranges leave gaps, so that a slip of a digit shows.
_RANGES = {
    "age": (-500, 500),
    "year": (1000, 2200),
    "excel": (10_000, 80_000),
    "%Y%m": (100_001, 220_012),
    "%Y%m%d": (10_000_101, 22_001_231),
}
_MONTH = "(0?[1-9]|1[0-2])"
# Dates that pass for numbers: the kind they pass for, the form of every cell, and that of some.
_LOOKALIKES = (
    (
        "year",
        rf"\d+\.{_MONTH}",
        r"\d+\.\d\d",
        "a year and month, or a fractional year",
        "%Y.%m",
        "'years'",
    ),
    ("age", rf"{_MONTH}\.(19|20)\d?\d?", r"\d+\.\d{4}", "a month and year", "%m.%Y", "'years'"),
    ("excel", r"\d+", r"0\d+", "a date without separators", "%m%d%y", "the like"),
)
_SAMPLE = 5000
_BY_LENGTH = {5: "excel", 6: "%Y%m", 8: "%Y%m%d"}
_WAY_OUT = Message(
    "way_out",
    "Correct the cell, list it in {missing}, or set {time_format}.",
    missing=Option("missing"),
    time_format=Option("time_format"),
)


def times(
    table: Table,
    column: str,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    zero_is_missing: bool = False,
    latest: float | None = None,
) -> Floats:
    """Fractional years, or NaN where the cell is missing.

    A year of two digits is the last that falls at most a year after ``latest``, by default today.
    """
    years = _times(table, column, dayfirst, time_format, zero_is_missing)
    limit = (datetime.date.today().year + 1 if latest is None else latest) + 1
    ahead = years > limit
    if not ahead.any():
        return years
    codes, texts = distinct(table.cells[column])
    short = np.array(["%y" in (time_format or "") or lacks_century(x) for x in texts.to_pylist()])
    ahead = ahead & short[codes]
    if ahead.any():
        table.notes.append(
            Message(
                "century_guessed",
                "In column {column!r}, years of two digits that would lie after {limit} are read "
                "as in the century before, such as {example!r}.",
                column=column,
                limit=int(limit),
                example=texts[codes[ahead.argmax()]].as_py(),
            )
        )
    return years - 100 * ahead


def _times(
    table: Table,
    column: str,
    dayfirst: bool | None,
    time_format: str | None,
    zero_is_missing: bool,
) -> Floats:
    if (
        time_format is not None
        and time_format not in (*PER_YEAR, "excel")
        and "%" not in time_format
    ):
        known = [*PER_YEAR, "excel", "a pattern such as '%d/%m/%Y'"]
        raise WearlineError(
            Message(
                "unknown_time_format",
                "{time_format} is not known. {suggestion}",
                time_format=Option("time_format", time_format),
                suggestion=suggest(time_format, known),
            )
        )
    if time_format in PER_YEAR:
        return numbers(table, column) / PER_YEAR[time_format]
    if zero_is_missing:
        table = replace(table, missing=table.missing | {"0.0"})
    if time_format is None:
        values, wrong = parse_numbers(table, column)
        if wrong.any():
            return _dates(table, column, dayfirst)
        time_format = _kind_of_number(table, column, values)
        if time_format in ("age", "year"):
            return values
        if time_format == "excel":
            table.notes.append(
                Message(
                    "excel_dates",
                    "The numbers in column {column!r} are read as Excel dates.",
                    column=column,
                )
            )
        table = replace(table, cells=pd.DataFrame({column: values}, table.cells.index))
    return _each(table, column, lambda text: by_format(text, time_format))


def _refuse(table: Table, column: str, text: str, problem: str, options: str = "") -> NoReturn:
    """Raise about the first cell that holds a text. ``options`` is advice on the reader's own."""
    table.refuse(column, as_text(table.cells[column]).index(text).as_py(), problem, options=options)


def _each(table: Table, column: str, parse: Callable[[str], float | None]) -> Floats:
    codes, texts = distinct(table.cells[column])
    years = np.full(len(texts), np.nan)
    gaps = where_marked(table, texts, is_gap)
    wrong = np.zeros(len(texts), bool)
    for code, text in enumerate(texts.to_pylist()):
        if gaps[code]:
            continue
        year = parse(text)
        if year is None:
            wrong[code] = True
        else:
            years[code] = year
    table.refuse_all({column: wrong[codes]}, "is not a year or a date.", _WAY_OUT)
    return years[codes]


def by_format(text: str, time_format: str) -> float | None:
    """The fractional year by ``"excel"`` or a ``strptime`` pattern, or None if it does not fit."""
    try:
        if time_format == "excel":
            date = _EXCEL_EPOCH + datetime.timedelta(days=int(float(text)))
        else:
            date = datetime.datetime.strptime(text, time_format).date()
        return fractional_year(date.year, date.month, date.day)
    except (ValueError, OverflowError):
        return None


def _kind_of_number(table: Table, column: str, values: Floats) -> str:
    given = ~np.isnan(values)
    within = {kind: (low <= values) & (values <= high) for kind, (low, high) in _RANGES.items()}
    kind = max(within, key=lambda kind: within[kind].sum())
    odd = given & ~within[kind]
    if odd.any():
        problem = "is unlike the column's other times" if within[kind].any() else "is not a time"
        table.refuse(column, odd.argmax(), joined([f"{problem}.", _WAY_OUT]))

    # A sample shows the form, and spares turning a million fractional years into text.
    cells = table.cells[column]
    texts = distinct(cells.iloc[:_SAMPLE] if is_numeric(cells) else cells)[1]
    for suspect, every, some, meaning, pattern, alternative in _LOOKALIKES:
        if kind == suspect and len(texts) > 1:
            dates = texts.filter(~where_marked(table, texts, is_gap))
            marked = dates.filter(pc.match_substring_regex(dates, f"^({some})$"))
            if len(marked) and pc.all(pc.match_substring_regex(dates, f"^({every})$")).as_py():
                _refuse(
                    table,
                    column,
                    marked[0].as_py(),
                    Message(
                        "ambiguous_time",
                        "may be {meaning}. Set {time_format} or {alternative}.",
                        meaning=meaning,
                        time_format=Option("time_format", pattern),
                        alternative=alternative,
                    ),
                )
    if kind == "age" and (values >= 50).any():
        padded = texts.filter(pc.match_substring_regex(texts, r"^0\d$"))
        if len(padded):
            problem = Message(
                "ambiguous_time",
                "looks like a year without its century. Set {time_format} or 'years'.",
                time_format=Option("time_format", "%y"),
            )
            _refuse(table, column, padded[0].as_py(), problem)
    return kind


def _dates(table: Table, column: str, dayfirst: bool | None) -> Floats:
    if dayfirst is None:
        dayfirst = _day_is_first(table, column)

    def parse(text: str) -> float | None:
        # A spreadsheet leaves some of a column's dates as its own numbers.
        if text.isdecimal() and len(text) in _BY_LENGTH:
            return by_format(text, _BY_LENGTH[len(text)])
        if "." in text and re.fullmatch(r"\d{4}\.\d+", text):  # a month or a fraction
            return float(text) if text.endswith(".0") else None
        return parse_date(text, dayfirst)

    return _each(table, column, parse)


def _day_is_first(table: Table, column: str) -> bool | None:
    """From a day above 12. None if no date has its year last."""
    texts = distinct(table.cells[column])[1].to_pylist()
    dates = {text: x for text in texts if (x := year_last(text))}
    if not dates:
        return None

    short = [text for text, (_, _, year) in dates.items() if len(year) == 2]
    if short:
        _refuse(
            table,
            column,
            short[0],
            Message(
                "ambiguous_time",
                "has a year of two digits, which may stand first or last. If last, set {dayfirst} "
                "or {other_dayfirst}; if first, set {time_format}, such as '%y/%m/%d'.",
                dayfirst=Option("dayfirst", True),
                other_dayfirst=Option("dayfirst", False),
                time_format=Option("time_format"),
            ),
        )
    day_first = [text for text, (first, _, _) in dates.items() if first > 12]
    month_first = [text for text, (_, second, _) in dates.items() if second > 12]
    if day_first and month_first:
        rarer = min(day_first, month_first, key=len)
        _refuse(
            table,
            column,
            rarer[0],
            "has day and month in another order than other cells. Use one order.",
        )
    unequal = [text for text, (first, second, _) in dates.items() if first != second]
    if unequal and not (day_first or month_first):
        _refuse(
            table,
            column,
            unequal[0],
            "may have the day or the month first, and no date in the column settles it.",
            Message(
                "way_out",
                "Set {dayfirst} or {other_dayfirst}.",
                dayfirst=Option("dayfirst", True),
                other_dayfirst=Option("dayfirst", False),
            ),
        )
    return bool(day_first)
