"""Plots of fits and forecasts. Each takes an ``ax`` and returns the one that it drew on."""

from wearline.plots._draws import forest, predictive_check, rank, trace
from wearline.plots._forecasts import condition_shares, deterioration_curve, group_curves
from wearline.plots._frailties import paired_frailties
from wearline.plots._frontier import before_and_after, frontier
from wearline.plots._maps import hazard_field, hot_spots
from wearline.plots._moves import moves, prevalence
from wearline.plots._recovery import recovery_matrices
from wearline.plots._risk import cost_bands, cost_risk, exceedance
from wearline.plots._slopes import anomaly_map
from wearline.plots._voi import placement, value_by_year
from wearline.plots._works import budget_curve, programme

__all__ = [
    "anomaly_map",
    "before_and_after",
    "budget_curve",
    "condition_shares",
    "cost_bands",
    "cost_risk",
    "deterioration_curve",
    "exceedance",
    "forest",
    "frontier",
    "group_curves",
    "hazard_field",
    "hot_spots",
    "moves",
    "paired_frailties",
    "placement",
    "predictive_check",
    "prevalence",
    "programme",
    "rank",
    "recovery_matrices",
    "trace",
    "value_by_year",
]
