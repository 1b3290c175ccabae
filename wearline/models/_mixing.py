"""Default priors on coefficients that do not depend on where a covariate has its origin.

In ``~ year * steel`` the coefficient of ``steel`` is its effect in the year 0, so a prior of its
own that is sensible for one origin of the years is absurd for another. The independent priors are
therefore put on other coefficients, from which the user's follow by a linear map:

- A column is taken less its regression on the columns that read only some of its variables. So
  ``steel`` stands for the mean effect of steel, and ``year:steel`` for the departure from that.
- Columns that read the same variables, as powers and the pieces of a spline do, are made
  uncorrelated and of equal variance. Their prior then depends only on the space that they span.

A shift or a change of unit mixes columns in just those two ways. Where each variable has a single
column, and for categories, the map is the identity.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pymc as pm
import xarray as xr

from wearline.core._arrays import Floats
from wearline.core._prior import Prior
from wearline.data.formulas._design import Design
from wearline.models import _priors
from wearline.models._pytensor import Tensor

_NEGLIGIBLE = 1e-13  # of a coefficient's prior deviation


@dataclass(frozen=True)
class Mixing:
    """The linear map from coefficients with independent priors to the user's coefficients.

    Attributes
    ----------
    entries
        The row, column and value of each entry that is not 0, in the rows that differ from the
        identity's.
    deviations
        For each of those rows, the deviation of the normal prior that the defaults give it.
    """

    entries: tuple[tuple[int, int, float], ...] = ()
    deviations: tuple[tuple[int, float], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.entries)

    @classmethod
    def learn(
        cls,
        design: Design,
        x: Floats,
        weight: Floats,
        defaults: Sequence[float | None],
        size: float = 1.0,
        effects: Sequence[tuple[str, tuple[int, ...]]] | None = None,
    ) -> Self:
        """The map for a design matrix ``x``.

        Parameters
        ----------
        defaults
            The deviation of each coefficient's default prior, or None where the user gave a prior.
            That one stays on the user's own coefficient.
        size
            The prior deviation of the coefficient of a column whose variance is 1.
        effects
            Each coefficient's column, and the ratings that it acts on. By default each column
            has one coefficient.
        """
        effects = effects or [(column, (0,)) for column in design.terms]
        reads = design.variables_read()
        is_default = np.array([x is not None for x in defaults])
        columns = np.array([x for x, _ in effects])
        ratings = np.array([len(x) for _, x in effects])
        own = [reads[column] for column in columns]
        matrix = np.eye(len(effects))
        vectors = None
        for variables in dict.fromkeys(design.reading_numbers().values()):
            alike = np.array([x == variables for x in own])
            lower = np.array([x < variables for x in own]) & is_default
            if not lower.any() and len(set(columns[alike])) == 1:
                continue
            vectors = _vectors(design, x, weight, effects) if vectors is None else vectors
            block = alike & is_default
            given = alike & ~is_default
            if block.any():
                matrix[np.ix_(lower, block)] = -_regression(vectors[:, lower], vectors[:, block])
                residuals = vectors @ matrix[:, block] / np.sqrt(ratings[block].mean())
                root = _triangle(residuals)
                whitened = matrix[:, block] @ np.linalg.inv(root)
                matrix[:, block] = whitened * size / np.array(defaults)[block].astype(float)
            parents = lower | block
            matrix[np.ix_(parents, given)] = -_regression(vectors[:, parents], vectors[:, given])
        return cls._of(matrix, defaults)

    @classmethod
    def _of(cls, matrix: Floats, defaults: Sequence[float | None]) -> Self:
        scaled = np.abs(matrix) * [x or 0.0 for x in defaults]
        deviations = np.linalg.norm(scaled, axis=1)
        given = np.isnan(np.array(defaults, float))
        kept = (scaled > _NEGLIGIBLE * deviations[:, None]) | ((matrix != 0) & given)
        mixed = np.flatnonzero((matrix * kept != np.eye(len(matrix))).any(axis=1)).tolist()
        entries = [(i, int(j), float(matrix[i, j])) for i in mixed for j in np.flatnonzero(kept[i])]
        return cls(tuple(entries), tuple((i, float(deviations[i])) for i in mixed))

    @property
    def statement(self) -> str:
        """A sentence for a methods section, with a space before it; or nothing."""
        if not self:
            return ""
        return (
            " The default priors of interactions, powers and splines are independent once each "
            "column is made orthogonal to those of lower order, so they do not depend on a "
            "covariate's origin or unit. The priors listed for those effects are the marginal ones."
        )

    def matrix(self, count: int) -> Floats:
        """The map among ``count`` coefficients, as (the user's, independent)."""
        matrix = np.eye(count)
        matrix[[row for row, _ in self.deviations]] = 0
        for row, column, value in self.entries:
            matrix[row, column] = value
        return matrix

    def marginal(self, priors: Sequence[Prior]) -> tuple[Prior, ...]:
        """The prior of each of the user's coefficients, from those of the independent ones."""
        mixed = {row: Prior("Normal", mu=0, sigma=sigma) for row, sigma in self.deviations}
        return tuple(mixed.get(k, prior) for k, prior in enumerate(priors))

    def variable(
        self, name: str, priors: Sequence[Prior], dim: str, scale: Floats, prefix: str = ""
    ) -> Tensor:
        """Add the user's coefficients to the model in context, and any that they follow from."""
        if not self:
            return _priors.vector(prefix + name, priors, dim, scale)
        independent = _priors.vector(f"{prefix}orthogonal_{name}", priors, dim, scale)
        mixed = (self.matrix(len(priors)) * independent).sum(axis=1)
        return pm.Deterministic(prefix + name, mixed, dims=dim)

    def independent_draws(self, posterior: xr.Dataset, name: str) -> Floats:
        """The coefficients that have the independent priors, as (draw, coefficient)."""
        values = posterior[f"orthogonal_{name}" if self else name].values
        return values.reshape(-1, values.shape[-1])


def _vectors(
    design: Design, x: Floats, weight: Floats, effects: Sequence[tuple[str, tuple[int, ...]]]
) -> Floats:
    """A short column for each effect, whose products are the covariances summed over ratings."""
    shares = weight / weight.sum()
    columns = list(design.terms)
    root = _triangle((x - shares @ x) * np.sqrt(shares)[:, None])
    ratings = np.arange(1 + max(max(own) for _, own in effects))
    each = [np.kron(np.isin(ratings, own), root[:, columns.index(name)]) for name, own in effects]
    return np.column_stack(each)


def _triangle(columns: Floats) -> Floats:
    """The Cholesky factor of the columns' products, found without squaring their condition."""
    root = np.asarray(np.linalg.qr(columns, mode="r"))
    return root * np.sign(np.diag(root))[:, None]


def _regression(on: Floats, of: Floats) -> Floats:
    lengths = np.linalg.norm(on, axis=0)
    return np.linalg.lstsq(on / lengths, of)[0] / lengths[:, None]
