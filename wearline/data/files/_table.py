"""A table as it was found, with the way back from each row to its place in the file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NoReturn, TypedDict

import numpy as np
import pandas as pd
import pyarrow as pa

from wearline.core._arrays import Integers, Mask
from wearline.core._errors import DataError, listing, suggest
from wearline.core._messages import Message, Option, joined
from wearline.core._scale import fold

# A column from a file is trimmed text: plain, or as codes into its distinct texts.
FROM_FILE = pd.ArrowDtype(pa.string())
_CODED = pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))
_MOST_SHOWN = 100  # more wrong texts than this mean a wrong column, and not slips


class TableOptions(TypedDict, total=False):
    """How to open a table. `read_table` describes them."""

    sheet: str | int | None
    member: str | None
    encoding: str | None
    separator: str | None
    header: int | None
    names: Sequence[str] | None
    decimal: Literal[".", ","] | None
    missing: Sequence[object] | None
    text: Sequence[str] | None


class IfPresent(tuple[str, ...]):
    """Names for ``text=`` that a table need not have, since a reader may make such columns."""


class NoRowsError(DataError):
    """A table has a header, and nothing below it."""


@dataclass(frozen=True)
class Origin:
    """Where rows came from. Rows of several files are numbered on, each file from its offset."""

    names: tuple[str, ...]
    offsets: tuple[int, ...] = (0,)
    noun: str = "line"

    def locate(self, rows: Integers) -> tuple[Integers, Integers]:
        """For each row, which file it is in and its line there."""
        files = np.maximum(np.searchsorted(self.offsets, rows, side="right") - 1, 0)
        return files, rows - np.asarray(self.offsets)[files]

    def place(self, row: int) -> str:
        """Such as 'decks.csv, line 214'."""
        (file,), (line,) = self.locate(np.array([row]))
        return f"{self.names[file]}, {self.noun} {line}"

    def places(self, rows: Integers) -> str:
        """Such as 'line 3, 9', with the files' names if there are several."""
        if len(self.names) == 1:
            return f"{self.noun} {listing(rows, 5)}"
        return listing((self.place(row).replace(", ", " ") for row in rows), 5)

    def __str__(self) -> str:
        return ", ".join(self.names)


@dataclass(frozen=True)
class Table:
    """Cells under their headers, indexed by the row numbers that ``origin`` understands.

    Attributes
    ----------
    notes
        What was decided or noticed while reading. Parsers add to it.
    skipped
        The rows below the header that are not data, by reason.
    repeated
        Headers that stood more than once.
    separator
        Of a text file; it hints at the decimal mark.
    decimal, missing
        The user's decimal mark, and the `label_key` of each further mark for a missing value.
    text
        The `fold` of each header whose column stays text, whatever it looks like.
    way_out
        For a table whose reader takes no options: the advice in place of any that names one.
    """

    cells: pd.DataFrame
    origin: Origin
    notes: list[Message] = field(default_factory=list)
    skipped: dict[str, Integers] = field(default_factory=dict)
    repeated: frozenset[str] = frozenset()
    separator: str | None = None
    decimal: str | None = None
    missing: frozenset[str] = frozenset()
    text: frozenset[str] = frozenset()
    way_out: str = ""

    def column(self, name: str, option: str, hint: str = "") -> str:
        """The header that the user means by ``name``, given for the argument ``option``."""
        found = find_column(name, self.cells.columns)
        if found is None:
            raise DataError(
                Message(
                    "no_such_column",
                    "{origin} has no column {name!r}, which was asked for by {option}. "
                    "{suggestion}{hint}",
                    origin=self.origin,
                    name=name,
                    option=Option(option),
                    suggestion=suggest(name, self.cells.columns),
                    hint=hint,
                )
            )
        if found in self.repeated:
            raise DataError(
                Message(
                    "ambiguous_column",
                    "{origin} has more than one column {found!r}, so {option} is ambiguous. "
                    "Rename one of them.",
                    origin=self.origin,
                    found=found,
                    option=Option(option),
                )
            )
        return found

    def where(self, chosen: Any) -> "Table":
        """The rows of a mask."""
        return self if chosen.all() else replace(self, cells=some_rows(self.cells, chosen))

    def refuse(
        self, column: str, position: Any, problem: str, noun: str = "", options: str = ""
    ) -> NoReturn:
        """Raise about one cell. ``options`` is advice that names the reader's options."""
        if options:
            problem = joined([problem, self.way_out or options])
        place = self.origin.place(self.cells.index[position])
        cell = self.cells[column].iloc[position]
        raise DataError(
            Message(
                "bad_cell",
                "{place}: {noun}{cell!r} in column {column!r} {problem}",
                place=place,
                noun=noun,
                cell=str(cell),
                column=column,
                problem=problem,
            )
        )

    def refuse_all(
        self, wrong: Mapping[str, Mask], problem: str, options: str, noun: str = ""
    ) -> None:
        """Raise if any cell is ``wrong``, by a mask for each column, and name every such text."""
        first_cells: dict[str, tuple[str, int]] = {}
        for column, mask in wrong.items():
            texts = self.cells[column].reset_index(drop=True)[mask].astype(str)
            for position, text in texts.drop_duplicates().items():
                first_cells.setdefault(text, (column, position))
        if not first_cells:
            return
        first, *others = first_cells
        if others:
            shown = (self._with_place(text, first_cells[text][1]) for text in others[:_MOST_SHOWN])
            listed = ", ".join(shown)
            if len(others) > _MOST_SHOWN:
                listed += f" and {len(others) - _MOST_SHOWN:,} more"
            problem = joined([problem, f"The same goes for {listed}."])
        column, position = first_cells[first]
        self.refuse(column, position, problem, noun, options)

    def _with_place(self, text: str, position: int) -> str:
        return f"{text!r} ({self.origin.places(self.cells.index[[position]].to_numpy())})"


def is_coded(cells: pd.Series) -> bool:
    """Whether a column holds codes into its distinct texts, each of which occurs."""
    return cells.dtype == _CODED


def whole(array: Any) -> Any:
    """An Arrow array in one piece."""
    if not isinstance(array, pa.ChunkedArray):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def some_rows(cells: pd.DataFrame, chosen: Any) -> pd.DataFrame:
    """The rows of a mask. The texts of the others are forgotten, so that they raise no error."""
    cells = cells[chosen]
    for k, (_, column) in enumerate(cells.items()):
        if is_coded(column):
            coded = whole(pa.array(column))
            codes = coded.indices.dictionary_encode()
            coded = pa.DictionaryArray.from_arrays(
                codes.indices, coded.dictionary.take(codes.dictionary)
            )
            cells.isetitem(k, pd.arrays.ArrowExtensionArray(coded))
    return cells


def find_column(name: str, headers: Iterable[str]) -> str | None:
    """The header spelt as ``name``, or else the only one that differs in case or spaces alone."""
    alike = [header for header in headers if fold(header) == fold(name)]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def column_of(table: pd.DataFrame, name: str, option: str) -> str:
    """The header that the user means by ``name``, which was given for ``option``."""
    found = find_column(name, table.columns)
    if found is None:
        raise DataError(
            Message(
                "no_such_column",
                "{option} is not a column. {suggestion}",
                option=Option(option, name),
                suggestion=suggest(name, table.columns),
            )
        )
    return found
