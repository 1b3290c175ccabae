"""Numbers as people write them. '1,234' is read only when something shows which is meant."""

import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearline.core._arrays import Floats, Integers
from wearline.core._messages import Message, Option
from wearline.data.files._table import Table
from wearline.data.files._text import distinct, is_gap, is_numeric, some_texts, where_marked

_SAMPLE = 2000


def _pattern(decimal: str) -> str:
    thousands = "[ '’,]" if decimal == "." else "[ '’.]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+)"
    return rf"^[+-]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d+)?$"


def _fits(texts: Any) -> dict[str, Any]:
    """For each decimal mark, a mask of the texts that are numbers under it."""
    return {mark: np.asarray(pc.match_substring_regex(texts, _pattern(mark))) for mark in ".,"}


def _shown(fits: dict[str, Any]) -> list[str]:
    """The marks that some text needs."""
    return [a for a, b in (".,", ",.") if (fits[a] & ~fits[b]).any()]


def parse_numbers(table: Table, column: str) -> tuple[Floats, Any]:
    """The numbers, with NaN for the rest, and a mask of the cells that are not gaps either."""
    cells = table.cells[column]
    if is_numeric(cells):
        values = cells.to_numpy(float, na_value=np.nan)
        wrong = np.zeros(len(cells), bool)
    else:
        codes, texts = some_texts(cells)
        values = _plain(table, texts)
        wrong = np.zeros(len(texts), bool)
        if values is None:
            codes, texts = distinct(cells)
            values, wrong = _formatted(table, column, codes, texts)
        values = values[codes]
        wrong = wrong[codes]
    for key in table.missing:
        with suppress(ValueError):
            values = np.where(values == float(key), np.nan, values)
    return values, wrong


def numbers(table: Table, column: str) -> Floats:
    """Finite numbers, or NaN where the cell is missing."""
    values, wrong = parse_numbers(table, column)
    table.refuse_all(
        {column: wrong | np.isinf(values)},
        "is not a number.",
        Message("way_out", "Correct the cell, or list it in {missing}.", missing=Option("missing")),
    )
    return values


def _plain(table: Table, texts: Any) -> Floats | None:
    """The quick way, for a column of bare numbers with a decimal point beyond doubt."""
    with suppress(pa.ArrowInvalid):
        empty = pc.equal(texts, "")
        given = pc.if_else(empty, None, texts) if pc.any(empty).as_py() else texts
        given[:_SAMPLE].cast(pa.float64())  # a failed cast is slow, so fail on a few
        values = given.cast(pa.float64()).to_numpy(zero_copy_only=False)
        if table.decimal == "." or (table.decimal is None and _shown(_fits(texts[:_SAMPLE]))):
            return values
        if not pc.any(pc.match_substring(texts, ".")).as_py():
            return values
    return None


def _formatted(table: Table, column: str, codes: Integers, texts: Any) -> tuple[Floats, Any]:
    """The numbers for the distinct texts, and which of those are neither numbers nor gaps."""
    gaps = where_marked(table, texts, is_gap)
    if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        normal = (unicodedata.normalize("NFKC", text) for text in texts.to_pylist())
        texts = pa.array([text.replace("−", "-") for text in normal], pa.string())
    fits = {mark: fit & ~gaps for mark, fit in _fits(texts).items()}
    mark = table.decimal
    if mark is None:
        is_text = not (fits["."] | fits[","] | gaps).all()
        marked = np.asarray(pc.match_substring_regex(texts, "[.,]")) & ~gaps
        shown = _shown(fits)
        if len(shown) == 2 and not is_text:
            rarer = min((fits[a] & ~fits[b] for a, b in (".,", ",.")), key=lambda x: x[codes].sum())
            problem = "has another decimal mark than other cells. Use one mark in the column."
            table.refuse(column, rarer[codes].argmax(), problem)
        if shown or is_text or not marked.any():
            mark = (shown or ["."])[0]
        else:
            mark = _mark_from_elsewhere(table, column, int(marked[codes].argmax()))

    good = np.flatnonzero(fits[mark])
    bare = pc.replace_substring_regex(texts.take(good), f"[^0-9eE+{mark}-]", "")
    values = np.full(len(texts), np.nan)
    values[good] = (
        pc.replace_substring(bare, ",", ".").cast(pa.float64()).to_numpy(zero_copy_only=False)
    )
    return values, ~fits[mark] & ~gaps


def _mark_from_elsewhere(table: Table, column: str, position: int) -> str:
    """For a column whose every marked cell is like 1,234 or 1.234."""
    shown = set()
    for _, cells in table.cells.iloc[:_SAMPLE].items():
        if not is_numeric(cells):
            texts = distinct(cells)[1]
            fits = _fits(texts)
            if (fits["."] | fits[","] | where_marked(table, texts, is_gap)).all():
                shown.update(_shown(fits))
    cell = str(table.cells[column].iloc[position])
    comma = "," in unicodedata.normalize("NFKC", cell)
    if not shown and (table.separator == "," or not (comma or table.separator == ";")):
        shown = {"."}
    if len(shown) != 1:
        table.refuse(
            column,
            position,
            "may have a decimal mark or a thousands separator.",
            options=Message(
                "way_out",
                "Set {decimal} or {other_decimal}.",
                decimal=Option("decimal", "."),
                other_decimal=Option("decimal", ","),
            ),
        )
    mark = shown.pop()
    if comma or mark == ",":
        meaning = "a decimal mark" if comma == (mark == ",") else "a thousands separator"
        table.notes.append(
            Message(
                "guessed_decimal_mark",
                "In column {column!r}, {cell!r} is read as having {meaning}. Set {decimal} if not.",
                column=column,
                cell=cell,
                meaning=meaning,
                decimal=Option("decimal"),
            )
        )
    return mark
