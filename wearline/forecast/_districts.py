"""Renewal districts: their outlines, their ranking and their export."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import contourpy
import matplotlib.path
import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._errors import DataWarning, WearlineError, suggest, warn
from wearline.core._keywords import checks_keywords
from wearline.core.environment._files import PathName, replacing
from wearline.core.environment._tables import DECIMALS, Tables
from wearline.data._plane import Plane


def find_districts(
    axes: tuple[Floats, Floats],
    probability: Floats,
    level: float,
    places: Floats,
    weight: Floats,
    poor: Floats,
) -> pd.DataFrame:
    """The regions within a contour that hold assets, those with the most poor ones first."""
    contours = contourpy.contour_generator(
        *axes, np.nan_to_num(probability).T, fill_type="OuterOffset"
    )
    found = []
    outlines: Any = contours.filled(level - 1e-9, 2)
    for vertices, offsets in zip(*outlines, strict=True):
        rings = np.split(vertices, offsets[1:-1])
        inside = np.flatnonzero(
            ((vertices.min(axis=0) <= places) & (places <= vertices.max(axis=0))).all(axis=1)
            & (weight > 0)
        )
        for k, ring in enumerate(rings):  # the outline, and then its holes
            inside = inside[matplotlib.path.Path(ring).contains_points(places[inside]) == (k == 0)]
        if len(inside):
            area = sum(_area(ring) for ring in rings)
            centre = np.average(places[inside], axis=0, weights=weight[inside])
            totals = poor[inside].sum(), poor[inside].sum() / weight[inside].sum()
            found.append((*totals, len(inside), area, *centre, rings))
    table = pd.DataFrame(
        found, columns=["poor", "share", "assets", "area", "east", "north", "rings"]
    )
    table = table.sort_values("poor", ascending=False, kind="stable")
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))


def _area(ring: Floats) -> float:
    """Positive if it runs anticlockwise, as outlines do and holes do not."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


@dataclass(frozen=True, repr=False)
class HotSpots(Tables):
    """The result of `hot_spots`. ``poor`` is an expected count, or the expected weight.

    Attributes
    ----------
    network
        For each year: the assets standing, how much of them is poor, and the limit.
    districts
        By year and rank: ``poor``, its ``share``, the ``assets``, the ``area``, and the centre in
        the user's coordinates.
    share, probability, density
        Maps (year, east, north), in metres from the network's middle if places are in degrees: the
        expected local share of poor assets, the probability that it exceeds the limit, and the
        poor assets per unit of area. The first two are NaN away from the network.
    bandwidth
        Of the kernel.
    note
        How many assets were left out, and why, if any were.
    """

    network: pd.DataFrame
    districts: pd.DataFrame
    share: xr.DataArray
    probability: xr.DataArray
    density: xr.DataArray
    bandwidth: float
    _rings: pd.Series
    _plane: Plane
    note: str = ""

    @checks_keywords
    def to_geojson(
        self,
        path: PathName | None = None,
        *,
        year: float | None = None,
        crs: str | int | None = None,
    ) -> dict[str, Any]:
        """The districts of one year, or of all, as polygons. They are written to ``path`` if given.

        GeoJSON is in longitude and latitude. For other coordinates name their system, as in
        ``crs="EPSG:6674"``, which QGIS and GDAL read.
        """
        if year is not None and year not in self.network.index:
            raise WearlineError(
                f"year={year!r} was not mapped. {suggest(year, self.network.index)}"
            )
        if crs is not None and self._plane.centre is not None:
            raise WearlineError("These places are longitude and latitude, so leave crs out.")
        crs = f"EPSG:{crs}" if str(crs).isdigit() else crs
        if crs is None and self._plane.centre is None:
            warn(
                "These places are not longitude and latitude, which readers of GeoJSON assume. "
                "Name their system, as in crs='EPSG:6674'.",
                DataWarning,
            )
        features = []
        for row, rings in zip(
            self.districts.reset_index().to_dict("records"), self._rings, strict=True
        ):
            if year in (None, row["year"]):
                shape = {
                    "type": "Polygon",
                    "coordinates": [self._plane.restore(x).tolist() for x in rings],
                }
                features.append({"type": "Feature", "properties": row, "geometry": shape})
        system = {} if crs is None else {"crs": {"type": "name", "properties": {"name": crs}}}
        collection = {"type": "FeatureCollection", **system, "features": features}
        if path is not None:
            with replacing(path) as temporary:
                temporary.write_text(json.dumps(collection, ensure_ascii=False), "utf-8")
        return collection


def with_districts(
    network: pd.DataFrame,
    by_year: Mapping[Any, pd.DataFrame],
    maps: tuple[xr.DataArray, xr.DataArray, xr.DataArray],
    bandwidth: float,
    note: str,
    plane: Plane,
) -> HotSpots:
    """The result, from each year's `find_districts`."""
    some = {year: x for year, x in by_year.items() if len(x)} or by_year
    table = pd.concat(some, names=["year"])
    rings = table.pop("rings")
    centres = table[["east", "north"]].to_numpy(float)
    table = table.drop(columns=["east", "north"])
    table[list(plane.columns)] = plane.restore(centres)
    table.attrs[DECIMALS] = dict.fromkeys(plane.columns, 5) if plane.centre else {}
    return HotSpots(network, table, *maps, bandwidth, rings, plane, note)


def outlines(result: HotSpots) -> tuple[Plane, pd.Series]:
    """The plane of the maps, and by year and rank the rings that bound each district on it."""
    return result._plane, result._rings
