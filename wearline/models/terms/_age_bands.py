"""Hazards that are constant within bands of the asset's age."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Mask
from wearline.core._assets import AGE, Assets, Histories
from wearline.core._errors import DataError, WearlineError, listing
from wearline.core._keywords import checks_keywords
from wearline.core._labels import band_edges, band_labels
from wearline.core._messages import Message, Option
from wearline.core._process import Process
from wearline.core._unknowns import UnknownFrailties
from wearline.data.files._table import find_column
from wearline.data.inspections._edits import set_aside, unused_name, with_pairs
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._past import pair_ages
from wearline.models.futures._constant import exp_hazards
from wearline.models.futures._hidden_chain import HiddenChain
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._options import Options
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import (
    Change,
    Cuts,
    Inputs,
    Priors,
    StepRates,
    TimedRateTerm,
)
from wearline.models.ratings._term_list import TermList

BAND = "age_band"


@checks_keywords
class AgeBands(Options):
    """Hazards that are constant within bands of the asset's age.

    The formula gains the category ``age_band``, unless it already uses that. Ages come from the
    reader's ``built=``, or else from a column ``age``.

    Parameters
    ----------
    edges
        The ages at which the hazards may change, such as ``[20, 40]``.
    """

    def __init__(self, edges: Sequence[float]) -> None:
        super().__init__(AgeBandsTerm(band_edges(edges)), edges=edges)


@dataclass(frozen=True)
class AgeBandsTerm(TimedRateTerm):
    """The band is a category of the formula. ``column`` holds each pair's first age."""

    edges: tuple[float, ...]  # the lower edge of each band
    column: str = AGE

    position: ClassVar[int] = 50

    def _bands(self, ages: Floats) -> np.ndarray:
        """The label of each age's band."""
        return np.array(band_labels(self.edges))[np.searchsorted(self.edges, ages, "right") - 1]

    def _ages(self, table: pd.DataFrame) -> Floats:
        return table[self.column].to_numpy(float)

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Add each pair's age and band, and set aside the pairs of unknown age."""
        ages = pair_ages(data, "A model with age bands")
        column = unused_name(data, AGE)
        data = with_pairs(data, data.pairs.assign(**{column: ages, BAND: self._bands(ages)}))
        data = set_aside(data, np.isnan(ages), "missing age", "the age is unknown")
        return replace(self, column=column), data

    def screen(self, data: Inspections) -> Inspections:
        """Refuse a band that no pair passes through."""
        until_edges = np.r_[self.edges, np.inf] - self._ages(data.pairs)[:, None]
        intervals = data.pairs[["interval"]].to_numpy(float)
        years_in_bands = np.diff(until_edges.clip(0, intervals), axis=1).sum(axis=0)
        empty = np.array(band_labels(self.edges))[years_in_bands == 0]
        if len(data) and len(empty):
            raise DataError(
                f"No pair passes through the ages {listing(empty)}. Take an edge out of the bands."
            )
        return data

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """Refuse a second way of ageing."""
        if regression.past:
            raise WearlineError(
                f"Use either age bands or {regression.past[0]!r} in the formula, not both."
            )
        return self

    def cuts(self, table: pd.DataFrame, years: Floats) -> Cuts:
        """The edges that each pair crosses."""
        until = np.array(self.edges) - self._ages(table)[:, None]
        pair, edge = np.nonzero((until > 0) & (until < years[:, None]))
        return Cuts(pair, until[pair, edge])

    def in_steps(self, table: pd.DataFrame, begin: Floats, years: Floats) -> StepRates:
        """The steps, each with the band that it lies in."""
        midway = self._ages(table) + begin + years / 2
        return StepRates(table.assign(**{BAND: self._bands(midway)}))

    @property
    def statement(self) -> str:
        """The term in words."""
        edges = listing((f"{edge:g}" for edge in self.edges[1:]), 50)
        return f"The rates may change at the ages {edges}."

    @property
    def inputs(self) -> Inputs:
        """An asset is new, unless it is given an age. A forecast holds every band's hazards."""
        return Inputs(defaults={AGE: 0.0}, derived=(BAND,), histories=True, width=len(self.edges))

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with their ages. As in the fit, a construction outranks a column of ages."""
        header = find_column(AGE, rows.columns)
        if histories is None and header is None:
            raise WearlineError(
                Message(
                    "ages_unknown",
                    "Pairs do not say how old each asset is now. Give {at} with an age.",
                    at=Option("at"),
                )
            )
        built = np.nan if histories is None else histories[AGE][histories.last]
        return rows.assign(**{AGE: np.where(np.isnan(built), rows.get(header, np.nan), built)})

    def as_pairs(self, covariates: pd.DataFrame, years_ago: Floats | float) -> pd.DataFrame:
        """Assets with their age and band of some years ago."""
        ages = (covariates[AGE].to_numpy(float) - years_ago).clip(0)
        return covariates.assign(**{self.column: ages, BAND: self._bands(ages)})

    def can_forecast(self, covariates: pd.DataFrame) -> Mask:
        """Which assets have an age."""
        return covariates[AGE].notna().to_numpy()

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The future through the bands that lie ahead."""
        regression = model.regression
        table = assets.covariates
        in_bands = (table.assign(**{BAND: label}) for label in band_labels(self.edges))
        designs = [regression.design.matrix(rows) for rows in in_bands]
        band_ends = np.r_[self.edges[1:], np.inf]
        ages = table[AGE].to_numpy(float)

        def change(
            process: Process, draws: xr.Dataset, factor: Floats, _: UnknownFrailties
        ) -> Process:
            rates = [exp_hazards(regression.log_hazards(draws, x)) * factor for x in designs]
            return HiddenChain.of(process).with_bands(np.array(rates), band_ends, ages)

        return change
