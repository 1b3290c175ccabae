"""Wide sheets, with a column of ratings for each year, as a row for each rating."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from wearline.core._errors import DataError, WearlineError, listing
from wearline.core._messages import Message, Option
from wearline.core._scale import fold
from wearline.data.files._dates import parse_date
from wearline.data.files._limits import check_shape
from wearline.data.files._table import Table, find_column
from wearline.data.files._text import as_text

Wide = bool | Sequence[str] | Mapping[str, float]


def dated_columns(table: Table, rating: str = "", dayfirst: bool | None = None) -> dict[str, float]:
    """The headers that are a time, alone or beside the name ``rating``, with that time."""
    times = {x: _time_in(x, rating, dayfirst) for x in table.cells}
    return {header: time for header, time in times.items() if time is not None}


def _time_in(header: str, rating: str, dayfirst: bool | None) -> float | None:
    whole = parse_date(header.removesuffix(".0"), dayfirst)
    return whole or parse_date(fold(header).replace(fold(rating), "").strip(" _-.()"), dayfirst)


def lengthen(table: Table, wide: Wide, time: str, rating: str, dayfirst: bool | None) -> Table:
    """The table with the new columns ``time`` and ``rating``. Each row keeps its line."""
    dated = dated_columns(table, rating, dayfirst)
    if isinstance(wide, str):
        raise WearlineError(
            "wide must be True, a list of columns, or a dict from columns to years."
        )
    if isinstance(wide, Mapping):
        dated = {table.column(name, "wide"): float(year) for name, year in wide.items()}
    elif not isinstance(wide, bool):
        chosen = [table.column(name, "wide") for name in wide]
        undated = [name for name in chosen if name not in dated]
        if undated:
            raise DataError(
                Message(
                    "undated_header",
                    "The header {header!r} is not a year or a date. Give {wide} a dict from each "
                    "column to its year.",
                    header=undated[0],
                    wide=Option("wide"),
                )
            )
        dated = {name: dated[name] for name in chosen}
    if not dated:
        raise DataError(
            Message(
                "no_dated_column",
                "{origin} has no column headed by a year, such as '2019' or '{rating}_2019'; it "
                "has {columns}. Give {wide} a dict from each column to its year.",
                origin=table.origin,
                rating=rating,
                columns=listing(table.cells),
                wide=Option("wide"),
            )
        )
    for name in dated:
        table.column(name, "wide")  # refuses a year that stands twice
    rest = table.cells.drop(columns=list(dated))
    taken = [name for name in (time, rating) if find_column(name, rest.columns)]
    if taken:
        raise DataError(
            Message(
                "column_taken",
                "With {wide}, {time} and {rating} name new columns, and {origin} already has "
                "{column!r}. Choose another name.",
                wide=Option("wide"),
                time=Option("time"),
                rating=Option("rating"),
                origin=table.origin,
                column=taken[0],
            )
        )
    check_shape(table.origin, len(rest) * len(dated), rest.shape[1])

    cells = rest.iloc[np.tile(np.arange(len(rest)), len(dated))].copy()
    cells[time] = np.repeat(list(dated.values()), len(rest))
    stacked = pa.concat_arrays([as_text(table.cells[name]) for name in dated])
    cells[rating] = pd.arrays.ArrowExtensionArray(stacked)
    table.notes.append(
        Message(
            "wide_table", "Each cell under {columns} counts as a row.", columns=listing(dated, 5)
        )
    )
    return replace(table, cells=cells)
