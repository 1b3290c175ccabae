"""LAS and LAZ files, through laspy."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._errors import DataError, DataWarning, counted, warn
from wearline.pointcloud._extra import need


def read_las(path: Path) -> tuple[pd.DataFrame, Any]:
    """The points with their scale and offset applied, less those withheld, and the header."""
    laspy = need("laspy", "Reading LAS")
    try:
        with laspy.open(path) as file:
            promised = file.header.point_count
            header = file.header
            if header.are_points_compressed:
                need("lazrs", "Reading LAZ")
            las = file.read()
        if len(las.points) != promised:
            raise ValueError(f"it holds {len(las.points):,} of {promised:,} points")
    except (laspy.LaspyException, ValueError, RuntimeError, OverflowError, MemoryError) as error:
        raise DataError(f"{path.name} is damaged or cut short ({error}). Copy it again.") from error
    names = [
        "x",
        "y",
        "z",
        *(x for x in las.point_format.dimension_names if x not in ("X", "Y", "Z")),
    ]
    columns: dict[str, Any] = {}
    for name in names:
        values = np.asarray(las[name])
        columns |= (
            {name: values}
            if values.ndim == 1
            else {f"{name}_{k}": x for k, x in enumerate(values.T)}
        )
    table = pd.DataFrame(columns)
    # The standard says to treat a withheld point as deleted.
    withheld = table["withheld"].to_numpy(bool)
    if withheld.any():
        if withheld.all():
            raise DataError(
                f"{path.name} marks every point as withheld, which means deleted. If they are "
                "good, clear that flag and export the scan again."
            )
        warn(
            f"{path.name}: {counted(withheld.sum(), 'point')} of {len(table):,} left out, as the "
            "file marks them as withheld.",
            DataWarning,
        )
        table = table[~withheld]
    return table, header


def system_records(header: Any) -> list[Any]:
    """The records that hold a header's coordinate system, the extended ones last."""
    return [] if header is None else [*_of_system(header.vlrs), *_of_system(header.evlrs)]


def same_system(first: Any, second: Any) -> bool:
    """Whether two headers, either of which may be None, state their systems in the same words."""
    one, two = (
        {x.record_id: x.record_data_bytes() for x in system_records(header)}
        for header in (first, second)
    )
    return one == two


def _of_system(records: Any) -> list[Any]:
    # libLAS wrote WKT under its own name before the standard had a place for it.
    return [x for x in records or () if x.user_id in ("LASF_Projection", "liblas")]


def write_las(path: Path, table: pd.DataFrame, source: Any) -> None:
    """With the ``source`` header's coordinate system, and other columns as extra dimensions."""
    laspy = need("laspy", "Writing LAS")
    header = laspy.LasHeader(
        version="1.4", point_format=6 if source is None else source.point_format.id
    )
    if source is None:
        xyz = table[["x", "y", "z"]].to_numpy()
        header.offsets = xyz.mean(axis=0).round()
        header.scales = np.full(3, 1e-4 if np.ptp(xyz, axis=0).max() < 2e5 else 1e-2)
    else:
        header.offsets = source.offsets
        header.scales = source.scales
        header.global_encoding = source.global_encoding
        header.vlrs.extend(_of_system(source.vlrs))
        header.evlrs = laspy.vlrs.vlrlist.VLRList(_of_system(source.evlrs))
    standard = {"x", "y", "z", *(() if source is None else header.point_format.dimension_names)}
    taken = set(header.point_format.dimension_names)
    table = table.rename(columns=lambda x: f"{x}_" if x in taken - standard else x)
    extra = [
        laspy.ExtraBytesParams(x, table[x].dtype, "metres" if x in ("distance", "anomaly") else "")
        for x in table
        if x not in standard
    ]
    header.add_extra_dims(extra)
    las = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(table), header=header))
    for name, values in table.items():
        las[name] = values.to_numpy()
    las.write(path)
