"""Tables as (row, column), in which each lane has a column of its own: ``places[slot]``."""

import numpy as np

from wearline.core._arrays import Floats, Integers
from wearline.kernels.simd import _lanes as lanes
from wearline.kernels.simd._lanes import WIDTH, helper, inlined, load, store


@inlined
def _all_alike(places: Integers, slot: int) -> bool:
    differing = 0
    for lane in range(1, WIDTH):
        differing |= places[slot, lane] ^ places[slot, 0]
    return differing == 0


@helper
def look_up(
    table: Floats, begin: int, end: int, places: Integers, slot: int, target: Floats, at: int
) -> None:
    """Copy the rows from ``begin`` up to ``end``. Row ``k`` goes to the target's ``at + k``."""
    lanes.keep_loops()
    if _all_alike(places, slot):
        for k in range(begin, end):
            store(target, at + k, lanes.full(table[np.uint64(k), np.uint64(places[slot, 0])]))
        return
    for k in range(begin, end):
        store(target, at + k, lanes.gather(table, k, places, slot))


@helper
def add_into(
    table: Floats, begin: int, end: int, places: Integers, slot: int, source: Floats, at: int
) -> None:
    """The transpose of `look_up`, which takes a gradient back to the table."""
    lanes.keep_loops()
    if _all_alike(places, slot):  # additions to one place would each wait for the last
        for k in range(begin, end):
            table[k, places[slot, 0]] += lanes.total(load(source, at + k))
        return
    for lane in range(WIDTH):
        place = np.uint64(places[slot, lane])
        for k in range(begin, end):
            table[np.uint64(k), place] += source[np.uint64(at + k), lane]
