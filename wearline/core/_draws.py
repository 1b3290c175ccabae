"""Draws: counted, thinned, and one at a time."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from wearline.core._errors import check_count
from wearline.core._types import Point


def draw_count(posterior: xr.Dataset) -> int:
    """The number of draws over all chains."""
    return posterior.sizes["chain"] * posterior.sizes["draw"]


def points(posterior: xr.Dataset) -> Iterator[Point]:
    """Each draw, in the order of chain and draw."""
    arrays = {str(name): x.values for name, x in posterior.items()}
    for at in np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"]):
        yield {name: x[at] for name, x in arrays.items()}


def estimable(point: Point) -> bool:
    """Whether it has every value. Maximum likelihood leaves NaN where it finds no peak."""
    return not any(np.isnan(x).any() for x in point.values())


def thinned(posterior: xr.Dataset, draws: int | None) -> xr.Dataset:
    """About ``draws`` evenly spaced ones, as many from each chain; or all."""
    if draws is None:
        return posterior
    check_count("draws", draws)
    each = min(-(-draws // posterior.sizes["chain"]), posterior.sizes["draw"])
    return posterior.isel(draw=np.arange(each) * posterior.sizes["draw"] // each)


def samples(draws: xr.Dataset) -> Iterator[Point]:
    """Each of some draws that lie along the one dimension ``sample``."""
    arrays = {str(name): x.values for name, x in draws.items() if "sample" in x.dims}
    for k in range(draws.sizes["sample"]):
        yield {name: x[k] for name, x in arrays.items()}
