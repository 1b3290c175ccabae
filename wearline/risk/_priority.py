"""Which bridges to repair first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from wearline.core._checks import check_number
from wearline.core._errors import (
    DataWarning,
    WearlineError,
    check_count,
    check_level,
    counted,
    listing,
    suggest,
    warn,
)
from wearline.core._labels import interval_ends, interval_names, interval_tails
from wearline.core._protocols import Floats
from wearline.core._scale import Label, Scale, ScaleLike
from wearline.forecast._assets import with_state
from wearline.forecast._request import Request, deterioration
from wearline.risk._faults import FaultTree
from wearline.risk._sources import HazardSource, hazard_draws, is_fit, matrices


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise WearlineError(f"The assets have no column {name!r}. {suggest(name, table.columns)}")
    return table[name]


def _passing(
    source: Any, rows: pd.DataFrame, limits: Any, years: float, origin: Any, scale: Any, draws: int
) -> Floats:
    """As (draw, row): the probability of having reached the row's limit. NaN if unknown."""
    if not is_fit(source):
        rates, levels = hazard_draws(source, scale, draws, None)
        beyond = matrices(rates[:, 0], years)[..., ::-1].cumsum(axis=-1)[..., ::-1]
        rated = _column(rows, "rating").notna().to_numpy()
        result = np.full((len(rates), len(rows)), np.nan)
        result[:, rated] = beyond[
            :, levels.encode(rows["rating"][rated]), levels.encode(limits[rated], "thresholds")
        ]
        return result
    model = deterioration(source)
    known = with_state(model, source.data, rows)
    usable = np.flatnonzero(model.can_forecast(known) & _column(rows, "rating").notna())
    if not len(usable):
        return np.full((1, len(rows)), np.nan)
    request = Request.make(source, rows.iloc[usable], "latest", draws, origin)
    reached = (
        np.arange(len(model.scale)) >= model.scale.encode(limits[usable], "thresholds")[:, None]
    )
    result = np.full((request.samples, len(rows)), np.nan)
    result[:, usable] = request.each(
        lambda process, some: (
            process.advance(years + request.fleet.lag[some]) * reached[some]
        ).sum(axis=-1)
    )
    return result


def priority(
    fit: HazardSource | Mapping[str, HazardSource],
    years: float,
    *,
    thresholds: Label | Mapping[str, Label],
    bridge: str | None = None,
    member: str | None = None,
    damage: str | None = None,
    tree: FaultTree | None = None,
    at: pd.DataFrame | None = None,
    origin: float | None = None,
    scale: ScaleLike | None = None,
    top: int = 10,
    level: float = 0.9,
    draws: int = 400,
) -> pd.DataFrame:
    """Rank bridges by the probability that their fault tree's top event occurs within some years.

    A basic event is one asset, a kind of damage on a member, reaching its threshold. Given the
    parameters, the events are taken to be independent.

    Parameters
    ----------
    fit
        One fit of all the assets, or a dict with a fit for each member. Plain hazards need ``at``.
    years, origin
        The horizon, as in `wearline.forecast`.
    thresholds
        The rating that counts as failure: one for all, or a dict by member or ``member/damage``.
    bridge, member, damage
        The columns that say what each asset is. The default bridge is the asset itself. Several
        assets that are one event count as any of them.
    tree
        By default the bridge fails if any event occurs.
    at
        The assets, with their ``rating``. The default is ``fit.data.latest``.
    scale
        For plain hazards.
    top, level, draws
        How many count as the top; the probability within the intervals; and the draws to use.

    Returns
    -------
    pd.DataFrame
        Every bridge, the most urgent first: its ``probability`` and its ``rank``, with intervals;
        ``p_top``; the ``driver``, the member whose repair would lower the probability most; and a
        ``note`` of what is missing. A bridge with nothing to forecast from comes last, as NaN.
    """
    check_number("years", years)
    check_count("top", top)
    check_level(level)
    if isinstance(fit, Mapping) and (not fit or at is not None or member is not None):
        raise WearlineError("A dict needs a fit for each member, and then no at= or member=.")
    rng, tables, chances, unrated = np.random.default_rng(0), [], [], set()
    for name, source in fit.items() if isinstance(fit, Mapping) else [("asset", fit)]:
        rows, lost = _assets(source, at, bridge)
        parts = _column(rows, member).astype(str) if member else pd.Series(str(name), rows.index)
        events = parts + "/" + _column(rows, damage).astype(str) if damage else parts
        owner = _column(rows, bridge).astype(object).fillna("(no bridge)") if bridge else rows.index
        tables.append(
            pd.DataFrame({"bridge": np.asarray(owner, str), "member": parts, "event": events})
        )
        limits = np.array(
            [_threshold(thresholds, *x) for x in zip(events, parts, strict=True)], object
        )
        chances.append(_passing(source, rows, limits, years, origin, scale, draws))
        unrated |= lost
    # Fits are independent, so their draws are paired at random.
    count = max(map(len, chances))
    each = np.hstack([x[rng.permutation(count) % len(x)] for x in chances])
    table = pd.concat(tables, ignore_index=True).assign(known=~np.isnan(each).any(axis=0))
    return _ranking(table, each, sorted(unrated), tree, top, level, rng)


def _assets(
    source: Any, at: pd.DataFrame | None, bridge: str | None
) -> tuple[pd.DataFrame, set[str]]:
    """The rows, and the bridges that the reader met but found no usable record of."""
    if at is not None:
        return at, set()
    if not is_fit(source):
        raise WearlineError("Plain hazards need at=, a table of the assets with their rating.")
    deterioration(source)
    rows, listed = source.data.latest, source.data.report.set_aside
    listed = listed[~listed["reason"].str.startswith("repair")]
    return rows, set() if bridge else set(listed["asset"].dropna())


def _threshold(thresholds: Any, event: str, member: str) -> Label:
    if not isinstance(thresholds, Mapping | pd.Series):
        return thresholds
    if event not in thresholds and member not in thresholds:
        raise WearlineError(
            f"thresholds has no rating for {event!r}. Its keys are {listing(thresholds.keys())}."
        )
    return thresholds[event if event in thresholds else member]


def _ranking(
    table: pd.DataFrame,
    each: Floats,
    more: list[str],
    tree: FaultTree | None,
    top: int,
    level: float,
    rng: Any,
) -> pd.DataFrame:
    bridges = pd.Index(sorted({*table["bridge"], *more}), name="bridge")
    names = list(table["event"].unique())
    tree = tree or FaultTree({"(top)": ("or", names)})
    if odd := sorted({*names} ^ {*tree.events}):
        raise WearlineError(
            f"The tree and the assets must have the same events, and only one has {listing(odd)}."
        )
    events, seen = {}, pd.DataFrame(False, bridges, names)
    for name, rows in table.groupby("event"):
        rows, safe = rows[rows["known"]], np.ones((len(bridges), len(each)))
        np.multiply.at(
            safe, bridges.get_indexer(rows["bridge"]), 1 - each[:, rows.index].T.clip(0, 1)
        )
        events[name] = 1 - safe
        seen.loc[rows["bridge"].unique(), name] = True
    risk = tree.probability(events)

    relief = {}
    for part, own in table.groupby("member")["event"].unique().items():
        # Where several members are sure to fail, none helps alone, and the likeliest is named.
        relief[part] = (risk - tree.probability(events | dict.fromkeys(own, 0))).mean(axis=1)
        relief[part] += 1e-9 * np.max([events[x].mean(axis=1) for x in own], axis=0)
    known = seen.any(axis=1).to_numpy()
    order = np.lexsort(
        (rng.random(risk.shape), -np.where(known[:, None], risk.round(14), -1)), axis=0
    )
    ranks = order.argsort(axis=0) + 1

    result = pd.DataFrame({"probability": risk.mean(axis=1)}, bridges)
    result[interval_names(level)] = interval_ends(risk.T, level)
    rank_ends = np.quantile(ranks, interval_tails(level), axis=1, method="nearest")
    result[[f"rank {x}" for x in interval_names(level)]] = rank_ends.T
    result = result.assign(
        p_top=(ranks <= top).mean(axis=1), driver=pd.DataFrame(relief, bridges).idxmax(axis=1)
    )
    result = result.where(pd.Series(known, bridges), axis=0)
    lost = table[~table["known"]].groupby("bridge")["event"].unique()
    gone = (
        sorted({*seen.columns[~row], *lost.get(b, ())})
        for b, row in zip(bridges, seen.to_numpy(), strict=True)
    )
    result["note"] = [f"without {listing(x)}" if x else "" for x in gone]
    result.loc[~known, "note"] = "no usable record"
    if not known.all():
        warn(
            f"{(~known).sum():,} of {len(known):,} bridges have no usable record, and come last.",
            DataWarning,
        )
    result = result.sort_values("probability", ascending=False, kind="stable")
    result.insert(0, "rank", pd.array(np.arange(1, len(result) + 1), "Int64"))
    return result.assign(rank=result["rank"].where(result["probability"].notna()))


def importance_thresholds(
    table: pd.DataFrame, *, rating: str, members: Sequence[str], scale: ScaleLike, strictest: Label
) -> pd.DataFrame:
    """Thresholds that are the stricter, the more a member's rating says of its bridge's.

    A decision tree of depth five predicts the column ``rating`` from the columns ``members``. The
    most important member gets the threshold ``strictest``, one of no importance the worst rating,
    and the others a rating in between, in proportion.

    Returns
    -------
    pd.DataFrame
        Each member's ``importance`` and ``threshold``. Pass the latter column to `priority`.
    """
    levels = Scale.parse(scale)
    columns = pd.concat([_column(table, x) for x in (rating, *members)], axis=1)
    if len(complete := columns.dropna()) < len(columns):
        warn(
            f"{counted(len(columns) - len(complete), 'row')} left out, as a rating is missing.",
            DataWarning,
        )
    places = np.column_stack([levels.encode(x, str(name)) for name, x in complete.items()])
    if len(np.unique(places[:, 0])) < 2:
        raise WearlineError(f"{rating!r} must hold at least two different ratings.")
    tree = DecisionTreeClassifier(max_depth=5, random_state=0).fit(places[:, 1:], places[:, 0])
    importance, worst = tree.feature_importances_, len(levels) - 1
    steps = (
        (worst - levels.position(strictest, "strictest"))
        * importance
        / max(importance.max(), 1e-300)
    )
    threshold = levels.decode(worst - np.floor(steps + 0.5).astype(int))
    return pd.DataFrame(
        {"importance": importance, "threshold": threshold}, pd.Index(members, name="member")
    )
