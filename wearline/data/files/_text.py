"""Any column as text, and the marks that stand for a missing value."""

import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearline.core._arrays import Integers
from wearline.core._scale import fold, label_key
from wearline.data.files._table import FROM_FILE, Table, is_coded, whole

# These mean "missing" in any column.
_BLANKS = {"", "-", "--", "‐", "−", "–", "—", "―", "ー", "na", "n/a", "n.a.", "#n/a", "nan", "nat"}
_BLANKS |= {"null", "不明"}
# A ditto mark leans on the order of the rows, which must not matter.
_BLANKS |= {"〃", "同上", "ditto", '"'}
# These do among numbers, dates and ratings. Elsewhere they may be categories, as in Y and N.
_GAPS = _BLANKS | {"n", "none", "unknown", "?", ".", "*"}
_GAPS |= {"なし", "無", "未点検", "未実施", "該当なし"}
_GAPS |= {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}


def is_blank(table: Table, cell: str) -> bool:
    """Whether a cell of a text column is missing."""
    return fold(cell) in _BLANKS or (bool(table.missing) and label_key(cell) in table.missing)


def is_gap(table: Table, cell: str) -> bool:
    """Whether a cell that should hold a number, a date or a rating is missing."""
    return fold(cell) in _GAPS or is_blank(table, cell)


def is_numeric(cells: pd.Series) -> bool:
    """Whether a column already holds numbers."""
    return cells.dtype.kind in "iuf"


def as_text(cells: pd.Series) -> Any:
    """An Arrow array of trimmed text, with "" for a missing value."""
    if is_coded(cells):
        text = pa.array(cells).cast(pa.string())
    elif cells.dtype == FROM_FILE:
        text = pa.array(cells)
    elif isinstance(cells.dtype, pd.StringDtype):
        text = pc.utf8_trim_whitespace(pa.array(cells).cast(pa.string()))
    else:
        try:
            codes, values = pd.factorize(cells)
        except TypeError:  # lists and the like
            codes, values = pd.factorize(cells.map(str))
        text = pa.array([*map(_cell_text, values), ""], pa.string()).take(codes % (len(values) + 1))
    text = whole(text)
    return text.fill_null("") if text.null_count else text


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.date().isoformat()
    if isinstance(value, float | np.floating) and value.is_integer() and abs(float(value)) < 1e15:
        return str(int(value))
    return str(value).strip()


def distinct(cells: pd.Series) -> tuple[Integers, Any]:
    """For each cell its place among the distinct texts, and those as an Arrow array."""
    coded = whole(pa.array(cells)) if is_coded(cells) else as_text(cells).dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary


def some_texts(cells: pd.Series) -> tuple[Any, Any]:
    """Like `distinct`, for a parser that is quicker than finding the distinct texts."""
    return distinct(cells) if is_coded(cells) else (slice(None), as_text(cells))


def where_marked(table: Table, texts: Any, test: Callable[[Table, str], bool]) -> Any:
    """A mask of the texts that are marks for a missing value."""
    # No mark of ours holds these digits, which spares testing most numbers and ids one by one.
    spared = np.asarray(pc.match_substring_regex(texts, "[1-9]")) & (not table.missing)
    rows = np.flatnonzero(~spared)
    mask = np.zeros(len(texts), bool)
    mask[rows] = [test(table, text) for text in texts.take(rows).to_pylist()]
    return mask
