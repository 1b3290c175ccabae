"""The US National Bridge Inventory.

Items are as in FHWA's "Recording and Coding Guide for the Structure Inventory and Appraisal of the
Nation's Bridges" (FHWA-PD-96-001).
"""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import DataError, WearlineError, check_choice, counted
from wearline.core._scale import Scale, ScaleLike
from wearline.data._cells import MISSING, Rater
from wearline.data._histories import pair_histories
from wearline.data._inspections import Inspections, Roles
from wearline.data._ledger import Ledger
from wearline.data._numbers import parse_numbers
from wearline.data._sources import Source, load_table
from wearline.data._standing import departures
from wearline.data._table import Origin, Table, TableOptions
from wearline.data._text import as_text

_COMPONENTS = {"deck": "058", "superstructure": "059", "substructure": "060", "culvert": "062"}
_CODES = {"state": ("001", 2), "county": ("003", 3), "owner": ("022", 2), "design": ("043B", 2)}
_MEASURES = {"traffic": "029", "truck_percent": "109", "inspection_months": "091"}
_POSITIVE = {"length": "049", "max_span": "048", "width": "052"}  # metres; 0 is "not applicable"
_YEARS = {"year_built": "027", "year_rebuilt": "106"}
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
_TEXTS = ["005A", "008", *(item for item, _ in _CODES.values())]
_NUMBERS = [*_COMPONENTS.values(), *_MEASURES.values(), *_POSITIVE.values(), *_YEARS.values()]
_NUMBERS += ["016", "017", "043A", "090", "DECK_AREA"]

_SOUTHERN, _EASTERN = ["60"], ["66", "69"]  # American Samoa; Guam and the Northern Marianas
_ROWS_A_FILE = 10**9


def read_nbi(
    sources: Source | Sequence[Source],
    *,
    component: Literal["deck", "superstructure", "substructure", "culvert"] = "deck",
    scale: ScaleLike = (9, 8, 7, 6, 5, 4, (3, 2, 1, 0)),
    **options: Unpack[TableOptions],
) -> Inspections:
    """Read delimited files of the US National Bridge Inventory, of any years since 1992.

    Records are paired by the date of inspection (item 90), so an inspection that stands in two
    yearly files counts once. No pair spans a reconstruction. docs/nbi.md lists the columns.

    Parameters
    ----------
    sources
        Paths or DataFrames, in any order, of any states.
    component
        Whose rating to follow.
    scale
        The ratings from best to worst. By default the rare 3 to 0 are merged.
    **options
        Those of `read_table`.
    """
    check_choice("component", component, _COMPONENTS)
    rate = Rater(Scale.parse(scale))
    listed = [sources] if isinstance(sources, str | PathLike | pd.DataFrame) else list(sources)
    if not listed:
        raise WearlineError("read_nbi was given no file. Check the folder or the pattern.")
    table = _stack([_items(load_table(x, options, lenient=True), component) for x in listed])
    items = table.cells
    file = table.origin.locate(items.index.to_numpy())[0]
    tidy = _tidy(items, file)
    tidy[component] = items["rating"]

    ledger = Ledger(replace(table, cells=tidy), ["structure"])
    under = ~items["005A"].isin(["", "1", "1.0"]).to_numpy()
    ledger.set_aside(under, "route under the structure")
    listed_here = ledger.usable.copy()
    places = ledger.parse(rate, component, MISSING)
    ledger.set_aside(places == MISSING, "missing rating")
    years = tidy["inspected"].to_numpy()
    ledger.set_aside(items["090"].isna().to_numpy(), "missing time")
    ledger.set_aside(np.isnan(years), "impossible date")

    if bad := int(tidy["bad_coordinates"].sum()):
        table.notes.append(
            f"{counted(bad, 'row')} with a missing or impossible latitude or longitude. It is NaN "
            "there, and bad_coordinates is true."
        )
    _check_ids(ledger, tidy)
    columns = tidy.drop(columns=component).assign(structure=ledger.asset).reset_index(drop=True)
    built = [tidy[name].to_numpy() for name in _YEARS]
    roles = Roles(asset="structure", time="inspected", rating=component, built=tuple(_YEARS))
    data = pair_histories(ledger, columns, years, places, rate.scale, roles, built)
    bridges = tidy[["state", "inspected"]].assign(
        asset=np.asarray(ledger.asset, object), file=file, rated=places != MISSING
    )
    return replace(data, _departures=departures(bridges[listed_here]))


def _items(table: Table, component: str) -> Table:
    """The items that we read, under their numbers. Their names changed over the years."""
    found = {re.sub(r".*_(?=\d{3}[A-Z]?$)", "", header.upper()): header for header in table.cells}
    needed = {"001": "state", "008": "structure number", "090": "inspection date"}
    for item, what in (needed | {_COMPONENTS[component]: f"{component} rating"}).items():
        if item not in found:
            raise DataError(
                f"{table.origin} has no column for item {int(item)}, the {what}, whose header "
                f"ends in _{item}. Use FHWA's delimited files, with their header."
            )
    cells: dict[str, Any] = dict.fromkeys(_TEXTS, "") | dict.fromkeys(_NUMBERS, np.nan)
    cells["rating"] = as_text(table.cells[found[_COMPONENTS[component]]]).to_pandas().array
    for item in filter(found.__contains__, _TEXTS + _NUMBERS):
        if item in _TEXTS:
            cells[item] = as_text(table.cells[found[item]]).to_pandas().array
            continue
        cells[item], wrong = parse_numbers(table, found[item])
        if wrong.any():
            table.notes.append(
                f"{counted(wrong.sum(), 'cell')} of {found[item]} read as missing, not being a "
                f"number (first at line {table.cells.index[wrong.argmax()]})."
            )
    return replace(table, cells=pd.DataFrame(cells, index=table.cells.index))


def _stack(tables: list[Table]) -> Table:
    offsets = tuple(_ROWS_A_FILE * k for k in range(len(tables)))
    origin = Origin(tuple(str(x.origin) for x in tables), offsets, tables[0].origin.noun)
    cells = pd.concat(
        [x.cells.set_axis(x.cells.index + at) for x, at in zip(tables, offsets, strict=True)]
    )
    skipped: dict[str, Any] = {}
    for table, at in zip(tables, offsets, strict=True):
        for reason, rows in table.skipped.items():
            skipped[reason] = np.r_[skipped.get(reason, rows[:0]), rows + at]
    notes = [f"{table.origin}: {note}" for table in tables for note in table.notes]
    return Table(cells, origin, notes, skipped, missing=tables[0].missing)


def _tidy(items: pd.DataFrame, file: Any) -> pd.DataFrame:
    codes = {
        name: items[x].str.removesuffix(".0").str.zfill(n).where(items[x] != "")
        for name, (x, n) in _CODES.items()
    }
    state = codes["state"] = codes["state"].str[:2]  # the guide adds a digit for FHWA's region
    inspected = _inspected(items["090"].to_numpy())
    years = {name: items[x].where(items[x].between(1600, 2200)) for name, x in _YEARS.items()}
    sizes = {name: items[item].where(items[item] > 0) for name, item in _POSITIVE.items()}
    age, area = inspected - years["year_built"], items["DECK_AREA"].where(lambda x: x > 0)
    latitude = _degrees(items["016"], 13, 72) * np.where(state.isin(_SOUTHERN), -1, 1)
    longitude = _degrees(items["017"].abs(), 64, 180) * np.where(state.isin(_EASTERN), 1, -1)
    columns = {
        "structure": _structure(state, items["008"], file),
        "inspected": inspected,
        **codes,
        **years,
        "age": age.where(age >= 0),
        **{name: items[item].where(items[item] >= 0) for name, item in _MEASURES.items()},
        "material": items["043A"].map(dict(enumerate(_MATERIALS))),
        **sizes,
        "deck_area": area.fillna(sizes["length"] * sizes["width"]),
        "latitude": latitude,
        "longitude": longitude,
        "bad_coordinates": latitude.isna() | longitude.isna(),
        **{name: items[item] for name, item in _COMPONENTS.items()},
    }
    return pd.DataFrame(columns, index=items.index)


def _inspected(code: Floats) -> Floats:
    """Item 90 is MMYY, often with its leading zero lost."""
    month, year = np.divmod(code, 100)
    year = year + np.where(year >= 70, 1900, 2000)
    possible = (month >= 1) & (month <= 12) & (year % 1 == 0) & (year <= datetime.date.today().year)
    return np.where(possible, year + (month - 1) / 12, np.nan)


def _degrees(code: pd.Series, least: float, most: float) -> pd.Series:
    """Items 16 and 17 are degrees, then two digits each of minutes, seconds and hundredths."""
    minutes, seconds = code // 10**4 % 100, code % 10**4 / 100
    degrees = code // 10**6 + minutes / 60 + seconds / 3600
    return degrees.where((minutes < 60) & (seconds <= 60) & degrees.between(least, most))


def _structure(state: pd.Series, number: pd.Series, file: Any) -> pd.Series:
    """State and structure number, which some years pad with spaces and others with zeros."""
    full = (state + "/" + number).where(number != "")
    bare = state + "/" + number.str.lstrip("0")
    # Where one file holds two numbers that differ by zeros alone, the zeros are not padding.
    spellings = pd.DataFrame({"file": file, "full": full, "bare": bare}).dropna().drop_duplicates()
    clashes = spellings["bare"][spellings.duplicated(["file", "bare"])]
    shortest = spellings.sort_values("full", key=lambda x: x.str.len()).drop_duplicates("bare")
    usual = bare.map(shortest.set_index("bare")["full"])
    return usual.where(~bare.isin(clashes) & full.notna(), full)


def _check_ids(ledger: Ledger, tidy: pd.DataFrame) -> None:
    """Say so where a state renumbered its bridges from one file to the next."""
    origin = ledger.table.origin
    rows = tidy[["state", "structure", "inspected"]].assign(file=origin.locate(ledger.rows)[0])
    for state, own in rows.groupby("state"):
        files = own.groupby("file")
        for one, other in pairwise(files["inspected"].median().sort_values().index):
            a, b = (set(files.get_group(k)["structure"]) for k in (one, other))
            if len(a & b) < min(len(a), len(b)) / 2:
                ledger.caution(
                    f"The ids of {origin.names[one]} and {origin.names[other]} do not match: they "
                    f"share {len(a & b):,} of {min(len(a), len(b)):,} in state {state}. The others "
                    "cannot be paired. If the state renumbered its bridges, map item 8 first."
                )
