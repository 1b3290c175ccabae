"""The one model of ratings, from data, a formula and a list of terms."""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from wearline.core._errors import WearlineError
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.data.formulas._formula import split_groups
from wearline.data.inspections._inspections import Inspections
from wearline.models._attach import attach
from wearline.models.ratings._building import describe
from wearline.models.ratings._effects import EffectsLike
from wearline.models.terms._frailty import FrailtyTerm
from wearline.models.terms._options import Options, as_term


@checks_keywords
def hazard_model(
    data: Inspections,
    formula: str = "~ 1",
    *,
    terms: Sequence[Options] = (),
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model with any of its extensions, such as groups, ageing and repairs.

    Parameters
    ----------
    data
        From one of the readers. Pairs that the model cannot use are set aside with a warning.
    formula
        The covariates, such as ``"~ np.log(traffic) + material"``. ``(1 | owner)`` in it adds
        ``Frailty("owner")``, and ``(1 | district/route)`` a frailty for each district and one for
        each route within it.
    terms
        From `wearline.terms`, in any order. Any set of them combines, but that `Weibull` combines
        only with `Frailty` and `Field`.
    priors
        As in `markov_hazard`, and those that each term describes.
    effects
        As in `markov_hazard`.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard` and of each term. The observed variable is
        ``after`` (pair); or with `Misrating` or `Weibull`, ``recorded_rating`` (history, visit).
    """
    listed = list(terms) if isinstance(terms, list | tuple) else [terms]
    return with_terms("hazard_model", data, formula, listed, priors, effects)


def with_terms(
    kind: str,
    data: Inspections,
    formula: str,
    terms: Sequence[Any],
    priors: Mapping[str, Prior] | None,
    effects: EffectsLike,
) -> pm.Model:
    """`hazard_model`, under the name of the factory that asks for it."""
    formula, groups = split_groups(formula)
    listed = [*map(FrailtyTerm, groups), *map(as_term, terms)]
    kinds = [type(term) for term in listed if not term.repeatable]
    if twice := [x.__name__.removesuffix("Term") for x in kinds if kinds.count(x) > 1]:
        raise WearlineError(f"terms lists {twice[0]} twice, and a model takes it once.")
    kind = "hazard_model" if groups else kind
    return attach(*describe(kind, data, formula, listed, priors, effects))
