"""From the arguments ``at``, ``start`` and ``origin`` to the assets that a forecast is for."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._errors import (
    DataWarning,
    WearlineError,
    check_year,
    counted,
    listing,
    suggest,
    warn,
)
from wearline.core._protocols import Assets, Data, Deterioration, Floats, Integers, Placed
from wearline.core._scale import Label
from wearline.data._past import AGE, YEARS_IN_RATING
from wearline.data._table import find_column

Covariates: TypeAlias = Mapping[str, Any] | pd.DataFrame
Start: TypeAlias = Label | Sequence[Label] | pd.Series


@dataclass(frozen=True)
class Fleet:
    """Assets, with how many each stands for, and the years from its inspection to the origin."""

    assets: Assets
    weight: Floats
    lag: Floats
    index: pd.Index | None  # None for a single asset, which gets no dimension
    about: str
    varied: str = ""  # JSON of the lists in a dict, which have no index to name their assets

    def merged(self) -> tuple["Fleet", Integers]:
        """The distinct assets with their total weights, and each asset's place among them."""
        assets = self.assets
        states = pd.DataFrame(np.column_stack([assets.rating, assets.age, assets.dwell, self.lag]))
        keys = pd.concat([states, assets.covariates.reset_index(drop=True)], axis=1)
        groups = keys.groupby(list(keys), dropna=False, observed=True, sort=False)
        place = groups.ngroup().to_numpy()
        first = np.unique(place, return_index=True)[1]
        weight = np.bincount(place, self.weight).astype(float)
        return Fleet(assets.take(first), weight, self.lag[first], None, self.about), place


def choose_fleet(
    model: Deterioration,
    data: Data,
    at: Covariates | None,
    start: Start | None,
    origin: float | None,
) -> Fleet:
    """Check the arguments against the model."""
    latest = isinstance(start, str) and start == "latest"
    if origin is not None and not latest:
        raise WearlineError("origin dates the latest inspections, so it needs start='latest'.")
    single = isinstance(at, Mapping | pd.Series) and not any(np.ndim(x) for x in dict(at).values())
    if at is None:
        table = latest_usable(model, data) if latest else pd.DataFrame([model.typical])
        single = not latest
    else:
        known = [*model.typical, *model.defaults, *(data.latest if latest else ())]
        table = _as_table(at, single, known)
        if latest:
            table = with_state(model, data, table)

    if latest:
        start = _column(table, "rating", "start='latest' needs the rows of fit.data.latest")
    elif start is None:
        start = model.scale.labels[0]
    if single and np.ndim(start) and not latest:
        table, single = table.iloc[[0] * np.size(start)].reset_index(drop=True), False
    if np.ndim(start) and np.size(start) != len(table):
        raise WearlineError(f"start has {np.size(start)} ratings, but at has {len(table)} rows.")
    ratings = model.scale.encode(start if np.ndim(start) else [start] * len(table), "start")

    if model.group is not None and find_column(model.group, table.columns) is None:
        table = table.assign(**{model.group: model.typical[model.group]})
    columns = {
        name: _column(table, name, f"The model needs it; the typical asset has {typical!r}")
        for name, typical in model.typical.items()
    }
    columns |= {name: _years(table, name, default) for name, default in model.defaults.items()}
    shown = list(columns)
    if latest:
        columns |= {name: table[name] for name in table if str(name).startswith("_")}
    unknown = np.full(len(table), np.nan)
    age, dwell = (columns[x] if x in model.defaults else unknown for x in (AGE, YEARS_IN_RATING))
    assets = Assets(ratings, pd.DataFrame(columns, index=table.index), age, dwell)
    weighted = latest and data._roles.weight in table
    weight = table[data._roles.weight].to_numpy(float) if weighted else np.ones(len(table))
    lag = np.zeros(len(table)) if origin is None else _lag(table, data._roles.time, origin)
    if single:
        values = listing(
            (f"{k}={_show(x.iloc[0])}" for k, x in assets.covariates[shown].items()), 100
        )
        about = "the typical asset" if at is None else "one asset"
        return Fleet(assets, weight, lag, None, f"{about}: {values}" if values else "any asset")
    about = f"{weight.sum():,.10g} assets" + (" as last inspected" if latest else "")
    varied = ""
    if isinstance(at, Mapping) and table.index.equals(pd.RangeIndex(len(table))):
        lists = {name: table[name].tolist() for name, x in at.items() if np.ndim(x)}
        varied = json.dumps(lists, ensure_ascii=False, default=str) if lists else ""
    return Fleet(assets, weight, lag, table.index.to_flat_index(), about, varied)


def latest_usable(model: Deterioration, data: Data) -> pd.DataFrame:
    """The assets as last inspected, less those that cannot be forecast."""
    latest = with_state(model, data, data.latest)
    usable = model.can_forecast(latest)
    if not usable.any():
        raise WearlineError("No asset has usable covariates at its latest inspection. Give at=.")
    if not usable.all():
        warn(
            f"{counted((~usable).sum(), 'asset')} of {len(latest):,} left out of the forecast "
            f"({listing(latest.index[~usable], 5)}): at the latest inspection a covariate"
            f"{' or the place' * isinstance(model, Placed)} is missing, impossible or of a new "
            "category. Mend them in fit.data.latest, and pass that as at=.",
            DataWarning,
        )
    return latest[usable]


def with_state(model: Deterioration, data: Data, table: pd.DataFrame) -> pd.DataFrame:
    """The rows, each with what the model knows of its asset's past."""
    if not len(state := model.latest_state(data)):
        return table
    asset = data._roles.asset
    names = _column(table, asset, "start='latest' needs the rows of fit.data.latest").astype(str)
    state = state.reindex(names).set_axis(table.index)
    # An asset that was never inspected keeps the state that its row gives.
    return table.assign(
        **{
            x: own.where(own.notna(), table.get(x)).astype(own.dtype).array
            for x, own in state.items()
        }
    )


def _years(table: pd.DataFrame, name: str, default: float) -> Floats:
    header = find_column(name, table.columns)
    if header is None:
        return np.full(len(table), default)
    values = pd.to_numeric(table[header], errors="coerce").to_numpy(float, na_value=np.nan)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise WearlineError(f"at: {name!r} must be a number, and not negative, for every asset.")
    return values


def _show(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _as_table(at: Any, single: bool, known: list[str]) -> pd.DataFrame:
    if not isinstance(at, Mapping | pd.Series | pd.DataFrame):
        raise WearlineError(f"at must be a dict or a DataFrame of covariates, not {at!r}.")
    # A table may carry columns of its own, but a key of a dict was typed to be used.
    for name in at if isinstance(at, Mapping) else ():
        if find_column(name, dict.fromkeys(known)) is None:
            hint = suggest(name, known) if known else "It has no covariates; leave at out."
            raise WearlineError(f"at: the model does not use {name!r}. {hint}")
    try:
        table = pd.DataFrame([dict(at)]) if single else pd.DataFrame(at)
    except ValueError as error:
        raise WearlineError(f"at: the lists must all be of one length ({error}).") from None
    if not len(table):
        raise WearlineError("at has no rows, so there is nothing to forecast.")
    return table


def _column(table: pd.DataFrame, name: str, why: str) -> pd.Series:
    header = find_column(name, table.columns)
    if header is None:
        raise WearlineError(f"at lacks {name!r}. {why}.")
    return table[header]


def _lag(table: pd.DataFrame, time: str | None, origin: float) -> Floats:
    check_year("origin", origin)
    if time is None:
        raise WearlineError("origin needs the dates of the inspections, and pairs have none.")
    inspected = _column(table, time, "origin needs the time of each inspection").to_numpy(float)
    if not (inspected <= origin).all():
        raise WearlineError(
            f"origin={origin!r} lies before the last inspection, in {inspected.max():.10g}. "
            "Give that year or a later one."
        )
    return origin - inspected
