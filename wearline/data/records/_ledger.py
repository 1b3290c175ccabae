"""The account of a table's rows while it is read. Each is used, or set aside once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import DataWarning, warn
from wearline.core._messages import Message, Option
from wearline.core._scale import Scale
from wearline.data.files._table import Table
from wearline.data.files._threads import each_column
from wearline.data.inspections._censoring import CENSORED, CENSORED_AFTER, codes_in
from wearline.data.inspections._inspections import IMPROVED, RESERVED, Inspections
from wearline.data.inspections._report import Report, entries
from wearline.data.inspections._roles import Roles
from wearline.data.inspections._transitions import count_transitions
from wearline.data.records._cells import covariate, ids


class _Changes(NamedTuple):
    """How many ``pairs`` changed in one direction, and by how many ratings on average."""

    pairs: float
    mean_step: float

    @classmethod
    def of(cls, steps: Integers, chosen: Mask, weights: Floats | None) -> Self:
        """Of the chosen rows, each of which counts as often as its weight says."""
        if not chosen.any():
            return cls(pairs=0, mean_step=0)
        counts = np.ones(chosen.sum()) if weights is None else weights[chosen]
        return cls(float(counts.sum()), float(np.average(steps[chosen], weights=counts)))


class Ledger:
    """Opens by reading the ids in the columns ``asset``, and setting aside rows with none."""

    def __init__(self, table: Table, asset: Sequence[str]) -> None:
        self.table = table
        self.rows: Integers = table.cells.index.to_numpy(np.int64)
        self.usable = np.ones(len(self.rows), bool)
        self.entries = [entries(self.rows[:0], "")]
        self.entries += [entries(rows, reason) for reason, rows in table.skipped.items()]
        self.asset = ids(table, asset) if asset else None
        self.asset_column = "/".join(asset) or None
        self.unpaired_from_new = False  # whether from_new= would have made more pairs
        if self.asset is not None:
            self.set_aside(self.asset.codes < 0, "missing asset id")

    def set_aside(self, where: Mask | Integers, reason: str, detail: Any = "") -> None:
        """Set aside the usable rows of a mask, or the rows at some positions."""
        if where.dtype == bool:
            where = np.flatnonzero(where & self.usable)
        if len(where):
            asset = None if self.asset is None else self.asset[where]
            self.entries.append(entries(self.rows[where], reason, detail, asset))
            self.usable[where] = False

    def caution(self, message: Message) -> None:
        """Note something that the user must not miss."""
        self.table.notes.append(message)
        warn(message.placed(self.table.origin), DataWarning)

    def parse(self, parser: Callable[[Table, str], Any], column: str, fill: Any) -> Any:
        """Parse a column in the usable rows only, so that a row set aside can raise no error."""
        if self.usable.all():
            return parser(self.table, column)
        values = np.full(len(self.rows), fill)
        if self.usable.any():
            values[self.usable] = parser(self.table.where(self.usable), column)
        return values

    def columns(self, parsed: Mapping[str, Any], leave: Sequence[str]) -> pd.DataFrame:
        """The columns that go with each pair, typed, for the usable rows and by their position."""
        table = self.table.where(self.usable)
        usable = self.usable
        known = dict(parsed) | ({self.asset_column: self.asset} if self.asset_column else {})
        headers = dict.fromkeys([*table.cells.columns.drop(leave), *known])
        columns = {}
        for header in headers:
            name = header
            while name in RESERVED or (name != header and name in headers):
                name += "_"
            if name != header:
                table.notes.append(
                    Message(
                        "column_renamed",
                        "The table's own column {header!r} goes by {name!r}.",
                        header=header,
                        name=name,
                    )
                )
            columns[name] = (
                _chosen(known[header], usable) if header in known else covariate(table, header)
            )
        return pd.DataFrame(columns, index=_chosen(pd.RangeIndex(len(usable)), usable), copy=False)

    def close(
        self,
        columns: pd.DataFrame,
        first: Integers,
        second: Integers,
        moves: tuple[Any, Any, Floats],
        scale: Scale,
        roles: Roles,
        records: Callable[[], pd.DataFrame] | None = None,
        openers: int = 0,
    ) -> Inspections:
        """Set the improved pairs aside, and close the account.

        ``first`` and ``second`` are the positions of each pair's rows, and ``moves`` its start,
        end and interval. ``openers`` counts the rows that start a pair but end none.
        """
        start, end, interval = moves
        kept = end >= start
        later = {}
        if roles.censored:  # a code has improved only if even the worst of its ratings has
            name = CENSORED_AFTER if roles.time is None else CENSORED
            later[CENSORED_AFTER] = take(columns[[name]], second)[name].to_numpy()
            worst = np.array([*(own[-1] for _, own in roles.censored), -1])
            kept |= worst[codes_in(pd.DataFrame(later), CENSORED_AFTER, roles.censored)] >= start
        detail = phrase("from {} to {}", start[~kept], end[~kept], scale)
        self.set_aside(second[~kept], IMPROVED, detail)

        def frame(chosen: Mask) -> pd.DataFrame:
            years = _chosen(interval, chosen)
            rest = take(columns, _chosen(first, chosen))
            ends = [scale.decode(_chosen(x, chosen)) for x in (start, end)]
            own = dict(zip(RESERVED, [*ends, years], strict=True))
            own |= {name: rest[name].array for name in rest}
            own |= {name: _chosen(x, chosen) for name, x in later.items()}
            new = _chosen(first == second, chosen)
            if roles.time is not None and new.any():
                # A pair from construction has one row, and starts before it.
                own[roles.time] = rest[roles.time].to_numpy() - new * years
            return pd.DataFrame(own, copy=False)

        # A pair from construction cannot improve, so it is no witness to the scale's direction.
        seen = (first != second) | (roles.time is None)
        counts = None
        if roles.weight is not None:
            counts = take(columns[[roles.weight]], first)[roles.weight].to_numpy(float)
        rises = _Changes.of(start - end, ~kept, counts)
        drops = _Changes.of(end - start, seen & (end > start), counts)
        self._check_direction(rises, drops, scale)
        if not kept.any():
            self._caution_of_no_pairs()
        pairs = frame(kept)
        weight = None if roles.weight is None else pairs[roles.weight].to_numpy(float)
        report = Report(
            rows_read=len(self.rows) + sum(map(len, self.table.skipped.values())),
            rows_used=int(kept.sum()) + openers,
            transitions=count_transitions(_chosen(start, kept), _chosen(end, kept), scale, weight),
            notes=tuple(dict.fromkeys(self.table.notes)),
            _origin=self.table.origin,
            _entries=pd.concat(self.entries, ignore_index=True),
        )
        rows = np.array([self.rows[_chosen(x, kept)] for x in (first, second)]).T
        return Inspections(pairs, frame(~kept), report, scale, roles, rows, records)

    def _caution_of_no_pairs(self) -> None:
        template = "No pair of inspections is left. The report says what became of each row."
        if self.unpaired_from_new:
            template += " To pair single surveys with construction, set {from_new}."
        self.caution(Message("no_pairs", template, from_new=Option("from_new", "single")))

    def _check_direction(self, rises: _Changes, drops: _Changes, scale: Scale) -> None:
        """Warn if most changes are improvements.

        Wear goes in many small steps and repairs in a few large ones, so a scale looks reversed
        only if its improvements are both many and small.
        """
        if rises.pairs <= drops.pairs:
            return
        counts = (
            f"of the ratings that changed, {rises.pairs:,.12g} improved and "
            f"{drops.pairs:,.12g} worsened"
        )
        causes = Message(
            "causes_of_improvements",
            "repairs, or errors of rating, which hazard_model takes by {moves} or its terms",
            moves=Option("moves"),
        )
        small = rises.mean_step <= max(1.5, drops.mean_step)
        if small and rises.pairs > 2 * drops.pairs:
            kind = "reversed_scale"
            template = (
                "The scale looks reversed: {counts}. List the scale, and any thresholds, from best "
                "to worst; it is now {scale}. If that is right, the cause is {causes}."
            )
        else:
            kind = "mostly_improvements"
            template = (
                "Most changes are improvements: {counts}. If the scale {scale} runs from best to "
                "worst, the cause is {causes}. Other models set those pairs aside."
            )
        self.caution(Message(kind, template, counts=counts, scale=str(scale), causes=causes))


def _chosen(values: Any, mask: Mask) -> Any:
    """Without a copy if all are chosen, as in most files."""
    return values if mask.all() else values[mask]


def take(columns: pd.DataFrame, positions: Integers) -> pd.DataFrame:
    """The rows of `Ledger.columns` at some positions of the table."""
    if len(columns) and columns.index[-1] >= len(columns):
        places = np.zeros(columns.index[-1] + 1, np.int64)
        places[columns.index] = np.arange(len(columns))
        positions = places[positions]
    arrays = each_column(
        lambda x: x.array.take(positions), (x for _, x in columns.items()), len(positions)
    )
    return pd.DataFrame(
        dict(zip(columns, arrays, strict=True)), pd.RangeIndex(len(positions)), copy=False
    )


def phrase(template: str, one: Integers, other: Integers, scale: Scale) -> pd.Categorical:
    """A template filled with two ratings for each row."""
    phrases = [template.format(a, b) for a in scale.labels for b in scale.labels]
    return pd.Categorical.from_codes(one.astype(int) * len(scale) + other, phrases)
