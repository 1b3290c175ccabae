"""A fit made again from what it holds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wearline.core._draws import draw_count
from wearline.core._fits import check_fit
from wearline.core._keywords import checks_keywords
from wearline.core.environment._tables import Tables
from wearline.inference._fit import quiet_fit
from wearline.inference._result import Fit

_ROUNDING = 1e-6  # of a variable's largest value


@dataclass(frozen=True, repr=False)
class Reproduction(Tables):
    """The result of `reproduce`.

    Attributes
    ----------
    verdict
        In words.
    table
        For each parameter, its mean or estimate as ``saved`` and ``again``. ``z`` is their gap in
        Monte Carlo errors; after ``"mle"``, in standard errors.
    versions
        Of the libraries that have changed since.
    """

    verdict: str
    table: pd.DataFrame
    versions: pd.DataFrame
    _ok: bool

    @property
    def ok(self) -> bool:
        """Whether every draw of every variable matches, but for rounding."""
        return self._ok


@checks_keywords
def reproduce(fit: Fit, *, progress: bool = True) -> Reproduction:
    """Fit again with the fit's own data, model, settings and seed, and compare the draws.

    They match on the same kind of processor with the same versions and number of threads.
    Elsewhere rounding soon sends a sampler another way, and the verdict says whether the means
    still agree.

    Parameters
    ----------
    fit
        A fit, from `wearline.fit` or `wearline.load`.
    progress
        Whether to show progress.

    Returns
    -------
    Reproduction
        The verdict, and the two sets of estimates side by side.
    """
    check_fit(fit, "reproduce")
    again = quiet_fit(fit.model, **fit.settings, progress=progress)
    old = fit.posterior
    new = again.posterior
    before, first = _means(fit)
    after, second = _means(again)
    gap = (after - before) / np.hypot(first, second).where(after != before, 1)
    table = pd.DataFrame({"saved": before, "again": after, "z": gap})

    def close(name: str) -> bool:
        a = old[name].values
        b = new[name].values
        size = abs(a[np.isfinite(a)]).max(initial=0)
        return a.shape == b.shape and np.allclose(a, b, 0, _ROUNDING * size, equal_nan=True)

    ok = set(old) == set(new) and all(close(str(x)) for x in old)
    worst = gap.abs().max()
    if ok:
        verdict = f"The draws match {'exactly' if old.equals(new) else 'but for rounding'}."
    elif worst < (0.01 if fit.method == "mle" else 4):
        verdict = (
            f"The draws differ, but every mean agrees within its error (largest z {worst:.2g})."
        )
    else:
        verdict = f"The draws differ, and so do the results (largest z {worst:.2g})."
    versions = pd.DataFrame({"saved": fit.versions, "again": again.versions})
    return Reproduction(verdict, table, versions.query("saved != again"), ok)


def _means(fit: Fit) -> tuple[pd.Series, pd.Series]:
    """With the errors that a gap is measured in."""
    summary = fit.summary()
    if fit.method == "mle":
        return summary["estimate"], summary["std_error"] / np.sqrt(2)
    count = summary.get("ess_bulk", draw_count(fit.posterior))
    return summary["mean"], summary["sd"] / np.sqrt(count)
