"""A model as a compiled function of one flat, unconstrained vector. Every method runs on this."""

import threading
import warnings
from contextlib import suppress
from ctypes import CFUNCTYPE, c_double, c_int64, c_void_p, cast
from functools import cached_property
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.compile import Mode, SharedVariable
from pytensor.graph import Constant, graph_replace, rewrite_graph, vectorize_graph
from pytensor.graph.traversal import graph_inputs

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, listing
from wearline.core.environment._private_names import warn_of_slower_route
from wearline.inference._native import compile_flat
from wearline.inference._recording import NotRecordedError, Tape
from wearline.kernels._address import RAISED
from wearline.models._pytensor import INTERPRETED, numba_dispatch

_C_FUNCTION = CFUNCTYPE(c_int64, c_int64, c_void_p, c_void_p, c_void_p, c_void_p)
_LARGEST_CONSTANT = 10**6  # bytes
_ONE_AT_A_TIME = threading.Lock()  # a PyTensor function keeps its results in itself


class Density:
    """The log density of a model and its gradient.

    Parameters
    ----------
    model
        Any PyMC model of continuous variables.
    prior
        Whether priors and Jacobians count. Without them it is the log-likelihood, potentials
        included.
    reduced
        Whether it is a factory's reduced model, whose work is all in kernels. The rest of its graph
        goes on a tape, which needs no compiling. Any other model is compiled by PyTensor.

    Attributes
    ----------
    address, table
        The C function that nutpie calls, and its last argument.
    """

    def __init__(self, model: pm.Model, *, prior: bool = True, reduced: bool = False) -> None:
        if model.discrete_value_vars or not model.free_RVs:
            raise WearlineError(
                "fit needs a model whose unknowns are all continuous, and this one has "
                f"{listing(model.discrete_value_vars) or 'no unknowns'}. Sum discrete variables "
                "out, or use pm.sample."
            )
        self.model = model
        # With no C compiler PyTensor folds constants in Python, and does not look for a BLAS.
        with pytensor.config.change_flags(cxx=""):
            with pytensor.config.change_flags(mode=INTERPRETED):
                point = model.initial_point(0)
            values = [np.asarray(point[value.name], float) for value in model.value_vars]
            self.start: Floats = np.concatenate([value.ravel() for value in values])
            self._shapes = [value.shape for value in values]
            edges = accumulate(map(prod, self._shapes), initial=0)
            self._slices = [slice(*ends) for ends in pairwise(edges)]
            self._logp = model.datalogp + model.varlogp if prior else model.datalogp
            self.address, self.table, self._alive = self._native(reduced)
            self._expand = self._compile_expand()
        call = _C_FUNCTION(self.address)
        table = self.table.ctypes.data
        self._call = lambda *addresses: call(*addresses, table)

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The log density and its gradient."""
        # One buffer holds the point, the gradient and the value: finding an address is slow.
        size = len(self.start)
        buffer = np.empty(2 * size + 1)
        buffer[:size] = x
        at = buffer.ctypes.data
        if self._call(size, at, at + 8 * size, at + 16 * size) == RAISED:
            # Compiled code cannot say what went wrong; PyTensor's own function raises it.
            self._in_python(x)
        return buffer[-1], buffer[size:-1]

    def expand(self, points: Floats) -> dict[str, Floats]:
        """Every variable of the model, on its own scale, for each row of ``points``."""
        cuts = zip(self._slices, self._shapes, strict=True)
        shaped = [points[:, cut].reshape(-1, *shape) for cut, shape in cuts]
        with np.errstate(all="ignore"):
            return self._expand(*shaped)

    def flattened(self, values: dict[str, Floats]) -> Floats:
        """The points at which the free variables have some values, each along a leading axis."""
        parts = []
        for variable in self.model.free_RVs:
            own = values[variable.name]
            transform = self.model.rvs_to_transforms[variable]
            if transform is not None:
                own = transform.forward(pt.as_tensor(own), *variable.owner.inputs).eval(
                    mode=INTERPRETED
                )
            parts.append(own.reshape(len(own), -1))
        return np.hstack(parts)

    def labelled(self, values: dict[str, Floats], **leading: Any) -> xr.Dataset:
        """Values of the model's variables, with their first axis unfolded into ``leading``."""
        return label(self.model, values, **leading)

    def _native(self, reduced: bool) -> tuple[int, Any, Any]:
        """By the quickest route that is open: the function, its table, and what they point to."""
        self._by_numba = numba_dispatch() is not None
        try:
            if reduced:
                with suppress(NotRecordedError):
                    tape = Tape(self._logp, self.model.value_vars, self._shapes)
                    return tape.function.address, tape.table, tape
            if self._by_numba:
                graph, arrays = self._compiled
                function, table = compile_flat(graph.maker.fgraph, self._shapes, arrays)
                return function.address, table, function
        except AttributeError as error:  # both routes reach into numba's code generator
            warn_of_slower_route("numba", str(error))
            self._by_numba = False
            vars(self).pop("_compiled", None)

        @_C_FUNCTION
        def through_python(size: int, x: int, gradient: int, logp: int, _: int) -> int:
            try:
                value, slopes = self._in_python(np.array((c_double * size).from_address(x)))
            except Exception:  # `__call__` raises it again, outside the C function
                return RAISED
            c_double.from_address(logp).value = value
            np.asarray((c_double * size).from_address(gradient))[:] = slopes
            return 0

        self._in_python(self.start)  # compiles here, and not in each chain's thread
        return cast(through_python, c_void_p).value or 0, np.zeros(1, np.int64), through_python

    def _in_python(self, x: Floats) -> tuple[float, Floats]:
        graph, arrays = self._compiled
        cuts = zip(self._slices, self._shapes, strict=True)
        with _ONE_AT_A_TIME, np.errstate(all="ignore"):
            value, *slopes = graph(*(x[cut].reshape(shape) for cut, shape in cuts), *arrays)
            return float(value), np.concatenate([np.ravel(slope) for slope in slopes])

    @cached_property
    def _compiled(self) -> tuple[Any, list[Any]]:
        """PyTensor's function of the unknowns and of the model's large arrays, and those arrays."""
        model = self.model
        roots = list(graph_inputs([self._logp]))
        arrays = {root: root.get_value() for root in roots if isinstance(root, SharedVariable)}
        arrays |= {root: root.data for root in filter(_is_large_data, roots)}
        inputs = {root: root.type() for root in arrays}
        logp = graph_replace(self._logp, inputs) if inputs else self._logp
        logp = rewrite_graph(logp, include=("canonicalize", "stabilize"), clone=False)
        with model, warnings.catch_warnings(), pytensor.config.change_flags(cxx=""):
            # With no C compiler PyTensor fuses 32 operands at most, and says so. A second loop
            # over the parameters costs nothing.
            warnings.filterwarnings("ignore", "Loop fusion failed", UserWarning)
            function = pm.pytensorf.compile(
                [*model.value_vars, *inputs.values()],
                [logp, *pt.grad(logp, model.value_vars, disconnected_inputs="ignore")],
                mode="NUMBA" if self._by_numba else Mode("py", "fast_run"),
                on_unused_input="ignore",
            )
        return function, [np.array(array, order="C") for array in arrays.values()]

    def _compile_expand(self) -> Any:
        model = self.model
        named = [*model.free_RVs, *model.deterministics]
        batched = {
            v: pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in model.value_vars
        }
        single = model.replace_rvs_by_values(named)
        outputs = vectorize_graph(single, batched)
        function = pytensor.function(
            list(batched.values()), outputs, mode=INTERPRETED, on_unused_input="ignore"
        )

        def expand(*parts: Floats) -> dict[str, Floats]:
            # A variable that depends on no unknown comes back without the leading axis.
            return {
                var.name: x if x.ndim > var.ndim else np.repeat(x[None], len(parts[0]), axis=0)
                for var, x in zip(named, map(np.asarray, function(*parts)), strict=True)
            }

        return expand


def _is_large_data(root: Any) -> bool:
    """Whether it is a constant of which numba could not cache the code."""
    is_array = isinstance(root, Constant) and isinstance(root.type, pt.TensorType)
    return is_array and root.data.nbytes > _LARGEST_CONSTANT


def label(model: pm.Model, values: dict[str, Any], **leading: Any) -> xr.Dataset:
    """Arrays under the dims and coords that the model gives their names."""
    variables = {}
    for name, array in values.items():
        if leading:
            array = array.reshape(*map(len, leading.values()), *array.shape[1:])
        dims = model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(leading))
        variables[name] = ([*leading, *(d or f"{name}_dim_{k}" for k, d in enumerate(dims))], array)
    dataset = xr.Dataset(variables, coords=leading)
    known = {dim: model.coords.get(dim) for dim in dataset.dims if dim not in leading}
    return dataset.assign_coords(
        {dim: np.arange(dataset.sizes[dim]) if x is None else list(x) for dim, x in known.items()}
    )
