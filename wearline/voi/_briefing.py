"""The figures of the main job: lives, tail risk, and the assets that are worth inspecting."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from wearline import diagnostics, forecast, risk
from wearline.core._arrays import Mask
from wearline.core._checks import check_number
from wearline.core._errors import WearlineError, check_count, check_level
from wearline.core._labels import interval_ends
from wearline.core._messages import Message, Option
from wearline.core._scale import Label
from wearline.diagnostics._convergence import Diagnosis
from wearline.diagnostics._predictive import PredictiveCheck
from wearline.diagnostics._verdict import with_predictive_check
from wearline.forecast._census import Census
from wearline.forecast._origin import PRESENT
from wearline.forecast._request import Request, assumption_of, deterioration
from wearline.voi._shortlist import Tie, shortlist
from wearline.voi._waiting import repair_or_wait

if TYPE_CHECKING:
    from wearline.inference._result import Fit

_DRAWS = 200
_DRAWS_OF_A_LIFE = 400
_MISREADING = 0.1  # the chance that an inspection is off by one rating


@dataclass(frozen=True, kw_only=True)
class Question:
    """What a briefing is asked, checked. The fields are the arguments of `report.write`."""

    years: float
    level: float
    inspect: int
    failure_cost: float

    def __post_init__(self) -> None:
        check_number("years", self.years)
        check_level(self.level)
        check_count("inspect", self.inspect, least=0)
        check_number("failure_cost", self.failure_cost)


class Life(NamedTuple):
    """The expected years of the typical asset, with 90% intervals.

    Attributes
    ----------
    asset
        That asset, in words.
    table
        A row for the stay in each of the ``ratings``, and a last one for the whole life.
    ratings
        It is empty if the hazards change with time, since a stay then has no one length.
    """

    asset: str
    table: pd.DataFrame
    ratings: list[Label]


class TailRisk(NamedTuple):
    """Of so many ``assets``, the number in a final rating: ``now``, and at the horizon.

    ``not_forecast`` counts the standing assets that are not among them.
    """

    assets: float
    now: float
    expected: float
    var: float
    cvar: float
    not_forecast: float


class Shortlist(NamedTuple):
    """The assets whose inspection is worth most, in repairs.

    Attributes
    ----------
    certain
        By id, those that have a place: their ``rating``, ``value``, the action ``otherwise``, and
        how many ``assets`` the row stands for.
    tied
        The same columns for the assets of the ``tie``, with a row for each rating and action.
    tie
        The assets of equal value that do not all fit on the list, if there are any.
    is_weighted
        Whether a row of the data may stand for several assets.
    """

    certain: pd.DataFrame
    tied: pd.DataFrame
    tie: Tie | None
    is_weighted: bool


@dataclass(frozen=True)
class Briefing:
    """One fit's answers to a question. Each is worked out when it is first asked for."""

    fit: "Fit"
    question: Question

    @cached_property
    def _network(self) -> Request:
        """The standing assets, as of today."""
        return Request.make(self.fit, None, "latest", _DRAWS, PRESENT)

    @cached_property
    def census(self) -> Census:
        """The network today, as on record."""
        return Census.of([self.fit.data])

    @property
    def assumes(self) -> str:
        """What the forecasts take for granted about repairs, as a clause."""
        return assumption_of(deterioration(self.fit))

    @property
    def origin(self) -> float | None:
        """Today, if the data have a calendar."""
        return self._network.state.origin

    @cached_property
    def predictive_check(self) -> PredictiveCheck:
        """The data beside the model's replicates. It raises if the fit cannot make any."""
        return diagnostics.predictive_check(self.fit)

    @cached_property
    def verdict(self) -> Diagnosis:
        """One verdict on the fit's own diagnosis and on its predictive checks."""
        if self.fit.method == "prior":
            return self.fit.diagnose()  # replicates of a prior need not look like the data
        try:
            return with_predictive_check(self.fit.diagnose(), self.predictive_check)
        except WearlineError:
            return with_predictive_check(self.fit.diagnose(), None)

    @property
    def _is_an_end(self) -> Mask:
        return deterioration(self.fit).moves.target(None)

    @property
    def ends(self) -> list[Label]:
        """The ratings in which a life ends: the worst, or all the final ones that compete."""
        return list(compress(deterioration(self.fit).scale.labels, self._is_an_end))

    @property
    def ended_on_record(self) -> float:
        """How many of the standing assets are in the `ends`, by their last records."""
        return float(self.census.counts[self._is_an_end].sum())

    @cached_property
    def life(self) -> Life:
        """The typical asset's years in each rating, and in all."""
        fit = self.fit
        ratings = fit.data.ratings
        asset = forecast.expected_life(fit, until=ratings[0], draws=1).attrs["at"]
        summary = fit.summary(level=0.9)
        if "life" in summary.index:
            rows = [*(f"stay[{rating}]" for rating in ratings[:-1]), "life"]
            centre = "estimate" if fit.method == "mle" else "mean"
            return Life(asset, summary.loc[rows, [centre, "5%", "95%"]], ratings[:-1])

        life = forecast.expected_life(fit, draws=_DRAWS_OF_A_LIFE)
        if fit.method == "mle":
            return Life(asset, pd.DataFrame({"estimate": [life.item()]}), ratings=[])
        draws = life.values.reshape(-1, 1)
        table = pd.DataFrame({"mean": draws.mean(axis=0)})
        with np.errstate(invalid="ignore"):  # a life may be infinite
            table[["5%", "95%"]] = interval_ends(draws, 0.9)
        return Life(asset, table.rename_axis(columns=life.attrs.get("assumes")), ratings=[])

    @cached_property
    def futures(self) -> xr.DataArray:
        """The fleet's counts now, and at the horizon."""
        years = [0, self.question.years]
        return forecast.simulate(self.fit, years, origin=PRESENT, seed=self.fit.settings["seed"])

    @property
    def ended(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The number of assets in the `ends` in each future: now, and at the horizon."""
        counts = self.futures.isel(rating=self._is_an_end).sum("rating")
        return counts.isel(year=0), counts.isel(year=1)

    @cached_property
    def tail_risk(self) -> TailRisk:
        """The mean and the upper tail of the number of assets in the `ends`."""
        now, at_the_horizon = self.ended
        assets = float(self.futures[0, 0, 0].sum())
        return TailRisk(
            assets=assets,
            now=float(now.mean()),
            expected=float(at_the_horizon.mean()),
            var=float(risk.var(at_the_horizon, self.question.level)),
            cvar=float(risk.cvar(at_the_horizon, self.question.level)),
            not_forecast=self.census.asset_count - assets,
        )

    @cached_property
    def shortlist(self) -> Shortlist:
        """The assets to inspect next year. It raises if their values cannot be estimated."""
        listed, tie = shortlist(self._values_of_inspections(), "value", self.question.inspect)
        is_weighted = bool((self._network.state.weight != 1).any())
        if tie is None:
            return Shortlist(certain=listed, tied=listed[:0], tie=None, is_weighted=is_weighted)
        alike = tie.rows.groupby(["rating", "otherwise"], sort=False, as_index=False)
        return Shortlist(
            certain=listed[~listed.index.isin(tie.rows.index)],
            tied=alike.agg({"value": "first", "assets": "sum"}),
            tie=tie,
            is_weighted=is_weighted,
        )

    def _values_of_inspections(self) -> pd.DataFrame:
        table = repair_or_wait(
            self._network,
            years=1,
            horizon=self.question.years,
            failure_cost=self.question.failure_cost,
            error=_MISREADING,
        )
        if table["value"].isna().all():
            raise WearlineError(
                Message(
                    "not_estimable",
                    "The value of an inspection rests on parameters that maximum likelihood cannot "
                    "estimate. Use {method} or 'nuts'.",
                    method=Option("method", "laplace"),
                )
            )
        state = self._network.state
        ratings = np.array(self._network.model.scale.labels, object)[state.assets.rating]
        return table.rename_axis("asset").assign(rating=ratings, assets=state.weight)
