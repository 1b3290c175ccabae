"""Checks and summaries of a fit, whatever its model."""

from wearline.diagnostics._compare import common_rows, compare
from wearline.diagnostics._predictive import predictive_check
from wearline.diagnostics._sensitivity import prior_sensitivity

__all__ = [
    "common_rows",
    "compare",
    "predictive_check",
    "prior_sensitivity",
]
