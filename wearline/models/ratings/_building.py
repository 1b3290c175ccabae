"""From data, a formula and terms to a description, and to the pairs that it can use."""

from collections.abc import Mapping, Sequence

import numpy as np

from wearline.core._errors import DataError, WearlineError
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.data.files._table import find_column
from wearline.data.formulas._design import unusable_rows
from wearline.data.formulas._formula import parse
from wearline.data.inspections._edits import set_aside
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import account_in_brief, coded_pairs, scale_of
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._effects import EffectsLike
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Term


def describe(
    kind: str,
    data: Inspections,
    formula: str,
    terms: Sequence[Term],
    priors: Mapping[str, Prior] | None,
    effects: EffectsLike,
) -> tuple[HazardModel, Inspections]:
    """Let each term in turn admit the data, screen them, and learn from them."""
    data, listed = as_read(data, censored=True), sorted(terms, key=lambda term: term.position)
    for k in range(len(listed)):
        listed[k], data = listed[k].admit(data, listed)
    data = usable_pairs(data, formula)
    for term in reversed(listed):  # a term that needs whole histories sees the others' gaps
        data = term.screen(data)
    moves = next(filter(None, (term.moves for term in listed)), Moves.parse(None, scale_of(data)))
    if moves.final[coded_pairs(data).start].all():
        raise DataError(
            "No pair is left that starts above the worst rating, so there is nothing to fit.\n"
            + account_in_brief(data.report)
        )

    pieces, own = data, tuple(name for term in listed for name in term.prior_names)
    for term in listed:
        pieces, formula = term.for_design(pieces, formula)
    others = (
        {k: x for k, x in priors.items() if k not in own} if isinstance(priors, Mapping) else priors
    )
    regression = Regression.learn(pieces, formula, effects, others, own, moves)
    learnt = tuple(term.learn(data, regression, priors or {}) for term in listed)
    return HazardModel(regression, learnt, kind), data


def usable_pairs(data: Inspections, formula: str) -> Inspections:
    """The data less the pairs that the formula cannot use, which go to the report."""
    if any(find_column(name, data.pairs.columns) == "after" for name in parse(formula).columns):
        raise WearlineError("'after' is what the model explains, so take it out of the formula.")
    kept = np.ones(len(data), bool)
    for unusable, reason, detail in unusable_rows(formula, data.pairs):
        data = set_aside(data, unusable[kept], reason, detail)
        kept &= ~unusable
    return data
