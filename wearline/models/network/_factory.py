"""From one component's inspections, or several, to the model of the network as maintained."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from wearline.core._assets import AGE, JUST_DROPPED, YEARS_IN_RATING
from wearline.core._classes import usually_poor
from wearline.core._errors import DataError, DataWarning, WearlineError, listing, warn
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._scale import Label, Scale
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


@checks_keywords
def network_model(
    data: Inspections | Mapping[str, Inspections],
    formula: str = "~ 1",
    *,
    terms: Sequence[Options] = (),
    priors: Mapping[str, Prior] | None = None,
    trend: bool = True,
    poor: Sequence[Label] | Label | None = None,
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
        The ratings whose share that is. The default is 4 or less on the National Bridge
        Inventory's scale, and else the worst third of the scale.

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
    data: Any, formula: str, terms: Any, priors: Any, *, trend: bool, poor: Any
) -> tuple[Any, Any]:
    """The description of `network_model`'s model, and the yearly pairs that it is fitted to."""
    named = components_of(checked_network(data, "network_model"))
    check_years(named)
    timeline = timeline_of(first_component(named))
    if timeline.strays:
        warn(timeline.about_strays(), DataWarning)
    calendar = FittedYears.of(timeline)
    scale = scale_of(first_component(named))
    poor_trend = _poor_trend(scale, trend, poor)
    formula, groups = split_groups(formula)
    if moving := [
        x
        for x in parse(formula).columns
        if find_column(x, [AGE, YEARS_IN_RATING, JUST_DROPPED, *named])
    ]:
        raise WearlineError(
            f"{moving[0]!r} changes as an asset ages, and network_model already follows the age, "
            "the last move and the other components. Take it out of the formula."
        )
    frailties = [*map(FrailtyTerm, groups), *_frailties(terms)]
    age, sides = unused_name(next(iter(named.values())), "age by construction"), {}
    for name, own in named.items():
        for other in (x for x in named if x != name):
            own = with_ratings_of(own, other, named[other])
        admitted, own = admit(frailties, usable_pairs(as_yearly(own, age), formula))
        for term in admitted:
            own = term.screen(own)
        if not len(own):
            raise DataError("No asset has usable records in two years, so there is nothing to fit.")
        sides[name] = own
    sides = with_today_beside(sides)

    first = next(iter(sides.values()))
    pooled = with_pairs(first, pd.concat([x.pairs for x in sides.values()], ignore_index=True))
    ages, (start, end, *_) = pooled.pairs[age].to_numpy(float), coded_pairs(pooled)
    made = np.bincount(moves_between(start, end), minlength=STAY + 1)[:MOVES]
    aged = np.isfinite(ages).mean() >= _AGES_KNOWN and np.nanstd(ages) > 0
    phases = made.sum() >= _MOVES_FOR_PHASES * len(sides)
    states = States(
        len(first.ratings), float(np.nanmean(np.log1p(ages))) if aged else None, len(sides) > 1
    )
    years, rates = range(calendar.first + 1, calendar.last + 1), (made + 0.5) / len(start)
    parameters = Parameters.learn(
        scale_of(first), formula, pooled.pairs, states, years, rates, phases
    )
    names = [*parameters.each_prior, *(x for term in admitted for x in term.prior_names)]
    given = _priors.check_priors(priors, names)
    mixing = Mixing() if "beta" in given else parameters.mixing
    parameters = replace(parameters, each_prior=parameters.replaced(given), mixing=mixing)

    notes = [] if aged else ["Age is left out, as most assets have no year built (see built=)."]
    notes += [f"Hidden phases are left out, as they need {_MOVES_FOR_PHASES} moves."] * (not phases)
    notes += ["No rating ever improved, so the forecasts have next to no repairs."] * (
        not made[1:].any()
    )
    if poor_trend is not None and not crossings(poor_trend.within(scale)).any():
        notes.append("The trend is left out, as no drop leads into its ratings (see poor=).")
        poor_trend = None
    network = NetworkModel(
        parameters,
        calendar,
        tuple(sides) if isinstance(data, Mapping) else (),
        tuple(_end_counts(x) for x in sides.values()),
        tuple(x.learn(pooled, parameters, given) for x in admitted.with_role("frailty")),
        age,
        tuple(notes),
        trend=poor_trend,
        keyed_paths=poor_trend is not None,
    )
    yearly = (
        f"Each year from {calendar.first} to {calendar.last} has the latest rating up to its end."
    )
    if timeline.begun is not None:
        yearly += f" {timeline.begun.year} is not whole, so it has no effect of its own."
    for note in (f"{yearly} Improvements and reconstructions count as moves.", *notes):
        sides = {name: noting(x, note) for name, x in sides.items()}
    return (_joint(network, sides), sides) if network.components else (network, sides[""])


def _poor_trend(scale: Scale, trend: bool, poor: Any) -> PoorTrend | None:
    """The trend that the options ask for."""
    if not isinstance(trend, bool | np.bool_):
        raise WearlineError(f"trend must be True or False, not {trend!r}. Give ratings in poor=.")
    if poor is not None and not trend:
        warn("trend=False has no use for poor. Leave that out.", UserWarning)
    if poor is None:
        poor = usually_poor(scale)
    ratings = list(poor) if pd.api.types.is_list_like(poor) else [poor]
    if not ratings:
        raise WearlineError(
            f"poor lists no rating. Give some, such as {usually_poor(scale)}, or trend=False."
        )
    places = np.unique(scale.encode(ratings, "poor"))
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
        if clash := [x for x in named if x != name and x in taken]:
            raise DataError(
                f"{name!r} has a column {listing(clash)} of its own. Name that component otherwise."
            )


def _frailties(terms: Any) -> list[FrailtyTerm]:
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
