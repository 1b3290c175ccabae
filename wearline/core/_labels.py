"""The rows and columns of tables of results: their names, and their intervals."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError

# The variables on which samplers move, where those are not the ones that a summary shows.
_HELPERS = (
    (r"^_", ""),
    (r"centred_(?=intercept)|orthogonal_(?=beta)", ""),
    (r"(intercept|beta|shape|retention|phi)_\d+\[", r"\1["),
    (r"^(error|initial|recovery)_break.*", r"\1"),
    (r"^wave\[.*", "the field"),
)


def entry_labels(values: xr.DataArray) -> list[str]:
    """Such as ``intercept[7]``, in the order of ``ravel``, passing over chain and draw."""
    coords = [values[dim].values for dim in values.dims if dim not in ("chain", "draw")]
    if not coords:
        return [str(values.name)]
    return [f"{values.name}[{', '.join(map(str, key))}]" for key in itertools.product(*coords)]


def as_in_summaries(labels: Iterable[str]) -> list[str]:
    """For a message: each helping variable's label as that of the parameter which it stands for."""
    shown = []
    for label in labels:
        for pattern, replacement in _HELPERS:
            label = re.sub(pattern, replacement, label)
        shown.append(label)
    return list(dict.fromkeys(shown))


def interval_tails(level: float) -> list[float]:
    """The quantiles at which an equal-tailed interval ends."""
    return [(1 - level) / 2, (1 + level) / 2]


def interval_ends(draws: NDArray[Any], level: float) -> Floats:
    """That interval for each column of some draws, as (column, end)."""
    return np.quantile(draws, interval_tails(level), axis=0).T


def interval_names(level: float) -> list[str]:
    """The headers of an equal-tailed interval's ends, such as '5%' and '95%'."""
    return [f"{100 * q:.6g}%" for q in interval_tails(level)]


def band_edges(ages: Iterable[float]) -> tuple[float, ...]:
    """The lower edge of each band, from the ages that part them."""
    given = np.asarray(list(ages) if isinstance(ages, Iterable) else [])
    edges = np.r_[0.0, given[given != 0]] if given.dtype.kind in "iuf" else np.zeros(1)
    if len(edges) < 2 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise WearlineError(f"Age bands need ascending ages, such as [20, 40], not {ages!r}.")
    return tuple(edges.tolist())


def band_labels(edges: tuple[float, ...]) -> list[str]:
    """Such as '00-20' and '20+'. They are padded, so that they sort as text."""
    digits = len(str(int(edges[-1])))
    names = ["0" * (digits - len(str(int(x)))) + f"{x:g}" for x in edges]
    return [*(f"{a}-{b}" for a, b in itertools.pairwise(names)), f"{names[-1]}+"]


def product_index(**levels: Sequence[Any]) -> pd.MultiIndex:
    """Every combination, in an order that pandas takes for sorted, whichever way ratings run."""
    codes = np.indices([len(x) for x in levels.values()]).reshape(len(levels), -1)
    return pd.MultiIndex(list(map(list, levels.values())), list(codes), names=list(levels))
