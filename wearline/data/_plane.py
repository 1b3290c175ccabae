"""Where assets are: two columns, checked, and projected to metres if they are degrees."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats
from wearline.core._errors import DataError, WearlineError, suggest
from wearline.data.files._table import find_column

_LONGITUDE = re.compile("(?<![a-z])(lon|long|lng|longitude)(?![a-z])|経度")
_LATITUDE = re.compile("(?<![a-z])(lat|latitude)(?![a-z])|緯度")
_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
STRAY = "stray place"
_FARTHEST = 10  # times the radius that holds nine tenths of the places


@dataclass(frozen=True)
class Plane:
    """The columns east and north. Degrees are projected about ``centre``; None leaves them be.

    The projection is azimuthal and equidistant, with the ellipsoid's two radii at the centre.
    """

    columns: tuple[str, str]
    centre: tuple[float, float] | None

    @classmethod
    def find(cls, table: pd.DataFrame, coords: Sequence[str], degrees: bool | None) -> Self:
        """Columns named as longitude and latitude are degrees, in either order, unless told."""
        east, north = (_header(table, name) for name in check_coords(coords))
        if _LATITUDE.search(east.lower()) and _LONGITUDE.search(north.lower()):
            east, north = north, east
        if degrees is None:
            degrees = bool(_LONGITUDE.search(east.lower()) and _LATITUDE.search(north.lower()))
        plane = cls((east, north), (0.0, 0.0) if degrees else None)
        values = plane._numbers(table)[plane.usable(table)]
        if not len(values):
            hint = " Latitude must lie within ±90 and longitude within ±180. Are they swapped?"
            hint = f"{hint} If they are not degrees, set degrees=False." if degrees else ""
            raise DataError(f"No row has a usable place in {east!r} and {north!r}.{hint}")
        if not degrees:
            return plane
        # The median of distinct directions, which no date line, stray point or repeated row moves.
        x, y, z = np.median(_directions(np.unique(values, axis=0)), axis=0)
        centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return cls((east, north), tuple(centre.tolist()))

    @property
    def unit(self) -> str:
        """Of lengths on the plane."""
        return "as coords" if self.centre is None else "m"

    def usable(self, table: pd.DataFrame) -> NDArray[np.bool_]:
        """The rows that have a possible place."""
        values = self._numbers(table)
        if self.centre is None:
            return np.isfinite(values.sum(axis=1))
        return (abs(values[:, 0]) <= 180) & (abs(values[:, 1]) <= 90) & values.any(axis=1)

    def faults(self, table: pd.DataFrame) -> Iterator[tuple[NDArray[np.bool_], str, str]]:
        """The rows without a credible place, each kind with a reason and a detail."""
        names = " or ".join(self.columns)
        usable = self.usable(table)
        missing = ~np.isfinite(self._numbers(table).sum(axis=1))
        yield missing, "missing place", f"{names} is missing or not a number"
        yield ~usable & ~missing, "impossible place", f"{names} is off the globe, or both are 0"
        if usable.any():
            # One slipped digit would stretch a map until the rest is a dot.
            places = self.project(table)
            some = np.unique(places[usable], axis=0)  # so that a common "0, 0" counts once
            middle = np.median(some, axis=0)
            distance = np.hypot(*(places - middle).T)
            usual = np.quantile(np.hypot(*(some - middle).T), 0.9)
            detail = f"the place is over {_FARTHEST} times as far out as nine tenths of the others"
            yield (distance > _FARTHEST * usual) & (usual > 0), STRAY, detail

    def project(self, table: pd.DataFrame) -> Floats:
        """As (row, axis), with NaN for a row that is not `usable`."""
        values = np.where(self.usable(table)[:, None], self._numbers(table), np.nan)
        if self.centre is None:
            return values
        local = _directions(values) @ self._axes.T
        angle = np.arctan2(np.hypot(local[:, 0], local[:, 1]), local[:, 2])
        return local[:, :2] / np.sinc(angle / np.pi)[:, None] * self._radii

    def restore(self, places: Floats) -> Floats:
        """The reverse of `project`."""
        if self.centre is None:
            return places
        flat = places / self._radii
        angle = np.hypot(*flat.T)[:, None]
        x, y, z = (np.hstack([flat * np.sinc(angle / np.pi), np.cos(angle)]) @ self._axes).T
        return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))

    def _numbers(self, table: pd.DataFrame) -> Floats:
        columns = (table[_header(table, name)] for name in self.columns)
        numbers = (pd.to_numeric(x.astype(object), errors="coerce") for x in columns)
        return np.column_stack([x.to_numpy(float, na_value=np.nan) for x in numbers])

    @property
    def _axes(self) -> Floats:
        """East, north and up at the centre."""
        assert self.centre is not None
        lon, lat = self.centre
        return _directions(np.array([[lon + 90, 0], [lon, lat + 90], [lon, lat]]))

    @property
    def _radii(self) -> Floats:
        shrink = 1 - _ECCENTRICITY_SQUARED * self._axes[2, 2] ** 2
        return _EQUATOR / np.sqrt(shrink) * np.array([1, (1 - _ECCENTRICITY_SQUARED) / shrink])


def check_coords(coords: Sequence[str]) -> tuple[str, str]:
    """The two names, or else an error."""
    if isinstance(coords, str) or len(set(coords)) != 2 or len(coords) != 2:
        raise WearlineError(
            "coords must name two columns, east and then north, such as "
            f"('longitude', 'latitude'), not {coords!r}."
        )
    east, north = coords
    return east, north


def _directions(degrees: Floats) -> Floats:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _header(table: pd.DataFrame, name: str) -> str:
    found = find_column(name, table.columns)
    if found is None:
        raise DataError(f"coords: {name!r} is not a column. {suggest(name, table.columns)}")
    return found
