"""Pairs of inspections, counted by their ratings before and after."""

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.core._scale import Scale
from wearline.data.inspections._roles import Roles


def count_transitions(
    start: Integers, end: Integers, scale: Scale, weight: Floats | None = None
) -> pd.DataFrame:
    """The table of pairs by rating before and after."""
    size = len(scale)
    counts = np.bincount(start.astype(np.int16) * size + end, weight, size**2).reshape(size, size)
    return pd.DataFrame(
        counts.astype(np.int64) if (counts % 1 == 0).all() else counts,
        index=pd.Index(scale.labels, name="before"),
        columns=pd.Index(scale.labels, name="after"),
    )


def count_pairs(pairs: pd.DataFrame, scale: Scale, roles: Roles) -> pd.DataFrame:
    """The same from a table like `Inspections.pairs`."""
    weight = None if roles.weight is None else pairs[roles.weight].to_numpy(float)
    start, end = (scale.encode(pairs[name]) for name in ("before", "after"))
    return count_transitions(start, end, scale, weight)
