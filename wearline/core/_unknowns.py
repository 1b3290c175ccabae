"""How a forecast treats the frailties that the draws do not hold.

Those are the frailties of new groups and, after maximum likelihood, of every group.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from wearline.core._arrays import Floats, Integers

Treatment: TypeAlias = Literal["draw", "integrate", "stratify"]


@dataclass(frozen=True)
class UnknownFrailties:
    """How one forecast treats the frailties that its draws do not hold.

    Attributes
    ----------
    treatment
        ``"draw"`` gives each group a frailty in each draw, which all its assets share.
        ``"integrate"`` averages each asset's future over its frailty, which is exact but keeps
        nothing of what assets share. ``"stratify"`` is for one asset alone: the draws take evenly
        spaced quantiles of its frailty, whatever its group is called.
    seed
        With a group's name and the number of a draw, it fixes that draw's frailty. So a group is
        the same in every chunk of assets, and on both sides of a copula.
    draws
        How many draws the forecast has in all.
    """

    treatment: Treatment
    seed: int
    draws: int

    def scores(self, groups: Sequence[str], draws: Integers, count: int) -> Floats:
        """Standard normal values as (draw, group, count), for the draws with some numbers."""
        if self.treatment == "stratify":
            strata = np.tile(np.arange(self.draws), (count, 1))
            shuffled = np.random.default_rng(0).permuted(strata, axis=1).T[draws, None]
            return np.repeat(ndtri((shuffled + 0.5) / self.draws), len(groups), axis=1)
        keys = _mixed(pd.util.hash_array(np.array(groups, object)) ^ np.uint64(self.seed))
        counters = _mixed((draws[:, None] * count + np.arange(count)).astype(np.uint64))
        bits = _mixed(keys[:, None] + counters[:, None])
        return ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)


def _mixed(x: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's scrambling of 64 bits, after Steele, Lea and Flood. Products wrap around."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
