"""A scan, and the way from a file to one. A format is known by its first bytes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._errors import DataError, DataWarning, counted, listing, warn
from wearline.core._keywords import checks_keywords
from wearline.core.environment._files import PathName, existing
from wearline.core.environment._tables import Tables
from wearline.pointcloud._las import read_las, same_system, system_records
from wearline.pointcloud._records import read_pcd, read_ply
from wearline.pointcloud._text import read_xyz
from wearline.pointcloud._units import METRES, Unit, given_units, stated_units

_COARSE = 1e-3


@dataclass(frozen=True, repr=False)
class Scan(Tables):
    """Points in space.

    Attributes
    ----------
    points
        A row for each, with ``x``, ``y`` and ``z`` in double precision and the file's other fields.
        The coordinates are in the file's own units.
    """

    points: pd.DataFrame
    _las_header: Any = field(default=None)  # keeps the coordinate system for an export
    _units: tuple[Unit, Unit] = (METRES, METRES)  # horizontal and vertical
    # For scans pooled from several coordinate systems: the metres in each point's own units.
    _mixed_scales: Floats | None = None

    def __len__(self) -> int:
        return len(self.points)

    @property
    def xyz(self) -> Floats:
        """As (point, axis)."""
        return self.points[["x", "y", "z"]].to_numpy(float)


def metres_per_unit(scan: Scan) -> Floats:
    """What to multiply ``scan.xyz`` by, to have it in metres."""
    if scan._mixed_scales is not None:
        return scan._mixed_scales
    horizontal, vertical = scan._units
    return np.array([horizontal.metres, horizontal.metres, vertical.metres])


def pooled(first: Scan, second: Scan) -> Scan:
    """The points of both, each in its own coordinates. They keep a system only if they share it."""
    points = pd.concat([first.points, second.points], ignore_index=True)
    if (
        first._mixed_scales is None
        and second._mixed_scales is None
        and first._units == second._units
        and same_system(first._las_header, second._las_header)
    ):
        return replace(first, points=points)
    scales = [np.broadcast_to(metres_per_unit(x), (len(x), 3)) for x in (first, second)]
    return Scan(points, _mixed_scales=np.concatenate(scales))


@checks_keywords
def read_scan(
    source: PathName | pd.DataFrame | Floats,
    *,
    columns: Sequence[str | int] | None = None,
    units: str | tuple[str, str] | None = None,
) -> Scan:
    """Read a point cloud. Points that are withheld or lack a coordinate go, with a warning.

    Parameters
    ----------
    source
        A LAS, LAZ, PLY or PCD file; text with a point on each line; a DataFrame; or an array.
    columns
        The names, or the positions from 0, of east, north and up. By default they are the fields
        so named or named x, y and z, and in text without a header the first three.
    units
        Of the coordinates: ``"m"``, ``"ft"`` or ``"us-ft"``, or the horizontal and the vertical one
        as a pair. The default is what a LAS header states, with a warning unless that is metres,
        and metres for any other source.

    Returns
    -------
    Scan
        The points, with coordinates in metres.
    """
    name = "The scan"
    header = None
    known = None if units is None else given_units(units)
    if isinstance(source, pd.DataFrame | np.ndarray):
        table = pd.DataFrame(source)
    else:
        path = existing(source)
        with path.open("rb") as file:
            name = path.name
            head = file.read(4096)
        if head.startswith(b"LASF"):
            table, header = read_las(path)
            known = known or stated_units(name, system_records(header), header.global_encoding.wkt)
        elif re.match(rb"(\xef\xbb\xbf)?ply[ \r]*\n", head):
            table = read_ply(name, path.read_bytes())
        elif re.search(rb"^FIELDS\s", head, re.MULTILINE):
            table = read_pcd(name, path.read_bytes())
        else:
            table = read_xyz(name, path.read_bytes())

    known = known or (METRES, METRES)
    axes = _axes(name, table, columns)
    try:
        xyz = table[axes].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError(
            f"{name}: {listing(axes)} must hold numbers. Correct them, or set columns=."
        ) from None
    whole = np.isfinite(xyz).all(axis=1)
    if not whole.any():
        raise DataError(f"{name} has no point with all three coordinates.")
    if not whole.all():
        warn(
            f"{name}: {counted((~whole).sum(), 'point')} of {len(xyz):,} left out, as a coordinate "
            "is missing.",
            DataWarning,
        )
    single = (table[axes].dtypes == np.float32).to_numpy()
    step = np.spacing(np.float32(abs(xyz[whole][:, single]).max(initial=0))) * known[0].metres
    if step > _COARSE:
        warn(
            f"{name} holds map coordinates in single precision, which has rounded them to "
            f"{step:.2g} m. For finer work, export the scan as LAS or in double precision.",
            DataWarning,
        )
    others = table.drop(columns=axes).rename(
        columns=lambda x: f"{x}_" if x in ("x", "y", "z") else str(x)
    )
    points = pd.DataFrame(xyz, table.index, ["x", "y", "z"])
    return Scan(pd.concat([points, others], axis=1)[whole].reset_index(drop=True), header, known)


def _axes(name: str, table: pd.DataFrame, columns: Sequence[str | int] | None) -> list[Any]:
    headers = list(table.columns)
    if columns is not None:
        known = dict(enumerate(headers)) | {x: x for x in headers}
        found = list(dict.fromkeys(known[x] for x in columns if x in known))
        if len(found) == len(columns) == 3:
            return found
        raise DataError(f"{name}: columns must be three of {listing(headers)}, not {columns!r}.")
    if len(headers) >= 3 and all(isinstance(x, int) for x in headers):
        first = pd.to_numeric(table[headers[0]], errors="coerce").to_numpy()
        if len(headers) > 3 and len(first) > 3 and (np.diff(first) == 1).all():
            raise DataError(f"{name}: the first column counts the points. Set columns=(1, 2, 3).")
        return headers[:3]
    patterns = ("x|e|east|easting", "y|n|north|northing", "z|h|height|elevation")
    named = [
        [x for x in headers if re.fullmatch(rf"({p})(\W.*|座標)?", str(x).strip().lower())]
        for p in patterns
    ]
    if not all(named):
        raise DataError(
            f"{name}: which of {listing(headers)} are east, north and up? Set columns=."
        )
    return [min(each, key=lambda x: (x.strip().lower() not in "xyz", len(x))) for each in named]
