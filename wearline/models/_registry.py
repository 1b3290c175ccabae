"""The models and terms that a saved fit may name, and the way to read their descriptions."""

from typing import Any

from wearline.core._description import Description
from wearline.core._json import Named, from_json
from wearline.core._types import Data
from wearline.models._earlier_formats import OF_RATINGS, upgraded
from wearline.models.linked._copula import CopulaHazard
from wearline.models.measured._field import GaussianField
from wearline.models.measured._frontier import CostFrontier
from wearline.models.measured._trend import SmoothTrend
from wearline.models.moves._term import MovesTerm
from wearline.models.network._description import NetworkModel
from wearline.models.network._joint import JointNetwork
from wearline.models.ratings._description import HazardModel
from wearline.models.terms._age_bands import AgeBandsTerm
from wearline.models.terms._dropout import DropoutTerm
from wearline.models.terms._field import FieldTerm
from wearline.models.terms._frailty import FrailtyTerm
from wearline.models.terms._misrating import MisratingTerm
from wearline.models.terms._repairs import RepairsTerm
from wearline.models.terms._weibull import WeibullTerm
from wearline.models.terms._years import YearsTerm

DESCRIPTIONS: dict[str, type] = dict.fromkeys(["hazard_model", *OF_RATINGS], HazardModel)
DESCRIPTIONS |= {x.kind: x for x in (CopulaHazard, NetworkModel, JointNetwork)}
DESCRIPTIONS |= {x.kind: x for x in (CostFrontier, GaussianField, SmoothTrend)}

# Saved fits hold these names, so none may ever go.
TERMS: dict[str, type] = {
    "AgeBandsTerm": AgeBandsTerm,
    "DropoutTerm": DropoutTerm,
    "FieldTerm": FieldTerm,
    "FrailtyTerm": FrailtyTerm,
    "MisratingTerm": MisratingTerm,
    "MovesTerm": MovesTerm,
    "RepairsTerm": RepairsTerm,
    "WeibullTerm": WeibullTerm,
    "YearsTerm": YearsTerm,
}


def format_of(description: Description | None) -> int:
    """The earliest format that holds a description, so that as many releases as can will open it.

    Format 4 gave the network models their trend and their lowest rating. In an earlier file those
    fields are missing, and their defaults leave both out.
    """
    return 4 if isinstance(description, NetworkModel | JointNetwork) else 3


def read_description(kind: str, stored: Any, data: Data, version: int) -> Description:
    """The description that a file of some format holds."""
    if version < 3:
        stored = upgraded(kind, stored, data)
    # A term from outside wearline is known once its class has been defined.
    return from_json(DESCRIPTIONS[kind], stored, Named.subclasses | TERMS)
