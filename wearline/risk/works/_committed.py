"""The works that are already decided, and are paid for first."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._errors import WearlineError
from wearline.data.files._table import column_of
from wearline.risk.works._actions import Actions
from wearline.risk.works._stock import Stock


def read_committed(committed: Any, stock: Stock, actions: Actions, years: int) -> pd.DataFrame:
    """For each work that is committed: the positions of its asset and action, its year and cost."""
    if committed is None or isinstance(committed, Mapping):
        committed = pd.DataFrame((committed or {}).items(), columns=["asset", "action"])
    if not isinstance(committed, pd.DataFrame):
        raise WearlineError(
            "committed must be a dict from assets to actions, or a table with the columns asset, "
            "action and perhaps year and cost."
        )
    given = committed.rename(columns=lambda x: str(x).strip().lower())
    for name in ("asset", "action"):
        column_of(given, name, "committed")
    first = pd.Series(np.arange(len(stock.ids)), stock.ids.astype(str)).groupby(level=0).first()
    table = pd.DataFrame({"asset": first.reindex(given["asset"].astype(str)).to_numpy()})
    table["action"] = pd.Index(actions.names).get_indexer(given["action"])
    numbers = given.reindex(columns=["year", "cost"]).reset_index(drop=True)
    parsed = pd.DataFrame({k: pd.to_numeric(x, errors="coerce") for k, x in numbers.items()})
    table = table.join(parsed.fillna({"year": 0}))
    faults = {
        "names no asset that stands": table["asset"].isna(),
        f"names no action among {actions.names[1:]}": table["action"] < 1,
        "has a year or a cost that is no number": (parsed.isna() & numbers.notna()).any(axis=1),
        f"must have a year from 0, the first, to {years - 1}": ~table["year"].isin(range(years)),
        "has a negative cost": table["cost"] < 0,
        "is the second for its asset and year": table.duplicated(["asset", "year"]),
    }
    for fault, rows in faults.items():
        if rows.any():
            asset, action = given[["asset", "action"]].iloc[rows.argmax()]
            raise WearlineError(f"committed: {action!r} of {asset!r} {fault}. Correct that row.")
    table = table.astype({"asset": int, "year": int})
    # A work that is not listed for the asset's rating costs the most that it ever does.
    unit = actions.costs[table["action"], stock.likeliest[table["asset"]]]
    dearest = np.where(np.isinf(actions.costs), 0, actions.costs).max(axis=1)[table["action"]]
    usual = np.where(np.isinf(unit), dearest, unit) * stock.sizes[table["asset"]]
    return table.assign(cost=np.where(table["cost"].isna(), usual, table["cost"]).astype(float))
