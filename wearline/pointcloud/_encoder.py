"""PointNet: layers shared by all points, then their maximum, then a code."""

from collections.abc import Callable, Sequence
from typing import Any

SHARED = (32, 64, 128)
HEAD = (128,)


def encode(layers: Sequence[Any], features: Any, pool: Callable[[Any], Any]) -> Any:
    """The code of (..., point, feature). Neither the points' order nor their number matters.

    ``layers`` are weights and biases in turn, as NumPy or torch arrays. The features are s, t, the
    height, and the distance from the template, which spares the layers learning its shape.
    """
    x = features @ layers[0] + layers[1]
    for k in range(1, len(layers) // 2):
        x = (pool(x) if k == len(SHARED) else x).clip(min=0)
        x = x @ layers[2 * k] + layers[2 * k + 1]
    return x
