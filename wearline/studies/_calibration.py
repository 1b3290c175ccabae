"""Simulation-based calibration (Talts and others, "Validating Bayesian inference algorithms")."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.axes import Axes
from scipy import stats

from wearline.core._arrays import Floats
from wearline.core._description import Description
from wearline.core._draws import points, thinned
from wearline.core._errors import WearlineError, check_count
from wearline.core._keywords import checks_keywords, passes_options_to
from wearline.core._labels import entry_labels
from wearline.core._types import Point
from wearline.core.environment._tables import Tables
from wearline.data.inspections._parts import as_copies
from wearline.inference._many import fit_many, lasting_seed, run_tasks
from wearline.inference._prior import prior_draws
from wearline.inference._result import Fit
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
        ax = axes(ax)
        count, width = self._ranks.shape
        reach = stats.kstwo.isf(_LEVEL / width, count)
        ax.axhspan(-reach, reach, color="0.92", label="99% band for all curves")
        worst = self.table["p"].nsmallest(3).index
        for name, ranks in self._ranks.items():
            x = np.r_[0, np.sort(ranks), 1]
            y = np.r_[np.arange(count + 1) / count, 1]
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
    description = recipe.description
    seed = lasting_seed(seed, options.get("folder"))
    rng = np.random.default_rng(seed)
    # Each of the pairs that a weight stands for has a fate of its own.
    likelihood = description.likelihood(as_copies(recipe.data))
    prior = prior_draws(model, 1, replicates, seed)
    truths = list(points(prior))
    tasks = {n: (description, likelihood.simulate(truth, rng)) for n, truth in enumerate(truths)}
    fits = run_tasks(tasks, seed=seed, **options)
    if len(fits) < 2:
        raise WearlineError(
            f"Hardly any replicate could be fitted: {next(iter(fits.failed.values()))}"
        )

    ranks_by_replicate = {}
    varies = False
    for n, fit in fits.items():
        values = _quantities(description, fit, truths[n])
        below = (values[1:] < values[0]).sum(axis=0)
        tied = (values == values[0]).sum(axis=0)
        ranks_by_replicate[n] = (below + tied * rng.random(len(tied))) / len(values)
        varies |= tied < len(values)
    labels = [label for name in description.units for label in entry_labels(prior[name])]
    ranks = pd.DataFrame.from_dict(
        ranks_by_replicate, orient="index", columns=[*labels, "log-likelihood"]
    ).loc[:, varies]

    table = _smooth_test(ranks)
    return Calibration(
        p_value=float(min(1, table["p"].min() * len(table))),
        table=table,
        failed=len(fits.failed),
        divergent=sum(map(_has_divergences, fits.values())),
        _ranks=ranks,
    )


def _quantities(description: Description, fit: Fit, truth: Point) -> Floats:
    """The parameters and the log-likelihood: a row for the truth, and then one for each draw."""
    likelihood = description.likelihood(fit.data)
    rows = []
    for point in (truth, *points(thinned(fit.posterior, _KEPT))):
        parameters = [np.ravel(point[name]) for name in description.units]
        rows.append(np.concatenate([*parameters, [likelihood.logp(point).sum()]]))
    return np.array(rows)


def _has_divergences(fit: Fit) -> bool:
    return any(finding.kind == "divergences" for finding in fit.diagnose().findings)


def _smooth_test(ranks: pd.DataFrame) -> pd.DataFrame:
    """Neyman's test that each column is uniform, by the first two Legendre polynomials."""
    centred = 2 * ranks - 1
    bias = (3**0.5 * centred).sum()
    spread = (5**0.5 * (3 * centred**2 - 1) / 2).sum()
    table = pd.DataFrame({"bias": bias, "spread": spread}) / np.sqrt(len(ranks))
    table["p"] = stats.chi2.sf((table**2).sum(axis=1), 2)
    return table.rename_axis("parameter")
