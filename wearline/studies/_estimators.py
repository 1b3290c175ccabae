"""Estimators side by side, and what thinner data do to each."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from wearline import baselines, forecast
from wearline.baselines._estimators import METHODS
from wearline.core._arrays import Floats
from wearline.core._errors import DataError, DataWarning, FitWarning, check_choice, check_count
from wearline.core._keywords import checks_keywords
from wearline.core.environment._progress import progress_bar
from wearline.core.environment._tables import Tables
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import coded_pairs
from wearline.data.inspections._parts import random_sample, some_of
from wearline.inference._fit import fit
from wearline.models._presets import markov_hazard
from wearline.plots._fonts import legible
from wearline.plots._style import axes, line, literal

Estimator: TypeAlias = Callable[[Inspections], Any]

_YEARS = np.arange(101)
ALL = "all pairs"


@dataclass(frozen=True, repr=False)
class Comparison(Tables):
    """The result of `compare_estimators`.

    Attributes
    ----------
    life
        Expected years from the best rating to the worst, by estimator and condition. For small
        samples it is the median, with the least and the most, of those that give a life.
    notes
        The warnings that each estimator gave under each condition.
    curves
        The expected place on the scale, from 0, as (condition, estimator, year).
    """

    life: pd.DataFrame
    notes: pd.DataFrame
    curves: xr.DataArray
    _ratings: list[Any]

    @checks_keywords
    @legible
    def plot(self, condition: str = ALL, *, ax: Axes | None = None) -> Axes:
        """Each estimator's expected rating over the years, under one condition."""
        check_choice("condition", condition, self.curves["condition"].values.tolist())
        ax = axes(ax)
        worst = len(self._ratings) - 1
        curves = self.curves.sel(condition=condition)
        for k, curve in enumerate(curves):
            ax.plot(_YEARS, curve, label=literal(curve["estimator"].item()), **line(k))
        ax.set_yticks(range(worst + 1), map(literal, self._ratings))
        end = max(10, int((curves < 0.98 * worst).any("estimator").sum()))
        ax.set(
            xlabel="Years from new",
            ylabel="Expected rating",
            ylim=(worst + 0.2, -0.2),
            xlim=(0, end),
        )
        ax.set_title(condition.capitalize(), loc="left")
        ax.grid(alpha=0.25)
        ax.legend(frameon=False)
        return ax


@checks_keywords
def compare_estimators(
    data: Inspections,
    estimators: Sequence[str] | Mapping[str, str | Estimator] = (*METHODS, "markov_hazard"),
    *,
    robustness: bool = False,
    step: float = 1.0,
    longest: int = 2,
    size: int = 500,
    repeats: int = 10,
    seed: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Tabulate estimators side by side. The result's ``plot`` draws their curves.

    Parameters
    ----------
    data
        From one of the readers.
    estimators
        Methods of `baselines.transition_matrix`, or ``"markov_hazard"``. Or a dict from names to
        those, or to functions that turn data into a baseline's matrix, a model, or a `Fit`.
        Models are fitted by maximum likelihood, and compared for the typical asset.
    robustness
        Repeat without the intervals that round to more than ``longest`` steps; with only the
        pairs that start in the best rating; and on ``repeats`` random samples of ``size`` pairs.
    step
        In years, for the baselines.
    seed, progress
        As in `fit`.

    Returns
    -------
    Comparison
        The table, and the estimators' curves.
    """
    data = as_read(data)
    rng = np.random.default_rng(seed)
    known: dict[str, Estimator] = {
        method: partial(baselines.transition_matrix, method=method, step=step)  # type: ignore[arg-type]
        for method in METHODS
    }
    known["markov_hazard"] = markov_hazard
    named = dict(estimators) if isinstance(estimators, Mapping) else {x: x for x in estimators}
    for estimator in named.values():
        if not callable(estimator):
            check_choice("estimators", estimator, known)

    conditions: dict[str, list[Inspections]] = {ALL: [data]}
    if robustness:
        for name, count in (("longest", longest), ("size", size), ("repeats", repeats)):
            check_count(name, count)
        pairs = coded_pairs(data)
        conditions["no long intervals"] = [some_of(data, pairs.interval / step < longest + 0.5)]
        conditions["from the best rating"] = [some_of(data, pairs.start == 0)]
        conditions["small samples"] = [random_sample(data, size, rng) for _ in range(repeats)]

    life = pd.DataFrame(index=pd.Index(named, name="estimator"))
    curves = []
    notes = []
    with progress_bar("Estimating", progress, len(conditions) * len(named)) as show:
        for condition, samples in conditions.items():
            for name, estimator in named.items():
                function = estimator if callable(estimator) else known[estimator]
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", DataWarning)
                    warnings.simplefilter("always", FitWarning)
                    found = pd.DataFrame([_estimate(function, x) for x in samples])
                notes += [(name, condition, text) for text in {str(x.message): 0 for x in caught}]
                lives = found[0].dropna()
                curve = found.drop(columns=0).dropna().median()
                life.loc[name, condition] = lives.median()
                if len(samples) > 1:
                    life.loc[name, ["least", "most"]] = lives.min(), lives.max()
                curves.append(curve)
                show(len(curves))
    coords = {"condition": list(conditions), "estimator": list(named), "year": _YEARS}
    array = xr.DataArray(
        np.reshape(curves, (len(conditions), len(named), -1)), coords, list(coords)
    )
    listed = pd.DataFrame(notes, columns=["estimator", "condition", "warning"])
    return Comparison(life, listed, array, data.ratings)


def _estimate(function: Estimator, data: Inspections) -> Floats:
    """The life, and then the expected place on the scale in each year."""
    try:
        found = function(data)
    except DataError as error:
        warnings.warn(str(error), DataWarning, stacklevel=1)
        return np.full(1 + len(_YEARS), np.nan)
    places = np.arange(len(data.ratings))
    if isinstance(found, xr.DataArray):
        matrix = found.isel(draw=0, drop=True, missing_dims="ignore").assign_coords(after=places)
        curve = baselines.expected_rating(matrix, _YEARS[-1] + matrix.attrs["step"])
        return np.r_[baselines.expected_life(matrix)[0], np.interp(_YEARS, curve["year"], curve)]
    if isinstance(found, pm.Model):
        found = fit(found, method="mle", progress=False)
    shares = forecast.condition(found, _YEARS, draws=100).values.mean(axis=(0, 1))
    return np.r_[forecast.expected_life(found, draws=100).values.mean(), shares @ places]
