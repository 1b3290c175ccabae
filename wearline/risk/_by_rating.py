"""Costs, penalties and other values that a user gives for each rating."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats
from wearline.core._checks import finite
from wearline.core._errors import WearlineError
from wearline.core._scale import Label, Scale

ByRating: TypeAlias = ArrayLike | Mapping[Label, float] | pd.Series


def by_rating(option: str, values: ByRating, scale: Scale, missing: float | None = None) -> Floats:
    """From one number, a list from best to worst, or a dict by rating, which may lack some."""
    if isinstance(values, Mapping | pd.Series):
        given = {scale.position(label, option): value for label, value in values.items()}
        if missing is None and len(given) < len(scale):
            raise WearlineError(f"{option} needs a value for each rating of the scale {scale}.")
        result = np.full(len(scale), missing, float)
        result[list(given)] = finite(option, list(given.values()))
        return result
    if np.size(values) not in (1, len(scale)):
        raise WearlineError(
            f"{option} must be one number, or one for each rating of the scale {scale}."
        )
    return finite(option, values) + np.zeros(len(scale))
