"""One file of the National Bridge Inventory, as columns under their items' numbers.

FHWA's delimited files head a column as ``DECK_COND_058``, and are metric. InfoBridge's exports head
it as ``58 - Deck Condition Rating``, and have feet, decimal degrees, dates, and words for codes.
"""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import DataError, counted, listing
from wearline.core._messages import Message
from wearline.core._scale import fold
from wearline.data.files._dates import parse_date, year_last
from wearline.data.files._numbers import parse_numbers
from wearline.data.files._table import Table, find_column
from wearline.data.files._text import as_text, distinct, is_gap, where_marked
from wearline.data.records._states import state_codes
from wearline.data.records._times import by_format

COMPONENTS = {"deck": "058", "superstructure": "059", "substructure": "060", "culvert": "062"}
AREA = "DECK_AREA"
EDITION = "edition"
DATED = "dated"
LOWEST = "lowest"

_TEXTS = ["001", "003", "005A", "008", "022", "043A", "043B", "104"]
_NUMBERS = [*COMPONENTS.values(), "016", "017", "027", "029", "032", "048", "049", "052", "091"]
_NUMBERS += ["106", "109", AREA]
# As in B.ID.01, B_C_01 or BC01, alone or beside the item's name.
_SNBI_SECTIONS = "ID|L|CL|SP|SB|RH|G|F|RT|H|RR|N|LR|PS|EP|IR|IE|E|CS|C|AP|W"
_SNBI_ITEM = re.compile(rf"(?<![A-Z\d])B[._ ]?({_SNBI_SECTIONS})[._ ]?\d\d(?!\d)")
_FOOT = 0.3048  # metres
_MATERIALS = [  # item 43A, by code
    "other",
    "concrete",
    "concrete continuous",
    "steel",
    "steel continuous",
    "prestressed concrete",
    "prestressed concrete continuous",
    "timber",
    "masonry",
    "aluminium or iron",
]


def read_items(table: Table, component: str) -> Table:
    """The items that we read, in metres, fractional years, and degrees without a sign.

    Beside them stand the ``rating`` as text, whether a row was ``dated`` at all, and the year of
    its ``edition`` if the file says.
    """
    headers = _headers(table)
    year = find_column("year", table.cells.columns)
    rated = [x for x in COMPONENTS if x != "culvert"] if component == LOWEST else [component]
    needed = {"001": "state", "008": "structure number"}
    needed |= {COMPONENTS[name]: f"{name} rating" for name in rated}
    for item, what in (needed | ({} if year else {"090": "inspection date"})).items():
        if item not in headers:
            _refuse_snbi(table)
            raise DataError(
                f"{table.origin} has no column for item {int(item)}, the {what}, whose header "
                f"ends in _{item} or begins with '{int(item)} - '. Use FHWA's delimited files or "
                "an export from InfoBridge, with their header."
            )

    def text(item: str) -> Any:
        return as_text(table.cells[headers[item]]).to_pandas().array

    cells = {item: text(item) if item in headers else "" for item in _TEXTS}
    cells |= {
        item: _measure(table, headers[item]) if item in headers else np.nan for item in _NUMBERS
    }
    cells[EDITION] = np.nan if year is None else parse_numbers(table, year)[0]
    if "090" in headers:
        cells["090"], cells[DATED] = _inspected(table, headers["090"])
    else:
        cells["090"], cells[DATED] = cells[EDITION], ~np.isnan(cells[EDITION])
        table.notes.append(
            Message(
                "dated_by_edition",
                "Without item 90, each row is dated by {year!r}, so an inspection that stands in "
                "two editions counts twice. Export the inspection date too if you can.",
                year=year,
            )
        )
    items = pd.DataFrame(cells, table.cells.index)
    items["rating"] = _lowest(items) if component == LOWEST else text(COMPONENTS[component])
    items["016"], items["017"] = _degrees(items["016"], 13, 72), _degrees(items["017"], 64, 180)
    items["001"], notes = state_codes(items["001"], items["016"], items["017"])
    unknown = [x for x in items["001"].dropna().unique() if len(x) > 2]
    if unknown:
        problem = "is no state's name or code. Correct the cell."
        table.refuse(headers["001"], (items["001"] == unknown[0]).argmax(), problem)
    items["043A"] = items["043A"].map({x: _material(x) for x in items["043A"].unique()})
    return replace(table, cells=items, notes=[*table.notes, *notes])


def _refuse_snbi(table: Table) -> None:
    """Raise if the headers are the items of the specifications that replace the coding guide."""
    items = [header for header in table.cells if _SNBI_ITEM.search(header.upper())]
    if len(items) > 1:
        raise DataError(
            f"{table.origin} follows the Specifications for the National Bridge Inventory (SNBI), "
            f"as its columns {listing(map(repr, items), 3)} show. Only files of the older coding "
            "guide are known by their items. Read it as any table of inspections, and name its "
            "columns of ids (B.ID.01), dates (B.IE.02) and ratings (B.C.01 for the deck)."
        )


def _lowest(items: pd.DataFrame) -> pd.Series:
    """As text: the lowest of the ratings that apply, which sets the class (23 CFR 490.409)."""
    lowest = items[list(COMPONENTS.values())].min(axis=1)
    return lowest.map({x: f"{x:g}" for x in lowest.dropna().unique()}).fillna("").astype(str)


def _headers(table: Table) -> dict[str, str]:
    """The header of each item. The names changed over the years, but the numbers did not."""
    found = {}
    # Where InfoBridge gives an item both by name and by code, the code comes last and wins.
    for header in sorted(table.cells, key=lambda x: "code" in fold(x)):
        exported = re.match(r"(\d{1,3})([A-Z]?) ?[-–] ", header.upper())
        if exported:
            item = exported[1].zfill(3) + exported[2]
        else:
            item = re.sub(r".*_(?=\d{3}[A-Z]?$)", "", header.upper())
        found[AREA if re.match(r"CAT29\b", item) else item] = header
    return found


def _measure(table: Table, header: str) -> Floats:
    """A column's numbers, made metric if its header says that they are in feet."""
    values, wrong = parse_numbers(table, header)
    if wrong.any():
        table.notes.append(
            Message(
                "not_numbers",
                "{cells} of {header} read as missing, not being a number (first at line {line}).",
                cells=counted(wrong.sum(), "cell"),
                header=header,
                line=table.cells.index[wrong.argmax()],
            )
        )
    feet = re.search(r"\((sq\.? ?|square )?(ft\.?|feet)\)", fold(header))
    if feet:
        table.notes.append(Message("feet_converted", "Feet are converted to metres."))
        return values * _FOOT ** (2 if feet[1] else 1)
    return values


def _inspected(table: Table, header: str) -> tuple[Floats, Any]:
    """Item 90 as the start of its month, or NaN if it is impossible; and which cells hold any."""
    codes, texts = distinct(table.cells[header])
    this_year = datetime.date.today().year
    # InfoBridge's dates are American, but a spreadsheet elsewhere may have turned them round.
    dayfirst = any(parts[0] > 12 for parts in filter(None, map(year_last, texts.to_pylist())))
    years = np.array([_month_of(text, dayfirst) for text in texts.to_pylist()])
    years[years >= this_year + 1] = np.nan
    return years[codes], ~where_marked(table, texts, is_gap)[codes]


def _month_of(text: str, dayfirst: bool) -> float:
    """FHWA writes MMYY, often with its leading zero lost, and InfoBridge a whole date."""
    if re.fullmatch(r"\d{1,4}(\.0)?", text):
        month, year = divmod(int(float(text)), 100)
        return (
            year + (1900 if year >= 70 else 2000) + (month - 1) / 12 if 1 <= month <= 12 else np.nan
        )
    excel = re.fullmatch(r"\d{5}(\.\d+)?", text)
    date = by_format(text, "excel") if excel else parse_date(text, dayfirst)
    if date is None:
        return np.nan
    return int(date) + int(date % 1 * 12 + 1e-6) / 12


def _degrees(code: pd.Series, least: float, most: float) -> pd.Series:
    """Items 16 and 17: decimal degrees; or degrees, minutes, seconds and hundredths as digits."""
    code = code.abs()
    minutes = code // 10**4 % 100
    seconds = code % 10**4 / 100
    degrees = (code // 10**6 + minutes / 60 + seconds / 3600).where(
        (minutes < 60) & (seconds <= 60)
    )
    # A small whole number among coded places is a slip, so the column decides.
    if (code > 180).sum() < ((code <= 180) & (code % 1 > 0)).sum():
        degrees = code
    return degrees.where(degrees.between(least, most))


def _material(cell: str) -> str | None:
    """Item 43A in our words, from its code or from InfoBridge's words."""
    words = fold(cell)
    if re.match(r"\d(\.0)?( - |$)", words):
        return _MATERIALS[int(words[0])]
    known = [name for name in _MATERIALS if set(name.split()) <= set(re.findall("[a-z]+", words))]
    return "aluminium or iron" if "iron" in words else max(known, key=len, default=None)
