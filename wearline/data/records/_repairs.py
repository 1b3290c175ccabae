"""Repair logs, and which pair of inspections each repair falls between."""

import json
from dataclasses import dataclass, replace
from html import escape
from typing import Any, Unpack

import numpy as np
import pandas as pd

from wearline.core._assets import Histories
from wearline.core._errors import DataWarning, counted, listing, warn
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Call, Message, Option, message_of
from wearline.core._scale import fold
from wearline.core.environment._tables import as_html, in_notebook
from wearline.data.files._sources import Sources, load_table
from wearline.data.files._table import Origin, TableOptions, find_column
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._report import entries
from wearline.data.records._cells import kinds_in
from wearline.data.records._ledger import Ledger
from wearline.data.records._matching import find_ids
from wearline.data.records._times import times

OUTSIDE_THE_SURVEYS = "repair outside the surveys"
_TWICE = "repair listed twice"
_SAME_DATE = 1e-6  # years

Event = tuple[str, float | None]  # a kind, and the years since the earlier inspection


@dataclass(frozen=True, eq=False, repr=False)
class Repairs:
    """A repair log. ``table`` has ``asset``, ``kind``, ``date`` and ``by``, with times in years."""

    table: pd.DataFrame
    _origin: Origin
    _entries: pd.DataFrame
    _notes: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"{self._origin}: {counted(len(self.table), 'repair')}, "
            f"{self.table['date'].isna().sum():,} without a date, of the kinds "
            f"{listing(sorted(set(self.table['kind'])))}; "
            f"{counted(len(self._entries), 'row')} set aside"
        )

    def _repr_html_(self) -> str:
        return in_notebook(f"<p><strong>{escape(repr(self))}</strong></p>", as_html(self.table))


@checks_keywords
def read_repairs(
    source: Sources,
    *,
    asset: str | list[str] = "asset",
    kind: str = "kind",
    date: str | None = "date",
    by: str | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    **options: Unpack[TableOptions],
) -> Repairs:
    """Read a log with one row for each repair, for `repair_recovery`.

    Parameters
    ----------
    source
        A path or a DataFrame.
    asset, kind
        The columns of the ids, as in the inspections, and of the kind of repair.
    date
        The column of dates, whose cells may be empty; or None if there is none.
    by
        For repairs without a date: a column with the date of the next inspection, or any other in
        the same interval. The default is a column ``by``, if there is one.
    dayfirst, time_format, **options
        As in `read_inspections`.

    Returns
    -------
    Repairs
        The log, for the term `Repairs`.
    """
    keys = [asset] if isinstance(asset, str) else list(asset)
    table = load_table(source, options, [*keys, kind])
    id_columns = [table.column(key, "asset") for key in keys]
    kind_column = table.column(kind, "kind")
    understood = [*id_columns, kind_column]
    ledger = Ledger(table, id_columns)
    kinds = kinds_in(table, kind_column)
    ledger.set_aside(kinds.codes < 0, "repair of no kind")
    spelt = pd.Series(kinds.categories)
    alike = spelt[spelt.map(lambda x: fold(x).rstrip(".")).duplicated(keep=False)]
    if len(alike):
        ledger.caution(
            Message(
                "kinds_alike",
                "{kinds} count as different kinds. Spell each kind one way.",
                kinds=listing(alike),
            )
        )
    found = {"asset": np.asarray(ledger.asset, object), "kind": np.asarray(kinds, object)}
    for name, column in (("date", date), ("by", by or find_column("by", table.cells.columns))):
        found[name] = np.full(len(kinds), np.nan)
        if column is not None and ledger.usable.any():
            header = table.column(column, name)
            understood.append(header)
            found[name] = ledger.parse(
                lambda rows, x: times(rows, x, dayfirst, time_format), header, np.nan
            )
    undated = np.isnan(found["date"]) & np.isnan(found["by"]) & ledger.usable
    _name_unused_columns(ledger, understood, int(undated.sum()))
    # Undated repairs may well come in twos, but not the same work on the same day.
    again = pd.DataFrame(found).duplicated(["asset", "kind", "date"]) & ~np.isnan(found["date"])
    count = int((again & ledger.usable).sum())
    if count:
        ledger.caution(
            Message(
                "repeated_repairs",
                "{rows} set aside for repeating an asset, kind and date.",
                rows=counted(count, "row"),
            )
        )
    ledger.set_aside(again.to_numpy(), _TWICE)
    origin = table.origin
    if isinstance(source, pd.DataFrame):
        origin = replace(origin, names=("the repair log",))
    usable = pd.DataFrame(found, index=ledger.rows)[ledger.usable]
    return Repairs(usable, origin, pd.concat(ledger.entries, ignore_index=True), tuple(table.notes))


def _name_unused_columns(ledger: Ledger, understood: list[str], undated: int) -> None:
    """Note the other columns. It is a warning where one may hold the dates that repairs lack."""
    unused = [header for header in ledger.table.cells if header not in understood]
    if not unused:
        return
    note = Message(
        "unused_columns",
        "Not used: {columns}, {headers}.",
        columns=counted(len(unused), "column"),
        headers=listing(map(repr, unused), 30),
    )
    if undated:
        ledger.caution(
            Message(
                "undated_repairs",
                "{note} No date is known for {repairs}. If such a column holds it, name that in "
                "{date} or {by} of read_repairs.",
                note=note,
                repairs=counted(undated, "repair"),
                date=Option("date"),
                by=Option("by"),
            )
        )
    else:
        ledger.table.notes.append(note)


def _with_ids_of(log: Repairs, known: pd.Index) -> Repairs:
    """The log with each id spelt as in the inspections, where only its letter case differs."""
    positions = find_ids(log.table["asset"], known)
    written = log.table["asset"].to_numpy(object)
    matched = written.copy()
    matched[positions >= 0] = known.to_numpy(object)[positions[positions >= 0]]
    respelt = matched != written
    if not respelt.any():
        return log
    note = (
        f"In {counted(int(respelt.sum()), 'row')} the id is spelt otherwise than in the "
        f"inspections: {written[respelt][0]!r} is taken as {matched[respelt][0]!r}."
    )
    table = log.table.assign(asset=matched)
    again = table.duplicated(["asset", "kind", "date"]) & table["date"].notna()
    twice = entries(table.index[again].to_numpy(), _TWICE, asset=table.loc[again, "asset"].array)
    set_aside = pd.concat([log._entries, twice], ignore_index=True)
    return replace(log, table=table[~again], _entries=set_aside, _notes=(*log._notes, note))


def with_repairs(data: Inspections, log: Repairs, column: str) -> Inspections:
    """The data with each pair's repairs in ``column``, and the improved pairs that have any."""
    asset = data._roles.asset
    time = data._roles.time
    log = _with_ids_of(log, data.latest.index)
    pairs = pd.concat([data.pairs, data.improved], ignore_index=True)
    spans = pd.DataFrame({"asset": pairs[asset].astype(str).astype(object), "start": pairs[time]})
    spans = spans.assign(end=pairs[time] + pairs["interval"], improved=pairs.index >= len(data))
    known = log.table["asset"].isin(data.latest.index)
    placed = _place(log.table[known], spans)

    events = placed.sort_values(["offset", "kind"]).groupby("pair")[["kind", "offset"]]
    texts = pd.Series("", pairs.index, dtype=object)
    for pair, own in events:
        listed = [[k, None if np.isnan(t) else t] for k, t in own.itertuples(index=False)]
        texts[pair] = json.dumps(listed, ensure_ascii=False)
    kept = texts.to_numpy()[: len(data)]
    improved = texts.to_numpy()[len(data) :]
    data = replace(
        data,
        pairs=data.pairs.assign(**{column: kept}),
        improved=data.improved.assign(**{column: improved}),
    )._with_improved(improved != "")

    left = log.table.drop(placed.index)
    reasons = np.select(
        [~known[left.index], left["date"].isna() & left["by"].isna()],
        ["repair of an unknown asset", "repair in an unknown interval"],
        OUTSIDE_THE_SURVEYS,
    )
    unused = entries(left.index.to_numpy(), reasons, left["kind"].array, left["asset"].array)
    if len(left):
        why = listing(f"{n:,} as a {x}" for x, n in pd.Series(reasons).value_counts().items())
        seen = left["asset"].map(data.latest[time]).astype(float)
        late = int((left["date"].fillna(left["by"] - 2 * _SAME_DATE) > seen - _SAME_DATE).sum())
        warning = Message(
            "repairs_set_aside",
            "{count:,} of {repairs} set aside: {why}. The fit's {call} lists them.",
            count=len(left),
            repairs=counted(len(log.table), "repair"),
            why=why,
            call=Call("data.report"),
        )
        if late:
            warning = warning.followed_by(
                f"Forecasts do count the {late:,} made since an asset's last inspection."
            )
        if not known.any():
            warning = warning.followed_by(
                f"Ids must be spelt alike. The log's look like {left['asset'].iloc[0]!r}, and the "
                f"inspections' like {data.latest.index[0]!r}."
            )
        warn(warning, DataWarning)
    report = data.report._beside(
        log._origin, len(placed), pd.concat([log._entries, unused]), data._rows.max(initial=0)
    )
    dated = log.table.dropna(subset=["date", "by"], how="all").reset_index(drop=True)
    data = replace(data, report=report, _repair_log=dated.astype({"asset": object, "kind": object}))
    return data._noting(*_notes(placed, log, int((improved == "").sum())))


def _place(log: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    """The repairs that have a ``pair``, with their ``offset`` in it and the ``rule`` that chose."""
    both = log.astype({"asset": object}).rename_axis("row").reset_index()
    both = both.merge(spans.rename_axis("pair").reset_index(), on="asset")
    opens, closes = (abs(both["date"] - both[x]) <= _SAME_DATE for x in ("start", "end"))
    when = both["date"].fillna(both["by"] - 2 * _SAME_DATE)
    within = (both["start"] < when) & (when < both["end"]) & ~opens & ~closes
    explains = closes & both["improved"] & ~both["pair"].isin(both["pair"][within | opens])
    rows = both.groupby("row")
    only = rows["pair"].transform("size") == 1
    only |= both["improved"] & (rows["improved"].transform("sum") == 1)
    rules = {"within": within, "before": explains, "after": opens, "only": when.isna() & only}
    both["rank"] = np.select(list(rules.values()), list(range(len(rules))), -1)
    placed = both[both["rank"] >= 0].sort_values("rank").drop_duplicates("row").set_index("row")
    offset = (placed["date"] - placed["start"]).clip(0, placed["end"] - placed["start"])
    return placed.assign(offset=offset.round(10), rule=np.array(list(rules))[placed["rank"]])


def _notes(placed: pd.DataFrame, log: Repairs, unexplained: int) -> list[Message]:
    sentences = {
        "after": "on an inspection's own date, taken to follow it",
        "before": "on the date of an inspection that shows an improvement, taken to precede it",
        "only": "with no date, placed in the asset's only interval or only improvement",
    }
    noun = log._origin.noun
    notes = [message_of(note).placed(log._origin) for note in log._notes]
    for rule, sentence in sentences.items():
        rows = placed.index[placed["rule"] == rule]
        if len(rows):
            notes.append(
                Message(
                    "repairs_placed",
                    "{repairs} {sentence} ({noun} {rows}).",
                    repairs=counted(len(rows), "repair"),
                    sentence=sentence,
                    noun=noun,
                    rows=listing(sorted(rows), 5),
                )
            )
    if unexplained:
        notes.append(
            Message(
                "unexplained_improvements",
                "{improvements} with no repair on record.",
                improvements=counted(unexplained, "improvement"),
            )
        )
    return notes


def events_of(text: Any) -> list[Event]:
    """A pair's repairs in order of time, with those of no date last."""
    return [(kind, years) for kind, years in json.loads(text)] if text else []


def repairs_since(log: pd.DataFrame, ids: pd.Index, histories: Histories) -> pd.DataFrame:
    """The repairs after each asset's last record: its ``owner``, the ``years`` since, the ``kind``.

    One without a date is put halfway to its latest date. One on the record's own date follows it,
    unless nothing else explains an improvement there, as when the pairs were made.
    """
    time = histories["time"]
    rating = histories["rating"]
    last = histories.last
    improved = (histories.length > 1) & (rating[last] < rating[last - 1])
    assets = {"owner": np.arange(len(ids)), "asset": ids.astype(object), "time": time[last]}
    assets |= {"previous": np.where(improved, time[last - 1], np.nan)}
    both = pd.DataFrame(assets).merge(log.astype({"asset": object}), on="asset")
    latest_date = both["date"].fillna(both["by"] - 2 * _SAME_DATE)
    years = (both["date"] - both["time"]).fillna((latest_date - both["time"]) / 2)
    between = latest_date.between(both["previous"] - _SAME_DATE, both["time"] - _SAME_DATE)
    unexplained = both["previous"].notna() & ~between.groupby(both["owner"]).transform("any")
    follows = latest_date - both["time"] > np.where(unexplained, _SAME_DATE, -_SAME_DATE)
    return both.assign(years=years.clip(0))[follows][["owner", "years", "kind"]]
