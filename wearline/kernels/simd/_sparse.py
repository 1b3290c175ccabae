"""A sparse square matrix in each lane, all with the same pattern.

Loads limit the speed of a product, so the columns are taken four at a time: one load of the vector
then serves four sums. A *strip* is one row's four entries in such a block, zeros included. A vector
has `padded` entries, of which those past the matrix's size stay 0.
"""

from typing import Any

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, inlined, kernel, load, store


@inlined
def padded(size: int) -> int:
    """The length of a vector: the next multiple of four."""
    return (size + 3) & ~3


@kernel
def sparse_pattern(rows: Integers, columns: Integers, size: int) -> Any:
    """The first strip of each block, each strip's row, and the place of each of these entries."""
    blocks, strips = padded(size) // 4, 0
    edges = np.zeros(blocks + 1, np.uint64)
    row_of, places = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
    for block in range(blocks):
        for row in range(size):
            used = False
            for n in range(len(rows)):
                if rows[n] == row and columns[n] // 4 == block:
                    row_of[strips], places[n], used = row, 4 * strips + columns[n] % 4, True
            strips += used
        edges[block + 1] = strips
    return edges, row_of[:strips], places


@inlined
def block_of_product(
    vectors: Floats, at: int, matrix: Floats, pattern: Any, block: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Four entries of the row vector that starts ``at`` a row, times the matrix."""
    edges, row_of, _ = pattern
    a = b = c = d = lanes.full(0.0)
    for strip in range(edges[np.uint64(block)], edges[np.uint64(block + 1)]):
        x, place = load(vectors, at + row_of[strip]), 4 * np.int64(strip)
        a, b = a + x * load(matrix, place), b + x * load(matrix, place + 1)
        c, d = c + x * load(matrix, place + 2), d + x * load(matrix, place + 3)
    return a, b, c, d


@inlined
def store_block(vectors: Floats, at: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    """Store four neighbouring entries."""
    store(vectors, at, a)
    store(vectors, at + 1, b)
    store(vectors, at + 2, c)
    store(vectors, at + 3, d)


@inlined
def sum_outer_products(
    left: Floats, right: Floats, count: int, pattern: Any, matrix: Floats
) -> None:
    """Put in the matrix the sum of the outer products of ``count`` vectors from each array."""
    edges, row_of, _ = pattern
    stride = 4 * (len(edges) - 1)
    for block in range(len(edges) - 1):
        for strip in range(edges[np.uint64(block)], edges[np.uint64(block + 1)]):
            a = b = c = d = lanes.full(0.0)
            row = row_of[strip]
            for n in range(count):
                x, at = load(left, n * stride + row), n * stride + 4 * block
                a, b = a + x * load(right, at), b + x * load(right, at + 1)
                c, d = c + x * load(right, at + 2), d + x * load(right, at + 3)
            store_block(matrix, 4 * np.int64(strip), a, b, c, d)
