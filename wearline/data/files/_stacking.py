"""Several files as one table, such as a file for each year."""

import glob
import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearline.core._errors import DataError, WearlineError, listing, suggest
from wearline.core._messages import Message
from wearline.core._scale import fold
from wearline.data.files._limits import check_shape
from wearline.data.files._numbers import parse_numbers
from wearline.data.files._table import Origin, Table, find_column
from wearline.data.files._text import as_text, distinct, is_numeric

_ROWS_A_FILE = 10**9


def each_source(sources: Any) -> list[Any]:
    """The paths and DataFrames in a source or a list, with any wildcard filled in."""
    if isinstance(sources, pd.DataFrame):
        return [sources]
    if isinstance(sources, str | PathLike):
        path = Path(sources).expanduser()
        if path.exists() or not re.search(r"[*?[]", str(path)):
            return [path]
        matches = sorted(glob.glob(str(path)))  # noqa: PTH207 - the pattern may be absolute
        found = [match for match in map(Path, matches) if match.is_file()]
        if not found:
            raise FileNotFoundError(f"No file matches {path}.")
        return found
    listed = list(sources) if pd.api.types.is_list_like(sources) else None
    if listed is None or isinstance(sources, dict) or any(map(_is_no_source, listed)):
        raise WearlineError(
            f"The source must be a path or a DataFrame, or a list of them, not a "
            f"{type(sources).__name__}{' of other things' if listed else ''}."
        )
    if not listed:
        raise WearlineError("The list of sources has no file. Check the folder or the pattern.")
    return [one for source in listed for one in each_source(source)]


def _is_no_source(value: Any) -> bool:
    return not isinstance(value, str | PathLike | pd.DataFrame)


def source_names(sources: Sequence[Any]) -> list[str]:
    """A short name for each source. Files of one name go by their folders too."""
    if len(sources) == 1 and isinstance(sources[0], pd.DataFrame):
        return ["the DataFrame"]
    names = [x.name if isinstance(x, Path) else f"DataFrame {k}" for k, x in enumerate(sources, 1)]
    each = zip(sources, names, strict=True)
    return [
        f"{x.resolve().parent.name}/{name}" if names.count(name) > 1 else name for x, name in each
    ]


def one_below_another(tables: Sequence[Table]) -> Table:
    """Tables with the same columns as one, in which each row keeps its file and line."""
    offsets = tuple(_ROWS_A_FILE * k for k in range(len(tables)))
    origin = Origin(tuple(str(x.origin) for x in tables), offsets, tables[0].origin.noun)
    check_shape(origin, sum(len(x.cells) for x in tables), tables[0].cells.shape[1])
    each = list(zip(tables, offsets, strict=True))
    cells = pd.concat([x.cells.set_axis(x.cells.index + at) for x, at in each])
    skipped: dict[str, Any] = {}
    for table, at in each:
        for reason, rows in table.skipped.items():
            skipped[reason] = np.r_[skipped.get(reason, rows[:0]), rows + at]
    notes = [note.placed(table.origin) for table in tables for note in table.notes]
    repeated = frozenset().union(*(x.repeated for x in tables))
    first = tables[0]
    return Table(
        cells, origin, notes, skipped, repeated, decimal=".", missing=first.missing, text=first.text
    )


def stacked(tables: Sequence[Table], wanted: Sequence[str]) -> Table:
    """Files as one table, though they differ in their columns' order, spelling or decimal mark."""
    spelling: dict[str, str] = {}
    frames = []
    for table in tables:
        own = {x: x if find_column(fold(x), table.cells) is None else fold(x) for x in table.cells}
        cells = {spelling.setdefault(key, x): _with_points(table, x) for x, key in own.items()}
        frames.append(pd.DataFrame(cells))
    headers = list(spelling.values())
    for table, frame in zip(tables, frames, strict=True):
        lacking = [x for x in headers if x not in frame]
        needed = [x for x in lacking if find_column(x, wanted)]
        if needed:
            raise DataError(
                f"{table.origin} has no column {needed[0]!r}, which the other files have. Rename "
                f"its column. {suggest(needed[0], frame.columns)}"
            )
        if lacking:
            table.notes.append(
                Message(
                    "columns_lacking",
                    "It lacks {columns}, which count as missing.",
                    columns=listing(map(repr, lacking)),
                )
            )
    frames = [frame.reindex(columns=headers) for frame in frames]
    for header in headers:
        kinds = {x[header].dtype for x in frames}
        if len(kinds) > 1 or isinstance(kinds.pop(), pd.ArrowDtype):
            for frame in frames:
                frame[header] = pd.arrays.ArrowExtensionArray(as_text(frame[header]))
    return one_below_another([replace(x, cells=y) for x, y in zip(tables, frames, strict=True)])


def _with_points(table: Table, column: str) -> pd.Series:
    """A column whose numbers, if it has any, mean the same beside those of another file."""
    cells = table.cells[column]
    if is_numeric(cells) or cells.dtype.kind in "bmM" or cells.dtype == "category":
        return cells
    if fold(column) in table.text:
        return cells
    codes, texts = distinct(cells)
    if not pc.any(pc.match_substring_regex(texts, "[.,]")).as_py():
        return cells
    values, wrong = parse_numbers(table, column)
    as_written = pd.to_numeric(texts.to_pandas(), errors="coerce").to_numpy(float)[codes]
    differs = ~np.isnan(values) & ~np.isclose(values, as_written, rtol=1e-12, atol=0)
    if wrong.any() or not differs.any():
        return cells
    plain = pc.if_else(differs, pa.array(values).cast(pa.string()), as_text(cells))
    return pd.Series(pd.arrays.ArrowExtensionArray(plain), cells.index)


def dated_by_file(table: Table, time: str) -> Table:
    """The table with the year in each file's name as ``time``, if each of several has one."""
    years = [set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", x)) for x in table.origin.names]
    if any(len(x) != 1 for x in years) or len(set().union(*years)) < 2:
        return table
    file = table.origin.locate(table.cells.index.to_numpy())[0]
    table.notes.append(
        Message(
            "dated_by_file_name",
            "There is no column {time!r}, so each row has the year in its file's name.",
            time=time,
        )
    )
    dates = np.array([float(x.pop()) for x in years])[file]
    return replace(table, cells=table.cells.assign(**{time: dates}))
