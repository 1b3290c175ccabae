"""The US National Bridge Inventory.

Items are as in FHWA's "Recording and Coding Guide for the Structure Inventory and Appraisal of the
Nation's Bridges" (FHWA-PD-96-001).
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers
from wearline.core._errors import WearlineError, check_choice, counted
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._scale import Scale, ScaleLike
from wearline.data.files._sources import Sources, load_each
from wearline.data.files._stacking import one_below_another
from wearline.data.files._table import Table, TableOptions
from wearline.data.inspections._editions import read_editions
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._roles import Roles
from wearline.data.records._cells import MISSING, Rater
from wearline.data.records._histories import FromNew, pair_histories
from wearline.data.records._ledger import Ledger
from wearline.data.records._nbi_items import AREA, COMPONENTS, DATED, EDITION, LOWEST, read_items
from wearline.data.records._states import far_outside, signed

_CODES = {"county": ("003", 3), "owner": ("022", 2), "design": ("043B", 2)}
_MEASURES = {"traffic": "029", "truck_percent": "109", "inspection_months": "091"}
_POSITIVE = {"length": "049", "max_span": "048", "width": "052"}  # metres; 0 is "not applicable"
_YEARS = {"year_built": "027", "year_rebuilt": "106"}


@checks_keywords
def read_nbi(
    sources: Sources,
    *,
    component: Literal["deck", "superstructure", "substructure", "culvert", "lowest"] = "deck",
    scale: ScaleLike = (9, 8, 7, 6, 5, 4, (3, 2, 1, 0)),
    from_new: FromNew = "none",
    **options: Unpack[TableOptions],
) -> Inspections:
    """Read the US National Bridge Inventory: FHWA's delimited files, or exports from InfoBridge.

    Records are paired by the date of inspection (item 90), so an inspection that stands in two
    yearly files counts once. No pair spans a reconstruction. docs/nbi.md lists the columns.

    Parameters
    ----------
    sources
        Paths or DataFrames, in any order, of any states and any years since 1992. A path may
        have a wildcard.
    component
        Whose rating to follow. ``"lowest"`` is the lowest of the four, which sets a bridge's
        federal class of good, fair or poor.
    scale
        The ratings from best to worst. By default the rare 3 to 0 are merged.
    from_new
        Which histories get a first pair from the best rating at construction or reconstruction:
        ``"single"``, those with one inspection, as in one year's file; ``"all"``; or ``"none"``.
        Such a pair takes the bridge never to have been repaired since.
    **options
        Those of `read_table`.

    Returns
    -------
    Inspections
        The pairs of inspections, with a ``report`` of all that was set aside.
    """
    check_choice("component", component, [*COMPONENTS, LOWEST])
    check_choice("from_new", from_new, ["single", "all", "none"])
    if options.get("text"):
        raise WearlineError(
            Message(
                "idle_option",
                "{text} does not apply to read_nbi, whose codes are text. Leave it out.",
                text=Option("text"),
            )
        )
    rate = Rater(Scale.parse(scale))
    files = load_each(sources, options, lenient=True)
    table = one_below_another([read_items(x, component) for x in files])
    items = table.cells
    file = table.origin.locate(items.index.to_numpy())[0]
    # An export from InfoBridge may hold many years, each of which is an edition.
    edition = (
        pd.Series(file).groupby([file, items[EDITION].fillna(0).to_numpy()]).ngroup().to_numpy()
    )
    tidy = _tidy(table, edition)
    tidy[component] = items["rating"]

    ledger = Ledger(replace(table, cells=tidy), ["structure"])
    under = ~items["005A"].isin(["", "1", "1.0"]).to_numpy()
    ledger.set_aside(under, "route under the structure")
    listed_here = ledger.usable.copy()
    places = ledger.parse(rate, component, MISSING)
    ledger.set_aside(places == MISSING, "missing rating")
    years = tidy["inspected"].to_numpy()
    ledger.set_aside(~items[DATED].to_numpy(), "missing time")
    ledger.set_aside(np.isnan(years), "impossible date")

    _check_ids(ledger, tidy)
    columns = tidy.drop(columns=component).assign(structure=ledger.asset).reset_index(drop=True)
    built = [tidy[name].to_numpy() for name in _YEARS]
    roles = Roles(asset="structure", time="inspected", rating=component, built=tuple(_YEARS))
    data = pair_histories(ledger, columns, years, places, rate.scale, roles, built, from_new)
    bridges = tidy[["state", "inspected", "deck_area"]].assign(
        asset=np.asarray(ledger.asset, object),
        file=edition,
        rating=np.where(places == MISSING, -1, places),
    )
    editions = read_editions(bridges[listed_here])
    return replace(data, _departures=editions.departures, _previous_edition=editions.previous)


def _tidy(table: Table, edition: Integers) -> pd.DataFrame:
    """The items under the names in docs/nbi.md."""
    items = table.cells
    state = table.cells["001"]
    codes = {name: _code(items[item], digits) for name, (item, digits) in _CODES.items()}
    years = {name: items[x].where(items[x].between(1600, 2200)) for name, x in _YEARS.items()}
    sizes = {name: items[item].where(items[item] > 0) for name, item in _POSITIVE.items()}
    age = items["090"] - years["year_built"]
    area = items[AREA].where(lambda x: x > 0)
    # A culvert under fill has no deck, so FHWA takes the width of the approach (23 CFR 490.409).
    width = sizes["width"].fillna(items["032"].where((items["052"] == 0) & (items["032"] > 0)))
    columns = {
        "structure": _structure(state, items["008"], edition),
        "inspected": items["090"],
        "state": state,
        **codes,
        **years,
        "age": age.where(age >= 0),
        **{name: items[item].where(items[item] >= 0) for name, item in _MEASURES.items()},
        "material": items["043A"],
        **sizes,
        "deck_area": area.fillna(sizes["length"] * width),
        "national_highway_system": _on_the_system(items["104"]),
        **_places(table),
        **{name: items[item] for name, item in COMPONENTS.items()},
    }
    return pd.DataFrame(columns, index=items.index)


def _on_the_system(cells: pd.Series) -> pd.Series:
    """Item 104 as 1 or 0, from its code or from InfoBridge's words; or NaN."""
    words = cells.str.casefold()
    off = words.str.contains(r"^0|\bno\b|\bnot\b|\bnon", na=False)
    on = words.str.contains(r"^1|\byes\b|\bnhs\b|national highway", na=False)
    return (1.0 * ~off).where(on | off)


def _code(cells: pd.Series, digits: int) -> pd.Series:
    """A code as text of so many digits, or InfoBridge's words where it gives no code."""
    bare = cells.str.replace(r"^(\d+)(\.0| - .*)$", r"\1", regex=True)
    return bare.str.zfill(digits).where(cells != "")


def _places(table: Table) -> dict[str, pd.Series]:
    state = table.cells["001"]
    latitude, longitude = signed(state, table.cells["016"], table.cells["017"])
    lacking = latitude.isna() | longitude.isna()
    astray = far_outside(state, latitude, longitude)
    if lacking.any():
        table.notes.append(
            Message(
                "bad_coordinates",
                "{rows} with a missing or impossible latitude or longitude. It is NaN there, and "
                "bad_coordinates is true.",
                rows=counted(lacking.sum(), "row"),
            )
        )
    if astray.any():
        table.notes.append(
            Message(
                "outside_the_state",
                "{rows} with a place far outside its state (first at {place}). The place is NaN "
                "there, and bad_coordinates is true.",
                rows=counted(astray.sum(), "row"),
                place=table.origin.place(state.index[astray.argmax()]),
            )
        )
    places = {"latitude": latitude.mask(astray), "longitude": longitude.mask(astray)}
    return places | {"bad_coordinates": lacking | astray}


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
                    Message(
                        "ids_do_not_match",
                        "The ids of {first_file} and {second_file} do not match: they share "
                        "{shared:,} of {total:,} in state {state}. The others cannot be paired. "
                        "If the state renumbered its bridges, map item 8 first.",
                        first_file=origin.names[one],
                        second_file=origin.names[other],
                        shared=len(a & b),
                        total=min(len(a), len(b)),
                        state=state,
                    )
                )
