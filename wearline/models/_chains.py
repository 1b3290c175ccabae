"""`chain_logp` in graphs and at one draw; and observed variables with a law of their own."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wearline.core._arrays import Floats, Integers
from wearline.core._protocols import Point
from wearline.kernels._chain_tiles import Batch, ChainTiles, tile_chains
from wearline.kernels._chains import chain_logp
from wearline.kernels._lanes import WIDTH
from wearline.models._pytensor import KernelOp, PartsOp, Tensor
from wearline.models._regression import Regression

_total = KernelOp("_chains.chain_logp", ndim=0, gradients=4)
_parts = PartsOp(_total, result=5, like=9)

Unknowns = tuple[Any, Any, Any, Any]  # centred intercept, beta, marks and matrices


def certain_marks(size: int) -> Floats:
    """The marks of exact records: each rating for certain, and then any rating."""
    return np.column_stack([np.eye(size), np.ones(size)])


def no_repairs(size: int) -> Floats:
    """The matrices of a model without repairs."""
    return np.zeros((0, size, size))


@dataclass(frozen=True)
class Chains:
    """Some chains, laid out, with the lane of each."""

    slots: Integers
    tiles: ChainTiles
    lane: Integers

    @classmethod
    def of(cls, regression: Regression, batches: Iterable[Batch], count: int) -> Self:
        """From batches that hold ``count`` chains between them."""
        return cls(regression.slots, *tile_chains(batches, count))

    def _weights(self, weight: Floats) -> Floats:
        totals = np.bincount(self.lane, weight, self.tiles.first.size)
        return totals.reshape(-1, WIDTH).astype(float)

    def total(self, unknowns: Unknowns, weight: Floats) -> Tensor:
        """The graph of the weighted log-likelihood."""
        return _total(*unknowns, self.slots, *self.tiles, self._weights(weight))[0]

    def each(self, unknowns: Unknowns, pool: Tensor) -> Tensor:
        """The graph of each chain's own, where its marks are positions in ``pool``."""
        tiles = self.tiles._replace(first=pool[self.tiles.first], places=pool[self.tiles.places])
        return _parts(*unknowns, self.slots, *tiles, np.zeros((0, WIDTH))).ravel()[self.lane]

    def run(self, unknowns: Unknowns, gradient: bool) -> tuple[Any, ...]:
        """All that the kernel returns, for chains of weight 1."""
        weight = self._weights(np.ones(len(self.lane))) if gradient else np.zeros((0, WIDTH))
        arrays = (np.array(x, float, order="C") for x in unknowns)
        return chain_logp(*arrays, self.slots, *self.tiles, weight)

    def logp(self, unknowns: Unknowns) -> Floats:
        """Each chain's log-likelihood."""
        return self.run(unknowns, False)[5].ravel()[self.lane]


def observe(
    given: Mapping[str, Tensor],
    logp: Callable[[Tensor, Mapping[str, Tensor]], Tensor],
    draw: Callable[[Point, np.random.Generator], Integers],
    observed: Integers,
    dims: tuple[str, ...],
    name: str = "after",
) -> None:
    """Add an observed variable to the model in context, with an entry for each row.

    Its law, given some named tensors, is stated twice: as a graph, and as a way to draw it.
    """
    cores = [[f"p{n}_{k}" for k in range(x.ndim)] for n, x in enumerate(given.values())]
    inputs = ",".join(f"({','.join(core)})" for core in cores)

    def named(values: Iterable[Any]) -> dict[str, Any]:
        # PyMC gives each a leading axis, for the rows.
        pairs = zip(given.items(), values, strict=True)
        return {name: x[(0,) * (x.ndim - own.ndim)] for (name, own), x in pairs}

    extra = [] if observed.ndim == 1 else [pt.as_tensor(np.zeros(observed.shape[1]))]
    pm.CustomDist(
        name,
        *given.values(),
        *extra,
        logp=lambda value, *x: logp(value.astype("int64"), named(x[: len(given)])),
        random=lambda *x, rng, size: draw(named(x[: len(given)]), rng),
        signature=f"{inputs},(v)->(v)" if extra else f"{inputs}->()",
        dtype="int64",
        observed=observed,
        dims=dims,
    )
