"""A log density and its gradient from a tape: a list of operations on single numbers.

The priors and transforms of a model are a few hundred such operations around a call to a kernel.
Compiling them for each formula takes many seconds, and saves microseconds. This one function runs
any tape, forward for the value and backward for the gradient, and is compiled once.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import carray

from wearline.core._arrays import Integers
from wearline.kernels._address import LOGP, RAISED, call_adapter, pointer
from wearline.kernels._cache import prepare_cache
from wearline.kernels.simd._lanes import helper

# A row of the tape is (operation, result, a, b). The last three are positions among the values.
ADD, MULTIPLY, SUBTRACT, DIVIDE, POWER, MAXIMUM, LESS, EQUAL, COPY = range(9)
EXP, LOG, EXPM1, LOG1P, SIGMOID, SOFTPLUS, LOG_GAMMA, ERFC = range(9, 17)
# KEEP gives a if b is true, and else 0, whatever a is.
# CALL runs the kernel in row a of the calls. SLOPE then says that its result has the slope b by a.
KEEP, CALL, SLOPE = range(17, 20)

# The columns of the calls: the addresses of an adapter and of its table; and the same for a linear
# kernel's transpose, or 0.
_FORWARD, _BACKWARD = 0, 2
# The table of `tape_logp`: addresses and lengths, and the position of the log density.
_TAPE, _ROWS, _VALUES, _COUNT, _CALLS, _KERNELS, _RESULT, _DONE = range(8)


@helper
def _digamma(x: float) -> float:
    """For positive x: up by the recurrence, and then the asymptotic series."""
    total = 0.0
    while 0 < x < 12:
        total, x = total - 1 / x, x + 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    return total + math.log(x) - 0.5 / x - series


@helper
def _evaluate(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The result of any but the commonest operations, and its slopes by a and b."""
    if operation == SUBTRACT:
        return a - b, 1.0, -1.0
    if operation == DIVIDE:
        return a / b, 1 / b, -a / b / b
    if operation == EXP:
        value = math.exp(a)
        return value, value, 0.0
    if operation == LOG:
        return math.log(a), 1 / a, 0.0
    if operation == EXPM1:
        value = math.expm1(a)
        return value, value + 1, 0.0
    if operation == LOG1P:
        return math.log1p(a), 1 / (1 + a), 0.0
    if operation == KEEP:
        return (a, 1.0, 0.0) if b != 0 else (0.0, 0.0, 0.0)
    if operation == POWER:
        value = a**b
        return value, b * a ** (b - 1), value * math.log(a) if a > 0 else 0.0
    if operation == MAXIMUM:
        return (b, 0.0, 1.0) if b > a else (a, 1.0, 0.0)
    if operation == LESS:
        return 1.0 * (a < b), 0.0, 0.0
    if operation == EQUAL:
        return 1.0 * (a == b), 0.0, 0.0
    if operation == LOG_GAMMA:
        return math.lgamma(a), _digamma(a), 0.0
    if operation == ERFC:
        return math.erfc(a), -2 / math.sqrt(math.pi) * math.exp(-a * a), 0.0
    small = math.exp(-abs(a))
    sigmoid = (1.0 if a > 0 else small) / (1 + small)
    if operation == SIGMOID:
        return sigmoid, small / (1 + small) / (1 + small), 0.0
    return (a if a > 0 else 0.0) + math.log1p(small), sigmoid, 0.0


def _tape_logp(size: int, x: Any, gradient: Any, logp: Any, address: Any) -> int:
    table = carray(address, (_DONE,), np.int64)
    rows, count = table[_ROWS], table[_COUNT]
    tape = carray(pointer(table[_TAPE]), (rows, 4), np.uint32)
    constants = carray(pointer(table[_VALUES]), (count,), np.float64)
    calls = carray(pointer(table[_CALLS]), (table[_KERNELS], 4), np.int64)
    # Each call has its own memory, so that chains can share the tape.
    memory = np.empty(2 * (count + rows))
    start = np.int64(memory.ctypes.data)
    values = carray(pointer(start), (count,), np.float64)
    adjoints = carray(pointer(start + 8 * count), (count,), np.float64)
    slopes = carray(pointer(start + 16 * count), (rows, 2), np.float64)
    for k in range(count):
        values[k], adjoints[k] = constants[k], 0.0
    for k in range(np.int64(size)):
        values[k] = x[k]

    for n in range(rows):
        operation, result, a, b = tape[n, 0], tape[n, 1], tape[n, 2], tape[n, 3]
        if operation == ADD:
            values[result], slopes[n, 0], slopes[n, 1] = values[a] + values[b], 1.0, 1.0
        elif operation == MULTIPLY:
            values[result], slopes[n, 0], slopes[n, 1] = values[a] * values[b], values[b], values[a]
        elif operation == SLOPE:
            slopes[n, 0], slopes[n, 1] = values[b], 0.0
        elif operation == COPY:
            values[result], slopes[n, 0], slopes[n, 1] = values[a], 1.0, 0.0
        elif operation != CALL:
            values[result], slopes[n, 0], slopes[n, 1] = _evaluate(operation, values[a], values[b])
        elif call_adapter(calls[a, _FORWARD], calls[a, _FORWARD + 1], start) != 0:
            return RAISED

    logp[0], adjoints[table[_RESULT]] = values[table[_RESULT]], 1.0
    for n in range(rows - 1, -1, -1):
        a, adjoint = tape[n, 2], adjoints[tape[n, 1]]
        if tape[n, 0] == CALL:
            if calls[a, _BACKWARD] != 0:
                call_adapter(calls[a, _BACKWARD], calls[a, _BACKWARD + 1], start + 8 * count)
        # What was not kept may be NaN, and must not reach the gradient.
        elif adjoint != 0:
            adjoints[a] += adjoint * slopes[n, 0]
            if slopes[n, 1] != 0:
                adjoints[tape[n, 3]] += adjoint * slopes[n, 1]
    for k in range(np.int64(size)):
        gradient[k] = memory[count + k]  # reading it here keeps numba from freeing it earlier
    return 0


@cache
def tape_logp() -> Any:
    """The C function. The unknowns are the first of the values."""
    return numba.cfunc(LOGP, cache=prepare_cache(_tape_logp), error_model="numpy")(_tape_logp)


def tape_table(tape: Any, values: Any, calls: Integers, result: int) -> Integers:
    """The last argument of `tape_logp`, for arrays that the caller must keep alive."""
    places = [x for array in (tape, values, calls) for x in (array.ctypes.data, len(array))]
    return np.array([*places, result], np.int64)
