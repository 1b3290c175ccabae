"""The main job's results, which the command prints and the report shows."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from wearline import diagnostics, forecast, risk
from wearline.core._checks import check_number
from wearline.core._errors import WearlineError, check_count, check_level, listing
from wearline.core._scale import Label
from wearline.data.inspections._internal import roles_of
from wearline.diagnostics._convergence import Diagnosis
from wearline.diagnostics._predictive import PredictiveCheck
from wearline.forecast._census import Census
from wearline.forecast._origin import PRESENT
from wearline.forecast._request import Request, assumption_of, deterioration
from wearline.report._tables import summarise
from wearline.report._verdict import with_predictive_check
from wearline.voi._shortlist import Tie, shortlist
from wearline.voi._waiting import repair_or_wait

if TYPE_CHECKING:
    from wearline.inference._result import Fit

_DRAWS = 200


@dataclass(frozen=True)
class Question:
    """The arguments of `write`, checked."""

    years: float
    level: float
    inspect: int
    failure_cost: float

    def __post_init__(self) -> None:
        check_number("years", self.years)
        check_level(self.level)
        check_count("inspect", self.inspect, least=0)
        check_number("failure_cost", self.failure_cost)


@dataclass(frozen=True)
class Briefing:
    """Lives, tail risk and what to inspect, for a deterioration model."""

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
    def ends(self) -> list[Label]:
        """The ratings in which a life ends: the worst, or all the final ones that compete."""
        model = deterioration(self.fit)
        return list(compress(model.scale.labels, model.moves.target(None)))

    @property
    def named_ends(self) -> str:
        """Such as '3', or 'burst or abandoned'."""
        return " or ".join(map(str, self.ends))

    @cached_property
    def life(self) -> tuple[str, pd.DataFrame]:
        """Whose they are; and the years in each rating and in all, with 90% intervals."""
        fit, ratings = self.fit, self.fit.data.ratings
        summary, name = fit.summary(level=0.9), f"expected life, {ratings[0]} to {self.named_ends}"
        about = forecast.expected_life(fit, until=ratings[0], draws=1).attrs["at"]
        if "life" in summary.index:
            rows = {f"stay[{x}]": f"in rating {x}" for x in ratings[:-1]} | {"life": name}
            centre = "estimate" if fit.method == "mle" else "mean"
            table = summary.loc[list(rows), [centre, "5%", "95%"]]
            return about, table.set_axis(pd.Index(rows.values()))
        life = forecast.expected_life(fit, draws=400)  # hazards that move have no stays
        if fit.method == "mle":
            return about, pd.DataFrame({"estimate": life.item()}, [name])
        return about, summarise(life)[["mean", "5%", "95%"]].set_axis([name])

    @cached_property
    def futures(self) -> xr.DataArray:
        """The fleet's counts now, and at the horizon."""
        years, seed = [0, self.question.years], self.fit.settings["seed"]
        return forecast.simulate(self.fit, years, origin=PRESENT, seed=seed)

    @property
    def ended(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The number of assets in the `ends`: now, and at the horizon."""
        counts = self.futures.isel(rating=deterioration(self.fit).moves.target(None)).sum("rating")
        return counts.isel(year=0), counts.isel(year=1)

    @property
    def tail(self) -> list[str]:
        """Of the number of assets in the worst rating: a heading, the figures, and cautions."""
        data, level, futures = self.fit.data, self.question.level, self.futures
        since = "their last inspection" if self.origin is None else f"{self.origin:.6g}"
        now, then = self.ended
        lines = [
            f"Assets in rating {self.named_ends}, of {float(futures[0, 0, 0].sum()):,.0f}, "
            f"{self.question.years:g} years after {since}, {futures.attrs['assumes']}, "
            f"by {futures.attrs['meaning']}",
            f"expected {float(then.mean()):,.0f} (now {float(now.mean()):,.0f}), "
            f"VaR {100 * level:g}% {float(risk.var(then, level)):,.0f}, "
            f"CVaR {100 * level:g}% {float(risk.cvar(then, level)):,.1f}",
        ]
        if self.census.notes():
            lines.append(" ".join(self.census.notes()))
        not_forecast = self.census.asset_count - float(futures[0, 0, 0].sum())
        if not_forecast > 0.5:
            lines.append(
                f"The forecast lacks {not_forecast:,.0f} of the standing assets, whose covariates "
                "or place cannot be used."
            )
        if (roles := roles_of(data)).asset is None:
            counts_as = "one asset" if roles.weight is None else "as many assets as its weight"
            lines.append(f"Each pair counts as {counts_as}, since no column of ids was named.")
        if self.fit.method == "mle":
            lines.append(
                "This leaves out the uncertainty of the estimates; method='nuts' counts it."
            )
        return lines

    @property
    def to_inspect(self) -> tuple[str, pd.DataFrame]:
        """What the list rests on; and the assets whose inspection is worth most, in repairs.

        Assets of equal value that do not all fit on the list share a row for each rating.
        """
        asked, (listed, tie) = self.question, self._shortlist
        basis = (
            f"Inspect next year, if a repair costs 1, reaching rating {self.named_ends} "
            f"within {asked.years:g} years costs {asked.failure_cost:g},\nand one rating in ten is "
            "off by one"
        )
        if roles_of(self.fit.data).asset is None:
            basis += ". Without ids, an asset goes by its row in fit.data.latest, from 0"
        if tie is not None:
            classes = tie.rows.groupby(["rating", "otherwise"], sort=False, as_index=False)
            shared = classes.agg({"value": "first", "assets": "sum"})
            names = [f"any {min(tie.places, n):,.10g} of {n:,.10g}" for n in shared["assets"]]
            parts = [listed[~listed.index.isin(tie.rows.index)], shared.set_axis(names)]
            listed = pd.concat([x for x in parts if len(x)]).rename_axis("asset")
        weighted = (self._network.state.weight != 1).any()
        return basis, listed[["rating", "value", "otherwise", *["assets"] * bool(weighted)]]

    @property
    def tie(self) -> str:
        """A sentence on the assets of equal value at the foot of the list, if there are any."""
        if (tie := self._shortlist[1]) is None:
            return ""
        return f"{tie.sentence} They are {listing(tie.rows.index, 5)}."

    @cached_property
    def _shortlist(self) -> tuple[pd.DataFrame, Tie | None]:
        asked, state = self.question, self._network.state
        costs = {"horizon": asked.years, "failure_cost": asked.failure_cost}
        table = repair_or_wait(self._network, years=1, error=0.1, **costs).rename_axis("asset")
        if table["value"].isna().all():
            raise WearlineError(
                "The value of an inspection rests on parameters that maximum likelihood cannot "
                "estimate. Use method='laplace' or 'nuts'."
            )
        rating = np.array(self._network.model.scale.labels, object)[state.assets.rating]
        return shortlist(table.assign(rating=rating, assets=state.weight), "value", asked.inspect)
