"""Data as plain values and NetCDF-ready datasets, and back."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._json import from_json, to_json
from wearline.core._messages import restored_message, stored_message
from wearline.core._scale import Scale
from wearline.core._types import Data
from wearline.data.files._table import Origin
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._report import Report
from wearline.data.inspections._roles import Roles
from wearline.data.inspections._timeline import Timeline
from wearline.data.inspections._transitions import count_pairs


def pack(data: Data, name: str = "data") -> tuple[Any, dict[str, xr.Dataset]]:
    """A layout for JSON, and the tables that it names."""
    if data is None:
        return None, {}
    if isinstance(data, pd.DataFrame):
        return {"table": name}, {name: _to_dataset(data)}
    if isinstance(data, Inspections):
        report = data.report
        frames = {
            "pairs": data.pairs,
            "improved": data.improved,
            "records": data.records,
            "set_aside": report._entries,
            "rows": pd.DataFrame(data._rows, columns=["first", "second"]),
            "departures": data._departures,
            "repair_log": data._repair_log,
            "previous_edition": data._previous_edition,
        }
        layout, tables = pack(frames, name)
        facts = {
            "scale": data._scale.groups,
            "roles": asdict(data._roles),
            "origin": asdict(report._origin),
            "rows_read": report.rows_read,
            "rows_used": report.rows_used,
            "notes": [stored_message(note) for note in report.notes],
            "timeline": to_json(data._given_timeline),
        }
        return {"inspections": facts, **layout}, tables
    packed = {key: pack(part, f"{name}_{key}") for key, part in data.items()}
    tables = {key: table for _, own in packed.values() for key, table in own.items()}
    return {"parts": {key: layout for key, (layout, _) in packed.items()}}, tables


def unpack(layout: Any, table: Callable[[str], xr.Dataset]) -> Data:
    """The reverse of `pack`."""
    if layout is None:
        return None
    if "table" in layout:
        return _to_frame(table(layout["table"]))
    parts = {key: unpack(part, table) for key, part in layout["parts"].items()}
    if "inspections" not in layout:
        return parts
    facts = layout["inspections"]
    pairs = parts["pairs"]
    scale = Scale.parse(facts["scale"])
    origin = facts["origin"]
    named = {key: _tuples(x) for key, x in facts["roles"].items()}
    roles = Roles(**named)
    rows = parts["rows"].to_numpy()
    report = Report(
        facts["rows_read"],
        facts["rows_used"],
        count_pairs(pairs, scale, roles),
        tuple(map(restored_message, facts["notes"])),
        Origin(tuple(origin["names"]), tuple(origin["offsets"]), origin["noun"]),
        parts["set_aside"],
    )
    records = None if parts["records"] is None else parts["records"].copy
    return Inspections(
        pairs,
        parts["improved"],
        report,
        scale,
        roles,
        rows,
        records,
        _departures=parts.get("departures"),
        _repair_log=parts.get("repair_log"),
        _previous_edition=parts.get("previous_edition"),
        _given_timeline=from_json(Timeline, facts.get("timeline")),
    )


def timelines_in(layout: Any) -> list[Any]:
    """Those that a layout holds, which its tables do not tell."""
    if layout is None or "table" in layout:
        return []
    if "inspections" in layout:
        return [layout["inspections"]["timeline"]]
    return [timeline for part in layout["parts"].values() for timeline in timelines_in(part)]


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _to_dataset(frame: pd.DataFrame) -> xr.Dataset:
    """Columns go by number, since NetCDF does not take every name. Text is held as codes."""
    variables: dict[str, Any] = {}
    for k, (name, column) in enumerate(frame.items()):
        attrs = {"long_name": str(name), "pandas_dtype": str(column.dtype)}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values = column.to_numpy()
        else:
            coded = column.array if column.dtype == "category" else pd.Categorical(column)
            values = coded.codes
            levels = coded.categories
            attrs["ordered"] = str(coded.ordered)
            if levels.inferred_type in ("integer", "floating", "mixed-integer-float", "boolean"):
                levels = np.array(levels.tolist())
            else:  # dates too are kept as text; anything stranger becomes text for good
                levels = np.array(
                    [str(level) for level in levels], dtype=object if len(levels) else "U1"
                )
            variables[f"levels_{k}"] = (f"level_{k}", levels)
        variables[f"column_{k}"] = ("row", values, attrs)
    return xr.Dataset(variables)


def _to_frame(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for k in range(sum(str(name).startswith("column_") for name in dataset)):
        stored = dataset[f"column_{k}"]
        column = pd.Series(stored.values)
        dtype = stored.attrs["pandas_dtype"]
        if f"levels_{k}" in dataset:
            levels = pd.Index(dataset[f"levels_{k}"].values.tolist())
            if dtype == "category":
                ordered = stored.attrs["ordered"] == "True"
                column = pd.Series(pd.Categorical.from_codes(column, levels, ordered=ordered))
            else:
                column = pd.Series(np.append(levels.to_numpy(object), np.nan)[column], dtype=object)
                column = column.astype(dtype).where(column.notna())
        columns[stored.attrs["long_name"]] = column
    return pd.DataFrame(columns)
