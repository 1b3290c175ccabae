"""What `fit` runs for `spatial_hazard`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._protocols import Method, Point, Twin
from wearline.data._inspections import Inspections
from wearline.kernels._grouped import GroupedTiles, tile_groups
from wearline.kernels._regression import distinct_rows
from wearline.kernels._spatial import at_sites, shifted, shifted_guide
from wearline.models._pytensor import KernelOp, Tensor

if TYPE_CHECKING:
    from wearline.models._spatial import SpatialHazard

_plain_logp = KernelOp("_spatial.plain_logp", ndim=0, gradients=3)
_integrated_logp = KernelOp("_spatial.integrated_logp", ndim=0, gradients=4)
_sampled_logp = KernelOp("_spatial.sampled_logp", ndim=0, gradients=5)

_DIMS = ("wave_east", "wave_north")
_INFORMATION = 0.8  # roughly, of a drop on the log hazard; it would be 1 if the drop were dated


def spatial_twin(model: "SpatialHazard", data: Inspections, method: Method) -> Twin:
    """The field on its kernels, with frailties treated as `mixed_hazard` treats them."""
    waves, mixed = model.waves, model.mixed
    sites = waves.sites(model.places(data))
    with pm.Model(check_bounds=False) as twin:
        coefficients, phi = model.regression.coefficients(), mixed and pt.atleast_1d(mixed.phi())
        given = (*coefficients, _weights(model, data, phi))
        if mixed is None:
            first, site = distinct_rows(sites)
            x = model.regression.centred(data.pairs)
            moves = data._start, data._end, data._interval
            tiles, order = _in_order(
                tile_groups(*moves, x, data._weight, site, model.regression.slots)
            )
            pm.Potential(
                "after", _plain_logp(*given, *waves.tables, sites[first[order]], *tiles)[0]
            )
            return Twin(twin, lambda draws, rng: _tidy(draws))

        split = mixed.split(data, method)
        where = np.zeros((len(mixed.groups), 2))
        where[mixed.places(data)] = sites
        if split.ones is not None:
            tiles, order = _in_order(split.ones.tiles)
            rest = (*waves.tables, where[split.lone][order], *tiles)
            pm.Potential("lone", _integrated_logp(*given, phi, np.zeros(0), *rest)[0])
        if (many := split.many) is not None:
            rest = (*waves.tables, where[~split.lone], *many.tiles)
            if split.guide is None:
                logp = _integrated_logp(*given, phi, many.real, *rest)[0]
            else:
                z = pm.Flat("z", shape=(1, many.padded))
                logp = _sampled_logp(*given, phi, z, split.guide, *rest)[0]
            pm.Potential("after", logp)

    def frailties(point: Point, rng: np.random.Generator) -> Floats:
        field, moved = at_sites(waves.weights(point), *waves.tables, where), split
        for name, chosen in (("ones", split.lone), ("many", ~split.lone)):
            if (part := getattr(split, name)) is not None:
                values = shifted(part.tiles.values, part.tiles.groups, field[chosen])
                moved = replace(
                    moved, **{name: replace(part, tiles=part.tiles._replace(values=values))}
                )
        if split.guide is not None:
            moved = replace(moved, guide=shifted_guide(split.guide, field[~split.lone]))
        return moved.draw(point, rng)

    def restore(draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        return mixed.with_frailties(_tidy(draws), frailties, rng)

    return Twin(twin, restore, hierarchical=split.guide is not None)


def _weights(model: "SpatialHazard", data: Inspections, phi: Tensor) -> Tensor:
    """Add the field's variables to the model in context, each wave scaled by what is known of it.

    Where the survey covers the box, the data hold a weight whatever its prior; elsewhere it follows
    its prior. Scaling by a power of the shrinkage between the two spares NUTS either funnel, and
    puts the joint mode of ``length`` and ``sigma`` near their marginal one. The Jacobian is exact.
    """
    waves = model.waves
    spread = waves.spread(*model.hyperparameters())
    cover = waves.cover(waves.shortest / 2)
    drops = data._weight @ (data._end - data._start) * _INFORMATION
    information = np.full(waves.counts, drops / (cover * waves.sides.prod()))
    if model.mixed is not None:  # an asset's frailty takes up part of what its drops say
        information = information * phi / (phi + np.full(1, drops / len(model.mixed.groups)))
    log_scale = np.full(waves.counts, -cover / 2) * pt.log1p(information * spread**2)
    wave = pm.Deterministic("wave", pm.Flat("scaled", dims=_DIMS) * pt.exp(log_scale), dims=_DIMS)
    pm.Potential("field", (log_scale - (wave**2 + np.log(2 * np.pi)) / 2).sum())
    return spread * wave


def _tidy(draws: xr.Dataset) -> xr.Dataset:
    return draws.drop_vars("scaled")


def _in_order(tiles: GroupedTiles) -> tuple[GroupedTiles, Integers]:
    """With the groups numbered as the tiles meet them, so that memory is read in a stream."""
    order = np.argsort(np.unique(tiles.groups, return_index=True)[1])
    return tiles._replace(groups=np.argsort(order)[tiles.groups]), order
