"""The regression of log hazards on covariates, which the deterioration models share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.linalg import block_diag

from wearline.core._arrays import Floats, Integers
from wearline.core._capabilities import EffectStep
from wearline.core._errors import listing
from wearline.core._moves import Moves
from wearline.core._prior import Prior
from wearline.core._scale import Scale
from wearline.core._types import Method, Point
from wearline.data.formulas._design import Design
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of, scale_of
from wearline.kernels.chains._regression import merge_rows
from wearline.models import _priors
from wearline.models._conflict import prior_conflicts
from wearline.models._mixing import Mixing
from wearline.models._pytensor import Tensor
from wearline.models.ratings._effects import Effect, EffectsLike, list_effects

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

    @classmethod
    def learn(
        cls,
        data: Inspections,
        formula: str,
        effects: EffectsLike,
        priors: Mapping[str, Prior] | None,
        others: tuple[str, ...],
        allowed: Moves,
    ) -> Self:
        """Scale the defaults to the data. ``others`` are the model's further names of priors."""
        pairs, scale = coded_pairs(data), scale_of(data)
        design = Design.learn(formula, data.pairs, pairs.weight)
        listed = list_effects(effects, design, allowed)

        # On merged rows, so that neither their order nor weights for copies move the last bit.
        moves = [pairs.start, pairs.end, pairs.interval]
        rows, weight = merge_rows(
            np.column_stack([*moves, design.matrix(data.pairs)]), pairs.weight
        )
        (start, end, interval), x = rows[:, :3].T, rows[:, 3:]
        centre = weight @ x / weight.sum()
        spread = np.sqrt(weight @ (x - centre) ** 2 / weight.sum())
        # A rare category has a small deviation, yet its effect is no larger for being rare.
        two_valued = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
        spread = np.where(two_valued, np.ptp(x, axis=0) / 2, spread)
        drops = (end - start).clip(0) if allowed.one_way else end != start
        crude_rate = (weight @ drops + 0.5) / (
            weight @ (interval * ~allowed.final[start.astype(int)])
        )
        # A move past a rating, or up, is taken to be rarer, and to depend less on the covariates.
        before, after = allowed.array
        rarity = (abs(after - before) - 1).clip(max=2) + (after < before)

        scope = {"beta": list(range(len(listed)))} if listed else {}
        for key in (lambda e: design.terms[e.column], lambda e: e.column, lambda e: e.label):
            for name in dict.fromkeys(map(key, listed)):
                scope[name] = [k for k, effect in enumerate(listed) if key(effect) == name]
        given = _priors.check_priors(priors, ["intercept", *others, *scope])

        intercept = given.get(
            "intercept",
            Prior("Normal", mu=np.log(crude_rate) - rarity, sigma=2 - 0.5 * (rarity > 0)),
        )
        spreads = dict(zip(design.terms, spread, strict=True))
        defaults: list[Any] = [
            (0.5 if rarity[list(x.ratings)].all() else 1) / spreads[x.column] for x in listed
        ]
        slopes = [Prior("Normal", mu=0, sigma=sigma) for sigma in defaults]
        for name, members in scope.items():  # from the widest name to the narrowest
            if name in given and name not in ("intercept", *others):
                own = _priors.for_each(given[name], name, len(members))
                for k, prior in zip(members, own, strict=True):
                    slopes[k], defaults[k] = prior, None
        acting = [(effect.column, effect.ratings) for effect in listed]
        mixing = Mixing.learn(design, x, weight, defaults, effects=acting)
        intercepts = tuple(_priors.for_each(intercept, "intercept", len(allowed)))
        moments = tuple(centre.tolist()), tuple(spread.tolist())
        limits = tuple(
            (x, float(data.pairs[x].max())) for x in roles_of(data).past if x in design.typical
        )
        step = float(np.median(pairs.interval)) if limits else 1.0
        own_priors = intercepts, tuple(slopes)
        return cls(
            scale,
            design,
            listed,
            *moments,
            *own_priors,
            limits,
            step,
            mixing,
            () if allowed.one_way else allowed.pairs,
        )

    @cached_property
    def moves(self) -> Moves:
        """Those that have a rate."""
        return Moves(self.scale, self.allowed) if self.allowed else Moves.parse(None, self.scale)

    @property
    def statement(self) -> str:
        """The covariates in words."""
        if not self.effects:
            return "The rates have no covariates."
        spans, hazards = {len(x.ratings) for x in self.effects}, len(self.slots)
        if spans == {1} and len(self.effects) == self.slots.size:
            effects = f"an effect for each {self.moves.dim}"
        elif spans == {hazards}:
            effects = f"each effect shared by all {self.moves.dim}s"
        else:
            effects = f"the effects {listing((x.label for x in self.effects), 100)}"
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
        slopes = {"beta": "log hazard ratio per unit"} if self.effects else {}
        years = {} if self.past else {"life": "years", "stay": "years"}
        if self.allowed and years:
            years = {"rate": "1/year", "stay": "years"}
        return {**years, "intercept": "log(1/year)", **slopes}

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
        """See `HazardModel.effect_steps`. A usual change is 1, or else a round deviation."""
        steps = {}
        for effect, spread in zip(self.effects, self.effect_spread, strict=True):
            step = 1.0 if 0.3 <= spread <= 3 else float(f"{spread:.1g}")
            change = (
                self.design.contrast(effect.column) or f"{effect.column} higher by {step:,.10g}"
            )
            everywhere = len(effect.ratings) == len(self.slots)
            where = f"in every {self.moves.dim}" if everywhere else self._where(effect.ratings)
            steps[f"beta[{effect.label}]"] = EffectStep(change, where, step, "up" in where.split())
        return steps

    def _where(self, hazards: tuple[int, ...]) -> str:
        if not self.allowed:
            return f"in rating {listing(self.scale.labels[k] for k in hazards)}"
        upward = all(self.allowed[k][1] < self.allowed[k][0] for k in hazards)
        return f"{'going up ' * upward}from {listing(self.moves.names[k] for k in hazards)}"

    def centred(self, table: pd.DataFrame) -> Floats:
        """The design matrix about its centre."""
        return self.design.matrix(table) - np.array(self.centre)

    def named_coefficients(self, mean_stay: Tensor = 1.0, prefix: str = "") -> dict[str, Tensor]:
        """`coefficients`, by the names that they have in a model without a prefix."""
        intercept, beta = self.coefficients(prefix, mean_stay)
        if not self.effects:
            return {"intercept": intercept}
        return {"centred_intercept": intercept, "beta": beta}

    def coefficients_at(self, values: Mapping[str, Any]) -> tuple[Any, Any]:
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

    def about_centre(self, values: Mapping[str, Any], x: Floats) -> Any:
        """The log hazards (row, rating) for a `centred` design matrix, at a draw or as a graph."""
        intercept, beta = self.coefficients_at(values)
        if isinstance(intercept, np.ndarray):
            return intercept + x @ np.r_[beta, 0][self.slots.T]
        if not self.effects:
            return intercept
        # A product of matrices makes PyTensor's C back end warn of a missing BLAS, and pays only
        # for many columns.
        slopes = self._slopes(beta)
        return intercept + (
            pt.dot(x, slopes) if x.shape[1] > 16 else (x[..., None] * slopes).sum(1)
        )

    def coefficients(self, prefix: str = "", mean_stay: Tensor = 1.0) -> tuple[Tensor, Tensor]:
        """Add the variables to the model in context. Returns the centred intercept, and beta.

        ``mean_stay`` is that at a rate of 1, or None if the rates do not last through a stay.
        """
        model, rating, effect = pm.modelcontext(None), prefix + self.moves.dim, f"{prefix}effect"
        model.add_coord(rating, self.moves.labels)
        name = f"{prefix}centred_intercept" if self.effects else f"{prefix}intercept"
        at_typical = at_centre = _priors.vector(name, self.intercept_priors, rating)
        beta = pt.as_tensor(np.zeros(0))
        if self.effects:
            model.add_coord(effect, [each.label for each in self.effects])
            beta = self.mixing.variable(
                "beta", self.effect_priors, effect, self.effect_spread, prefix
            )
            slopes = self._slopes(beta)
            at_zero = at_centre - (slopes * np.array(self.centre)[:, None]).sum(axis=0)
            pm.Deterministic(f"{prefix}intercept", at_zero, dims=rating)
            typical = self.centred(pd.DataFrame([self.design.typical]))
            at_typical = at_centre + (slopes * typical.T).sum(axis=0)
        if self.has_rates:
            rate = pm.Deterministic("rate", pt.exp(at_typical), dims=rating)
            if mean_stay is not None:
                left = np.flatnonzero(~self.moves.final)
                model.add_coord("rating", [self.scale.labels[k] for k in left])
                leaving = (rate * (self.moves.array[0] == left[:, None])).sum(axis=1)
                pm.Deterministic("stay", 1 / leaving, dims="rating")
        elif mean_stay is not None and not self.past:
            stay = pm.Deterministic(f"{prefix}stay", mean_stay * pt.exp(-at_typical), dims=rating)
            pm.Deterministic(f"{prefix}life", stay.sum())
        return at_centre, beta

    def _slopes(self, beta: Tensor) -> Tensor:
        """As (column, rating)."""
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

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[str]:
        """The ratings whose hazard the data do not bound, and the priors that they contradict."""
        findings = self._unbounded_ratings(data, method)
        if method == "mle":
            return findings + self._moves_never_made(posterior)
        return findings + self._conflicts(data, posterior)

    def _moves_never_made(self, estimate: xr.Dataset) -> list[str]:
        if not self.has_rates:
            return []
        never = np.array(self.moves.labels)[estimate["rate"].values.ravel() == 0]
        if not len(never):
            return []
        return [
            f"The likelihood is highest at a rate of 0 from {listing(never)}, so no forecast "
            "makes such a move. Leave it out of moves=, or use method='nuts' to see how large a "
            "rate the data allow."
        ]

    def _conflicts(self, data: Inspections, posterior: xr.Dataset) -> list[str]:
        """With the information of a Poisson regression on the moves out of each rating."""
        worst, x = len(self.slots), self.centred(data.pairs)
        name = "centred_intercept" if self.effects else "intercept"
        draws = posterior[name].values.reshape(-1, worst)
        start, end, interval, weight, _ = coded_pairs(data)
        years = interval if self.allowed else interval / ((end - start).clip(0) + 1)
        x = np.column_stack([np.ones(len(x)), x])
        size = worst + len(self.effects)
        information = np.zeros((size + 1, size + 1))  # the last is for columns with no effect
        for k, rate in enumerate(np.exp(draws.mean(axis=0))):
            exposed, made = self._exposed_and_made(k, start, end)
            moves = weight * ((rate * years).clip(max=1) * exposed + made) / 2
            places = np.r_[k, worst + self.slots[k]]
            information[np.ix_(places, places)] += (x.T * moves) @ x
        mixing = block_diag(np.eye(worst), self.mixing.matrix(len(self.effects)))
        if self.effects:
            draws = np.hstack([draws, self.mixing.independent_draws(posterior, "beta")])
        priors = dict(zip(self.priors, self.intercept_priors + self.effect_priors, strict=True))
        return prior_conflicts(priors, draws, mixing.T @ information[:size, :size] @ mixing)

    def _exposed_and_made(self, k: int, start: Integers, end: Integers) -> tuple[Any, Any]:
        """Roughly, which pairs could make a move, and which did."""
        if not self.allowed:
            return (start <= k) & (k <= np.maximum(start, end)), (start <= k) & (k < end)
        before, after = self.allowed[k]
        return start == before, (start == before) & (end == after)

    def _unbounded_ratings(self, data: Inspections, method: Method) -> list[str]:
        verdict = "is not estimable" if method == "mle" else "is driven by its prior"
        findings, (start, end, *_) = [], coded_pairs(data)
        for k, label in enumerate(self.scale.labels):
            leaves = (start == k) & (end != k) if self.allowed else (start <= k) & (end > k)
            if self.moves.final[k]:
                continue
            if not leaves.any():
                cause = f"No asset was seen to leave rating {label}"
            elif not (end == k).any():
                cause = f"No pair ends in rating {label}"
            else:
                continue
            findings.append(
                f"{cause}, so the time spent in it {verdict}, as is any life that passes through "
                "it. Merge the rating with a neighbour in scale=, or give a prior that you can "
                "defend."
            )
        return findings
