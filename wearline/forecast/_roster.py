"""Who is in the network: the assets as last inspected, and which of them a forecast leaves out."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd

from wearline.core._arrays import Mask
from wearline.core._assets import Histories
from wearline.core._errors import DataWarning, WearlineError, counted, listing, warn
from wearline.core._protocols import Deterioration
from wearline.core._scale import label_key
from wearline.data.files._table import find_column
from wearline.data.inspections._earlier import earlier_records
from wearline.data.inspections._inspections import Inspections, source_of
from wearline.data.inspections._internal import coded_pairs, latest_and_standing, roles_of, scale_of
from wearline.data.inspections._standing import Standing

DEPARTED, ASTRAY = "left the network", "place far astray"


@dataclass(frozen=True)
class Roster:
    """Some assets, each as at its last record.

    Attributes
    ----------
    rows
        Like those of `Inspections.latest`, with the covariates of each asset's past filled in.
    source
        The data that the rows were taken from: the fit's own, or newer ones.
    histories
        The records so far, if the model has a use for them.
    absent
        For each row, why forecasts leave it out by default: `DEPARTED`, `ASTRAY`, or "" if they
        do not. Rows that the user gave are never absent.
    left_out
        In words, how many are absent and why, and how to bring them back.
    """

    rows: pd.DataFrame
    source: Inspections
    histories: Histories | None
    absent: Any
    left_out: str = ""

    @classmethod
    def of(cls, model: Deterioration, data: Inspections, at: Any = None) -> Self:
        """The rows ``at``, or else every asset of some data: the fit's own, or ``at``."""
        if not (at is None or isinstance(at, Inspections)):
            source = source_of(at)
            return cls.of_records(model, data, _with_rating(at), data if source is None else source)
        source = data if at is None else at
        rows, standing = latest_and_standing(source)
        if source.records is None:  # a pair gives its age as at the earlier inspection
            rows = rows.drop(columns=[x for x in rows if find_column(x, model.defaults)])
        standing = _without_ended(standing, model, rows, source)
        absent = np.where(standing.stands, "", DEPARTED).astype(object)
        if model.field is not None:
            absent[standing.stands & model.field.strays(data, rows)] = ASTRAY
        note = _left_out(absent, standing.reason, "fit.data" if at is None else "data")
        return replace(cls.of_records(model, data, rows, source), absent=absent, left_out=note)

    @classmethod
    def of_records(
        cls, model: Deterioration, data: Inspections, rows: pd.DataFrame, source: Inspections
    ) -> Self:
        """Any records of ``source``, each with what was known of its asset up to its date."""
        _check_scale(model, source)
        histories = None
        if model.reads_histories and len(rows):
            if dated := [x for x in (source, data) if x.records is not None]:
                columns = list(model.typical), model.carried
                histories = earlier_records(rows, dated[0], data, model.scale, *columns)
            rows = model.with_past(rows, histories)
        return cls(rows, source, histories, np.full(len(rows), "", object))

    def take(self, chosen: Mask) -> Self:
        """Some of the assets."""
        if chosen.all():
            return self
        histories = None if self.histories is None else self.histories.take(chosen)
        return replace(
            self, rows=self.rows[chosen], histories=histories, absent=self.absent[chosen]
        )

    def forecastable(self, model: Deterioration) -> Self:
        """The assets that are not absent, less any that the model cannot take, with a warning."""
        present = self.take(self.absent == "")
        usable = model.can_forecast(present.rows)
        if not usable.any():
            raise WearlineError(
                "No asset has usable covariates at its latest inspection. Give at=."
            )
        if usable.all():
            return present
        note = (
            f"{counted((~usable).sum(), 'asset')} of {len(usable):,} left out of the forecast "
            f"({listing(present.rows.index[~usable], 5)}): at the latest inspection a covariate"
            f"{' or the place' * (model.field is not None)} is missing, impossible or of a new "
            "category. Mend them in fit.data.standing, and pass that as at=."
        )
        warn(note, DataWarning)
        return replace(present.take(usable), left_out=f"{self.left_out} {note}".strip())

    @property
    def time(self) -> str | None:
        """The column with the date of each last record, or None if the data are pairs."""
        return roles_of(self.source).time


def _check_scale(model: Deterioration, source: Inspections) -> None:
    """Ratings that were merged in reading cannot be told apart again."""
    places = model.scale.positions
    for group in scale_of(source).groups:
        if len({places[key] for key in map(label_key, group) if key in places}) > 1:
            raise WearlineError(
                f"at: these data merge the ratings {listing(group)}, which the fit keeps apart. "
                f"Read them on the fit's scale, {model.scale}."
            )


def _with_rating(rows: pd.DataFrame) -> pd.DataFrame:
    if (header := find_column("rating", rows.columns)) is None:
        raise WearlineError("at lacks 'rating'. start='latest' needs the rows of fit.data.latest.")
    return rows if header == "rating" else rows.rename(columns={header: "rating"})


def _without_ended(
    standing: Standing, model: Deterioration, rows: pd.DataFrame, data: Inspections
) -> Standing:
    """An asset has left if it is in a final rating at which the records stop, such as a burst.

    Dates alone would keep those that ended lately. In a one-way model the worst rating is a grade
    like the others.
    """
    if model.moves.one_way or data.records is None:
        return standing
    stops = model.moves.final & ~np.isin(np.arange(len(model.scale)), coded_pairs(data)[0])
    if not (ended := stops[model.scale.encode(rows["rating"])]).any():
        return standing
    reasons = [f"ended in {listing(compress(model.scale.labels, stops))}"]
    reasons += [standing.reason] * bool((~standing.stands & ~ended).any())
    return Standing(standing.stands & ~ended, "; or ".join(reasons))


def _left_out(absent: Any, departure: str, name: str) -> str:
    reasons = {
        DEPARTED: f"as having left the network ({departure})",
        ASTRAY: "for a place far astray",
    }
    counts = {why: int((absent == key).sum()) for key, why in reasons.items()}
    if not (parts := [f"{n:,} {why}" for why, n in counts.items() if n]):
        return ""
    return (
        f"Of {len(absent):,} assets on record, this leaves out {' and '.join(parts)}. "
        f"To bring them back, pass at={name}.latest."
    )
