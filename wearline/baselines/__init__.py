"""The counting estimators that agencies use today. Each gives a matrix for one step of time."""

from wearline.baselines._curves import expected_life, expected_rating, interval, rating_curve
from wearline.baselines._matrices import transition_matrix
from wearline.baselines._shortcut import weibull_shortcut

__all__ = [
    "expected_life",
    "expected_rating",
    "interval",
    "rating_curve",
    "transition_matrix",
    "weibull_shortcut",
]
