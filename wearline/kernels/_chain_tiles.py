"""Chains laid out for `chain_logp`."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from wearline.kernels._lanes import WIDTH
from wearline.kernels._regression import Integers, distinct_rows
from wearline.kernels._series import Floats


@dataclass(frozen=True)
class Batch:
    """Chains of one length, with the same repairs in the same order. Arrays are (chain, step).

    Attributes
    ----------
    chains, first
        Each chain's position among all, and its first mark.
    low, high
        The best and worst true ratings that are possible during a step.
    repairs
        The matrix that ends each step, or -1.
    undated
        The matrix of each repair without a date.
    """

    chains: Integers
    first: Integers
    years: Floats
    covariates: Floats
    marks: Integers
    low: Integers
    high: Integers
    repairs: tuple[int, ...] = ()
    undated: tuple[int, ...] = ()


class ChainTiles(NamedTuple):
    """The arguments of `chain_logp` between ``slots`` and ``weight``."""

    tiles: Integers
    steps: Integers
    edges: Integers
    values: Floats
    first: Integers
    places: Integers


def tile_chains(batches: Iterable[Batch], count: int) -> tuple[ChainTiles, Integers]:
    """Merge identical chains and lay them out. Also gives the lane of each of the ``count``."""
    laid, lane, used = [], np.zeros(count, np.int64), np.zeros(3, np.int64)
    for batch in batches:
        tiles, own = _lay(batch)
        tiles.tiles[:, :4] += used[[1, 1, 2, 2]]
        lane[batch.chains] = own + used[0] * WIDTH
        used += [len(tiles.tiles), len(tiles.steps), len(tiles.edges)]
        laid.append(tiles)
    joined = (np.ascontiguousarray(np.concatenate(x)) for x in zip(*laid, strict=True))
    return ChainTiles(*joined), lane


def _lay(batch: Batch) -> tuple[ChainTiles, Integers]:
    count, length = batch.years.shape
    # In order of their ratings, so that few of those matter to a tile.
    ratings = np.stack([batch.low, batch.high], axis=-1).reshape(count, -1)
    keys = (ratings, batch.first, batch.marks, batch.years, batch.covariates.reshape(count, -1))
    kept, lane = distinct_rows(np.column_stack(keys))
    source = kept[np.minimum(np.arange(len(kept) + -len(kept) % WIDTH), len(kept) - 1)]
    source = source.reshape(-1, WIDTH)

    def by_step(x: np.ndarray) -> np.ndarray:
        return np.moveaxis(x[source], 1, -1).reshape(len(source) * length, *x.shape[2:], WIDTH)

    share = batch.years / batch.years.sum(axis=1, keepdims=True)
    fields = np.dstack([share, np.log(batch.years.clip(1e-300)), batch.covariates])
    repairs = np.tile(batch.repairs or (-1,) * length, len(source))
    steps = np.column_stack([repairs, by_step(batch.low).min(1), by_step(batch.high).max(1)])
    edges, layers = _edges(batch.undated)
    tiles = np.tile([0, length, 0, len(edges), layers, len(batch.undated), 0], (len(source), 1))
    tiles[:, :2] += length * np.arange(len(source))[:, None]
    first, places = batch.first[source], by_step(batch.marks)
    return ChainTiles(tiles, steps, edges, by_step(fields), first, places), lane


def _edges(undated: tuple[int, ...]) -> tuple[Integers, int]:
    """A layer counts the repairs done of each kind. Any of those left may be the next."""
    counts = Counter(undated)
    shape = [count + 1 for count in counts.values()]
    edges = [
        (layer, layer + prod(shape[k + 1 :]), kind, count - done[k])
        for layer, done in enumerate(np.ndindex(*shape))
        for k, (kind, count) in enumerate(counts.items())
        if done[k] < count
    ]
    return np.array(edges, np.int64).reshape(-1, 4), prod(shape)
