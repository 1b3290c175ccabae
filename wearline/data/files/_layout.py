"""Finding the table within a grid of text: its header, and the rows that are not data."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearline.core._arrays import Integers
from wearline.core._errors import DataError, counted, listing
from wearline.core._messages import Message, Option
from wearline.core._scale import fold
from wearline.data.files._limits import check_shape
from wearline.data.files._table import FROM_FILE, NoRowsError, Origin, Table, some_rows, whole
from wearline.data.files._text import distinct
from wearline.data.files._threads import each_column
from wearline.data.files._two_rows import two_rows

_SAMPLE = 2000
HEAD = 100  # rows in which the header is looked for

Row = Sequence[str]

_NUMBER = re.compile(r"[+-]?\d[\d.,/: -]*(e[+-]?\d+)?")
_YEAR = re.compile(r"(18|19|20|21)\d\d([./-]\d\d?){0,2}")
_TOTALS = ["total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "average"]
_TOTALS += ["合計", "総計", "小計", "計", "総合計", "平均"]


@dataclass(frozen=True)
class Layout:
    """What the user said of the header, and the columns that the caller will ask for."""

    header: int | None = None
    names: Sequence[str] | None = None
    wanted: Sequence[str] = ()

    def matches(self, row: Row) -> int:
        """How many of the wanted columns a row names."""
        return len(set(map(fold, row)) & set(map(fold, self.wanted)))

    def find(self, origin: Origin, rows: Sequence[Row], lines: Sequence[int]) -> tuple[Row, int]:
        """The headers, and how many of the first rows come before the data."""
        filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
        if not any(filled):
            raise DataError(f"{origin} is empty. Check that the export finished.")
        if self.header is not None:
            if self.header not in lines:
                raise DataError(
                    Message(
                        "no_such_header",
                        "{header}, but {origin} has no such {noun}.",
                        header=Option("header", self.header),
                        origin=origin,
                        noun=origin.noun,
                    )
                )
            place = list(lines).index(self.header)
            return self.names or rows[place], place + 1
        if self.names is not None:
            first = next(k for k, count in enumerate(filled) if count)
            same = list(map(fold, rows[first])) == list(map(fold, self.names))
            return self.names, first + same
        found = self._header_of_two_rows(rows, filled)
        if found:
            return found
        place = self._header(origin, rows, filled)
        return rows[place], place + 1

    def _header_of_two_rows(self, rows: Sequence[Row], filled: list[int]) -> tuple[Row, int] | None:
        """None if one row serves: it names all that is wanted, or unnamed columns are wanted."""
        best = max(map(self.matches, rows))
        unnamed = any(re.fullmatch(r"column \d+", fold(x)) for x in self.wanted)
        if unnamed or (self.wanted and best == len(set(self.wanted))):
            return None
        for k, (upper, lower) in enumerate(pairwise(rows)):
            if filled[k] > 1 and filled[k + 1] and _is_header(lower, rows[k + 2 :]):
                names, evident = two_rows(upper, lower, self.wanted)
                if evident or self.matches(names) > best:
                    return names, k + 2
            if filled[k] == max(filled):  # a full row is the header, or lies below it
                break
        return None

    def _header(self, origin: Origin, rows: Sequence[Row], filled: list[int]) -> int:
        scores = [(self.matches(row), count) for row, count in zip(rows, filled, strict=True)]
        if max(scores)[0] >= min(2, len(self.wanted) or 2) and max(scores)[1] > max(filled) / 2:
            return scores.index(max(scores))
        # The first full row is the header, or, where a column has no name, the first of the data.
        for place in range(filled.index(max(filled)), -1, -1):
            if 2 * filled[place] >= max(filled) and _is_header(rows[place], rows[place + 1 :]):
                return place
        raise DataError(
            Message(
                "no_header",
                "{origin} seems to have no header. Give the columns' names in {names}, or the "
                "header's {noun} number in {header}.",
                origin=origin,
                names=Option("names"),
                noun=origin.noun,
                header=Option("header"),
            )
        )


def _is_header(row: Row, below: Sequence[Row]) -> bool:
    """Numbers do not head columns, except for the years of a wide sheet."""
    for k, cell in enumerate(map(fold, row)):
        under = (fold(other[k]) for other in below if k < len(other))
        if _NUMBER.fullmatch(cell) and (
            not _YEAR.fullmatch(cell) or any(map(_YEAR.fullmatch, under))
        ):
            return False
    return True


def from_rows(origin: Origin, rows: list[list[str]], lines: list[int], layout: Layout) -> Table:
    """The table in rows of any lengths."""
    headers, above = layout.find(origin, rows[:HEAD], lines[:HEAD])
    width = max(len(headers), max(map(len, rows[above:]), default=0))
    check_shape(origin, len(rows), width)
    columns = [
        pa.array([row[k] if k < len(row) else "" for row in rows[above:]], pa.string())
        for k in range(width)
    ]
    return from_columns(
        origin, headers, columns, np.array(lines[above:], np.int64), rows[:above], layout
    )


def from_columns(
    origin: Origin,
    headers: Row,
    columns: list[Any],
    lines: Integers,
    head: Sequence[Row],
    layout: Layout,
) -> Table:
    """The table from its columns of text, less the rows that are not data.

    ``head`` is the rows down to the header.
    """
    columns = each_column(_tidy, columns, len(lines))
    headers = [*headers, *[""] * (len(columns) - len(headers))]
    named = [
        (header if header.strip() else f"column {k + 1}", column)
        for k, (header, column) in enumerate(zip(headers, columns, strict=True))
        if header.strip() or pc.any(pc.not_equal(column, "")).as_py()
    ]
    if layout.names is not None and len(named) != len(layout.names):
        raise DataError(
            Message(
                "wrong_count_of_names",
                "{names} has {given} names, but {origin} has {columns} columns.",
                names=Option("names"),
                given=len(layout.names),
                origin=origin,
                columns=len(named),
            )
        )
    cells = pd.DataFrame({k: pd.arrays.ArrowExtensionArray(x) for k, (_, x) in enumerate(named)})
    cells = cells.set_axis([header for header, _ in named], axis=1).set_axis(lines)

    reasons = _not_data(cells)
    drop = np.any(list(reasons.values()), axis=0)
    # Empty rows below the last real one are no rows at all.
    end = np.flatnonzero(~reasons["empty row"]).max(initial=-1) + 1
    skipped = {
        reason: lines[:end][mask[:end]] for reason, mask in reasons.items() if mask[:end].any()
    }
    table = with_headers(some_rows(cells, ~drop) if drop.any() else cells, origin, skipped)
    doubled = layout.names is None and list(head[-1]) != list(headers[: len(head[-1])])
    if doubled:
        table.notes.append(
            Message(
                "header_of_two_rows",
                "The header has two rows, read as {headers}.",
                headers=listing(map(repr, table.cells)),
            )
        )
    texts = [text for row in head[: -1 - doubled] if (text := " ".join(" ".join(row).split()))]
    if texts:
        shown = listing((repr(text[:40]) for text in texts), 3)
        table.notes.append(
            Message(
                "rows_above_header",
                "Passed over {rows} above the header: {shown}.",
                rows=counted(len(texts), "row"),
                shown=shown,
            )
        )
    return table


def with_headers(cells: pd.DataFrame, origin: Origin, skipped: dict[str, Integers]) -> Table:
    """A table whose headers are tidy text, each standing once."""
    if not len(cells):
        raise NoRowsError(f"{origin} has a header but no rows of data. Check the export.")
    tidy = [" ".join(unicodedata.normalize("NFC", str(x)).split()) for x in cells.columns]
    headers: dict[str, None] = {}
    notes = []
    for header in tidy:
        name = header
        while name in headers or (name != header and name in tidy):
            name += "_"
        if name != header:
            notes.append(
                Message(
                    "repeated_header",
                    "Another column headed {header!r} goes by {name!r}.",
                    header=header,
                    name=name,
                )
            )
        headers[name] = None
    repeated = frozenset(
        header for header, name in zip(tidy, headers, strict=True) if header != name
    )
    return Table(cells.set_axis(list(headers), axis=1), origin, notes, skipped, repeated)


def _tidy(column: Any) -> Any:
    """Trimmed text. Unless it is measurements, it is coded, so that each text is parsed once."""
    some = column[:_SAMPLE]
    if (
        len(some.unique()) > _SAMPLE / 2
        and pc.mean(pc.match_substring_regex(some, r"^-?\d+\.\d+$")).as_py() > 0.5
    ):
        return pc.utf8_trim_whitespace(column)
    column = whole(column.dictionary_encode())
    texts = _unquoted(pc.utf8_trim_whitespace(column.dictionary))
    if texts.equals(column.dictionary):
        return column
    return texts.dictionary_encode().take(column.indices)


def _unquoted(column: Any) -> Any:
    """Without the single quotes in which the National Bridge Inventory puts text."""
    if not any(cell.startswith("'") for cell in column[:HEAD].to_pylist()):
        return column
    if not pc.all(pc.match_substring_regex(column, "^('.*')?$")).as_py():
        return column
    return pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(column, 1, -1))


def _not_data(cells: pd.DataFrame) -> dict[str, Any]:
    """Masks of the empty rows, the totals, and the copies of the header."""
    words = [*_TOTALS, *(f"{word}:" for word in _TOTALS)]
    suspects = pa.array(["", cells.columns[0].strip().lower(), *words])
    codes, texts = distinct(cells.iloc[:, 0])
    suspect = np.asarray(pc.is_in(pc.utf8_lower(texts), suspects))
    rows = np.flatnonzero(suspect[codes] if suspect.any() else [])
    masks = {
        reason: np.zeros(len(cells), bool)
        for reason in ("empty row", "totals row", "repeated header")
    }
    some = cells.iloc[rows].astype(FROM_FILE)
    filled = (some != "").to_numpy(bool)
    masks["empty row"][rows] = ~filled.any(axis=1)
    for k in range(cells.shape[1]):
        # A total is named in the first cell that the row fills.
        first = filled[:, k] & ~filled[:, :k].any(axis=1)
        if first.any():
            masks["totals row"][rows[first]] = some.iloc[first, k].str.lower().isin(words)
    headers = np.array([header.strip() for header in cells.columns], object)
    like = rows[filled[:, 0]]
    if len(like):
        same = some[filled[:, 0]].to_numpy(object) == headers
        masks["repeated header"][like] = same.all(axis=1)
    masks["totals row"] &= ~masks["repeated header"]
    return masks
