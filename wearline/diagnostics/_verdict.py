"""One verdict on a fit: whether its estimates can be trusted, and whether it suits the data."""

from typing import NamedTuple

import numpy as np

from wearline.core._errors import listing
from wearline.core._messages import Message
from wearline.core._scale import Label
from wearline.diagnostics._convergence import Diagnosis
from wearline.diagnostics._predictive import LEAST_P, PredictiveCheck


def with_predictive_check(diagnosis: Diagnosis, check: PredictiveCheck | None) -> Diagnosis:
    """A diagnosis that covers the predictive check too, and says which of the two failed.

    ``check`` is None if the fit cannot make replicates.
    """
    estimation = f"the estimation {'passed' if diagnosis.ok else 'failed'} its checks"
    opening = f"{estimation} ({diagnosis.checks}), and the predictive checks"
    if check is None:
        return Diagnosis(diagnosis.findings, f"{opening} could not be run")
    if check.ok:
        return Diagnosis(diagnosis.findings, f"{opening} passed")
    failed = check.p_values[check.p_values < LEAST_P]
    finding = Message(
        "predictive_misfit",
        "The data differ from the model's replicates by more than chance, when counted by "
        "{checks}. Forecasts may be off in the same way. Compare the observed and expected counts "
        "of the predictive checks, and try covariates, groups or age.",
        checks=listing(f"{name} (p = {p:.3f})" for name, p in failed.items()),
    )
    return Diagnosis((*diagnosis.findings, finding), f"{opening} failed")


class Misfit(NamedTuple):
    """The count of the moves from one rating to another, as ``observed`` and as ``expected``."""

    before: Label
    after: Label
    observed: float
    expected: float


def worst_misfit(check: PredictiveCheck) -> Misfit | None:
    """The move whose count lies furthest from its replicates, if the counts by rating fail."""
    if check.p_values.get("rating", 1) >= LEAST_P:
        return None
    counts = check.table.xs("rating")
    # The root of a count has about the same error, however large the count is.
    gaps = (np.sqrt(counts["observed"]) - np.sqrt(counts["expected"])).abs()
    before, after = gaps.idxmax()
    worst = counts.loc[gaps.idxmax()]
    return Misfit(before, after, observed=worst["observed"], expected=worst["expected"])
