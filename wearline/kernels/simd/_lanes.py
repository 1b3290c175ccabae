"""A short vector of doubles as a numba value, with arithmetic, ``exp`` and ``log``.

numba does not vectorise libm's functions, nor loops whose length depends on the data. Code written
on these values reads like scalar code and runs in vector registers: LLVM maps the type on to
whatever the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils, cpu
from numba.extending import intrinsic, models, overload, register_model

from wearline.kernels._cache import prepare_cache

# Two AVX-512 registers, so that one hides the other's latency.
WIDTH = 16

Lanes = Any  # exists only inside compiled code

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


# Unless told otherwise, numba wraps each function for callers in Python and for callers in C. A
# wrapper takes in a copy of the function's body, which is then optimised all over again.
_UNWRAPPED = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
# Helpers allocate nothing, so they can do without reference counts, which are atomic and slow.
_HELPER: dict[str, Any] = dict(_UNWRAPPED)
if hasattr(getattr(cpu, "CPUTargetOptions", None), "_nrt"):
    _HELPER["_nrt"] = False


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point: cached on disk, and free of the GIL so that chains can share it."""
    options = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return njit(cache=prepare_cache(function), **options)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code calls, and that may allocate arrays."""
    return njit(**_UNWRAPPED)(function)


def _once_for_all_constants(compiled: Any) -> Any:
    """Keep numba from compiling a helper anew for each constant that it is called with."""
    if resolve := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda given, named: resolve(
            tuple(map(types.unliteral, given)), named
        )
    return compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into its callers, so that its values stay in registers."""
    return _once_for_all_constants(njit(forceinline=True, **_HELPER)(function))


def helper(function: Callable[..., Any]) -> Any:
    """Compile a helper for a rare path."""
    return _once_for_all_constants(njit(**_HELPER)(function))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, with scalars repeated in every lane."""
    first = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    vectors = []
    for value, kind in zip(values, signature.args, strict=True):
        if kind != _LANES:
            scalar = context.cast(builder, value, kind, types.float64)
            value = builder.insert_element(_DOUBLES(None), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(value, value, first)
        vectors.append(value)
    return vectors


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = _operands(context, builder, signature, values)
            # "contract" allows fused multiply-adds and nothing else: NaN and inf keep their sense.
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _LANES(a, b), generate

    overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def keep_loops(typing_context: Any) -> Any:
    """Tell LLVM not to unroll the calling function's loops.

    Those over ratings run a few times each, so unrolling slows both them and their compiling.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def full(typing_context: Any, value: Any) -> Any:
    """``value`` in every lane."""
    return _LANES(value), lambda *call: _operands(*call)[0]


@intrinsic
def if_less(typing_context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``then if a < b else otherwise``, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, then, otherwise = _operands(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _LANES(a, b, then, otherwise), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    slot = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _DOUBLES.as_pointer()), [slot])


def _holds_lanes(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def load(typing_context: Any, array: Any, slot: Any) -> Any:
    """Row ``slot`` of a contiguous array seen as ``(-1, WIDTH)``. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8, typ=_DOUBLES)

    return (_LANES(array, slot), generate) if _holds_lanes(array) else None


@intrinsic
def store(typing_context: Any, array: Any, slot: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, slot, _LANES), generate) if _holds_lanes(array) else None


@intrinsic
def prefetch(typing_context: Any, array: Any, slot: Any) -> Any:
    """Ask for a row that `load` will soon want. A row past the end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        first = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        for line in range(0, 8 * WIDTH, 64):
            # For reading, into every level of the data cache.
            builder.call(function, [builder.gep(first, [word(line)]), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return (types.none(array, slot), generate) if _holds_lanes(array) else None


@intrinsic
def gather(typing_context: Any, array: Any, row: Any, places: Any, slot: Any) -> Any:
    """From one row of a contiguous array, the entries ``places[slot]``. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, indices = (
            context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 2)
        )
        row, slot = (
            context.cast(builder, values[k], signature.args[k], types.intp) for k in (1, 3)
        )
        length = cgutils.unpack_tuple(builder, source.shape)[-1]
        data = builder.gep(source.data, [builder.mul(row, length)])
        first = builder.gep(indices.data, [builder.mul(slot, slot.type(WIDTH))])
        result = _DOUBLES(None)
        for lane in map(ir.IntType(32), range(WIDTH)):
            place = builder.load(builder.gep(first, [lane]))
            result = builder.insert_element(result, builder.load(builder.gep(data, [place])), lane)
        return result

    return (_LANES(array, row, places, slot), generate) if _holds_lanes(array) else None


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Reduce the lanes to one number, in pairs that the processor can work on side by side."""
    half = WIDTH
    while half := half // 2:
        order = ir.VectorType(ir.IntType(32), half)
        halves = (order(list(range(k, k + half))) for k in (0, half))
        vector = combine(*(builder.shuffle_vector(vector, vector, x) for x in halves))
    return builder.extract_element(vector, ir.IntType(32)(0))


@intrinsic
def largest(typing_context: Any, x: Any) -> Any:
    """The largest lane, passing over NaN."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def larger(a: Any, b: Any) -> Any:
            kind, name = ir.FunctionType(a.type, [a.type] * 2), f"llvm.maxnum.v{a.type.count}f64"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b])

        return _fold(builder, values[0], larger)

    return types.float64(_LANES), generate


@intrinsic
def total(typing_context: Any, x: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(_LANES), lambda _, builder, __, x: _fold(builder, x[0], builder.fadd)


@intrinsic
def sqrt(typing_context: Any, x: Any) -> Any:
    """The square root."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return _LANES(_LANES), generate


def _define_bits(rule: Callable[[Any, Any], Any]) -> Any:
    """A function that applies ``rule(builder, integers)`` to the bit patterns of the lanes."""

    @intrinsic
    def apply(typing_context: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(rule(builder, builder.bitcast(values[0], _INTEGERS)), _DOUBLES)

        return _LANES(_LANES), generate

    return apply


def _each(integer: int) -> Any:
    return _INTEGERS([integer] * WIDTH)


# A double near 2**52 holds a whole number in its lowest bits, which spares a conversion.
_TWO_52 = 2.0**52
_low_bits_to_exponent = _define_bits(lambda ops, bits: ops.shl(bits, _each(52)))
_exponent_to_low_bits = _define_bits(
    lambda ops, bits: ops.or_(ops.lshr(bits, _each(52)), _each(0x433 << 52))
)
_mantissa = _define_bits(
    lambda ops, bits: ops.or_(ops.and_(bits, _each(2**52 - 1)), _each(0x3FF << 52))
)
absolute = _define_bits(lambda ops, bits: ops.and_(bits, _each(2**63 - 1)))

# ln 2 in two parts; the first has few enough bits that its multiples are exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))


@subroutine
def empty(rows: int) -> Any:
    """An array of ``rows`` vectors that starts on a cache line."""
    memory = np.empty(rows * WIDTH + 8)
    skip = -np.int64(memory.ctypes.data) % 64 // 8
    return memory[skip : skip + rows * WIDTH].reshape(rows, WIDTH)


@subroutine
def zeros(rows: int) -> Any:
    """The same, filled with zeros."""
    array = empty(rows)
    for row in range(rows):
        store(array, row, full(0.0))
    return array


@inlined
def add(array: Any, slot: int, x: Lanes) -> None:
    """Add to the row ``slot``."""
    store(array, slot, load(array, slot) + x)


@inlined
def maximum(x: Lanes, floor: Lanes) -> Lanes:
    """The larger in each lane; a NaN in ``x`` is kept."""
    return if_less(x, floor, floor, x)


@inlined
def minimum(x: Lanes, ceiling: Lanes) -> Lanes:
    """The smaller in each lane; a NaN in ``x`` is kept."""
    return if_less(ceiling, x, ceiling, x)


@inlined
def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """An even number of coefficients, highest first, in two chains that run side by side."""
    square, odd, even = x * x, full(coefficients[0]), full(coefficients[1])
    for n in range(2, len(coefficients), 2):
        odd, even = odd * square + coefficients[n], even * square + coefficients[n + 1]
    return odd * x + even


@inlined
def exp(x: Lanes) -> Lanes:
    """The exponential, to about one rounding error. It saturates at ``|x| = 690``."""
    x = minimum(maximum(x, -690.0), 690.0)
    biased = x * (1 / math.log(2)) + (_TWO_52 + 1023)
    power = biased - (_TWO_52 + 1023)
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    return polynomial(_EXP_SERIES, rest) * _low_bits_to_exponent(biased)


@inlined
def binary_scale(x: Lanes) -> tuple[Lanes, Lanes]:
    """For positive, normal numbers: the log of the power of 2 at or below each, and its inverse."""
    power = _exponent_to_low_bits(x) - (_TWO_52 + 1023)
    return power * math.log(2), _low_bits_to_exponent((_TWO_52 + 1023) - power)


@inlined
def log(x: Lanes) -> Lanes:
    """The logarithm of finite, positive, normal numbers, to a few rounding errors."""
    mantissa = _mantissa(x)
    power = _exponent_to_low_bits(x) - (_TWO_52 + 1023)
    power = if_less(mantissa, math.sqrt(2), power, power + 1.0)
    mantissa = if_less(mantissa, math.sqrt(2), mantissa, mantissa * 0.5)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return power * math.log(2) + s * polynomial(_ATANH_SERIES, s * s)
