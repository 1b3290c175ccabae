"""The future of assets whose hazards do not change with time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import WearlineError
from wearline.core._messages import Call, Message
from wearline.kernels.chains._advance import occupancy, sample_paths
from wearline.kernels.chains._chain_wear import ChainWear, one_way_moves


def exp_hazards(log_hazards: Floats) -> Floats:
    """Hazards, held where their sums and inverses cannot overflow."""
    return np.exp(log_hazards.clip(-300, 300))


def not_constant(how: str) -> WearlineError:
    """The refusal of whatever needs constant hazards."""
    return WearlineError(
        Message(
            "hazards_change",
            "This model's hazards change {how}, so it has no constant ones to give. Use "
            "{forecasts}, or refit without ageing and Years.",
            how=how,
            forecasts=Call("forecast.condition, simulate or expected_life"),
        )
    )


def check_estimable(*parameters: Floats) -> None:
    """Raise if maximum likelihood has left NaN in any value that a path may need."""
    if not any(np.isnan(values).any() for values in parameters):
        return
    raise WearlineError(
        Message(
            "not_estimable",
            "Paths cannot be simulated through a hazard or another parameter that is not "
            "estimable. {diagnose} names it.",
            diagnose=Call("fit.diagnose()"),
        )
    )


class SimpleProcess:
    """The parts of a `Process` in which ratings never improve and nothing is averaged over."""

    @property
    def constant(self) -> "ConstantHazards | None":
        """The process itself, if it is no more than known ratings that drop at constant hazards."""
        return None

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating."""
        raise NotImplementedError

    def reaching(self, target: Mask, since: Floats, until: Floats) -> Floats:
        """An asset that only gets worse has reached every rating up to the one that it is in."""
        return self.advance(until)

    def misreadings(self) -> Floats | None:
        """None, as the records are the true ratings."""
        return None

    def unimproved(self, visits: Floats) -> Floats:
        """No record can improve, so it is the probability of each rating at the last visit."""
        return self.advance(np.nanmax(visits, axis=1))

    def after_repairs(self) -> Any:
        """The same future, as there are none."""
        return self

    def scenarios(self) -> Iterator[tuple[Any, Floats, Any]]:
        """The one scenario, of all the assets."""
        yield slice(None), np.ones(1), self


@dataclass(frozen=True)
class ConstantHazards(SimpleProcess):
    """A `Process` with ``rates`` per year as (draw, asset, rating), from the ratings ``start``."""

    rates: Floats
    start: Integers

    @property
    def constant(self) -> "ConstantHazards":
        """The process itself."""
        return self

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating."""
        years = np.broadcast_to(years, self.rates.shape[:2]).astype(float, order="C")
        return occupancy(self.rates, self.start.copy(), years)

    def mean_years(self, until: int) -> Floats:
        """The sum of the expected stays on the way."""
        return np.where(self._on_the_way(until), 1 / self.rates, 0.0).sum(axis=-1)

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along random paths."""
        check_estimable(self.rates[:, self._on_the_way(self.rates.shape[-1])])
        start = self.start[source].astype(np.int8)[None]
        return sample_paths(self.rates, start, years.copy(), source.copy(), rng)

    def wear(self, lag: Floats) -> ChainWear:
        """The same future for decisions, from ``lag`` years on."""
        check_estimable(self.rates)
        moves = one_way_moves(self.rates.shape[-1] + 1)
        return ChainWear.constant(self.rates, moves, self.advance(lag))

    def hazards(self) -> Floats:
        """The rates."""
        return self.rates

    def scaled(self, assets: Any, factor: Floats) -> "ConstantHazards":
        """Some assets, with a factor on their hazards. Any leading axis joins that of the draws."""
        rates = np.ascontiguousarray(self.rates[:, assets] * factor)
        return ConstantHazards(rates.reshape(-1, *rates.shape[-2:]), self.start[assets])

    def _on_the_way(self, until: int) -> NDArray[np.bool_]:
        ratings = np.arange(self.rates.shape[-1])
        return (self.start[:, None] <= ratings) & (ratings < until)
