"""All that differs between ArviZ 0.23 (InferenceData) and ArviZ 1 (DataTree)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from wearline.core._arrays import Floats

with warnings.catch_warnings():
    # ArviZ 0.23 announces version 1 once a day. Both are supported, so there is nothing to do.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing a major refactor", FutureWarning)
    import arviz as az

_USES_DATATREE = int(az.__version__.split(".")[0]) >= 1
# ArviZ's names for the sampler's statistics that fits also hold under nutpie's.
_STANDARD_NAMES = {"lp": "logp", "tree_depth": "depth", "reached_max_treedepth": "maxdepth_reached"}


def to_container(groups: Mapping[str, xr.Dataset]) -> Any:
    """The container that the installed ArviZ and PyMC take."""
    return xr.DataTree.from_dict(dict(groups)) if _USES_DATATREE else az.InferenceData(**groups)


def to_groups(container: Any) -> dict[str, xr.Dataset]:
    """The reverse of `to_container`."""
    if _USES_DATATREE:
        return {name: node.to_dataset() for name, node in container.children.items()}
    return {name: container[name] for name in container.groups()}


def with_standard_names(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups, with the sampler's statistics under ArviZ's names as well as their own."""
    statistics = groups.get("sample_stats")
    if statistics is None:
        return dict(groups)
    added = {
        standard: statistics[own]
        for standard, own in _STANDARD_NAMES.items()
        if own in statistics and standard not in statistics
    }
    return {**groups, "sample_stats": statistics.assign(added)}


def convergence(posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    """Rank-normalised R-hat, where there are several chains, and bulk and tail ESS."""
    statistics = {
        "ess_bulk": az.ess(posterior, method="bulk"),
        "ess_tail": az.ess(posterior, method="tail", prob=(0.05, 0.95)),
    }
    if posterior.sizes["chain"] > 1:
        statistics["r_hat"] = az.rhat(posterior)
    return statistics


def leave_one_out(logp: Floats) -> tuple[Floats, Floats]:
    """The PSIS score and Pareto k of each column of log-likelihoods under independent draws."""
    if len(logp) < 25:
        # Too few for a tail to be fitted. ArviZ 0 then leaves the weights raw, and ArviZ 1 raises.
        raw = np.log(len(logp)) - np.logaddexp.reduce(-logp, axis=0)
        return raw, np.full(len(raw), np.inf)
    values = xr.Dataset({"y": (("chain", "draw", "entry"), logp[None])})
    values = values.assign_coords({dim: range(size) for dim, size in values.sizes.items()})
    draws = to_container({"posterior": values.isel(entry=0, drop=True), "log_likelihood": values})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # The caller counts the high k's over all its chunks, and warns once.
        warnings.filterwarnings("ignore", "Estimated shape parameter|The point-wise LOO")
        found = az.loo(draws, pointwise=True, reff=1.0)
    return (found.elpd_i if _USES_DATATREE else found.loo_i).values, found.pareto_k.values
