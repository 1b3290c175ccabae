"""The forward algorithm's kernel, in graphs and at one draw."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._chain_layout import BLOCK, EMITS
from wearline.kernels.chains._chain_tiles import Batch, ChainTiles, tile_chains
from wearline.kernels.chains._forward import chain_logp
from wearline.kernels.simd._lanes import WIDTH
from wearline.models._kernel_ops import KernelOp, PartsOp
from wearline.models._pytensor import Tensor
from wearline.models.ratings._term import Records

_total = KernelOp("chains._forward.chain_logp", ndim=0, gradients=5)
_parts = PartsOp(_total, result=6, like=11)
_NO_GRADIENT = np.zeros((0, WIDTH))


class Unknowns(NamedTuple):
    """The arguments that `chain_logp` differentiates by, as tensors or arrays."""

    intercept: Tensor
    beta: Tensor
    offsets: Tensor
    emissions: Tensor
    matrices: Tensor


class _Results(NamedTuple):
    """What `chain_logp` returns."""

    total: float
    by_intercept: Floats
    by_beta: Floats
    by_offsets: Floats
    by_emissions: Floats
    by_matrices: Floats
    logp_by_lane: Floats
    by_matrices_by_lane: Floats
    last_ratings_by_lane: Floats


class Columns:
    """The columns of the emission weights on a scale of some size.

    The first are for a pair that ends with each record. Then come ``lost``; ``kept`` with any
    record; ``unseen``, where a step ends without an inspection; from ``first`` on, each record as
    the first of a chain; and ``new``, for an asset as built.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.lost = size
        self.kept = size + 1
        self.unseen = size + 2
        self.first = size + 3
        self.new = self.first + size
        self.count = self.new + 1

    def weights(self, records: Records) -> Tensor:
        """As (true rating, column). Products with constants compile faster than joins would."""
        column = np.arange(self.count)
        eye = np.eye(self.size)
        recorded = np.hstack([eye, np.zeros((self.size, 3)), eye, np.zeros((self.size, 1))])
        errors = (records.error[:, :, None] * recorded).sum(axis=1) + (1 - recorded.sum(axis=0))
        by_kept = 1.0 * (column < self.size) + (column == self.kept) - (column == self.lost)
        by_initial = 1.0 * (self.first <= column) * (column < self.new)
        fixed = np.isin(column, [self.lost, self.unseen]) + np.outer(eye[0], column == self.new)
        factors = records.kept[:, None] * by_kept + records.initial[:, None] * by_initial + fixed
        return errors * factors


@dataclass(frozen=True)
class Chains:
    """Some pairs or histories laid out for the kernel, with the lane of each."""

    slots: Integers
    tiles: ChainTiles
    lane: Integers

    @classmethod
    def of(cls, slots: Integers, batches: Iterable[Batch], count: int, conditional: bool) -> Self:
        """From batches that hold ``count`` chains between them."""
        tiles, lane = tile_chains(batches, count)
        if not conditional:
            tiles = tiles._replace(given=tiles.given[:0])
        return cls(slots, tiles, lane)

    def _weights(self, weight: Floats) -> Floats:
        totals = np.bincount(self.lane, weight, self.tiles.first.size)
        return totals.reshape(-1, WIDTH).astype(float)

    def total(self, unknowns: Unknowns, weight: Floats) -> Tensor:
        """The graph of the weighted log-likelihood."""
        tiles = self.tiles.tiles.copy()
        tiles[:, EMITS] = not isinstance(unknowns.emissions, np.ndarray)
        return _total(*unknowns, self.slots, tiles, *self.tiles[1:], self._weights(weight))[0]

    def each(self, unknowns: Unknowns, columns: Tensor) -> Tensor:
        """The graph of each chain's own, where its emissions are positions in ``columns``."""
        chosen = {"first": columns[self.tiles.first], "emitted": columns[self.tiles.emitted]}
        tiles = self.tiles._replace(**chosen)
        return _parts(*unknowns, self.slots, *tiles, _NO_GRADIENT).ravel()[self.lane]

    def _run(self, unknowns: Unknowns, weight: Floats) -> _Results:
        arrays = (np.array(x, float, order="C") for x in unknowns)
        return _Results(*chain_logp(*arrays, self.slots, *self.tiles, weight))

    def logp(self, unknowns: Unknowns) -> Floats:
        """Each chain's log-likelihood."""
        return self._run(unknowns, _NO_GRADIENT).logp_by_lane.ravel()[self.lane]

    def last_ratings(self, unknowns: Unknowns) -> Floats:
        """The probability of each true rating at each chain's end."""
        return self._by_chain(self._run(unknowns, _NO_GRADIENT).last_ratings_by_lane)

    def slopes(self, unknowns: Unknowns) -> tuple[Floats, Floats]:
        """The gradient by the emission weights; and by the matrices, block by block."""
        results = self._run(unknowns, self._weights(np.ones(len(self.lane))))
        return results.by_emissions, results.by_matrices_by_lane

    def _by_chain(self, by_lane: Floats) -> Floats:
        by_tile = by_lane.reshape(len(self.tiles.tiles), -1, WIDTH)
        return by_tile[self.lane // WIDTH, :, self.lane % WIDTH]

    def matrix_slopes(self, unknowns: Unknowns) -> Floats:
        """Each chain's own gradient by the matrices, as (chain, kind, before, restored)."""
        self.tiles.tiles[:, BLOCK] = np.arange(len(self.tiles.tiles))
        return self._by_chain(self.slopes(unknowns)[1]).reshape(-1, *unknowns.matrices.shape)
