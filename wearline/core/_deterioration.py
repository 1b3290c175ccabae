"""What forecasts and decisions may ask of a model of ratings, and of its terms."""

from collections.abc import Mapping, Sequence
from typing import (
    Any,
    Protocol,
)

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import Assets, Histories
from wearline.core._meaning import Meaning
from wearline.core._moves import Moves
from wearline.core._process import Future
from wearline.core._scale import Scale
from wearline.core._types import Data, Point


class Deterioration(Protocol):
    """A description that can advance assets through time."""

    @property
    def moves(self) -> Moves:
        """Those that a rating may make."""

    @property
    def meaning(self) -> Meaning:
        """Whether its futures are of the true rating, or of the rating on record."""

    @property
    def ends_of_life(self) -> tuple[int, ...]:
        """The final ratings, by position, that may be ends such as a burst, and no mere grades."""

    @property
    def exactly_timed(self) -> tuple[int, ...]:
        """The ratings, by position, whose first record has the very date of the move."""

    @property
    def counts_repairs(self) -> bool:
        """Whether its forecasts hold the repairs that nobody has logged or scheduled."""

    @property
    def by_years(self) -> bool:
        """Whether it steps by whole calendar years, and so has no rates."""

    @property
    def may_be_unknown(self) -> Sequence[str]:
        """Those of the ``defaults`` that may be NaN for an asset."""

    @property
    def scale(self) -> Scale:
        """The ratings."""

    @property
    def typical(self) -> Mapping[str, Any]:
        """Every column that a forecast reads, with its value for the typical asset."""

    @property
    def group(self) -> str | None:
        """The column of the groups that the variable ``frailty`` belongs to."""

    @property
    def frailties(self) -> Sequence["Frailties"]:
        """The terms that give groups a frailty."""

    @property
    def field(self) -> "Placed | None":
        """The term with a field over a map."""

    @property
    def repairs(self) -> "Repairable | None":
        """The term of logged repairs."""

    @property
    def carried(self) -> Sequence[str]:
        """The columns of the fit's pairs that an asset's earlier records bring along."""

    @property
    def defaults(self) -> Mapping[str, Any]:
        """Further columns that a forecast reads, with their values where they are left out."""

    @property
    def width(self) -> int:
        """The states that a forecast holds for each rating, which bounds its chunks."""

    @property
    def reads_histories(self) -> bool:
        """Whether an asset's earlier records bear on its future."""

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """Assets as last inspected, with the columns in ``defaults`` as their records give them."""

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The rows with a group's name of its own for each that shares its frailty with none."""

    def can_forecast(self, covariates: pd.DataFrame) -> NDArray[np.bool_]:
        """Which rows hold values that the model can take."""

    def future(self, assets: Assets) -> Future:
        """Check and prepare the assets once, for any draws."""

    def stopped_at(self, target: Mask) -> "Deterioration":
        """The model in whose futures some ratings are never left, for the time to reach them."""

    def marked_lost(self, records: pd.DataFrame) -> NDArray[np.bool_]:
        """Which records start a pair that is marked as lost, whose later rating means nothing."""

    def unseen(self, data: Data, posterior: xr.Dataset) -> pd.DataFrame:
        """The probabilities of the ratings that no inspection shows. Raises if there are none."""


class Frailties(Protocol):
    """A term that gives a frailty to the groups that some ``columns`` name together."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that name a group together."""

    @property
    def group(self) -> str:
        """Their names, joined by colons."""

    @property
    def variable(self) -> str:
        """The name of the frailties in the posterior."""

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The name of their φ."""

    def places(self, table: pd.DataFrame) -> Integers:
        """The position of each pair's group along the variable."""

    def at_scores(self, point: Point, scores: Floats) -> Floats:
        """The prior's frailties at independent normal scores. Both have the variable's shape."""


class Repairable(Protocol):
    """A term with a variable ``recovery`` (repair, before, restored)."""

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of repair in the log, in the order of the dimension ``repair``."""

    def uninformed(self, posterior: xr.Dataset) -> NDArray[np.bool_]:
        """As (kind, before): the rows of the matrices that the data say little of."""


class Placed(Protocol):
    """A term with a field over a map."""

    @property
    def plane(self) -> Any:
        """The columns of the places, and their projection."""

    def identified(self, covariates: pd.DataFrame) -> pd.DataFrame:
        """The rows, with a name of its own for each asset that has a frailty and no id."""

    def strays(self, data: Data, table: pd.DataFrame) -> NDArray[np.bool_]:
        """Which assets lie far astray, by the rule that set some of the data's pairs aside."""

    def check_places(self, table: pd.DataFrame, posterior: xr.Dataset) -> None:
        """Raise for rows without a place, and warn of those far from the survey."""

    def values(self, table: pd.DataFrame, posterior: xr.Dataset, draws: int | None) -> Floats:
        """The field at each row's place, as (draw, row)."""
