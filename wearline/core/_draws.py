"""Draws, one at a time."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from wearline.core._errors import check_count
from wearline.core._protocols import Point


def points(draws: xr.Dataset) -> Iterator[Point]:
    """Each draw, in the order of chain and draw."""
    arrays = {str(name): x.values for name, x in draws.items()}
    for at in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
        yield {name: x[at] for name, x in arrays.items()}


def thinned(posterior: xr.Dataset, draws: int | None) -> xr.Dataset:
    """About ``draws`` evenly spaced ones, as many from each chain; or all."""
    if draws is None:
        return posterior
    check_count("draws", draws)
    each = min(-(-draws // posterior.sizes["chain"]), posterior.sizes["draw"])
    return posterior.isel(draw=np.arange(each) * posterior.sizes["draw"] // each)
