"""One step of the forward algorithm: time passes, by uniformisation, and the gradient goes back.

With ``m`` the largest rate, ``exp(Q) = exp(-m) Σ (Q + m)^r / r!``, in which all terms are positive.

The state has layers, each a weight for every rating. Repairs without a date are integrated over
exactly, as in Van Loan's "Computing integrals involving the matrix exponential": there is a layer
for each set of them done so far, and an edge between two layers applies one. With a layer for each
starting rating and no edges, the same series gives the whole transition matrix.
"""

from typing import Any

import numpy as np
from scipy.special import pdtrc

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._series import MAX_RATINGS, NODE, RATE
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, helper, load, store

SOURCE, TARGET, KIND, COUNT = range(4)  # the columns of ``edges``

MAX_RATE = 400.0  # hazard × interval saturates here
# Rows of ``work``, beyond those of the series: the diagonal of Q + m, m itself, and one to spare.
_STAY, TOP, SCRATCH = RATE + MAX_RATINGS, RATE + 2 * MAX_RATINGS, RATE + 2 * MAX_RATINGS + 1
# The terms that the series needs. Entry n is for largest rates up to ((n + 1) / 16)².
TERMS = 1 + np.argmax(pdtrc(np.arange(700), (np.arange(1, 322)[:, None] / 16) ** 2) < 1e-14, axis=1)


@helper
def pass_time(
    work: Floats,
    series: Floats,
    state: Floats,
    origin: int,
    spans: Integers,
    shape: Any,
    edges: Integers,
    matrices: Floats,
    share: Lanes,
) -> int:
    """Run the series by Horner's rule, and return its number of terms.

    ``work`` holds the log rates from the rating ``low`` on, and ``state`` the layers from the row
    ``origin`` on. Block 0 of ``series`` gets the result, but for the factor ``exp(-m)``. ``spans``
    gives the best and worst ratings that matter in each layer, and ``moves`` bounds the moves on
    any path through them. ``share`` is the step's part of the time in which the repairs may fall.
    """
    low, high, size, layers, moves = shape
    top = lanes.full(0.0)
    for k in range(low, high + 1):
        rate = lanes.full(0.0)
        if k < size - 1:
            rate = lanes.minimum(lanes.exp(load(work, NODE + k - low)), MAX_RATE)
        store(work, RATE + k, rate)
        top = lanes.maximum(rate, top)
    for k in range(low, high + 1):
        store(work, _STAY + k, top - load(work, RATE + k))
    store(work, TOP, top)
    largest, block = lanes.largest(top), size * layers
    terms = TERMS[int(16 * np.sqrt(largest)) if largest > 0 else 0] + moves

    for k in range(block):
        store(series, terms * block + k, load(state, origin + k))
    for r in range(terms, 0, -1):
        old, new, inverse = r * block, (r - 1) * block, 1 / r
        for layer in range(layers):
            base, arriving = layer * size, lanes.full(0.0)
            for k in range(spans[layer, 0], spans[layer, 1] + 1):
                v = load(series, old + base + k) * inverse
                own = load(state, origin + base + k) + v * load(work, _STAY + k)
                store(series, new + base + k, own + arriving)
                arriving = v * load(work, RATE + k)
        for e in range(len(edges)):
            source, target, kind = edges[e, SOURCE], edges[e, TARGET], edges[e, KIND]
            scale = share * (edges[e, COUNT] * inverse)
            for b in range(spans[target, 1] + 1):
                flow, at = lanes.full(0.0), new + target * size + b
                for a in range(max(b, spans[source, 0]), size):
                    flow = flow + load(series, old + source * size + a) * matrices[kind, a, b]
                store(series, at, load(series, at) + flow * scale)
    return terms


@helper
def pass_time_back(
    work: Floats,
    series: Floats,
    terms: int,
    spans: Integers,
    shape: Any,
    edges: Integers,
    matrices: Floats,
    share: Lanes,
    adjoint: Floats,
    by_matrices: Floats,
    home: int,
) -> None:
    """The reverse of `pass_time`, just after it.

    The first of the adjoint's three blocks goes from the step's end to its start. ``work`` gets the
    gradient by the log rates, and ``by_matrices`` that by the matrices from ``home`` on.
    """
    low, high, size, layers, _ = shape
    block = size * layers
    old, new = block, 2 * block
    for k in range(block):
        store(adjoint, old + k, load(adjoint, k))
    for k in range(low, high + 1):
        store(work, NODE + k - low, lanes.full(0.0))
    for r in range(1, terms + 1):
        inverse = 1 / r
        for layer in range(layers):
            base, ahead = layer * size, lanes.full(0.0)
            for k in range(spans[layer, 1], spans[layer, 0] - 1, -1):
                g = load(adjoint, old + base + k) * inverse
                slope = load(series, r * block + base + k) * (ahead - g)
                store(work, NODE + k - low, load(work, NODE + k - low) + slope)
                back = g * load(work, _STAY + k) + ahead * load(work, RATE + k)
                store(adjoint, new + base + k, back)
                store(adjoint, base + k, load(adjoint, base + k) + back)
                ahead = g
        for e in range(len(edges)):
            source, target, kind = edges[e, SOURCE], edges[e, TARGET], edges[e, KIND]
            scale = share * (edges[e, COUNT] * inverse)
            for a in range(spans[source, 0], size):
                v, back = load(series, r * block + source * size + a) * scale, lanes.full(0.0)
                for b in range(min(a, spans[target, 1]) + 1):
                    g = load(adjoint, old + target * size + b)
                    at = ((home + kind) * size + a) * size + b
                    back = back + g * matrices[kind, a, b]
                    store(by_matrices, at, load(by_matrices, at) + v * g)
                for at in (new + source * size + a, source * size + a):
                    store(adjoint, at, load(adjoint, at) + back * scale)
        old, new = new, old
    for k in range(low, min(high + 1, size - 1)):
        rate = load(work, RATE + k)
        slope = lanes.if_less(rate, MAX_RATE, rate * load(work, NODE + k - low), 0.0)
        store(work, NODE + k - low, slope)
