"""Lemaréchal, Nemirovskii and Nesterov's level method, for a concave function on the unit cube.

A cut is a plane above the function. It is held as a row of its slopes and then its constant.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linprog, nnls

from wearline.core._arrays import Floats

_TOLERANCE = 1e-4  # of the greatest value
_MOST_CUTS = 600
_LEVEL = 0.5  # of the way from the best value to the most that the cuts allow


def maximise(value_and_slopes: Callable[[Floats], tuple[float, Floats]], dimensions: int) -> Floats:
    """The point at which the function is greatest."""
    point = np.zeros(dimensions)
    best_point = point
    best_value = -np.inf
    cuts = np.zeros((0, dimensions + 1))
    for _ in range(_MOST_CUTS):
        value, slopes = value_and_slopes(point)
        cuts = np.vstack([cuts, np.r_[slopes, value - slopes @ point]])
        if value > best_value:
            best_point = point
            best_value = value
        ceiling, peak = _highest(cuts)
        room = ceiling - best_value
        if room <= _TOLERANCE * abs(best_value) + 1e-12 * np.abs(cuts[0]).max():
            break
        point = _nearest(cuts, best_point, best_value + _LEVEL * room, peak)
    return best_point


def _highest(cuts: Floats) -> tuple[float, Floats]:
    """The greatest value that the cuts allow within the unit cube, and where."""
    dimensions = cuts.shape[1] - 1
    unit = np.abs(cuts[-1]).max() + 1e-300
    solution = linprog(
        c=-np.eye(dimensions + 1)[-1],
        A_ub=np.column_stack([-cuts[:, :-1] / unit, np.ones(len(cuts))]),
        b_ub=cuts[:, -1] / unit,
        bounds=[*[(0, 1)] * dimensions, (None, None)],
    )
    return -solution.fun * unit, solution.x[:-1].clip(0)


def _nearest(cuts: Floats, centre: Floats, level: float, peak: Floats) -> Floats:
    """The point nearest the centre at which every cut reaches a level, after Lawson and Hanson."""
    slopes = np.vstack([cuts[:, :-1], np.eye(len(centre))])
    shortfalls = np.r_[level - cuts[:, -1] - cuts[:, :-1] @ centre, -centre]
    lengths = np.linalg.norm(slopes, axis=1).clip(1e-300)
    step = max((shortfalls / lengths).max(), 1e-300)
    system = np.vstack([slopes.T, shortfalls / step]) / lengths
    target = np.eye(len(centre) + 1)[-1]
    try:
        residual = system @ nnls(system, target, maxiter=50 * len(shortfalls))[0] - target
    except RuntimeError:
        return (centre + peak) / 2
    if not abs(residual[-1]) > 1e-12:  # the cuts leave no room, but for rounding
        return (centre + peak) / 2
    return (centre - step * residual[:-1] / residual[-1]).clip(0, 1)
