"""A model as a compiled function of one flat, unconstrained vector. Every method runs on this."""

import warnings
from ctypes import CFUNCTYPE, c_int64, c_void_p
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, graph_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, listing
from wearline.inference._native import RAISED, compile_flat
from wearline.models._pytensor import INTERPRETED

_C_FUNCTION = CFUNCTYPE(c_int64, c_int64, c_void_p, c_void_p, c_void_p, c_void_p)
_LARGEST_CONSTANT = 10**6  # bytes; numba cannot cache code that holds more, and warns


class Density:
    """The log density of a model and its gradient.

    Parameters
    ----------
    model
        Any PyMC model of continuous variables.
    prior
        Whether priors and Jacobians count. Without them it is the log-likelihood, potentials
        included.
    reusable
        Pass the model's arrays as arguments, not as constants. The compiled code, which PyTensor
        keeps on disk, then serves all data of any size.
    """

    def __init__(self, model: pm.Model, *, prior: bool = True, reusable: bool = False) -> None:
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
                point = make_initial_point_fn(model=model, return_transformed=True)(0)
            values = [np.asarray(point[value.name], float) for value in model.value_vars]
            self.start: Floats = np.concatenate([value.ravel() for value in values])
            self._shapes = [value.shape for value in values]
            edges = accumulate(map(prod, self._shapes), initial=0)
            self._slices = [slice(*ends) for ends in pairwise(edges)]
            self._graph, arrays = self._compile(reusable)
            self._arrays = [np.array(float(prior)), *arrays]
            self.function, self.table = compile_flat(
                self._graph.maker.fgraph, self._shapes, self._arrays
            )
            self._expand = self._compile_expand()
        call, table = _C_FUNCTION(self.function.address), self.table.ctypes.data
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
            cuts = zip(self._slices, self._shapes, strict=True)
            self._graph(*(x[cut].reshape(shape) for cut, shape in cuts), *self._arrays)
        return buffer[-1], buffer[size:-1]

    def expand(self, points: Floats) -> dict[str, Floats]:
        """Every variable of the model, on its own scale, for each row of ``points``."""
        cuts = zip(self._slices, self._shapes, strict=True)
        shaped = [points[:, cut].reshape(-1, *shape) for cut, shape in cuts]
        with np.errstate(all="ignore"):
            return self._expand(*shaped)

    def labelled(self, values: dict[str, Floats], **leading: Any) -> xr.Dataset:
        """Values of the model's variables, with their first axis unfolded into ``leading``."""
        return label(self.model, values, **leading)

    def _compile(self, reusable: bool) -> tuple[Any, list[Any]]:
        model = self.model
        weight = pt.dscalar("prior_weight")
        logp = model.datalogp + weight * model.varlogp
        roots = list(graph_inputs([logp]))
        arrays = {root: root.get_value() for root in roots if isinstance(root, SharedVariable)}
        arrays |= {
            root: root.data
            for root in filter(_is_data, roots)
            if reusable or root.data.nbytes > _LARGEST_CONSTANT
        }
        inputs = {root: root.type() for root in arrays}
        logp = rewrite_pregrad(graph_replace(logp, inputs))
        with model, warnings.catch_warnings():
            # With no C compiler PyTensor fuses 32 operands at most, and says so. A second loop
            # over the parameters costs nothing.
            warnings.filterwarnings("ignore", "Loop fusion failed", UserWarning)
            function = pm.pytensorf.compile(
                [*model.value_vars, weight, *inputs.values()],
                [logp, *pt.grad(logp, model.value_vars, disconnected_inputs="ignore")],
                mode="NUMBA",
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


def _is_data(root: Any) -> bool:
    """Whether a constant is an array of data, and not a scalar or a shape."""
    if not (isinstance(root, Constant) and isinstance(root.type, pt.TensorType)):
        return False
    if root.data.dtype.kind == "f":
        return root.ndim > 0
    return root.ndim > 1 or root.data.size > 4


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
