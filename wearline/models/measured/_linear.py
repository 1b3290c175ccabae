"""A linear regression on a plain table, and the likelihood of a measured response."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import (
    DataError,
    DataWarning,
    WearlineError,
    counted,
    listing,
    warn,
)
from wearline.core._messages import Message
from wearline.core._prior import Prior
from wearline.core._types import Method, Point
from wearline.data.files._sources import Source
from wearline.data.files._table import find_column
from wearline.data.formulas._design import Design, evaluate, simulated_column, unusable_rows
from wearline.data.formulas._formula import parse
from wearline.data.inspections._parts import ROW
from wearline.data.records._readers import read_table
from wearline.models import _priors
from wearline.models._conflict import prior_conflicts
from wearline.models._mixing import Mixing
from wearline.models._pytensor import Tensor

_BINS = 10


def split_formula(formula: str) -> tuple[str, str]:
    """The response, and the rest."""
    if not isinstance(formula, str) or "~" not in formula or not formula.split("~")[0].strip():
        raise WearlineError(
            f"formula needs a response, as in 'np.log(y) ~ x', and {formula!r} has none."
        )
    response, rest = formula.split("~", 1)
    return response.strip(), f"~{rest}"


def as_table(source: Source) -> pd.DataFrame:
    """With each row's label in the source as a column, since a saved table has no index."""
    table = source if isinstance(source, pd.DataFrame) else read_table(source)
    if ROW not in table:
        table = table.assign(**{ROW: table.index.to_flat_index()})
    return table.reset_index(drop=True)


def usable_rows(
    table: pd.DataFrame, formulas: Iterable[str], labels: Iterable[str] = ()
) -> tuple[pd.DataFrame, tuple[tuple[str, str], ...]]:
    """The rows that the formulas can take and that have their labels; and why the others went."""
    faults = [(table[x].isna().to_numpy(), f"{x} is missing") for x in labels]
    for formula in formulas:
        numeric = table[[c for x in parse(formula).columns if (c := find_column(x, table.columns))]]
        numeric = numeric.select_dtypes("number")
        for rows, reason, detail in unusable_rows(formula, table):
            # A log or a ratio fails on such a cell, which the user can then look for.
            for name in numeric if "finite" in reason else ():
                if name in detail:
                    faults.append(
                        (rows & (numeric[name] <= 0).to_numpy(), f"{name} is zero or negative")
                    )
            faults.append((rows, detail))
    why = pd.Series(
        np.select([x for x, _ in faults], [x for _, x in faults], ""), table[ROW].astype(str)
    )
    bad = (why != "").to_numpy()
    if bad.any():
        places = listing((f"row {row}: {reason}" for row, reason in why[bad].items()), 10)
        warn(f"{counted(bad.sum(), 'row')} of {len(table):,} set aside ({places}).", DataWarning)
    if bad.all():
        raise DataError("No row is left to fit. Mend the cells that the warning names.")
    return table[~bad].reset_index(drop=True), tuple(why[bad].items())


@dataclass(frozen=True)
class Linear:
    """``response`` as a linear function of a design. The intercept's prior is at the centre.

    The ``slope_priors`` are independent, and ``mixing`` maps their coefficients to the user's.
    """

    response: str
    design: Design
    centre: tuple[float, ...]
    spread: tuple[float, ...]
    intercept_prior: Prior
    slope_priors: tuple[Prior, ...]
    mixing: Mixing = field(default_factory=Mixing)

    @classmethod
    def learn(cls, table: pd.DataFrame, formula: str, priors: Any, others: Sequence[str]) -> Self:
        """Scale the defaults to the data. ``others`` are the model's further names of priors."""
        response, rest = split_formula(formula)
        design = Design.learn(rest, table, np.ones(len(table)))
        x = design.matrix(table)
        y = evaluate(response, table)
        given = _priors.check_priors(priors, ["intercept", "beta", *design.terms, *others])
        size = float(y.std()) or 1.0
        spread = x.std(axis=0)
        slopes = [Prior("Normal", mu=0, sigma=5 * size / own) for own in spread]
        if "beta" in given:
            slopes = _priors.for_each(given["beta"], "beta", len(slopes))
        slopes = [given.get(name, prior) for name, prior in zip(design.terms, slopes, strict=True)]
        intercept = given.get("intercept", Prior("Normal", mu=y.mean(), sigma=5 * size))
        moments = tuple(x.mean(axis=0).tolist()), tuple(spread.tolist())
        defaults = [
            None if {"beta", name} & given.keys() else 5 * size / own
            for name, own in zip(design.terms, spread, strict=True)
        ]
        mixing = Mixing.learn(design, x, np.ones(len(x)), defaults, 5 * size)
        return cls(response, design, *moments, intercept, tuple(slopes), mixing)

    @property
    def units(self) -> dict[str, str]:
        """The variables that `coefficients` makes."""
        return {"intercept": self.response, **({"beta": "per unit"} if self.slope_priors else {})}

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each coefficient."""
        slopes = zip(self.design.terms, self.mixing.marginal(self.slope_priors), strict=True)
        return {"intercept": self.intercept_prior, **{f"beta[{name}]": x for name, x in slopes}}

    def centred(self, table: pd.DataFrame) -> Floats:
        """The design matrix about its centre."""
        return self.design.matrix(table) - np.array(self.centre)

    def observed(self, table: pd.DataFrame) -> Floats:
        """The response."""
        return evaluate(self.response, table)

    def coefficients(self) -> tuple[Tensor, Tensor]:
        """Add the variables to the model in context. Returns the centred intercept, and beta."""
        if not self.slope_priors:
            return _priors.scalar("intercept", self.intercept_prior), pt.as_tensor(np.zeros(0))
        pm.modelcontext(None).add_coord("effect", list(self.design.terms))
        at_centre = _priors.scalar("centred_intercept", self.intercept_prior)
        beta = self.mixing.variable("beta", self.slope_priors, "effect", np.array(self.spread))
        pm.Deterministic("intercept", at_centre - (beta * np.array(self.centre)).sum())
        return at_centre, beta

    def graph(self, at_centre: Tensor, beta: Tensor, table: pd.DataFrame) -> Tensor:
        """The graph of each row's mean."""
        slopes = (
            (self.centred(table) * beta).sum(axis=1) if self.slope_priors else np.zeros(len(table))
        )
        return at_centre + slopes

    def findings(self, table: pd.DataFrame, posterior: xr.Dataset, method: Method) -> list[Message]:
        """The priors that the data contradict, by the information of least squares."""
        if method == "mle":
            return []
        draws = posterior["centred_intercept" if self.slope_priors else "intercept"].values
        draws = draws.reshape(-1, 1)
        y = self.observed(table)
        if self.slope_priors:
            draws = np.hstack([draws, self.mixing.independent_draws(posterior, "beta")])
        x = self.centred(table) @ self.mixing.matrix(len(self.slope_priors))
        noise = TableLikelihood(table, self.response, y, x).residuals(y).var() or 1.0
        x = np.column_stack([np.ones(len(x)), x])
        priors = dict(zip(self.priors, (self.intercept_prior, *self.slope_priors), strict=True))
        return prior_conflicts(priors, draws, x.T @ x / noise)

    @staticmethod
    def mean(point: Point, x: Floats) -> Floats:
        """Each row's at one draw, for a `centred` design matrix."""
        if "beta" not in point:
            return np.full(len(x), point["intercept"])
        return point["centred_intercept"] + x @ point["beta"]


@dataclass(frozen=True)
class TableLikelihood:
    """The parts of `Likelihood` for a measured response. Its outcomes are bins of residuals."""

    table: pd.DataFrame
    explains: str
    y: Floats
    x: Floats

    @property
    def entry(self) -> Integers:
        """All the rows are one entry, unless a model says otherwise."""
        return np.zeros(len(self.y), np.int64)

    @property
    def outcomes(self) -> Sequence[str]:
        """Of the residuals from least squares."""
        return [f"residuals, tenth {k + 1}" for k in range(_BINS)]

    @cached_property
    def _basis(self) -> Floats:
        return np.linalg.qr(np.column_stack([np.ones(len(self.y)), self.x]))[0]

    def residuals(self, y: Floats) -> Floats:
        """From least squares."""
        return y - self._basis @ (y @ self._basis)

    @cached_property
    def _edges(self) -> Floats:
        return np.quantile(self.residuals(self.y), np.arange(1, _BINS) / _BINS)

    def _binned(self, y: Floats) -> tuple[Integers, Integers]:
        return np.zeros(len(y), np.int64), np.searchsorted(self._edges, self.residuals(y))

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each row's bin."""
        return self._binned(self.y)

    def draw(self, point: Point, rng: np.random.Generator) -> Floats:
        """A new response."""
        raise NotImplementedError

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """The bins of a new response."""
        return self._binned(self.draw(point, rng))

    def simulate(self, point: Point, rng: np.random.Generator) -> pd.DataFrame:
        """The table with a new response, in a column that `evaluate` prefers."""
        return self.table.assign(**{simulated_column(self.explains): self.draw(point, rng)})
