"""Headers of two rows, in which some titles stand over a group of columns."""

from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from wearline.core._scale import fold


class TwoRows(NamedTuple):
    """Two rows read as one header.

    Attributes
    ----------
    names
        A column in a group goes by its own name; or by the group's title and that, if the name
        alone is not unique or the two together are wanted. Any other goes by all that heads it.
    evident
        Whether the layout alone shows that the rows belong together: the lower one is filled under
        the groups, and empty under the other headers.
    """

    names: list[str]
    evident: bool


def two_rows(upper: Sequence[str], lower: Sequence[str], wanted: Sequence[str]) -> TwoRows:
    """The header that two rows would make. The rest of a merged cell is empty, or repeats it."""
    cells = [(a.strip(), b.strip()) for a, b in zip_longest(upper, lower, fillvalue="")]
    cells = [(top, "" if own == top else own) for top, own in cells]
    titles = [top for top, _ in cells]
    grouped = [False] * len(cells)
    for k, (top, own) in enumerate(cells[1:], 1):
        if own and cells[k - 1][1] and titles[k - 1] and top in ("", titles[k - 1]):
            titles[k] = titles[k - 1]
            grouped[k - 1] = True
            grouped[k] = True
    counts = Counter(own or top for top, own in cells)
    asked = set(map(fold, wanted))
    names = []
    for title, (_, own), in_group in zip(titles, cells, grouped, strict=True):
        both = f"{title} {own}".strip()
        alone = in_group and counts[own] == 1 and fold(both) not in asked
        names.append(own if alone or (counts[own] == 1 and fold(own) in asked) else both)
    only_in_groups = [bool(own) for _, own in cells] == grouped
    return TwoRows(names, any(grouped) and only_in_groups and any(a and not b for a, b in cells))
