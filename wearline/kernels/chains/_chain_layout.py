"""The arrays of the forward algorithm, by name. numba resolves the tuples as it compiles.

Each row of a scratch array is a vector with a lane for each chain of a tile. The weights on the
true ratings come in layers, one for each set of undated repairs that may have been done.
"""

from typing import NamedTuple

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._uniformisation import (
    TERMS,
    TOP,
    series_rows,
)
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, inlined, load, store, subroutine

# The columns of ``tiles``: its steps, as a range; its block of the gradient by the matrices; and
# whether the gradient by the emission weights is wanted.
BEGIN, END, BLOCK, EMITS = range(4)
# The columns of ``steps``: the matrix that ends it, or -1; the best and worst ratings that matter
# in it; its undated repairs, with their edges as a range and their layers; whether all of those
# must be done by its end; and the first step of its run, or -1, with the ratings that matter there.
MATRIX, LOW, HIGH, UNDATED, EDGES_BEGIN, EDGES_END, LAYERS, CLOSES = range(8)
RUN, RUN_LOW, RUN_HIGH = range(8, 11)


# What ``Scratch.scales`` holds of each step: the logarithm of the factor that its series leaves in,
# and the inverses of its total weight, of its weight before any record, and of its weight if kept.
LOG_FACTOR, INVERSE_MASS, INVERSE_WHOLE, INVERSE_KEPT = range(4)
SCALES = 4


class Parameters(NamedTuple):
    """What the likelihood is differentiated by, and the ``slots`` of the effects."""

    intercept: Floats
    beta: Floats
    offsets: Floats
    emissions: Floats
    matrices: Floats
    slots: Integers


class Layout(NamedTuple):
    """The chains, as `chain_logp` describes them."""

    tiles: Integers
    steps: Integers
    edges: Integers
    values: Floats
    units: Integers
    first: Integers
    emitted: Integers
    given: Integers


class Gradients(NamedTuple):
    """The sums of the gradients, by the coefficients and by each of the other parameters."""

    coefficients: Floats
    offsets: Floats
    emissions: Floats
    matrices: Floats


class Scratch(NamedTuple):
    """The working memory of one tile.

    Attributes
    ----------
    size, stride
        The number of ratings, and that of the rows of one step's weights in all their layers.
    rates, spans, series
        For the step whose series is held: its rates, each layer's ratings, and the series' terms.
    states, reached
        For each step: the weights at its start, and when its time has passed.
    seen
        For each step: its emission weights, and then those of what it is conditional on.
    transitions, identity
        The matrix of each run of like steps, and the weights from which it is worked out.
    adjoint, by_transition
        The gradient by the weights at hand, and by the matrix of the run at hand.
    spare
        Two rows for each rating, for values on their way to or from a table.
    """

    size: int
    stride: int
    rates: Floats
    spans: Integers
    series: Floats
    states: Floats
    reached: Floats
    seen: Floats
    scales: Floats
    transitions: Floats
    identity: Floats
    adjoint: Floats
    by_transition: Floats
    spare: Floats


class Step(NamedTuple):
    """One step of a tile.

    Attributes
    ----------
    number, row
        Its place in its chain, and its row of ``steps``.
    is_last, has_series
        Whether it ends its chain; and whether it has a series, and not an earlier step's matrix.
    matrix, run, low, high
        As in the columns of ``steps``.
    start, records
        Its first row in ``states`` and ``reached``, and in ``seen``.
    layers_begin, layers_end
        The rows of the layers that go on. At a pair's end that is the one with every repair done.
    ratings_begin, ratings_end
        The range of the ratings that may have weight at its end.
    """

    number: int
    row: int
    is_last: bool
    has_series: bool
    matrix: int
    run: int
    low: int
    high: int
    start: int
    records: int
    layers_begin: int
    layers_end: int
    ratings_begin: int
    ratings_end: int


class Series(NamedTuple):
    """What the pass backwards needs to know of the series that is held.

    Attributes
    ----------
    shape, terms
        As `pass_time` takes the one and gives the other.
    passed
        How many ratings have a rate in it.
    is_derived
        Whether the matrix's later rows were derived from its first.
    """

    shape: tuple[int, int, int, int, int]
    terms: int
    passed: int
    is_derived: bool


@subroutine
def new_scratch(tiles: Integers, steps: Integers, size: int) -> Scratch:
    """Working memory that is large enough for any of the tiles."""
    lanes.keep_loops()
    most_steps = 1
    for tile in range(len(tiles)):
        most_steps = max(most_steps, tiles[tile, END] - tiles[tile, BEGIN])
    most_layers = 1
    most_undated = 0
    for row in range(len(steps)):
        most_layers = max(most_layers, steps[row, LAYERS])
        most_undated = max(most_undated, steps[row, UNDATED])
    stride = most_layers * size
    widest = max(most_layers, size)  # a run's matrix has a layer for each of its rows
    identity = lanes.zeros(size * size)
    for rating in range(size):
        store(identity, rating * size + rating, lanes.full(1.0))
    return Scratch(
        size=size,
        stride=stride,
        rates=lanes.zeros(TOP + 1),
        spans=np.zeros((widest, 2), np.int64),
        series=lanes.empty(series_rows(TERMS[-1] + size * (most_undated + 1), widest * size)),
        states=lanes.zeros((most_steps + 1) * stride),
        reached=lanes.zeros(most_steps * stride),
        seen=lanes.zeros(2 * most_steps * size),
        scales=lanes.zeros(SCALES * most_steps),
        transitions=lanes.zeros(most_steps * size * size),
        identity=identity,
        adjoint=lanes.zeros(stride),
        by_transition=lanes.zeros(size * size),
        spare=lanes.zeros(2 * size),
    )


@inlined
def step_of(layout: Layout, scratch: Scratch, tile: int, number: int) -> Step:
    """The step at some place in a tile's chains."""
    steps = layout.steps
    size = scratch.size
    row = layout.tiles[tile, BEGIN] + number
    layers_end = steps[row, LAYERS] * size
    is_one_layer = layers_end == size
    return Step(
        number=number,
        row=row,
        is_last=row + 1 == layout.tiles[tile, END],
        has_series=steps[row, RUN] < 0 or steps[row, RUN] == number,
        matrix=steps[row, MATRIX],
        run=steps[row, RUN],
        low=steps[row, LOW],
        high=steps[row, HIGH],
        start=number * scratch.stride,
        records=2 * number * size,
        layers_begin=layers_end - size if steps[row, CLOSES] else 0,
        layers_end=layers_end,
        ratings_begin=steps[row, LOW] if is_one_layer and steps[row, MATRIX] < 0 else 0,
        ratings_end=steps[row, HIGH] + 1 if is_one_layer else size,
    )


@inlined
def clear(rows: Floats, begin: int, end: int) -> None:
    """Set a range of rows to 0."""
    lanes.keep_loops()
    for row in range(begin, end):
        store(rows, row, lanes.full(0.0))


@inlined
def repaired(reached: Floats, layer: int, rating: int, matrices: Floats, matrix: int) -> Lanes:
    """One rating's weight in the layer that starts at some row, after the step's repair if any."""
    lanes.keep_loops()
    if matrix < 0:
        return load(reached, layer + rating)
    total = lanes.full(0.0)
    for before in range(rating, matrices.shape[1]):
        total = total + load(reached, layer + before) * matrices[matrix, before, rating]
    return total
