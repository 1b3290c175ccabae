"""Values that have an index go to their assets by that index, and never by position."""

from typing import Any

import pandas as pd

from wearline.core._errors import WearlineError, counted, listing


def is_numbered(index: pd.Index) -> bool:
    """Whether an index is only 0, 1, 2 and so on, and thus names nothing."""
    return pd.api.types.is_integer_dtype(index) and index.equals(pd.RangeIndex(len(index)))


def matched(option: str, values: Any, labels: pd.Index, ids: pd.Index | None = None) -> Any:
    """A Series in the order of some rows. Anything else is returned as it is.

    Parameters
    ----------
    option
        The argument's name, for an error.
    values
        Labels are compared as text, so 7 finds '7'. Labels that no row has are passed over. A
        Series that is only numbered goes by position.
    labels
        The index of the rows.
    ids
        The rows' ids, which serve if the rows are only numbered. If such rows have none, and the
        Series does not hold their numbers, nothing can be matched, and it goes by position.
    """
    if not isinstance(values, pd.Series) or is_numbered(values.index):
        return values
    if values.index.equals(labels):
        return values
    given = _as_text(values.index)
    wanted = _as_text(labels)
    if is_numbered(labels) and not wanted.isin(given).all():
        if ids is None or not _as_text(ids).isin(given).any():
            return values
        wanted = _as_text(ids)
    missing = wanted[~wanted.isin(given)].unique()
    if len(missing):
        unused = given[~given.isin(wanted)]
        hint = ""
        if len(unused):
            hint = f" It has {listing(map(repr, unused), 3)}, which match nothing."
        raise WearlineError(
            f"{option} is matched by its index, which lacks {counted(len(missing), 'label')} of "
            f"{wanted.nunique():,}: {listing(map(repr, missing), 5)}.{hint} Correct the index, or "
            "give a plain list to go by position."
        )
    used = given.isin(wanted)
    repeated = given[used & given.duplicated()].unique()
    if len(repeated):
        raise WearlineError(
            f"{option} is matched by its index, which has {listing(map(repr, repeated), 5)} more "
            "than once. Give one value for each."
        )
    return values[used].set_axis(given[used]).reindex(wanted).set_axis(labels)


def _as_text(index: pd.Index) -> pd.Index:
    if pd.api.types.is_float_dtype(index) and (index % 1 == 0).all():
        index = index.astype(int)
    return pd.Index([str(label) for label in index], dtype=object)
