"""The No-U-Turn sampler, by nutpie."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import nutpie
from joblib import cpu_count
from nutpie.compiled_pyfunc import from_pyfunc

from wearline.core._arrays import Floats
from wearline.core.environment._arviz import to_groups
from wearline.core.environment._private_names import private_names, warn_of_slower_route
from wearline.core.environment._progress import progress_bar
from wearline.inference._native import Whitened
from wearline.inference._run import Job, Outcome

_STATISTICS = (
    "diverging",
    "energy",
    "energy_error",
    "logp",
    "depth",
    "maxdepth_reached",
    "n_steps",
    "step_size",
    "step_size_bar",
    "mean_tree_accept",
    "index_in_trajectory",
)


def run_nuts(job: Job) -> Outcome:
    """Sample in coordinates whitened at the mode, where that is a guide to the posterior."""
    density = job.density
    centre, root = job.whitening() or (density.start, None)
    target = Whitened(density.address, density.table, centre, root)
    # Starts are wider than the posterior, so that R-hat can tell whether the chains have met.
    sampler = nutpie.sample(
        _for_nutpie(target, len(centre), reach=1.0 if root is None else 2.0),
        draws=job.draws,
        tune=job.tune,
        chains=job.chains,
        cores=min(job.chains, cpu_count()),
        seed=int(job.rng.integers(2**63)),
        target_accept=job.target_accept + (1 - job.target_accept) * (1 - 1 / job.reduced.caution),
        save_warmup=False,
        progress_bar=False,
        blocking=False,
    )
    with progress_bar("Sampling", job.progress, job.chains * (job.tune + job.draws)) as show:
        groups = to_groups(_wait(sampler, lambda: show(target.done)))
    statistics = groups["sample_stats"][list(_STATISTICS)].drop_attrs()
    statistics = statistics.rename(mean_tree_accept="acceptance_rate")
    posterior = job.by_draw(groups["posterior"]["x"].values)
    return Outcome({"posterior": posterior, "sample_stats": statistics})


def _for_nutpie(target: Whitened, size: int, reach: float) -> Any:
    """A model of one vector, ``x``. The fields that sampling does not read stay empty."""

    def start(seed: int) -> Floats:
        return np.random.default_rng(seed).uniform(-reach, reach, size)

    parts = {
        "compiled_logp_func": target.logp,
        "compiled_expand_func": target.record,
        "user_data": target.table,
        "initial_point_func": start,
        "shape_info": (["x"], [slice(0, size)], [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
        "_shapes": {"x": (size,)},
        "_coords": {},
        "dims": {},
    }
    found = private_names("nutpie.compile_pymc", "CompiledPyMCModel")
    if found is not None:
        empty = {field.name: None for field in fields(found.CompiledPyMCModel)}
        if parts.keys() <= empty.keys():
            return found.CompiledPyMCModel(**empty | parts)
        warn_of_slower_route("nutpie", "the fields of CompiledPyMCModel have changed")
    return from_pyfunc(
        size,
        lambda: target.logp_in_python,
        lambda *_: lambda z: {"x": target.record_in_python(z)},
        [np.dtype(float)],
        [(size,)],
        ["x"],
        make_initial_point_fn=start,
    )


def _wait(sampler: Any, tick: Callable[[], None]) -> Any:
    """Wait, but stop at Ctrl-C, where nutpie's blocking call would return the draws so far."""
    try:
        while True:
            with suppress(TimeoutError):
                return sampler.wait(timeout=0.1)
            tick()
    except BaseException:
        sampler.cancel()
        raise
