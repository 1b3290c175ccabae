"""The deterministics that a user adds to a factory's model.

They change neither its priors nor its likelihood, so the fit runs on the reduced model as it would
without them, and they are worked out from its draws.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from wearline.core._draws import points
from wearline.inference._density import label
from wearline.models._pytensor import INTERPRETED, Tensor


def _rewired(model: pm.Model, name: str, inputs: Mapping[str, Tensor]) -> Tensor | None:
    """A deterministic's graph on other inputs, or None if it needs an unknown that they lack."""
    swaps = {x: model.rvs_to_values[x] for x in model.observed_RVs}
    swaps |= {x: inputs[key] for key, x in model.named_vars.items() if key in inputs}
    needed = set(ancestors([model[name]], blockers=list(swaps)))
    if (needed & set(model.free_RVs)) - swaps.keys():
        return None
    used = {old: old.type.filter_variable(new) for old, new in swaps.items() if old in needed}
    if not used:
        return model[name]
    return graph_replace(model[name], used)


def graft(model: pm.Model, names: Sequence[str], reduced: pm.Model) -> list[str]:
    """Add to the reduced model those that it has the variables for, and return their names.

    Maximum likelihood then gives them standard errors.
    """
    inputs = {x.name: x for x in (*reduced.free_RVs, *reduced.deterministics)}
    inputs = {key: x for key, x in inputs.items() if key not in names}
    grafted = []
    for name in names:
        graph = _rewired(model, name, inputs)
        if graph is None or name in reduced.named_vars:
            continue
        dims = model.named_vars_to_dims.get(name)
        for dim in dims or ():
            if dim is not None and dim not in reduced.coords:
                length = model.dim_lengths[dim]
                reduced.add_coord(dim, model.coords[dim], length=length)
        pm.Deterministic(name, graph, model=reduced, dims=dims)
        grafted.append(name)
    return grafted


def derived_draws(model: pm.Model, names: Sequence[str], posterior: xr.Dataset) -> xr.Dataset:
    """Their values at each draw of the factory's own variables."""
    inputs = {key: x.type() for key, x in model.named_vars.items() if key in posterior}
    graphs = {name: _rewired(model, name, inputs) for name in names}
    graphs = {name: graph for name, graph in graphs.items() if graph is not None}
    with pytensor.config.change_flags(cxx=""), np.errstate(all="ignore"):
        function = pytensor.function(
            list(inputs.values()),
            list(graphs.values()),
            mode=INTERPRETED,
            on_unused_input="ignore",
        )
        by_draw = [function(*(point[key] for key in inputs)) for point in points(posterior)]
    values = {name: np.array([x[k] for x in by_draw]) for k, name in enumerate(graphs)}
    return label(model, values, chain=posterior["chain"].values, draw=posterior["draw"].values)
