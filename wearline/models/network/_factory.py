"""From one component's inspections, or several, to the model of the network as maintained."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from wearline.core._assets import AGE, JUST_DROPPED, YEARS_IN_RATING
from wearline.core._classes import Poor, poor_mask, usually_poor
from wearline.core._errors import DataError, DataWarning, WearlineError, listing, warn
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.core._scale import Scale
from wearline.data.files._table import find_column
from wearline.data.formulas._formula import parse, split_groups
from wearline.data.inspections._edits import noting, unused_name, with_pairs
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of, scale_of, timeline_of
from wearline.data.inspections._networks import (
    Network,
    components_of,
    first_component,
    on_one_timeline,
)
from wearline.data.inspections._sightings import year_of
from wearline.data.inspections._timeline import Timeline
from wearline.data.inspections._yearly import (
    as_yearly,
    recent_weights,
    smoothed_counts,
    with_ratings_of,
    with_today_beside,
    yearly_timeline,
)
from wearline.kernels.network._likelihood import MOVES, STAY
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._mixing import Mixing
from wearline.models.network._calendar import FittedYears, check_years
from wearline.models.network._description import NetworkModel
from wearline.models.network._joint import JointNetwork, yearly_lowest
from wearline.models.network._parameters import Parameters
from wearline.models.network._states import States, moves_between
from wearline.models.network._trend import PoorTrend, crossings
from wearline.models.ratings._building import admit, usable_pairs
from wearline.models.ratings._options import Options, as_terms
from wearline.models.ratings._term_list import TermList
from wearline.models.terms._frailty import FrailtyTerm
from wearline.models.terms._years import YearsTerm

_MOVES_FOR_PHASES = 200
_AGES_KNOWN = 0.5  # the least share of the yearly records that must have an age

_NO_AGES = Message(
    "no_ages",
    "Age is left out, as most assets have no year built (see {built}).",
    built=Option("built"),
)
_NO_PHASES = Message(
    "no_phases", "Hidden phases are left out, as they need {moves} moves.", moves=_MOVES_FOR_PHASES
)
_NO_REPAIRS = Message(
    "no_repairs", "No rating ever improved, so the forecasts have next to no repairs."
)
_NO_TREND = Message(
    "no_trend",
    "The trend is left out, as no drop leads into its ratings (see {poor}).",
    poor=Option("poor"),
)


@checks_keywords
def network_model(
    data: Inspections | Mapping[str, Inspections],
    formula: str = "~ 1",
    *,
    terms: Sequence[Options] = (),
    priors: Mapping[str, Prior] | None = None,
    trend: bool = True,
    poor: Poor | None = None,
) -> pm.Model:
    """What the inventory will show if the network is maintained as it has been.

    Each year a rating stays, moves down, moves up by one, or moves up by more, so repairs need no
    log. The odds depend on the rating, the calendar year, a hidden phase, the last move, the age,
    and the asset's other components. A part that the data cannot support is left out, and the fit
    says so. Fit it with ``method="laplace"``; NUTS gives much the same, far more slowly.

    Parameters
    ----------
    data
        From `read_inspections` or `read_nbi`, over at least four calendar years. Ages come from
        ``built=``, or else from a column ``age``. For several components of the same assets, on one
        scale, give a dict by name. `Fit.side` is then one of them, still forecast with the others.
        Each asset's lowest rating, which sets its class, is fitted too, as the side ``"lowest"``.
    formula
        Further covariates, each with an effect on each move. Forecasts hold them as last recorded.
        ``(1 | owner)`` adds ``Frailty("owner")``.
    terms
        Any number of `terms.Frailty`, which multiply the odds of moving down. `terms.Years` is
        always in.
    priors
        By the name of a variable, such as ``"year_walk"`` or ``"beta"``.
    trend
        Draw every forecast towards the recent trend of the network's poor share, as far as the
        model does not contradict it. The draws of the parameters are the same without it.
    poor
        The ratings whose share that is, or the best of them. The default is 4 or less on the
        National Bridge Inventory's scale, and else the worst third of the scale.

    Returns
    -------
    pm.Model
        A model whose variables are log odds against staying: ``intercept`` (move_from),
        ``state_effect``, ``beta``, ``year_effect`` (move, year) and ``rating_year_effect``; the
        yearly deviations of those two, ``year_walk``, ``year_noise``, ``rating_walk`` and
        ``rating_noise``; and those of the phases. With several components, each name begins with
        its component's, or with ``lowest``. The observed ``recorded_rating`` is (history, visit).

    Examples
    --------
    >>> import wearline as wl
    >>> columns = {"asset": "bridge", "time": "year", "rating": "deck", "built": "built"}
    >>> decks = wl.read_inspections(wl.example_file("network"), **columns, scale=range(9, 2, -1))
    >>> fit = wl.fit(wl.network_model(decks), method="laplace", seed=1, progress=False)
    >>> wl.forecast.shares(fit, [5, 10], classes="federal", size="area", draws=100, seed=1).dims
    ('chain', 'draw', 'year', 'condition')
    """
    return attach(*describe_network(data, formula, terms, priors, trend=trend, poor=poor))


def describe_network(
    data: Network,
    formula: str,
    terms: Sequence[Options],
    priors: Mapping[str, Prior] | None,
    *,
    trend: bool,
    poor: Poor | None,
) -> tuple[NetworkModel | JointNetwork, Network]:
    """The description of `network_model`'s model, and the yearly pairs that it is fitted to."""
    components = components_of(checked_network(data, "network_model"))
    check_years(components)
    first = first_component(components)
    timeline = timeline_of(first)
    if timeline.strays:
        warn(timeline.about_strays(), DataWarning)
    calendar = FittedYears.of(timeline)
    poor_trend = _poor_trend(scale_of(first), trend, poor)
    formula, groups = split_groups(formula)
    _check_formula(formula, components)

    age_column = unused_name(first, "age by construction")
    asked_for = [*map(FrailtyTerm, groups), *_frailties(terms)]
    sides, frailties = _yearly_sides(components, formula, asked_for, age_column)
    all_pairs = pd.concat([side.pairs for side in sides.values()], ignore_index=True)
    pooled = with_pairs(first_component(sides), all_pairs)
    parameters, notes = _parameters(pooled, formula, calendar, age_column, len(sides))
    of_frailties = [name for term in frailties for name in term.prior_names]
    given = _priors.check_priors(priors, [*parameters.each_prior, *of_frailties])
    mixing = Mixing() if "beta" in given else parameters.mixing
    parameters = replace(parameters, each_prior=parameters.replaced(given), mixing=mixing)

    if poor_trend is not None and not crossings(poor_trend.within(parameters.scale)).any():
        notes.append(_NO_TREND)
        poor_trend = None
    network = NetworkModel(
        parameters=parameters,
        calendar=calendar,
        components=tuple(sides) if isinstance(data, Mapping) else (),
        ends=tuple(_end_counts(side) for side in sides.values()),
        frailties=tuple(term.learn(pooled, parameters, given) for term in frailties),
        age_column=age_column,
        notes=tuple(notes),
        trend=poor_trend,
        keyed_paths=poor_trend is not None,
    )
    for note in (_about_years(calendar, timeline), *notes):
        sides = {name: noting(side, note) for name, side in sides.items()}
    if network.components:
        return _joint(network, sides), sides
    return network, sides[""]


def _check_formula(formula: str, components: Mapping[str, Inspections]) -> None:
    for column in parse(formula).columns:
        if find_column(column, [AGE, YEARS_IN_RATING, JUST_DROPPED, *components]):
            raise WearlineError(
                f"{column!r} changes as an asset ages, and network_model already follows the age, "
                "the last move and the other components. Take it out of the formula."
            )


def _yearly_sides(
    components: Mapping[str, Inspections],
    formula: str,
    frailties: Sequence[FrailtyTerm],
    age_column: str,
) -> tuple[dict[str, Inspections], list[FrailtyTerm]]:
    """Each component's usable yearly pairs, with the others' ratings; and the admitted terms."""
    sides = {}
    for name, side in components.items():
        for other_name, other in components.items():
            if other_name != name:
                side = with_ratings_of(side, other_name, other)
        admitted, side = admit(frailties, usable_pairs(as_yearly(side, age_column), formula))
        for term in admitted:
            side = term.screen(side)
        if not len(side):
            raise DataError("No asset has usable records in two years, so there is nothing to fit.")
        sides[name] = side
    return with_today_beside(sides), admitted.with_role("frailty")


def _parameters(
    pooled: Inspections, formula: str, calendar: FittedYears, age_column: str, components: int
) -> tuple[Parameters, list[Message]]:
    """The parameters that the pairs of all components can support, and notes on the others."""
    pairs = coded_pairs(pooled)
    moves_made = np.bincount(moves_between(pairs.start, pairs.end), minlength=STAY + 1)[:MOVES]
    ages = pooled.pairs[age_column].to_numpy(float)
    notes = []
    mean_log_age = None
    if np.isfinite(ages).mean() >= _AGES_KNOWN and np.nanstd(ages) > 0:
        mean_log_age = float(np.nanmean(np.log1p(ages)))
    else:
        notes.append(_NO_AGES)
    has_phases = moves_made.sum() >= _MOVES_FOR_PHASES * components
    if not has_phases:
        notes.append(_NO_PHASES)
    if not moves_made[1:].any():
        notes.append(_NO_REPAIRS)
    states = States(len(pooled.ratings), mean_log_age, components > 1)
    years = range(calendar.first + 1, calendar.last + 1)
    rates = (moves_made + 0.5) / len(pooled)
    scale = scale_of(pooled)
    return Parameters.learn(scale, formula, pooled.pairs, states, years, rates, has_phases), notes


def _about_years(calendar: FittedYears, timeline: Timeline) -> Message:
    begun = ""
    if timeline.begun is not None:
        begun = f" {timeline.begun.year} is not whole, so it has no effect of its own."
    return Message(
        "yearly_pairs",
        "Each year from {first} to {last} has the latest rating up to its end.{begun} Improvements "
        "and reconstructions count as moves.",
        first=calendar.first,
        last=calendar.last,
        begun=begun,
    )


def _poor_trend(scale: Scale, trend: bool, poor: Poor | None) -> PoorTrend | None:
    """The trend that the options ask for."""
    if not isinstance(trend, bool | np.bool_):
        raise WearlineError(f"trend must be True or False, not {trend!r}. Give ratings in poor=.")
    if poor is not None and not trend:
        warn("trend=False has no use for poor. Leave that out.", UserWarning)
    if poor is None:
        poor = usually_poor(scale)
    places = np.flatnonzero(poor_mask(poor, scale))
    return PoorTrend(tuple(places.tolist())) if trend else None


def _joint(network: NetworkModel, sides: Mapping[str, Inspections]) -> JointNetwork:
    """The components' model, with one of their lowest rating if there are several."""
    if len(sides) == 1:
        return JointNetwork(network)
    whole = replace(
        network,
        parameters=network.parameters.by_itself(),
        components=(),
        ends=(_end_counts(yearly_lowest(sides, network)),),
    )
    name = "lowest"
    while any(f"{component}_".startswith(f"{name}_") for component in sides):
        name = f"the {name}"
    return JointNetwork(network, whole, name)


def checked_network(data: Any, purpose: str) -> Network:
    """The data on one timeline, once their components are known to belong together."""
    named = _components(data)
    for component in named.values():
        yearly_timeline(component, purpose)
    _check_components(named)
    return on_one_timeline(data)


def _components(data: Any) -> dict[str, Inspections]:
    if not isinstance(data, Mapping):
        return {"": data}
    names = [x for x in data if isinstance(x, str) and x]
    if (
        not data
        or len(names) < len(data)
        or any(a.startswith(f"{b}_") for a in names for b in names)
    ):
        raise WearlineError(
            "The components need names of text, none of which begins with another and an "
            "underscore, as in {'deck': decks, 'superstructure': girders}."
        )
    return dict(data)


def _check_components(named: Mapping[str, Inspections]) -> None:
    """Raise unless the components share a scale and some assets."""
    (leader, first), *others = named.items()
    for name, own in others:
        if scale_of(own) != scale_of(first):
            raise DataError(
                f"{leader!r} has the scale {scale_of(first)}, and {name!r} {scale_of(own)}. Read "
                "the components on one scale, or fit each by itself."
            )
        if not first.latest.index.isin(own.latest.index).any():
            raise DataError(
                f"{leader!r} and {name!r} have no asset in common. Spell the ids alike."
            )
    for name, own in named.items():
        taken = {*vars(roles_of(own)).values(), "rating"}
        clash = [other for other in named if other != name and other in taken]
        if clash:
            raise DataError(
                f"{name!r} has a column {listing(clash)} of its own. Name that component otherwise."
            )


def _frailties(terms: Sequence[Options]) -> list[FrailtyTerm]:
    listed = TermList(tuple(as_terms(terms)))
    frailties = listed.with_role("frailty")
    has_others = not all(isinstance(term, FrailtyTerm | YearsTerm) for term in listed)
    if has_others or any(term.per_rating for term in frailties):
        raise WearlineError(
            "network_model takes only Frailty, without per_rating, and Years. It has age and "
            "repairs in it already, and forecasts the records as they are made. For the other "
            "terms, use hazard_model."
        )
    return frailties


def _end_counts(data: Inspections) -> tuple[tuple[float, ...], ...]:
    start, end, *_ = coded_pairs(data)
    weight = recent_weights(year_of(data.pairs[roles_of(data).time]))
    return tuple(map(tuple, smoothed_counts(start, end, len(data.ratings), weight).tolist()))
