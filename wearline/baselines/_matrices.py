"""From pairs to labelled one-step matrices, with their bootstrap."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from wearline.baselines._estimators import METHODS
from wearline.core._arrays import Floats, Integers
from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    check_choice,
    check_count,
    counted,
    listing,
    warn,
)
from wearline.core._keywords import checks_keywords
from wearline.core._labels import band_edges
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import account_in_brief, coded_pairs, roles_of, scale_of
from wearline.data.inspections._parts import some_of
from wearline.data.inspections._past import pair_ages

_MOST_STEPS = 2000


@checks_keywords
def transition_matrix(
    data: Inspections,
    *,
    method: Literal["counting", "extended", "mle", "least_squares"],
    step: float = 1.0,
    age_bands: Sequence[float] | None = None,
    bootstrap: int = 0,
    seed: int | None = None,
) -> xr.DataArray:
    """The probability of each rating ``after`` one step, from each ``before``.

    Parameters
    ----------
    data
        From one of the readers.
    method
        ``"counting"`` takes the shares of the pairs, whatever their interval. The others fit the
        matrix's powers: by ``"extended"`` counting, by ``"mle"``, or by ``"least_squares"``.
    step
        In years. Intervals are rounded to whole steps, a half upwards. One that rounds to none
        counts as one, with a warning.
    age_bands
        The ages at which a new band starts, such as ``range(10, 60, 10)``. A pair belongs to the
        band of its first inspection. This adds the dimension ``age``, each band's lower edge.
    bootstrap, seed
        Resample the assets this many times, or the pairs if they have no ids. This adds the
        dimension ``draw``, whose first entry is the estimate itself. `interval` summarises it.

    Returns
    -------
    xr.DataArray
        Probabilities, by ``before`` and ``after``.
    """
    check_choice("method", method, METHODS)
    data = as_read(data)
    size = len(scale_of(data))
    edges = (0.0,) if age_bands is None else band_edges(age_bands)
    band = np.zeros(len(data), np.int64)
    if age_bands is not None:
        data, ages = with_ages(data, "age_bands")
        band = np.searchsorted(edges, ages, "right") - 1
    steps, short = whole_steps(data, step, warning=method != "counting")
    shape = (len(edges), int(steps.max()), size, size)
    pairs = coded_pairs(data)
    cells = np.ravel_multi_index((band, steps - 1, pairs.start, pairs.end), shape)

    def estimate(weight: Floats) -> Floats:
        counts = np.bincount(cells, weight, int(np.prod(shape))).reshape(shape)
        return np.array([METHODS[method](own.astype(float)) for own in counts])

    matrix = labelled(data, resampled(data, estimate, bootstrap, seed), list(edges), bootstrap)
    matrix = matrix.squeeze("age", drop=True) if age_bands is None else matrix
    return matrix.assign_attrs(method=method, step=float(step), pairs_under_half_a_step=short)


def with_ages(data: Inspections, purpose: str) -> tuple[Inspections, Floats]:
    """The pairs of known age, and those ages."""
    ages = pair_ages(data, purpose)
    unknown = np.isnan(ages)
    if unknown.any():
        warn(
            f"{counted(unknown.sum(), 'pair')} of {len(data):,} left out, of unknown age.",
            DataWarning,
        )
    return some_of(data, ~unknown), ages[~unknown]


def whole_steps(data: Inspections, step: float, warning: bool = True) -> tuple[Integers, int]:
    """Each pair's steps, and how many pairs rounded to none."""
    if not (isinstance(step, Real) and 0 < step < np.inf):
        raise WearlineError(f"step must be a positive number of years, not {step!r}.")
    if not len(data):
        raise DataError(f"No pair is left to count.\n{account_in_brief(data.report)}")
    steps = np.floor(coded_pairs(data).interval / step + 0.5)
    if steps.max() > _MOST_STEPS:
        raise WearlineError(
            f"The longest interval is {steps.max():,.0f} steps. Give a longer step."
        )
    short = int((steps == 0).sum())
    if short and warning:
        warn(
            f"{counted(short, 'pair')} of {len(data):,} span less than half a step, and count as "
            "one step, which understates decay. A shorter step= avoids that.",
            DataWarning,
        )
    return steps.clip(1).astype(np.int64), short


def resampled(
    data: Inspections, estimate: Callable[[Floats], Floats], bootstrap: int, seed: int | None
) -> Floats:
    """The estimate from the pairs' own weights, and then from those of each resample."""
    check_count("bootstrap", bootstrap, least=0)
    rng = np.random.default_rng(seed)
    weight = coded_pairs(data).weight
    found = [estimate(weight)]
    total = weight.sum()
    for _ in range(bootstrap):
        if roles_of(data).asset is None:  # a row of weight w stands for w pairs
            found.append(estimate(rng.multinomial(round(total), weight / total).astype(float)))
        else:
            asset, names = pd.factorize(data.pairs[roles_of(data).asset])
            times = np.bincount(rng.integers(len(names), size=len(names)), minlength=len(names))
            found.append(estimate(weight * times[asset]))
    return np.array(found)


def labelled(data: Inspections, values: Floats, ages: Any, bootstrap: int) -> xr.DataArray:
    """From (draw, age, before, after), with a warning of the rows that have no data."""
    coords = {
        "draw": np.arange(len(values)),
        "age": ages,
        "before": data.ratings,
        "after": data.ratings,
    }
    blank = np.isnan(values[0]).any(axis=(0, 2))
    if blank.any():
        warn(
            f"No pair informs the row of rating {listing(np.array(data.ratings)[blank])}"
            f"{' at some age' if len(ages) > 1 else ''}, so it is NaN. Merge ratings or bands.",
            DataWarning,
        )
    matrix = xr.DataArray(values, coords, list(coords), "transition", {"units": "probability"})
    return matrix if bootstrap else matrix.squeeze("draw", drop=True)
