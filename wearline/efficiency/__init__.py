"""What a fit of `cost_frontier` says of each facility, of a change of regime, and of scale."""

from wearline.efficiency._scores import regime_effect, scores
from wearline.efficiency._translog import elasticities, translog

__all__ = [
    "elasticities",
    "regime_effect",
    "scores",
    "translog",
]
