"""The one picture of the network from which every forecast and decision starts.

It is made here alone, from a fit and the arguments ``at``, ``start`` and ``origin``.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, whole_copies
from wearline.core._assets import Assets, moved_on
from wearline.core._deterioration import Deterioration
from wearline.core._errors import WearlineError, suggest
from wearline.core._matching import is_numbered, matched
from wearline.core._scale import Label
from wearline.data.files._table import find_column
from wearline.data.inspections._censoring import CENSORED
from wearline.data.inspections._earlier import asset_ids
from wearline.data.inspections._inspections import Inspections, source_of
from wearline.data.inspections._internal import roles_of, timeline_of
from wearline.forecast._known_repairs import KnownRepairs, Schedule, logged_repairs, with_schedule
from wearline.forecast._origin import PRESENT, Origin, dates_of, made_by_today, today_of, years_to
from wearline.forecast._roster import Roster

Covariates: TypeAlias = Mapping[str, Any] | pd.DataFrame | Inspections
Start: TypeAlias = Label | Sequence[Label] | pd.Series


@dataclass(frozen=True)
class StartingState:
    """Who is in the network, and what is known of each.

    Attributes
    ----------
    assets
        Each as at the record that its forecast starts from, which is all that a model needs to
        give the distribution of its true state then.
    weight
        How many assets each row stands for. With ids an asset counts once.
    lag
        The years from each one's record to the ``origin``, or 0 if there is none. It is
        negative for a record of a year that has only begun, so ask `elapsed`.
    repairs
        Those logged since that record, and those scheduled.
    index
        The assets' labels, or None for a single asset, which gets no dimension.
    about, left_out
        In words: who these are; and who is not among them, with the way to bring them back.
    varied
        JSON of the lists in a dict, which have no index to name their assets.
    """

    assets: Assets
    weight: Floats
    lag: Floats
    repairs: KnownRepairs | None = None
    origin: float | None = None
    index: pd.Index | None = None
    about: str = ""
    left_out: str = ""
    varied: str = ""

    def __len__(self) -> int:
        return len(self.assets)

    def elapsed(self, years: Any, rows: Any = slice(None)) -> Floats:
        """From some assets' records to some years after the origin, as (asset, *years)."""
        return np.add.outer(self.lag[rows], years).clip(0)

    def window(self, years: float) -> tuple[Floats, Floats]:
        """The years from each record to the start and the end of a period after the origin.

        What happened before a known repair is past, so the period starts after the last one.
        """
        since = self.elapsed(0)
        until = self.elapsed(years)
        if self.repairs is not None:
            dates = np.where(self.repairs.years <= until[:, None], self.repairs.years, 0)
            since = np.maximum(since, dates.max(axis=1))
        return since, until

    def take(self, rows: Any) -> "StartingState":
        """Some of the assets, by position."""
        return replace(
            self,
            assets=self.assets.take(rows),
            weight=self.weight[rows],
            lag=self.lag[rows],
            repairs=None if self.repairs is None else self.repairs.take(rows),
            index=None if self.index is None else self.index[rows],
        )

    def merged(self, *also: Any) -> tuple["StartingState", Integers]:
        """The distinct assets with their total weights, and each asset's place among them.

        Assets stay apart if they differ in any of the arrays ``also``, which lead with the asset.
        """
        assets = self.assets
        known = [assets.rating, self.lag, *(self.repairs or ()), *also]
        parts = [pd.DataFrame(np.column_stack(known)), assets.covariates.reset_index(drop=True)]
        if assets.histories is not None:
            parts.append(pd.DataFrame(assets.histories.keys()))
        keys = pd.concat(parts, axis=1, ignore_index=True)
        groups = keys.groupby(list(keys), dropna=False, observed=True, sort=False)
        place = groups.ngroup().to_numpy()
        first = np.unique(place, return_index=True)[1]
        weight = np.bincount(place, self.weight).astype(float)
        return replace(self.take(first), weight=weight), place

    def copies(self) -> tuple[Integers, Floats]:
        """The whole assets that simulate each row, and the weight of each of them.

        A fractional weight is spread evenly over the next whole number.
        """
        count = whole_copies(self.weight)
        return count, self.weight / count

    def found_in(self, rating: int, years: float) -> "StartingState":
        """The state some years after the origin, if each asset is then truly in one rating."""
        passed = self.elapsed(years)
        assets = self.assets
        later = Assets(
            np.full(len(self), rating),
            moved_on(assets.covariates, assets.rating, passed, rating),
            None if assets.histories is None else assets.histories.followed_by(passed, rating),
        )
        repairs = None if self.repairs is None else self.repairs.after(passed)
        return replace(self, assets=later, lag=np.zeros(len(self)), repairs=repairs)


def is_latest(start: Start | None) -> bool:
    """Whether the assets are to start as last inspected."""
    return isinstance(start, str) and start == "latest"


def fleet_start(at: Covariates | None, start: Start | None) -> Start | None:
    """``start`` for a fleet, which by default is as last inspected if its rows say how that was."""
    rated = isinstance(at, pd.DataFrame | pd.Series) and "rating" in at
    return "latest" if start is None and (at is None or rated) else start


def starting_state(
    model: Deterioration,
    data: Inspections,
    at: Covariates | Roster | None,
    start: Start | None = None,
    origin: Origin = None,
    repairs: Schedule | None = None,
) -> StartingState:
    """Check the arguments against the model and its data. A `Roster` is taken as it is."""
    whole = isinstance(at, Inspections | Roster)
    latest = is_latest(start) or (whole and start is None)
    if origin not in (None, PRESENT) and not latest:
        raise WearlineError("origin dates the latest inspections, so it needs start='latest'.")
    single = isinstance(at, Mapping | pd.Series) and not any(np.ndim(x) for x in dict(at).values())
    roster, source = None, source_of(at)
    if isinstance(at, Roster):
        roster = at
    elif whole or (latest and at is None):
        roster = Roster.of(model, data, at).forecastable(model)
    elif at is None:
        table, single = pd.DataFrame([model.typical]), True
    else:
        known = [x for x in (*model.typical, *model.defaults) if x not in _codes_column(model)]
        if latest and isinstance(at, Mapping):
            known += [*Roster.of(model, data).rows]
        table = _as_table(at, single, known)
        roster = Roster.of(model, data, table) if latest else None
    if roster is not None:
        table, source = roster.rows, roster.source

    if latest:
        start = table["rating"]
    elif start is None:
        start = model.scale.labels[0]
    elif single and np.ndim(start):
        labels = start.index if isinstance(start, pd.Series) else pd.RangeIndex(np.size(start))
        table = table.iloc[[0] * len(labels)].set_axis(labels)
        single = False
    else:
        start = matched("start", start, table.index, asset_ids(table, data))
    if np.ndim(start) and np.size(start) != len(table):
        raise WearlineError(f"start has {np.size(start)} ratings, but at has {len(table)} rows.")
    ratings = model.scale.encode(start if np.ndim(start) else [start] * len(table), "start")

    covariates = _covariates(model, table)
    if not latest and _codes_column(model):  # a rating that is given is known
        covariates[CENSORED] = ""
    state = StartingState(
        Assets(ratings, model.identified(covariates)),
        asset_weights(table, source),
        np.zeros(len(table)),
        left_out="" if roster is None else roster.left_out,
    )
    if latest and roster is not None:
        state = _as_last_inspected(state, model, data, roster, origin)
    state = replace(state, repairs=with_schedule(state.repairs, model, repairs, state.lag))
    if single:
        shown = covariates.drop(columns=_codes_column(model))
        values = ", ".join(f"{name}={_show(column.iloc[0])}" for name, column in shown.items())
        about = "the typical asset" if at is None else "one asset"
        return replace(state, about=f"{about}: {values}" if values else "any asset")
    about = f"{state.weight.sum():,.10g} assets" + (" as last inspected" if latest else "")
    return replace(state, index=table.index.to_flat_index(), about=about, varied=_varied(at, table))


def _as_last_inspected(
    state: StartingState, model: Deterioration, data: Inspections, roster: Roster, origin: Origin
) -> StartingState:
    """The state with the earlier records, the repairs since the last, and the time since."""
    repairs = logged_repairs(model, data, roster)
    state = replace(
        state, assets=replace(state.assets, histories=roster.histories), repairs=repairs
    )
    timeline = timeline_of(roster.source)
    if isinstance(origin, str) or (origin is None and roster.in_force is not None):
        # A model of the records counts from the day to which they are known, and so needs none.
        today = today_of(roster, [roster.source] if origin is None else [roster.source, data])
        if today is None:
            return state
        lag = today - dates_of(roster.rows, roster.time)
        if origin is None and roster.in_force is not None:
            return replace(state, lag=np.where(roster.in_force, lag, 0.0), origin=today)
        if repairs is not None:
            repairs = made_by_today(repairs, lag, today, roster)
        return replace(state, lag=lag, repairs=repairs, origin=today)
    if origin is None:
        return state
    lag = years_to(origin, roster.rows, roster.time, timeline)
    return replace(state, lag=lag, origin=origin)


def asset_weights(table: pd.DataFrame, source: Inspections | None) -> Floats:
    """With ids an asset counts once. Without them, a pair of weight 3 is three assets."""
    roles = None if source is None else roles_of(source)
    if roles is None or roles.asset is not None or roles.weight not in table:
        return np.ones(len(table))
    return table[roles.weight].to_numpy(float)


def _codes_column(model: Deterioration) -> list[str]:
    """That of censored records, if the model reads it. It is no covariate of the user's."""
    return [CENSORED] * (model.typical.get(CENSORED) == "")


def _covariates(model: Deterioration, table: pd.DataFrame) -> pd.DataFrame:
    """The columns that the model reads, under its own headers."""
    for name in (
        *_codes_column(model),
        *(name for term in model.frailties for name in term.columns),
    ):
        if find_column(name, table.columns) is None:
            table = table.assign(**{name: model.typical[name]})
    columns = {
        name: _column(table, name, f"The model needs it; the typical asset has {typical!r}")
        for name, typical in model.typical.items()
    }
    for name, default in model.defaults.items():
        columns[name] = _years(table, name, default, name in model.may_be_unknown)
    return pd.DataFrame(columns, index=table.index)


def _years(table: pd.DataFrame, name: str, default: float, may_be_unknown: bool) -> Floats:
    header = find_column(name, table.columns)
    if header is None:
        return np.full(len(table), default)
    values = pd.to_numeric(table[header], errors="coerce").to_numpy(float, na_value=np.nan)
    if not ((np.isfinite(values) & (values >= 0)) | (may_be_unknown & table[header].isna())).all():
        raise WearlineError(f"at: {name!r} must be a number, and not negative, for every asset.")
    return values


def _show(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _varied(at: Any, table: pd.DataFrame) -> str:
    if not (isinstance(at, Mapping) and table.index.equals(pd.RangeIndex(len(table)))):
        return ""
    lists = {name: pd.Series(x).tolist() for name, x in at.items() if np.ndim(x)}
    return json.dumps(lists, ensure_ascii=False, default=str) if lists else ""


def _as_table(at: Any, single: bool, known: list[str]) -> pd.DataFrame:
    if not isinstance(at, Mapping | pd.Series | pd.DataFrame):
        raise WearlineError(f"at must be a dict or a DataFrame of covariates, not {at!r}.")
    # A table may carry columns of its own, but a key of a dict was typed to be used.
    for name in at if isinstance(at, Mapping) else ():
        if find_column(name, dict.fromkeys(known)) is None:
            hint = suggest(name, known) if known else "It has no covariates; leave at out."
            raise WearlineError(f"at: the model does not use {name!r}. {hint}")
    if isinstance(at, Mapping) and not single:
        at = _matched_columns(at)
    try:
        table = pd.DataFrame([dict(at)]) if single else pd.DataFrame(at)
    except ValueError as error:
        raise WearlineError(f"at: the lists must all be of one length ({error}).") from None
    if not len(table):
        raise WearlineError("at has no rows, so there is nothing to forecast.")
    table.attrs = getattr(at, "attrs", {})  # which say what data the rows were taken from
    return table


def _matched_columns(at: Mapping[str, Any]) -> Mapping[str, Any]:
    """The columns of a dict, with every Series in the order of the longest that has labels."""
    indexes = [x.index for x in at.values() if isinstance(x, pd.Series)]
    labelled = [index for index in indexes if not is_numbered(index)]
    if not labelled:
        return at
    labels = labelled[0]
    if not any(np.ndim(x) and not isinstance(x, pd.Series) for x in at.values()):
        labels = max(labelled, key=len)
    columns = {}
    for name, values in at.items():
        values = matched(f"at[{name!r}]", values, labels)
        is_by_position = isinstance(values, pd.Series) and not values.index.equals(labels)
        columns[name] = values.to_numpy() if is_by_position else values
    return columns


def _column(table: pd.DataFrame, name: str, why: str) -> pd.Series:
    header = find_column(name, table.columns)
    if header is None:
        raise WearlineError(f"at lacks {name!r}. {why}.")
    return table[header]
