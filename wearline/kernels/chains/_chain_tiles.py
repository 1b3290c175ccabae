"""Chains laid out for `chain_logp`."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._chain_layout import BEGIN, EDGES_BEGIN, EDGES_END, END
from wearline.kernels.chains._regression import distinct_rows
from wearline.kernels.simd._lanes import WIDTH

_SHORTEST_RUN = 2  # of like steps, for which one matrix is cheaper than a series for each


class StepKind(NamedTuple):
    """What a step does beyond letting time pass, which the chains of one tile must share.

    Attributes
    ----------
    matrix
        That of the repair which ends the step, or -1.
    undated
        The matrix of each repair that has no date within the step's pair.
    closes
        Whether those must all be done by the end of the step.
    """

    matrix: int = -1
    undated: tuple[int, ...] = ()
    closes: bool = True


@dataclass(frozen=True)
class Batch:
    """Chains whose steps are of the same ``kinds``. Arrays are (chain, step).

    Attributes
    ----------
    chains, first
        Each chain's position among all, and the column of emission weights that it starts from.
    share
        Each step's part of its pair's time.
    emitted, given
        The column of emission weights that ends each step, and that which it is conditional on.
    low, high
        The best and worst true ratings that matter during a step.
    """

    kinds: tuple[StepKind, ...]
    chains: Integers
    first: Integers
    years: Floats
    share: Floats
    covariates: Floats
    units: Integers
    emitted: Integers
    given: Integers
    low: Integers
    high: Integers


class ChainTiles(NamedTuple):
    """The arguments of `chain_logp` between ``slots`` and ``weight``."""

    tiles: Integers
    steps: Integers
    edges: Integers
    values: Floats
    units: Integers
    first: Integers
    emitted: Integers
    given: Integers


def tile_chains(batches: Iterable[Batch], count: int) -> tuple[ChainTiles, Integers]:
    """Merge identical chains and lay them out. Also gives the lane of each of the ``count``."""
    laid, lane, used = [], np.zeros(count, np.int64), np.zeros(3, np.int64)
    for batch in batches:
        tiles, own = _lay(batch)
        tiles.tiles[:, [BEGIN, END]] += used[1]
        tiles.steps[:, [EDGES_BEGIN, EDGES_END]] += used[2]
        lane[batch.chains] = own + used[0] * WIDTH
        used += [len(tiles.tiles), len(tiles.steps), len(tiles.edges)]
        laid.append(tiles)
    joined = (np.ascontiguousarray(np.concatenate(x)) for x in zip(*laid, strict=True))
    return ChainTiles(*joined), lane


def _lay(batch: Batch) -> tuple[ChainTiles, Integers]:
    count, length = batch.years.shape
    rates = np.dstack([batch.years, batch.units, batch.covariates])
    changes = (rates[:, 1:] != rates[:, :-1]).any(axis=2)
    steady = ~changes.any(axis=1) if length >= _SHORTEST_RUN else np.zeros(count, bool)
    # Chains share a tile if their steps repeat alike, and then if few ratings matter to them all.
    pattern = changes * (changes.mean(axis=1, keepdims=True) < 0.5) if length > 1 else changes
    ratings = np.stack([batch.low, batch.high], axis=-1).reshape(count, -1)
    keys = [~steady, pattern, batch.low[:, 0], batch.high[:, -1], ratings, batch.first]
    keys += [batch.emitted, batch.given, rates.reshape(count, -1)]
    kept, lane = distinct_rows(np.column_stack(keys))
    source = kept[np.minimum(np.arange(len(kept) + -len(kept) % WIDTH), len(kept) - 1)]
    source = source.reshape(-1, WIDTH)

    def by_step(x: np.ndarray) -> np.ndarray:
        return np.moveaxis(x[source], 1, -1).reshape(len(source) * length, *x.shape[2:], WIDTH)

    edges, columns = [np.zeros((0, 4), np.int64)], []
    for kind in batch.kinds:
        own, layers = _edges(kind.undated)
        begin = sum(map(len, edges))
        columns.append((len(kind.undated), begin, begin + len(own), layers, kind.closes))
        edges.append(own)
    low, high = batch.low[source].min(axis=1), batch.high[source].max(axis=1)
    repairs = np.array([bool(kind.undated) for kind in batch.kinds])
    runs = _runs(changes[source].any(axis=1) | repairs[1:] | repairs[:-1], low, high)
    matrix = np.tile([kind.matrix for kind in batch.kinds], len(source))
    steps = np.column_stack([matrix, low.ravel(), high.ravel(), columns * len(source), *runs])
    begin = length * np.arange(len(source))
    tiles = np.column_stack([begin, begin + length, 0 * begin, 0 * begin + 1])
    fields = np.dstack([batch.share, np.log(batch.years.clip(1e-300)), batch.covariates])
    by_lane = (
        by_step(batch.units),
        batch.first[source],
        by_step(batch.emitted),
        by_step(batch.given),
    )
    return ChainTiles(tiles, steps, np.vstack(edges), by_step(fields), *by_lane), lane


def _runs(changes: np.ndarray, low: Integers, high: Integers) -> tuple[Integers, ...]:
    """For each step: where its run of like steps starts, or -1; and the ratings that matter."""
    opens = np.pad(changes, [(0, 0), (1, 0)], constant_values=True).ravel()
    first, run = np.flatnonzero(opens), opens.cumsum() - 1
    start = np.where(np.bincount(run) >= _SHORTEST_RUN, first % low.shape[1], -1)
    lowest, highest = (
        np.minimum.reduceat(low.ravel(), first),
        np.maximum.reduceat(high.ravel(), first),
    )
    return start[run], lowest[run], highest[run]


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
