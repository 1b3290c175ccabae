"""An observed variable whose law is stated by a graph, and by a way to draw it."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from wearline.core._arrays import Integers
from wearline.core._types import Point
from wearline.models._pytensor import Tensor


def observe(
    given: Mapping[str, Tensor],
    logp: Callable[[Tensor, Mapping[str, Tensor]], Tensor],
    draw: Callable[[Point, np.random.Generator], Integers],
    observed: Integers,
    prefix: str = "",
) -> None:
    """Add to the model in context ``after`` (pair), or ``recorded_rating`` (history, visit).

    Its log-likelihood has an entry for each row. Both functions get ``given`` by name.
    """
    names = ("after", "pair") if observed.ndim == 1 else ("recorded_rating", "history", "visit")
    name, *dims = (prefix + x for x in names)
    pm.modelcontext(None).add_coords(dict(zip(dims, map(range, observed.shape), strict=True)))
    cores = [[f"p{n}_{k}" for k in range(x.ndim)] for n, x in enumerate(given.values())]
    inputs = ",".join(f"({','.join(core)})" for core in cores)

    def named(values: Iterable[Tensor]) -> dict[str, Tensor]:
        # PyMC gives each a leading axis, for the rows.
        by_name = {}
        for (key, variable), value in zip(given.items(), values, strict=True):
            by_name[key] = value[(0,) * (value.ndim - variable.ndim)]
        return by_name

    # A dummy parameter tells PyMC how many visits a history has.
    extra = [] if observed.ndim == 1 else [pt.as_tensor(np.zeros(observed.shape[1]))]
    pm.CustomDist(
        name,
        *given.values(),
        *extra,
        logp=lambda value, *x: logp(value.astype("int64"), named(x[: len(given)])),
        random=lambda *x, rng, size: draw(named(x[: len(given)]), rng),
        signature=f"{inputs},(v)->(v)" if extra else f"{inputs}->()",
        dtype="int64",
        observed=observed,
        dims=tuple(dims),
    )
