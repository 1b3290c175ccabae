"""The mixed hazard model: the Markov hazard model with a gamma frailty for each group."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import NDArray

from wearline.core._arrays import Floats, Integers
from wearline.core._assets import Assets
from wearline.core._draws import estimable
from wearline.core._errors import DataError, DataWarning, WearlineError, warn
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method, Point, Twin
from wearline.core._scale import label_key
from wearline.data._inspections import Inspections
from wearline.data._table import column_of, find_column
from wearline.data._text import distinct
from wearline.kernels._grouped import GroupedTiles, tile_groups
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._described import HazardRegression
from wearline.models._effects import EffectsLike
from wearline.models._frailties import Frailties, Split, draw_back
from wearline.models._frailty_futures import Groups, gamma_frailties, rule_dataset
from wearline.models._likelihood import FrailtyLikelihood
from wearline.models._lone import LoneFrailties
from wearline.models._pytensor import KernelOp, Tensor
from wearline.models._regression import Regression, set_aside, usable_pairs

_sampled_logp = KernelOp("_frailty.sampled_logp", ndim=0, gradients=4)
_marginal_logp = KernelOp("_frailty.marginal_logp", ndim=0, gradients=3)
_lone_logp = KernelOp("_lone.lone_logp", ndim=0, gradients=3)

# Nine tenths of it lie between φ = 0.1, where frailties span orders of magnitude, and φ = 70,
# where they differ by about a tenth.
_DEFAULT_PHI = Prior("LogNormal", mu=1, sigma=2)
BENCHMARK, POPULATION = "benchmark", "population"


@checks_keywords
def mixed_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    group: str,
    per_rating: bool = False,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model with each group's hazards multiplied by a Gamma(φ, φ) frailty.

    Parameters
    ----------
    data, formula, effects
        As in `markov_hazard`.
    group
        The column that names each pair's group. Pairs without one are set aside with a warning.
    per_rating
        Give each group a frailty for each rating, and each rating its own φ. Only NUTS fits that.
    priors
        As in `markov_hazard`, and ``"phi"``, which must be positive.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, which are those of the benchmark group with a
        frailty of 1; ``phi``, the inverse of the frailties' variance; and ``frailty`` (group), or
        (group, rating).
    """
    return attach(*describe_mixed(data, formula, group, per_rating, priors, effects))


def describe_mixed(
    data: Inspections,
    formula: str,
    group: str,
    per_rating: bool,
    priors: Mapping[str, Prior] | None,
    effects: EffectsLike,
    others: tuple[str, ...] = (),
) -> tuple["MixedHazard", Inspections]:
    """The description for `mixed_hazard`'s arguments, and the pairs that it can use."""
    data = usable_pairs(data, formula)
    column = column_of(data.pairs, group, "group")
    missing = data.pairs[column].isna().to_numpy()
    data = set_aside(data, missing, "missing group", f"{column} is missing")
    places, groups = _groups(data.pairs[column])
    if len(groups) < 2:
        raise DataError(
            f"The column {column!r} names fewer than two groups, so frailties cannot be told from "
            "the intercepts. Choose another column, or use markov_hazard."
        )
    regression = Regression.learn(data, formula, effects, priors, others=("phi", *others))
    if find_column(column, regression.design.typical):
        raise WearlineError(f"{column!r} is the group, so take it out of the formula.")
    count = len(data._scale) - 1 if per_rating else 1
    phi = tuple(_priors.for_each((priors or {}).get("phi", _DEFAULT_PHI), "phi", count))
    _priors.check_positive("phi", phi)
    drops = np.bincount(places, data._end > data._start)
    unmoved = tuple(groups[k] for k in np.flatnonzero(drops == 0))
    return MixedHazard(regression, column, tuple(groups), bool(per_rating), phi, unmoved), data


def _groups(labels: pd.Series) -> tuple[Integers, list[str]]:
    """Each label's place among the distinct ones, which are text and in order."""
    codes, texts = distinct(labels)
    names, places = np.unique(np.array(texts.to_pylist(), str), return_inverse=True)
    return places[codes], names.tolist()


@dataclass(frozen=True)
class MixedHazard(HazardRegression):
    """The description of `mixed_hazard`'s models."""

    kind: ClassVar[str] = "mixed_hazard"
    group: str
    groups: tuple[str, ...]
    per_rating: bool
    phi_priors: tuple[Prior, ...]
    unmoved: tuple[str, ...]  # the groups that never dropped a rating
    link: tuple[str, int] | None = None  # on one side of a copula: see `Groups`

    @property
    def statement(self) -> str:
        """The model in words."""
        return f"{super().statement} {self.frailty_statement}"

    @property
    def frailty_statement(self) -> str:
        """The frailties in words."""
        return (
            f"The rates of each of {len(self.groups):,} groups, by {self.group}, are multiplied by "
            f"a Gamma(phi, phi) frailty{' for each rating' * self.per_rating}."
        )

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows. `forecast.rank_groups` tabulates the frailties."""
        return {**super().units, "phi": "1/variance of frailty"}

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        labels = [f"phi[{x}]" for x in self.scale.labels[:-1]] if self.per_rating else ["phi"]
        return {**super().priors, **dict(zip(labels, self.phi_priors, strict=True))}

    @property
    def typical(self) -> Mapping[str, Any]:
        """The typical asset, in a group whose frailty is 1."""
        name = BENCHMARK
        while name in self.groups:
            name += "_"
        return {**super().typical, self.group: name}

    def to_json(self) -> dict[str, Any]:
        """Plain values."""
        return super().to_json() | {
            "phi_priors": _priors.to_json(self.phi_priors),
            "unmoved": self.unmoved,
            "group": self.group,
            "groups": self.groups,
            "per_rating": self.per_rating,
            "link": self.link,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`."""
        return cls(
            Regression.from_json(stored["regression"]),
            stored["group"],
            tuple(stored["groups"]),
            stored["per_rating"],
            _priors.from_json(stored["phi_priors"]),
            tuple(stored.get("unmoved", ())),
            stored.get("link") and tuple(stored["link"]),
        )

    def phi(self) -> Tensor:
        """Add φ to the model in context."""
        if self.per_rating:
            return _priors.vector("phi", self.phi_priors, "rating")
        return _priors.scalar("phi", self.phi_priors[0])

    @property
    def _dims(self) -> tuple[str, ...]:
        return ("group", "rating") if self.per_rating else ("group",)

    def pair_log_frailties(self, data: Inspections) -> Tensor:
        """Add φ and the frailties to the model in context."""
        pm.modelcontext(None).add_coord("group", self.groups)
        phi = self.phi()
        return pt.log(pm.Gamma("frailty", phi, phi, dims=self._dims))[self.places(data)]

    def build(self, data: Inspections) -> pm.Model:
        """The model with every frailty, and an observed entry for each pair."""
        with pm.Model() as model:
            log_hazards = self.regression.pair_log_hazards(*self.regression.coefficients(), data)
            logs = self.pair_log_frailties(data)
            self.observe(data, log_hazards + (logs if self.per_rating else logs[:, None]))
        return model

    def twin(self, data: Inspections, method: Method) -> Twin:
        """NUTS moves the frailties on a standard scale. The other methods integrate them out."""
        if self.per_rating and method != "nuts":
            raise WearlineError(
                "With per_rating=True the frailties cannot be integrated out, which "
                f"method={method!r} needs. Use method='nuts'."
            )
        split = self.split(data, method)
        with pm.Model(check_bounds=False) as model:
            given = (*self.regression.coefficients(), pt.atleast_1d(self.phi()))
            if split.ones is not None:
                merged = self._tiles(data, split.lone[self.places(data)], np.zeros(len(data), int))
                pm.Potential("lone", _lone_logp(*given, *merged[:3])[0])
            if (many := split.many) is not None:
                if split.guide is None:
                    logp, *_ = _marginal_logp(*given, many.real, *many.tiles)
                else:
                    z = pm.Flat("z", shape=(many.rows, many.padded))
                    logp, *_ = _sampled_logp(*given, z, split.guide, *many.tiles)
                pm.Potential("after", logp)
        return Twin(
            model,
            lambda draws, rng: self.with_frailties(draws, split.draw, rng),
            split.group_logp if method == "mle" and self.nests_assets(data) else None,
            hierarchical=split.guide is not None,
        )

    def split(self, data: Inspections, method: Method) -> Split:
        """The groups, by the kernel that serves them."""
        places = self.places(data)
        lone, ones, many, guide = self._lone_groups(data, places), None, None, None
        single, rest = lone[places], ~lone
        if lone.any():
            ones = LoneFrailties.of(self._tiles(data, single, lone.cumsum()[places] - 1))
        if not single.all():
            tiles = self._tiles(data, ~single, rest.cumsum()[places] - 1)
            many = Frailties(tiles, int(rest.sum()), len(self.phi_priors), self._effects)
            guide = many.guide(self.regression.effect_spread) if method == "nuts" else None
        return Split(lone, ones, many, guide, method)

    def with_frailties(
        self,
        draws: xr.Dataset,
        one: Callable[[Point, np.random.Generator], Floats],
        rng: np.random.Generator,
    ) -> xr.Dataset:
        """The draws with the frailties that ``one`` gives for each."""
        return draw_back(draws.assign_coords(group=list(self.groups)), self._dims, one, rng)

    @property
    def _effects(self) -> int:
        return len(self.regression.effects)

    def places(self, data: Inspections) -> Integers:
        """The position of each pair's group; -1 for one that was not fitted."""
        places, names = _groups(data.pairs[self.group])
        return self._positions.get_indexer(names)[places]

    def group_of_rows(self, data: Inspections) -> Integers:
        """The position of each pair's group."""
        return self.places(data)

    def frailties_at(self, point: Point, scores: Floats) -> Floats:
        """The prior's frailties at normal scores, as (group) or (group, rating)."""
        phi = np.reshape(point["phi"], (1, -1))
        return gamma_frailties(phi, scores.reshape(1, len(scores), -1)).reshape(scores.shape)

    def _lone_groups(self, data: Inspections, places: Integers) -> NDArray[np.bool_]:
        """The groups of one pair, if they are enough to pay for a second kernel."""
        count = len(self.groups)
        rows, pairs = (np.bincount(places, x, count) for x in (None, data._weight))
        lone = (rows == 1) & (pairs == 1)
        return lone & (lone.mean() > 0.25 and not self.per_rating)

    def _tiles(self, data: Inspections, chosen: Any, places: Integers) -> GroupedTiles:
        x = self.regression.centred(data.pairs)
        rows = (data._start, data._end, data._interval, x, data._weight, places)
        arguments: list[Any] = [*(column[chosen] for column in rows), self.regression.slots]
        return tile_groups(*arguments)

    def likelihood(self, data: Inspections) -> FrailtyLikelihood:
        """Of each pair, given its group's frailty."""
        places = self.places(data)
        new = pd.factorize(data.pairs[self.group][places < 0])[0]
        places[places < 0] = len(self.groups) + new
        return FrailtyLikelihood(self.regression, data, places, len(self.groups))

    def frailties(self, data: Inspections) -> Frailties:
        """Of every group, with all the pairs."""
        tiles = self._tiles(data, slice(None), self.places(data))
        return Frailties(tiles, len(self.groups), len(self.phi_priors), self._effects)

    def nests_assets(self, data: Inspections) -> bool:
        """Whether the data have ids, and no asset spans two groups."""
        asset = data._roles.asset
        return asset is not None and bool(
            (data.pairs[self.group].groupby(data.pairs[asset], observed=True).nunique() == 1).all()
        )

    def can_forecast(self, covariates: pd.DataFrame) -> NDArray[np.bool_]:
        """Which rows the formula can take, and have a group."""
        return super().can_forecast(covariates) & covariates[self.group].notna().to_numpy()

    def frailty_rule(self, data: Inspections, estimate: Point) -> xr.Dataset:
        """Each group's frailty given an estimate, as the nodes and weights of a quadrature."""
        nodes = weights = np.ones((1, len(self.groups)))
        if estimable(estimate):
            nodes, weights = self.frailties(data).conditional_rule(estimate)
        return rule_dataset(nodes, weights, estimate["frailty"])

    def future(self, assets: Assets) -> Future:
        """Constant hazards, given the frailty. A group that was not fitted is a new one."""
        groups = self.groups_of(assets.covariates[self.group])
        for name in np.array(groups.names, object)[groups.new]:
            if (near := self._by_spelling.get(label_key(name))) is not None:
                warn(
                    f"{self.group}={name!r} is forecast as a new group. Did you mean {near!r}?",
                    DataWarning,
                )
        rates = self.constant_rates(assets)
        return lambda draws, unknown: groups.process(rates(draws), assets.rating, draws, unknown)

    def groups_of(self, labels: pd.Series) -> Groups:
        """The groups that some assets name."""
        if labels.isna().any():
            raise DataError(
                f"{self.group!r} is missing for some assets. Name a group, or 'population'."
            )
        places, names = _groups(labels)
        fitted, index = self._positions.get_indexer(names), pd.Index(names)
        population = (index == POPULATION) & (fitted < 0)
        new = (fitted < 0) & ~population & (index != self.typical[self.group])
        return Groups(names, places, fitted, new, population, index.isin(self.unmoved), self.link)

    @cached_property
    def _positions(self) -> pd.Index:
        return pd.Index(self.groups)

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        return {label_key(x): x for x in self.groups}
