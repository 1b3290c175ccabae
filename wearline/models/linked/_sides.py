"""The law of the pairs of linked models, given what links them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._types import Point
from wearline.data.inspections._inspections import Inspections
from wearline.models.ratings._term import Values


@dataclass(frozen=True)
class SidesLikelihood:
    """The `Likelihood` of the pairs of several sides, one side after the other."""

    sides: Mapping[str, Any]
    explains: ClassVar[str] = "the ratings of linked inspections"
    outcomes: ClassVar[tuple[()]] = ()

    @property
    def entry(self) -> Integers:
        """Each side's entries, numbered on from those of the side before."""
        entries = [x.entry for x in self.sides.values()]
        firsts = np.cumsum([0, *(x.max(initial=-1) + 1 for x in entries)])
        return np.concatenate([x + first for x, first in zip(entries, firsts, strict=False)])

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each pair's ratings."""
        return tuple(np.hstack([x.observed for x in self.sides.values()]))

    def each_side(self, values: Values) -> Iterator[tuple[str, Any, Values]]:
        """Each side's name and law, and its variables under the names that it gives them."""
        for k, (name, side) in enumerate(self.sides.items()):
            own = {key.removeprefix(f"{name}_"): x for key, x in values.items()}
            shared = {"frailty": values["frailty"][:, k]} if "frailty" in values else {}
            yield name, side, own | shared

    def logp(self, point: Point) -> Floats:
        """Of each entry."""
        return np.concatenate([side.logp(own) for _, side, own in self.each_side(point)])

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New later ratings."""
        each = self.each_side(point)
        return tuple(np.hstack([side.replicate(own, rng) for _, side, own in each]))

    def simulate(self, point: Point, rng: np.random.Generator) -> dict[str, Inspections]:
        """Each side's data with new ratings."""
        return {name: side.simulate(own, rng) for name, side, own in self.each_side(point)}
