"""The forward algorithm, for records between which the true rating is not seen.

A chain is a pair or a whole history. It starts from emission weights: one for each true rating.
Each step lets time pass, may apply a repair's matrix, and multiplies by further emission weights.
The likelihood is the total at the end. A run of steps with the same rates and length shares one
transition matrix.
"""

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._chain_layout import (
    BEGIN,
    BLOCK,
    EMITS,
    END,
    Gradients,
    Layout,
    Parameters,
    Scratch,
    Series,
    clear,
    new_scratch,
    step_of,
)
from wearline.kernels.chains._regression import start_sums, totals
from wearline.kernels.chains._steps_backwards import (
    apply_transition_back,
    keep_to_spans,
    observe_back,
    run_series_back,
)
from wearline.kernels.chains._steps_forwards import apply_transition, observe, run_series
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, inlined, kernel, load, store
from wearline.kernels.simd._tables import add_into, look_up


@inlined
def _tile_logp(
    parameters: Parameters,
    layout: Layout,
    scratch: Scratch,
    gradients: Gradients,
    tile: int,
    weight: Floats,
) -> Lanes:
    """The log-likelihood of one tile's chains. Unless ``weight`` is empty, add their gradient."""
    lanes.keep_loops()
    count = layout.tiles[tile, END] - layout.tiles[tile, BEGIN]
    clear(scratch.states, scratch.size, scratch.stride)
    look_up(parameters.emissions, 0, scratch.size, layout.first, tile, scratch.states, 0)
    logp = lanes.full(0.0)
    series = Series((0, 0, 0, 0, 0), 0, 0, False)
    step_of_series = -1

    # Forwards and then backwards in one loop, so that the series' long code is compiled in once.
    # Only the latest series is held, so on the way back any other is run again.
    for turn in range(2 * count if len(weight) else count):
        is_forwards = turn < count
        step = step_of(layout, scratch, tile, turn if is_forwards else 2 * count - 1 - turn)
        if is_forwards and (step.run < 0 or step.matrix >= 0):
            clear(scratch.reached, step.start, step.start + scratch.stride)
        if step.has_series and step_of_series != step.number:
            series = run_series(parameters, layout, scratch, step)
            step_of_series = step.number

        if is_forwards:
            if step.run >= 0:
                apply_transition(scratch, step)
            logp = logp + observe(parameters, layout, scratch, step)
            continue

        observe_back(parameters, layout, scratch, gradients, step, tile, load(weight, tile))
        if step.run >= 0:
            apply_transition_back(layout, scratch, step)
        else:
            keep_to_spans(scratch, series)
        if step.has_series:
            run_series_back(parameters, layout, scratch, gradients, step, tile, series)

    if len(weight) and layout.tiles[tile, EMITS]:
        add_into(gradients.emissions, 0, scratch.size, layout.first, tile, scratch.adjoint, 0)
    return logp


@kernel
def chain_logp(
    intercept: Floats,
    beta: Floats,
    offsets: Floats,
    emissions: Floats,
    matrices: Floats,
    slots: Integers,
    tiles: Integers,
    steps: Integers,
    edges: Integers,
    values: Floats,
    units: Integers,
    first: Integers,
    emitted: Integers,
    given: Integers,
    weight: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The weighted log-likelihood, and its gradients by the first five arguments.

    Then come each lane's own log-likelihood; the gradient by the matrices as (block × matrix ×
    rating × rating, lane); and the probabilities of the true ratings at each chain's end.

    ``offsets`` is (1 or rating, unit), and is added to the log rates by each step's ``units``; it
    may have no rows. ``emissions`` is (rating, column), and ``first`` and ``emitted`` choose among
    its columns. So does ``given``, unless it is empty, for an event that each step is conditional
    on. The field of ``values`` that is a weight elsewhere is the step's share of its pair's time.
    If ``weight`` is empty no gradient is taken.

    The arguments are flat because a graph calls the kernel by its address.
    """
    lanes.keep_loops()
    worst = len(intercept)
    size = worst + 1
    if len(emissions) != size or matrices.shape[1] != size or len(offsets) not in (0, 1, worst):
        raise ValueError("The emissions, matrices or offsets do not match the coefficients.")
    blocks = 1
    for tile in range(len(tiles)):
        blocks = max(blocks, tiles[tile, BLOCK] + 1)
    parameters = Parameters(intercept, beta, offsets, emissions, matrices, slots)
    layout = Layout(tiles, steps, edges, values, units, first, emitted, given)
    scratch = new_scratch(tiles, steps, size)
    gradients = Gradients(
        coefficients=start_sums(intercept, beta, slots, values),
        offsets=np.zeros(offsets.shape),
        emissions=np.zeros(emissions.shape),
        matrices=lanes.zeros(blocks * matrices.size),
    )

    total = lanes.full(0.0)
    logp_by_lane = np.empty(first.shape)
    last_ratings = lanes.empty(len(tiles) * size)
    states = scratch.states
    for tile in range(len(tiles)):
        logp = _tile_logp(parameters, layout, scratch, gradients, tile, weight)
        store(logp_by_lane, tile, logp)
        at_the_end = (tiles[tile, END] - tiles[tile, BEGIN]) * scratch.stride
        for rating in range(size):
            store(last_ratings, tile * size + rating, load(states, at_the_end + rating))
        if len(weight):
            total = total + load(weight, tile) * logp

    by_coefficients = totals(gradients.coefficients)
    return (
        lanes.total(total),
        by_coefficients[:worst],
        by_coefficients[worst:],
        gradients.offsets,
        gradients.emissions,
        totals(gradients.matrices[: matrices.size]).reshape(matrices.shape),
        logp_by_lane,
        gradients.matrices,
        last_ratings,
    )
