"""The kinds of model that a saved fit may name."""

from wearline.core._protocols import Description
from wearline.models._banded import BandedHazard
from wearline.models._copula import CopulaHazard
from wearline.models._dropout import DropoutHazard
from wearline.models._field import GaussianField
from wearline.models._frontier import CostFrontier
from wearline.models._markov import MarkovHazard
from wearline.models._misrated import MisratedHazard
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
