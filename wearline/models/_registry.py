"""The kinds of model that a saved fit may name."""

from typing import Any

from wearline.core._protocols import Data, Description
from wearline.models._banded import BandedHazard
from wearline.models._copula import CopulaHazard
from wearline.models._dropout import DropoutHazard
from wearline.models._field import GaussianField
from wearline.models._frontier import CostFrontier
from wearline.models._markov import MarkovHazard
from wearline.models._misrated import MisratedHazard, implied_max_improvement
from wearline.models._mixed import MixedHazard
from wearline.models._repair import RepairRecovery
from wearline.models._spatial import SpatialHazard
from wearline.models._trend import SmoothTrend
from wearline.models._weibull import WeibullHazard

DESCRIPTIONS: dict[str, type[Description]] = {
    x.kind: x
    for x in (
        SpatialHazard,
        CostFrontier,
        SmoothTrend,
        GaussianField,
        BandedHazard,
        WeibullHazard,
        MisratedHazard,
        DropoutHazard,
        RepairRecovery,
        MarkovHazard,
        MixedHazard,
        CopulaHazard,
    )
}


def upgraded(kind: str | None, stored: Any, data: Data) -> Any:
    """A description as an earlier format stored it, with what today's format has added."""
    if kind == MisratedHazard.kind:
        reach = len(stored["priors"][0][1]["a"]) - 1
        return stored | {"max_improvement": implied_max_improvement(data, reach)}
    return stored
