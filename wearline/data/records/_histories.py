"""From dated records to pairs."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import counted
from wearline.core._messages import Message, message_of
from wearline.core._scale import Scale
from wearline.data.inspections._inspections import CONFLICTING, Inspections
from wearline.data.inspections._past import constructions
from wearline.data.inspections._roles import Roles
from wearline.data.inspections._timeline import about_strays_among
from wearline.data.records._ledger import Ledger, phrase, take

FromNew = Literal["single", "all", "none"]


def pair_histories(
    ledger: Ledger,
    columns: pd.DataFrame,
    time: Floats,
    rating: Integers,
    scale: Scale,
    roles: Roles,
    built: Sequence[Floats] = (),
    from_new: FromNew = "none",
) -> Inspections:
    """Pair each usable record with its asset's next. ``built`` holds times of (re)construction."""
    assert ledger.asset is not None
    order = np.flatnonzero(ledger.usable)
    order = _one_record_a_date(
        ledger, columns, *_sorted(order, ledger.asset.codes, time), rating, scale
    )

    asset = ledger.asset.codes.take(order)
    when = time.take(order)
    seen = rating.astype(np.int8)[order]
    follows = asset == np.r_[-1, asset[:-1]]
    was = np.roll(seen, 1)
    origin, rebuilt = constructions([x[order] for x in built], follows, when, improved=seen < was)
    if rebuilt.any():
        ledger.table.notes.append(
            Message(
                "reconstructions",
                "{reconstructions} between two inspections. Each starts a new history.",
                reconstructions=counted(rebuilt.sum(), "reconstruction"),
            )
        )
    strays = about_strays_among(ledger.asset[order], when, int((~follows).sum()))
    if strays:
        ledger.table.notes.append(message_of(strays))
    continues = follows & ~rebuilt
    leads = np.roll(continues, -1)
    asked = {"all": True, "single": ~leads, "none": False}[from_new]
    new = ~continues & (when > origin + 1e-10) & asked

    # An improvement across a reconstruction is a repair like any other, and is kept as one.
    ends = continues | new | (rebuilt & (seen < was))
    crossed = rebuilt & ~ends
    ledger.set_aside(
        order[crossed], "reconstructed", phrase("from {} to {}", was[crossed], seen[crossed], scale)
    )
    alone = ~ends & ~rebuilt & ~leads
    wanted_pair = bool(built) and from_new != "none"
    ledger.set_aside(
        order[alone], "single record", "no earlier construction is known" if wanted_pair else ""
    )

    ledger.unpaired_from_new = from_new == "none" and not ends.any() and bool((when > origin).any())
    second = np.flatnonzero(ends)
    anew = new[second]
    first = second - ~anew
    # Rounded so that equal intervals are equal numbers, whichever years they lie in.
    interval = when[second] - when[first]
    interval[anew] = (when - origin)[second[anew]] if anew.any() else 0
    moves = (was[second] * ~anew, seen[second], interval.round(10, out=interval))
    records = partial(_records, columns, order, roles.rating, seen, scale)
    openers = int((~ends & ~rebuilt & leads).sum())
    return ledger.close(columns, order[first], order[second], moves, scale, roles, records, openers)


def _records(
    columns: pd.DataFrame, order: Integers, name: str | None, rating: Any, scale: Scale
) -> pd.DataFrame:
    return take(columns, order).assign(**{str(name): scale.decode(rating)})


def _sorted(rows: Integers, asset: Integers, time: Floats) -> tuple[Integers, Integers]:
    """The rows by asset and time, and a key that is equal where both are."""
    moments = pa.array(time[rows] + 0.0).dictionary_encode()  # adding 0 makes -0 equal 0
    ranks = moments.dictionary.to_numpy().argsort().argsort()
    key = asset[rows] * np.int64(len(ranks)) + ranks.take(moments.indices.to_numpy())
    if (key[1:] >= key[:-1]).all():
        return rows, key
    bits = len(time).bit_length()
    if int(key.max(initial=0)).bit_length() + bits > 63:
        sorter = np.argsort(key)
        return rows[sorter], key[sorter]
    # Sorting numbers is several times faster than sorting by them, so each row rides in its key.
    key <<= bits
    key |= rows
    key.sort()
    return key & (2**bits - 1), key >> bits


def _one_record_a_date(
    ledger: Ledger,
    columns: pd.DataFrame,
    order: Integers,
    key: Integers,
    rating: Integers,
    scale: Scale,
) -> Integers:
    """Of an asset's records of one date keep one if they agree, and none if they do not."""
    repeats = key == np.r_[-1, key[:-1]]
    if not repeats.any():
        return order

    # Which copy is kept must not depend on the order of the file, so the cells decide.
    shared = np.flatnonzero(repeats | np.roll(repeats, -1))
    date = np.cumsum(~repeats[shared]) - 1
    ranks = take(columns, order[shared]).rank(method="dense", na_option="bottom")
    rows = order[shared][np.lexsort([*ranks.to_numpy(float).T[::-1], date])]
    order[shared] = rows

    firsts = np.flatnonzero(~repeats[shared])
    best = np.minimum.reduceat(rating[rows], firsts)[date]
    worst = np.maximum.reduceat(rating[rows], firsts)[date]
    conflict = best != worst
    detail = phrase("rated both {} and {} on one date", best[conflict], worst[conflict], scale)
    ledger.set_aside(rows[conflict], CONFLICTING, detail)
    ledger.set_aside(rows[~conflict & repeats[shared]], "repeated inspection")
    if conflict.any():
        ledger.table.notes.append(
            Message(
                "conflicts",
                "{conflicts} among the {repeats} of an inspection: one asset, one date, different "
                "ratings. Neither rating is used; correct or delete the wrong one.",
                conflicts=counted(int(conflict[firsts].sum()), "conflict"),
                repeats=counted(int(repeats.sum()), "repeat"),
                rows=ledger.rows[rows[conflict]],
                ratings=np.stack([best[conflict], worst[conflict]]),
            )
        )
    return order[ledger.usable[order]]
