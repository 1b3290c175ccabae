"""The parameters of one component: their priors, their PyMC variables, and the kernel's inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from wearline.core._arrays import Floats
from wearline.core._prior import Prior
from wearline.core._scale import Scale
from wearline.data.formulas._design import Design
from wearline.kernels.network._likelihood import DOWN, FIRST_SEEN, MOVES
from wearline.models import _priors
from wearline.models._mixing import Mixing
from wearline.models._pytensor import Tensor
from wearline.models.futures._year_effects import cosines, variances
from wearline.models.network._states import States
from wearline.models.ratings._term import Priors, Values

MOVE_NAMES = ("down", "up one", "up more")
PHASES = ("phase_gap", "phase_gap_by_rating", "phase_logit")
# For each of the two effects of years: the variables of its walk's and its noise's deviations, its
# coefficients, and the dimension of its series.
YEARS = {
    "year_effect": ("year_walk", "year_noise", "year_score", "move"),
    "rating_year_effect": ("rating_walk", "rating_noise", "rating_year_score", "move_from"),
}
_YEAR_SCALES = {"year_walk": 0.15, "year_noise": 0.4, "rating_walk": 0.12, "rating_noise": 0.3}
_DIMS = dict.fromkeys([*_YEAR_SCALES, "phase_gap"], "move") | {"phase_logit": "phase_event"}
_DIMS |= {"intercept": "move_from", "phase_gap_by_rating": "move_from"}
_DIMS |= {"state_effect": "state", "beta": "effect"}
_EFFECT = 0.5  # the prior deviation of a covariate's effect on the log odds, for one of its own


class KernelInputs(NamedTuple):
    """The first four arguments of `yearly_logp`, as tensors or arrays."""

    logits: Any
    gaps: Any
    phase_logits: Any
    slopes: Any


@dataclass(frozen=True)
class Parameters:
    """What every component of a network has, each with values of its own.

    Attributes
    ----------
    years
        Those in which the fitted moves ended.
    centre, spread
        Of each column of the design.
    each_prior
        For each variable, the priors of its entries.
    mixing
        From the coefficients that have those priors to ``beta``.
    """

    scale: Scale
    design: Design
    states: States
    years: tuple[int, ...]
    centre: tuple[float, ...]
    spread: tuple[float, ...]
    each_prior: Mapping[str, tuple[Prior, ...]]
    mixing: Mixing

    @classmethod
    def learn(
        cls,
        scale: Scale,
        formula: str,
        pairs: pd.DataFrame,
        states: States,
        years: range,
        rates: Floats,
        phases: bool,
    ) -> Self:
        """With the default priors. ``rates`` is the crude yearly probability of each move."""
        weight = np.ones(len(pairs))
        design = Design.learn(formula, pairs, weight)
        x = design.matrix(pairs)
        size = len(scale)
        two_valued = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
        spread = np.where(two_valued, np.ptp(x, axis=0) / 2, x.std(axis=0))
        moves = _allowed(size)[0]
        sigmas = np.tile(_EFFECT / spread, MOVES)

        def normal(means: Any, sigmas: Any) -> tuple[Prior, ...]:
            both = np.column_stack(np.broadcast_arrays(means, sigmas)).tolist()
            return tuple(Prior("Normal", mu=mu, sigma=sigma) for mu, sigma in both)

        priors = {
            "intercept": normal(np.log(rates)[moves], 1.5),
            "state_effect": normal(np.zeros(MOVES * len(states.names)), _EFFECT),
        }
        if design.terms:
            priors["beta"] = normal(0.0, sigmas)
        if phases:
            priors["phase_gap"] = normal([0.3, 0, 0], [0.7, 1.5, 1.5])
            priors["phase_gap_by_rating"] = normal(0.0, np.where(moves == DOWN, 0.4, 0.7))
            priors["phase_logit"] = normal(np.r_[0, 0, 0, -1.5, -3, np.zeros(size)], 1.5)
        priors |= {k: (Prior("HalfNormal", sigma=x),) * MOVES for k, x in _YEAR_SCALES.items()}
        acting = [(column, (move,)) for move in range(MOVES) for column in design.terms]
        mixing = (
            Mixing.learn(design, x, weight, sigmas.tolist(), _EFFECT, acting)
            if acting
            else Mixing()
        )
        moments = tuple(x.mean(axis=0).tolist()), tuple(spread.tolist())
        return cls(scale, design, states, tuple(years), *moments, priors, mixing)

    def by_itself(self) -> Self:
        """The same for a series that has no other components beside it."""
        states = replace(self.states, joint=False)
        names = self.states.names * MOVES
        each = zip(names, self.each_prior["state_effect"], strict=True)
        kept = tuple(prior for name, prior in each if name in states.names)
        return replace(self, states=states, each_prior={**self.each_prior, "state_effect": kept})

    @property
    def has_phases(self) -> bool:
        """Whether the model has the hidden phases."""
        return PHASES[0] in self.each_prior

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of each dimension."""
        labels = self.scale.labels
        switches = ["slow to fast", "fast to slow"]
        allowed = zip(*_allowed(len(labels)), strict=True)
        return {
            "move": list(MOVE_NAMES),
            "move_from": [f"{MOVE_NAMES[m]} from {labels[r]}" for m, r in allowed],
            "state": [f"{x}[{move}]" for move in MOVE_NAMES for x in self.states.names],
            "effect": [f"{x}[{move}]" for move in MOVE_NAMES for x in self.design.terms],
            "phase_event": [f"fast after {x}" for x in MOVE_NAMES]
            + switches
            + [f"fast when first seen in {x}" for x in labels],
            "year": list(self.years),
            "frequency": list(range(len(self.years))),
        }

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each parameter, by its label in a summary."""
        shown = {
            name: self.mixing.marginal(own) if name == "beta" else own
            for name, own in self.each_prior.items()
        }
        return {
            f"{name}[{label}]": prior
            for name, own in shown.items()
            for label, prior in zip(self.coords[_DIMS[name]], own, strict=True)
        }

    def variables(self, prefix: str, product: Any, state_dim: str) -> dict[str, Tensor]:
        """Add them to the model in context. ``product`` multiplies two matrices."""
        coords = {state_dim if k == "state" else k: x for k, x in self.coords.items() if x}
        pm.modelcontext(None).add_coords(coords)
        dims = _DIMS | {"state_effect": state_dim}
        values = {
            name: _priors.vector(prefix + name, own, dims[name])
            for name, own in self.each_prior.items()
            if name != "beta"
        }
        if "beta" in self.each_prior:
            spread = np.tile(self.spread, MOVES)
            values["beta"] = self.mixing.variable(
                "beta", self.each_prior["beta"], "effect", spread, prefix
            )
        for name, (walk, noise, score, dim) in YEARS.items():
            moves = self.moves if dim == "move_from" else np.arange(MOVES)
            deviation = pt.sqrt(variances(values[walk], values[noise], len(self.years)))[moves]
            scaled = deviation * pm.Normal(prefix + score, dims=(dim, "frequency"))
            effect = product(scaled, cosines(len(self.years)))
            values[name] = pm.Deterministic(prefix + name, effect, dims=(dim, "year"))
        return values

    @cached_property
    def moves(self) -> Any:
        """The move of each entry along ``move_from``."""
        return _allowed(len(self.scale))[0]

    @cached_property
    def places(self) -> Any:
        """As (move, rating): the position along ``move_from``, or 0 if there is no such move."""
        places = np.zeros((MOVES, len(self.scale)), np.int64)
        allowed = _allowed(len(self.scale))
        places[allowed] = np.arange(len(allowed[0]))
        return places

    def kernel_inputs(self, values: Values) -> KernelInputs:
        """At one draw or as a graph. They are linear in the values."""
        join = np.concatenate if isinstance(values["intercept"], np.ndarray) else pt.concatenate
        by_rating = values["intercept"][:, None] + values["rating_year_effect"]
        logits = by_rating[self.places] + values["year_effect"][:, None]
        names = [x for x in ("state_effect", "beta") if x in self.each_prior]
        slopes = join([values[x].reshape((MOVES, -1)) for x in names], axis=1)
        if not self.has_phases:  # the gap of the move down is a logarithm
            gaps = np.outer(np.arange(MOVES) == DOWN, np.full(len(self.scale), -50.0))
            return KernelInputs(logits, gaps, np.zeros(FIRST_SEEN + len(self.scale)), slopes)
        gaps = values["phase_gap"][:, None] + values["phase_gap_by_rating"][self.places]
        return KernelInputs(logits, gaps, values["phase_logit"], slopes)

    def centred(self, table: pd.DataFrame) -> Floats:
        """The design matrix about its centre."""
        return self.design.matrix(table) - np.array(self.centre)

    def replaced(self, given: Priors) -> dict[str, tuple[Prior, ...]]:
        """`each_prior`, with the user's priors in place of the defaults."""
        priors = dict(self.each_prior)
        for name in given.keys() & priors.keys():
            priors[name] = tuple(_priors.for_each(given[name], name, len(priors[name])))
            if name in _YEAR_SCALES:
                _priors.check_positive(name, priors[name])
        return priors


def _allowed(size: int) -> tuple[Any, Any]:
    """Each move and rating that go together."""
    move, rating = np.indices((MOVES, size))
    move, rating = np.nonzero(np.where(move == DOWN, rating < size - 1, rating >= move))
    return move, rating
