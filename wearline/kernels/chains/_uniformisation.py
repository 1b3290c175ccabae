"""One step of the forward algorithm: time passes, by uniformisation, and the gradient goes back.

With ``m`` the largest rate, ``exp(Q) = exp(-m) Σ (Q + m)^r / r!``, in which all terms are positive.

The state has layers, each a weight for every rating. Repairs without a date are integrated over
exactly, as in Van Loan's "Computing integrals involving the matrix exponential": there is a layer
for each set of them done so far, and an edge between two layers applies one. With a layer for each
starting rating and no edges, the same series gives the whole transition matrix.

Weight flows only to worse ratings and later layers. So the series is run for one entry of the state
at a time, in registers, and leaves its partial sums as a stream for the entries that follow.
"""

from typing import Any

import numpy as np
from scipy.special import pdtrc

from wearline.core._arrays import Floats, Integers
from wearline.kernels.chains._series import MAX_RATINGS, NODE, RATE
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import Lanes, helper, inlined, load, store

SOURCE, TARGET, KIND, COUNT = range(4)  # the columns of ``edges``

MAX_RATE = 400.0  # hazard × interval saturates here
TOP = RATE + MAX_RATINGS  # the last row of ``work``, which holds m
# The terms that the series needs. Entry n is for largest rates up to ((n + 1) / 16)².
TERMS = 1 + np.argmax(pdtrc(np.arange(700), (np.arange(1, 322)[:, None] / 16) ** 2) < 1e-14, axis=1)


@inlined
def series_rows(terms: int, entries: int) -> int:
    """The rows of ``series``: one of zeros, a stream for what repairs bring, and each entry's."""
    return 1 + (1 + entries) * (terms + 1)


@helper
def set_rates(work: Floats, low: int, high: int, size: int) -> None:
    """From the log rates that ``work`` holds from the rating ``low`` on: the rates, and m.

    The rows of the log rates are cleared, for the way back to sum their gradient in.
    """
    top = lanes.full(0.0)
    for k in range(low, high + 1):
        rate = lanes.full(0.0)
        if k < size - 1:
            rate = lanes.minimum(lanes.exp(load(work, NODE + k - low)), MAX_RATE)
        store(work, RATE + k, rate)
        store(work, NODE + k - low, lanes.full(0.0))
        top = lanes.maximum(rate, top)
    store(work, TOP, top)


@helper
def pass_time(
    work: Floats,
    series: Floats,
    state: Floats,
    origin: int,
    result: Floats,
    at: int,
    spans: Integers,
    shape: Any,
    edges: Integers,
    matrices: Floats,
    share: Lanes,
) -> int:
    """Run the series by Horner's rule, and return its number of terms.

    ``work`` is as `set_rates` left it, and ``state`` holds the layers from the row ``origin`` on.
    They go to ``result`` from the row ``at`` on, but for the factor ``exp(-m)``.
    ``spans`` gives the best and worst ratings that matter in each layer, and ``moves`` bounds the
    moves on any path through them. ``share`` is the step's part of the time in which the repairs
    may fall.
    """
    _, _, size, layers, moves = shape
    top = load(work, TOP)
    largest = lanes.largest(top)
    terms = TERMS[int(16 * np.sqrt(largest)) if largest > 0 else 0] + moves

    store(series, 0, lanes.full(0.0))
    for layer in range(layers):
        # What arrives at term r is the row ``source + r * stride``, times ``rate``.
        source, stride, rate = 0, 0, lanes.full(0.0)
        for k in range(spans[layer, 0], spans[layer, 1] + 1):
            for e in range(len(edges)):
                before, kind = edges[e, SOURCE], edges[e, KIND]
                for a in range(max(k, spans[before, 0]), size if edges[e, TARGET] == layer else 0):
                    other = series_rows(terms, before * size + a)
                    scale = share * (edges[e, COUNT] * matrices[kind, a, k])
                    for r in range(1, terms + 1):
                        flow = load(series, source + r * stride) * rate
                        store(series, 1 + r, flow + load(series, other + r) * scale)
                    source, stride, rate = 1, 1, lanes.full(1.0)
            entry = layer * size + k
            own, stay = series_rows(terms, entry), top - load(work, RATE + k)
            value = start = load(state, origin + entry)
            for r in range(terms, 0, -1):
                store(series, own + r, value)
                # In this order, each term waits for the last in one multiplication only.
                arriving = start + load(series, source + r * stride) * (1 / r) * rate
                value = arriving + value * (stay * (1 / r))
            store(result, at + entry, value)
            source, stride, rate = own, 1, load(work, RATE + k)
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
    """The reverse of `pass_time`, whose streams it replaces by their adjoints.

    The adjoint goes from the step's end to its start. ``work`` gets the gradient by the log rates,
    and ``by_matrices`` that by the matrices from ``home`` on.
    """
    low, high, size, layers, _ = shape
    for layer in range(layers - 1, -1, -1):
        ahead, its_stride = 0, 0  # the stream of the next worse rating
        for k in range(spans[layer, 1], spans[layer, 0] - 1, -1):
            entry, rate = layer * size + k, load(work, RATE + k)
            own, source, stride = series_rows(terms, entry), 0, 0
            for e in range(len(edges)):
                after, kind, scale = edges[e, TARGET], edges[e, KIND], share * edges[e, COUNT]
                for b in range(min(k, spans[after, 1]) + 1 if edges[e, SOURCE] == layer else 0):
                    other, slope = series_rows(terms, after * size + b), lanes.full(0.0)
                    chance, at = scale * matrices[kind, k, b], ((home + kind) * size + k) * size + b
                    for r in range(1, terms + 1):
                        g = load(series, other + r)
                        slope = slope + load(series, own + r) * g
                        store(series, 1 + r, load(series, source + r * stride) + g * chance)
                    store(by_matrices, at, load(by_matrices, at) + slope * scale)
                    source, stride = 1, 1
            stay, slope = load(work, TOP) - rate, load(work, NODE + k - low)
            back = total = load(adjoint, entry)
            for r in range(1, terms + 1):
                g, further = back * (1 / r), load(series, ahead + r * its_stride)
                slope = slope + load(series, own + r) * (further - g)
                store(series, own + r, g)
                back = further * rate + load(series, source + r * stride) + g * stay
                total = total + back
            store(adjoint, entry, total)
            store(work, NODE + k - low, slope)
            ahead, its_stride = own, 1
    for k in range(low, min(high + 1, size - 1)):
        rate = load(work, RATE + k)
        slope = lanes.if_less(rate, MAX_RATE, rate * load(work, NODE + k - low), 0.0)
        store(work, NODE + k - low, slope)
