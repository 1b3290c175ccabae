"""Which bridges to repair first."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from wearline.core._arrays import Floats, Integers, Mask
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
from wearline.core._fits import FitLike, is_fit, run_key
from wearline.core._keywords import checks_keywords
from wearline.core._meaning import Meaning
from wearline.core._process import Process
from wearline.core._scale import Label, Scale, ScaleLike
from wearline.data.files._table import find_column
from wearline.data.inspections._inspections import Inspections, source_of
from wearline.data.inspections._internal import roles_of, timeline_of
from wearline.forecast._census import met_by_the_reader
from wearline.forecast._origin import years_to
from wearline.forecast._request import AS_MAINTAINED, NO_REPAIRS, Request, deterioration
from wearline.forecast._roster import Roster
from wearline.forecast._starting_state import asset_weights
from wearline.kernels.chains._advance import occupancy
from wearline.risk._faults import FaultTree
from wearline.risk._ranking import ranking
from wearline.risk._sources import HazardSource, plain_hazards


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table:
        raise WearlineError(f"The assets have no column {name!r}. {suggest(name, table.columns)}")
    return table[name]


class _Failures(NamedTuple):
    """Some assets' chances of having reached their thresholds. They are NaN where unknown."""

    each: Floats  # (draw, asset)
    mean: Floats
    weight: Floats


def _from_hazards(
    rates: Floats, levels: Scale, rows: pd.DataFrame, limits: Any, years: float, origin: Any
) -> _Failures:
    rated = _column(rows, "rating").notna().to_numpy()
    source, ahead = source_of(rows), np.full(rated.sum(), float(years))
    time = "time" if source is None else roles_of(source).time
    if origin is not None and find_column(str(time), rows.columns) is None:
        warn(
            "origin has no effect, as at has no column 'time' with the year of each rating.",
            DataWarning,
        )
    elif origin is not None:
        timeline = None if source is None else timeline_of(source)
        ahead = (ahead + years_to(origin, rows[rated], time, timeline)).clip(0)
    cases = levels.encode(rows["rating"][rated]), levels.encode(limits[rated], "thresholds"), ahead
    distinct, place = np.unique(np.column_stack(cases), axis=0, return_inverse=True)
    start, limit = distinct[:, :2].T.astype(np.int64, order="C")
    each = np.full((len(rates), len(rows)), np.nan)
    for draw, own in enumerate(rates):
        chances = occupancy(np.tile(own, (1, len(start), 1)), start, distinct[None, :, 2].copy())
        failed = np.arange(len(levels)) >= limit[:, None]
        each[draw, rated] = _within(chances[0], failed)[place.ravel()]
    return _Failures(each, each.mean(axis=0), asset_weights(rows, source))


def _from_fit(
    fit: FitLike,
    roster: Roster,
    chosen: Mask,
    limits: Any,
    years: float,
    origin: float | None,
    draws: int,
) -> _Failures:
    """``roster`` holds the ``chosen`` ones among the assets that have ``limits``."""
    model, mean, weight = deterioration(fit), np.full(len(chosen), np.nan), np.ones(len(chosen))
    usable = model.can_forecast(roster.rows) & (roster.absent == "") if chosen.any() else chosen
    if not usable.any():
        return _Failures(mean[None], mean, weight)
    rows = np.flatnonzero(chosen)[usable]
    request = Request.make(fit, roster.take(usable), "latest", draws, origin)
    limit = model.scale.encode(limits[rows], "thresholds")
    futures = request.for_futures(draws if request.plug_in and model.group else 0)
    each = np.full((futures.samples, len(chosen)), np.nan)
    each[:, rows] = _chances_of_failure(futures, limit, years)
    mean = each.mean(axis=0)
    weight[rows] = request.state.weight
    if model.group is not None:
        mean[rows] = _chances_of_failure(request.for_means(), limit, years).mean(axis=0)
    if np.isnan(mean[rows]).any():
        raise WearlineError(
            "The way to the thresholds passes through a hazard that maximum likelihood cannot "
            "estimate, so the assets cannot be ranked. fit.diagnose() names it. Use "
            "method='laplace' or 'nuts'."
        )
    return _Failures(each, mean, weight)


def _chances_of_failure(request: Request, limit: Integers, years: float) -> Floats:
    """As (draw, asset): of reaching each asset's limit, or of being on record there at the end."""
    since, until = request.state.window(years)

    def chances(process: Process, rows: slice) -> Floats:
        found = []
        thresholds, place = np.unique(limit[rows], return_inverse=True)
        for threshold in thresholds:
            failed = request.model.moves.target(threshold)
            if request.meaning is Meaning.RECORDED:
                by_rating = process.advance(until[rows])
            else:
                by_rating = process.reaching(failed, since[rows], until[rows])
            found.append(_within(by_rating, failed))
        return np.take_along_axis(np.array(found), place[None, None], axis=0)[0]

    return request.each(chances)


def _within(chances: Floats, failed: Mask) -> Floats:
    """Of probabilities by asset and rating, the sum over the ratings that count as failure."""
    inside = np.where(failed, chances, 0).sum(axis=-1)
    outside = np.where(failed, 0, chances).sum(axis=-1)
    # A hazard that is not estimable does not bear on reaching its own rating.
    return np.where(np.isnan(inside), 1 - outside, inside)


@checks_keywords
def priority(
    fit: HazardSource | Mapping[str, HazardSource],
    years: float,
    *,
    thresholds: Label | Mapping[str, Label],
    bridge: str | None = None,
    member: str | None = None,
    damage: str | None = None,
    tree: FaultTree | None = None,
    at: pd.DataFrame | Inspections | Mapping[str, pd.DataFrame | Inspections] | None = None,
    origin: float | None = None,
    scale: ScaleLike | None = None,
    top: int = 10,
    level: float = 0.9,
    draws: int = 400,
) -> pd.DataFrame:
    """Rank bridges by the probability that their fault tree's top event occurs within some years.

    A basic event is one asset, a kind of damage on a member, reaching its threshold or a worse
    rating, even if it is mended later. A threshold that is one of several final ratings counts
    alone. Given the parameters, the events are taken to be independent. After `network_model` an
    event is that the asset is on record at or past its threshold at the horizon, with the repairs
    that are usual. ``attrs["meaning"]`` says which it is.

    Real members wear and are repaired together, so the probability that any of them fails is too
    high. For three components of Massachusetts' bridges it gave 12.1%, 14.6% and 17.7% poor after
    2, 6 and 10 years, where 11.1%, 10.1% and 9.8% came. The order suffered little. If any member
    at one threshold fails the bridge, pass the ``fit.side("lowest")`` of a joint `network_model`,
    which gave 10.8%, 11.5% and 12.9%.

    Parameters
    ----------
    fit
        One fit of all the assets, or a dict with a fit for each member, such as the two sides of a
        copula. Plain hazards need ``at``, and for an ``origin`` its column ``time``.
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
        The assets, with their ``rating``. The default is the fit's own. Newer `Inspections`
        will do. With a dict of fits, it is a dict by member too.
    scale
        For plain hazards.
    top, level, draws
        How many count as the top; the probability within the intervals; and the draws to use.

    Returns
    -------
    pd.DataFrame
        Every bridge, the most urgent first: its ``probability`` and its ``rank``, with intervals;
        ``p_top``; the ``driver``, the member whose repair would lower the probability most; and a
        ``note`` of what is missing. A bridge that has left the network, or has nothing to forecast
        from, comes last, as NaN. Bridges that tie share their ``p_top`` and their interval of
        ranks.
    """
    check_number("years", years)
    check_count("top", top)
    check_level(level)
    if not isinstance(fit, Mapping):
        members: list[Any] = [("asset", fit, at)]
    elif (
        fit
        and member is None
        and (at is None or (isinstance(at, Mapping) and at.keys() <= fit.keys()))
    ):
        members = [(name, own, (at or {}).get(name)) for name, own in fit.items()]
    else:
        raise WearlineError(
            "A dict needs a fit for each member, and then no member=. Any at= must be a dict by "
            "member too."
        )
    tables, runs, chances, unrated, notes = [], [], [], set(), []
    for name, source, given in members:
        rows, roster, rated = _assets(source, given)
        table = _roles(rows, str(name), bridge, member, damage)
        each = zip(table["event"], table["member"], strict=True)
        limits = np.array([_threshold(thresholds, *x) for x in each], object)
        absent = np.full(len(rows), "", object)
        if roster is None:
            found = _from_hazards(*plain_hazards(source, scale), rows, limits, years, origin)
        else:
            found = _from_fit(cast(FitLike, source), roster, rated, limits, years, origin, draws)
            absent[rated] = roster.absent
            if roster.left_out:
                notes.append(f"{name}: " * (source is not fit) + roster.left_out)
            if bridge is None and not isinstance(given, pd.DataFrame):
                unrated |= met_by_the_reader(roster.source)
        tables.append(table.assign(chance=found.mean, weight=found.weight, absent=absent))
        runs.append(run_key(cast(FitLike, source)) if is_fit(source) else name)
        chances.append(found.each)
    # The sides of one fit keep their draws together. Other fits are independent of each other, so
    # their draws are paired at random.
    rng, count = np.random.default_rng(0), max(map(len, chances))
    order = {run: rng.permutation(count) for run in dict.fromkeys(runs)}
    paired = np.hstack([x[order[run] % len(x)] for run, x in zip(runs, chances, strict=True)])
    result = ranking(pd.concat(tables, ignore_index=True), paired, unrated, tree, top, level)
    fitted = [deterioration(x) for _, x, _ in members if is_fit(x)]
    counted_in = any(x.counts_repairs for x in fitted)
    meanings: set[Meaning] = {x.meaning for x in fitted if x.meaning is Meaning.RECORDED}
    if len(fitted) < len(members) or any(x.meaning is Meaning.TRUE for x in fitted):
        meanings.add(Meaning.REACHED)
    result.attrs["meaning"] = " or ".join(sorted(meanings))
    result.columns.name = result.attrs["assumes"] = AS_MAINTAINED if counted_in else NO_REPAIRS
    if notes:
        result.attrs["left_out"] = " ".join(notes)
    return result


def _assets(source: Any, at: Any) -> tuple[pd.DataFrame, Roster | None, Mask]:
    """The rows; for a fit, the roster of those that have a rating; and which those are."""
    if isinstance(at, pd.DataFrame):
        rated = _column(at, "rating").notna().to_numpy()
        if not is_fit(source):
            return at, None, rated
        return at, Roster.of(deterioration(source), source.data, at[rated]), rated
    if not is_fit(source):
        raise WearlineError("Plain hazards need at=, a table of the assets with their rating.")
    if not isinstance(at, Inspections | None):
        raise WearlineError(f"at must be a table of the assets with their rating, not {at!r}.")
    roster = Roster.of(deterioration(source), source.data, at)
    return roster.rows, roster, np.ones(len(roster.rows), bool)


def _roles(
    rows: pd.DataFrame, name: str, bridge: str | None, member: str | None, damage: str | None
) -> pd.DataFrame:
    """Each asset's ``bridge``, ``member`` and ``event``."""
    members = _column(rows, member).astype(str) if member else pd.Series(name, rows.index)
    events = members + "/" + _column(rows, damage).astype(str) if damage else members
    owner = _column(rows, bridge).astype(object).fillna("(no bridge)") if bridge else rows.index
    return pd.DataFrame({"bridge": np.asarray(owner, str), "member": members, "event": events})


def _threshold(thresholds: Any, event: str, member: str) -> Label:
    if not isinstance(thresholds, Mapping | pd.Series):
        return thresholds
    if event not in thresholds and member not in thresholds:
        raise WearlineError(
            f"thresholds has no rating for {event!r}. Its keys are {listing(thresholds.keys())}."
        )
    return thresholds[event if event in thresholds else member]


@checks_keywords
def importance_thresholds(
    table: pd.DataFrame, *, rating: str, members: Sequence[str], scale: ScaleLike, strictest: Label
) -> pd.DataFrame:
    """Thresholds that are the stricter, the more a member's rating says of its bridge's.

    A decision tree of depth five predicts the column ``rating`` from the columns ``members``. The
    most important member gets the threshold ``strictest``, one of no importance the worst rating,
    and the others a rating in between, in proportion.

    Parameters
    ----------
    table
        One row for each inspection of a bridge.
    rating
        The column of the bridge's rating.
    members
        The columns of its members' ratings.
    scale
        The ratings from best to worst.
    strictest
        The threshold of the most important member.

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
