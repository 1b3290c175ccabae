"""The argument ``at`` as a table, and the columns of it that a model reads."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats
from wearline.core._deterioration import Deterioration
from wearline.core._errors import WearlineError, suggest
from wearline.core._matching import is_numbered, matched
from wearline.data.files._table import find_column
from wearline.data.inspections._censoring import CENSORED


def is_one_asset(at: object) -> bool:
    """Whether ``at`` gives a single value for each covariate."""
    if not isinstance(at, Mapping | pd.Series):
        return False
    return not any(np.ndim(value) for _, value in at.items())


def reads_censoring(model: Deterioration) -> bool:
    """Whether it reads the column of censored records, which is no covariate of the user's."""
    return model.typical.get(CENSORED) == ""


def as_table(at: object, usable_names: list[str]) -> pd.DataFrame:
    """A row for each asset. The keys of a dict must be among the ``usable_names``."""
    if not isinstance(at, Mapping | pd.Series | pd.DataFrame):
        raise WearlineError(f"at must be a dict or a DataFrame of covariates, not {at!r}.")
    # A table may carry columns of its own, but a key of a dict was typed to be used.
    if isinstance(at, Mapping):
        _check_names(at, usable_names)
    columns: Any = at
    if is_one_asset(at):
        columns = [dict(at)]
    elif isinstance(at, Mapping):
        columns = _matched_columns(at)
    try:
        table = pd.DataFrame(columns)
    except ValueError as error:
        raise WearlineError(f"at: the lists must all be of one length ({error}).") from None
    if not len(table):
        raise WearlineError("at has no rows, so there is nothing to forecast.")
    if not isinstance(at, Mapping):
        table.attrs = at.attrs  # which say what data the rows were taken from
    return table


def covariates_of(model: Deterioration, table: pd.DataFrame) -> pd.DataFrame:
    """The columns that the model reads, under its own headers."""
    may_be_left_out = [name for term in model.frailties for name in term.columns]
    if reads_censoring(model):
        may_be_left_out.append(CENSORED)
    for name in may_be_left_out:
        if find_column(name, table.columns) is None:
            table = table.assign(**{name: model.typical[name]})

    columns = {}
    for name, typical in model.typical.items():
        header = find_column(name, table.columns)
        if header is None:
            raise WearlineError(
                f"at lacks {name!r}. The model needs it; the typical asset has {typical!r}."
            )
        columns[name] = table[header]
    for name, default in model.defaults.items():
        columns[name] = _years(table, name, default, name in model.may_be_unknown)
    return pd.DataFrame(columns, index=table.index)


def lists_as_json(at: object, table: pd.DataFrame) -> str:
    """The lists in a dict, if its ``table`` has no index to name their assets; or nothing."""
    if not (isinstance(at, Mapping) and table.index.equals(pd.RangeIndex(len(table)))):
        return ""
    lists = {name: pd.Series(values).tolist() for name, values in at.items() if np.ndim(values)}
    return json.dumps(lists, ensure_ascii=False, default=str) if lists else ""


def _check_names(at: Mapping[str, Any], usable_names: list[str]) -> None:
    for name in at:
        if find_column(name, dict.fromkeys(usable_names)) is not None:
            continue
        hint = (
            suggest(name, usable_names) if usable_names else "It has no covariates; leave at out."
        )
        raise WearlineError(f"at: the model does not use {name!r}. {hint}")


def _matched_columns(at: Mapping[str, Any]) -> Mapping[str, Any]:
    """The columns of a dict, with every Series in the order of the longest that has labels."""
    indexes = [values.index for values in at.values() if isinstance(values, pd.Series)]
    labelled = [index for index in indexes if not is_numbered(index)]
    if not labelled:
        return at
    has_lists = any(np.ndim(values) and not isinstance(values, pd.Series) for values in at.values())
    labels = labelled[0] if has_lists else max(labelled, key=len)
    columns = {}
    for name, values in at.items():
        values = matched(f"at[{name!r}]", values, labels)
        is_by_position = isinstance(values, pd.Series) and not values.index.equals(labels)
        columns[name] = values.to_numpy() if is_by_position else values
    return columns


def _years(table: pd.DataFrame, name: str, default: float, may_be_unknown: bool) -> Floats:
    header = find_column(name, table.columns)
    if header is None:
        return np.full(len(table), default)
    values = pd.to_numeric(table[header], errors="coerce").to_numpy(float, na_value=np.nan)
    is_valid = np.isfinite(values) & (values >= 0)
    if may_be_unknown:
        is_valid = is_valid | table[header].isna().to_numpy()
    if not is_valid.all():
        raise WearlineError(f"at: {name!r} must be a number, and not negative, for every asset.")
    return values
