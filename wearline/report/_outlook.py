"""The outlook of a network as it is maintained: its figures, its words and its report."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from wearline import forecast
from wearline.core._errors import counted, listing
from wearline.core._fits import description_of
from wearline.core._scale import Scale
from wearline.data.inspections._internal import scale_of
from wearline.forecast._record import LOWEST, Inventory, shares_on_record
from wearline.forecast._shares import (
    Classes,
    federal_classes,
    whole_assets,
    with_limit,
)
from wearline.forecast._starting_state import PRESENT
from wearline.plots._fan import fan_chart
from wearline.report import _sections
from wearline.report._answer import (
    Answer,
    Document,
    Section,
    for_any_reader,
    joined,
    percent,
    with_range,
)
from wearline.report._fit_answer import estimation_failure
from wearline.report._markup import folded, grid, paragraph, picture
from wearline.report._watch import are_alike, assets_to_watch

if TYPE_CHECKING:
    from wearline.inference._result import Fit
    from wearline.studies._inventory_scores import InventoryBacktest

MODEL = "network_model"  # its name in the backtest
_FUTURES = 400
_TIE = 0.1  # scores within this share of the model's count as level with it
_APART = (
    "Each network was fitted apart, with years of its own. If good and bad years come to all at "
    "once, the range is too narrow."
)
_CAPTION = "The share on record, and its mean forecast. The bands hold 50% and 90% of the futures."


def usual_classes(scale: Scale) -> Any:
    """The federal classes if the scale has them, and else its best, middle and worst thirds."""
    if federal_classes(scale) is not None:
        return "federal"
    labels, third = scale.labels, max(1, round(len(scale) / 3))
    classes = {"good": labels[:third], "fair": labels[third:-third], "poor": labels[-third:]}
    return {name: own for name, own in classes.items() if own}


@dataclass(frozen=True)
class Outlook:
    """The years to come of one network, or of several that were fitted apart.

    The last of the ``classes`` is the one to watch. ``untested`` says why there is no ``backtest``.
    """

    fits: Mapping[Any, "Fit"]
    years: int
    classes: Any
    size: str | None
    limit: float | None
    seed: int
    backtest: "InventoryBacktest | None" = None
    untested: str = "To see how past forecasts fared, run 'wearline outlook' or studies.backtest."

    @cached_property
    def _scale(self) -> Scale:
        data = next(iter(self.fits.values())).data
        return scale_of(next(iter(data.values())) if isinstance(data, Mapping) else data)

    @cached_property
    def _classes(self) -> Classes:
        return Classes.parse(self.classes, self._scale)

    @cached_property
    def parts(self) -> dict[Any, xr.DataArray]:
        """Each network's shares, from now on."""
        asked: dict[str, Any] = {
            "classes": self.classes,
            "size": self.size,
            "limit": self.limit,
            "draws": _FUTURES,
        }
        return {
            key: forecast.shares(
                fit, range(self.years + 1), origin=PRESENT, seed=self.seed + k, **asked
            )
            for k, (key, fit) in enumerate(self.fits.items())
        }

    @cached_property
    def shares(self) -> xr.DataArray:
        """Those of all the networks together, whose draws are added up."""
        parts = list(self.parts.values())
        total = sum(x.attrs["total"] for x in parts)
        found = parts[0].copy(data=sum(x.values * x.attrs["total"] for x in parts) / total)
        return with_limit(found, found.attrs["limit"]) if "limit" in found.attrs else found

    @cached_property
    def record(self) -> pd.DataFrame:
        """The shares on record, by year."""
        if self.backtest is not None:
            return self.backtest.record
        inventories = [Inventory.of(x.data, LOWEST, self.size) for x in self.fits.values()]
        return shares_on_record(inventories, self._classes)

    @property
    def table(self) -> pd.DataFrame:
        """For some of the years: each class's share in per cent, and the chance of the limit."""
        ahead = sorted({0, *(x for x in (1, 2, 5, 10, 20, 30) if x < self.years), self.years})
        columns = {
            str(name): [_cell(self.shares.sel(year=year, condition=name)) for year in ahead]
            for name in self._classes.names
        }
        if "limit" in self.shares.attrs:
            heading = (
                f"chance of over {100 * self.shares.attrs['limit']:g}% {self._classes.names[-1]}"
            )
            columns[heading] = [
                _chance(x) for x in self.shares["over_limit"].sel(year=ahead).values
            ]
        return pd.DataFrame(columns, pd.Index(self.record.index[-1] + np.array(ahead), name="year"))

    @property
    def by_part(self) -> pd.DataFrame:
        """Each network's share in the last class, now and at the horizon, the highest first."""
        last = {key: x.isel(condition=-1) for key, x in self.parts.items()}
        order = sorted(last, key=lambda key: -float(last[key].isel(year=-1).mean()))
        rows = [[_cell(last[key].isel(year=k)) for k in (0, -1)] for key in order]
        return pd.DataFrame(rows, order, ["now", f"in {self.years} years"])

    @cached_property
    def to_watch(self) -> pd.DataFrame:
        """The assets not yet in the last class that are expected to add most to it."""
        requests = whole_assets(next(iter(self.fits.values())), None, PRESENT, _FUTURES, self.seed)
        return assets_to_watch(requests, self._classes.within[:, -1], self.years, self.size)

    @property
    def record_of_forecasts(self) -> pd.DataFrame:
        """By horizon: each method's error in the last class, in points; and the model's hits."""
        assert self.backtest is not None
        shares = self.backtest.shares.xs(self._classes.names[-1], level="condition")
        errors = 100 * shares["crps"].groupby(["horizon", "model"], sort=False).mean().unstack()
        own = shares.xs(MODEL)
        hits = own["covered"].groupby("horizon").agg(lambda x: f"{x.sum()} of {len(x)}")
        table = errors[[MODEL, *errors.columns.drop(MODEL)]].assign(**{"within its range": hits})
        return table.rename_axis(index="years ahead", columns=None)

    def answer(self) -> Answer:
        """In plain words."""
        names, last, unit = (
            self._classes.names,
            self.shares.isel(condition=-1),
            self.size or "assets",
        )
        now, year = self.shares.isel(year=0).mean(["chain", "draw"]), self.record.index[-1]
        assets = sum(int(x.attrs["at"].split()[0].replace(",", "")) for x in self.parts.values())
        ratings = self._classes.last_ratings(self._scale)
        verb, each = "is" if self.size else "are", zip(now.values, names, strict=True)
        listed = joined(f"{percent(x)} {verb} {name}" for x, name in each)
        today = (
            f"In {year} the network has {assets:,} assets. "
            f"{f'By {unit}' if self.size else 'Of those'}, {listed}, which means a rating of "
            f"{joined(ratings, 'or')}."
        )
        ahead = (
            f"{last.attrs['assumes'].capitalize()}, {with_range(last.isel(year=-1), percent)} will "
            f"be {names[-1]} in {year + self.years}."
        )
        if "limit" in last.attrs:
            chance = _chance(last["over_limit"].values[-1])
            ahead += f" The chance that this is over {100 * last.attrs['limit']:g}% is {chance}."
        if len(self.fits) > 1:
            advice = f"The share will be highest in {joined(self.by_part.index[:3])}."
        elif len(watched := self.to_watch.index[:3]):
            advice = (
                f"Of the assets not yet {names[-1]}, watch {joined(watched)}: they are expected to "
                "add most to that share."
            )
            advice += " Others come so close that the order means little." * are_alike(
                self.to_watch
            )
        else:
            advice = ""
        trust, sound = self._trust()
        return Answer(
            today,
            ahead,
            f"{advice} For a list of works within a budget, run 'wearline plan'.".strip(),
            trust,
            sound,
        )

    def _trust(self) -> tuple[str, bool]:
        failed = {key: text for key, fit in self.fits.items() if (text := estimation_failure(fit))}
        parts = [
            f"For {listing(failed, 5)}: " * (len(self.fits) > 1) + x
            for x in list(failed.values())[:1]
        ]
        notes = (x for fit in self.fits.values() for x in getattr(description_of(fit), "notes", ()))
        rest = [*dict.fromkeys(notes), *[_APART] * (len(self.fits) > 1)]
        if self.backtest is None:
            return " ".join(
                [*parts, f"This forecast has not been tested. {self.untested}", *rest]
            ), not failed
        own = self.backtest.shares.xs(
            (MODEL, self._classes.names[-1]), level=["model", "condition"]
        )
        gaps, origins = 100 * (own["forecast"] - own["observed"]), own.index.unique("origin")
        leans = abs(gaps.mean()) > 0.6 * gaps.abs().mean()
        lean = f", mostly too {'high' if gaps.mean() > 0 else 'low'}" if leans else ""
        parts.append(
            f"Made in {joined(origins)}, the same forecast was off by {gaps.abs().mean():.1f} "
            f"percentage points on average{lean}, and its range held the outcome in "
            f"{own['covered'].sum()} of {counted(len(own), 'case')}."
        )
        errors = self.record_of_forecasts.iloc[:, :-1]
        # A rule must lead by more than the simulation's own error, or the seed would decide.
        wins = errors.drop(columns=MODEL).lt(errors[MODEL] * (1 - _TIE), axis=0)
        beaten, now = wins.any(axis=1), percent(self.record.iloc[-1, -1])
        for rule in wins.columns[wins.any()]:
            horizons = _spans(list(wins.index[wins[rule]]))
            says = f", and says {now}" * (rule == "nothing changes")
            unit = "year" if horizons == "1" else "years"
            parts.append(f"The simple rule '{rule}' did better {horizons} {unit} ahead{says}.")
        parts += ["None of three simple rules did clearly better."] * (not beaten.any())
        sound = not failed and own["covered"].mean() >= 0.7 and beaten.mean() <= 0.5
        return " ".join([*parts, *rest]), bool(sound)

    def draw(self, ax: Any = None) -> Any:
        """The fan chart of the last class."""
        if self.backtest is not None:
            return self.backtest.plot(self.shares, model=MODEL, ax=ax)
        return fan_chart(self.record.iloc[:, -1], None, self.shares, self.size or "assets", ax)

    def document(self) -> Document:
        """The plan of its report."""
        evidence: list[Section] = [("The years to come", self._years)]
        evidence += [("How past forecasts fared", self._past)] * (self.backtest is not None)
        appendix: list[Section] = []
        if len(self.fits) == 1:
            (fit,) = self.fits.values()
            evidence.append(("Assets to watch", self._watch))
            appendix = _sections.appendix(fit)
        else:
            evidence.append(("Each network", lambda: [grid(self.by_part, len(self.fits))]))
            first, fit = next(iter(self.fits.items()))
            appendix = [(f"Model, as fitted to {first}", partial(_sections.model, fit))]
        return Document(
            self.answer, lambda: [picture(_CAPTION, self.draw, 3.1)], evidence, appendix
        )

    def _years(self) -> Iterator[str]:
        yield paragraph(
            f"Per cent of {self.size or 'assets'}, {self.shares.attrs['assumes']}, with 90% "
            "intervals:"
        )
        yield grid(self.table)
        if len(self.fits) == 1:
            yield paragraph(for_any_reader(self.shares.attrs.get("left_out") or ""), "aside")

    def _past(self) -> Iterator[str]:
        assert self.backtest is not None
        yield paragraph(
            "The model was fitted again to the records up to some past years, and its forecasts "
            f"of the share {self._classes.names[-1]} were set beside what came. The table has "
            "each method's error in percentage points, as the continuous ranked probability "
            "score: the less, the better. It judges the whole range, and so differs from the error "
            "of the mean. Counting repeats the yearly moves that were seen, and "
            "recent counting weighs the last years most."
        )
        yield grid(self.record_of_forecasts)
        yield folded("Every forecast", grid(self.backtest.shares.xs(MODEL), 400))

    def _watch(self) -> Iterator[str]:
        name = self._classes.names[-1]
        yield paragraph(
            f"Of the assets not yet {name}, these are expected to add most to that share. The "
            f"chance is that of being {name} in {self.years} years, with repairs at their usual "
            "pace."
        )
        table = self.to_watch
        yield grid(
            table.rename(columns={"size": self.size}) if self.size else table.drop(columns="size")
        )


def _cell(draws: xr.DataArray) -> str:
    low, high = 100 * np.quantile(draws, [0.05, 0.95])
    return f"{100 * float(draws.mean()):.1f}" + f" ({low:.1f} to {high:.1f})" * bool(
        high - low > 0.05
    )


def _chance(probability: float) -> str:
    return (
        "under 1%"
        if probability < 0.01
        else "over 99%"
        if probability > 0.99
        else f"{probability:.0%}"
    )


def _spans(years: list[int]) -> str:
    """Such as '1 and 4 to 10'."""
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return joined(y for x in runs for y in ([f"{x[0]} to {x[-1]}"] if len(x) > 2 else x))
