"""Excel workbooks."""

import datetime
import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from wearline.core._errors import DataError, listing, suggest
from wearline.core._messages import Message, Option
from wearline.data.files._layout import HEAD, Layout, from_rows
from wearline.data.files._limits import check_shape
from wearline.data.files._table import Origin, Table, find_column


def read_workbook(name: str, raw: bytes, sheet: str | int | None, layout: Layout) -> Table:
    """The table on one sheet. Formulas give the values that Excel last showed."""
    import openpyxl  # slow to import, and most files are not workbooks

    with warnings.catch_warnings():
        # They speak of styles and extensions that would be lost on saving, which never happens.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with closing(
            openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        ) as book:
            sheets = {each.title: each for each in book.worksheets}
            title = _choose(name, sheets, sheet, layout)
            origin = Origin((name if len(sheets) == 1 else f"{name}, sheet {title!r}",), noun="row")
            rows = list(_rows(origin, sheets[title]))
    return from_rows(origin, rows, list(range(1, len(rows) + 1)), layout)


def _choose(name: str, sheets: dict[str, Any], sheet: str | int | None, layout: Layout) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        return list(sheets)[sheet]
    if sheet is not None:
        title = find_column(str(sheet), sheets)
        if title is None:
            raise DataError(f"{name} has no sheet {sheet!r}. {suggest(sheet, sheets)}")
        return title

    def score(title: str) -> tuple[int, bool]:
        head = list(itertools.islice(_rows(name, sheets[title]), HEAD))
        is_table = sum(sum(map(bool, row)) > 1 for row in head) > 1
        adjacent = (upper + lower for upper, lower in itertools.pairwise([[], *head]))
        return max(map(layout.matches, adjacent), default=0), is_table

    scores = {title: score(title) for title in sheets}
    best = [title for title in sheets if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]][1]:
        raise DataError(
            Message(
                "several_sheets",
                "{name} has tables on the sheets {sheets}. Set {sheet}.",
                name=name,
                sheets=listing(map(repr, best)),
                sheet=Option("sheet"),
            )
        )
    return best[0]


def _rows(name: object, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # the stated size is often wrong
    for count, cells in enumerate(sheet.iter_rows(), 1):
        row = [_text(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        check_shape(name, count, len(row))
        yield row


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value == int(value):
        # An id shown as 0012 is the number 12 in the format 0000.
        digits = len(cell.number_format) if set(cell.number_format) == {"0"} else 0
        return str(int(value)).zfill(digits)
    text = repr(value)
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 is not 1,234
