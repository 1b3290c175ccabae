"""The frailties of groups that have one pair each, which no method needs to sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._types import Point
from wearline.kernels.latent._grouped import GroupedTiles
from wearline.kernels.latent._single_pairs import single_pair_laws, single_pair_logp
from wearline.models.ratings._regression import coefficients_at


@dataclass(frozen=True)
class SinglePairFrailties:
    """Like `GroupFrailties`, for tiles in which each group has one row."""

    tiles: GroupedTiles
    _lanes: Integers

    @classmethod
    def of(cls, tiles: GroupedTiles) -> Self:
        """Find each group's row. Its copies that fill a tile come later."""
        return cls(tiles, np.unique(tiles.groups, return_index=True)[1])

    def _rows(self, point: Point) -> Floats:
        found = single_pair_logp(
            *coefficients_at(point), np.atleast_1d(point["phi"]), *self.tiles[:3]
        )
        return found[4].reshape(2, -1)[:, self._lanes]

    def group_logp(self, point: Point) -> Floats:
        """Each group's log-likelihood, with its frailty integrated out."""
        return self._rows(point)[0]

    def conditional_mean(self, point: Point) -> Floats:
        """The mean of each group's frailty, given the other parameters."""
        return self._rows(point)[1]

    def conditional_draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """An exact draw of each group's frailty."""
        uniform = rng.random(self.tiles.groups.shape)
        laws = single_pair_laws(
            *coefficients_at(point), float(point["phi"]), uniform, *self.tiles[:3]
        )
        shape, rate = (x.ravel()[self._lanes] for x in laws)
        return (rng.standard_gamma(shape) / rate).clip(1e-300)
