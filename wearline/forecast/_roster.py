"""Who is in the network: the assets as last inspected, and which of them a forecast leaves out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Mask
from wearline.core._assets import CALENDAR_YEAR, Histories
from wearline.core._deterioration import Deterioration
from wearline.core._errors import DataWarning, WearlineError, counted, listing, warn
from wearline.core._meaning import Meaning
from wearline.core._messages import Call, Message, Option, joined
from wearline.core._scale import label_key
from wearline.data.files._table import find_column
from wearline.data.inspections._earlier import asset_ids, earlier_records
from wearline.data.inspections._inspections import Inspections, source_of
from wearline.data.inspections._internal import (
    latest_rows,
    roles_of,
    scale_of,
    timeline_of,
    with_ends,
)
from wearline.data.inspections._networks import about_departures
from wearline.data.inspections._sightings import SAME_DATE

DEPARTED = "left the network"
ASTRAY = "place far astray"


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
    in_force
        For a model of the ratings on record: which rows are still their asset's rating today.
    """

    rows: pd.DataFrame
    source: Inspections
    histories: Histories | None
    absent: NDArray[np.object_]
    left_out: str = ""
    in_force: Mask | None = None

    @classmethod
    def of(
        cls, model: Deterioration, data: Inspections, at: pd.DataFrame | Inspections | None = None
    ) -> Self:
        """The rows ``at``, or else every asset of some data: the fit's own, or ``at``."""
        if not (at is None or isinstance(at, Inspections)):
            source = source_of(at)
            return cls.of_records(model, data, _with_rating(at), data if source is None else source)
        source = with_ends(data if at is None else at, model.ends_of_life)
        rows = latest_rows(source)
        if source.records is None:  # a pair gives its age as at the earlier inspection
            rows = rows.drop(columns=[name for name in rows if find_column(name, model.defaults)])
        departures = source.left_out
        stands = ~rows.index.isin(departures.index)
        absent = np.where(stands, "", DEPARTED).astype(object)
        if model.field is not None:
            absent[stands & model.field.strays(data, rows)] = ASTRAY
        note = _left_out(absent, departures, "fit.data" if at is None else "data")
        return replace(cls.of_records(model, data, rows, source), absent=absent, left_out=note)

    @classmethod
    def of_records(
        cls, model: Deterioration, data: Inspections, rows: pd.DataFrame, source: Inspections
    ) -> Self:
        """Any records of ``source``, each with what was known of its asset up to its date."""
        _check_scale(model, source)
        if timeline_of(source).has_late_strays:
            warn(timeline_of(source).about_strays(), DataWarning)
        histories = None
        if model.reads_histories and len(rows):
            dated = [candidate for candidate in (source, data) if candidate.records is not None]
            if dated:
                histories = earlier_records(
                    rows, dated[0], data, model.scale, list(model.typical), model.carried
                )
            rows = model.with_past(rows, histories)
        roster = cls(rows, source, histories, np.full(len(rows), "", object))
        if model.meaning is Meaning.RECORDED and histories is not None:
            dated_source = source if timeline_of(source).recorded_to is not None else data
            return roster._as_on_record(dated_source, histories["time"][histories.last])
        return roster

    def _as_on_record(self, data: Inspections, time: Floats) -> Self:
        """With the date up to which each row is known to have stayed the rating on record."""
        timeline = timeline_of(data)
        in_force = np.ones(len(time), bool)
        if timeline.clock == "editions":
            latest_dates = latest_rows(data)[roles_of(data).time]
            ids = asset_ids(self.rows, data)
            is_superseded = time < latest_dates.reindex(ids).to_numpy(float) - SAME_DATE
            in_force = np.isnan(time) | ~(is_superseded | ids.isin(list(timeline.absent)))
        assert timeline.recorded_to is not None
        known_to = np.where(in_force, np.fmax(time, timeline.recorded_to), time)
        return replace(self, rows=self.rows.assign(**{CALENDAR_YEAR: known_to}), in_force=in_force)

    def take(self, chosen: Mask) -> Self:
        """Some of the assets."""
        if chosen.all():
            return self
        histories = None if self.histories is None else self.histories.take(chosen)
        in_force = None if self.in_force is None else self.in_force[chosen]
        return replace(
            self,
            rows=self.rows[chosen],
            histories=histories,
            absent=self.absent[chosen],
            in_force=in_force,
        )

    def forecastable(self, model: Deterioration) -> Self:
        """The assets that are not absent, less any that the model cannot take, with a warning."""
        present = self.take(self.absent == "")
        usable = model.can_forecast(present.rows)
        if not usable.any():
            raise WearlineError(
                Message(
                    "no_usable_asset",
                    "No asset has usable covariates at its latest inspection. Give {at}.",
                    at=Option("at"),
                )
            )
        if usable.all():
            return present
        note = Message(
            "unusable_assets",
            "{assets} of {total:,} left out of the forecast ({named}): at the latest inspection "
            "{what} is missing, impossible or of a new category. Mend them in {standing}, and pass "
            "that as {at}.",
            assets=counted((~usable).sum(), "asset"),
            total=len(usable),
            named=listing(present.rows.index[~usable], 5),
            what="a covariate" if model.field is None else "a covariate or the place",
            standing=Call("fit.data.standing"),
            at=Option("at"),
        )
        warn(note, DataWarning)
        return replace(present.take(usable), left_out=joined([self.left_out, note]))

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
    header = find_column("rating", rows.columns)
    if header is None:
        raise WearlineError("at lacks 'rating'. start='latest' needs the rows of fit.data.latest.")
    return rows if header == "rating" else rows.rename(columns={header: "rating"})


def _left_out(absent: NDArray[np.object_], departures: pd.Series, name: str) -> str:
    parts = [about_departures(departures)] if len(departures) else []
    astray = int((absent == ASTRAY).sum())
    if astray:
        parts.append(f"{astray:,} for a place far astray")
    if not parts:
        return ""
    return Message(
        "left_out",
        "Of {total:,} assets on record, this leaves out {who}. To bring them back, pass {at}.",
        total=len(absent),
        who=joined(parts, " and "),
        at=Call(f"at={name}.latest"),
    )
