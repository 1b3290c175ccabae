"""The regression of log hazards on covariates, which the deterioration models share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._capabilities import EffectStep
from wearline.core._errors import listing
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.core._scale import Scale
from wearline.core._types import Point
from wearline.data.formulas._design import Design
from wearline.models import _priors
from wearline.models._mixing import Mixing
from wearline.models._pytensor import Tensor
from wearline.models.ratings._effects import Effect

EFFECT_UNIT = "log hazard ratio per unit"
_NO_RATE = 1e-6  # a year
_LOG_OF_NO_RATE = -60.0  # finite, for the kernels


def coefficients_at(point: Point, prefix: str = "") -> tuple[Floats, Floats]:
    """What `Regression.coefficients` returns, from the variables or their values by name."""
    if f"{prefix}beta" not in point:
        return point[f"{prefix}intercept"], np.zeros(0)
    return point[f"{prefix}centred_intercept"], point[f"{prefix}beta"]


@dataclass(frozen=True)
class Regression:
    """Log hazards as linear functions of a design, with their priors.

    Attributes
    ----------
    centre, spread
        Of each column of the design. Samplers work on columns standardised by them.
    intercept_priors
        For each rating's log hazard at the centre.
    effect_priors, mixing
        Independent priors for as many coefficients as there are effects, and the map from those
        to the effects on the user's scale. Most often it is the identity.
    limits, step
        For each covariate from an asset's past, the largest value fitted; and the usual interval,
        by which forecasts advance them.
    allowed
        The pairs of the `moves`, unless those are one-way.
    """

    scale: Scale
    design: Design
    effects: tuple[Effect, ...]
    centre: tuple[float, ...]
    spread: tuple[float, ...]
    intercept_priors: tuple[Prior, ...]
    effect_priors: tuple[Prior, ...]
    limits: tuple[tuple[str, float], ...] = ()
    step: float = 1.0
    mixing: Mixing = field(default_factory=Mixing)
    allowed: tuple[tuple[int, int], ...] = ()

    @cached_property
    def moves(self) -> Moves:
        """The moves that have a rate."""
        return Moves(self.scale, self.allowed) if self.allowed else Moves.parse(None, self.scale)

    @property
    def statement(self) -> str:
        """The covariates in words."""
        if not self.effects:
            return "The rates have no covariates."
        spans = {len(effect.ratings) for effect in self.effects}
        if spans == {1} and len(self.effects) == self.slots.size:
            effects = f"an effect for each {self.moves.dim}"
        elif spans == {len(self.moves)}:
            effects = f"each effect shared by all {self.moves.dim}s"
        else:
            effects = f"the effects {listing((effect.label for effect in self.effects), 100)}"
            effects += f", each on the {self.moves.dim}s in its brackets or else on all"
        linear = f"The log rates are linear in the formula {self.design.formula}, with {effects}."
        return linear + self.mixing.statement

    @property
    def past(self) -> tuple[str, ...]:
        """The covariates from an asset's past that the formula reads."""
        return tuple(name for name, _ in self.limits)

    @property
    def has_rates(self) -> bool:
        """Whether the model has a variable ``rate``: that of each move, for the typical asset."""
        return bool(self.allowed) and not self.past

    @property
    def units(self) -> dict[str, str]:
        """The variables that `coefficients` makes, years first."""
        units = {}
        if self.has_rates:
            units = {"rate": "1/year", "stay": "years"}
        elif not self.past:
            units = {"life": "years", "stay": "years"}
        units["intercept"] = "log(1/year)"
        if self.effects:
            units["beta"] = EFFECT_UNIT
        return units

    @property
    def intercept_name(self) -> str:
        """The free variable of the intercepts, which are at the centre of the design."""
        return "centred_intercept" if self.effects else "intercept"

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each coefficient, by its label in a summary."""
        labels = [f"intercept[{label}]" for label in self.moves.labels]
        labels += [f"beta[{effect.label}]" for effect in self.effects]
        priors = self.intercept_priors + self.mixing.marginal(self.effect_priors)
        return dict(zip(labels, priors, strict=True))

    @cached_property
    def slots(self) -> Integers:
        """For each rating and column, the position of its effect; one past the last if none."""
        columns = list(self.design.terms)
        slots = np.full((len(self.moves), len(columns)), len(self.effects))
        for k, effect in enumerate(self.effects):
            slots[list(effect.ratings), columns.index(effect.column)] = k
        return slots

    @property
    def effect_spread(self) -> Floats:
        """The spread of each effect's column."""
        spreads = dict(zip(self.design.terms, self.spread, strict=True))
        return np.array([spreads[effect.column] for effect in self.effects])

    @property
    def effect_steps(self) -> dict[str, EffectStep]:
        """Each effect with a usual change of its column, which is 1 or else a round deviation."""
        steps = {}
        for effect, spread in zip(self.effects, self.effect_spread, strict=True):
            size = 1.0 if 0.3 <= spread <= 3 else float(f"{spread:.1g}")
            change = self.design.contrast(effect.column)
            before, after = self.moves.array[:, list(effect.ratings)]
            improves = bool((after < before).all())
            steps[f"beta[{effect.label}]"] = EffectStep(
                change=change or f"{effect.column} higher by {size:,.10g}",
                where=self._where(effect.ratings, improves),
                size=size,
                improves=improves,
            )
        return steps

    def _where(self, moves: tuple[int, ...], improves: bool) -> str:
        """Some moves in words."""
        if len(moves) == len(self.moves):
            return f"in every {self.moves.dim}"
        if not self.allowed:
            return f"in rating {listing(self.scale.labels[move] for move in moves)}"
        names = listing(self.moves.names[move] for move in moves)
        return f"going up from {names}" if improves else f"from {names}"

    def centred(self, table: pd.DataFrame) -> Floats:
        """The design matrix about its centre."""
        return self.design.matrix(table) - np.array(self.centre)

    def named_coefficients(self, mean_stay: Tensor = 1.0, prefix: str = "") -> dict[str, Tensor]:
        """`coefficients`, by the names that they have in a model without a prefix."""
        intercept, beta = self.coefficients(prefix, mean_stay)
        if not self.effects:
            return {"intercept": intercept}
        return {"centred_intercept": intercept, "beta": beta}

    def coefficients_at(self, values: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The centred intercepts and the effects, at a draw or as a graph.

        A rate that is estimated as 0 has neither. It gets values that make the move never happen.
        """
        intercept, beta = coefficients_at(values)
        if not (self.has_rates and isinstance(intercept, np.ndarray) and np.isnan(intercept).any()):
            return intercept, beta
        never = values["rate"] < _NO_RATE
        is_idle = ~np.isin(np.arange(len(beta)), self.slots[~never])
        return np.where(never, _LOG_OF_NO_RATE, intercept), np.where(is_idle, 0.0, beta)

    def settle_rates(self, x: Floats, stop: Point, estimate: Point) -> Point:
        """A rate that runs to 0 is 0, if it does so in every row of the `centred` design ``x``.

        If it does so for the typical asset but not for all, it is not estimable. So a rate of 0
        always means that no asset makes the move.
        """
        vanishes = np.isnan(coefficients_at(estimate)[0]) & (stop["rate"] < _NO_RATE)
        everywhere = self.about_centre(stop, x).max(axis=0) < np.log(_NO_RATE)
        return {"rate": np.where(vanishes, np.where(everywhere, 0.0, np.nan), estimate["rate"])}

    def about_centre(self, values: Mapping[str, Tensor], x: Floats) -> Tensor:
        """The log hazards (row, rating) for a `centred` design matrix, at a draw or as a graph."""
        intercept, beta = self.coefficients_at(values)
        if isinstance(intercept, np.ndarray):
            return intercept + x @ np.r_[beta, 0][self.slots.T]
        if not self.effects:
            return intercept
        slopes = self._slopes(beta)
        # A product of matrices makes PyTensor's C back end warn of a missing BLAS, and pays only
        # for many columns.
        if x.shape[1] > 16:
            return intercept + pt.dot(x, slopes)
        return intercept + (x[..., None] * slopes).sum(axis=1)

    def coefficients(self, prefix: str = "", mean_stay: Tensor = 1.0) -> tuple[Tensor, Tensor]:
        """Add the variables to the model in context. Returns the centred intercept, and beta.

        ``mean_stay`` is that at a rate of 1, or None if the rates do not last through a stay.
        """
        model = pm.modelcontext(None)
        move_dim = prefix + self.moves.dim
        model.add_coord(move_dim, self.moves.labels)
        at_centre = _priors.vector(prefix + self.intercept_name, self.intercept_priors, move_dim)
        if not self.effects:
            self._add_years(at_centre, mean_stay, prefix)
            return at_centre, pt.as_tensor(np.zeros(0))

        effect_dim = f"{prefix}effect"
        model.add_coord(effect_dim, [effect.label for effect in self.effects])
        beta = self.mixing.variable(
            "beta", self.effect_priors, effect_dim, self.effect_spread, prefix
        )
        slopes = self._slopes(beta)
        at_zero = at_centre - (slopes * np.array(self.centre)[:, None]).sum(axis=0)
        pm.Deterministic(f"{prefix}intercept", at_zero, dims=move_dim)
        typical = self.centred(pd.DataFrame([self.design.typical]))
        self._add_years(at_centre + (slopes * typical.T).sum(axis=0), mean_stay, prefix)
        return at_centre, beta

    def _add_years(self, log_rates: Tensor, mean_stay: Tensor, prefix: str) -> None:
        """Add the typical asset's stays, with its life or else its rates, as deterministics."""
        move_dim = prefix + self.moves.dim
        if not self.has_rates:
            if mean_stay is not None and not self.past:
                stay = mean_stay * pt.exp(-log_rates)
                stay = pm.Deterministic(f"{prefix}stay", stay, dims=move_dim)
                pm.Deterministic(f"{prefix}life", stay.sum())
            return
        rate = pm.Deterministic("rate", pt.exp(log_rates), dims=move_dim)
        if mean_stay is not None:
            left = np.flatnonzero(~self.moves.final)
            pm.modelcontext(None).add_coord("rating", [self.scale.labels[k] for k in left])
            leaving = (rate * (self.moves.array[0] == left[:, None])).sum(axis=1)
            pm.Deterministic("stay", 1 / leaving, dims="rating")

    def _slopes(self, beta: Tensor) -> Tensor:
        """The effects as (column, rating), with 0 where a column has none."""
        return pt.concatenate([beta, np.zeros(1)])[self.slots.T.copy()]

    def log_hazards(self, draws: Mapping[Any, Any] | xr.Dataset, x: Floats) -> Floats:
        """As (..., row, rating), for a design matrix and draws that lead with (...)."""
        result = np.asarray(draws["intercept"])[..., None, :] + np.zeros((len(x), 1))
        if self.effects:
            beta = np.asarray(draws["beta"])
            padded = np.concatenate([beta, np.zeros_like(beta[..., :1])], axis=-1)
            slopes = padded[..., self.slots.T]
            unknown = np.isnan(slopes)
            result += x @ np.where(unknown, 0, slopes)
            if unknown.any():  # a slope that is not estimable spoils only the rows it acts on
                result[(x != 0) @ unknown] = np.nan
        if self.has_rates and np.isnan(result).any():  # an estimate of 0 has no logarithm
            result = np.where(np.asarray(draws["rate"])[..., None, :] < _NO_RATE, -np.inf, result)
        return result
