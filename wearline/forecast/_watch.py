"""The assets that are expected to add most to the share in the worst class."""

from dataclasses import replace

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers
from wearline.forecast._request import Request
from wearline.forecast._shares import paths

_LISTED = 10
# In each round the best quarter of the assets go on, with four times as many paths of each.
_PATHS_A_DRAW = (1, 4, 16, 64)


def assets_to_watch(
    requests: list[tuple[Request, pd.DataFrame]], within: Floats, years: int, sizes: pd.Series
) -> pd.DataFrame:
    """The ``size`` of each, and its ``chance`` of entering the class. ``sizes`` is by id.

    ``within`` is 1 for each rating in the class. With one path a draw, the head of a long list
    would be those that were lucky in the simulation. So the leaders are simulated again, at length.
    """
    tables = []
    for request, rows in requests:
        size = sizes[rows.index].to_numpy()
        chosen = np.arange(len(rows))
        for copies in _PATHS_A_DRAW:
            now, later = _chances(request, chosen, copies, within, years).T
            order = np.argsort(-size[chosen] * later, kind="stable")
            order = order[now[order] < 0.5][: max(len(chosen) // 4, 4 * _LISTED)]
            chosen = chosen[order]
            later = later[order]
            if not len(chosen):
                break
        tables.append(pd.DataFrame({"size": size[chosen], "chance": later}, rows.index[chosen]))
    return leaders(pd.concat(tables))


def leaders(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that are expected to add most, in order."""
    return table.iloc[np.argsort(-_expected(table), kind="stable")[:_LISTED]]


def are_alike(watched: pd.DataFrame) -> bool:
    """Whether the last of a full list is expected to add within a tenth of what the third does."""
    expected = _expected(watched)
    return len(watched) == _LISTED and bool(expected[-1] > 0.9 * expected[2])


def _expected(table: pd.DataFrame) -> Floats:
    return (table["size"] * table["chance"]).to_numpy(float)


def _chances(request: Request, chosen: Integers, copies: int, within: Floats, years: int) -> Floats:
    """Of being in the class now, and after the years, for each of the chosen assets."""
    state = replace(request.state.take(chosen), weight=np.full(len(chosen), float(copies)))
    counts = np.zeros((len(chosen), 2))
    for _, source, found in paths(request.of(state), np.array([0.0, years])):
        np.add.at(counts, source, within[found].sum(axis=0))
    return counts / (request.samples * copies)
