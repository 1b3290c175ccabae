"""Small tables with fixed columns, such as actions or works, whose readers take no options."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Mask
from wearline.core._errors import DataError, DataWarning, listing, warn
from wearline.core._messages import Message
from wearline.core._scale import fold
from wearline.data.files._numbers import numbers
from wearline.data.files._sources import Sources, load_table
from wearline.data.files._table import NoRowsError, Table
from wearline.data.files._text import as_text, is_blank, is_numeric

_CURRENCY = r"(?:(?:us|ca?|au?|nz)?\$|[€£¥₹₩円]|usd|cad|aud|nzd|eur|gbp|jpy|chf|dollars|euros|yen)"
_SIGN = re.compile(rf"^(-?)({_CURRENCY}) ?(?=[-\d.])|(?<=\d) ?({_CURRENCY})$")
_SAME_MONEY = {"us$": "$", "usd": "$", "dollars": "$", "eur": "€", "euros": "€", "gbp": "£"}
_SAME_MONEY |= {"円": "¥", "jpy": "¥", "yen": "¥"}
_WITH_DECIMAL_POINT = {"$", "£", "¥"}
_POINTED = r"-?(\d+|\d{1,3}(,\d{3})+)(\.\d{1,2})?"


@dataclass(frozen=True)
class Form:
    """What one kind of table holds.

    Attributes
    ----------
    columns
        For each role, the headers that it may go by, in small letters and the likeliest first.
    required
        The roles that every such table has.
    layout, way_out
        A sentence that says which columns it takes, and one that says how to write a cell.
    """

    columns: Mapping[str, Sequence[str]]
    required: Sequence[str]
    layout: str
    way_out: str

    def open(self, source: Sources, option: str) -> tuple[Table, dict[str, str]]:
        """The table that was given for ``option``, and the header of each role that it has."""
        wanted = [header for headers in self.columns.values() for header in headers]
        try:
            table = load_table(source, {}, wanted)
        except NoRowsError:
            raise
        except DataError as error:
            raise DataError(
                Message(
                    "unreadable_form",
                    "{error} No option applies to the table in {option}, so it must be a CSV file "
                    "in UTF-8 or a workbook of one sheet, with a header. {layout}",
                    error=error,
                    option=option,
                    layout=self.layout,
                )
            ) from None
        table = replace(table, way_out=self.way_out)
        if isinstance(source, pd.DataFrame):
            table = replace(table, origin=replace(table.origin, names=(option,)))
        headers = self._headers(table)
        lacking = [role for role in self.required if role not in headers]
        if lacking:
            raise DataError(
                f"{table.origin} has no column {' or '.join(map(repr, lacking))}; it has "
                f"{listing(map(repr, table.cells))}. {self.layout}"
            )
        for reason, rows in table.skipped.items():
            if reason != "empty row":
                where = table.origin.places(rows)
                warn(
                    Message(
                        "rows_left_out",
                        "{origin}: left out as a {reason}: {where}.",
                        origin=table.origin,
                        reason=reason,
                        where=where,
                    ),
                    DataWarning,
                )
        return table, headers

    def _headers(self, table: Table) -> dict[str, str]:
        headers: dict[str, str] = {}
        for role, names in self.columns.items():
            free = [header for header in table.cells if header not in headers.values()]
            for name in names:
                alike = [header for header in free if _bare(header) == _bare(name)]
                if len(alike) > 1:
                    raise DataError(
                        f"{table.origin} has more than one column for the {role}: "
                        f"{listing(map(repr, alike))}. Rename all but one."
                    )
                if alike:
                    headers[role] = alike[0]
                    break
        return headers

    def warn_of(self, table: Table, unknown: Sequence[str]) -> None:
        """Name the columns that are not understood, if there are any."""
        if unknown:
            warn(
                Message(
                    "unused_columns",
                    "{origin}: these columns are not understood, and not used: {columns}. "
                    "{layout} Rename any that holds one of those.",
                    origin=table.origin,
                    columns=listing(map(repr, unknown), 30),
                    layout=self.layout,
                ),
                DataWarning,
            )


def _bare(header: str) -> str:
    """A header in small letters, without a currency such as that of 'Cost ($)' or 'cost_usd'."""
    words = fold(header.replace("_", " "))
    per_unit = r"(?: ?(?:/|per ) ?[a-z][a-z. ]*2?)?"
    return re.sub(rf"(?: ?[(\[] ?|,? )(?:in )?{_CURRENCY}{per_unit} ?[)\]]?$", "", words)


def warn_of_gaps(table: Table, column: str, gaps: Mask, meaning: str) -> None:
    """An empty cell has a ``meaning`` here, which a mark such as ? or #REF! may not intend."""
    cells = as_text(table.cells[column]).to_pylist()
    marked = [row for row in np.flatnonzero(gaps) if not is_blank(table, cells[row])]
    if marked:
        marks = listing(dict.fromkeys(repr(cells[row]) for row in marked))
        places = table.origin.places(table.cells.index[marked].to_numpy())
        warn(
            Message(
                "marks_as_empty",
                "{origin}, {places}: {marks} in column {column!r} is taken as an empty cell, "
                "which means {meaning}. Correct it if that is wrong.",
                origin=table.origin,
                places=places,
                marks=marks,
                column=column,
                meaning=meaning,
            ),
            DataWarning,
        )


def amounts(table: Table, column: str) -> Floats:
    """Sums of money, which may bear the sign of one currency; or NaN where a cell is empty."""
    if is_numeric(table.cells[column]):
        return numbers(table, column)
    written = as_text(table.cells[column]).to_pylist()
    bare = []
    currencies: list[str | None] = []
    for cell in written:
        text = unicodedata.normalize("NFKC", cell).casefold()
        sign = _SIGN.search(text)
        if sign is None:
            bare.append(cell)
            currencies.append(None)
        else:
            bare.append(_SIGN.sub(r"\1", text, count=1))
            currency = sign[2] or sign[3]
            currencies.append(_SAME_MONEY.get(currency, currency))
    used = [currency for currency in dict.fromkeys(currencies) if currency]
    if len(used) > 1:
        problem = "is in another currency than a cell above it. Give every cost in one."
        table.refuse(column, currencies.index(used[1]), problem)
    cells = table.cells.copy()
    cells[column] = np.array(bare, object)
    unsigned = replace(table, cells=cells)
    pointed = all(re.fullmatch(_POINTED, text) for text in bare if text)
    if pointed and _WITH_DECIMAL_POINT.intersection(used):  # so $1,250 is no $1.25
        unsigned = replace(unsigned, decimal=".")
    return numbers(unsigned, column)
