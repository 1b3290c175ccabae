"""Simulated scans of a slope under a concrete lattice, with known faults."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter

from wearline.core._arrays import Floats
from wearline.core._checks import check_number, finite
from wearline.core._errors import WearlineError, check_count
from wearline.core._grids import bilinear
from wearline.core._keywords import checks_keywords
from wearline.pointcloud._scan import Scan

_SIDE = 2.0
_BEAM_WIDTH = 0.3
_BEAM_HEIGHT = 0.2
_FLANK = 0.025
_CORNER = np.array([525_000.0, 3_840_000.0, 120.0])
# Along the slope, up it and out of it: it rises at 45 degrees towards the north-west.
_AXES = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 1], [0.6, -0.8, 1]]) / np.sqrt([[1], [2], [2]])


@checks_keywords
def simulate_slope(
    rows: int = 3,
    columns: int = 9,
    *,
    points: int = 8000,
    noise: float = 0.003,
    roughness: float = 0.001,
    bulges: ArrayLike = 0,
    twists: ArrayLike = 0,
    width: float = 0.3,
    seed: int | None = None,
) -> Scan:
    """Simulate a scan of frames 2 m square, each a panel between beams 30 cm wide and 20 cm high.

    Healthy frames differ. A beam's line, width and height wander with deviations of 10, 10 and
    5 mm; a panel sags by 5 mm; and the ground undulates by 2 cm. The density of the points varies
    about fourfold within a frame. ``cut(scan, 2)`` finds the frames.

    Parameters
    ----------
    rows, columns
        Of frames, up the slope and along it.
    points
        In each frame.
    noise
        The scanner's deviation along each axis.
    roughness
        The deviation of healthy bumps about as wide as a bulge, which limit any detector.
    bulges, width
        The height of a Gaussian bulge at a random place, for all frames or as (row, column); and
        its width at half height.
    twists
        Likewise, how far two opposite corners rise while the other two sink.
    seed
        The same seed gives the same scan.

    Returns
    -------
    Scan
        A scan in map coordinates, whose points also have their true ``displacement``.
    """
    for name, count in {"rows": rows, "columns": columns, "points": points}.items():
        check_count(name, count)
    check_number("noise", noise)
    check_number("roughness", roughness)
    check_number("width", width, above=True)
    faults = [finite(*x) for x in (("bulges", bulges), ("twists", twists))]
    if any(x.size not in (1, rows * columns) for x in faults):
        raise WearlineError(f"bulges and twists take one number, or {rows} rows of {columns}.")
    rng = np.random.default_rng(seed)
    count = rows * columns
    bulge, twist = (np.resize(x, (count, 1)) for x in faults)

    # Thinned from four times as many, by a density that slopes and ripples.
    local = rng.uniform(-1, 1, (count, 4 * points, 2))
    tilt, ripple = (rng.normal(0, spread, (count, 2, 1)) for spread in (0.3, 3))
    keys = (local @ tilt + 0.3 * np.sin(local @ ripple))[..., 0] + rng.gumbel(size=local.shape[:2])
    local = np.take_along_axis(local, np.argpartition(-keys, points)[:, :points, None], axis=1)
    cells = np.indices((rows, columns))[::-1].reshape(2, -1).T
    flat = (_SIDE * (cells[:, None] + (local + 1) / 2)).reshape(-1, 2)

    gaps = (local - rng.uniform(-0.8, 0.8, (count, 1, 2))) * _SIDE / 2
    moved = bulge * 0.5 ** (4 * (gaps**2).sum(axis=2) / width**2) + twist * local.prod(axis=2)
    sag = rng.normal(0, 0.005, (count, 1)) * np.cos(np.pi / 2 * local).prod(axis=2)
    ground = 0.02 * _bumps(flat, 2.0, rng) + roughness * _bumps(flat, 0.09, rng)
    height = _beams(flat, (columns + 1, rows + 1), rng) + ground + (sag + moved).ravel()
    xyz = _CORNER + np.column_stack([flat, height]) @ _AXES + rng.normal(0, noise, (len(flat), 3))
    return Scan(pd.DataFrame(xyz, columns=["x", "y", "z"]).assign(displacement=moved.ravel()))


def _beams(flat: Floats, crossings: tuple[int, int], rng: np.random.Generator) -> Floats:
    """Each beam changes evenly between its crossings."""
    clear = np.ones(len(flat))
    nearest = np.round(flat / _SIDE)
    for axis in range(2):
        on_beam = np.where(np.arange(2) == axis, nearest, flat / _SIDE)
        line, wider = (
            bilinear(on_beam, crossings) @ rng.normal(0, 0.01, (np.prod(crossings), 2))
        ).T
        inside = (_BEAM_WIDTH + wider) / 2 - abs(flat[:, axis] - _SIDE * nearest[:, axis] - line)
        clear *= (1 - np.tanh(inside / (2 * _FLANK))) / 2
    top = bilinear(flat / _SIDE, crossings) @ rng.normal(_BEAM_HEIGHT, 0.005, np.prod(crossings))
    return top * (1 - clear)


def _bumps(flat: Floats, blur: float, rng: np.random.Generator) -> Floats:
    """White noise under a Gaussian blur, with a deviation of 1."""
    axes = [np.arange(-4, 5 + x / blur, 0.5) * blur for x in flat.max(axis=0)]
    white = rng.normal(0, 4 * np.sqrt(np.pi), [len(x) for x in axes])
    return RectBivariateSpline(*axes, gaussian_filter(white, 2, mode="wrap")).ev(*flat.T)
