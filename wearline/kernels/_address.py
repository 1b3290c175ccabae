"""Calls from compiled code to a kernel, through its address.

numba copies a callee into each caller and optimises it again there, so a large kernel under a few
layers of wrappers is compiled a few times for every graph. Through an address it is compiled once.
"""

import hashlib
from functools import cache
from itertools import count
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

DOUBLES = types.CPointer(types.float64)
# A log density as nutpie calls it: (size, point, gradient out, log density out, table) -> status.
LOGP = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)
RAISED = 1  # a status, which nutpie takes as a point to reject
_INTEGER = ir.IntType(64)


@intrinsic
def pointer(typing_context: Any, address: Any) -> Any:
    """An integer as a pointer."""
    return types.voidptr(address), lambda _, ops, __, x: ops.inttoptr(x[0], cgutils.voidptr_t)


def call_at(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Generate a call to the C function at the first of some values, which returns a status."""
    kind = ir.FunctionType(_INTEGER, [value.type for value in values[1:]])
    return builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])


@intrinsic
def call_adapter(typing_context: Any, address: Any, table: Any, memory: Any) -> Any:
    """Call an `adapter` at an address."""
    return types.int64(address, table, memory), call_at


@cache
def by_address(function: Any, kinds: tuple[Any, ...]) -> tuple[Any, str]:
    """An intrinsic that calls ``function`` on a tuple of arguments, and the symbol that it uses.

    The symbol stands for the name and the types, so a caller cached on disk outlives any change to
    the kernel's body. Call this before such a caller is loaded.
    """
    function.compile(kinds)
    compiled = function.overloads[kinds]
    result = compiled.signature.return_type
    name = f"{function.__module__}.{function.__name__}{compiled.signature}"
    symbol = f"wearline_{hashlib.sha256(name.encode()).hexdigest()[:32]}"
    binding.add_symbol(
        symbol, compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name)
    )

    @intrinsic
    def call(typing_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = cgutils.unpack_tuple(builder, values[0], len(kinds))
            status, value = _call(context, builder, symbol, compiled.signature, parts)
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        return result(arguments), generate

    return call, symbol


def _call(context: Any, builder: Any, symbol: str, signature: Any, arguments: Any) -> Any:
    result, kinds = signature.return_type, signature.args
    kind = context.call_conv.get_function_type(result, kinds)
    callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
    return context.call_conv.call_function(builder, callee, result, kinds, arguments)


@cache
def adapter(function: Any, kinds: tuple[Any, ...], results: int) -> Any:
    """A kernel of arrays as a C function of two addresses: of a table, and of some memory.

    For each argument the table holds whether it lies in that memory, its offset there or else its
    address, and its shape. Then come the offsets to which its first ``results`` are copied.
    """
    symbol, signature = by_address(function, kinds)[1], function.overloads[kinds].signature
    returned = signature.return_type
    # The kernel's result is handed back beside the status, so that numba frees it. A release
    # written here would be optimised away, as numba would see no array in the calling function.
    outcome = types.Tuple((types.int64, returned))

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        table, memory = builder.inttoptr(values[0], _INTEGER.as_pointer()), values[1]
        entries = (builder.load(builder.gep(table, [_INTEGER(k)])) for k in count())
        arguments = []
        for kind in kinds:
            array, strides = context.make_array(kind)(context, builder), [_INTEGER(8)]
            address = builder.add(builder.mul(next(entries), memory), next(entries))
            shape = [next(entries) for _ in range(kind.ndim)]
            for length in shape[:0:-1]:
                strides.insert(0, builder.mul(strides[0], length))
            data = builder.inttoptr(address, array.data.type)
            layout = {"shape": shape, "strides": strides[: kind.ndim], "itemsize": 8}
            context.populate_array(array, data=data, meminfo=None, **layout)
            arguments.append(builder.load(array._getpointer()))
        status, value = _call(context, builder, symbol, signature, arguments)
        with builder.if_then(builder.not_(status.is_error), likely=True):
            several = isinstance(returned, types.BaseTuple)
            for k in range(results):
                part = (returned[k], builder.extract_value(value, k)) if several else None
                target = builder.add(memory, next(entries))
                _copy(context, builder, *(part or (returned, value)), target)
        return context.make_tuple(
            builder, outcome, [builder.zext(status.is_error, _INTEGER), value]
        )

    @intrinsic
    def call(typing_context: Any, table: Any, memory: Any) -> Any:
        return outcome(table, memory), generate

    return numba.cfunc("int64(int64, int64)")(lambda table, memory: call(table, memory)[0])


def _copy(context: Any, builder: Any, kind: Any, value: Any, address: Any) -> None:
    """Generate the copying of a number, or of an array in the order of its rows."""
    target = builder.inttoptr(address, ir.DoubleType().as_pointer())
    if not isinstance(kind, types.Array):
        builder.store(value, target)
        return
    array = context.make_array(kind)(context, builder, value)
    shape = cgutils.unpack_tuple(builder, array.shape, kind.ndim)
    with cgutils.loop_nest(builder, shape, _INTEGER) as indices:
        position = _INTEGER(0)
        for index, length in zip(indices, shape, strict=True):
            position = builder.add(builder.mul(position, length), index)
        item = cgutils.get_item_pointer(context, builder, kind, array, indices)
        builder.store(builder.load(item), builder.gep(target, [position]))
