"""The works that are already decided, and are paid for first."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._errors import WearlineError
from wearline.data.records._works import Works, no_works, read_works
from wearline.risk.works._actions import Actions
from wearline.risk.works._stock import Stock

Committed: TypeAlias = Mapping[Any, str] | pd.DataFrame | str | PathLike[str] | Works


def read_committed(
    committed: Committed | None, stock: Stock, actions: Actions, years: int
) -> pd.DataFrame:
    """For each work that is committed: the positions of its asset and action, its year and cost."""
    works = _as_works(committed, stock)
    work_names = actions.names[1:]
    works.check(work_names, years)
    asset = works.find_assets(stock.ids)
    action = works.find_actions(work_names) + 1

    # A work that is not listed for the asset's rating costs the most that it ever does.
    unit = actions.costs[action, stock.likeliest[asset]]
    dearest = np.where(np.isinf(actions.costs), 0, actions.costs).max(axis=1)[action]
    usual = np.where(np.isinf(unit), dearest, unit) * stock.sizes[asset]
    cost = np.where(np.isnan(works.costs), usual, works.costs)
    year = works.years.astype(int)
    return pd.DataFrame({"asset": asset, "action": action, "year": year, "cost": cost})


def _as_works(committed: Committed | None, stock: Stock) -> Works:
    if committed is None:
        return no_works()
    if isinstance(committed, Works):
        return committed
    if isinstance(committed, Mapping):
        rows = [(str(asset), str(action)) for asset, action in committed.items()]
        committed = pd.DataFrame(rows, columns=["asset", "action"])
    if not isinstance(committed, pd.DataFrame | str | PathLike):
        raise WearlineError(
            "committed must be a dict from assets to actions; or a table, or its file, with the "
            "columns asset, action and perhaps year and cost."
        )
    id_column = None if stock.ids.name is None else str(stock.ids.name)
    return read_works(committed, "committed", id_column)
