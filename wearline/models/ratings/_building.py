"""From data, a formula and terms to a description, and to the pairs that it can use."""

from collections.abc import Mapping, Sequence

import numpy as np

from wearline.core._errors import DataError, WearlineError
from wearline.core._messages import Message
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.data.files._table import find_column
from wearline.data.formulas._design import unusable_rows
from wearline.data.formulas._formula import parse
from wearline.data.inspections._edits import set_aside, with_pairs
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import account_in_brief, coded_pairs, scale_of
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._effects import EffectsLike
from wearline.models.ratings._regression_priors import learn_regression
from wearline.models.ratings._steps import Pairs, divide
from wearline.models.ratings._term import Term
from wearline.models.ratings._term_list import TermList


def describe(
    kind: str,
    data: Inspections,
    formula: str,
    terms: Sequence[Term],
    priors: Mapping[str, Prior] | None,
    effects: EffectsLike,
) -> tuple[HazardModel, Inspections]:
    """Let each term in turn admit the data, screen them, and learn from them."""
    in_order = sorted(terms, key=lambda term: term.position)
    admitted, data = admit(in_order, as_read(data, censored=True))
    data = usable_pairs(data, formula)
    # In reverse, so that a term that needs whole histories sees the gaps that the others leave.
    for term in reversed(admitted.terms):
        data = term.screen(data)
    moves = admitted.moves or Moves.parse(None, scale_of(data))
    _check_that_pairs_remain(data, moves)

    for column in admitted.inputs.derived:
        if column not in parse(formula).columns:
            formula = f"{formula} + {column}"
    regression = learn_regression(
        _in_pieces(data, admitted),
        formula,
        effects=effects,
        moves=moves,
        priors=priors,
        names_of_terms=[name for term in admitted for name in term.prior_names],
    )
    learnt = tuple(term.learn(data, regression, priors or {}) for term in admitted)
    return HazardModel(regression, learnt, kind), data


def admit(terms: Sequence[Term], data: Inspections) -> tuple[TermList, Inspections]:
    """Let each term admit the data, as the terms before it have left them."""
    admitted = list(terms)
    for place, term in enumerate(terms):
        admitted[place], data = term.admit(data, TermList(tuple(admitted)))
    return TermList(tuple(admitted)), data


def usable_pairs(data: Inspections, formula: str) -> Inspections:
    """The data less the pairs that the formula cannot use, which go to the report."""
    if any(find_column(name, data.pairs.columns) == "after" for name in parse(formula).columns):
        raise WearlineError("'after' is what the model explains, so take it out of the formula.")
    kept = np.ones(len(data), bool)
    for unusable, reason, detail in unusable_rows(formula, data.pairs):
        data = set_aside(data, unusable[kept], reason, detail)
        kept &= ~unusable
    return data


def _check_that_pairs_remain(data: Inspections, moves: Moves) -> None:
    if not moves.final[coded_pairs(data).start].all():
        return
    raise DataError(
        Message(
            "nothing_to_fit",
            "No pair is left that starts above the worst rating, so there is nothing to fit.\n"
            "{account}",
            account=account_in_brief(data.report),
        )
    )


def _in_pieces(data: Inspections, terms: TermList) -> Inspections:
    """The pairs, divided where a derived covariate changes, so that the design meets its values.

    Each pair's change of rating is put in its last piece.
    """
    deriving = TermList(tuple(term for term in terms.timed if term.inputs.derived))
    if not deriving.terms:
        return data
    division = divide(Pairs.of(data), deriving)
    pieces = division.covariates.reset_index(drop=True).assign(interval=division.years)
    ends_its_pair = np.diff(division.pair, append=len(data)) > 0
    pieces["after"] = pieces["after"].where(ends_its_pair, pieces["before"])
    return with_pairs(data, pieces)
