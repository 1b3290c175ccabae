"""A PyTensor graph, recorded on a tape for `tape_logp`.

Shapes and data are known by now. So whatever depends on no unknown is worked out at once, and any
other tensor becomes an array of positions among the tape's values. An Op that only moves entries
about is run on those positions, and costs nothing later.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numba
import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph import Constant

from wearline.core._arrays import Integers
from wearline.kernels import _tape as ops
from wearline.kernels._address import adapter
from wearline.models._kernel_ops import KernelOp, LinearOp
from wearline.models._pytensor import Tensor

_LONGEST = 2_000_000  # rows, beyond which compiling the graph pays

# Ops by the names of their classes, which differ between versions of PyTensor.
_FIRST_INPUT = {"CheckParameterValue", "CheckAndRaise", "Assert", "ViewOp", "SpecifyShape"}
_FIRST_INPUT |= {"ScalarFromTensor", "TensorFromScalar"}
_MOVING = {"DimShuffle", "Reshape", "Alloc", "Join", "MakeVector", "JoinDims", "SplitDims"}
_MOVING |= {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"}
_REDUCING = {"Sum": ops.ADD, "All": ops.MULTIPLY, "Any": ops.MAXIMUM, "Max": ops.MAXIMUM}
_DIRECT = {"Add": ops.ADD, "Mul": ops.MULTIPLY, "AND": ops.MULTIPLY, "Sub": ops.SUBTRACT}
_DIRECT |= {"TrueDiv": ops.DIVIDE, "Pow": ops.POWER, "LT": ops.LESS, "EQ": ops.EQUAL}
_DIRECT |= dict.fromkeys(["OR", "Maximum", "ScalarMaximum"], ops.MAXIMUM)
_UNARY = {"Exp": ops.EXP, "Log": ops.LOG, "Expm1": ops.EXPM1, "Log1p": ops.LOG1P, "Erfc": ops.ERFC}
_UNARY |= {"Sigmoid": ops.SIGMOID, "Softplus": ops.SOFTPLUS, "GammaLn": ops.LOG_GAMMA}


class NotRecordedError(Exception):
    """The graph has an Op that a tape lacks, or is too long for one."""


class _Unknown(NamedTuple):
    """A tensor that depends on the unknowns: the position of each entry among the values."""

    at: Integers


class Tape:
    """The log density ``logp`` of some ``unknowns`` of the given shapes.

    ``function`` is its C function, to be called with ``table``. Bounds are not checked.
    """

    def __init__(
        self, logp: Tensor, unknowns: Sequence[Tensor], shapes: Sequence[tuple[int, ...]]
    ) -> None:
        self._rows: list[Any] = []
        self._values: list[Any] = []
        self._calls: list[list[int]] = []
        self._alive: list[Any] = []  # what the addresses in the tables point to
        self._count = 0
        self._found: dict[Tensor, Any] = {
            x: _Unknown(self._new(np.zeros(shape)))
            for x, shape in zip(unknowns, shapes, strict=True)
        }
        self._zero, self._one = self._new(np.array([0.0, 1.0]))
        with np.errstate(all="ignore"):
            result = int(self._positions(self._value(logp)))
        arrays = (
            np.concatenate([np.zeros((0, 4), np.uint32), *self._rows]),
            np.concatenate(self._values),
            np.array(self._calls, np.int64).reshape(-1, 4),
        )
        self._alive.append(arrays)
        self._rows = []
        self._values = []
        self._found = {}
        self.function = ops.tape_logp()
        self.table = ops.tape_table(*arrays, result)

    # Writing on the tape.

    def _new(self, values: Any) -> Integers:
        """Positions in a row for some further values."""
        self._values.append(np.ravel(values).astype(float))
        self._count += np.size(values)
        if self._count > _LONGEST:
            raise NotRecordedError("its length")
        return np.arange(self._count - np.size(values), self._count).reshape(np.shape(values))

    def _positions(self, value: Any) -> Integers:
        if isinstance(value, _Unknown):
            return value.at
        distinct, which = np.unique(np.asarray(value, float), return_inverse=True)
        at = np.select([distinct == 0, distinct == 1], [self._zero, self._one], self._new(distinct))
        return np.asarray(at[which]).reshape(np.shape(value))

    def _write(self, *columns: Any) -> None:
        self._rows.append(np.stack(np.broadcast_arrays(*columns), -1).reshape(-1, 4).astype("u4"))

    def _apply(self, operation: int, a: Any, b: Any) -> Integers:
        """The positions of an operation's results. A sum with 0, or product with 1, is no work."""
        a, b = np.broadcast_arrays(a, b)
        zero = self._zero
        one = self._one
        result = np.full(a.shape, -1)
        if operation == ops.ADD:
            result = np.select([a == zero, b == zero], [b, a], -1)
        elif operation == ops.MULTIPLY:
            result = np.select([(a == zero) | (b == zero), a == one, b == one], [zero, b, a], -1)
        elif operation == ops.KEEP:
            result = np.select([(a == zero) | (b == zero), b == one], [zero, a], -1)
        elif operation in (ops.SUBTRACT, ops.DIVIDE):
            result = np.where(b == (one if operation == ops.DIVIDE else zero), a, -1)
        left = result < 0
        if left.any():
            result[left] = fresh = self._new(np.zeros(left.sum()))
            self._write(operation, fresh, a[left], b[left])
        return result

    # Reading the graph.

    def _value(self, variable: Tensor) -> Any:
        if variable not in self._found:
            if isinstance(variable, Constant):
                return variable.data
            if isinstance(variable, SharedVariable):  # the length of a dimension
                return variable.get_value()
            if variable.owner is None or variable.index != 0:
                raise NotRecordedError(variable)
            self._found[variable] = self._output(variable.owner)
        return self._found[variable]

    def _output(self, node: Any) -> Any:
        name = type(node.op).__name__
        if name in _FIRST_INPUT:
            return self._value(node.inputs[0])
        inputs = [self._value(x) for x in node.inputs]
        if not any(isinstance(x, _Unknown) for x in inputs):
            return _perform(node, inputs)
        if name in ("Shape", "Shape_i"):
            return _perform(node, [inputs[0].at])
        if name in _MOVING:
            moved = [
                self._positions(x).astype(float)
                if isinstance(x, _Unknown) or getattr(own.type, "dtype", "") == "float64"
                else x
                for x, own in zip(inputs, node.inputs, strict=True)
            ]
            return _Unknown(np.asarray(_perform(node, moved)).astype(np.int64))
        if type(node.op) in (KernelOp, LinearOp):
            return _Unknown(self._kernel(node, inputs))
        if name == "Elemwise" and type(node.op.scalar_op).__name__ == "Second":
            shape = np.broadcast_shapes(*(np.shape(getattr(x, "at", x)) for x in inputs))
            filled = np.broadcast_to(getattr(inputs[1], "at", inputs[1]), shape)
            return _Unknown(filled) if isinstance(inputs[1], _Unknown) else filled
        at = [self._positions(x) for x in inputs]
        if name == "Elemwise":
            return _Unknown(np.asarray(self._elementwise(node, at)))
        if name in _REDUCING:
            return _Unknown(self._reduce(_REDUCING[name], at[0], node.op.axis))
        if name == "Dot" and at[0].ndim == at[1].ndim == 2:
            products = self._apply(ops.MULTIPLY, at[0][..., None], at[1])
            return _Unknown(self._reduce(ops.ADD, products, [1]))
        raise NotRecordedError(node.op)

    def _elementwise(self, node: Any, at: list[Integers]) -> Integers:
        name = type(node.op.scalar_op).__name__
        apply = self._apply
        zero = self._zero
        one = self._one
        if name == "Pow" and np.array_equal(getattr(node.inputs[1], "data", 0), 2):
            name = "Sqr"
        if name in _DIRECT:
            return reduce(lambda a, b: apply(_DIRECT[name], a, b), at)
        if name in _UNARY:
            return apply(_UNARY[name], at[0], zero)
        if name == "Cast" and node.outputs[0].dtype != "float64":
            raise NotRecordedError(node.op)

        def minus(a: Any) -> Integers:
            return apply(ops.SUBTRACT, zero, a)

        def false(a: Any) -> Integers:
            return apply(ops.EQUAL, a, zero)

        composed: dict[str, Callable[..., Integers]] = {
            "Identity": lambda a: a,
            "Cast": lambda a: a,
            "Neg": minus,
            "Invert": false,
            "Sqr": lambda a, *_: apply(ops.MULTIPLY, a, a),
            "Sqrt": lambda a: apply(ops.POWER, a, self._positions(0.5)),
            "Reciprocal": lambda a: apply(ops.DIVIDE, one, a),
            "Abs": lambda a: apply(ops.MAXIMUM, a, minus(a)),
            "Clip": lambda a, low, high: minus(
                apply(ops.MAXIMUM, minus(apply(ops.MAXIMUM, a, low)), minus(high))
            ),
            "GT": lambda a, b: apply(ops.LESS, b, a),
            "GE": lambda a, b: false(apply(ops.LESS, a, b)),
            "LE": lambda a, b: false(apply(ops.LESS, b, a)),
            "NEQ": lambda a, b: false(apply(ops.EQUAL, a, b)),
            "Switch": lambda test, a, b: apply(
                ops.ADD,
                apply(ops.KEEP, a, test),
                apply(
                    ops.KEEP, b, np.select([test == zero, test == one], [one, zero], false(test))
                ),
            ),
        }
        if name not in composed:
            raise NotRecordedError(node.op)
        return composed[name](*at)

    def _reduce(self, operation: int, at: Integers, axes: Any) -> Integers:
        """In pairs, and then pairs of pairs, which keeps rounding small."""
        axes = list(range(at.ndim) if axes is None else axes)
        at = np.moveaxis(at, axes, range(len(axes)))
        if at.size == 0:
            neutral = self._one if operation == ops.MULTIPLY else self._zero
            return np.full(at.shape[len(axes) :], neutral)
        at = at.reshape(-1, *at.shape[len(axes) :])
        while half := len(at) // 2:
            joined = self._apply(operation, at[:half], at[half : 2 * half])
            at = np.concatenate([joined, at[2 * half :]])
        return np.asarray(at[0])

    def _kernel(self, node: Any, inputs: list[Any]) -> Integers:
        """The kernel's value. Its unknown arguments are first copied side by side."""
        op = node.op
        given: list[Any] = []
        for x, variable in zip(inputs, node.inputs, strict=True):
            if isinstance(x, _Unknown):
                # A transpose overwrites its result, so that needs room of its own.
                in_a_row = (np.diff(x.at.ravel()) == 1).all() and not isinstance(op, LinearOp)
                given.append(x if in_a_row else _Unknown(self._apply(ops.COPY, x.at, self._zero)))
            else:
                given.append(np.array(x, variable.dtype, order="C"))
        shapes = [np.shape(getattr(x, "at", x)) for x in given]
        value, *slopes = (self._new(np.zeros(x)) for x in op.infer_shape(shapes))
        backward = [0, 0]
        if isinstance(op, LinearOp):
            backward = self._adapted(op.transposed, [_Unknown(value), *given[1:]], [given[0].at])
        self._write(ops.CALL, 0, len(self._calls), 0)
        self._calls.append(self._adapted(op, given, [value, *slopes]) + backward)
        if any(isinstance(x, _Unknown) for x in given[max(op.gradients, 1) :]):
            raise NotRecordedError(op)
        for x, slope in zip(inputs, slopes, strict=False):
            if isinstance(x, _Unknown):
                own = value.reshape(value.shape + (1,) * (slope.ndim - value.ndim))
                self._write(ops.SLOPE, own, x.at, slope)
        return value

    def _adapted(self, op: KernelOp, given: list[Any], results: list[Integers]) -> list[int]:
        """The addresses of a kernel's `adapter`, and of its table."""

        def offset(at: Integers) -> int:
            return 8 * int(at.flat[0]) if at.size else 0

        table = []
        kinds = []
        for x in given:
            unknown = isinstance(x, _Unknown)
            shape, dtype = (x.at.shape, np.dtype(float)) if unknown else (x.shape, x.dtype)
            if dtype.itemsize != 8:
                raise NotRecordedError(op)
            table += [unknown, offset(x.at) if unknown else x.ctypes.data, *shape]
            kinds.append(numba.types.Array(numba.from_dtype(dtype), len(shape), "C"))
        entries = np.array([*table, *map(offset, results)], np.int64)
        self._alive += [given, entries]
        return [adapter(op.function, tuple(kinds), len(results)).address, entries.ctypes.data]


def _perform(node: Any, inputs: list[Any]) -> Any:
    """A node's first output, by its Op's Python code."""
    storage = {x: [value] for x, value in zip(node.inputs, inputs, strict=True)}
    storage |= {x: [None] for x in node.outputs}
    node.op.make_thunk(node, storage, {x: [x in node.inputs] for x in storage}, [], impl="py")()
    return storage[node.outputs[0]][0]
