"""One step of the forward algorithm: time passes, a repair is done, and a record is seen."""

from typing import Any

import numpy as np

from wearline.core._arrays import Integers
from wearline.kernels.chains._chain_layout import (
    EDGES_BEGIN,
    EDGES_END,
    HIGH,
    INVERSE_KEPT,
    INVERSE_MASS,
    INVERSE_WHOLE,
    LAYERS,
    LOG_FACTOR,
    LOW,
    RUN,
    RUN_HIGH,
    RUN_LOW,
    SCALES,
    UNDATED,
    Layout,
    Parameters,
    Scratch,
    Series,
    Step,
    clear,
    repaired,
)
from wearline.kernels.chains._derived_rows import can_derive_rows, derive_rows
from wearline.kernels.chains._regression import predict, tile_weight
from wearline.kernels.chains._series import NODE
from wearline.kernels.chains._uniformisation import TOP, pass_time, set_rates
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, inlined, load, store
from wearline.kernels.simd._tables import look_up

_TINY = 1e-300


@inlined
def _set_spans(spans: Integers, steps: Integers, row: int, size: int) -> Any:
    """Fill in the ratings that matter in each layer, and return the shape for `pass_time`."""
    lanes.keep_loops()
    if steps[row, RUN] >= 0:  # the layers are the rows of the run's matrix
        low = steps[row, RUN_LOW]
        high = steps[row, RUN_HIGH]
        for layer in range(size):
            spans[layer, 0] = layer
            spans[layer, 1] = high if layer >= low else -1
        return low, high, size, high + 1, high - low
    low = steps[row, LOW]
    high = steps[row, HIGH]
    layers = steps[row, LAYERS]
    for layer in range(layers):
        # Before any repair an asset is no better than it was, and after all no worse than it ends.
        spans[layer, 0] = low if layer == 0 else 0
        spans[layer, 1] = high if layer == layers - 1 else size - 1
    moves = high - low + size * steps[row, UNDATED]
    if layers == 1:
        return low, high, size, 1, moves
    return 0, size - 1, size, layers, moves


@inlined
def _set_log_rates(
    parameters: Parameters, layout: Layout, scratch: Scratch, row: int, best: int, passed: int
) -> None:
    """Work out the log rates of the ratings that a step may pass, from the ``best`` on."""
    lanes.keep_loops()
    rates = scratch.rates
    offsets = parameters.offsets
    predict(
        rates,
        parameters.intercept,
        parameters.beta,
        parameters.slots,
        layout.values,
        row,
        best,
        passed,
    )
    if not len(offsets):
        return
    by_rating = len(offsets) > 1
    begin = best if by_rating else 0
    end = best + passed if by_rating else 1
    look_up(offsets, begin, end, layout.units, row, scratch.spare, 0)
    for k in range(passed):
        offset = load(scratch.spare, best + k if by_rating else 0)
        store(rates, NODE + k, load(rates, NODE + k) + offset)


@inlined
def run_series(parameters: Parameters, layout: Layout, scratch: Scratch, step: Step) -> Series:
    """Let a step's time pass: for its weights, or for the matrix of the run that it opens."""
    size = scratch.size
    shape = _set_spans(scratch.spans, layout.steps, step.row, size)
    best = shape[0]
    worst = shape[1]
    passed = min(worst + 1, size - 1) - best
    _set_log_rates(parameters, layout, scratch, step.row, best, passed)
    set_rates(scratch.rates, best, worst, size)
    is_derived = step.run >= 0 and can_derive_rows(scratch.rates, best, worst)
    if is_derived:
        shape = (best, worst, size, best + 1, shape[4])

    if step.run < 0:
        source = scratch.states
        source_row = step.start
        target = scratch.reached
        target_row = step.start
    else:
        source = scratch.identity
        source_row = 0
        target = scratch.transitions
        target_row = step.number * size * size
    terms = pass_time(
        scratch.rates,
        scratch.series,
        source,
        source_row,
        target,
        target_row,
        scratch.spans,
        shape,
        layout.edges[layout.steps[step.row, EDGES_BEGIN] : layout.steps[step.row, EDGES_END]],
        parameters.matrices,
        tile_weight(layout.values, step.row),
    )
    if is_derived:
        derive_rows(scratch.rates, scratch.transitions, target_row, best, worst, size)
    store(scratch.scales, SCALES * step.number + LOG_FACTOR, load(scratch.rates, TOP))
    return Series(shape, terms, passed, is_derived)


@inlined
def apply_transition(scratch: Scratch, step: Step) -> None:
    """Let time pass for a step of a run, by the run's matrix."""
    lanes.keep_loops()
    size = scratch.size
    matrix = step.run * size * size
    for after in range(step.low, step.high + 1):
        weight = lanes.full(0.0)
        for before in range(step.low, after + 1):
            chance = load(scratch.transitions, matrix + before * size + after)
            weight = weight + load(scratch.states, step.start + before) * chance
        store(scratch.reached, step.start + after, weight)


@inlined
def observe(parameters: Parameters, layout: Layout, scratch: Scratch, step: Step) -> Lanes:
    """Repair, weigh by the record, and so make the next step's weights.

    Returns what the step adds to the log-likelihood.
    """
    lanes.keep_loops()
    size = scratch.size
    emissions = parameters.emissions
    following = step.start + scratch.stride
    given = step.records + size
    is_conditional = len(layout.given) > 0
    clear(scratch.states, following, following + scratch.stride)
    if is_conditional:
        look_up(
            emissions,
            step.ratings_begin,
            step.ratings_end,
            layout.given,
            step.row,
            scratch.seen,
            given,
        )

    mass = whole = kept = lanes.full(0.0)
    for layer in range(step.layers_begin, step.layers_end, size):
        for rating in range(step.ratings_begin, step.ratings_end):
            weight = repaired(
                scratch.reached, step.start + layer, rating, parameters.matrices, step.matrix
            )
            if is_conditional:
                whole = whole + weight
                kept = kept + weight * load(scratch.seen, given + rating)
            emission = lanes.gather(emissions, rating, layout.emitted, step.row)
            store(scratch.seen, step.records + rating, emission)
            weight = weight * emission
            store(scratch.states, following + layer - step.layers_begin + rating, weight)
            mass = mass + weight

    logp = _rescale(scratch, step, mass)
    if is_conditional:
        whole = lanes.maximum(whole, _TINY)
        kept = lanes.maximum(kept, _TINY)
        store(scratch.scales, SCALES * step.number + INVERSE_WHOLE, 1.0 / whole)
        store(scratch.scales, SCALES * step.number + INVERSE_KEPT, 1.0 / kept)
        logp = logp + lanes.log(whole / kept)
    return logp


@inlined
def _rescale(scratch: Scratch, step: Step, mass: Lanes) -> Lanes:
    """Divide the next step's weights by about their total, and return the logarithm of that."""
    lanes.keep_loops()
    # Until the end, any factor will do that keeps the weights from underflowing.
    log_scale, inverse = lanes.binary_scale(lanes.maximum(mass, _TINY))
    if step.is_last:
        log_scale = lanes.log(mass)
        inverse = 1.0 / lanes.maximum(mass, _TINY)
    store(scratch.scales, SCALES * step.number + INVERSE_MASS, inverse)
    first_layer = step.start + scratch.stride
    last_layer = first_layer + step.layers_end - step.layers_begin - scratch.size
    for row in range(first_layer + step.ratings_begin, last_layer + step.ratings_end):
        store(scratch.states, row, load(scratch.states, row) * inverse)
    with_series = step.number if step.run < 0 else step.run
    log_factor = load(scratch.scales, SCALES * with_series + LOG_FACTOR)
    return lanes.if_less(mass, _TINY, -np.inf, log_scale - log_factor)
