"""The one model of ratings, from data, a formula and a list of terms."""

from collections import Counter
from collections.abc import Mapping, Sequence

import pymc as pm

from wearline.core._errors import WearlineError
from wearline.core._keywords import checks_keywords
from wearline.core._moves import MovesLike
from wearline.core._prior import Prior
from wearline.core._scale import Label
from wearline.data.formulas._formula import split_groups
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.models._attach import attach
from wearline.models._term_table import name_of
from wearline.models.moves._term import MovesTerm
from wearline.models.ratings._building import describe
from wearline.models.ratings._effects import EffectsLike
from wearline.models.ratings._options import Options, as_terms
from wearline.models.terms._frailty import FrailtyTerm


@checks_keywords
def hazard_model(
    data: Inspections,
    formula: str = "~ 1",
    *,
    terms: Sequence[Options] = (),
    moves: MovesLike = None,
    exact: Sequence[Label] = (),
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
    moves
        A dict from each rating to those that it may go to, or ``"any"``. A rating that goes to none
        is final. Left out, each goes to the next worse. With moves up, improved pairs are data. The
        rates then lie along ``move``, with labels such as ``"7 to 3"``.
    exact
        The ratings that are entered at the very time of their record, such as a burst.
    priors
        As in `markov_hazard`, and those that each term describes.
    effects
        As in `markov_hazard`. A list may also name moves, as ``"7 to 3"``, or all those that go
        ``"down"`` or ``"up"``. An inner list shares one effect.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard` and of each term. The observed variable is
        ``after`` (pair); or with `Misrating` or `Weibull`, ``recorded_rating`` (history, visit).

    Examples
    --------
    >>> import wearline as wl
    >>> columns = {"asset": "bridge", "time": "year", "rating": "deck", "built": "built"}
    >>> decks = wl.read_inspections(wl.example_file(), **columns, scale=range(9, 3, -1))
    >>> ageing = [wl.terms.AgeBands([20])]
    >>> model = wl.hazard_model(decks, "~ coastal", terms=ageing, effects="shared")
    >>> table = wl.fit(model, method="mle", progress=False).summary()
    >>> print(table.loc["beta[coastal]", "estimate"].round(1))
    0.5
    """
    return with_terms("hazard_model", data, formula, terms, priors, effects, moves, exact)


def with_terms(
    kind: str,
    data: Inspections,
    formula: str,
    terms: Sequence[Options],
    priors: Mapping[str, Prior] | None,
    effects: EffectsLike,
    moves: MovesLike = None,
    exact: Sequence[Label] = (),
) -> pm.Model:
    """`hazard_model`, under the name of the factory that asks for it."""
    formula, groups = split_groups(formula)
    listed = [*map(FrailtyTerm, groups), *as_terms(terms)]
    names = Counter(name_of(term) for term in listed if term.role != "frailty")
    for name, count in names.items():
        if count > 1:
            raise WearlineError(f"terms lists {name} twice, and a model takes it once.")
    multistate = MovesTerm.of(as_read(data, censored=True), moves, exact)
    if multistate is not None:
        listed.append(multistate)
    if groups or multistate is not None:
        kind = "hazard_model"
    return attach(*describe(kind, data, formula, listed, priors, effects))
