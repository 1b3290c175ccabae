"""Plots of fits and forecasts. Each takes an ``ax`` and returns the one that it drew on."""

from wearline.plots._forecasts import condition_shares, deterioration_curve, group_curves
from wearline.plots._frailties import paired_frailties
from wearline.plots._recovery import recovery_matrices

__all__ = [
    "condition_shares",
    "deterioration_curve",
    "group_curves",
    "paired_frailties",
    "recovery_matrices",
]
