"""A compiled graph behind nutpie's C interface, so that chains run in parallel without the GIL.

nutpie can build such a function itself, but compiles it anew for every fit, which takes longer
than most fits do. This one is kept on disk.
"""

import hashlib
import sys
from collections.abc import Sequence
from ctypes import POINTER, c_double
from functools import cache
from typing import Any

import numba
import numpy as np
import pytensor
from numba import carray, types
from numba.extending import intrinsic

from wearline.core._arrays import Floats, Integers
from wearline.kernels._address import DOUBLES, LOGP, RAISED, call_at, pointer
from wearline.kernels._cache import prepare_cache
from wearline.kernels.simd._lanes import subroutine
from wearline.models._pytensor import cached_name, numba_dispatch

# (size, size, point, stored point out, table) -> status
_RECORD = types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, types.voidptr)
_NOT_FINITE = 4  # a status, which nutpie takes as a point to reject

# Apart from the unpacking: numba takes minutes over a try block that holds many arrays.
_GUARD = f"""
def {{name}}(size, x, gradient, logp, address):
    try:
        flat_logp(x, gradient, logp, address)
    except Exception:
        return {RAISED}
    return 0
"""

_FUNCTIONS: dict[str, Any] = {}


@intrinsic
def _offset(typing_context: Any, start: Any, count: Any) -> Any:
    return start(start, count), lambda _, ops, __, x: ops.gep(x[0], [x[1]])


@intrinsic
def _call(
    typing_context: Any, address: Any, size: Any, x: Any, out: Any, logp: Any, table: Any
) -> Any:
    return types.int64(address, size, x, out, logp, table), call_at


@subroutine
def _put(values: Any, target: Any) -> None:
    # numba's flat iterator yields nothing for a view of no dimensions.
    for k, value in enumerate(np.ascontiguousarray(np.asarray(values)).flat):
        target[k] = value


def compile_flat(
    fgraph: Any, shapes: Sequence[tuple[int, ...]], arrays: Sequence[Any]
) -> tuple[Any, Integers]:
    """The C function of a graph, and the table of offsets and addresses to call it with.

    The graph takes unknowns of ``shapes`` and then ``arrays``, which the caller must keep alive.
    It gives the log density, and then a gradient for each unknown.
    """
    table: list[int] = []

    def entry(value: int) -> str:
        table.append(value)
        return f"table[{len(table) - 1}]"

    def dims(shape: tuple[int, ...]) -> str:
        return f"({''.join(f'{entry(n)}, ' for n in shape)})"

    starts = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)])[:-1]
    offsets = [entry(start) for start in starts]
    arguments = [
        f"carray(offset(x, {at}), {dims(s)})" for at, s in zip(offsets, shapes, strict=True)
    ]
    arguments += [
        f"carray(pointer({entry(a.ctypes.data)}), {dims(a.shape)}, np.{a.dtype.type.__name__})"
        for a in arrays
    ]
    lines = [
        "def flat_logp(x, gradient, logp, address):",
        f"    table = carray(address, ({len(table)},), np.int64)",
        f"    result = graph({', '.join(arguments)})",
        "    put(result[0], logp)",
        *(f"    put(result[{k + 1}], offset(gradient, {at}))" for k, at in enumerate(offsets)),
    ]
    return _compile("\n".join(lines), fgraph), np.array(table, np.int64)


def _compile(source: str, fgraph: Any) -> Any:
    graph, key = numba_dispatch().numba_funcify_and_cache_key(fgraph)
    name = cached_name("logp", __name__)
    if key is not None:
        parts = [
            key,
            source,
            name,
            sys.version,
            numba.__version__,
            pytensor.__version__,
            str(pytensor.config.numba__fastmath),
        ]
        key = hashlib.sha256("".join(parts).encode()).hexdigest()
        if key in _FUNCTIONS:
            return _FUNCTIONS[key]
    scope = {"graph": graph, "carray": carray, "np": np}
    scope |= {"offset": _offset, "pointer": pointer, "put": _put, "__name__": __name__}
    flat_logp = numba_dispatch().compile_numba_function_src(source, "flat_logp", scope)
    scope = {"flat_logp": subroutine(flat_logp), "__name__": __name__}
    guard = _GUARD.format(name=name)
    python = numba_dispatch().compile_numba_function_src(guard, name, scope, cache_key=key)
    function = numba.cfunc(LOGP, cache=key is not None, error_model="numpy")(python)
    if key is not None:
        _FUNCTIONS[key] = function
    return function


# The table of `Whitened`.
_FUNCTION, _TABLE, _CENTRE, _ROOT, _DONE = range(5)


@subroutine
def _unwhiten(z: Floats, x: Floats, table: Integers) -> None:
    size = len(z)
    centre = carray(pointer(table[_CENTRE]), (size,), np.float64)
    root = carray(pointer(table[_ROOT]), (size, size), np.float64)
    for i in range(size):
        x[i] = centre[i]
        if table[_ROOT] == 0:
            x[i] += z[i]
        else:
            for j in range(size):
                x[i] += root[i, j] * z[j]


def _whitened_logp(dimension: int, z: Any, gradient: Any, logp: Any, address: Any) -> int:
    size = np.int64(dimension)
    table = carray(address, (_DONE,), np.int64)
    x = np.empty(size)
    slope = np.empty(size)
    _unwhiten(carray(z, (size,)), x, table)
    status = _call(table[_FUNCTION], size, x.ctypes.data, slope.ctypes.data, logp, table[_TABLE])
    if status != 0:
        return status
    root = carray(pointer(table[_ROOT]), (size, size), np.float64)
    check = logp[0]
    for j in range(size):
        gradient[j] = slope[j] if table[_ROOT] == 0 else 0.0
        check += slope[j] + x[j]  # the use of x also keeps numba from freeing it before the call
    if table[_ROOT] != 0:
        for i in range(size):
            for j in range(size):
                gradient[j] += slope[i] * root[i, j]
    return 0 if np.isfinite(check) else _NOT_FINITE


def _record(size: int, _: int, z: Any, x: Any, address: Any) -> int:
    table = carray(address, (_DONE + 1,), np.int64)
    _unwhiten(carray(z, (np.int64(size),)), carray(x, (np.int64(size),)), table)
    table[_DONE] += 1  # chains may race here, which only makes the progress bar lag
    return 0


@cache
def _callbacks() -> tuple[Any, Any]:
    logp = numba.cfunc(LOGP, cache=prepare_cache(_whitened_logp))(_whitened_logp)
    return logp, numba.cfunc(_RECORD, cache=prepare_cache(_record))(_record)


def _doubles(array: Floats) -> Any:
    return array.ctypes.data_as(POINTER(c_double))


class Whitened:
    """A log density, by its address, in the coordinates z of ``x = centre + root @ z``.

    A ``root`` of None is the identity.
    """

    def __init__(self, function: int, table: Integers, centre: Floats, root: Floats | None) -> None:
        self.logp, self.record = _callbacks()
        centre = centre.copy()
        root = None if root is None else np.array(root, order="C")
        self._alive = (table, centre, root)
        addresses = [0 if x is None else x.ctypes.data for x in (table, centre, root)]
        self.table = np.array([function, *addresses, 0], np.int64)

    def logp_in_python(self, z: Floats) -> tuple[float, Floats]:
        """``logp``, for a sampler that takes Python functions."""
        z, gradient, logp = np.array(z), np.empty(len(z)), np.empty(1)
        status = self.logp.ctypes(
            len(z), *map(_doubles, (z, gradient, logp)), self.table.ctypes.data
        )
        return (logp[0], gradient) if status == 0 else (-np.inf, np.zeros(len(z)))

    def record_in_python(self, z: Floats) -> Floats:
        """The point x for some z, which counts as an iteration done."""
        z, x = np.array(z), np.empty(len(z))
        self.record.ctypes(len(z), len(z), _doubles(z), _doubles(x), self.table.ctypes.data)
        return x

    @property
    def done(self) -> int:
        """The iterations recorded so far."""
        return int(self.table[_DONE])
