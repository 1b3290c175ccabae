"""Whole histories: runs of pairs in which each starts where the one before it ended."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Integers

if TYPE_CHECKING:
    from wearline.data.inspections._inspections import Inspections


def from_new(data: "Inspections") -> NDArray[np.bool_]:
    """Which pairs start at construction. Such a pair has one row of the source."""
    return (data._rows[:, 0] == data._rows[:, 1]) & (data._roles.time is not None)


def follows(data: "Inspections") -> NDArray[np.bool_]:
    """Which pairs continue the one before them."""
    if data._roles.time is None:
        return np.zeros(len(data), bool)
    asset = pd.factorize(data.pairs[data._roles.asset])[0]
    time = data.pairs[data._roles.time].to_numpy()
    meets = abs(time[:-1] + data._interval[:-1] - time[1:]) < 1e-7
    return np.r_[False, (asset[1:] == asset[:-1]) & meets][: len(data)] & ~from_new(data)


@dataclass(frozen=True)
class Runs:
    """Each pair's ``run``; and each run's ``first`` pair and ``length``."""

    run: Integers
    first: Integers
    length: Integers

    @classmethod
    def of(cls, continues: NDArray[np.bool_]) -> Self:
        """From whether each pair continues the one before it."""
        first = np.flatnonzero(~continues)
        return cls((~continues).cumsum() - 1, first, np.diff(first, append=len(continues)))

    @property
    def visit(self) -> Integers:
        """Each pair's position within its run."""
        return np.arange(len(self.run)) - self.first[self.run]

    @property
    def count(self) -> int:
        """The number of runs."""
        return len(self.first)

    @property
    def width(self) -> int:
        """The records in the longest run."""
        return int(self.length.max()) + 1

    def table(self, start: Any, end: Any, fill: Any) -> Any:
        """As (run, record): a value at the start of each run, and at the end of each pair."""
        table = np.full((self.count, self.width), fill)
        table[:, 0] = start[self.first]
        table[self.run, self.visit + 1] = end
        return table
