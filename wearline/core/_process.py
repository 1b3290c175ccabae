"""How assets advance through time, in forecasts and decisions alike."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._paths import Paths
from wearline.core._unknowns import UnknownFrailties


class Wear(Protocol):
    """A `Process` from today on, for decisions: the assets wear, and works may come between.

    Years count from today. Repairs that the process knows of count up to today, and no further.
    """

    @property
    def now(self) -> Floats:
        """The probability of each true rating today, as (draw, asset, rating)."""

    @property
    def is_constant(self) -> bool:
        """Whether the hazards depend on the rating alone, so that matrices hold after works too."""

    def matrices(self, draws: Integers, since: float, until: float) -> Floats | None:
        """The transition matrices between two years, as (draw, asset, before, after).

        They are of assets that have not been renewed. A process that is not Markov has none.
        """

    def closest_hazards(self, years: float) -> Floats:
        """Constant hazards to plan some years on, as (draw, asset, move).

        Each is a move's expected count over the expected years at risk of it, pooled over the asset
        as it is and the asset made new. Hazards that are constant already are their own closest.
        """

    def start(self, draw: Integers, asset: Integers, rng: np.random.Generator) -> Paths:
        """Today in a future for each entry of ``draw``, with a member for each of ``asset``."""

    def run(self, paths: Paths, years: float, rng: np.random.Generator) -> Paths:
        """The members after some years without works. `Paths.after_works` does those.

        What it takes from ``rng`` does not depend on the members' state, so that rival policies
        with the same seed meet the same chance.
        """


class Process(Protocol):
    """The future of some assets under some draws. Arrays lead with (draw, asset)."""

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating after ``years``, which broadcasts to (draw, asset)."""

    def reaching(self, target: Mask, since: Floats, until: Floats) -> Floats:
        """As `advance` to ``until``, if no asset leaves the ``target`` ratings after ``since``.

        Both are years by asset, and no known repair lies between them.
        """

    def misreadings(self) -> Floats | None:
        """The probability of each record as (draw, true, recorded), or None if none is wrong."""

    def mean_years(self, until: int) -> Floats:
        """The expected years until the rating ``until`` is reached."""

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along a random path of each asset in ``source``, as (draw, path, time).

        ``years`` is (asset, time), and ascends in time.
        """

    def wear(self, lag: Floats) -> Wear:
        """The same future for decisions, from a today that is ``lag`` years after each record."""

    def hazards(self) -> Floats:
        """The rate per year of each of the model's moves. Raises unless they are constant."""

    def unimproved(self, visits: Floats) -> Floats:
        """The probability that no record improves on the one before, and of the last record.

        ``visits`` is (asset, visit): the years to each later inspection, and NaN once there are
        no more. The result is (draw, asset, rating).
        """

    def after_repairs(self) -> "Process":
        """The future from just after each asset's last repair, or as it is if there is none."""

    def scenarios(self) -> Iterator[tuple[Any, Floats, "Process"]]:
        """The terms of any average over frailties: some assets, their weights, and their future."""


# It takes the draws along one dimension, "sample".
Future: TypeAlias = Callable[[xr.Dataset, UnknownFrailties], Process]
