"""Rows of any model's data: pairs, a table, or the pairs of two sides one after the other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats, whole_copies
from wearline.core._types import Data
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import reweighted

ROW = "source_row"  # in a plain table, the column of each row's label in the source


def rows_of(data: Data) -> pd.DataFrame:
    """One table."""
    if isinstance(data, Mapping):
        return pd.concat([rows_of(x) for x in data.values()], ignore_index=True)
    return data.pairs if isinstance(data, Inspections) else data


def weights_of(data: Data) -> Floats:
    """How many times each row counts."""
    if isinstance(data, Mapping):
        return np.concatenate([weights_of(x) for x in data.values()])
    return data._weight if isinstance(data, Inspections) else np.ones(len(data))


def asset_column(data: Data) -> str | None:
    """The column of ids, if there is one."""
    return data._roles.asset if isinstance(data, Inspections) else None


def some_of(data: Data, keep: NDArray[np.bool_]) -> Any:
    """The same kind of data, with some of the rows."""
    if isinstance(data, Mapping):
        masks = np.split(keep, np.cumsum([len(x) for x in data.values()])[:-1])
        return {name: some_of(data[name], own) for name, own in zip(data, masks, strict=True)}
    return data._subset(keep) if isinstance(data, Inspections) else data[keep]


def as_copies(data: Data) -> Any:
    """The same kind of data, with each row of weight w written out w times."""
    if isinstance(data, Mapping):
        return {name: as_copies(own) for name, own in data.items()}
    weight = weights_of(data)
    copies = whole_copies(weight)
    if (copies == 1).all():
        return data
    rows = np.repeat(np.arange(len(data)), copies)
    return reweighted(data._subset(rows), (weight / copies)[rows])


def random_sample(data: Inspections, size: int, rng: np.random.Generator) -> Inspections:
    """Some of the pairs, drawn without replacement. A row of weight w holds w pairs."""
    copies = whole_copies(data._weight)
    if (copies == 1).all():
        return data._subset(rng.permutation(len(data)) < size)
    drawn = rng.multivariate_hypergeometric(copies, min(size, copies.sum()))
    return reweighted(data, drawn * data._weight / copies)
