"""R-hat, effective sample sizes and divergences, said in words."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._draws import draw_count
from wearline.core._errors import listing
from wearline.core._labels import as_in_summaries, entry_labels
from wearline.core._messages import Message, Option, joined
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

    findings: tuple[Message, ...]
    checks: str

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.findings

    def __repr__(self) -> str:
        return str(in_words(self))

    def _repr_html_(self) -> str:
        verdict = f"<p>{escape(_verdict(self))}</p>"
        if self.ok:
            return in_notebook(verdict)
        findings = "".join(f"<li>{escape(finding)}</li>" for finding in self.findings)
        return in_notebook(verdict, f"<ul>{findings}</ul>")


def _verdict(diagnosis: Diagnosis) -> str:
    opening = "No problems found" if diagnosis.ok else "Check this fit"
    return f"{opening}: {diagnosis.checks}."


def in_words(diagnosis: Diagnosis) -> Message:
    """The verdict, and a line for each finding."""
    return joined([_verdict(diagnosis), *diagnosis.findings], separator="\n- ")


def convergence_table(posterior: xr.Dataset) -> pd.DataFrame:
    """R-hat and ESS of each entry. They are NaN for one that is the same in every draw.

    Of a variable with more than ``MOST_ENTRIES``, that many evenly spaced ones are checked.
    """
    tables = []
    for values in posterior.values():
        draws = values.values.reshape(*values.shape[:2], -1)
        chosen = np.unique(np.linspace(0, draws.shape[2] - 1, MOST_ENTRIES).round().astype(int))
        draws = draws[..., chosen]
        labels = pd.Index(entry_labels(values))[chosen]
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


def convergence_findings(table: pd.DataFrame, statistics: xr.Dataset) -> list[Message]:
    """What the table and the sampler's own statistics show to be wrong."""
    return _divergences(statistics) + _unconverged(table["r_hat"]) + _few_effective_draws(table)


def _divergences(statistics: xr.Dataset) -> list[Message]:
    if "diverging" not in statistics or not statistics["diverging"].any():
        return []
    finding = Message(
        "divergences",
        "{count:,} of {total:,} draws diverged, so part of the posterior may have been missed. "
        "Refit with {target_accept} or higher; if they remain, tighten the priors.",
        count=int(statistics["diverging"].sum()),
        total=draw_count(statistics),
        target_accept=Option("target_accept", 0.95),
    )
    return [finding]


def _unconverged(r_hat: pd.Series) -> list[Message]:
    if r_hat.isna().all():
        finding = Message(
            "convergence_unchecked",
            "R-hat could not be computed, so convergence is unchecked. Use at least two chains, "
            "and enough draws for them to move.",
        )
        return [finding]
    high = r_hat[r_hat >= MAX_R_HAT].sort_values(ascending=False)
    if high.empty:
        return []
    finding = Message(
        "not_converged",
        "The chains have not converged: R-hat reaches {r_hat:.3f}, and should be under {most} "
        "({parameters}). Raise draws and tune; if that does not help, simplify the model or "
        "tighten the priors.",
        r_hat=float(high.iloc[0]),
        most=MAX_R_HAT,
        parameters=listing(as_in_summaries(high.index), 4),
    )
    return [finding]


def _few_effective_draws(table: pd.DataFrame) -> list[Message]:
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    low = ess[ess < MIN_ESS].sort_values()
    if low.empty:
        return []
    finding = Message(
        "few_effective_draws",
        "The effective sample size falls to {ess:,.0f}, and intervals need {least} ({parameters}). "
        "Raise draws.",
        ess=float(low.iloc[0]),
        least=MIN_ESS,
        parameters=listing(as_in_summaries(low.index), 4),
    )
    return [finding]
