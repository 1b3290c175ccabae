"""Pairs as arrays, and the steps into which age bands, new years and repairs divide them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs
from wearline.data.inspections._runs import follows, from_new
from wearline.kernels.chains._chain_tiles import StepKind
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Offsets
from wearline.models.ratings._term_list import TermList

NO_REPAIR = -1


@dataclass(frozen=True, kw_only=True)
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
        """The pairs that some data kept."""
        coded = coded_pairs(data)
        return cls(
            table=data.pairs,
            start=coded.start,
            end=coded.end,
            years=coded.interval,
            weight=coded.weight,
            follows=follows(data),
            from_new=from_new(data),
        )

    def __len__(self) -> int:
        return len(self.start)


class Events(NamedTuple):
    """Moments within pairs at which a step ends.

    ``years`` count from the pair's start, and are NaN for a repair without a date. ``matrix`` is
    the kind of repair that is done then, or `NO_REPAIR`.
    """

    pair: Integers
    years: Floats
    matrix: Integers


class Division(NamedTuple):
    """Pairs divided into steps. `Steps` describes the attributes."""

    pair: Integers
    begin: Floats
    years: Floats
    covariates: pd.DataFrame
    offsets: list[Offsets]
    matrix: Integers
    undated: Integers


def divide(pairs: Pairs, terms: TermList) -> Division:
    """Divide the pairs wherever the rates jump, or a repair is done."""
    events = _events(pairs, terms)
    is_dated = ~np.isnan(events.years)
    dated = Events(events.pair[is_dated], events.years[is_dated], events.matrix[is_dated])
    order = np.lexsort([np.minimum(dated.years, pairs.years[dated.pair]), dated.pair])
    pair = dated.pair[order]
    end = dated.years[order]
    continues_its_pair = np.diff(pair, prepend=-1) == 0
    begin = np.where(continues_its_pair, np.roll(end, 1), 0.0)
    years = (end - begin).clip(0)

    covariates = pairs.table if len(pair) == len(pairs) else pairs.table.iloc[pair]
    offsets = []
    for term in terms.timed:
        covariates, of_term = term.in_steps(covariates, begin, years)
        if of_term is not None:
            offsets.append(of_term)
    undated = _by_pair(events.pair[~is_dated], events.matrix[~is_dated], len(pairs))
    return Division(pair, begin, years, covariates, offsets, dated.matrix[order], undated)


def _events(pairs: Pairs, terms: TermList) -> Events:
    """The repairs, the jumps of the rates, and the end of each pair."""
    events = [term.events(pairs.table) for term in terms.with_role("repairs")]
    for term in terms.timed:
        cuts = term.cuts(pairs.table, pairs.years)
        if cuts is not None:
            events.append(Events(cuts.pair, cuts.years, np.full(len(cuts.pair), NO_REPAIR)))
    events.append(Events(np.arange(len(pairs)), pairs.years, np.full(len(pairs), NO_REPAIR)))
    return Events(*(np.concatenate(column) for column in zip(*events, strict=True)))


def _by_pair(pair: Integers, matrix: Integers, pair_count: int) -> Integers:
    """Some repairs' kinds as (pair, repair), filled up with `NO_REPAIR`."""
    place = pd.Series(pair).groupby(pair).cumcount().to_numpy()
    table = np.full((pair_count, place.max(initial=-1) + 1), NO_REPAIR)
    table[pair, place] = matrix
    return table


@dataclass(frozen=True, kw_only=True)
class Steps:
    """Stretches of constant hazards, pair by pair. Each may end with a repair.

    Attributes
    ----------
    pair, begin, years
        Each step's pair, the years into it at which the step begins, and the step's length.
    x
        The design matrix about its centre.
    offsets
        What the timed terms add to each step's log hazards.
    matrix
        That of the repair which ends the step, or `NO_REPAIR`.
    undated
        As (pair, repair): the matrix of each repair without a date, and then `NO_REPAIR`.
    """

    pair: Integers
    begin: Floats
    years: Floats
    x: Floats
    offsets: list[Offsets]
    matrix: Integers
    undated: Integers

    @classmethod
    def of(cls, pairs: Pairs, regression: Regression, terms: TermList) -> Self:
        """Divide the pairs wherever a term says."""
        division = divide(pairs, terms)
        return cls(
            pair=division.pair,
            begin=division.begin,
            years=division.years,
            x=regression.centred(division.covariates),
            offsets=division.offsets,
            matrix=division.matrix,
            undated=division.undated,
        )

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
        return (self.count == 1) & (self.undated == NO_REPAIR).all(axis=1)

    @cached_property
    def kinds(self) -> tuple[Integers, list[StepKind]]:
        """For each step its position among the distinct kinds of step, and those kinds."""
        undated = np.sort(self.undated, axis=1)[self.pair]
        ends_its_pair = np.diff(self.pair, append=-1) != 0
        closes = ends_its_pair | (undated == NO_REPAIR).all(axis=1)
        columns = pd.DataFrame(np.column_stack([self.matrix, closes, undated]))
        place = columns.groupby(list(columns)).ngroup().to_numpy()
        examples = np.unique(place, return_index=True)[1]
        kinds = []
        for matrix, is_closing, *repairs in columns.to_numpy()[examples].tolist():
            pending = tuple(repair for repair in repairs if repair != NO_REPAIR)
            kinds.append(StepKind(matrix, pending, bool(is_closing)))
        return place, kinds

    def bounds(self, low: Integers, high: Integers, worst: int) -> tuple[Integers, Integers]:
        """The best and worst true ratings in each step, from those at each pair's start and end."""
        is_repaired = self.matrix != NO_REPAIR
        repairs_by_end = is_repaired.cumsum()
        repairs_before = repairs_by_end - is_repaired
        follows_a_repair = repairs_before > repairs_before[self.first][self.pair]
        awaits_a_repair = repairs_by_end[self.last][self.pair] > repairs_before
        best = np.where(follows_a_repair, 0, low[self.pair])
        return best, np.where(awaits_a_repair, worst, high[self.pair])
