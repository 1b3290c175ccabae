"""The most valuable assets that a budget has places for, and the tie at which it runs out."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_SAME_VALUE = 1e-9  # as a share of the largest value


class Tie(NamedTuple):
    """Some ``rows`` of equal value, for whose ``assets`` there are too few ``places``."""

    rows: pd.DataFrame
    places: float

    @property
    def assets(self) -> float:
        """How many assets the rows stand for."""
        return float(self.rows["assets"].sum())

    @property
    def sentence(self) -> str:
        """The tie in words."""
        return (
            f"{self.assets:,.10g} assets are worth the same, and the list has room for "
            f"{self.places:,.10g} of them. Any of them will do as well as another."
        )


def shortlist(table: pd.DataFrame, by: str, places: float) -> tuple[pd.DataFrame, Tie | None]:
    """The rows with a positive value in the column ``by``, best first, as far as there are places.

    The column ``assets`` says how many assets each row stands for. In the result it says how many
    of them get a place.
    """
    ranked = table[table[by] > 0].sort_values(by, ascending=False, kind="stable")
    assets = ranked["assets"].to_numpy()
    value = ranked[by].to_numpy()
    granted = (places - (assets.cumsum() - assets)).clip(0, assets)
    listed = ranked.assign(assets=granted)[granted > 1e-9]
    if not len(listed):
        return listed, None
    tied = np.abs(value - value[len(listed) - 1]) <= _SAME_VALUE * value[0]
    if np.allclose(granted[tied], assets[tied]):
        return listed, None
    return listed, Tie(ranked[tied], float(granted[tied].sum()))
