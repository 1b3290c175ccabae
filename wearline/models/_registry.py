"""The kinds of model that a saved fit may name, and the way to read their descriptions."""

from typing import Any

from wearline.core._json import from_json
from wearline.core._protocols import Data, Description
from wearline.models._earlier_formats import OF_RATINGS, upgraded
from wearline.models.linked._copula import CopulaHazard
from wearline.models.measured._field import GaussianField
from wearline.models.measured._frontier import CostFrontier
from wearline.models.measured._trend import SmoothTrend
from wearline.models.moves import _term as _moves  # noqa: F401 - a saved fit may name its class
from wearline.models.network._description import JointNetwork, NetworkModel
from wearline.models.ratings._description import HazardModel

DESCRIPTIONS: dict[str, type] = dict.fromkeys(["hazard_model", *OF_RATINGS], HazardModel)
DESCRIPTIONS |= {x.kind: x for x in (CopulaHazard, NetworkModel, JointNetwork)}
DESCRIPTIONS |= {x.kind: x for x in (CostFrontier, GaussianField, SmoothTrend)}


def read_description(kind: str, stored: Any, data: Data, version: int) -> Description:
    """The description that a file of some format holds."""
    return from_json(DESCRIPTIONS[kind], upgraded(kind, stored, data) if version < 3 else stored)
