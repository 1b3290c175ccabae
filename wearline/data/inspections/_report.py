"""The account of what became of every row."""

import html
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers
from wearline.core._errors import counted
from wearline.core._messages import Message, joined, message_of
from wearline.core.environment._tables import in_notebook
from wearline.data.files._table import Origin


def entries(rows: Integers, reason: Any, detail: Any = "", asset: Any = None) -> pd.DataFrame:
    """Lines for a report. ``detail`` and ``asset`` are one value, or one for each row."""
    frame = pd.DataFrame({"row": rows, "reason": reason, "asset": asset, "detail": detail})
    return frame.astype({"reason": "string", "asset": "string", "detail": "string"})


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What became of every row: ``rows_read == rows_used + len(set_aside)``.

    A row is used if it ends a pair that was kept, or opens a history.

    Attributes
    ----------
    rows_read, rows_used
        Counts of rows.
    transitions
        The pairs kept, counted by their ratings before and after. A row of weight 3 counts thrice.
    notes
        Whatever else the reader decided or noticed.
    """

    rows_read: int
    rows_used: int
    transitions: pd.DataFrame
    notes: tuple[str, ...]
    _origin: Origin
    _entries: pd.DataFrame

    @property
    def set_aside(self) -> pd.DataFrame:
        """Each row that was set aside: its file, line, reason, asset and detail."""
        listed = self._entries.sort_values("row", kind="stable", ignore_index=True)
        files, lines = self._origin.locate(listed.pop("row").to_numpy())
        listed.insert(0, "line", lines)
        listed.insert(0, "file", np.asarray(self._origin.names)[files])
        return listed

    @property
    def counts(self) -> dict[str, int]:
        """The number of rows set aside for each reason, largest first."""
        counts = self._entries["reason"].value_counts().items()
        return {reason: int(n) for reason, n in sorted(counts, key=lambda x: (-x[1], x[0]))}

    def _with(self, more: pd.DataFrame, transitions: pd.DataFrame) -> "Report":
        return replace(
            self,
            rows_used=self.rows_used - len(more),
            transitions=transitions,
            _entries=pd.concat([self._entries, more], ignore_index=True),
        )

    def _beside(self, origin: Origin, used: int, unused: pd.DataFrame, last: int) -> "Report":
        """With the rows of a further file. ``last`` is the highest row in use so far."""
        offset = int(max(last, self._entries["row"].to_numpy().max(initial=0))) + 1
        names = self._origin.names + origin.names
        offsets = (*self._origin.offsets, offset)
        unused = unused.assign(row=unused["row"] + offset)
        return replace(
            self,
            rows_read=self.rows_read + used + len(unused),
            rows_used=self.rows_used + used,
            _origin=replace(self._origin, names=names, offsets=offsets),
            _entries=pd.concat([self._entries, unused], ignore_index=True),
        )

    def _headline(self) -> str:
        pairs = counted(round(self.transitions.to_numpy().sum()), "pair")
        return (
            f"{self._origin}: {counted(self.rows_read, 'row')} read, {self.rows_used:,} used in "
            f"{pairs}, {len(self._entries):,} set aside"
        )

    def _reasons(self) -> pd.DataFrame:
        """For each reason, how many rows it took, and the first lines among them."""
        listed = self.set_aside.groupby("reason").head(3)
        places = listed["line"].astype(str)
        if len(self._origin.names) > 1:
            places = listed["file"] + ":" + places
        first = places.groupby(listed["reason"].to_numpy()).agg(", ".join)
        rows = [(k, n, first[k] + (", …" if n > 3 else "")) for k, n in self.counts.items()]
        return pd.DataFrame(rows, columns=["reason", "rows", "where"])

    def _reasons_table(self) -> pd.DataFrame:
        return self._reasons().rename(columns={"where": f"first {self._origin.noun}s"})

    def _brief(self) -> Message:
        lines = [self._headline()]
        for reason, rows, where in self._reasons().itertuples(index=False):
            noun = self._origin.noun + ("s" if rows > 1 else "")
            lines.append(f"{rows:>9,}  {reason} ({noun} {where})")
        return joined([*lines, *(message_of(note).placed("Note") for note in self.notes)], "\n")

    def _in_full(self) -> Message:
        table = f"Pairs by rating\n{self.transitions.to_string()}"
        return joined([self._brief(), table], "\n\n")

    def __repr__(self) -> str:
        return str(self._in_full())

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(self._headline())}</strong></p>"]
        if len(self._entries):
            reasons = self._reasons_table()
            parts.append(reasons.to_html(index=False, border=0, formatters={"rows": "{:,}".format}))
            parts.append("<p><code>report.set_aside</code> lists each of these rows.</p>")
        parts += [f"<p>Note: {html.escape(note)}</p>" for note in self.notes]
        table = self.transitions.map(lambda count: f"{count:,.10g}" if count else "·")
        parts += ["<p><strong>Pairs by rating</strong></p>", table.to_html(border=0)]
        return in_notebook(*parts)
