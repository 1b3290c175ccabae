"""Pairs of inspections, with all that is known of where they came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._protocols import Floats, Integers
from wearline.core._scale import Label, Scale
from wearline.data._report import Report, entries

RESERVED = ("before", "after", "interval")


@dataclass(frozen=True)
class Roles:
    """The columns that have a part to play, by name."""

    asset: str | None = None
    time: str | None = None
    rating: str | None = None
    weight: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Inspections:
    """Pairs of inspections, as the readers return them. ``len`` counts the pairs kept.

    Attributes
    ----------
    pairs
        ``before`` and ``after`` in the user's labels, ``interval`` in years, and every other
        column as it stood at the earlier inspection.
    improved
        The pairs whose rating improved, with the same columns.
    report
        What was set aside, and why.
    """

    pairs: pd.DataFrame
    improved: pd.DataFrame
    report: Report
    _scale: Scale
    _roles: Roles
    _rows: Integers  # (pair, 2): the rows of the source that hold its two inspections
    _records: Callable[[], pd.DataFrame] | None  # many uses never need them

    def __len__(self) -> int:
        return len(self.pairs)

    def __repr__(self) -> str:
        return f"Inspections on the scale {self._scale}\n{self.report._brief()}"

    def _repr_html_(self) -> str:
        return self.report._repr_html_()

    @property
    def ratings(self) -> list[Label]:
        """The ratings from best to worst."""
        return list(self._scale.labels)

    @cached_property
    def records(self) -> pd.DataFrame | None:
        """Every usable inspection in order of asset and time, or None if pairs were read."""
        return None if self._records is None else self._records()

    @property
    def latest(self) -> pd.DataFrame:
        """Each asset as last seen, with its rating in the column ``rating``.

        Pairs carry no dates. There an asset's latest rating is taken to be its worst, and
        without an asset column each pair stands for one asset.
        """
        asset = self._roles.asset
        if self.records is not None:
            latest, rating = self.records, self._roles.rating
        else:
            latest = pd.concat([self.pairs, self.improved], ignore_index=True)
            if asset is not None:
                ranks = latest.rank(method="dense").assign(
                    after=self._scale.encode(latest["after"])
                )
                latest = latest.loc[
                    ranks.sort_values(["after", *ranks.columns.drop("after")]).index
                ]
            latest, rating = latest.drop(columns=["before", "interval"]), "after"
        if asset is not None:
            latest = latest.drop_duplicates(asset, keep="last").sort_values(asset)
            latest = latest.set_axis(pd.Index(latest[asset].astype(str), name="asset"))
        others = {"rating": "rating_"} if rating != "rating" else {}
        return latest.rename(columns={**others, str(rating): "rating"})

    @cached_property
    def _start(self) -> Integers:
        return self._scale.encode(self.pairs["before"])

    @cached_property
    def _end(self) -> Integers:
        return self._scale.encode(self.pairs["after"])

    @property
    def _interval(self) -> Floats:
        return self.pairs["interval"].to_numpy(float)

    @property
    def _weight(self) -> Floats:
        name = self._roles.weight
        return np.ones(len(self)) if name is None else self.pairs[name].to_numpy(float)

    def _noting(self, *notes: str) -> "Inspections":
        """The same data with more lines in the report."""
        notes = tuple(dict.fromkeys(self.report.notes + notes))
        return replace(self, report=replace(self.report, notes=notes))

    def _without(self, drop: NDArray[np.bool_], reason: str, detail: Any) -> "Inspections":
        """The same data with some pairs moved to the report."""
        asset = None if self._roles.asset is None else self.pairs[self._roles.asset][drop].array
        report = self.report._with(
            entries(self._rows[drop, 1], reason, detail, asset),
            count_transitions(self._start[~drop], self._end[~drop], self._scale),
        )
        pairs = self.pairs[~drop].reset_index(drop=True)
        return replace(self, pairs=pairs, report=report, _rows=self._rows[~drop])


def count_transitions(start: Integers, end: Integers, scale: Scale) -> pd.DataFrame:
    """The table of pairs by rating before and after."""
    size = len(scale)
    return pd.DataFrame(
        np.bincount(start.astype(np.int16) * size + end, minlength=size**2).reshape(size, size),
        index=pd.Index(scale.labels, name="before"),
        columns=pd.Index(scale.labels, name="after"),
    )
