"""Two mixed hazard models of the same groups, with their frailties joined by a copula."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._description import Description, ReducedModel
from wearline.core._draws import estimable
from wearline.core._errors import WearlineError, check_choice
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.core._types import Method, Point
from wearline.data.inspections._inspections import Inspections
from wearline.kernels.latent._copulas import partner_scores_at
from wearline.models import _priors
from wearline.models._pytensor import Tensor
from wearline.models.futures._unknown_frailties import ANY_TAU, gamma_frailties, rule_dataset
from wearline.models.linked._linked_frailties import FittedSide, LinkedFrailties
from wearline.models.linked._linked_gamma import (
    linked_gamma,
    normal_scores,
    tail_dependence,
)
from wearline.models.linked._sides import SidesLikelihood
from wearline.models.ratings._description import HazardModel
from wearline.models.terms._frailty import FrailtyTerm
from wearline.models.terms._frailty_kernels import NO_VARIANCE, GroupedPairs, settle_variances

SIDES = ("first", "second")
Sides = Mapping[str, Inspections]

_TAILS = {"gumbel": "upper tail", "clayton": "lower tail", "gaussian": "either tail"}


def frailty_of(side: HazardModel) -> FrailtyTerm:
    """The one term of a side."""
    return side.frailties[0]


def with_frailty(side: HazardModel, **changes: Any) -> HazardModel:
    """A side, with some fields of its frailty changed."""
    return replace(side, terms=(replace(frailty_of(side), **changes),), kind="mixed_hazard")


@dataclass(frozen=True)
class Held:
    """The side that a two-step fit takes as known. A group that it did not see has None."""

    name: str
    phi: float
    frailties: tuple[float | None, ...]


@dataclass(frozen=True)
class CopulaHazard(Description):
    """The description of `copula_hazard`'s models. Each side lists the groups of both."""

    kind: ClassVar[str] = "copula_hazard"
    copula: str
    tau_prior: Prior
    sides: Mapping[str, HazardModel]
    held: Held | None

    @property
    def linked(self) -> Self:
        """Each kind of inspection is a side."""
        return self

    @property
    def grouped(self) -> Self:
        """The variable ``frailty`` is as (group, side)."""
        return self

    @property
    def dependence(self) -> Self:
        """The copula links the frailties."""
        return self

    @property
    def statement(self) -> str:
        """The model in words."""
        sides = " ".join(
            f"{name.capitalize()} side: {x.statement}" for name, x in self.sides.items()
        )
        held = " The other side's frailties are held at their means from an earlier fit."
        return (
            f"A {self.copula.capitalize()} copula links each group's frailties in two kinds of "
            f"inspection. {sides}{'' if self.held is None else held}"
        )

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows."""
        own = {"tau": "Kendall's τ", "tail_dependence": f"probability, {_TAILS[self.copula]}"}
        return own | {
            f"{name}_{x}": unit
            for name, side in self.sides.items()
            for x, unit in side.units.items()
        }

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        return {"tau": self.tau_prior} | {
            f"{name}_{x}": p for name, side in self.sides.items() for x, p in side.priors.items()
        }

    @property
    def _groups(self) -> tuple[str, ...]:
        return frailty_of(next(iter(self.sides.values()))).groups

    @property
    def _given(self) -> Floats | None:
        held = self.held
        return None if held is None else normal_scores(np.array(held.frailties, float), held.phi)

    def _unknowns(self) -> tuple[list[tuple[Tensor, Tensor, Tensor]], Tensor]:
        """Add each side's coefficients and φ, and τ, to the model in context."""
        tau = _priors.scalar("tau", self.tau_prior)
        pm.Deterministic("tail_dependence", tail_dependence(self.copula, tau))
        return [
            (*side.regression.coefficients(f"{name}_"), frailty_of(side).phi(f"{name}_")[None])
            for name, side in self.sides.items()
        ], tau

    def build(self, data: Sides) -> pm.Model:
        """The model with every frailty, and for each side an observed entry for each pair."""
        with pm.Model(coords={"group": self._groups, "side": list(self.sides)}) as model:
            unknowns, tau = self._unknowns()
            phi = pt.concatenate([own[2] for own in unknowns])
            frailty = linked_gamma(self.copula, phi, tau, self._given)
            for name, likelihood, own in self.likelihood(data).each_side(
                {**model.named_vars, "frailty": frailty}
            ):
                likelihood.observe(own, f"{name}_")
        return model

    def _grouped(self, data: Sides) -> dict[str, GroupedPairs]:
        return {
            k: frailty_of(side).grouped(side.regression, data[k]) for k, side in self.sides.items()
        }

    def _linked(self, data: Sides) -> LinkedFrailties:
        sides = [
            FittedSide(pairs.all(), pairs.regression.effect_spread, f"{name}_")
            for name, pairs in self._grouped(data).items()
        ]
        return LinkedFrailties(self.copula, sides, self._given)

    def frailty_rule(self, data: Sides, estimate: Point) -> xr.Dataset:
        """Each group's frailties given an estimate, with one quadrature for both sides."""
        nodes = np.ones((1, *estimate["frailty"].shape))
        weights = np.ones((1, len(self._groups)))
        estimate = self._with_tau(estimate)
        if estimable(estimate):
            nodes, weights = self._linked(data).conditional_rule(estimate)
        return rule_dataset(nodes, weights, estimate["frailty"]).assign_coords(
            side=list(self.sides)
        )

    @property
    def _phi_names(self) -> list[str]:
        return [f"{name}_phi" for name in self.sides]

    def _with_tau(self, values: Any) -> Any:
        """An estimate, as a point or a dataset, with a τ even if one side's frailties are all 1.

        There is then nothing to link, so τ is not estimable, and any value gives the same.
        """
        phis = [float(values[name].max()) for name in self._phi_names]
        if self.held is not None:
            phis.append(self.held.phi)
        if NO_VARIANCE not in phis or not np.isnan(values["tau"]).any():
            return values
        filled = values.copy()
        for name in ("tau", "tail_dependence"):
            filled[name] = 0 * values[self._phi_names[0]] + ANY_TAU
        return filled

    def reduced(self, data: Sides, method: Method) -> ReducedModel:
        """NUTS moves the frailties on a standard scale. The other methods integrate them out."""
        linked = self._linked(data)
        with pm.Model(check_bounds=False) as model:
            pm.Potential("after", linked.logp(*self._unknowns(), sampled=method == "nuts"))

        def one(point: Point, rng: np.random.Generator) -> Floats:
            if method == "nuts":
                return linked.from_standard(point)
            if method == "mle":
                return linked.conditional_mean(point)
            return linked.conditional_draw(point, rng)

        def restore(draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
            draws = draws.assign_coords(side=list(self.sides))
            pairs = [*self._grouped(data).values()]
            restored = pairs[0].draw_back(self._with_tau(draws), ("group", "side"), one, rng)
            return restored.assign(draws[["tau", "tail_dependence"]])

        nested = all(frailty_of(side).nests_assets(data[name]) for name, side in self.sides.items())
        clusters = linked.group_logp if method == "mle" and nested else None
        return ReducedModel(
            model,
            restore,
            clusters,
            hierarchical=method == "nuts",
            bounded=("tau", "tail_dependence"),
            settle=partial(settle_variances, self._phi_names, linked.group_logp),
        )

    @property
    def group(self) -> str:
        """The column of the groups."""
        return frailty_of(next(iter(self.sides.values()))).group

    def likelihood(self, data: Sides) -> SidesLikelihood:
        """Of each pair of each side, given its group's frailty."""
        return SidesLikelihood({name: x.likelihood(data[name]) for name, x in self.sides.items()})

    def group_of_rows(self, data: Sides) -> Integers:
        """The position of each pair's group, one side after the other."""
        return np.concatenate([side.group_of_rows(data[name]) for name, side in self.sides.items()])

    def frailties_at(self, point: Point, scores: Floats) -> Floats:
        """The prior's linked frailties at independent normal scores, as (group, side)."""
        tau = float(point["tau"])
        given = self._given
        if given is None:
            partner = partner_scores_at(self.copula, scores[:, 0], scores[:, 1], tau)
            linked = np.column_stack([scores[:, 0], partner])
        else:  # a group that the held side did not see has its marginal distribution
            partner = partner_scores_at(self.copula, np.nan_to_num(given), scores[:, 0], tau)
            linked = np.where(np.isnan(given), scores[:, 0], partner)[:, None]
        phi = np.array([[point[f"{name}_phi"] for name in self.sides]])
        return gamma_frailties(phi, linked[None])[0]

    def findings(self, data: Sides, posterior: xr.Dataset, method: Method) -> list[Message]:
        """Each side's, and a τ that has run to an end of its range."""
        findings = [
            finding.placed(f"On the {name} side")
            for name, side in self.sides.items()
            for finding in side.findings(data[name], self.side(name, posterior)[1], method)
        ]
        if method == "mle" and not 1e-4 < abs(posterior["tau"].item()) < 0.99:
            findings.append(
                Message(
                    "no_peak",
                    "τ has no peak inside its range. Either the sides are not positively related, "
                    "which only {gaussian} can show; or they move as one; or one side's groups "
                    "hardly differ. {nuts} gives an interval.",
                    gaussian=Option("copula", "gaussian"),
                    nuts=Option("method", "nuts"),
                )
            )
        return findings

    def side(self, name: str, values: xr.Dataset) -> tuple[HazardModel, xr.Dataset]:
        """One side's description, and its variables under the names of `mixed_hazard`."""
        if self.held is not None and name == self.held.name:
            raise WearlineError(
                f"The {name} side was held fixed. Use the fit that you gave for it."
            )
        check_choice("side", name, self.sides)
        prefix = f"{name}_"
        own = values[[x for x in values if str(x).startswith(prefix)]]
        for key in values.keys() & {"frailty", "frailty_node", "frailty_weight"}:
            own[key] = (
                values[key].sel(side=name, drop=True) if "side" in values[key].dims else values[key]
            )
        description = self.sides[name]
        if self.held is None:  # τ ties a new group's frailty on this side to that on the other
            description = with_frailty(description, link=(self.copula, SIDES.index(name)))
            own.update(values[list(values.keys() & {"tau"})])
        names = {x: str(x).removeprefix(prefix) for x in own.variables if str(x).startswith(prefix)}
        return description, own.rename(names)

    def paired_frailties(self, posterior: xr.Dataset) -> xr.DataArray:
        """Each group's mean frailty on both sides, as (group, side)."""
        means = posterior["frailty"].mean(["chain", "draw"]).reindex(side=list(SIDES))
        if self.held is not None:
            means.loc[:, self.held.name] = np.array(self.held.frailties, float)
        return means
