"""Calls from compiled code to a kernel, through its address.

numba copies a callee into each caller and optimises it again there, so a large kernel under a few
layers of wrappers is compiled a few times for every graph. Through an address it is compiled once.
"""

import hashlib
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core import cgutils
from numba.extending import intrinsic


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
            convention = context.call_conv
            kind = convention.get_function_type(result, kinds)
            callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
            parts = cgutils.unpack_tuple(builder, values[0], len(kinds))
            status, value = convention.call_function(builder, callee, result, kinds, parts)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return result(arguments), generate

    return call, symbol
