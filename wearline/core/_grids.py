"""Values on a regular grid in the plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter

from wearline.core._arrays import Floats

MOST_NODES = 400  # along a side of a smoother's grid, margins apart
_NODES_PER_BANDWIDTH = 3
_REACH = 2  # bandwidths of grid beyond the outermost place


def bilinear(sites: Floats, shape: Sequence[int]) -> sparse.csr_array:
    """The matrix that interpolates a flattened grid at sites counted in nodes, four to a row."""
    share, node = np.modf(sites.clip(0, np.subtract(shape, 1 + 1e-9)))
    corners = (node.astype(int) @ [shape[1], 1])[:, None] + [0, 1, shape[1], shape[1] + 1]
    s, t = share.T
    shares = np.column_stack([(1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t])
    entries = shares.ravel(), corners.ravel(), 4 * np.arange(len(sites) + 1)
    return sparse.csr_array(entries, (len(sites), shape[0] * shape[1]))


@dataclass(frozen=True)
class Smoother:
    """Gaussian kernel sums over some places, by linear binning and a separable filter."""

    axes: tuple[Floats, Floats]
    bandwidth: float
    _interpolation: sparse.csr_array

    @classmethod
    def over(cls, places: Floats, bandwidth: float) -> Self:
        """The bandwidth must exceed the extent over `MOST_NODES`."""
        extent = np.ptp(places, axis=0)
        cell = max(bandwidth / _NODES_PER_BANDWIDTH, extent.max() / MOST_NODES)
        low = places.min(axis=0) - _REACH * bandwidth
        shape = np.ceil((extent + 2 * _REACH * bandwidth) / cell).astype(int) + 1
        first, second = (x + cell * np.arange(n) for x, n in zip(low, shape, strict=True))
        return cls((first, second), bandwidth, bilinear((places - low) / cell, shape))

    @property
    def area(self) -> float:
        """The kernel's integral over its peak."""
        return 2 * np.pi * self.bandwidth**2

    def __call__(self, weights: Floats) -> Floats:
        """The weight per unit of area, at each node."""
        cell = self.axes[0][1] - self.axes[0][0]
        binned = (weights / cell**2 @ self._interpolation).reshape([len(x) for x in self.axes])
        # Binning has already spread each place, with a variance of a sixth of a cell squared.
        return gaussian_filter(
            binned, np.sqrt((self.bandwidth / cell) ** 2 - 1 / 6), mode="constant"
        )

    def at_places(self, grid: Floats) -> Floats:
        """A grid's values, back at the places."""
        return self._interpolation @ grid.ravel()
