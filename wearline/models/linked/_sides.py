"""The law of the pairs of two linked models, given their frailties."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.core._protocols import Point
from wearline.data.inspections._inspections import Inspections
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._term import Values


@dataclass(frozen=True)
class SidesLikelihood:
    """The `Likelihood` of the pairs of several sides, one side after the other."""

    sides: Mapping[str, RatingLikelihood]
    explains: ClassVar[str] = "the ratings of linked inspections"
    outcomes: ClassVar[tuple[()]] = ()

    @property
    def entry(self) -> Integers:
        """Each pair is its own."""
        return np.arange(sum(len(x.pairs) for x in self.sides.values()))

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each pair's ratings."""
        return tuple(np.hstack([x.observed for x in self.sides.values()]))

    def each_side(self, values: Values) -> Iterator[tuple[str, RatingLikelihood, Values]]:
        """Each side's name and law, and its variables under the names that it gives them."""
        for k, (name, side) in enumerate(self.sides.items()):
            own = {key.removeprefix(f"{name}_"): x for key, x in values.items()}
            yield name, side, own | {"frailty": values["frailty"][:, k]}

    def logp(self, point: Point) -> Floats:
        """Of each pair."""
        return np.concatenate([side.logp(own) for _, side, own in self.each_side(point)])

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New later ratings."""
        each = self.each_side(point)
        return tuple(np.hstack([side.replicate(own, rng) for _, side, own in each]))

    def simulate(self, point: Point, rng: np.random.Generator) -> dict[str, Inspections]:
        """Each side's data with new ratings."""
        return {name: side.simulate(own, rng) for name, side, own in self.each_side(point)}
