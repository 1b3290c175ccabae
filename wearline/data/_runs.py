"""Whole histories: runs of pairs in which each starts where the one before it ended."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Integers
from wearline.data._inspections import Inspections


def from_new(data: Inspections) -> NDArray[np.bool_]:
    """Which pairs start at construction. Such a pair has one row of the source."""
    return (data._rows[:, 0] == data._rows[:, 1]) & (data._roles.time is not None)


def follows(data: Inspections) -> NDArray[np.bool_]:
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
    def of(cls, data: Inspections) -> Self:
        """The runs of some data, whose pairs are in order of asset and time."""
        opens = ~follows(data)
        first = np.flatnonzero(opens)
        return cls(opens.cumsum() - 1, first, np.diff(first, append=len(data)))

    @property
    def count(self) -> int:
        """The number of runs."""
        return len(self.first)

    @property
    def width(self) -> int:
        """The records in the longest run."""
        return int(self.length.max()) + 1

    def by_length(self) -> Iterator[tuple[Integers, Integers]]:
        """The runs of each length, and their pairs as (run, step)."""
        for length in np.unique(self.length):
            runs = np.flatnonzero(self.length == length)
            yield runs, self.first[runs, None] + np.arange(length)

    def table(self, start: Any, end: Any, fill: Any) -> Any:
        """As (run, record): a value at the start of each run, and at the end of each pair."""
        table = np.full((self.count, self.width), fill)
        table[:, 0] = start[self.first]
        table[self.run, np.arange(len(self.run)) - self.first[self.run] + 1] = end
        return table
