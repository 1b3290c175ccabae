"""Effects of calendar years, which all assets share and which persist."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, ranges
from wearline.core._assets import CALENDAR_YEAR, Assets, Histories
from wearline.core._errors import DataError, DataWarning, WearlineError, warn
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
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
from wearline.models.futures._hidden_chain import HiddenChain
from wearline.models.futures._year_effects import continued, cosines, future_scores, variances
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._options import Options
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import (
    Change,
    Cuts,
    Geometry,
    Inputs,
    Offsets,
    Priors,
    StepRates,
    TimedRateTerm,
    Values,
    positive_priors,
)
from wearline.models.ratings._term_list import TermList

_SCALES = {"year_walk": 0.15, "year_noise": 0.4}
_AHEAD = 30  # years to come that have an effect of their own; later ones keep the last
_INSTANT = 1e-6  # years


@checks_keywords
class Years(Options):
    """An effect of each calendar year on every log hazard: a random walk, plus noise.

    Budgets, inspectors, manuals and winters change from year to year, for all assets at once. Each
    draw of a forecast has one path of the years to come, so its intervals allow for that.

    It has the variables ``year_effect`` (year), and the yearly deviations ``year_walk`` and
    ``year_noise``, which also name their priors.
    """

    def __init__(self) -> None:
        super().__init__(YearsTerm())


@dataclass(frozen=True)
class YearsTerm(TimedRateTerm):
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

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Find the dates. Pairs from construction may reach back before the first fitted year."""
        timeline = yearly_timeline(data, "Years", censored=True)
        if timeline.strays:
            warn(timeline.about_strays(), DataWarning)
        assert data.records is not None
        column = str(roles_of(data).time)
        time = data.records[column].to_numpy(float)
        time = time[timeline.believes(time)]
        assert timeline.today is not None
        first, last = year_of([time.min(), time.max() - _INSTANT]).tolist()
        if last - first < 2:
            raise DataError("Years needs records that span three calendar years. Take it out.")
        admitted = replace(
            self,
            column=column,
            first=first,
            count=last - first + 1,
            present=timeline.today,
            cutting=bool(terms.with_role("repairs") or terms.recording.certain),
        )
        return admitted, data

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The yearly deviations of the walk and of the noise."""
        return tuple(_SCALES)

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The priors of the two deviations."""
        if self.column in regression.design.typical:
            raise WearlineError(
                f"Years stands for the date, so take {self.column!r} out of the formula."
            )
        deviations: dict[str, Prior] = {}
        for name, scale in _SCALES.items():
            deviations |= positive_priors(priors, name, Prior("HalfNormal", sigma=scale))
        return replace(self, priors=deviations)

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
                Message(
                    "method_refused",
                    "The effects of years need their prior, which {mle} leaves out. Use {nuts}, "
                    "or {laplace} for a first look.",
                    mle=Option("method", "mle"),
                    nuts=Option("method", "nuts"),
                    laplace=Option("method", "laplace"),
                )
            )
        pairs = coded_pairs(data)
        variance = self._variances()
        information = float(pairs.weight @ (pairs.end - pairs.start).clip(0)) / self.count
        # Pairs that span years blur the quicker changes.
        known = np.sinc(np.arange(self.count) * np.median(pairs.interval) / (2 * self.count)) ** 2
        log_scale = -pt.log1p(information * np.r_[0, known[1:]] * variance) / 2
        scores = pm.Flat("_year_score", dims="frequency") * pt.exp(log_scale)
        pm.Potential("years", (log_scale - (scores**2 + np.log(2 * np.pi)) / 2).sum())
        return self._effects(variance, pm.Deterministic("year_score", scores, dims="frequency"))

    @property
    def geometry(self) -> Geometry:
        """Either deviation can stand in for the other, which bends the posterior."""
        return Geometry(caution=10.0)

    def cuts(self, table: pd.DataFrame, years: Floats) -> Cuts | None:
        """The new years within each pair, if they are needed."""
        if not self.cutting:
            return None
        time = table[self.column].to_numpy(float)
        first = np.maximum(year_of(time) + 1, self.first)
        count = (year_of(time + years - _INSTANT) + 1 - first).clip(0)
        pair = np.repeat(np.arange(len(time)), count)
        return Cuts(pair, ranges(first, count) - time[pair])

    def in_steps(self, table: pd.DataFrame, begin: Floats, years: Floats) -> StepRates:
        """The logarithm of the mean factor over each step. Outside the fitted years it is 1."""
        since = table[self.column].to_numpy(float) + begin - self.first
        spans = np.column_stack([since, since + years.clip(_INSTANT)])
        examples, unit = distinct_rows(spans)
        length = np.diff(spans[examples], axis=1)[:, 0]
        ends = spans[examples].clip(0, self.count)
        year = ends.astype(np.int64).clip(max=self.count - 1)
        is_earlier = 1.0 * np.tri(self.count, k=-1)

        def at(values: Values) -> Tensor:
            excess = np.expm1(values["year_effect"])
            # The integral of the excess from the first year to each end of each span.
            integral = (is_earlier * excess).sum(axis=1)[year] + excess[year] * (ends - year)
            return np.log1p((integral[:, 1] - integral[:, 0]) / length)

        return StepRates(table, Offsets(unit, at))

    @property
    def statement(self) -> str:
        """The term in words."""
        return (
            f"Each calendar year from {self.first} to {self.first + self.count - 1} has an effect "
            "on every log rate, which is a random walk plus independent noise."
        )

    @property
    def units(self) -> dict[str, str]:
        """The two deviations. ``fit.posterior`` has each year's effect."""
        return dict.fromkeys(_SCALES, "log hazard ratio")

    @property
    def inputs(self) -> Inputs:
        """A forecast starts today, unless it is given a date. It holds every year's hazards."""
        return Inputs(defaults={CALENDAR_YEAR: self.present}, histories=True, width=_AHEAD)

    def with_past(self, rows: pd.DataFrame, histories: Histories | None) -> pd.DataFrame:
        """The rows with the dates of their last records."""
        assert histories is not None, "the fit's own data have dates"
        time = np.nan_to_num(histories["time"][histories.last], nan=self.present)
        return rows.assign(**{CALENDAR_YEAR: time})

    def as_pairs(self, covariates: pd.DataFrame, years_ago: Floats | float) -> pd.DataFrame:
        """Assets with the date of some years ago."""
        return covariates.assign(**{self.column: covariates[CALENDAR_YEAR] - years_ago})

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The future through one path of years for each draw, which all assets share."""
        dates = assets.covariates[CALENDAR_YEAR].to_numpy(float) - self.first

        def change(
            process: Process, draws: xr.Dataset, _: Floats, unknown: UnknownFrailties
        ) -> Process:
            return HiddenChain.of(process).with_years(self._factors(draws, unknown), dates)

        return change

    def _factors(self, draws: xr.Dataset, unknown: UnknownFrailties) -> Floats:
        """As (draw, year): 1 for all that came before, and then the fitted and the coming years."""
        scores = future_scores(draws, unknown, _AHEAD, 1)[:, 0]
        noise = draws["year_noise"].values
        effects = continued(draws["year_effect"].values, draws["year_walk"].values, noise, scores)
        # The mean of the fitted years' noise went into the intercepts, and does not last.
        effects[:, self.count :] -= (noise * scores[:, 0, 1])[:, None] / np.sqrt(self.count)
        return np.exp(np.pad(effects, [(0, 0), (1, 0)]))
