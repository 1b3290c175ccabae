"""The gradient of one step of the forward algorithm, by undoing its parts in reverse.

Each function takes the gradient by a part's result in ``scratch.adjoint``, and leaves there the
gradient by that part's weights. On the way it adds to the gradients by the parameters.
"""

from wearline.core._arrays import Floats
from wearline.kernels.chains._chain_layout import (
    BLOCK,
    EDGES_BEGIN,
    EDGES_END,
    EMITS,
    INVERSE_KEPT,
    INVERSE_MASS,
    INVERSE_WHOLE,
    RUN,
    SCALES,
    Gradients,
    Layout,
    Parameters,
    Scratch,
    Series,
    Step,
    clear,
    repaired,
)
from wearline.kernels.chains._derived_rows import derive_rows_back
from wearline.kernels.chains._regression import add_scores, tile_weight
from wearline.kernels.chains._series import NODE
from wearline.kernels.chains._uniformisation import pass_time_back
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, inlined, load, store
from wearline.kernels.simd._tables import add_into


@inlined
def observe_back(
    parameters: Parameters,
    layout: Layout,
    scratch: Scratch,
    gradients: Gradients,
    step: Step,
    tile: int,
    weight: Lanes,
) -> None:
    """Through the record and the repair. ``weight`` is that of the tile's chains."""
    lanes.keep_loops()
    size = scratch.size
    if step.is_last:
        for rating in range(size):
            store(scratch.adjoint, rating, weight)
    begin = step.ratings_begin
    end = step.ratings_end
    # From the last layer on, since the layers that went on were moved to the front.
    for layer in range(step.layers_end - size, -1, -size):
        _record_back(parameters, layout, scratch, step, layer, weight)
        goes_on = layer >= step.layers_begin
        if goes_on and layout.tiles[tile, EMITS]:
            add_into(gradients.emissions, begin, end, layout.emitted, step.row, scratch.spare, 0)
        if goes_on and len(layout.given):
            add_into(gradients.emissions, begin, end, layout.given, step.row, scratch.spare, size)
        if step.matrix >= 0:
            _repair_back(
                parameters.matrices, scratch, gradients, step, layer, layout.tiles[tile, BLOCK]
            )


@inlined
def _record_back(
    parameters: Parameters, layout: Layout, scratch: Scratch, step: Step, layer: int, weight: Lanes
) -> None:
    """For one layer. The gradients by its emission weights are left in ``scratch.spare``."""
    lanes.keep_loops()
    size = scratch.size
    scales = SCALES * step.number
    inverse = load(scratch.scales, scales + INVERSE_MASS)
    for rating in range(size):
        slope = lanes.full(0.0)
        if layer >= step.layers_begin and step.ratings_begin <= rating < step.ratings_end:
            slope = load(scratch.adjoint, layer - step.layers_begin + rating) * inverse
            before = repaired(
                scratch.reached, step.start + layer, rating, parameters.matrices, step.matrix
            )
            store(scratch.spare, rating, slope * before)
            slope = slope * load(scratch.seen, step.records + rating)
            if len(layout.given):
                by_kept = weight * load(scratch.scales, scales + INVERSE_KEPT)
                store(scratch.spare, size + rating, 0.0 - by_kept * before)
                slope = slope + weight * load(scratch.scales, scales + INVERSE_WHOLE)
                slope = slope - by_kept * load(scratch.seen, step.records + size + rating)
        store(scratch.adjoint, layer + rating, slope)


@inlined
def _repair_back(
    matrices: Floats, scratch: Scratch, gradients: Gradients, step: Step, layer: int, block: int
) -> None:
    """For one layer. The gradient by the matrix goes to the tile's ``block``."""
    lanes.keep_loops()
    size = scratch.size
    matrix = (block * len(matrices) + step.matrix) * size * size
    for before in range(size - 1, -1, -1):
        by_weight = lanes.full(0.0)
        weight = load(scratch.reached, step.start + layer + before)
        for restored in range(before + 1):
            slope = load(scratch.adjoint, layer + restored)
            by_weight = by_weight + slope * matrices[step.matrix, before, restored]
            entry = matrix + before * size + restored
            store(gradients.matrices, entry, load(gradients.matrices, entry) + weight * slope)
        store(scratch.adjoint, layer + before, by_weight)


@inlined
def apply_transition_back(layout: Layout, scratch: Scratch, step: Step) -> None:
    """Through a run's matrix, whose gradient adds up over the steps of the run."""
    lanes.keep_loops()
    size = scratch.size
    by_matrix = scratch.by_transition
    if step.is_last or layout.steps[step.row + 1, RUN] != step.run:
        clear(by_matrix, 0, size * size)
    if step.matrix >= 0:
        clear(scratch.adjoint, 0, step.low)
        clear(scratch.adjoint, step.high + 1, size)
    matrix = step.run * size * size
    for before in range(step.low, step.high + 1):
        by_weight = lanes.full(0.0)
        weight = load(scratch.states, step.start + before)
        for after in range(before, step.high + 1):
            slope = load(scratch.adjoint, after)
            entry = before * size + after
            by_weight = by_weight + slope * load(scratch.transitions, matrix + entry)
            store(by_matrix, entry, load(by_matrix, entry) + weight * slope)
        store(scratch.adjoint, before, by_weight)


@inlined
def keep_to_spans(scratch: Scratch, series: Series) -> None:
    """Clear the gradient by the ratings that a series left out."""
    lanes.keep_loops()
    size = scratch.size
    for layer in range(series.shape[3]):
        for rating in range(size):
            if not scratch.spans[layer, 0] <= rating <= scratch.spans[layer, 1]:
                store(scratch.adjoint, layer * size + rating, lanes.full(0.0))


@inlined
def run_series_back(
    parameters: Parameters,
    layout: Layout,
    scratch: Scratch,
    gradients: Gradients,
    step: Step,
    tile: int,
    series: Series,
) -> None:
    """Through the passing of time, to the coefficients and the offsets."""
    lanes.keep_loops()
    size = scratch.size
    rates = scratch.rates
    best = series.shape[0]
    passed = series.passed
    by_result = scratch.adjoint if step.run < 0 else scratch.by_transition
    if series.is_derived:
        matrix = step.number * size * size
        derive_rows_back(rates, scratch.transitions, matrix, best, series.shape[1], size, by_result)
    pass_time_back(
        rates,
        scratch.series,
        series.terms,
        scratch.spans,
        series.shape,
        layout.edges[layout.steps[step.row, EDGES_BEGIN] : layout.steps[step.row, EDGES_END]],
        parameters.matrices,
        tile_weight(layout.values, step.row),
        by_result,
        gradients.matrices,
        layout.tiles[tile, BLOCK] * len(parameters.matrices),
    )
    # The rows of the log rates now hold the gradient by them.
    add_scores(
        gradients.coefficients,
        rates,
        lanes.full(1.0),
        parameters.slots,
        layout.values,
        step.row,
        best,
        passed,
    )
    if len(parameters.offsets) > 1:
        add_into(gradients.offsets, best, best + passed, layout.units, step.row, rates, NODE - best)
    elif len(parameters.offsets) and passed:
        for k in range(1, passed):
            store(rates, NODE, load(rates, NODE) + load(rates, NODE + k))
        add_into(gradients.offsets, 0, 1, layout.units, step.row, rates, NODE)
