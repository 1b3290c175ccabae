"""A Matérn 5/2 field over a map, in the reduced rank of a Hilbert-space approximation.

See Solin and Särkkä, "Hilbert space methods for reduced-rank Gaussian process regression". The
waves are those of PyMC's ``HSGP``, kept apart by axis and tabulated on a grid.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from wearline.core._arrays import Floats, Integers
from wearline.core._grids import bilinear
from wearline.core._types import Point
from wearline.kernels.latent._spatial import at_sites
from wearline.models._kernel_ops import LinearOp
from wearline.models._pytensor import Tensor

_MARGIN = 0.2  # of the longer side; the waves vanish at the box's walls
_NODES_PER_WAVE = 3
_FEATURES = 64
_RESOLVED = 3.0  # the least product of a length and the highest frequency
_at_sites = LinearOp(("latent._spatial.at_sites", 4, 1), ("latent._spatial.by_weights", 3, 2))


@dataclass(frozen=True)
class SineBasis:
    """Sine waves on a box around the rectangle from ``low`` to ``high``.

    Attributes
    ----------
    counts
        Of waves along each axis.
    nodes, shares
        The grid's nodes that have sites beside them, and their shares of the sites. The field is
        centred over those, so that the intercepts keep their meaning.
    """

    low: tuple[float, ...]
    high: tuple[float, ...]
    counts: tuple[int, ...]
    nodes: tuple[int, ...] = ()
    shares: tuple[float, ...] = ()

    @classmethod
    def around(cls, places: Floats, weight: Floats, basis: int) -> Self:
        """About ``basis`` squared waves, as fine along one axis as along the other."""
        bare = cls(tuple(places.min(axis=0).tolist()), tuple(places.max(axis=0).tolist()), ())
        counts = np.round(basis * bare.sides / np.sqrt(bare.sides.prod())).clip(2)
        waves = replace(bare, counts=tuple(counts.astype(int).tolist()))
        # In a fixed order, so that the order of the rows does not move the last bit.
        order = np.lexsort([weight, *places.T])
        shares = weight[order] @ bilinear(waves.sites(places[order]), waves.shape)
        nodes = np.flatnonzero(shares > 0)
        shares = shares[nodes] / weight.sum()
        return replace(waves, nodes=tuple(nodes.tolist()), shares=tuple(shares.tolist()))

    @property
    def extent(self) -> float:
        """The longer side of the rectangle."""
        return float(np.subtract(self.high, self.low).max())

    @property
    def corner(self) -> Floats:
        """The lowest corner of the box."""
        return np.array(self.low) - _MARGIN * self.extent

    @property
    def sides(self) -> Floats:
        """The lengths of the box's sides."""
        return np.subtract(self.high, self.low) + 2 * _MARGIN * self.extent

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of the grid's nodes along each axis."""
        return tuple(_NODES_PER_WAVE * n + 1 for n in self.counts)

    @property
    def cell(self) -> float:
        """The diagonal of one cell of the grid."""
        return float(np.linalg.norm(self.sides / np.subtract(self.shape, 1)))

    @property
    def shortest(self) -> float:
        """The least length at which the waves hold nine tenths of the variance."""
        return float(_RESOLVED / (np.pi * np.divide(self.counts, self.sides)).min())

    @cached_property
    def tables(self) -> tuple[Floats, Floats, Floats]:
        """The waves along each axis as (wave, node), and the mean of each product of two."""
        east, north = (
            np.sqrt(2 / side) * np.sin(np.pi * np.outer(np.arange(1, n + 1), np.linspace(0, 1, m)))
            for side, n, m in zip(self.sides, self.counts, self.shape, strict=True)
        )
        shares = np.zeros(self.shape)
        shares.flat[list(self.nodes)] = self.shares
        return east, north, east @ shares @ north.T

    def sites(self, places: Floats) -> Floats:
        """Places counted in nodes. Those beyond the box go to its wall."""
        last = np.subtract(self.shape, 1)
        return np.ascontiguousarray(
            ((places - self.corner) / self.sides * last).clip(0, last - 1e-9)
        )

    def spread(self, length: Tensor, sigma: Tensor) -> Tensor:
        """The deviation of each wave's weight: the root of the spectral density. Also on arrays."""
        east, north = (
            (np.pi * np.arange(1, n + 1) / side) ** 2
            for n, side in zip(self.counts, self.sides, strict=True)
        )
        rolloff = 1 + length**2 * ((east[:, None] + north) / 5)
        return np.sqrt(2 * np.pi) * sigma * length * rolloff**-1.75

    def weights(self, point: Mapping[str, Tensor]) -> Tensor:
        """The weight of each function, at one draw or as a graph."""
        return self.spread(point["length"], point["sigma"]) * point["wave"]

    def graph(self, weights: Tensor, places: Floats) -> Tensor:
        """`at_sites`, as a graph."""
        return _at_sites(weights, *self.tables, self.sites(places))

    def field(self, point: Point, places: Floats) -> Floats:
        """At one draw, anywhere.

        The waves die away towards the box's walls, where the field should be at its least known.
        So beyond the rectangle a second field, drawn from the prior, makes up their variance.
        """
        field = at_sites(self.weights(point), *self.tables, self.sites(places))
        nearest = places.clip(self.low, self.high)
        outside = (nearest != places).any(axis=1)
        if outside.any():
            length = float(point["length"])
            some = places[outside]
            kept = self._held(some, length) / self._held(nearest[outside], length).clip(1e-12)
            # Random Fourier features. The draw is its own seed, so every call sees one field.
            rng = np.random.default_rng(np.array([length, point["sigma"]]).view(np.uint64))
            frequency = rng.standard_normal((2, _FEATURES))
            frequency /= np.sqrt(rng.chisquare(5, _FEATURES) / 5)
            phases = (some - self.corner) / length @ frequency
            phases += rng.uniform(0, 2 * np.pi, _FEATURES)
            unit = np.cos(phases).sum(axis=1) * np.sqrt(2 / _FEATURES)
            field[outside] += point["sigma"] * np.sqrt((1 - kept).clip(0)) * unit
        return field

    def _held(self, places: Floats, length: float) -> Floats:
        """The share of the variance that the waves hold, by reflection in the nearest walls."""
        gaps = np.minimum(places - self.corner, self.corner + self.sides - places).clip(0)
        r = 2 * np.sqrt(5) / length * np.column_stack([gaps, np.hypot(*gaps.T)])
        return 1 + (1 + r + r**2 / 3) * np.exp(-r) @ [-1, -1, 1]

    @cached_property
    def _surveyed(self) -> KDTree:
        nodes: Integers = np.column_stack(np.unravel_index(self.nodes, self.shape))
        return KDTree(self.corner + nodes * self.sides / np.subtract(self.shape, 1))

    def distance(self, places: Floats) -> Floats:
        """From the survey, to within a cell of the grid."""
        return self._surveyed.query(places)[0]

    def cover(self, length: float) -> float:
        """The share of the box that lies within some length of the survey."""
        nodes = np.indices(self.shape).reshape(2, -1).T / np.subtract(self.shape, 1)
        return float((self.distance(self.corner + nodes * self.sides) <= length).mean())
