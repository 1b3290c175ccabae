"""Random numbers for kernels in which each asset or path needs a stream of its own."""

from typing import Any

import numpy as np

from wearline.kernels.simd._lanes import inlined


@inlined
def uniform(seed: Any) -> float:
    """The next number of Steele, Lea and Flood's SplitMix64, whose state is ``seed[0]``."""
    seed[0] += np.uint64(0x9E3779B97F4A7C15)
    x = (seed[0] ^ (seed[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((x ^ (x >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
