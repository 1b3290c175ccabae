"""Saved fits: one NetCDF file, without pickle. docs/saved-fits.md gives the layout."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import xarray as xr

from wearline.core._description import Description
from wearline.core._errors import WearlineError
from wearline.core._messages import Message, restored_message, stored_message
from wearline.core._types import Data, Method
from wearline.core.environment._files import PathName, existing, replacing
from wearline.data.inspections._packing import pack, unpack
from wearline.models._registry import DESCRIPTIONS, read_description, stored_description

FORMAT = 4  # which this release writes; it reads the earlier ones too
# Below a group of ArviZ's own scheme, where ArviZ passes over it without complaint.
_TABLES = "constant_data/wearline"


@dataclass(frozen=True)
class Record:
    """How a fit was made, and what the method had to say, in plain values."""

    method: Method
    settings: dict[str, Any]
    versions: dict[str, str]
    results: dict[str, Any]
    findings: list[Message]
    edited: bool


def write(
    path: PathName,
    groups: Mapping[str, xr.Dataset],
    record: Record,
    description: Description | None,
    data: Data,
) -> None:
    """Write to a temporary name and rename, so that a failure never harms an earlier file."""
    layout, tables = pack(data)
    header = {
        "record": vars(record) | {"findings": list(map(stored_message, record.findings))},
        "kind": None if description is None else description.kind,
        "description": None if description is None else stored_description(description),
        "data": layout,
    }
    attrs = {"wearline_format": FORMAT, "wearline": json.dumps(header)}
    root = xr.Dataset(attrs=attrs)
    nodes = {"/": root, **groups} | {f"{_TABLES}/{name}": table for name, table in tables.items()}
    with replacing(path) as temporary:
        temporary.write_bytes(_as_netcdf(xr.DataTree.from_dict(nodes)))


def _as_netcdf(tree: xr.DataTree) -> memoryview:
    """The file's bytes. HDF5 is kept from the disk, since a failed write crashes the process."""
    content = io.BytesIO()
    tree.to_netcdf(content, engine="h5netcdf")
    return content.getbuffer()


def read(
    path: PathName,
) -> tuple[dict[str, xr.Dataset], Record, Description | None, Data]:
    """The ArviZ groups, the record, the description and the data."""
    source = existing(path)
    try:
        with xr.open_datatree(source, engine="h5netcdf") as tree:
            return _interpret(source, tree.load())
    except WearlineError:
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise WearlineError(
            f"{source} is damaged, or is not a saved fit ({error}). Copy it again, or refit."
        ) from error


def is_saved_fit(path: Path) -> bool:
    """Whether a file was written by `Fit.save`, in any release."""
    try:
        with h5netcdf.File(path, "r") as file:
            return "wearline_format" in file.attrs
    except (OSError, ValueError):
        return False


def _interpret(
    source: Path, tree: xr.DataTree
) -> tuple[dict[str, xr.Dataset], Record, Description | None, Data]:
    if "wearline_format" not in tree.attrs:
        raise WearlineError(f"{source} was not written by Fit.save. Open it with ArviZ or xarray.")
    found = int(tree.attrs["wearline_format"])
    if found > FORMAT:
        raise WearlineError(
            f"{source} is in format {found}, newer than the {FORMAT} that this release reads. "
            "Upgrade wearline."
        )
    header = json.loads(tree.attrs["wearline"])
    kind = header["kind"]
    if kind is not None and kind not in DESCRIPTIONS:
        raise WearlineError(
            f"{source} holds a model, {kind!r}, that this release lacks. Upgrade wearline."
        )
    data = unpack(header["data"], lambda name: tree[f"{_TABLES}/{name}"].to_dataset())
    description = kind and read_description(kind, header["description"], data, found)
    groups = {name: node.to_dataset() for name, node in tree.children.items() if node.data_vars}
    findings = list(map(restored_message, header["record"]["findings"]))
    return groups, Record(**header["record"] | {"findings": findings}), description, data
