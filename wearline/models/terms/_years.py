"""Effects of calendar years, which all assets share and which persist."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, ranges
from wearline.core._assets import CALENDAR_YEAR, Assets, Histories
from wearline.core._deterioration import Repairable
from wearline.core._errors import DataError, DataWarning, WearlineError, warn
from wearline.core._prior import Prior
from wearline.core._process import Process
from wearline.core._types import Method
from wearline.core._unknowns import UnknownFrailties
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.data.inspections._sightings import year_of
from wearline.data.inspections._yearly import yearly_timeline
from wearline.kernels.chains._regression import distinct_rows
from wearline.models import _priors
from wearline.models._pytensor import Tensor
from wearline.models.futures._hidden_chain import Bands, HiddenChain
from wearline.models.futures._year_effects import continued, cosines, future_scores, variances
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import (
    Change,
    Cuts,
    Offsets,
    Priors,
    Term,
    Values,
    positive_priors,
)

_SCALES = {"year_walk": 0.15, "year_noise": 0.4}
_AHEAD = 30  # years to come that have an effect of their own; later ones keep the last
_INSTANT = 1e-6  # years


@dataclass(frozen=True)
class YearsTerm(Term):
    """An effect on every log hazard for each of ``count`` years from the ``first``.

    Such an effect only rescales time, so a pair needs no cut at the new year. It gets one if it
    may hold a repair without a date, which is uniform in calendar time; or may end in an exactly
    timed move, whose density has the rate of that very year. Then ``cutting`` is true. ``column``
    has the date of each pair, and ``present`` is the timeline's today.
    """

    column: str = CALENDAR_YEAR
    first: int = 0
    count: int = 0
    present: float = 0.0
    cutting: bool = False

    position: ClassVar[int] = 55
    only_offsets: ClassVar[bool] = False

    def admit(self, data: Inspections, terms: Sequence[Term]) -> tuple[Self, Inspections]:
        """Find the dates. Pairs from construction may reach back before the first fitted year."""
        timeline = yearly_timeline(data, "Years", censored=True)
        if timeline.strays:
            warn(timeline.about_strays(), DataWarning)
        assert data.records is not None
        column = str(roles_of(data).time)
        time = data.records[column].to_numpy(float)
        time = time[timeline.believes(time)]
        assert timeline.today is not None
        cutting = any(isinstance(x, Repairable) or x.known_exactly() for x in terms)
        first, last = year_of([time.min(), time.max() - _INSTANT]).tolist()
        if last - first < 2:
            raise DataError("Years needs records that span three calendar years. Take it out.")
        return replace(
            self,
            column=column,
            first=first,
            count=last - first + 1,
            present=timeline.today,
            cutting=cutting,
        ), data

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The yearly deviations of the walk and of the noise."""
        return tuple(_SCALES)

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """Their priors."""
        if self.column in regression.design.typical:
            raise WearlineError(
                f"Years stands for the date, so take {self.column!r} out of the formula."
            )
        each = [
            positive_priors(priors, k, Prior("HalfNormal", sigma=x)) for k, x in _SCALES.items()
        ]
        return replace(self, priors=each[0] | each[1])

    def _variances(self) -> Tensor:
        years = range(self.first, self.first + self.count)
        pm.modelcontext(None).add_coords({"year": years, "frequency": range(self.count)})
        walk, noise = (_priors.scalar(x, self.priors[x]) for x in _SCALES)
        return variances(walk, noise, self.count)

    def _effects(self, variance: Tensor, scores: Tensor) -> dict[str, Tensor]:
        # The intercepts hold the mean of the fitted years, which is the first frequency.
        effect = ((pt.sqrt(variance) * scores)[1:, None] * cosines(self.count)[1:]).sum(axis=0)
        return {"year_effect": pm.Deterministic("year_effect", effect, dims="year")}

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """The deviations, the standard normal coefficients, and each year's effect."""
        return self._effects(self._variances(), pm.Normal("year_score", dims="frequency"))

    def reduced_variables(
        self, model: HazardModel, data: Inspections, method: Method, values: Values
    ) -> dict[str, Tensor]:
        """The same with each coefficient scaled by what is known of it, as for a `Field`."""
        if method == "mle":
            raise WearlineError(
                "The effects of years need their prior, which method='mle' leaves out. Use "
                "method='nuts', or method='laplace' for a first look."
            )
        pairs, variance = coded_pairs(data), self._variances()
        information = float(pairs.weight @ (pairs.end - pairs.start).clip(0)) / self.count
        # Pairs that span years blur the quicker changes.
        known = np.sinc(np.arange(self.count) * np.median(pairs.interval) / (2 * self.count)) ** 2
        log_scale = -pt.log1p(information * np.r_[0, known[1:]] * variance) / 2
        scores = pm.Flat("_year_score", dims="frequency") * pt.exp(log_scale)
        pm.Potential("years", (log_scale - (scores**2 + np.log(2 * np.pi)) / 2).sum())
        return self._effects(variance, pm.Deterministic("year_score", scores, dims="frequency"))

    @property
    def caution(self) -> float:
        """Either deviation can stand in for the other, which bends the posterior."""
        return 10.0

    def cuts(self, table: pd.DataFrame, years: Floats) -> Cuts | None:
        """The new years within each pair, if they are needed."""
        if not self.cutting:
            return None
        time = table[self.column].to_numpy(float)
        first = np.maximum(year_of(time) + 1, self.first)
        count = (year_of(time + years - _INSTANT) + 1 - first).clip(0)
        pair = np.repeat(np.arange(len(time)), count)
        return Cuts(pair, ranges(first, count) - time[pair], np.full(len(pair), -1))

    def step_offsets(self, table: pd.DataFrame, begin: Floats, years: Floats) -> Offsets:
        """The logarithm of the mean factor over each step. Outside the fitted years it is 1."""
        since = table[self.column].to_numpy(float) + begin - self.first
        first, unit = distinct_rows(ends := np.column_stack([since, since + years.clip(_INSTANT)]))
        ends, length = ends[first].clip(0, self.count), np.diff(ends[first], axis=1)[:, 0]
        year = ends.astype(np.int64).clip(max=self.count - 1)
        before = 1.0 * np.tri(self.count, k=-1)

        def at(values: Values) -> Any:
            excess = np.expm1(values["year_effect"])
            reached = (before * excess).sum(axis=1)[year] + excess[year] * (ends - year)
            return np.log1p((reached[:, 1] - reached[:, 0]) / length)

        return Offsets(unit, at)

    @property
    def statement(self) -> str:
        """The term in words."""
        return (
            f"Each calendar year from {self.first} to {self.first + self.count - 1} has an effect "
            "on every log rate, which is a random walk plus independent noise."
        )

    def units(self, units: dict[str, str]) -> dict[str, str]:
        """With the two deviations. ``fit.posterior`` has each year's effect."""
        return units | dict.fromkeys(_SCALES, "log hazard ratio")

    @property
    def defaults(self) -> Mapping[str, Any]:
        """A forecast starts today, unless it is given another."""
        return {CALENDAR_YEAR: self.present}

    @property
    def width(self) -> int:
        """A forecast holds the hazards of every year."""
        return _AHEAD

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with the dates of their last records."""
        assert histories is not None, "the fit's own data have dates"
        time = np.nan_to_num(histories["time"][histories.last], nan=self.present)
        return rows.assign(**{CALENDAR_YEAR: time})

    def as_pairs(self, covariates: pd.DataFrame, years_ago: Any = 0.0) -> pd.DataFrame:
        """Assets with the date of some years ago."""
        return covariates.assign(**{self.column: covariates[CALENDAR_YEAR] - years_ago})

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The future through one path of years for each draw, which all assets share."""
        since = assets.covariates[[CALENDAR_YEAR]].to_numpy(float) - self.first
        edges = np.arange(self.count + _AHEAD)
        edges = edges[edges > since.min()]

        def change(process: Any, draws: xr.Dataset, _: Any, unknown: UnknownFrailties) -> Process:
            chain, scores = HiddenChain.of(process), future_scores(draws, unknown, _AHEAD, 1)[:, 0]
            walk, noise = (draws[x].values for x in _SCALES)
            effects = continued(draws["year_effect"].values, walk, noise, scores)
            # The mean of the fitted years' noise went into the intercepts, and does not last.
            effects[:, self.count :] -= (noise * scores[:, 0, 1])[:, None] / np.sqrt(self.count)
            factors = np.exp(np.pad(effects, [(0, 0), (1, 0)]))
            ages, rates = chain.bands or (np.full((len(since), 1), np.inf), chain.rates[None])
            ends = np.sort(np.hstack([ages, (edges - since).clip(0)]), axis=1)
            within = np.pad(ends[:, :-1], [(0, 0), (1, 0)]) + _INSTANT
            band = (ages[:, None] < within[..., None]).sum(axis=-1).T
            year = (np.floor(since + within).T + 1).clip(0, effects.shape[1]).astype(np.int64)
            own = rates[band, :, np.arange(len(since))] * factors.T[year][..., None]
            return HiddenChain.of(
                chain, bands=Bands(ends, np.ascontiguousarray(own.swapaxes(1, 2)))
            )

        return change
