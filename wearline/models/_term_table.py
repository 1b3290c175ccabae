"""The one table of the terms. To ship a term, import it here, and add it to both lists."""

from wearline.models.moves._term import MovesTerm
from wearline.models.ratings._term import Term
from wearline.models.terms._age_bands import AgeBands, AgeBandsTerm
from wearline.models.terms._dropout import Dropout, DropoutTerm
from wearline.models.terms._field import Field, FieldTerm
from wearline.models.terms._frailty import Frailty, FrailtyTerm
from wearline.models.terms._misrating import Misrating, MisratingTerm
from wearline.models.terms._repairs import Repairs, RepairsTerm
from wearline.models.terms._weibull import Weibull, WeibullTerm
from wearline.models.terms._years import Years, YearsTerm

# What `wearline.terms` offers.
__all__ = ["AgeBands", "Dropout", "Field", "Frailty", "Misrating", "Repairs", "Weibull", "Years"]

# Saved fits hold these names, so none may ever change or go. The classes may be renamed.
TERMS: dict[str, type[Term]] = {
    "AgeBands": AgeBandsTerm,
    "Dropout": DropoutTerm,
    "Field": FieldTerm,
    "Frailty": FrailtyTerm,
    "Misrating": MisratingTerm,
    "Moves": MovesTerm,  # which users ask for by moves=, exact= or censored records
    "Repairs": RepairsTerm,
    "Weibull": WeibullTerm,
    "Years": YearsTerm,
}


def name_of(term: Term) -> str:
    """The name under which the table lists a term."""
    for name, listed in TERMS.items():
        if type(term) is listed:
            return name
    raise TypeError(f"Add {type(term).__name__} to TERMS in wearline/models/_term_table.py.")
