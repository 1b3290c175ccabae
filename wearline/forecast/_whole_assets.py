"""Assets that are given by their components, as rows of their lowest rating."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._errors import WearlineError, listing
from wearline.core._fits import FitLike
from wearline.data.files._table import find_column
from wearline.data.inspections._earlier import asset_ids
from wearline.data.inspections._inspections import Inspections, source_of
from wearline.data.inspections._internal import latest_rows, roles_of, scale_of, standing_rows
from wearline.data.inspections._lowest import lowest_beside, lowest_rating, worst_in_rows
from wearline.data.inspections._sightings import SAME_DATE


def by_component(fit: FitLike, at: Any) -> dict[str, Any]:
    """What ``at`` gives for each component of a joint fit, in the fit's order."""
    if not isinstance(at, Mapping):
        return {next(iter(fit.data)): at}
    given = {name: at[name] for name in fit.data if at.get(name) is not None}
    if not given:
        raise WearlineError(f"at must hold assets of {listing(fit.data)}, in a dict by name.")
    return {name: pd.DataFrame(x) if isinstance(x, Mapping) else x for name, x in given.items()}


def as_lowest(fit: FitLike, lowest: Inspections, at: Any) -> list[Any]:
    """``at`` for the ``lowest`` rating, in parts. The first that has an asset tells."""
    if at is None:
        return [None]
    given = by_component(fit, at)
    if len(given) == len(fit.data) and all(isinstance(x, Inspections) for x in given.values()):
        return [lowest_rating(given)]
    parts: list[Any] = []
    for name, assets in given.items():
        others = [other for other in fit.data if other != name]
        if isinstance(assets, Inspections) and assets.records is not None:
            _check_columns(assets.records, others)
            parts.append(lowest_beside(assets, others))
        else:
            rows = standing_rows(assets) if isinstance(assets, Inspections) else assets
            parts.append(_lowest_rows(rows, others, fit.data[name], lowest))
    return parts


def _check_columns(table: pd.DataFrame, names: list[str]) -> None:
    for name in names:
        if find_column(name, table.columns) is None:
            raise WearlineError(
                f"at lacks {name!r}. An asset's class follows its lowest rating, so give its "
                "'rating' and a column for each other component, as fit.data's rows have them."
            )


def _lowest_rows(
    rows: pd.DataFrame, others: list[str], component: Inspections, lowest: Inspections
) -> pd.DataFrame:
    """One component's rows with the worst of their ratings, and that rating's earlier records."""
    _check_columns(rows, ["rating", *others])
    scale = scale_of(lowest)
    header = find_column("rating", rows.columns)
    worst = np.maximum(scale.encode(rows[header], "start"), worst_in_rows(rows, others, scale))
    whole = rows.drop(columns=header).assign(rating=scale.decode(worst))
    source = source_of(rows)
    if source is not None and source is not component and _holds(source, others):
        whole.attrs = latest_rows(lowest_beside(source, others)).attrs
        return whole

    latest = latest_rows(lowest)
    whole.attrs = latest.attrs
    time = find_column(str(roles_of(component).time), rows.columns)
    if time is None or not pd.api.types.is_numeric_dtype(rows[time]):
        return whole
    # A component's latest row stands for the asset's latest, which may have rated only another.
    ids = asset_ids(rows, component)
    dates = rows[time].to_numpy(float)
    of_component = latest_rows(component)[roles_of(component).time].reindex(ids).to_numpy(float)
    of_asset = latest[roles_of(lowest).time].reindex(ids).to_numpy(float)
    is_latest = abs(dates - of_component) < SAME_DATE
    whole[roles_of(lowest).time] = np.where(is_latest, of_asset, dates)
    return whole


def _holds(data: Inspections, columns: list[str]) -> bool:
    records = data.records
    return records is not None and all(find_column(x, records.columns) for x in columns)
