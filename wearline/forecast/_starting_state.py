"""The one picture of the network from which every forecast and decision starts.

It is made here alone, from a fit and the arguments ``at``, ``start`` and ``origin``.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats, Integers, whole_copies
from wearline.core._assets import Assets, moved_on
from wearline.core._deterioration import Deterioration
from wearline.core._errors import WearlineError
from wearline.core._matching import matched
from wearline.core._scale import Label
from wearline.data.inspections._censoring import CENSORED
from wearline.data.inspections._earlier import asset_ids
from wearline.data.inspections._inspections import Inspections, source_of
from wearline.data.inspections._internal import roles_of, timeline_of
from wearline.forecast._covariates import (
    as_table,
    covariates_of,
    is_one_asset,
    lists_as_json,
    reads_censoring,
)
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

    def elapsed(self, years: ArrayLike, rows: Integers | slice = slice(None)) -> Floats:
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

    def take(self, rows: Integers | slice) -> "StartingState":
        """Some of the assets, by position."""
        return replace(
            self,
            assets=self.assets.take(rows),
            weight=self.weight[rows],
            lag=self.lag[rows],
            repairs=None if self.repairs is None else self.repairs.take(rows),
            index=None if self.index is None else self.index[rows],
        )

    def merged(self, *also: Floats) -> tuple["StartingState", Integers]:
        """The distinct assets with their total weights, and each asset's place among them.

        Assets stay apart if they differ in any of the arrays ``also``, which lead with the asset.
        """
        assets = self.assets
        numbers = [assets.rating, self.lag, *(self.repairs or ()), *also]
        parts = [pd.DataFrame(np.column_stack(numbers)), assets.covariates.reset_index(drop=True)]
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
            rating=np.full(len(self), rating),
            covariates=moved_on(assets.covariates, assets.rating, passed, rating),
            histories=assets.histories and assets.histories.followed_by(passed, rating),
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
    if start is None and isinstance(at, Inspections | Roster):
        start = "latest"
    latest = is_latest(start)
    if origin not in (None, PRESENT) and not latest:
        raise WearlineError("origin dates the latest inspections, so it needs start='latest'.")
    table, roster = _table_and_roster(model, data, at, latest)
    is_single = is_one_asset(at) or (at is None and not latest)
    if is_single and start is not None and np.ndim(start):  # one asset, from several ratings
        labels = start.index if isinstance(start, pd.Series) else pd.RangeIndex(np.size(start))
        table = table.iloc[[0] * len(labels)].set_axis(labels)
        is_single = False
    elif not latest and start is not None:
        start = matched("start", start, table.index, asset_ids(table, data))
    ratings = _ratings(model, table["rating"] if latest else start, len(table))

    covariates = covariates_of(model, table)
    if not latest and reads_censoring(model):  # a rating that is given is known
        covariates[CENSORED] = ""
    state = StartingState(
        assets=Assets(ratings, model.identified(covariates)),
        weight=asset_weights(table, source_of(at) if roster is None else roster.source),
        lag=np.zeros(len(table)),
        left_out="" if roster is None else roster.left_out,
    )
    if latest and roster is not None:
        state = _as_last_inspected(state, model, data, roster, origin)
    state = replace(state, repairs=with_schedule(state.repairs, model, repairs, state.lag))

    if is_single:
        who = "the typical asset" if at is None else "one asset"
        return replace(state, about=_about_one_asset(who, model, covariates))
    about = f"{state.weight.sum():,.10g} assets"
    if latest:
        about += " as last inspected"
    index = table.index.to_flat_index()
    return replace(state, index=index, about=about, varied=lists_as_json(at, table))


def _table_and_roster(
    model: Deterioration, data: Inspections, at: Covariates | Roster | None, latest: bool
) -> tuple[pd.DataFrame, Roster | None]:
    """A row for each asset; and if they come from records, their roster."""
    if isinstance(at, Roster):
        return at.rows, at
    if isinstance(at, Inspections) or (at is None and latest):
        roster = Roster.of(model, data, at).forecastable(model)
        return roster.rows, roster
    if at is None:
        return pd.DataFrame([model.typical]), None

    names = [*model.typical, *model.defaults]
    if reads_censoring(model):
        names.remove(CENSORED)
    if latest and isinstance(at, Mapping):
        names.extend(Roster.of(model, data).rows)
    table = as_table(at, names)
    if not latest:
        return table, None
    roster = Roster.of(model, data, table)
    return roster.rows, roster


def _ratings(model: Deterioration, start: Start | None, count: int) -> Integers:
    """The position on the scale at which each of some assets starts, by default the best."""
    if start is None:
        return np.zeros(count, np.int64)
    if not np.ndim(start):
        return model.scale.encode([start] * count, "start")
    if np.size(start) != count:
        raise WearlineError(f"start has {np.size(start)} ratings, but at has {count} rows.")
    return model.scale.encode(start, "start")


def _about_one_asset(who: str, model: Deterioration, covariates: pd.DataFrame) -> str:
    """Such as 'one asset: load=1.5, salt=0'."""
    if reads_censoring(model):
        covariates = covariates.drop(columns=CENSORED)
    settings = []
    for name, column in covariates.items():
        value = column.iloc[0]
        settings.append(f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={value!s}")
    return f"{who}: {', '.join(settings)}" if settings else "any asset"


def _as_last_inspected(
    state: StartingState, model: Deterioration, data: Inspections, roster: Roster, origin: Origin
) -> StartingState:
    """The state with the earlier records, the repairs since the last, and the time since."""
    repairs = logged_repairs(model, data, roster)
    assets = replace(state.assets, histories=roster.histories)
    state = replace(state, assets=assets, repairs=repairs)

    if origin is None:
        if roster.in_force is None:
            return state
        # A model of the records counts from the day to which they are known, and so needs none.
        today = today_of(roster, [roster.source])
        if today is None:
            return state
        lag = today - dates_of(roster.rows, roster.time)
        return replace(state, lag=np.where(roster.in_force, lag, 0.0), origin=today)

    if isinstance(origin, str):  # which is PRESENT
        today = today_of(roster, [roster.source, data])
        if today is None:
            return state
        lag = today - dates_of(roster.rows, roster.time)
        if repairs is not None:
            repairs = made_by_today(repairs, lag, today, roster)
        return replace(state, lag=lag, repairs=repairs, origin=today)

    lag = years_to(origin, roster.rows, roster.time, timeline_of(roster.source))
    return replace(state, lag=lag, origin=origin)


def asset_weights(table: pd.DataFrame, source: Inspections | None) -> Floats:
    """With ids an asset counts once. Without them, a pair of weight 3 is three assets."""
    roles = None if source is None else roles_of(source)
    if roles is None or roles.asset is not None or roles.weight not in table:
        return np.ones(len(table))
    return table[roles.weight].to_numpy(float)
