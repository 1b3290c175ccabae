"""What post-processors may know of a fit, beyond its public attributes.

They ask through these functions, so that `Fit` can change without their knowing. Only this module
reads the private members that `FitLike` declares.
"""

from typing import Any, Protocol

import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._capabilities import Capabilities
from wearline.core._description import Description
from wearline.core._errors import WearlineError
from wearline.core._types import Data, Method


class FitLike(Protocol):
    """What post-processors may ask of a fit."""

    @property
    def method(self) -> Method:
        """How the draws were made."""

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, along ``chain`` and ``draw``."""

    @property
    def data(self) -> Data:
        """The data that were used, or None for a hand-written model."""

    @property
    def max_log_likelihood(self) -> float:
        """After ``"mle"``."""

    @property
    def aic(self) -> float:
        """After ``"mle"``."""

    def summary(self, *, level: float = 0.9) -> pd.DataFrame:
        """A row for each parameter."""

    def diagnose(self) -> Any:
        """What is wrong with it, as ``findings``."""

    def side(self, name: str) -> "FitLike":
        """Of a `Linked` description."""

    def predict(self, new: pd.DataFrame, *, draws: int | None = None) -> xr.DataArray:
        """Of a frontier, field, map or trend."""

    # The members below are read only by the functions of this module, which describe them.

    @property
    def _description(self) -> Description | None: ...

    @property
    def _edited(self) -> bool: ...

    @property
    def _side(self) -> str | None: ...

    @property
    def _saved_outlook(self) -> dict[str, Any] | None: ...

    @property
    def _run_key(self) -> int: ...

    @property
    def _forecast_draws(self) -> xr.Dataset: ...

    def _log_prior(self) -> Floats: ...

    def _without_trend(self) -> "FitLike | None": ...


def is_fit(value: Any) -> bool:
    """Whether a value is a fit, as opposed to a model, a table or plain hazards."""
    return hasattr(value, "_description")


def check_fit(value: Any, subject: str, hint: str = "") -> None:
    """Raise unless a value is a fit. ``subject`` names the function that was given it."""
    if not is_fit(value):
        raise WearlineError(
            f"{subject} takes a Fit, from fit or load, not a {type(value).__name__}.{hint}"
        )


def description_of(fit: Any) -> Description | None:
    """The description of the fit's model, or None for a hand-written model or what is no fit."""
    return fit._description if is_fit(fit) else None


def capabilities_of(fit: Any) -> Capabilities:
    """What the fit's model can do. A hand-written model declares nothing."""
    return description_of(fit) or Capabilities()


def is_edited(fit: FitLike) -> bool:
    """Whether the model was changed by hand after its factory had made it."""
    return fit._edited


def side_name(fit: FitLike) -> str | None:
    """Which side of a copula model the fit is, or None if it is a whole fit."""
    return fit._side


def run_key(fit: FitLike) -> int:
    """A number that names the run which made the draws. The sides of one fit share it."""
    return fit._run_key


def forecast_draws(fit: FitLike) -> xr.Dataset:
    """The posterior. After ``"mle"``, each frailty's whole distribution replaces its mean."""
    return fit._forecast_draws


def log_prior(fit: FitLike) -> Floats:
    """The log density of the priors at each draw, in the order of chain and draw."""
    return fit._log_prior()


def saved_outlook(fit: FitLike) -> dict[str, Any] | None:
    """The question and the backtest of the outlook that saved the fit, if one did."""
    return fit._saved_outlook


def without_trend(fit: FitLike) -> FitLike | None:
    """The fit as it would be without its trend, or None if it carries none.

    Under one seed the two forecast on the same random numbers, so they differ by the trend alone.
    """
    return fit._without_trend()
