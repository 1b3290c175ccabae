"""R-hat, effective sample sizes and divergences, said in words."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._draws import draw_count
from wearline.core._errors import listing
from wearline.core._labels import as_in_summaries, entry_labels
from wearline.core.environment._arviz import convergence
from wearline.core.environment._tables import in_notebook

# Vehtari et al., "Rank-normalization, folding, and localization: an improved R-hat".
MAX_R_HAT = 1.01
MIN_ESS = 400
MOST_ENTRIES = 500
_FEWEST_DRAWS = 4


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What is wrong with a fit, if anything.

    Attributes
    ----------
    findings
        Each fault in words, with what to do about it.
    checks
        The figures that were checked.
    """

    findings: tuple[str, ...]
    checks: str

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.findings

    def __repr__(self) -> str:
        verdict = "No problems found" if self.ok else "Check this fit"
        return "\n".join([f"{verdict}: {self.checks}.", *(f"- {x}" for x in self.findings)])

    def _repr_html_(self) -> str:
        verdict = escape(repr(self).split("\n")[0])
        findings = "".join(f"<li>{escape(x)}</li>" for x in self.findings)
        return in_notebook(f"<p>{verdict}</p>", findings and f"<ul>{findings}</ul>")


def convergence_table(posterior: xr.Dataset) -> pd.DataFrame:
    """R-hat and ESS of each entry. They are NaN for one that is the same in every draw.

    Of a variable with more than ``MOST_ENTRIES``, that many evenly spaced ones are checked.
    """
    tables = []
    for values in posterior.values():
        draws = values.values.reshape(*values.shape[:2], -1)
        chosen = np.unique(np.linspace(0, draws.shape[2] - 1, MOST_ENTRIES).round().astype(int))
        draws, labels = draws[..., chosen], pd.Index(entry_labels(values))[chosen]
        table = pd.DataFrame(np.nan, index=labels, columns=["r_hat", "ess_bulk", "ess_tail"])
        varies = (draws != draws[:1, :1]).any(axis=(0, 1))
        if varies.any() and draws.shape[1] >= _FEWEST_DRAWS:
            with np.errstate(all="ignore"):
                found = convergence(
                    xr.Dataset({"x": (("chain", "draw", "entry"), draws[..., varies])})
                )
            for name, statistic in found.items():
                table.loc[varies, name] = statistic["x"].values
        tables.append(table)
    return pd.concat(tables)


def convergence_findings(table: pd.DataFrame, statistics: xr.Dataset) -> list[str]:
    """What the table and the sampler's own statistics show to be wrong."""
    findings = []
    total = draw_count(statistics)
    if "diverging" in statistics and (count := int(statistics["diverging"].sum())):
        findings.append(
            f"{count:,} of {total:,} draws diverged, so part of the posterior may have been "
            "missed. Refit with target_accept=0.95 or higher; if they remain, tighten the priors."
        )
    if table["r_hat"].isna().all():
        findings.append(
            "R-hat could not be computed, so convergence is unchecked. Use at least two chains, "
            "and enough draws for them to move."
        )
    elif len(high := table["r_hat"][table["r_hat"] >= MAX_R_HAT].sort_values(ascending=False)):
        findings.append(
            f"The chains have not converged: R-hat reaches {high.iloc[0]:.3f}, and should be "
            f"under {MAX_R_HAT} ({listing(as_in_summaries(high.index), 4)}). Raise draws and "
            "tune; if that does not help, simplify the model or tighten the priors."
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if len(low := ess[ess < MIN_ESS].sort_values()):
        findings.append(
            f"The effective sample size falls to {low.iloc[0]:,.0f}, and intervals need "
            f"{MIN_ESS} ({listing(as_in_summaries(low.index), 4)}). Raise draws."
        )
    return findings
