"""The Ops through which kernels enter graphs."""

import hashlib
from importlib import import_module
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op

from wearline.kernels._address import by_address
from wearline.models._pytensor import HAS_PULLBACK, Tensor, cached_name, numba_dispatch


class KernelOp(Op):
    """A numba kernel that returns a log density and then its gradients by its leading inputs.

    Value and gradient share nearly all their work, so one node gives both. A value with an entry
    for each row must depend on that row of the inputs alone.

    Parameters
    ----------
    kernel
        Its place in `wearline.kernels`: ``"folder.module.function"``. A name can be pickled, and
        lets PyTensor cache the compiled graph.
    ndim
        Of the value.
    gradients
        How many inputs it differentiates by.
    """

    __props__: tuple[str, ...] = ("kernel", "ndim", "gradients")
    result: int | None = 0  # the position of the value, if the kernel returns several things

    def __init__(self, kernel: str, *, ndim: int, gradients: int = 1) -> None:
        self.kernel = kernel
        self.ndim = ndim
        self.gradients = gradients

    @property
    def function(self) -> Any:
        """The compiled kernel."""
        module, name = self.kernel.rsplit(".", 1)
        return getattr(import_module(f"wearline.kernels.{module}"), name)

    def make_node(self, *inputs: Any) -> Apply:
        """Inputs are float64 or int64, as the kernel declares them."""
        tensors = [pt.as_tensor(x) for x in inputs]
        value = pt.tensor(dtype="float64", shape=tensors[0].type.shape[: self.ndim])
        return Apply(self, tensors, [value, *(x.type() for x in tensors[: self.gradients])])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """The shapes come last; PyTensor 2 passes the graph first."""
        shapes = arguments[-1]
        return [shapes[0][: self.ndim], *shapes[: self.gradients]]

    def perform(self, node: Apply, inputs: list[Any], outputs: list[Any]) -> None:
        """Run the kernel, for the back ends other than numba."""
        # Read-only arrays are another type to numba, which would compile the kernel again.
        results = self.function(*(np.require(x, requirements=["C", "W"]) for x in inputs))
        results = [results] if self.result is None else results[self.result :]
        for output, result in zip(outputs, results, strict=False):
            output[0] = np.asarray(result)

    def _for_all(self, inputs: list[Tensor], known: list[Tensor]) -> list[Tensor]:
        """The gradients by the leading inputs, and a refusal for each of the others."""
        refusals = [grad_not_implemented(self, k, x) for k, x in enumerate(inputs)]
        return known + refusals[len(known) :]

    def _pullback(self, inputs: list[Tensor], outputs: list[Tensor], seeds: list[Tensor]) -> Any:
        if not all(isinstance(seed.type, DisconnectedType) for seed in seeds[1:]):
            return [
                grad_not_implemented(self, k, x, "No second derivatives.")
                for k, x in enumerate(inputs)
            ]
        known = [pt.shape_padright(seeds[0], g.ndim - self.ndim) * g for g in outputs[1:]]
        return self._for_all(inputs, known)

    def _delegate(self, *arguments: Any) -> Any:
        return self._pullback(*arguments)

    if HAS_PULLBACK:
        pullback = _delegate
    else:
        L_op = _delegate


class PartsOp(KernelOp):
    """The terms of a kernel's weighted sum, which it returns at the position ``result``.

    They have the shape of its input ``like``. Its last input is the weights, so that the kernel
    itself pulls a gradient back.
    """

    __props__ = ("total", "result", "like")

    def __init__(self, total: KernelOp, *, result: int, like: int) -> None:
        super().__init__(total.kernel, ndim=2, gradients=0)
        self.total = total
        self.result = result
        self.like = like

    def make_node(self, *inputs: Any) -> Apply:
        """The weights must be empty."""
        return Apply(self, [pt.as_tensor(x) for x in inputs], [pt.dmatrix()])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """As in `KernelOp`."""
        return [arguments[-1][self.like]]

    def _pullback(self, inputs: list[Tensor], outputs: list[Tensor], seeds: list[Tensor]) -> Any:
        known = self.total(*inputs[:-1], seeds[0])[1:]
        return self._for_all(inputs, known)


class LinearOp(KernelOp):
    """A kernel that is linear in its first input, with a second kernel for its transpose.

    Each is given as its place, and the input whose first ``ndim`` axes its result shares.
    """

    __props__ = ("forward", "backward")
    result = None

    def __init__(self, forward: tuple[str, int, int], backward: tuple[str, int, int]) -> None:
        super().__init__(forward[0], ndim=forward[2], gradients=0)
        self.forward = forward
        self.backward = backward

    @property
    def transposed(self) -> "LinearOp":
        """The Op that pulls a gradient back."""
        return LinearOp(self.backward, self.forward)

    def make_node(self, *inputs: Any) -> Apply:
        """As in `KernelOp`."""
        value = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, [pt.as_tensor(x) for x in inputs], [value])

    def infer_shape(self, *arguments: Any) -> list[Any]:
        """As in `KernelOp`."""
        return [arguments[-1][self.forward[1]][: self.ndim]]

    def _pullback(self, inputs: list[Tensor], outputs: list[Tensor], seeds: list[Tensor]) -> Any:
        return self._for_all(inputs, [self.transposed(seeds[0], *inputs[1:])])


def _to_numba(op: KernelOp, node: Apply, **_: Any) -> tuple[Any, int]:
    kinds = tuple(
        numba.types.Array(numba.from_dtype(np.dtype(x.dtype)), x.ndim, "C") for x in node.inputs
    )
    call, symbol = by_address(op.function, kinds)
    # numba needs the arity spelt out.
    inputs = [f"x{k}" for k in range(len(node.inputs))]
    arrays = "".join(f"np.ascontiguousarray({x}), " for x in inputs)
    gradients = "".join(f", result[{k + 1}]" for k in range(op.gradients))
    # The kernel is called by its address, so its own code is no part of what is cached here.
    name = cached_name("kernel_op", __name__)
    source = (
        f"def {name}({', '.join(inputs)}):\n"
        f"    result = call(({arrays}))\n"
        f"    return np.asarray(result{'' if op.result is None else [op.result]}){gradients}\n"
    )
    function = numba_dispatch().compile_numba_function_src(source, name, {"call": call, "np": np})
    version = int(hashlib.sha256((source + symbol).encode()).hexdigest(), 16)
    return numba_dispatch().numba_njit(function), version


# Without this, the numba back end calls `perform` through Python.
if numba_dispatch() is not None:
    numba_dispatch().register_funcify_default_op_cache_key(KernelOp)(_to_numba)
