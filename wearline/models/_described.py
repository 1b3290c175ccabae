"""What the descriptions of hazard regressions have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from wearline.core._arrays import Floats
from wearline.core._assets import Assets, Histories
from wearline.core._errors import WearlineError
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method
from wearline.core._scale import Scale
from wearline.data._inspections import Inspections, as_read
from wearline.data._table import find_column
from wearline.models._constant import ConstantHazards, exp_hazards
from wearline.models._pytensor import Tensor
from wearline.models._regression import Regression
from wearline.models._stepped import slots
from wearline.models._transition import Transition


@dataclass(frozen=True)
class HazardRegression:
    """The parts of `Description` and `Deterioration` that follow from the regression alone."""

    regression: Regression

    @property
    def statement(self) -> str:
        """The model in words."""
        return (
            "In the Markov hazard model an asset passes through the ratings in order, and leaves "
            f"each at a rate. {self.regression.statement}"
        )

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows."""
        return self.regression.units

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        return self.regression.priors

    @property
    def scale(self) -> Scale:
        """The ratings."""
        return self.regression.scale

    @property
    def typical(self) -> Mapping[str, Any]:
        """The typical asset."""
        past = self.regression.past
        return {name: x for name, x in self.regression.design.typical.items() if name not in past}

    @property
    def defaults(self) -> Mapping[str, Any]:
        """The columns that a forecast may leave out: a new asset has no past."""
        return dict.fromkeys(self.regression.past, 0.0)

    @property
    def width(self) -> int:
        """The states that a forecast holds for each rating."""
        return slots(self.regression)

    @property
    def reads_histories(self) -> bool:
        """Whether an asset's earlier records bear on its future."""
        return bool(self.defaults)

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with the covariates of their past: as a row gives them, or else its records."""
        if histories is None:
            return rows
        filled = {}
        for name in self.defaults:
            header = find_column(name, rows.columns) or name
            given, recorded = rows.get(header, np.nan), histories[name][histories.last]
            filled[header] = np.where(pd.isna(given), recorded, given)
        return rows.assign(**filled)

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The rows as they are, since every asset names its group if the model has groups."""
        return covariates

    def refuse_past(self) -> None:
        """For the models whose forecasts cannot advance covariates from an asset's past."""
        if past := self.regression.past:
            raise WearlineError(
                f"{past[0]!r} changes as an asset ages, and only markov_hazard advances it. "
                "Forecast with that, or refit without the covariate."
            )

    def to_json(self) -> dict[str, Any]:
        """Plain values."""
        return {"regression": self.regression.to_json()}

    def plain_data(self, data: Inspections) -> Inspections:
        """The pairs that `markov_hazard` would keep."""
        return as_read(data)

    def constant_rates(self, assets: Assets) -> Callable[[xr.Dataset], Floats]:
        """A function from draws to the regression's hazards, as (draw, asset, rating)."""
        self.refuse_past()
        x = self.regression.design.matrix(assets.covariates)
        return lambda draws: exp_hazards(self.regression.log_hazards(draws, x))

    def future(self, assets: Assets) -> Future:
        """Constant hazards: neither age nor the time in a rating matters."""
        rates = self.constant_rates(assets)
        return lambda draws, _: ConstantHazards(rates(draws), assets.rating)

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[str]:
        """The ratings that the data do not inform, and the priors that they contradict."""
        return self.regression.findings(data, posterior, method)

    def can_forecast(self, covariates: pd.DataFrame) -> NDArray[np.bool_]:
        """Which rows the formula can take."""
        return self.regression.design.accepts(covariates)

    @staticmethod
    def observe(data: Inspections, log_hazards: Tensor, prefix: str = "") -> None:
        """Add the later rating of each pair to the model in context."""
        pm.modelcontext(None).add_coord(f"{prefix}pair", range(len(data)))
        Transition(
            f"{prefix}after",
            log_hazards=log_hazards,
            start=data._start,
            interval=data._interval,
            weight=data._weight,
            observed=data._end,
            dims=f"{prefix}pair",
        )
