"""The value of each candidate for one more observation of a field."""

import math

import numpy as np

from wearline.core._arrays import Floats
from wearline.kernels.simd._lanes import kernel


@kernel
def candidate_values(
    covariance: Floats, variance: Floats, explained: Floats, table: Floats
) -> Floats:
    """Sums over the sites of ``table``, their values on an even grid in the root of the share.

    ``covariance`` is (candidate, site), in each site's deviations; ``variance`` is that of each
    candidate's observation; and ``explained`` each site's share so far.
    """
    totals, last = np.zeros(len(covariance)), table.shape[1] - 1
    for i in range(len(table)):
        if table[i, last] > 0:
            for c in range(len(totals)):
                place = last * math.sqrt(
                    min(explained[i] + covariance[c, i] ** 2 / variance[c], 1 - 1e-12)
                )
                k = np.uint64(place)
                totals[c] += table[i, k] + (place - k) * (table[i, k + np.uint64(1)] - table[i, k])
    return totals
