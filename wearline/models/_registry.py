"""The models that a saved fit may name, and the way to store and to read their descriptions."""

from typing import Any

from wearline.core._description import Description
from wearline.core._errors import WearlineError
from wearline.core._json import from_json, to_json
from wearline.core._types import Data
from wearline.models._earlier_formats import OF_RATINGS, upgraded
from wearline.models._term_table import TERMS, name_of
from wearline.models.linked._copula import CopulaHazard
from wearline.models.measured._field import GaussianField
from wearline.models.measured._frontier import CostFrontier
from wearline.models.measured._trend import SmoothTrend
from wearline.models.network._description import NetworkModel
from wearline.models.network._joint import JointNetwork
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._term import Term

_OF_ONE_FACTORY: list[type[Description]] = [
    CopulaHazard,
    NetworkModel,
    JointNetwork,
    CostFrontier,
    GaussianField,
    SmoothTrend,
]
DESCRIPTIONS: dict[str, type[Description]] = {
    **dict.fromkeys(["hazard_model", *OF_RATINGS], HazardModel),
    **{description.kind: description for description in _OF_ONE_FACTORY},
}


def stored_description(description: Description) -> Any:
    """A description in plain values, with each term under its name in the table."""
    return to_json(description, _name_if_term)


def read_description(kind: str, stored: Any, data: Data, version: int) -> Description:
    """The description that a file of some format holds."""
    return from_json(DESCRIPTIONS[kind], upgraded(kind, stored, data, version), _term_named)


def _name_if_term(value: object) -> str | None:
    return name_of(value) if isinstance(value, Term) else None


def _term_named(name: str) -> type[Term]:
    if name not in TERMS:
        raise WearlineError(
            f"The fit has a term, {name!r}, that this release lacks. Upgrade wearline."
        )
    return TERMS[name]
