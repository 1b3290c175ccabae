"""The figures of an outlook: the network today, its record, its years to come, and past errors."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._fits import FitLike, saved_outlook, without_trend
from wearline.core._scale import Label
from wearline.data.inspections._bands import bands_of, in_own_bands
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import scale_of
from wearline.data.inspections._networks import Network, first_component
from wearline.forecast._census import Census
from wearline.forecast._origin import PRESENT
from wearline.forecast._record import LOWEST, Inventory, shares_on_record
from wearline.forecast._shares import (
    FEDERAL_LIMIT,
    Classes,
    ClassesLike,
    shares,
    usual_classes,
    whole_assets,
    with_limit,
)
from wearline.forecast._watch import assets_to_watch, leaders

MODEL = "network_model"  # its name in the backtest
USUAL_YEARS = 10
_FUTURES = 400
_PAST_INDEX = ["model", "origin", "horizon", "condition"]


@dataclass(frozen=True, kw_only=True)
class Question:
    """What an outlook was asked. The last of the ``classes`` is the one to watch."""

    years: int
    classes: ClassesLike
    size: Any = None
    limit: float | None = None
    seed: int = 0


class Change(NamedTuple):
    """The ``shares`` in an earlier ``year``, and how many assets have since crossed either way.

    They have ``entered`` the last class, or ``left`` it for a better one.
    """

    year: int
    shares: pd.Series
    entered: int
    left: int


@dataclass(frozen=True, kw_only=True)
class Prospect:
    """One network's outlook. Each figure is worked out when it is first asked for.

    Attributes
    ----------
    parts
        The records, by the key of each part that is fitted by itself. A whole network's key is "".
    fits
        By the same keys, for the parts in which some asset stands. There are none if the records
        have too few years.
    past
        The ``shares`` of the backtest, if there was one.
    """

    parts: Mapping[Any, Network]
    fits: Mapping[Any, FitLike]
    question: Question
    past: pd.DataFrame | None = None

    @classmethod
    def of_fit(cls, fit: FitLike, years: int | None, seed: int) -> Self:
        """As the fit was saved by an outlook, or else for the usual classes."""
        saved = saved_outlook(fit)
        network = fit.data if isinstance(fit.data, Mapping) else in_own_bands(fit.data)
        past = None
        if saved is None:
            classes = usual_classes(scale_of(first_component(network)))
            question = Question(years=USUAL_YEARS, classes=classes, seed=seed)
        else:
            question = Question(**saved["question"])
            if isinstance(question.classes, list):
                question = replace(question, classes=dict(question.classes))
            if saved["past"] is not None:
                past = pd.DataFrame(**saved["past"]).set_index(_PAST_INDEX)
        question = replace(question, years=years or question.years)
        return cls(parts={"": network}, fits={"": fit}, question=question, past=past)

    def to_save(self) -> dict[str, Any]:
        """What `of_fit` needs, as plain values."""
        question = asdict(self.question)
        if self.question.classes != "federal":
            own_ratings = self.ratings_by_class(first_component(next(iter(self.parts.values()))))
            question["classes"] = list(own_ratings.items())
        if isinstance(self.question.size, pd.Series):
            question["size"] = {str(k): float(x) for k, x in self.question.size.items()}
        if self.past is None:
            return {"question": question, "past": None}
        return {"question": question, "past": self.past.reset_index().to_dict("split", index=False)}

    @cached_property
    def census(self) -> Census:
        """The network today, as on record."""
        return Census.of(list(self.parts.values()), self.question.size)

    @cached_property
    def classes(self) -> Classes:
        """Those of the question."""
        return Classes.parse(self.question.classes, self.census.scale)

    @property
    def year(self) -> int:
        """The calendar year of today."""
        assert self.census.timeline.year is not None
        return self.census.timeline.year

    @cached_property
    def change(self) -> Change | None:
        """Since the network as it was known a year before the last records, if there was one."""
        found = self.census.a_year_before(list(self.parts.values()), self.question.size)
        if found is None:
            return None
        year, before = found
        is_last = self.classes.within[:, -1]
        was = pd.Series(is_last[before.ratings], before.ids)
        crossed = pd.Series(is_last[self.census.ratings], self.census.ids) - was
        return Change(
            year=year,
            shares=before.shares(self.classes),
            entered=int((crossed > 0).sum()),
            left=int((crossed < 0).sum()),
        )

    @cached_property
    def record(self) -> pd.DataFrame:
        """The shares on record, by year."""
        size = self.question.size
        inventories = [Inventory.of(part, LOWEST, size) for part in self.parts.values()]
        return shares_on_record(inventories, self.classes)

    @cached_property
    def shares_by_part(self) -> dict[Any, xr.DataArray]:
        """Each fitted part's shares, from today on."""
        return {
            key: self._shares(fit, self.question.seed + k)
            for k, (key, fit) in enumerate(self.fits.items())
        }

    def _shares(self, fit: FitLike, seed: int) -> xr.DataArray:
        asked = self.question
        limit = asked.limit
        if limit is None and asked.classes == "federal":
            limit = FEDERAL_LIMIT
        return shares(
            fit,
            range(asked.years + 1),
            classes=self.ratings_by_class(first_component(fit.data)),
            size=asked.size,
            origin=PRESENT,
            draws=_FUTURES,
            seed=seed,
            limit=limit,
        )

    def ratings_by_class(self, data: Inspections) -> dict[Any, list[Label]]:
        """The classes on the scale of some data, which may be finer than the user's."""
        within = self.classes.within[bands_of(data)]
        return {
            name: list(compress(data.ratings, inside))
            for name, inside in zip(self.classes.names, within.T, strict=True)
        }

    @cached_property
    def shares(self) -> xr.DataArray:
        """Those of all the parts together, whose draws are added up. Without a fit, today's."""
        if not self.fits:
            today = xr.DataArray(self.census.shares(self.classes))
            return today.expand_dims(chain=[0], draw=[0], year=[0])
        parts = list(self.shares_by_part.values())
        if len(parts) == 1:
            return parts[0]
        total = sum(part.attrs["total"] for part in parts)
        found = parts[0].copy(data=sum(x.values * x.attrs["total"] for x in parts) / total)
        found.attrs.pop("left_out", None)
        found.attrs["total"] = total
        found.attrs["at"] = f"{self.census.asset_count:,.0f} assets as last inspected"
        return with_limit(found, found.attrs["limit"]) if "limit" in found.attrs else found

    @cached_property
    def share_without_trend(self) -> float | None:
        """The last class's mean share at the horizon if no fit carried its trend, if one does."""
        plain_fits = {key: without_trend(fit) for key, fit in self.fits.items()}
        if all(fit is None for fit in plain_fits.values()):
            return None
        fits = {key: fit or self.fits[key] for key, fit in plain_fits.items()}
        return float(replace(self, fits=fits).shares.isel(year=-1, condition=-1).mean())

    @cached_property
    def watch(self) -> pd.DataFrame:
        """The assets not yet in the last class that are expected to add most to it."""
        census = self.census
        asked = self.question
        sizes = pd.Series(census.sizes, census.ids)
        lists = [pd.DataFrame({"size": [], "chance": []}, census.ids[:0])]
        for k, fit in enumerate(self.fits.values()):
            requests = whole_assets(fit, None, PRESENT, _FUTURES, asked.seed + k)
            within = self.classes.within[bands_of(first_component(fit.data)), -1]
            lists.append(assets_to_watch(requests, within, asked.years, sizes))
        table = leaders(pd.concat(lists[1:] or lists))
        ratings = census.ratings[census.ids.get_indexer(table.index)]
        table.insert(0, "rating", np.asarray(census.scale.decode(ratings)))
        return table

    @property
    def past_forecasts(self) -> pd.DataFrame:
        """The model's own, of the last class, by origin and horizon."""
        assert self.past is not None
        return self.past.xs((MODEL, self.classes.names[-1]), level=["model", "condition"])

    @property
    def past_errors(self) -> pd.DataFrame:
        """By horizon: the model's error in the last class, and then each rule's, in points."""
        assert self.past is not None
        scores = self.past.xs(self.classes.names[-1], level="condition")["crps"]
        errors = 100 * scores.groupby(["horizon", "model"], sort=False).mean().unstack()
        return errors[[MODEL, *errors.columns.drop(MODEL)]]
