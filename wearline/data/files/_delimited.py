"""Text with separators: Arrow's parser where every line is a full row, and Python's elsewhere."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from wearline.core._errors import DataError, WearlineError, counted, listing
from wearline.core._messages import Message, Option
from wearline.data.files._layout import HEAD, Layout, from_columns, from_rows
from wearline.data.files._limits import check_limit, check_shape
from wearline.data.files._table import Origin, Table

_SEPARATORS = "\t;|,"  # a tie goes to the earlier, since commas also stand inside numbers
_HEAD_BYTES = 2**20


def read_delimited(
    origin: Origin, text: bytes, separator: str | None, layout: Layout, lenient: bool
) -> Table:
    """Read UTF-8 with plain line ends. If ``lenient``, rows of the wrong length are set aside."""
    if separator is not None and (
        len(separator) != 1 or not separator.isascii() or separator in '"\n\r'
    ):
        raise WearlineError(f"separator must be one character, such as ';', not {separator!r}.")
    count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
    count += not text.endswith(b"\n")
    check_limit(origin, "rows", count)
    head = text[:_HEAD_BYTES].decode(errors="ignore").split("\n")[: max(HEAD, layout.header or 0)]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0])
    if declared:  # Excel's hint
        separator = separator or declared[1]
        head[0] = ""
        text = text[text.find(b"\n") :]
    separator = separator or _infer_separator(head, layout)
    check_limit(origin, "columns", max(len(_split(line, separator)) for line in head))

    table = _read_regular(origin, text, count, head, separator, layout)
    table = table or _read_any(origin, text, separator, layout, lenient)
    return replace(table, separator=separator)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _infer_separator(head: list[str], layout: Layout) -> str:
    def score(separator: str) -> tuple[int, int]:
        """The wanted columns that it finds, then the lines that it cuts into as many parts."""
        rows = [row for line in head if len(row := _split(line, separator)) > 1]
        alike = Counter(map(len, rows)).values()
        return max(map(layout.matches, rows), default=0), max(alike, default=0)

    best = max(_SEPARATORS, key=score)
    lines = sum(bool(line.strip()) for line in head)
    if 2 * score(best)[1] <= lines and score(" ") > score(best) and 2 * score(" ")[1] > lines:
        return " "
    return best if score(best)[1] else ","


def _read_regular(
    origin: Origin, text: bytes, count: int, head: list[str], separator: str, layout: Layout
) -> Table | None:
    """The table if each line is one row with every cell, and otherwise None."""
    quoted = b'"' in text
    irregular = quoted and (b' "' in text or any(line.count('"') % 2 for line in head))
    if separator == " " or irregular:
        return None
    rows = [_split(line, separator) for line in head]
    headers, above = layout.find(origin, rows, range(1, len(rows) + 1))
    check_shape(origin, count, len(headers))
    keys = [str(k) for k in range(len(headers))]
    with suppress(pa.ArrowInvalid):
        parsed = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(column_names=keys, skip_rows=above),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoted
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(keys, pa.string()), check_utf8=False
            ),
        )
        if len(parsed) == count - above:
            lines = np.arange(above + 1, count + 1)
            return from_columns(origin, headers, parsed.columns, lines, rows[:above], layout)
    return None


def _records(origin: Origin, lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the line on which it starts."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for row in reader:
            end = reader.line_num
            if end > start + 1 or end == len(lines):
                # A quote left open would swallow the rows below it, so here the rules are strict.
                closed = re.sub(r'" +(?=[,;|\t\n])', '"', "".join(lines[start:end]))
                list(csv.reader(io.StringIO(closed), reader.dialect, strict=True))
            yield start + 1, row
            start = end
    except csv.Error:
        raise DataError(
            f"{origin.place(start + 1)}: a quotation mark opens a cell and is not closed. Close "
            "it, or take it out."
        ) from None


def _read_any(origin: Origin, text: bytes, separator: str, layout: Layout, lenient: bool) -> Table:
    source = [line.strip(" ") + "\n" for line in text.decode().rstrip("\n").split("\n")]
    lines, rows = map(list, zip(*_records(origin, source, separator), strict=True))
    headers, above = layout.find(origin, rows[:HEAD], lines[:HEAD])
    width = len(headers)
    between = re.escape(separator)
    single_quoted = re.compile(f"(?:^|{between})('.*?'(?={between}|$)|[^{between}]*)")

    short: list[int] = []
    wrong: list[int] = []
    for k in range(above, len(rows)):
        if (
            len(rows[k]) > width
            and len(again := single_quoted.findall(source[lines[k] - 1][:-1])) == width
        ):
            rows[k] = again
        long = any(cell.strip() for cell in rows[k][width:])
        if long and not lenient:
            raise DataError(
                Message(
                    "ragged_row",
                    "{place}: the row has {cells} cells and the header has {width}. If a cell "
                    "holds {separator!r}, put it in double quotes; if that is not the separator, "
                    "set {other_separator}.",
                    place=origin.place(lines[k]),
                    cells=len(rows[k]),
                    width=width,
                    separator=separator,
                    other_separator=Option("separator"),
                )
            )
        if long or (len(rows[k]) < width and any(cell.strip() for cell in rows[k])):
            (wrong if lenient else short).append(k)

    kept = sorted(set(range(len(rows))) - set(wrong))
    table = from_rows(origin, [rows[k] for k in kept], [lines[k] for k in kept], layout)
    if wrong:
        table.skipped["wrong number of cells"] = np.array([lines[k] for k in wrong], np.int64)
    cut = [lines[k] for k in short if lines[k] in table.cells.index]
    if cut:
        table.notes.append(
            Message(
                "short_rows",
                "{rows} with fewer cells than the header (line {lines}). The last cells were "
                "taken to be the missing ones.",
                rows=counted(len(cut), "row"),
                lines=listing(cut, 5),
            )
        )
    return table
