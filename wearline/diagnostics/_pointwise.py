"""Log-likelihoods under many draws, a chunk of the data at a time."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._description import Description
from wearline.core._draws import draw_count, points
from wearline.core._errors import WearlineError
from wearline.core._fits import FitLike, check_fit, description_of, is_edited
from wearline.core._messages import Call, Message
from wearline.core._types import Data
from wearline.data.inspections._parts import some_of

_CHUNK_VALUES = 2**22


def described(fit: FitLike, purpose: str) -> Description:
    """The fit's description, if that says all there is of its model."""
    hint = Message(
        "fit_the_prior",
        " For a model's prior, pass {call}.",
        call=Call("fit(model, method='prior')"),
    )
    check_fit(fit, purpose, hint)
    description = description_of(fit)
    if description is None or is_edited(fit):
        raise WearlineError(
            f"{purpose} needs a factory's model as it was made. For one changed by hand, "
            "use PyMC and ArviZ on fit.idata."
        )
    return description


def by_unit(
    description: Description,
    data: Data,
    posterior: xr.Dataset,
    unit: Integers,
    weight: Floats | None = None,
) -> Iterator[tuple[slice, Floats]]:
    """Slices of the units, with their log-likelihoods as (draw, unit).

    ``unit`` numbers each row's unit from 0. A unit holds whole entries. Each row counts once,
    unless it is given a ``weight``.
    """
    draws = draw_count(posterior)
    count = int(unit.max()) + 1
    step = max(1, _CHUNK_VALUES // draws)
    for first in range(0, count, step):
        rows = (first <= unit) & (unit < first + step)
        part = some_of(data, rows)
        likelihood = description.likelihood(part)
        opener = np.unique(likelihood.entry, return_index=True)[1]
        own = unit[rows][opener] - first
        times = 1 if weight is None else weight[rows][opener]
        logp = [np.bincount(own, times * likelihood.logp(x)) for x in points(posterior)]
        yield slice(first, min(first + step, count)), np.array(logp)
