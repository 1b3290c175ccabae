"""The repairs that a forecast knows of: those logged since an inspection, and those scheduled."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.core._deterioration import Deterioration, Repairable
from wearline.core._errors import DataWarning, WearlineError, check_choice, counted, listing, warn
from wearline.core._messages import Call, Message
from wearline.data.inspections._earlier import asset_ids
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import repair_log
from wearline.data.records._repairs import OUTSIDE_THE_SURVEYS, repairs_since
from wearline.forecast._roster import Roster

Schedule: TypeAlias = Mapping[float, str] | Sequence[tuple[float, str]]

_SAME_DATE = 1e-7  # years


class KnownRepairs(NamedTuple):
    """As (asset, repair): the years since the asset's last record, and the position of the kind.

    Each asset's years ascend, and are infinite once it has no more repairs.
    """

    years: Floats
    kinds: Integers

    def take(self, assets: Integers | slice) -> "KnownRepairs":
        """Those of some assets, by position."""
        return KnownRepairs(self.years[assets], self.kinds[assets])

    def after(self, years: Floats) -> "KnownRepairs":
        """Those still to come when each asset has run some years, counted from then."""
        left = self.years - years[:, None]
        return _in_order(np.where(left > _SAME_DATE, left, np.inf), self.kinds)


def _in_order(years: Floats, kinds: Integers) -> KnownRepairs:
    order = years.argsort(axis=1, kind="stable")
    return KnownRepairs(np.take_along_axis(years, order, 1), np.take_along_axis(kinds, order, 1))


def repairable(model: Deterioration) -> Repairable:
    """The model's term of repairs, if it has one."""
    if model.repairs is None or not model.repairs.kinds:
        raise WearlineError(
            Message(
                "no_repairs",
                "This fit knows no repairs. Fit {call}.",
                call=Call("repair_recovery(data, repairs=…)"),
            )
        )
    return model.repairs


def logged_repairs(model: Deterioration, data: Inspections, roster: Roster) -> KnownRepairs | None:
    """The repairs made since each asset's last record, by the log of the newest data with one."""
    if model.repairs is None or roster.histories is None:
        return None
    logs = [log for log in map(repair_log, (roster.source, data)) if log is not None]
    if not logs:
        count = data.report.counts.get(OUTSIDE_THE_SURVEYS)
        if count:
            warn(
                f"This fit was saved without the dates of {counted(count, 'repair')} outside its "
                "surveys, so any made since an asset's last inspection is not counted. Fit "
                "repair_recovery again to count them.",
                DataWarning,
            )
        return None
    late = repairs_since(logs[0], asset_ids(roster.rows, roster.source), roster.histories)
    kind = pd.Index(model.repairs.kinds).get_indexer(late["kind"])
    unfitted = kind < 0
    if unfitted.any():
        warn(
            f"{counted(unfitted.sum(), 'repair')} since the last inspection "
            f"({listing(roster.rows.index[late['owner'][unfitted]], 5)}) cannot be counted: no "
            f"inspection shows what {listing(sorted(set(late['kind'][unfitted])))} does. Log each "
            "as the fitted kind that it is most like.",
            DataWarning,
        )
    late = late.assign(kind=kind)[~unfitted].sort_values(["years", "kind"])
    if not len(late):
        return None
    places = late["owner"].to_numpy(), late.groupby("owner").cumcount().to_numpy()
    years = np.full((len(roster.rows), places[1].max() + 1), np.inf)
    kinds = np.zeros(years.shape, np.int64)
    years[places] = late["years"]
    kinds[places] = late["kind"]
    return KnownRepairs(years, kinds)


def with_schedule(
    logged: KnownRepairs | None, model: Deterioration, schedule: Schedule | None, lag: Floats
) -> KnownRepairs | None:
    """The logged repairs, and those that every asset gets some years after the origin."""
    listed: list[Any] = list(schedule.items() if isinstance(schedule, Mapping) else schedule or ())
    if not listed:
        return logged
    names = repairable(model).kinds
    for item in listed:
        if not (isinstance(item, tuple | list) and len(item) == 2 and _is_year(item[0])):
            raise WearlineError(
                f"repairs gives years from now and kinds, as in {{5: {names[0]!r}}}, not {item!r}."
            )
        check_choice("repairs: kind", str(item[1]), names)
    years = (lag[:, None] + np.array([year for year, _ in listed], float)).clip(0)
    kinds = np.tile([names.index(str(kind)) for _, kind in listed], (len(lag), 1))
    if logged is not None:
        years = np.hstack([logged.years, years])
        kinds = np.hstack([logged.kinds, kinds])
    return _in_order(years, kinds)


def _is_year(value: object) -> bool:
    return isinstance(value, Real) and 0 <= float(value) < np.inf
