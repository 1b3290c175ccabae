"""The kinds of model that a saved fit may name."""

from wearline.core._protocols import Description
from wearline.models._copula import CopulaHazard
from wearline.models._markov import MarkovHazard
from wearline.models._mixed import MixedHazard

DESCRIPTIONS: dict[str, type[Description]] = {
    x.kind: x for x in (MarkovHazard, MixedHazard, CopulaHazard)
}
