"""The models of the papers, each as `hazard_model` with a term or two."""

from collections.abc import Mapping, Sequence

import pymc as pm

from wearline.core._errors import DataError
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.core._scale import Label
from wearline.data.files._sources import Source
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import roles_of
from wearline.data.records._repairs import Repairs
from wearline.models import _term_table as terms
from wearline.models._factories import with_terms
from wearline.models.ratings._effects import EffectsLike
from wearline.models.ratings._options import Options


@checks_keywords
def markov_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
    age_bands: Sequence[float] | None = None,
) -> pm.Model:
    """The Markov hazard model: an asset leaves rating i at the rate exp(interceptᵢ + x·βᵢ) a year.

    Parameters
    ----------
    data
        From one of the readers. Pairs that the formula cannot use are set aside with a warning.
    formula
        The covariates, such as ``"~ np.log(traffic) + material"``.
    priors
        Replacements for the defaults. ``"intercept"`` is the log hazard per year at the mean of
        the covariates. ``"beta"`` is every effect, on the user's scale; a term's name, or an
        effect's label such as ``"traffic[7]"``, narrows that.
    effects
        ``"each"`` gives a covariate its own effect on each rating, and ``"shared"`` one for all.
        A dict sets this by term, and there a list of ratings confines the effect to them, with
        an inner list for ratings that share one.
    age_bands
        The ages at which the hazards may change, such as ``[20, 40]``. The formula gains the
        category ``age_band``, unless it already uses that. Ages come from ``built=``, or else from
        a column ``age``.

    Returns
    -------
    pm.Model
        A model with ``intercept`` (rating), the log hazard with all covariates at 0; ``beta``
        (effect); the typical asset's ``stay`` (rating) and ``life`` in years; and the observed
        ``after`` (pair), counted from 0.
    """
    if age_bands is None:
        return with_terms("markov_hazard", data, formula, [], priors, effects)
    bands = terms.AgeBands(age_bands)
    return with_terms("markov_hazard_by_age", data, formula, [bands], priors, effects)


@checks_keywords
def mixed_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    group: str,
    per_rating: bool = False,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model with each group's hazards multiplied by a Gamma(φ, φ) frailty.

    Parameters
    ----------
    data, formula, effects
        As in `markov_hazard`.
    group
        The column that names each pair's group. Pairs without one are set aside with a warning.
    per_rating
        Give each group a frailty for each rating, and each rating its own φ. Only NUTS fits that.
    priors
        As in `markov_hazard`, and ``"phi"``, which must be positive.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, which are those of the benchmark group with a
        frailty of 1; ``phi``, the inverse of the frailties' variance; and ``frailty`` (group), or
        (group, rating).
    """
    frailty = terms.Frailty(group, per_rating=per_rating)
    return with_terms("mixed_hazard", data, formula, [frailty], priors, effects)


@checks_keywords
def spatial_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    coords: Sequence[str],
    degrees: bool | None = None,
    frailty: bool = False,
    basis: int = 24,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model with a Gaussian field, Matérn 5/2, added to every log hazard.

    Parameters
    ----------
    data, formula, effects
        As in `markov_hazard`.
    coords
        The columns of each asset's place, east and then north. Pairs whose place is missing,
        impossible or far astray are set aside with a warning.
    degrees
        Whether they are longitude and latitude, which are projected to metres. By default they
        are if their names say so.
    frailty
        Also give each asset a gamma frailty, as in `mixed_hazard`.
    basis
        The field is a sum of about this many waves squared. `Fit.diagnose` says when the data ask
        for more.
    priors
        As in `markov_hazard`; and ``"length"``, ``"sigma"`` and ``"phi"``, which must be positive.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, at a place where the field has its mean over
        the survey; the field's ``length`` and deviation ``sigma``; the standard normal weights
        ``wave`` (wave_east, wave_north); and with frailties, ``phi`` and ``frailty`` (group).
    """
    listed: list[Options] = [terms.Field(coords, degrees=degrees, basis=basis)]
    if frailty:
        asset = roles_of(as_read(data, censored=True)).asset
        if asset is None:
            raise DataError(
                Message(
                    "no_ids",
                    "{frailty} needs the assets' ids. Read the data with {asset}.",
                    frailty=Option("frailty", True),
                    asset=Option("asset"),
                )
            )
        listed.append(terms.Frailty(asset))
    return with_terms("spatial_hazard", data, formula, listed, priors, effects)


@checks_keywords
def weibull_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
    nodes: int = 16,
) -> pm.Model:
    """Each stay is Weibull: it outlasts y years with probability exp(-(λy)^α), λ = exp(x·β).

    The hazard after y years in a rating is θαy^(α-1), with θ = λ^α.

    Parameters
    ----------
    data
        From `read_inspections` with ``built=``: histories, or single surveys, of known age. What
        follows an improvement has no known origin, and is set aside.
    formula, effects
        As in `markov_hazard`. A history takes its covariates from its first inspection.
    priors
        As in `markov_hazard`, and ``"shape"``, which must be positive.
    nodes
        Of the quadrature over the unseen times. `Fit.diagnose` says when it needs more.

    Returns
    -------
    pm.Model
        A model with ``shape`` (rating), which is α; ``intercept`` and ``beta``, which act on log λ;
        ``log_theta`` (rating), with all covariates at 0; and the mean ``stay`` and ``life``. The
        observed ``recorded_rating`` (history, visit) is -1 where there is no record.
    """
    stays = terms.Weibull(nodes=nodes)
    return with_terms("weibull_hazard", data, formula, [stays], priors, effects)


@checks_keywords
def repair_recovery(
    data: Inspections,
    formula: str = "~ 1",
    *,
    repairs: Repairs | Source,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model with repairs, each of which moves the rating by its kind's matrix.

    Parameters
    ----------
    data
        From `read_inspections`. Improved pairs are used if a repair falls within them.
    formula, effects
        As in `markov_hazard`.
    repairs
        From `read_repairs`; or a path or DataFrame with the data's column of ids, ``kind``,
        ``date`` and perhaps ``by``.
    priors
        As in `markov_hazard`, and ``"recovery"``: ``Prior("Dirichlet", a=…)`` with one number, or
        one for each gain of 0, 1, 2, … ratings. The default is 1.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, and ``recovery`` (repair, before, restored):
        the probability of each rating just after a repair, from each just before it.
    """
    return with_terms("repair_recovery", data, formula, [terms.Repairs(repairs)], priors, effects)


@checks_keywords
def misrated_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    reach: int = 1,
    max_improvement: int | None = None,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model for true ratings that each inspection may record wrongly.

    Parameters
    ----------
    data
        From `read_inspections`: the likelihood runs over whole histories.
    formula, effects
        As in `markov_hazard`.
    reach
        An error is of this many ratings at most.
    max_improvement
        A record that is better than its history's worst so far by more ratings than this is taken
        for a repair, and starts a new history. The default and the most is twice ``reach``.
    priors
        As in `markov_hazard`, and two of the form ``Prior("Dirichlet", a=…)``. ``"error"`` has a
        number for each error of 0, 1, … ratings, by default 9 and then 1. ``"initial"`` has one
        for each rating, by default 1.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, for the true ratings; ``error`` (true,
        recorded), the probability of each record; and ``initial`` (true), the ratings with which
        histories start. The observed ``recorded_rating`` (history, visit) is -1 where there is no
        record.
    """
    errors = terms.Misrating(reach=reach, max_improvement=max_improvement)
    return with_terms("misrated_hazard", data, formula, [errors], priors, effects)


@checks_keywords
def dropout_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    lost_at: Sequence[Label],
    lost: str | None = None,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model where a pair that ends in some ratings is kept only by chance.

    Parameters
    ----------
    data, formula, effects
        As in `markov_hazard`.
    lost_at
        The ratings in which a pair may be lost: poor ones if fast assets get repaired, good ones
        if the slow assets are missing.
    lost
        ``"improved"`` takes the improved pairs for the lost ones. A column of true and false
        marks them, and their later rating is passed over. ``"unknown"`` says that they left no
        trace. The default is ``"improved"`` if any pair did, and else ``"unknown"``.
    priors
        As in `markov_hazard`, and ``"retention"``, between 0 and 1. The default is uniform.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, corrected, and ``retention`` (lost_at): the
        probability that a pair which ends in that rating is kept.
    """
    losses = terms.Dropout(lost_at, lost=lost)
    return with_terms("dropout_hazard", data, formula, [losses], priors, effects)
