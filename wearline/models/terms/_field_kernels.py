"""A field on fused kernels: alone, or beside a gamma frailty for each asset."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pymc as pm

from wearline.core._arrays import Floats, Integers
from wearline.core._types import Point
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs
from wearline.kernels.chains._regression import distinct_rows
from wearline.kernels.latent._grouped import GroupedTiles, tile_groups
from wearline.kernels.latent._spatial import at_sites, shifted, shifted_guide
from wearline.models._kernel_ops import KernelOp
from wearline.models._pytensor import Tensor
from wearline.models.ratings._regression import Regression
from wearline.models.terms._basis import SineBasis
from wearline.models.terms._frailty_kernels import Split

_plain_logp = KernelOp("latent._spatial.plain_logp", ndim=0, gradients=3)
_integrated_logp = KernelOp("latent._spatial.integrated_logp", ndim=0, gradients=4)
_sampled_logp = KernelOp("latent._spatial.sampled_logp", ndim=0, gradients=5)


def field_alone(
    basis: SineBasis, sites: Floats, regression: Regression, data: Inspections, given: Tensor
) -> None:
    """Add the likelihood to the model in context, given the coefficients and the weights."""
    first, site = distinct_rows(sites)
    pairs = coded_pairs(data)
    x = regression.centred(data.pairs)
    by_site = tile_groups(
        pairs.start, pairs.end, pairs.interval, x, pairs.weight, site, regression.slots
    )
    tiles, order = _in_order(by_site)
    pm.Potential("after", _plain_logp(*given, *basis.tables, sites[first[order]], *tiles)[0])


def field_with_frailties(
    basis: SineBasis, sites: Floats, split: Split, given: Tensor
) -> Callable[[Point, np.random.Generator], Floats]:
    """The same given φ too. Returns the way to draw the frailties that go with a draw."""
    where = np.zeros((len(split.single), 2))
    where[split.pairs.places] = sites
    if split.ones is not None:
        tiles, order = _in_order(split.ones.tiles)
        rest = (*basis.tables, where[split.single][order], *tiles)
        pm.Potential("single", _integrated_logp(*given, np.zeros(0), *rest)[0])
    many = split.many
    if many is not None:
        rest = (*basis.tables, where[~split.single], *many.tiles)
        if split.guide is None:
            logp = _integrated_logp(*given, many.real, *rest)[0]
        else:
            z = pm.Flat("z", shape=(1, many.padded))
            logp = _sampled_logp(*given, z, split.guide, *rest)[0]
        pm.Potential("after", logp)

    def draw(point: Point, rng: np.random.Generator) -> Floats:
        field = at_sites(basis.weights(point), *basis.tables, where)
        moved = split
        if split.ones is not None:
            tiles = _with_field(split.ones.tiles, field[split.single])
            moved = replace(moved, ones=replace(split.ones, tiles=tiles))
        if split.many is not None:
            tiles = _with_field(split.many.tiles, field[~split.single])
            moved = replace(moved, many=replace(split.many, tiles=tiles))
        if split.guide is not None:
            moved = replace(moved, guide=shifted_guide(split.guide, field[~split.single]))
        return moved.draw(point, rng)

    return draw


def _with_field(tiles: GroupedTiles, field: Floats) -> GroupedTiles:
    """The tiles, with each group's time sped up by the field at its place."""
    return tiles._replace(values=shifted(tiles.values, tiles.groups, field))


def _in_order(tiles: GroupedTiles) -> tuple[GroupedTiles, Integers]:
    """With the groups numbered as the tiles meet them, so that memory is read in a stream."""
    order = np.argsort(np.unique(tiles.groups, return_index=True)[1])
    return tiles._replace(groups=np.argsort(order)[tiles.groups]), order
