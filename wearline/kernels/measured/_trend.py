"""Curves along a line of units, whose two coefficients are tied between neighbours.

The coefficients are integrated out: exactly for lines, and for Weibull curves by Laplace's method
with Gauss and Newton's curvature. The precision is banded, so the work grows as the units do.
Everything is analytic, so a small imaginary step gives the gradient to full precision.
"""

import cmath
import math
from typing import Any

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd._lanes import kernel, subroutine

LINE, FALLING, RISING = range(3)
BAND = 5  # diagonals of the precision, with a unit's coefficients side by side
# Entries of ``form``. For each coefficient: its prior's centre and precision, and 1 if it is free.
CURVE, LIMIT, CENTRE, RIDGE, FREE = 0, 1, 2, 4, 6

_STEP = 1e-20


@subroutine
def _curve(form: Floats, a: complex, b: complex, age: float) -> tuple[complex, complex, complex]:
    """The value, and its derivatives by the coefficients."""
    if form[CURVE] == LINE:
        return a + b * age, complex(form[FREE]), complex(age)
    shape = cmath.exp(b)
    log_z = shape * (math.log(max(age, 1e-300)) - a)
    z = cmath.exp(log_z if log_z.real < 6 else 6 + 0j)
    left, sign = form[LIMIT] * cmath.exp(-z), 1 if form[CURVE] == FALLING else -1
    value = left if sign > 0 else form[LIMIT] - left
    return value, sign * left * z * shape, -sign * left * z * log_z


@subroutine
def _newton(theta: Any, logs: Any, data: Any) -> tuple[complex, complex, Any, Any]:
    """The log joint density, that less half the log determinant, the step, and the root."""
    form, ties, spectrum, unit, age, value = data
    size, weight = len(theta), cmath.exp(-2 * logs[0])
    root, step = np.zeros((size, BAND), np.complex128), np.zeros(size, np.complex128)
    joint = -len(age) * (logs[0] + 0.5 * math.log(2 * math.pi))
    for term in range(2):
        tie = form[FREE + term] * cmath.exp(-2 * (logs[0] + logs[1 + term]))
        for u in range(size // 2):
            i, own = 2 * u + term, theta[2 * u + term] - form[CENTRE + term]
            joint += 0.5 * cmath.log(tie * spectrum[u] + form[RIDGE + term])
            for back in range(min(u, 2) + 1):
                entry = tie * ties[u, back] + (back == 0) * form[RIDGE + term]
                other = theta[i - 2 * back] - form[CENTRE + term]
                root[i, 2 * back] += entry
                step[i] -= entry * other
                joint -= entry * own * other * (1.0 if back else 0.5)
                if back:
                    step[i - 2 * back] -= entry * own
    for n in range(len(age)):
        i = 2 * unit[n]
        mean, by_a, by_b = _curve(form, theta[i], theta[i + 1], age[n])
        pull = weight * (value[n] - mean)
        joint -= 0.5 * pull * (value[n] - mean)
        step[i] += pull * by_a
        step[i + 1] += pull * by_b
        root[i, 0] += weight * by_a * by_a
        root[i + 1, 0] += weight * by_b * by_b
        root[i + 1, 1] += weight * by_a * by_b
    marginal = joint
    for i in range(size):  # Cholesky's method, and the solution forwards
        for back in range(min(i, BAND - 1), -1, -1):
            for k in range(back + 1, min(i, BAND - 1) + 1):
                root[i, back] -= root[i, k] * root[i - back, k - back]
            if back:
                root[i, back] *= 1 / root[i - back, 0].real * _inverse_phase(root[i - back, 0])
                step[i] -= root[i, back] * step[i - back]
        root[i, 0] = cmath.sqrt(root[i, 0])
        step[i] *= 1 / root[i, 0].real * _inverse_phase(root[i, 0])
        marginal -= cmath.log(root[i, 0])
    for i in range(size - 1, -1, -1):
        step[i] *= 1 / root[i, 0].real * _inverse_phase(root[i, 0])
        for back in range(1, min(i, BAND - 1) + 1):
            step[i - back] -= root[i, back] * step[i]
    return joint, marginal, step, root


@subroutine
def _inverse_phase(x: complex) -> complex:
    """``x.real / x`` for a tiny imaginary part. Complex division would raise at 0."""
    return complex(1, -x.imag / x.real)


@kernel
def trend_logp(
    logs: Floats,
    start: Floats,
    form: Floats,
    ties: Floats,
    spectrum: Floats,
    unit: Integers,
    age: Floats,
    value: Floats,
) -> tuple[float, Floats, Floats, Floats]:
    """The log-likelihood, its gradient, the coefficients' mode, and the root of their precision.

    ``logs`` are those of the noise and of the two smoothing ratios. ``ties`` holds the diagonals of
    D'D as (unit, steps back), and ``spectrum`` its eigenvalues.
    """
    data, at = (form, ties, spectrum, unit, age, value), logs.astype(np.complex128)
    theta, rounds = start.astype(np.complex128), 1
    joint, marginal, step, root = _newton(theta, at, data)
    for _ in range(200):
        largest = 0.0
        for i in range(len(step)):
            largest = max(largest, abs(step[i].real * root[i, 0].real))
        if not largest > 1e-8:
            break
        for halving in range(30):
            trial = theta.copy()
            for i in range(len(step)):
                trial[i] += step[i] * 0.5**halving
            found = _newton(trial, at, data)
            if found[0].real >= joint.real - 1e-9:
                break
        theta, (joint, marginal, step, root) = trial, found
        rounds += 1
        if form[CURVE] == LINE:
            break
    gradient = np.zeros(3)
    for k in range(3):
        if k == 0 or form[FREE + k - 1]:
            nudged, moved = at.copy(), theta.copy()
            nudged[k] += _STEP * 1j
            # A curve's curvature moves with its mode, whose own change converges as the mode did.
            for _ in range(1 if form[CURVE] == LINE else rounds + 2):
                _, total, step, _ = _newton(moved, nudged, data)
                for i in range(len(step)):
                    moved[i] += step[i].imag * 1j
            gradient[k] = total.imag / _STEP
    return marginal.real, gradient, theta.real.copy(), root.real.copy()
