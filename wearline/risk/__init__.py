"""Tail risk and plans. Losses are bad when large, and level 0.9 looks at the worst 10% of them."""

from wearline.risk._attitudes import CVaR, EVaR, Mean, MeanCVaR, VaR
from wearline.risk._faults import FaultTree
from wearline.risk._fleet import plan_fleet
from wearline.risk._insurance import insurance
from wearline.risk._measures import cvar, evar, var
from wearline.risk._policy import repair_policy
from wearline.risk._priority import importance_thresholds, priority
from wearline.risk._problems import MDP, POMDP, Tree
from wearline.risk._rated_fleet import RatedFleet
from wearline.risk._simulators import FleetSimulator, FleetStep
from wearline.risk._slabs import CorrodingSlabs
from wearline.risk._solve import solve
from wearline.risk.works._budget import budget_needed
from wearline.risk.works._programme import programme

__all__ = [
    "MDP",
    "POMDP",
    "CVaR",
    "CorrodingSlabs",
    "EVaR",
    "FaultTree",
    "FleetSimulator",
    "FleetStep",
    "Mean",
    "MeanCVaR",
    "RatedFleet",
    "Tree",
    "VaR",
    "budget_needed",
    "cvar",
    "evar",
    "importance_thresholds",
    "insurance",
    "plan_fleet",
    "priority",
    "programme",
    "repair_policy",
    "solve",
    "var",
]
