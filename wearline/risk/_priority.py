"""Which bridges to repair first."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeClassifier

from wearline.core._arrays import Floats, Mask
from wearline.core._checks import check_number
from wearline.core._classes import Poor, poor_mask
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
from wearline.core._keywords import checks_keywords, formerly
from wearline.core._meaning import Meaning
from wearline.core._messages import Call, Message, Option
from wearline.core._moves import Moves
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
    """Some assets' chances of having reached a poor rating. They are NaN where unknown."""

    by_draw: Floats  # (draw, asset)
    mean: Floats
    weight: Floats


def _from_hazards(
    rates: Floats,
    levels: Scale,
    rows: pd.DataFrame,
    *,
    failed: Mask,
    years: float,
    origin: float | None,
) -> _Failures:
    """``failed`` is (asset, rating): the ratings that count as each asset's failure."""
    rated = _column(rows, "rating").notna().to_numpy()
    source = source_of(rows)
    ahead = np.full(rated.sum(), float(years))
    time = "time" if source is None else roles_of(source).time
    if origin is not None and find_column(str(time), rows.columns) is None:
        warn(
            "origin has no effect, as at has no column 'time' with the year of each rating.",
            DataWarning,
        )
    elif origin is not None:
        timeline = None if source is None else timeline_of(source)
        ahead = (ahead + years_to(origin, rows[rated], time, timeline)).clip(0)
    cases = np.column_stack([levels.encode(rows["rating"][rated]), ahead])
    distinct, place = np.unique(cases, axis=0, return_inverse=True)
    start = distinct[:, 0].astype(np.int64)
    by_draw = np.full((len(rates), len(rows)), np.nan)
    for draw, hazards in enumerate(rates):
        chances = occupancy(
            np.tile(hazards, (1, len(start), 1)), start, distinct[None, :, 1].copy()
        )
        by_draw[draw, rated] = _within(chances[0, place.ravel()], failed[rated])
    return _Failures(by_draw, by_draw.mean(axis=0), asset_weights(rows, source))


def _from_fit(
    fit: FitLike,
    roster: Roster,
    chosen: Mask,
    *,
    failed: Mask,
    years: float,
    origin: float | None,
    draws: int,
) -> _Failures:
    """``roster`` holds the ``chosen`` ones among the assets that have a row in ``failed``."""
    model = deterioration(fit)
    mean = np.full(len(chosen), np.nan)
    weight = np.ones(len(chosen))
    usable = model.can_forecast(roster.rows) & (roster.absent == "") if chosen.any() else chosen
    if not usable.any():
        return _Failures(mean[None], mean, weight)
    rows = np.flatnonzero(chosen)[usable]
    request = Request.make(fit, roster.take(usable), "latest", draws, origin)
    futures = request.for_futures(draws if request.plug_in and model.group else 0)
    by_draw = np.full((futures.samples, len(chosen)), np.nan)
    by_draw[:, rows] = _chances_of_failure(futures, failed[rows], years)
    mean = by_draw.mean(axis=0)
    weight[rows] = request.state.weight
    if model.group is not None:
        mean[rows] = _chances_of_failure(request.for_means(), failed[rows], years).mean(axis=0)
    if np.isnan(mean[rows]).any():
        raise WearlineError(
            Message(
                "not_estimable",
                "The way to the poor ratings passes through a hazard that maximum likelihood "
                "cannot estimate, so the assets cannot be ranked. {diagnose} names it. Use "
                "{laplace} or {nuts}.",
                diagnose=Call("fit.diagnose()"),
                laplace=Option("method", "laplace"),
                nuts=Option("method", "nuts"),
            )
        )
    return _Failures(by_draw, mean, weight)


def _chances_of_failure(request: Request, failed: Mask, years: float) -> Floats:
    """As (draw, asset): of reaching a ``failed`` rating, or of being on record in one by then."""
    since, until = request.state.window(years)

    def chances(process: Process, rows: slice) -> Floats:
        by_target = []
        targets, place = np.unique(failed[rows], axis=0, return_inverse=True)
        for target in targets:
            if request.meaning is Meaning.RECORDED:
                by_rating = process.advance(until[rows])
            else:
                by_rating = process.reaching(target, since[rows], until[rows])
            by_target.append(_within(by_rating, target))
        return np.take_along_axis(np.array(by_target), place.reshape(1, 1, -1), axis=0)[0]

    return request.each(chances)


def _within(chances: Floats, failed: Mask) -> Floats:
    """Of probabilities by asset and rating, the sum over the ratings that count as failure."""
    inside = np.where(failed, chances, 0).sum(axis=-1)
    outside = np.where(failed, 0, chances).sum(axis=-1)
    # A hazard that is not estimable does not bear on reaching its own rating.
    return np.where(np.isnan(inside), 1 - outside, inside)


@formerly(thresholds="poor")
def priority(
    fit: HazardSource | Mapping[str, HazardSource],
    years: float,
    *,
    poor: Poor | Mapping[str, Poor] | pd.Series,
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

    A basic event is one asset, a kind of damage on a member, reaching a poor rating, even if it is
    mended later. Given the parameters, the events are taken to be independent. After
    `network_model` an event is that the asset is on record as poor when the years have passed,
    with the repairs that are usual. ``attrs["meaning"]`` says which it is.

    Real members wear and are repaired together, so the probability that any of them fails is too
    high. For three components of Massachusetts' bridges it gave 12.1%, 14.6% and 17.7% poor after
    2, 6 and 10 years, where 11.1%, 10.1% and 9.8% came. The order suffered little. If any member
    in the same ratings fails the bridge, pass the ``fit.side("lowest")`` of a joint
    `network_model`, which gave 10.8%, 11.5% and 12.9%.

    Parameters
    ----------
    fit
        One fit of all the assets, or a dict with a fit for each member, such as the two sides of a
        copula. Plain hazards need ``at``, and for an ``origin`` its column ``time``.
    years, origin
        The time ahead, as in `wearline.forecast`.
    poor
        The ratings that count as failure: a list, or one rating for it and all that are worse. One
        of several final ratings counts alone. A dict gives them by member or ``member/damage``.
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
    members = _members(fit, at, member)
    tables = []
    runs = []
    chances = []
    notes = []
    unrated: set[str] = set()
    for name, source, given in members:
        rows, roster, rated = _assets(source, given)
        table = _roles(rows, str(name), bridge, member, damage)
        absent = np.full(len(rows), "", object)
        if roster is None:
            rates, levels = plain_hazards(source, scale)
            failed = _failed(poor, table, rated, Moves.parse(None, levels), Meaning.TRUE)
            failures = _from_hazards(rates, levels, rows, failed=failed, years=years, origin=origin)
            runs.append(name)
        else:
            model = deterioration(source)
            failed = _failed(poor, table, rated, model.moves, model.meaning)
            failures = _from_fit(
                source, roster, rated, failed=failed, years=years, origin=origin, draws=draws
            )
            runs.append(run_key(source))
            absent[rated] = roster.absent
            if roster.left_out:
                notes.append(roster.left_out if source is fit else f"{name}: {roster.left_out}")
            if bridge is None and not isinstance(given, pd.DataFrame):
                unrated |= met_by_the_reader(roster.source)
        tables.append(table.assign(chance=failures.mean, weight=failures.weight, absent=absent))
        chances.append(failures.by_draw)
    # The sides of one fit keep their draws together. Other fits are independent of each other, so
    # their draws are paired at random.
    rng = np.random.default_rng(0)
    count = max(map(len, chances))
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


def _members(fit: Any, at: Any, member: str | None) -> list[tuple[Any, Any, Any]]:
    """Each member's name, with its fit or hazards and its part of ``at``."""
    if not isinstance(fit, Mapping):
        return [("asset", fit, at)]
    is_by_member = at is None or (isinstance(at, Mapping) and at.keys() <= fit.keys())
    if not fit or member is not None or not is_by_member:
        raise WearlineError(
            Message(
                "members_unclear",
                "A dict needs a fit for each member, and then no {member}. Any {at} must be a dict "
                "by member too.",
                member=Option("member"),
                at=Option("at"),
            )
        )
    return [(name, source, (at or {}).get(name)) for name, source in fit.items()]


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


def _failed(
    poor: Poor | Mapping[str, Poor] | pd.Series,
    roles: pd.DataFrame,
    rated: Mask,
    moves: Moves,
    meaning: Meaning,
) -> Mask:
    """As (asset, rating): the ratings that count as the failure of each asset that is ``rated``."""
    failed = np.zeros((len(roles), len(moves.scale)), bool)
    for (event, member), rows in roles.groupby(["event", "member"], sort=False).indices.items():
        given = _poor_of(poor, event, member)
        if not rated[rows].any():
            continue
        is_poor = poor_mask(given, moves.scale, moves)
        if moves.one_way and meaning is Meaning.TRUE and not is_poor[is_poor.argmax() :].all():
            raise WearlineError(
                f"poor lists {listing(np.array(moves.scale.labels, object)[is_poor])}, but not "
                "every worse rating. An asset that drops further has failed too, so list those as "
                "well, or give the best of them alone."
            )
        failed[rows] = is_poor
    return failed


def _poor_of(poor: Poor | Mapping[str, Poor] | pd.Series, event: str, member: str) -> Poor:
    if not isinstance(poor, Mapping | pd.Series):
        return poor
    if event not in poor and member not in poor:
        raise WearlineError(
            f"poor has no rating for {event!r}. Its keys are {listing(poor.keys())}."
        )
    return poor[event if event in poor else member]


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
        Each member's ``importance`` and ``threshold``. The latter column is a ``poor`` for
        `priority`.
    """
    levels = Scale.parse(scale)
    columns = pd.concat([_column(table, x) for x in (rating, *members)], axis=1)
    complete = columns.dropna()
    if len(complete) < len(columns):
        warn(
            f"{counted(len(columns) - len(complete), 'row')} left out, as a rating is missing.",
            DataWarning,
        )
    places = np.column_stack([levels.encode(x, str(name)) for name, x in complete.items()])
    if len(np.unique(places[:, 0])) < 2:
        raise WearlineError(f"{rating!r} must hold at least two different ratings.")
    tree = DecisionTreeClassifier(max_depth=5, random_state=0).fit(places[:, 1:], places[:, 0])
    importance = tree.feature_importances_
    worst = len(levels) - 1
    steps = (
        (worst - levels.position(strictest, "strictest"))
        * importance
        / max(importance.max(), 1e-300)
    )
    threshold = levels.decode(worst - np.floor(steps + 0.5).astype(int))
    return pd.DataFrame(
        {"importance": importance, "threshold": threshold}, pd.Index(members, name="member")
    )
