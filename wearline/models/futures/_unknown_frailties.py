"""The future of assets with a frailty: one that the draws hold, one drawn anew, or an average."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import FitWarning, WearlineError, warn
from wearline.core._messages import Call, Message
from wearline.core._process import Process, Wear
from wearline.core._unknowns import UnknownFrailties
from wearline.kernels.latent._copulas import partner_scores_at
from wearline.kernels.latent._quantiles import frailties_at_scores, quantile_table
from wearline.kernels.simd._lanes import WIDTH
from wearline.models.futures._constant import ConstantHazards

_SCORES = np.linspace(-6, 6, 49)  # the nodes of the trapezoid rule on normal scores
_SOBOL_POINTS = 256  # in place of that rule, if there is a frailty for each rating
_NEGLIGIBLE = 1e-30
ANY_TAU = 0.1  # where one side's frailties are all 1, every τ gives the same
_RULE = ("frailty_node", "frailty_weight")


def gamma_frailties(phi: Floats, scores: Floats) -> Floats:
    """Gamma(φ, φ) frailties at normal scores.

    ``phi`` is (draw, frailty), and ``scores`` and the result are (draw, group, frailty). A group
    has one frailty, or one for each rating.
    """
    each = [
        frailties_at_scores(quantile_table(), phi[:, k].copy(), scores[..., k].copy())
        for k in range(phi.shape[1])
    ]
    return np.stack(each, axis=-1)


def rule_dataset(nodes: Floats, weights: Floats, means: Floats) -> xr.Dataset:
    """A quadrature for each group, with nodes as (node, group) or (node, group, side).

    The nodes are scaled to the fit's own ``means``. That changes nothing unless the fit knew more
    than its data and description do, as an edited model or one side of a copula may.
    """
    kept = ~(weights.max(axis=1) < _NEGLIGIBLE)
    nodes = nodes[kept]
    weights = weights[kept]
    nodes = nodes * means / np.einsum("ng,ng...->g...", weights, nodes)
    dims = ("node", "group", "side")
    return xr.Dataset(
        {"frailty_node": (dims[: nodes.ndim], nodes), "frailty_weight": (dims[:2], weights)}
    )


@dataclass(frozen=True)
class Groups:
    """The distinct groups of some assets, and what a fit knows of each.

    Attributes
    ----------
    names, of_asset
        The groups, and the position among them of each asset's.
    fitted
        The position of each group among those of the fit, or -1.
    new, population
        Which are new groups, and which stand for all groups at once. Any that is neither, and was
        not fitted, is the benchmark, whose frailty is 1.
    unmoved
        Which never dropped a rating, so that the data do not hold their frailty away from 0.
    link
        On one side of a copula: its family, and whether this side is 0, the first, or 1.
    suffix
        Of the names of their variables. It also makes two terms' groups of one name draw apart.
    """

    names: Sequence[str]
    of_asset: Integers
    fitted: Integers
    new: Mask
    population: Mask
    unmoved: Mask
    link: tuple[str, int] | None
    suffix: str = ""

    def frailties(self, draws: xr.Dataset, unknown: UnknownFrailties) -> Floats:
        """Each asset's as (draw, asset, frailty). It is 1 for those that are to be averaged."""
        phi = draws[f"phi{self.suffix}"].values.reshape(draws.sizes["sample"], -1)
        frailty = np.ones((len(phi), len(self.names), phi.shape[1]))
        seen = self.fitted >= 0

        def scores(chosen: Mask, count: int) -> Floats:
            names = [name + self.suffix for name in np.array(self.names, object)[chosen]]
            return unknown.scores(names, draws["sample"].values, count)

        if "frailty_node" not in draws:
            own = draws[f"frailty{self.suffix}"].values[:, self.fitted[seen]]
            frailty[:, seen] = own if own.ndim == 3 else own[..., None]
        elif unknown.treatment != "integrate":
            frailty[:, seen, 0] = self._from_rule(draws, seen, ndtr(scores(seen, 1)[..., 0]))
        if unknown.treatment != "integrate" and self.new.any():
            frailty[:, self.new] = gamma_frailties(phi, self._new_scores(draws, phi, scores))
        return frailty.clip(1e-100)[:, self.of_asset]

    def averaged(self, given: Any, draws: xr.Dataset, unknown: UnknownFrailties) -> "OverFrailties":
        """A future that has the `frailties` in it, averaged over those that were left at 1."""
        by_prior = self.population
        by_data = None
        if unknown.treatment == "integrate":
            by_prior = by_prior | self.new
            if "frailty_node" in draws:
                by_data = self._fitted_rule(draws, (self.fitted >= 0)[self.of_asset])
        phi = draws[f"phi{self.suffix}"].values.reshape(draws.sizes["sample"], -1)
        masks = (x[self.of_asset] for x in (by_prior, self.population, self.new | self.unmoved))
        return OverFrailties(given, phi, by_data, *masks)

    def _new_scores(
        self, draws: xr.Dataset, phi: Floats, scores: Callable[[Mask, int], Floats]
    ) -> Floats:
        """Both sides of a copula start from the same two scores, so a new group keeps the link."""
        if self.link is None:
            return scores(self.new, phi.shape[1])
        family, side = self.link
        pairs = scores(self.new, 2)
        if side == 0:
            return pairs[..., :1]
        each = zip(pairs, draws["tau"].fillna(ANY_TAU).values, strict=True)
        partners = [partner_scores_at(family, x[:, 0], x[:, 1], tau) for x, tau in each]
        return np.array(partners)[..., None]

    def _from_rule(self, draws: xr.Dataset, seen: Mask, uniform: Floats) -> Floats:
        """Each group's node at some probabilities, as (draw, group)."""
        nodes, weights = (draws[x].values[:, self.fitted[seen]] for x in _RULE)
        node = np.zeros(uniform.shape, np.int16)
        for reached in weights.cumsum(axis=0)[:-1]:
            node += reached < uniform
        return np.take_along_axis(nodes, node, axis=0)

    def _fitted_rule(self, draws: xr.Dataset, assets: Mask) -> "_Rule":
        groups = self.of_asset[assets]
        nodes, weights = (draws[x].values[:, self.fitted[groups]] for x in _RULE)
        # The frailty of a group that never dropped is gamma, with the shape φ.
        shaped = self.unmoved[groups] & (self.link is None)
        return _Rule(assets, weights, nodes.clip(1e-100)[:, None, :, None], shaped)


class _Rule(NamedTuple):
    """A quadrature over the frailties of some ``assets``.

    ``weights`` broadcasts to (node, asset), and ``nodes`` to (node, draw, asset, frailty). For the
    assets that are ``shaped`` like the prior, the frailty is gamma with the shape φ.
    """

    assets: Mask
    weights: Floats
    nodes: Floats
    shaped: Any

    def mean(self, power: int) -> Floats:
        """The mean of a power of the frailty, as (draw, asset, frailty)."""
        return (self.weights[:, None, :, None] * self.nodes**power).sum(axis=0)


@dataclass(frozen=True)
class OverFrailties:
    """A `Process` in which some assets are averaged over their frailty.

    Attributes
    ----------
    given
        The future with the frailty in, or with a frailty of 1 for the assets that are averaged.
    phi
        (draw, 1), or (draw, rating).
    by_data
        After maximum likelihood, the rule for the assets of fitted groups.
    by_prior, population
        The assets that are averaged over the gamma distribution itself; and those of them that
        stand for all groups at once, and not for one new group.
    unbounded
        The assets whose frailty the data do not hold away from 0.
    """

    given: Any
    phi: Floats
    by_data: _Rule | None
    by_prior: Mask
    population: Mask
    unbounded: Mask

    @property
    def constant(self) -> None:
        """None, since an average over frailties has no constant hazards."""

    @cached_property
    def _rules(self) -> list[_Rule]:
        rules = [self.by_data, self._prior_rule() if self.by_prior.any() else None]
        return [x for x in rules if x is not None and x.assets.any()]

    def _prior_rule(self) -> _Rule:
        if self.phi.shape[1] == 1:
            scores = _SCORES[:, None]
            weights = np.exp(-(_SCORES**2) / 2)
        else:
            sobol = qmc.Sobol(self.phi.shape[1], scramble=False)
            scores = ndtri(sobol.random(_SOBOL_POINTS) + 0.5 / _SOBOL_POINTS)
            weights = np.ones(_SOBOL_POINTS)
        nodes = gamma_frailties(self.phi, np.tile(scores, (len(self.phi), 1, 1)))
        weights = weights[:, None] / weights.sum()
        return _Rule(self.by_prior, weights, nodes.swapaxes(0, 1)[:, :, None], True)

    def scenarios(self) -> Iterator[tuple[Any, Floats, Process]]:
        """The assets that need no average, and then the others at each node of their rule."""
        plain = ~np.any([self.by_prior, *(x.assets for x in self._rules)], axis=0)
        cases = [(plain, np.ones(1), np.ones((1, 1, 1)))] if plain.any() else []
        cases += [
            (x.assets, *node) for x in self._rules for node in zip(x.weights, x.nodes, strict=True)
        ]
        for assets, weight, frailty in cases:
            for some, inner, process in self.given.scaled(assets, frailty).scenarios():
                each = np.broadcast_to(weight, assets.sum())[some] * inner
                yield np.flatnonzero(assets)[some], each, process

    def _average(self, compute: Callable[[Any, Any], Floats]) -> Floats:
        """Of a function of a future and of which assets it holds, as (draw, asset, ...)."""
        result = np.array(compute(self.given, slice(None)))
        for rule in self._rules:
            result[:, rule.assets] = sum(
                (
                    compute(self.given.scaled(rule.assets, frailty), rule.assets).T
                    * weight[:, None]
                ).T
                for weight, frailty in zip(rule.weights, rule.nodes, strict=True)
            )
        return result

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating."""
        years = np.broadcast_to(years, (len(self.phi), len(self.by_prior)))
        if len(years) >= WIDTH or self.given.constant is None:
            return self._average(lambda process, assets: process.advance(years[:, assets]))
        # The kernel works on many draws at once, so nodes stand in where the draws are few.
        result = self.given.advance(years)
        step = -(-WIDTH // len(years))
        for rule in self._rules:
            own = years[:, rule.assets]
            total = np.zeros(())
            for nodes in (slice(k, k + step) for k in range(0, len(rule.nodes), step)):
                weights = rule.weights[nodes, None, :, None]
                process = self.given.scaled(rule.assets, rule.nodes[nodes])
                chances = process.advance(np.tile(own, (len(weights), 1)))
                total = total + (weights * chances.reshape(len(weights), *own.shape, -1)).sum(0)
            result[:, rule.assets] = total
        return result

    def reaching(self, target: Mask, since: Floats, until: Floats) -> Floats:
        """The probability of each rating, if the target is not left in between."""
        if self.given.constant is not None:
            return self.advance(until)
        return self._average(
            lambda process, assets: process.reaching(target, since[assets], until[assets])
        )

    def misreadings(self) -> Floats | None:
        """They do not depend on the frailty."""
        return self.given.misreadings()

    def unimproved(self, visits: Floats) -> Floats:
        """The probability that no record improves, and of the last."""
        return self._average(lambda process, assets: process.unimproved(visits[assets]))

    def after_repairs(self) -> "OverFrailties":
        """The future from just after each asset's last repair."""
        return replace(self, given=self.given.after_repairs())

    def mean_years(self, until: int) -> Floats:
        """The mean of 1/frailty lengthens every stay. At a shape φ of 1 or less it is infinite."""
        if (self.phi <= 1).any() and (self.population | self.unbounded).any():
            warn(
                Message(
                    "infinite_life",
                    "φ is 1 or less in some draws, so the population, a new group, and a group "
                    "that never dropped a rating have no finite mean life. Report quantiles, from "
                    "{quantiles}.",
                    quantiles=Call("forecast.life_distribution"),
                ),
                FitWarning,
            )
        if self.given.constant is None:
            return self._average(lambda process, _: process.mean_years(until))
        rates = self.given.rates.copy()
        lowered = (1 - 1 / self.phi[:, None]).clip(0)
        rates[:, self.by_prior] *= lowered
        rule = self.by_data
        if rule is not None:
            exact = rule.mean(1) * lowered
            rates[:, rule.assets] *= np.where(rule.shaped[:, None], exact, 1 / rule.mean(-1))
        with np.errstate(divide="ignore"):
            return ConstantHazards(rates, self.given.start).mean_years(until)

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along random paths. Each path of the population has a frailty of its own."""
        assert self.by_data is None, "paths need drawn frailties, which a group's assets share"
        if not self.by_prior.any():
            return self.given.sample(years, source, rng)
        phi = self.phi[:, None]
        own = self.by_prior[source]
        frailty = np.ones((len(phi), len(source), phi.shape[-1]))
        frailty[:, own] = rng.gamma(phi, 1 / phi, frailty[:, own].shape).clip(1e-100)
        return self.given.scaled(source, frailty).sample(years[source], np.arange(len(source)), rng)

    def scaled(self, assets: Any, factor: Floats) -> "OverFrailties":
        """Some assets, with a further factor on their hazards."""
        assert self.by_data is None, "maximum likelihood fits one frailty alone"
        masks = (x[assets] for x in (self.by_prior, self.population, self.unbounded))
        return OverFrailties(self.given.scaled(assets, factor), self.phi, None, *masks)

    def wear(self, lag: Floats) -> Wear:
        """The same future for decisions, in which every asset belongs to some one group."""
        self._check_no_population()
        assert not self._rules, "decisions need drawn frailties, which a group's assets share"
        return self.given.wear(lag)

    def _check_no_population(self) -> None:
        if self.population.any():
            raise WearlineError(
                "The population's hazards are not constant: its fast groups leave a rating first. "
                "Ask for one group, for 'new' or for 'benchmark', or use forecast.condition."
            )

    def hazards(self) -> Floats:
        """The rates. For one group whose frailty is averaged, they are the mean rates."""
        self._check_no_population()
        rule = self.by_data
        if rule is None:
            return self.given.hazards()
        rates = self.given.hazards().copy()
        rates[:, rule.assets] *= rule.mean(1)
        return rates
