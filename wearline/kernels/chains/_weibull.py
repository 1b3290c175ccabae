"""The likelihood of a history when each stay is Weibull, with survival exp(-(λ y)^α).

The inspections confine each drop to a cell between two of them. The density of a drop's time is
carried from drop to drop as its log at Chebyshev nodes in the cell, less the power of the position
``r`` with which it starts; and each convolution is a Gauss rule bent towards both ends, where the
densities are singular. Working with logs keeps every term positive.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import betainc

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, Lanes, inlined, kernel, load, store

# Fields of a stage, each one vector. The last two become the gradient.
_LOG_RATE, _SHAPE, _OPENS, _WIDE, _POWER, _BY_RATE, _BY_SHAPE, _FIELDS = range(8)


class Rule(NamedTuple):
    """The nodes in a cell and of the Gauss rule, and the map from values at one to the other."""

    positions: Floats  # (r, log r) × node
    gauss: Floats  # (1 - x, log(1 - x), log x, log weight) × point
    spread: Floats  # (node + 1, point, node): to r × x, and last to x itself


@cache
def make_rule(nodes: int) -> Rule:
    """With ``nodes`` in each cell, and a quarter more points, in fours, in the Gauss rule."""
    v = (1 + chebyshev.chebpts1(nodes)) / 2
    u, weight = legendre.leggauss(4 * -(-5 * nodes // 16))
    u = (1 + u) / 2
    x, rest = betainc(3, 3, u), betainc(3, 3, 1 - u)
    targets = 2 * np.r_[v, 1][:, None] * np.cbrt(x) - 1
    spread = chebyshev.chebvander(targets, nodes - 1)
    spread = spread @ np.linalg.inv(chebyshev.chebvander(2 * v - 1, nodes - 1))
    gauss = [rest, np.log(rest), np.log(x), np.log(15 * weight * (u * (1 - u)) ** 2)]
    return Rule(np.array([v**3, 3 * np.log(v)]), np.array(gauss), np.ascontiguousarray(spread))


@inlined
def _interpolate(target: Floats, logs: Floats, base: int, matrix: Floats) -> None:
    for m in range(0, len(matrix), 4):
        a = b = c = d = lanes.full(0.0)
        for n in range(matrix.shape[1]):
            x = load(logs, base + n)
            a, b = a + x * matrix[m, n], b + x * matrix[m + 1, n]
            c, d = c + x * matrix[m + 2, n], d + x * matrix[m + 3, n]
        for k, x in enumerate((a, b, c, d)):
            store(target, m + k, x)


@inlined
def _end_weight(gauss: Floats, power: Lanes) -> tuple[Lanes, Lanes]:
    """The log of a factor on the rule's end point that makes it exact for x^(power - 1).

    Below a power of 1 the rule misses mass at the end. The derivative by the power comes second.
    """
    missing, slope = 1.0 / power, -1.0 / (power * power)
    for m in range(gauss.shape[1] - 1, -1, -1):
        term = lanes.exp((power - 1.0) * gauss[2, m] + gauss[3, m])
        missing, slope = missing - term, slope - term * gauss[2, m]
    slope = (slope - missing * gauss[2, 0]) / (term + missing)
    factor = lanes.if_less(power, 1.0, 1.0 + missing / term, 1.0)
    return lanes.log(factor), lanes.if_less(power, 1.0, slope, 0.0)


@inlined
def _convolve(
    k: int, shared: bool, last: bool, gap: Lanes, rule: Any, stages: Floats, space: Any
) -> None:
    """From the drop before stage ``k`` to its own; or, if ``last``, to its survival for ``gap``."""
    (positions, gauss, spread), (logs, shares, means, work) = rule, space
    nodes, points, at, before = spread.shape[2], spread.shape[1], k * _FIELDS, (k - 1) * _FIELDS
    log_rate, shape = load(stages, at + _LOG_RATE), load(stages, at + _SHAPE)
    wide, power = load(stages, before + _WIDE), load(stages, before + _POWER)
    log_wide, density = lanes.log(wide), 0.0 if last else 1.0
    # An interpolant far above its nodes is unresolved, and must not attract an optimiser.
    ceiling = lanes.full(-np.inf)
    for n in range(nodes):
        ceiling = lanes.maximum(load(logs, (k - 1) * nodes + n) + 1.0, ceiling)
    for m in range(points if shared else 0):
        store(work, points + m, lanes.exp(shape * gauss[1, m]))

    near, by_near = _end_weight(gauss, power)
    far = by_far = by_far_z = lanes.full(0.0)
    if shared:  # the far end's survival moves too, so that the rule is exact to first order in it
        (far, by_far), (twice, by_twice) = (
            _end_weight(gauss, shape),
            _end_weight(gauss, 2.0 * shape),
        )
        store(work, 2 * points - 1, load(work, 2 * points - 1) * lanes.exp(twice - far))
        by_far_z = (by_far - 2.0 * by_twice) * load(work, 2 * points - 1)

    for i in range(1 if last else nodes):
        if shared or i == 0:
            _interpolate(work, logs, (k - 1) * nodes, spread[i if shared else nodes])
        log_r, home = positions[1, i] if shared else 0.0, (k * nodes + i) * points
        reach = gap if last else gap + load(stages, at + _WIDE) * positions[0, i]
        whole = log_rate + log_wide + log_r
        whole_z, top = lanes.exp(shape * whole), lanes.full(-np.inf)
        for m in range(points):
            if shared:
                log_y, z = whole + gauss[1, m], whole_z * load(work, points + m)
            else:
                log_y = log_rate + lanes.log(reach + wide * gauss[0, m])
                z = lanes.exp(shape * log_y)
            term = lanes.minimum(load(work, m), ceiling) + (power - 1.0) * gauss[2, m] + gauss[3, m]
            term = term + density * (shape - 1.0) * log_y - z
            if m == 0 or m == points - 1:
                term = term + (far if m else near)
            top = lanes.maximum(term, top)
            for field, x in enumerate((term, density - z, log_y)):
                store(work, (2 + field) * points + m, x)
        total = by_rate = by_shape = by_power = lanes.full(0.0)
        for m in range(points):
            share = lanes.exp(load(work, 2 * points + m) - top)
            store(shares, home + m, share)
            slope = share * load(work, 3 * points + m)
            total, by_rate, by_power = (
                total + share,
                by_rate + slope,
                by_power + share * gauss[2, m],
            )
            by_shape = by_shape + slope * load(work, 4 * points + m)
        by_power = by_power + load(shares, home) * by_near
        by_shape = by_shape + load(shares, home + points - 1) * (by_far + whole_z * by_far_z)
        value, inverse = top + lanes.log(total) + log_wide + power * log_r, 1.0 / total
        if not last:
            value = value + lanes.log(shape) + log_rate
            value = value - (load(stages, at + _POWER) - 1.0) * positions[1, i]
        store(logs, k * nodes + i, value)
        found = (
            inverse,
            shape * by_rate * inverse,
            by_shape * inverse + density / shape,
            by_power * inverse + log_r,
        )
        for field in range(4):
            store(means, 4 * (k * nodes + i) + field, found[field])


@inlined
def _convolve_back(
    k: int, shared: bool, last: bool, by_power: Lanes, rule: Any, stages: Floats, space: Any
) -> Lanes:
    """Stage ``k``'s logs hold their adjoints, and so will those before. Returns the power's."""
    (positions, _, spread), (logs, shares, means, work) = rule, space
    nodes, points = spread.shape[2], spread.shape[1]
    by_rate = by_shape = earlier = lanes.full(0.0)
    for n in range(nodes):
        store(logs, (k - 1) * nodes + n, lanes.full(0.0))
    count = 1 if last else nodes
    for i in range(count):
        seed, at = load(logs, k * nodes + i), 4 * (k * nodes + i)
        by_rate, by_shape = (
            by_rate + seed * load(means, at + 1),
            by_shape + seed * load(means, at + 2),
        )
        earlier, by_power = earlier + seed * load(means, at + 3), by_power - seed * positions[1, i]
        seed = seed * load(means, at)
        for m in range(points):
            own = seed * load(shares, (k * nodes + i) * points + m)
            store(work, m, own if shared or i == 0 else own + load(work, m))
        if shared or i == count - 1:
            matrix = spread[i if shared else nodes]
            for m in range(0, points, 4):
                a, b, c, d = load(work, m), load(work, m + 1), load(work, m + 2), load(work, m + 3)
                for n in range(nodes):
                    x = load(logs, (k - 1) * nodes + n) + a * matrix[m, n] + b * matrix[m + 1, n]
                    store(
                        logs, (k - 1) * nodes + n, x + c * matrix[m + 2, n] + d * matrix[m + 3, n]
                    )
    store(stages, k * _FIELDS + _BY_RATE, by_rate)
    store(stages, k * _FIELDS + _BY_SHAPE, by_shape + by_power if shared else by_shape)
    return earlier + by_power if shared else earlier


@inlined
def _first_drop(
    positions: Floats, stages: Floats, logs: Floats, by_power: Lanes, back: bool
) -> None:
    """The Weibull density at the first cell's nodes; or, if ``back``, the gradient through it."""
    log_rate, shape, opens = load(stages, _LOG_RATE), load(stages, _SHAPE), load(stages, _OPENS)
    by_rate = by_shape = lanes.full(0.0)
    for n in range(positions.shape[1]):
        log_y = log_rate + lanes.log(opens + load(stages, _WIDE) * positions[0, n])
        z, seed = lanes.exp(shape * log_y), load(logs, n)
        if back:
            by_rate, by_power = (
                by_rate + seed * shape * (1.0 - z),
                by_power - seed * positions[1, n],
            )
            by_shape = by_shape + seed * (1.0 / shape + log_y * (1.0 - z))
        else:
            value = lanes.log(shape) + log_rate + (shape - 1.0) * log_y - z
            store(logs, n, value - (load(stages, _POWER) - 1.0) * positions[1, n])
    store(stages, _BY_RATE, by_rate)
    store(stages, _BY_SHAPE, by_shape + lanes.if_less(0.0, opens, 0.0, by_power))


@kernel
def weibull_logp(
    log_rates: Floats,
    shapes: Floats,
    start: Integers,
    end: Integers,
    opens: Floats,
    closes: Floats,
    age: Floats,
    positions: Floats,
    gauss: Floats,
    spread: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each history's log-likelihood, and its gradients by the first two, which are (row, rating).

    A history enters the rating ``start`` at time 0 and is in ``end`` at ``age``. It leaves each
    rating between after ``opens`` and by ``closes``. Last comes the law of its time of entry into
    ``end``, as weights on the Gauss rule's points in that cell.
    """
    (rows, worst), (_, points, nodes) = log_rates.shape, spread.shape
    logp, entry = np.zeros(rows), np.zeros((rows, points))
    by_rates, by_shapes = np.zeros((rows, worst)), np.zeros((rows, worst))
    # Histories share a tile if their drops share cells alike.
    keys = np.ones(rows, np.int64)
    for row in range(rows):
        for k in range(start[row], end[row]):
            keys[row] = 2 * keys[row] + (k > start[row] and opens[row, k] == opens[row, k - 1])
        keys[row] = 2 * keys[row] + (end[row] == worst)
    order, stages = np.argsort(keys, kind="mergesort"), lanes.zeros((worst + 2) * _FIELDS)
    size = (worst + 1) * nodes
    space = (
        lanes.zeros(size),
        lanes.empty(size * points),
        lanes.empty(4 * size),
        lanes.empty(5 * points),
    )
    rule, logs, head = (positions, gauss, spread), space[0], 0

    while head < rows:
        key, count = keys[order[head]], 1
        while count < WIDTH and head + count < rows and keys[order[head + count]] == key:
            count += 1
        drops, absorbed = end[order[head]] - start[order[head]], key % 2 == 1
        for lane in range(WIDTH):
            row = order[head + min(lane, count - 1)]
            for k in range(drops + 1):
                own, at = start[row] + k, k * _FIELDS
                # The worst rating is a stay that never ends.
                stages[at + _LOG_RATE, lane] = log_rates[row, own] if own < worst else -700.0
                stages[at + _SHAPE, lane] = shapes[row, own] if own < worst else 1.0
                stages[at + _OPENS, lane] = opens[row, own] if k < drops else age[row]
                stages[at + _WIDE, lane] = closes[row, own] - opens[row, own] if k < drops else 0

        shape = load(stages, _SHAPE)
        if drops == 0:
            log_y = load(stages, _LOG_RATE) + lanes.log(lanes.maximum(load(stages, _OPENS), 1e-300))
            z = lanes.if_less(0.0, load(stages, _OPENS), lanes.exp(shape * log_y), 0.0)
            for field, x in ((_POWER, z), (_BY_RATE, z * shape), (_BY_SHAPE, z * log_y)):
                store(stages, field, 0.0 - x)
        else:
            store(stages, _POWER, lanes.if_less(0.0, load(stages, _OPENS), 1.0, shape))
            _first_drop(positions, stages, logs, shape, False)
            for k in range(1, drops + 1):
                shared, at = k < drops and (key >> (drops - k)) % 2 == 1, k * _FIELDS
                power = load(stages, at - _FIELDS + _POWER) + load(stages, at + _SHAPE)
                store(stages, at + _POWER, power if shared else lanes.full(1.0))
                closed = load(stages, at - _FIELDS + _OPENS) + load(stages, at - _FIELDS + _WIDE)
                gap = lanes.maximum(load(stages, at + _OPENS) - closed, 0.0)
                _convolve(k, shared, k == drops, gap, rule, stages, space)
            value, by_power = load(logs, drops * nodes), lanes.full(0.0)
            store(logs, drops * nodes, lanes.full(1.0))
            for k in range(drops, 0, -1):
                shared = k < drops and (key >> (drops - k)) % 2 == 1
                by_power = _convolve_back(k, shared, k == drops, by_power, rule, stages, space)
            _first_drop(positions, stages, logs, by_power, True)
            store(stages, _POWER, value)

        for lane in range(count):
            row = order[head + lane]
            logp[row] = stages[_POWER, lane]
            for k in range(drops + 1 - absorbed):
                by_rates[row, start[row] + k] = stages[k * _FIELDS + _BY_RATE, lane]
                by_shapes[row, start[row] + k] = stages[k * _FIELDS + _BY_SHAPE, lane]
            for m in range(points if drops else 0):
                at = drops * nodes
                entry[row, m] = space[1][at * points + m, lane] * space[2][4 * at, lane]
        head += count
    return logp, by_rates, by_shapes, entry
