"""LZF, which compresses PCD files."""

import numpy as np
from numpy.typing import NDArray

from wearline.kernels.simd._lanes import kernel


@kernel
def decompress(packed: NDArray[np.uint8], result: NDArray[np.uint8]) -> bool:
    """Fill ``result``. False if the stream is damaged, or does not fill it exactly."""
    read = written = np.int64(0)
    while read < len(packed):
        control = np.int64(packed[read])
        read += 1
        if control < 32:  # a run of literal bytes
            source, at, length = packed, read, control + 1
            read += length
        else:  # a copy of earlier output, which it may overlap
            length, extra = (control >> 5) + 2, control >> 5 == 7
            read += 1 + extra
            if read > len(packed):
                return False
            length += np.int64(packed[read - 2]) * extra
            source, at = result, written - ((control & 31) << 8) - np.int64(packed[read - 1]) - 1
        if at < 0 or read > len(packed) or written + length > len(result):
            return False
        for k in range(length):
            result[written + k] = source[at + k]
        written += length
    return bool(written == len(result))
