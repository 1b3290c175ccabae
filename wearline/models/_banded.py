"""The Markov hazard model with hazards that are constant within bands of the asset's age."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._assets import AGE, Assets, Histories
from wearline.core._errors import DataError, WearlineError, listing
from wearline.core._labels import band_edges, band_labels
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method, Point, Process, Twin
from wearline.core._unknowns import UnknownFrailties
from wearline.data._formula import parse
from wearline.data._inspections import Inspections, as_read
from wearline.data._past import pair_ages
from wearline.data._table import find_column
from wearline.kernels._advance import draw_ends
from wearline.kernels._chain_tiles import Batch
from wearline.models._chains import Chains, Unknowns, certain_marks, no_repairs, observe
from wearline.models._constant import exp_hazards
from wearline.models._described import HazardRegression
from wearline.models._effects import EffectsLike
from wearline.models._hidden_chain import moved
from wearline.models._likelihood import PairLikelihood, by_asset
from wearline.models._piecewise import PiecewiseHazards, Stretch
from wearline.models._regression import (
    Regression,
    coefficients_at,
    set_aside,
    usable_pairs,
)

BAND = "age_band"


def describe_banded(
    data: Inspections,
    formula: str,
    age_bands: Sequence[float],
    priors: Mapping[str, Prior] | None,
    effects: EffectsLike,
) -> tuple["BandedHazard", Inspections]:
    """The description for `markov_hazard` with bands, and the pairs that it can use."""
    data, edges = as_read(data), band_edges(age_bands)
    ages, column = pair_ages(data, "age_bands"), data._unused_name(AGE)
    labels = np.array(band_labels(edges))
    band = labels[np.searchsorted(edges, ages, "right") - 1]
    data = replace(data, pairs=data.pairs.assign(**{column: ages, BAND: band}))
    data = set_aside(data, np.isnan(ages), "missing age", "the age is unknown")
    data = usable_pairs(data, formula)
    if BAND not in parse(formula).columns:
        formula = f"{formula} + {BAND}"

    years = _years_in_bands(edges, data.pairs[column].to_numpy(), data._interval)
    if len(empty := labels[years.sum(axis=0) == 0]):
        raise DataError(
            f"No pair passes through the ages {listing(empty)}. Take an edge out of age_bands."
        )
    # The design learns from the pieces of the pairs, so that it meets every band.
    pair, place = np.nonzero(years)
    pieces = data.pairs.iloc[pair].reset_index(drop=True)
    pieces = pieces.assign(interval=years[pair, place], **{BAND: labels[place]})
    pieces["after"] = pieces["after"].where(np.diff(pair, append=len(data)) > 0, pieces["before"])
    regression = Regression.learn(replace(data, pairs=pieces), formula, effects, priors)
    if regression.past:
        raise WearlineError(
            f"Use either age_bands or {regression.past[0]!r} in the formula, not both."
        )
    return BandedHazard(regression, edges, column), data


def _years_in_bands(edges: tuple[float, ...], ages: Floats, years: Floats | float) -> Floats:
    """As (row, band)."""
    reached = (np.r_[edges, np.inf] - ages[:, None]).clip(0, np.reshape(years, (-1, 1)))
    return np.diff(reached, axis=1)


@dataclass(frozen=True)
class BandedHazard(HazardRegression):
    """The description of `markov_hazard` with bands. ``column`` holds each pair's first age."""

    kind: ClassVar[str] = "markov_hazard_by_age"
    group: ClassVar[None] = None
    edges: tuple[float, ...]
    column: str

    @property
    def statement(self) -> str:
        """The model in words."""
        ages = ", ".join(f"{x:g}" for x in self.edges if 0 < x < np.inf)
        return f"{super().statement} They may change at the ages {ages}."

    @property
    def units(self) -> Mapping[str, str]:
        """A life runs through several bands, so it is left to the forecasts."""
        return {name: unit for name, unit in super().units.items() if name not in ("life", "stay")}

    @property
    def typical(self) -> Mapping[str, Any]:
        """The typical asset, whatever its age."""
        return {name: x for name, x in super().typical.items() if name != BAND}

    @property
    def defaults(self) -> Mapping[str, Any]:
        """An asset is new, unless it is given an age."""
        return {AGE: 0.0}

    def to_json(self) -> dict[str, Any]:
        """Plain values."""
        return super().to_json() | {"edges": self.edges, "column": self.column}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`."""
        return cls(
            Regression.from_json(stored["regression"]), tuple(stored["edges"]), stored["column"]
        )

    def unknowns(self, values: Mapping[str, Any]) -> Unknowns:
        """For the kernel."""
        size = len(self.scale)
        return *coefficients_at(values), certain_marks(size), no_repairs(size)

    def designs(self, table: pd.DataFrame) -> Floats:
        """The design matrix as (row, band, column)."""
        each = (table.assign(**{BAND: label}) for label in band_labels(self.edges))
        return np.stack([self.regression.design.matrix(x) for x in each], axis=1)

    def build(self, data: Inspections) -> pm.Model:
        """The model with an observed entry for each pair."""
        own, size = self.likelihood(data), len(self.scale)
        batches = own.batches(size + 1 + np.arange(len(data)), np.full(len(data), size - 1))
        chains = Chains.of(self.regression, batches, len(data))

        def logp(value: Any, given: Mapping[str, Any]) -> Any:
            pool = pt.concatenate([np.arange(size + 1), value])
            return data._weight * chains.each(self.unknowns(given), pool)

        with pm.Model(coords={"pair": range(len(data))}) as model:
            variables = self.regression.named_coefficients(None)
            observe(variables, logp, lambda *x: own.replicate(*x)[1], data._end, ("pair",))
        return model

    def twin(self, data: Inspections, method: Method) -> Twin:
        """Pairs within one band take the plain model's kernel."""
        own = self.likelihood(data)
        crosses = (own.years > 0).sum(axis=1) > 1
        with pm.Model(check_bounds=False) as model:
            variables = self.regression.named_coefficients(None)
            if not crosses.all():
                pm.Potential("within", self.regression.logp(variables, data._subset(~crosses)))
            if crosses.any():
                chains = self.likelihood(data._subset(crosses)).chains
                pm.Potential(
                    "across", chains.total(self.unknowns(variables), data._weight[crosses])
                )
        return Twin(model, cluster_logp=by_asset(data, own, method))

    def likelihood(self, data: Inspections) -> "BandedLikelihood":
        """Of each pair."""
        return BandedLikelihood(self.regression, data, self)

    def can_forecast(self, covariates: pd.DataFrame) -> Any:
        """Which rows the formula can take, and have an age."""
        first = covariates.assign(**{BAND: band_labels(self.edges)[0]})
        return super().can_forecast(first) & covariates[AGE].notna().to_numpy()

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with their ages. As in the fit, a construction outranks a column of ages."""
        header = find_column(AGE, rows.columns)
        if histories is None and header is None:
            raise WearlineError("Pairs do not say how old each asset is now. Give at= with an age.")
        built = np.nan if histories is None else histories[AGE][histories.last]
        given = rows.get(header, np.nan)
        return rows.assign(**{AGE: np.where(np.isnan(built), given, built)})

    def future(self, assets: Assets) -> Future:
        """Through the bands that lie ahead."""
        x, ages = self.designs(assets.covariates), assets.covariates[AGE].to_numpy(float)
        years = _years_in_bands(self.edges, ages, np.inf)

        def process(draws: xr.Dataset, _: UnknownFrailties) -> Process:
            def stretches() -> Iterator[Stretch]:
                for band, length in enumerate(years.T):
                    rates = exp_hazards(self.regression.log_hazards(draws, x[:, band]))
                    yield length, rates[:, :, None]

            return PiecewiseHazards(stretches, assets.rating, 1)

        return process


@dataclass(frozen=True)
class BandedLikelihood(PairLikelihood):
    """The `Likelihood` of pairs, each the product of its pieces."""

    model: BandedHazard

    @cached_property
    def years(self) -> Floats:
        """As (pair, band)."""
        ages = self.data.pairs[self.model.column].to_numpy(float)
        return _years_in_bands(self.model.edges, ages, self.data._interval)

    @cached_property
    def _x(self) -> Floats:
        return self.model.designs(self.data.pairs) - np.array(self.regression.centre)

    def batches(self, last: Integers, worst: Integers) -> Iterator[Batch]:
        """The pairs as chains, which end with the marks ``last`` and never pass ``worst``."""
        used, start = self.years > 0, self.data._start
        for length in np.unique(used.sum(axis=1)):
            pairs = np.flatnonzero(used.sum(axis=1) == length)
            cells = pairs[:, None], used[pairs].argmax(axis=1)[:, None] + np.arange(length)
            marks = np.full((len(pairs), length), len(self.model.scale))
            marks[:, -1] = last[pairs]
            low, high = (x[pairs, None] + 0 * marks for x in (start, worst))
            yield Batch(pairs, start[pairs], self.years[cells], self._x[cells], marks, low, high)

    @cached_property
    def chains(self) -> Chains:
        """Of the observed pairs."""
        return Chains.of(
            self.regression, self.batches(self.data._end, self.data._end), len(self.data)
        )

    def logp(self, point: Point) -> Floats:
        """Of each pair."""
        return self.chains.logp(self.model.unknowns(point))

    def chances(self, point: Point) -> Floats:
        """The probability of each later rating, as (pair, rating)."""
        rates = exp_hazards(self.log_hazards(point))
        chances = np.eye(len(self.model.scale))[self.data._start]
        for band, years in enumerate(self.years.T):
            chances = moved(chances, rates[:, band], years)
        return chances

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New later ratings."""
        rates, end = exp_hazards(self.log_hazards(point)) * self.years[..., None], self.data._start
        for band in range(rates.shape[1]):
            end = draw_ends(rates[:, band].copy(), end, rng)
        return self.data._start, end
