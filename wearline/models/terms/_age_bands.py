"""Hazards that are constant within bands of the asset's age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Mask
from wearline.core._assets import AGE, Assets, Histories
from wearline.core._errors import DataError, WearlineError, listing
from wearline.core._labels import band_labels
from wearline.core._process import Process
from wearline.data.files._table import find_column
from wearline.data.formulas._formula import parse
from wearline.data.inspections._edits import set_aside, unused_name, with_pairs
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._past import pair_ages
from wearline.models.futures._constant import exp_hazards
from wearline.models.futures._hidden_chain import Bands, HiddenChain
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Change, Cuts, Priors, Term

BAND = "age_band"


@dataclass(frozen=True)
class AgeBandsTerm(Term):
    """The band is a category of the formula. ``column`` holds each pair's first age."""

    edges: tuple[float, ...]  # the lower edge of each band
    column: str = AGE

    position: ClassVar[int] = 50
    only_offsets: ClassVar[bool] = False

    def _bands(self, ages: Any) -> Any:
        return np.array(band_labels(self.edges))[np.searchsorted(self.edges, ages, "right") - 1]

    def _ages(self, table: pd.DataFrame) -> Floats:
        return table[self.column].to_numpy(float)

    def admit(self, data: Inspections, terms: Sequence[Term]) -> tuple[Self, Inspections]:
        """Add each pair's age and band, and set aside the pairs of unknown age."""
        ages, column = pair_ages(data, "A model with age bands"), unused_name(data, AGE)
        data = with_pairs(data, data.pairs.assign(**{column: ages, BAND: self._bands(ages)}))
        data = set_aside(data, np.isnan(ages), "missing age", "the age is unknown")
        return replace(self, column=column), data

    def for_design(self, data: Inspections, formula: str) -> tuple[Inspections, str]:
        """The design learns from the pieces of the pairs, so that it meets every band."""
        reached = np.r_[self.edges, np.inf] - self._ages(data.pairs)[:, None]
        years = np.diff(reached.clip(0, data.pairs[["interval"]].to_numpy(float)), axis=1)
        labels = np.array(band_labels(self.edges))
        if len(empty := labels[years.sum(axis=0) == 0]):
            raise DataError(
                f"No pair passes through the ages {listing(empty)}. Take an edge out of the bands."
            )
        pair, band = np.nonzero(years)
        pieces = data.pairs.iloc[pair].reset_index(drop=True)
        pieces = pieces.assign(interval=years[pair, band], **{BAND: labels[band]})
        pieces["after"] = pieces["after"].where(
            np.diff(pair, append=len(data)) > 0, pieces["before"]
        )
        return with_pairs(data, pieces), formula + f" + {BAND}" * (
            BAND not in parse(formula).columns
        )

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """Refuse a second way of ageing."""
        if past := regression.past:
            raise WearlineError(f"Use either age bands or {past[0]!r} in the formula, not both.")
        return self

    def mean_stay(self, model: HazardModel) -> None:
        """A life runs through several bands, so it is left to the forecasts."""

    def cuts(self, table: pd.DataFrame, years: Floats) -> Cuts:
        """The edges that each pair crosses."""
        until = np.array(self.edges) - self._ages(table)[:, None]
        pair, edge = np.nonzero((until > 0) & (until < years[:, None]))
        return Cuts(pair, until[pair, edge], np.full(len(pair), -1))

    def during(self, table: pd.DataFrame, years: Floats) -> pd.DataFrame:
        """The rows with the band that they are in some years on."""
        return table.assign(**{BAND: self._bands(self._ages(table) + years)})

    @property
    def statement(self) -> str:
        """The term in words."""
        return (
            f"The rates may change at the ages {listing((f'{x:g}' for x in self.edges[1:]), 50)}."
        )

    def units(self, units: dict[str, str]) -> dict[str, str]:
        """There is no one stay in a rating to show."""
        return {name: unit for name, unit in units.items() if name not in ("life", "stay", "rate")}

    def typical(self, typical: dict[str, Any]) -> dict[str, Any]:
        """The typical asset, whatever its age."""
        return {name: x for name, x in typical.items() if name != BAND}

    @property
    def defaults(self) -> Mapping[str, Any]:
        """An asset is new, unless it is given an age."""
        return {AGE: 0.0}

    @property
    def width(self) -> int:
        """A forecast holds the hazards of every band."""
        return len(self.edges)

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with their ages. As in the fit, a construction outranks a column of ages."""
        header = find_column(AGE, rows.columns)
        if histories is None and header is None:
            raise WearlineError("Pairs do not say how old each asset is now. Give at= with an age.")
        built = np.nan if histories is None else histories[AGE][histories.last]
        return rows.assign(**{AGE: np.where(np.isnan(built), rows.get(header, np.nan), built)})

    def as_pairs(self, covariates: pd.DataFrame, years_ago: Any = 0.0) -> pd.DataFrame:
        """Assets with their age and band of some years ago."""
        ages = (covariates[AGE].to_numpy(float) - years_ago).clip(0)
        return covariates.assign(**{self.column: ages, BAND: self._bands(ages)})

    def can_forecast(self, covariates: pd.DataFrame) -> Mask:
        """Which assets have an age."""
        return covariates[AGE].notna().to_numpy()

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The future through the bands that lie ahead."""
        regression, table = model.regression, assets.covariates
        designs = [
            regression.design.matrix(table.assign(**{BAND: x})) for x in band_labels(self.edges)
        ]
        ends = (np.r_[self.edges[1:], np.inf] - table[[AGE]].to_numpy(float)).clip(0)

        def change(process: Any, draws: xr.Dataset, factor: Floats, _: Any) -> Process:
            rates = [exp_hazards(regression.log_hazards(draws, x)) * factor for x in designs]
            return HiddenChain.of(process, bands=Bands(ends, np.array(rates)))

        return change
