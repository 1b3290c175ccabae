"""Pairs as arrays, and the steps into which age bands and repairs divide them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs
from wearline.data.inspections._runs import follows, from_new
from wearline.kernels.chains._chain_tiles import StepKind
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Term


@dataclass(frozen=True)
class Pairs:
    """Pairs in order of asset and time. Ratings are counted from 0, the best.

    Attributes
    ----------
    table
        The covariates, and the columns that the terms added.
    follows, from_new
        Which pairs continue the one before them, and which start at construction.
    """

    table: pd.DataFrame
    start: Integers
    end: Integers
    years: Floats
    weight: Floats
    follows: Mask
    from_new: Mask

    @classmethod
    def of(cls, data: Inspections) -> Self:
        """Those that some data kept."""
        return cls(data.pairs, *coded_pairs(data)[:4], follows(data), from_new(data))

    def __len__(self) -> int:
        return len(self.start)


@dataclass(frozen=True)
class Steps:
    """Stretches of constant hazards, pair by pair. Each may end with a repair.

    Attributes
    ----------
    pair, begin, years
        Each step's pair, the years into it at which the step begins, and the step's length.
    x
        The design matrix about its centre.
    matrix
        That of the repair which ends the step, or -1.
    undated
        As (pair, repair): the matrix of each repair without a date, and then -1.
    """

    pair: Integers
    begin: Floats
    years: Floats
    x: Floats
    matrix: Integers
    undated: Integers

    @classmethod
    def of(cls, pairs: Pairs, regression: Regression, terms: Sequence[Term]) -> Self:
        """Divide the pairs wherever a term says."""
        count = len(pairs)
        found = [x for term in terms if (x := term.cuts(pairs.table, pairs.years)) is not None]
        ends = np.arange(count), pairs.years, np.full(count, -1)
        pair, end, matrix = (np.concatenate(x) for x in zip(*found, ends, strict=True))
        loose = np.isnan(end)
        place = pd.Series(pair[loose]).groupby(pair[loose]).cumcount().to_numpy()
        undated = np.full((count, place.max(initial=-1) + 1), -1)
        undated[pair[loose], place] = matrix[loose]

        order = np.flatnonzero(~loose)[
            np.lexsort([np.minimum(end, pairs.years[pair])[~loose], pair[~loose]])
        ]
        pair, end, matrix = pair[order], end[order], matrix[order]
        begin = np.where(np.diff(pair, prepend=-1) == 0, np.roll(end, 1), 0.0)
        table = pairs.table if len(pair) == count else pairs.table.iloc[pair]
        for term in terms:
            table = term.during(table, (begin + end) / 2)
        return cls(pair, begin, (end - begin).clip(0), regression.centred(table), matrix, undated)

    @cached_property
    def count(self) -> Integers:
        """The number of steps in each pair."""
        return np.bincount(self.pair, minlength=len(self.undated))

    @cached_property
    def first(self) -> Integers:
        """Each pair's first step."""
        return self.count.cumsum() - self.count

    @cached_property
    def last(self) -> Integers:
        """Each pair's last step."""
        return self.first + self.count - 1

    @property
    def plain(self) -> Mask:
        """Which pairs are one step, with no repair."""
        return (self.count == 1) & (self.undated < 0).all(axis=1)

    @cached_property
    def kinds(self) -> tuple[Integers, list[StepKind]]:
        """For each step its position among the distinct kinds of step, and those kinds."""
        undated = np.sort(self.undated, axis=1)[self.pair]
        closes = (np.diff(self.pair, append=-1) != 0) | (undated < 0).all(axis=1)
        columns = pd.DataFrame(np.column_stack([self.matrix, closes, undated]))
        place = columns.groupby(list(columns)).ngroup().to_numpy()
        distinct = columns.to_numpy()[np.unique(place, return_index=True)[1]].tolist()
        return place, [
            StepKind(m, tuple(k for k in own if k >= 0), bool(c)) for m, c, *own in distinct
        ]

    def bounds(self, low: Integers, high: Integers, worst: int) -> tuple[Any, Any]:
        """The best and worst true ratings in each step, from those at each pair's start and end."""
        repairs = (self.matrix >= 0).cumsum()
        before = repairs - (self.matrix >= 0)
        after_one = before > before[self.first][self.pair]
        one_to_come = repairs[self.last][self.pair] > before
        return np.where(after_one, 0, low[self.pair]), np.where(one_to_come, worst, high[self.pair])
