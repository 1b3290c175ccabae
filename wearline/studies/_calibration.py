"""Simulation-based calibration (Talts and others, "Validating Bayesian inference algorithms")."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.axes import Axes
from scipy import stats

from wearline.core._draws import points, thinned
from wearline.core._errors import WearlineError, check_count
from wearline.core._keywords import checks_keywords, passes_options_to
from wearline.core._labels import entry_labels
from wearline.core.environment._tables import Tables
from wearline.data.inspections._parts import as_copies
from wearline.inference._many import fit_many, lasting_seed, run_tasks
from wearline.inference._prior import prior_draws
from wearline.models._attach import intact_recipe
from wearline.plots._fonts import legible
from wearline.plots._style import COLOURS, axes, literal

_KEPT = 100  # draws, far enough apart to be nearly independent
_LEVEL = 0.01


@dataclass(frozen=True, repr=False)
class Calibration(Tables):
    """The result of `calibrate`.

    Attributes
    ----------
    p_value
        Of the ranks' uniformity: the least of the parameters', times their number.
    table
        For each parameter, and the data's log-likelihood: ``bias``, positive if the truth tends to
        lie above the draws; ``spread``, positive if the posterior is too narrow; both standard
        normal when all is well; and their joint ``p``, by Neyman's smooth test.
    failed, divergent
        How many replicates could not be fitted, and how many had divergences.
    """

    p_value: float
    table: pd.DataFrame
    failed: int
    divergent: int
    _ranks: pd.DataFrame

    @property
    def ok(self) -> bool:
        """Whether every fit finished, and ``p_value`` is at least 0.01."""
        return self.p_value >= _LEVEL and not self.failed

    @property
    def ranks(self) -> pd.DataFrame:
        """The share of each replicate's draws that lie below the truth."""
        return self._ranks.copy()

    @checks_keywords
    @legible
    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Each parameter's distribution of ranks, less the uniform one, within a joint 99% band."""
        ax, (count, width) = axes(ax), self._ranks.shape
        reach = stats.kstwo.isf(_LEVEL / width, count)
        ax.axhspan(-reach, reach, color="0.92", label="99% band for all curves")
        worst = self.table["p"].nsmallest(3).index
        for name, ranks in self._ranks.items():
            x, y = np.r_[0, np.sort(ranks), 1], np.r_[np.arange(count + 1) / count, 1]
            style: dict[str, Any] = {"color": "0.65", "linewidth": 0.6}
            if name in worst:
                style = {"color": COLOURS[worst.get_loc(name)], "label": literal(name), "zorder": 3}
            ax.plot(x, y - x, **style)
        ax.set(
            xlabel="Rank of the truth among the draws",
            ylabel="Excess share of replicates",
            xlim=(0, 1),
        )
        ax.set_title(f"{count} replicates, p = {self.p_value:.2g}", loc="left")
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        return ax


@passes_options_to(fit_many)
def calibrate(
    model: pm.Model, *, replicates: int = 100, seed: int | None = None, **options: Any
) -> Calibration:
    """Draw parameters from the prior, simulate data like the model's, refit, and rank the truth.

    If the fit is right the ranks are uniform. The priors stay as the numbers that they were
    scaled to, and the intervals and covariates as they were observed.

    Parameters
    ----------
    model
        From a factory.
    replicates
        How many data sets.
    seed, **options
        Those of `fit_many`.

    Returns
    -------
    Calibration
        The ranks of the true values, and a test of whether they are uniform.
    """
    recipe = intact_recipe(model, "calibrate")
    check_count("replicates", replicates, least=10)
    if options.get("method") in ("mle", "prior"):
        raise WearlineError("Calibration needs a method that draws from the posterior.")
    description, seed = recipe.description, lasting_seed(seed, options.get("folder"))
    # Each of the pairs that a weight stands for has a fate of its own.
    likelihood, rng = description.likelihood(as_copies(recipe.data)), np.random.default_rng(seed)
    prior = prior_draws(model, 1, replicates, seed)
    truths = list(points(prior))
    tasks = {n: (description, likelihood.simulate(x, rng)) for n, x in enumerate(truths)}
    fits = run_tasks(tasks, seed=seed, **options)
    if len(fits) < 2:
        raise WearlineError(
            f"Hardly any replicate could be fitted: {next(iter(fits.failed.values()))}"
        )

    rows, varies, divergent = {}, False, 0
    for n, fit in fits.items():
        own = description.likelihood(fit.data)
        values = np.array(
            [
                np.concatenate(
                    [*(np.ravel(x[name]) for name in description.units), [own.logp(x).sum()]]
                )
                for x in (truths[n], *points(thinned(fit.posterior, _KEPT)))
            ]
        )
        below, tied = (values[1:] < values[0]).sum(axis=0), (values == values[0]).sum(axis=0)
        rows[n] = (below + tied * rng.random(len(tied))) / len(values)
        varies |= tied < len(values)
        divergent += any(finding.kind == "divergences" for finding in fit.diagnose().findings)
    labels = [x for name in description.units for x in entry_labels(prior[name])]
    ranks = pd.DataFrame(rows.values(), list(rows), [*labels, "log-likelihood"]).loc[:, varies]

    x = 2 * ranks - 1
    table = pd.DataFrame(
        {"bias": (3**0.5 * x).sum(), "spread": (5**0.5 * (3 * x**2 - 1) / 2).sum()}
    )
    table = (table / np.sqrt(len(ranks))).rename_axis("parameter")
    table["p"] = stats.chi2.sf((table**2).sum(axis=1), 2)
    p_value = float(min(1, table["p"].min() * len(table)))
    return Calibration(p_value, table, len(fits.failed), divergent, ranks)
