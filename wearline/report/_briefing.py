"""The main job's results, which the command prints and the report shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from wearline import forecast, risk, voi
from wearline.core._checks import check_number
from wearline.core._errors import check_count, check_level
from wearline.data._internal import roles_of
from wearline.report._tables import summarise

if TYPE_CHECKING:
    from wearline.inference._result import Fit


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
    def origin(self) -> float | None:
        """The last date in the data, if they have dates."""
        data = self.fit.data
        return None if data.records is None else float(data.records[roles_of(data).time].max())

    @cached_property
    def life(self) -> tuple[str, pd.DataFrame]:
        """Whose they are; and the years in each rating and in all, with 90% intervals."""
        fit, ratings = self.fit, self.fit.data.ratings
        summary, name = fit.summary(level=0.9), f"expected life, {ratings[0]} to {ratings[-1]}"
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
        return forecast.simulate(self.fit, years, origin=self.origin, seed=seed)

    @property
    def tail(self) -> list[str]:
        """Of the number of assets in the worst rating: a heading, the figures, and cautions."""
        data, level, futures = self.fit.data, self.question.level, self.futures
        since = "their last inspection" if self.origin is None else f"{self.origin:.6g}"
        now, then = (futures.isel(rating=-1, year=k) for k in (0, 1))
        lines = [
            f"Assets in rating {data.ratings[-1]}, of {float(futures[0, 0, 0].sum()):,.0f}, "
            f"{self.question.years:g} years after {since}, with no repairs",
            f"expected {float(then.mean()):,.0f} (now {float(now.mean()):,.0f}), "
            f"VaR {100 * level:g}% {float(risk.var(then, level)):,.0f}, "
            f"CVaR {100 * level:g}% {float(risk.cvar(then, level)):,.1f}",
        ]
        if roles_of(data).asset is None:
            lines.append("Each pair counts as one asset, since no asset= column was named.")
        if self.fit.method == "mle":
            lines.append(
                "This leaves out the uncertainty of the estimates; method='nuts' counts it."
            )
        return lines

    @cached_property
    def to_inspect(self) -> tuple[str, pd.DataFrame]:
        """What the list rests on; and the assets whose inspection is worth most, in repairs."""
        fit, asked = self.fit, self.question
        basis = (
            f"Inspect next year, if a repair costs 1, reaching rating {fit.data.ratings[-1]} "
            f"within {asked.years:g} years costs {asked.failure_cost:g},\nand one rating in ten is "
            "off by one"
        )
        matrix = forecast.transition_matrix(fit, asked.years, draws=200)
        if (worst := matrix.isel(after=-1).mean(["chain", "draw"])).isnull().any():
            return basis, pd.DataFrame(columns=["rating", "value", "otherwise"])
        costs = {"wait": asked.failure_cost * worst.values, "repair": 1}
        best = voi.inspection(fit, costs, years=1, error=0.1, budget=asked.inspect).best
        found = {"rating": fit.data.latest["rating"].reindex(best.index), "value": best["value"]}
        return basis, pd.DataFrame(found | {"otherwise": best["action"]})
