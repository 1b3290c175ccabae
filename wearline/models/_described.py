"""What the descriptions of hazard regressions have in common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from wearline.core._errors import WearlineError
from wearline.core._prior import Prior
from wearline.core._protocols import Assets, Method, Process
from wearline.core._scale import Scale
from wearline.data._inspections import Inspections, as_read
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

    def latest_state(self, data: Inspections) -> pd.DataFrame:
        """The latest records hold all that is needed."""
        return pd.DataFrame()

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

    def future(self, assets: Assets) -> Callable[[xr.Dataset, np.random.Generator], Process]:
        """Constant hazards: neither age nor the time in a rating matters."""
        self.refuse_past()
        x = self.regression.design.matrix(assets.covariates)
        return lambda draws, rng: ConstantHazards(
            exp_hazards(self.regression.log_hazards(draws, x)), assets.rating
        )

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[str]:
        """The ratings that the data do not inform."""
        return self.regression.findings(data, method)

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
