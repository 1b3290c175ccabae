"""A scan cut into frames, each in coordinates of its own."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import matplotlib.path
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import check_number, finite
from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    check_count,
    counted,
    listing,
    suggest,
    warn,
)
from wearline.core._keywords import checks_keywords
from wearline.core.environment._files import PathName, existing
from wearline.core.environment._tables import DECIMALS, Tables
from wearline.pointcloud._scan import Scan, metres_per_unit, pooled, read_scan

_SLACK = 0.05  # of a frame: a scan that overshoots its grid by less gets no further row of frames
_CELLS = 6
MILLIMETRES = dict.fromkeys("xyz", 3)


@dataclass(frozen=True)
class Frame:
    """The ``rows`` of a scan in one frame, as ``local`` metres along, up and out of the slope."""

    name: str
    rows: Integers
    local: Floats
    size: Floats
    centre: Floats

    @property
    def covered(self) -> float:
        """The share of an 8 × 8 grid over the frame that holds points."""
        cells = ((self.local[:, :2] / self.size + 0.5) * 8).clip(0, 7).astype(int)
        return len(np.unique(cells @ [8, 1])) / 64


@dataclass(frozen=True, repr=False)
class Frames(Tables):
    """The result of `cut`. Index it by position, slice, mask or names to choose some.

    ``first + second`` pools the frames of two scans. A name that is taken gains a prime.

    Attributes
    ----------
    table
        For each frame: its ``points``, ``width`` and ``height`` in metres, and its centre in the
        scan's coordinates.
    """

    table: pd.DataFrame
    _frames: tuple[Frame, ...]
    _scan: Scan

    def __len__(self) -> int:
        return len(self._frames)

    def __add__(self, other: "Frames") -> "Frames":
        if not isinstance(other, Frames):
            return NotImplemented
        scan = self._scan
        offset = 0
        if other._scan is not scan:
            scan, offset = pooled(scan, other._scan), len(scan)
        names = other.table.index
        while names.isin(self.table.index).any():
            names = names + "'"
        moved = (
            replace(x, name=name, rows=x.rows + offset)
            for name, x in zip(names, other._frames, strict=True)
        )
        table = pd.concat([self.table, other.table.set_axis(names)])
        return Frames(table, (*self._frames, *moved), scan)

    def __getitem__(self, key: Any) -> "Frames":
        places = pd.Series(range(len(self)), self.table.index)
        if not isinstance(key, slice) and (key := np.atleast_1d(key)).dtype.kind in "UO":
            unknown = [x for x in key.tolist() if x not in places]
            if unknown:
                raise WearlineError(
                    f"There is no frame {unknown[0]!r}. {suggest(unknown[0], places.index)}"
                )
            key = places[key]
        chosen = places.to_numpy()[key]
        return replace(
            self, table=self.table.iloc[chosen], _frames=tuple(self._frames[k] for k in chosen)
        )


@checks_keywords
def cut(
    scan: Scan,
    size: float | tuple[float, float] | None = None,
    *,
    origin: ArrayLike | None = None,
    angle: float = 0,
    outlines: Mapping[Any, ArrayLike] | Sequence[ArrayLike] | PathName | None = None,
    least: int = 10,
) -> Frames:
    """Cut a scan into frames, by a grid or by outlines, and align each to its own plane.

    Parameters
    ----------
    scan
        From `read_scan`.
    size
        Of the grid's frames, in metres on the slope: one side, or those along it and up it. They
        are named by row and column from the lower left, as ``"2-5"``.
    origin, angle
        A corner of any frame, as the scan's x, y and z, and the degrees by which the grid turns
        anticlockwise from level. By default the grid starts at the scan's lower left.
    outlines
        In place of a grid, a polygon on the map for each frame: a list or dict of corners as x and
        y, or the path of a GeoJSON file in the scan's coordinates. Its features are named by
        their property ``name``, or else their ``id`` or their number.
    least
        Frames with fewer points are left out with a warning.

    Returns
    -------
    Frames
        The frames, each with its own points.
    """
    scan = scan if isinstance(scan, Scan) else read_scan(scan)
    check_count("least", least)
    check_number("angle", angle, -360, 360)
    if (size is None) == (outlines is None) or (size is None and (origin is not None or angle)):
        raise WearlineError("Give either size=, with origin= and angle= if needed, or outlines=.")
    xyz = scan.xyz
    *across, rise = np.ptp(xyz, axis=0)
    if 0 < 100 * max(across) < rise and abs(xyz[:, :2]).max() <= 180:
        raise DataError(
            f"The scan is {max(across):.2g} wide and {rise:.2g} high, so its places look like "
            "degrees. Export it in a projected system, in metres."
        )
    scale = metres_per_unit(scan)
    metres = xyz * scale
    if outlines is None:
        found = list(_by_grid(metres, scale, size, origin, angle))
    else:
        found = list(_by_outlines(metres, scale, outlines))
    frames = tuple(_aligned(metres, *x) for x in found if len(x[1]) >= least)
    if not frames:
        raise DataError(
            f"No frame has {least} points. The scan runs from {xyz.min(axis=0).round(1).tolist()} "
            f"to {xyz.max(axis=0).round(1).tolist()}; check the size or the outlines against that."
        )
    few = [x for x in found if len(x[1]) < least]
    if few:
        warn(
            f"{counted(len(few), 'frame')} with fewer than {least} points left out "
            f"({listing((x[0] for x in few), 5)}; {counted(sum(len(x[1]) for x in few), 'point')} "
            "in all). Unless they are stray returns, lower least= to keep them.",
            DataWarning,
        )
    table = pd.DataFrame(
        [(len(x.rows), *x.size, *x.centre / scale) for x in frames],
        pd.Index([x.name for x in frames], name="frame"),
        ["points", "width", "height", "x", "y", "z"],
    )
    table.attrs[DECIMALS] = MILLIMETRES
    return Frames(table, frames, scan)


def plane_of(xyz: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """A point of the best plane; and as rows the directions along it, up it, and out to the sky."""
    centre = np.average(xyz, axis=0, weights=weights)
    normal = np.array([0.0, 0, 1])
    if len(xyz) >= 3:
        normal = np.linalg.eigh(np.cov((xyz - centre).T, aweights=weights))[1][:, 0]
        # On a sheer wall the side is arbitrary, and this keeps it the same from frame to frame.
        normal = normal * np.copysign(1, normal @ [0.03, -0.04, 1])
    level = np.cross([0, 0, 1], normal) if normal[2] < 0.996 else np.array([1.0, 0, 0])
    return centre, _axes(normal, level)


def _axes(normal: Floats, along: Floats) -> Floats:
    along = along - normal * (along @ normal)
    along = along / np.linalg.norm(along)
    return np.array([along, np.cross(normal, along), normal])


def _within(points: Floats, gaps: float | Floats) -> NDArray[np.bool_]:
    """All but the strays: any of the outer hundredth, along some axis, that lie beyond a gap."""
    count = len(points) // 100 + 1
    kept = np.ones(len(points), bool)
    for axis, gap in zip(points.T, np.broadcast_to(gaps, 3), strict=True):
        for values in (axis, -axis):
            tail = np.sort(np.partition(values, count - 1)[:count])
            kept &= values >= tail[np.flatnonzero(np.diff(tail) > gap).max(initial=-1) + 1]
    return kept


def _by_grid(
    xyz: Floats, scale: Floats, size: Any, origin: Any, angle: float
) -> Iterator[tuple[Any, ...]]:
    """The points are in metres, and ``scale`` brings the origin to metres too."""
    sides = finite("size", size).ravel()
    if len(sides) not in (1, 2) or (sides <= 0).any():
        raise WearlineError(f"size must be one or two positive lengths, not {size!r}.")
    sides = sides * np.ones(2)
    turn = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    body = xyz[_within(xyz, sides.max())]
    axes = plane_of(body)[1]
    body = body[_within(body @ axes.T, np.array([*_SLACK * sides, sides.max() / 2]))]
    middle, axes = plane_of(body)
    axes = _axes(axes[2], turn @ axes[:2])
    flat, spanned = ((x - middle) @ axes[:2].T for x in (xyz, body))
    low = spanned.min(axis=0)
    extent = np.ptp(spanned, axis=0)
    if origin is None:
        excess = extent - sides * np.round(extent / sides).clip(1)
        start = low + np.where(abs(excess) < 2 * _SLACK * sides, excess / 2, 0)
    elif (corner := finite("origin", origin)).shape != (3,):
        raise WearlineError(f"origin must be the x, y and z of a frame's corner, not {origin!r}.")
    else:
        start = (corner * scale - middle) @ axes[:2].T
        start += sides * np.floor((low - start) / sides + _SLACK)
    last = np.ceil((low + extent - start) / sides - _SLACK).clip(1) - 1
    places = np.floor((flat - start) / sides)
    stray = abs(flat - low - extent / 2) > extent / 2 + _SLACK * sides
    cells = pd.DataFrame(np.where(stray, places, places.clip(0, last)).astype(int))
    for (row, column), rows in sorted(cells.groupby([1, 0]).indices.items()):
        centre = middle + (start + sides * [column + 0.5, row + 0.5]) @ axes[:2]
        yield f"{row + 1}-{column + 1}", rows, centre, axes, sides


def _by_outlines(xyz: Floats, scale: Floats, outlines: Any) -> Iterator[tuple[Any, ...]]:
    """The points are in metres, and ``scale`` brings the outlines to metres too."""
    if isinstance(outlines, str | PathLike):
        outlines = _read_outlines(outlines)
    order = np.argsort(xyz[:, 0])
    east = xyz[order, 0]
    for name, outline in (
        outlines.items() if isinstance(outlines, Mapping) else enumerate(outlines, 1)
    ):
        corners = finite(f"The outline {name!r}", outline)
        if corners.ndim != 2 or len(corners) < 3 or corners.shape[1] not in (2, 3):
            raise WearlineError(
                f"The outline {name!r} must list three corners or more, each as x and y."
            )
        corners = corners[:, :2] * scale[:2]
        rows = order[slice(*np.searchsorted(east, [corners[:, 0].min(), corners[:, 0].max()]))]
        polygon = matplotlib.path.Path(corners - corners[0])
        rows = np.sort(rows[polygon.contains_points(xyz[rows, :2] - corners[0])])
        middle, axes = plane_of(xyz[rows] if len(rows) >= 3 else xyz)
        if axes[2, 2] < 0.1:
            raise DataError(f"The frame {name!r} is too sheer to outline from above. Use size=.")
        flat = (corners - middle[:2]) @ np.linalg.inv(axes[:2, :2])
        # The frame's own level is its outline's: that of the long edge nearest to level.
        edges = flat - np.roll(flat, 1, axis=0)
        along = edges[(edges[:, 0] ** 2 / np.hypot(*edges.T).clip(1e-12)).argmax()]
        turned = _axes(axes[2], along * np.sign(along[0]) @ axes[:2])
        flat = flat @ axes[:2] @ turned[:2].T
        centre = middle + (flat.min(axis=0) + flat.max(axis=0)) / 2 @ turned[:2]
        yield str(name), rows, centre, turned, np.ptp(flat, axis=0).clip(1e-6)


def _read_outlines(path: PathName) -> dict[Any, Any]:
    source = existing(path)
    try:
        features = json.loads(source.read_bytes())["features"]
        names = [
            (x.get("properties") or {}).get("name", x.get("id", k))
            for k, x in enumerate(features, 1)
        ]
        shapes = [x["geometry"] for x in features]
        parts = [
            {"Polygon": [x["coordinates"]], "MultiPolygon": x["coordinates"]}[x["type"]]
            for x in shapes
        ]
        rings = [ring for ((ring,),) in parts]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise DataError(
            f"{source.name} must be a GeoJSON FeatureCollection of single polygons without holes. "
            "Convert any lines to polygons, and split those of several parts."
        ) from error
    if len(set(names)) < len(names):
        raise DataError(f"{source.name}: two outlines have one name. Rename them.")
    return dict(zip(names, rings, strict=True))


def _aligned(
    xyz: Floats, name: str, rows: Integers, centre: Floats, axes: Floats, size: Floats
) -> Frame:
    """Turned to the plane of its points, each part counting by its area and not by its density."""
    points = xyz[rows]
    cells = (((points - centre) @ axes[:2].T / size + 0.5) * _CELLS).clip(0, _CELLS - 1).astype(int)
    _, cell, counts = np.unique(cells @ [_CELLS, 1], return_inverse=True, return_counts=True)
    middle, own = plane_of(points, 1 / counts[cell])
    centre = centre + axes[2] * ((middle - centre) @ axes[2])
    # A sliver of a frame says little of its tilt.
    if len(counts) > _CELLS**2 / 2 and abs(agreement := own[2] @ axes[2]) > 0.5:
        centre = centre + axes[2] * ((middle - centre) @ own[2]) / agreement
        axes = _axes(own[2] * np.sign(agreement), axes[0])
    return Frame(name, rows, (points - centre) @ axes.T, size, centre)
