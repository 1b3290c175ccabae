"""All that differs between PyTensor 2 and 3."""

from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode
from pytensor.graph import Op

from wearline.core.environment._private_names import private_names
from wearline.kernels._cache import shared_name

Tensor = Any

# For graphs that run a few times, where compiling would cost more than it saves.
INTERPRETED = Mode(linker="py", optimizer=None)

HAS_PULLBACK = hasattr(Op, "pullback")


def numba_dispatch() -> Any:
    """The inner parts of PyTensor's numba back end, or None if this version lacks any of them."""
    return private_names(
        "pytensor.link.numba.dispatch.basic",
        "register_funcify_default_op_cache_key",
        "compile_numba_function_src",
        "numba_funcify_and_cache_key",
        "numba_njit",
    )


def exponential(size: Any, rng: Any) -> tuple[Any, Tensor]:
    """The next generator, and standard exponential draws."""
    if HAS_PULLBACK:
        return pt.random.exponential(size=size, rng=rng, return_next_rng=True)
    return tuple(pt.random.exponential(size=size, rng=rng).owner.outputs)


def cached_name(purpose: str, module: str) -> str:
    """The name, with the code's stamp, of a function that a module makes and PyTensor caches."""
    return shared_name(purpose, module, pytensor.config.base_compiledir / "numba")
