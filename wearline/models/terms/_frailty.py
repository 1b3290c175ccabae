"""A gamma frailty for each group, which multiplies its hazards."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress, takewhile
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._assets import Assets
from wearline.core._description import ReducedModel
from wearline.core._draws import estimable
from wearline.core._errors import DataError, DataWarning, WearlineError, warn
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Call, Message, Option
from wearline.core._prior import Prior
from wearline.core._scale import label_key
from wearline.core._types import Method, Point
from wearline.data.files._table import column_of, find_column
from wearline.data.files._text import distinct
from wearline.data.inspections._edits import set_aside, with_pairs
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.models import _priors
from wearline.models._pytensor import Tensor
from wearline.models.futures._unknown_frailties import Groups, gamma_frailties, rule_dataset
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._options import Options
from wearline.models.ratings._regression import Regression, coefficients_at
from wearline.models.ratings._term import (
    Change,
    Geometry,
    Inputs,
    Multiplier,
    Offsets,
    Priors,
    RateTerm,
    Role,
    Values,
    positive_priors,
)
from wearline.models.ratings._term_list import TermList
from wearline.models.terms._frailty_kernels import (
    NO_VARIANCE,
    GroupedPairs,
    Split,
    drops_and_years,
    settle_variances,
)

# Nine tenths of it lie between φ = 0.1, where frailties span orders of magnitude, and φ = 70,
# where they differ by about a tenth.
_DEFAULT_PHI = Prior("LogNormal", mu=1, sigma=2)
_MOST_FOR_LAPLACE = 2000  # frailties, each of which is a row of a dense curvature
_MOST_FRACTIONS = 20  # a few, such as diameters of 0.3 and 0.45, may well be classes
BENCHMARK = "benchmark"  # as a group: one whose frailty is 1
POPULATION = "population"  # as a group: the average over all that there could be


def _coded(labels: pd.Series) -> tuple[Integers, list[str]]:
    """Each label's place among the distinct ones, which are text and in order."""
    codes, texts = distinct(labels)
    names, places = np.unique(np.array(texts.to_pylist(), str), return_inverse=True)
    return places[codes], names.tolist()


def _as_text(labels: pd.Series) -> np.ndarray:
    places, names = _coded(labels)
    return np.array(names, object)[places]


def _warn_if_measured(labels: pd.Series) -> None:
    """Many numbers with fractions are more likely a covariate than the names of groups."""
    if not pd.api.types.is_float_dtype(labels):
        return
    values = labels.dropna().unique()
    fractions = values[values % 1 > 0]
    if len(fractions) > _MOST_FRACTIONS:
        warn(
            f"The column {labels.name!r} holds numbers such as {fractions[0]:.6g}, which look like "
            f"measurements, yet each of its {len(values):,} values makes a group. To estimate its "
            "effect, make it a covariate in the formula. If they do name groups, turn the column "
            "into text.",
            DataWarning,
        )


@checks_keywords
class Frailty(Options):
    """A Gamma(φ, φ) frailty for each group, which multiplies its hazards: a random effect.

    A model may have several, crossed or nested. The first has the variables ``phi``, the inverse of
    the frailties' variance, and ``frailty`` (group). Each further one has its column's name after
    those, as in ``phi_route`` and ``frailty_route``. The same names set the prior of φ.

    Parameters
    ----------
    group
        The column that names each pair's group; or several, as ``"district:route"``, where a name
        such as route 1 stands for another group in each district. Pairs without a group are set
        aside with a warning.
    per_rating
        Give each group a frailty for each rating, and each rating its own φ.
    """

    def __init__(self, group: str, *, per_rating: bool = False) -> None:
        super().__init__(
            FrailtyTerm((str(group),), bool(per_rating)), group=group, per_rating=per_rating
        )


@dataclass(frozen=True)
class FrailtyTerm(RateTerm):
    """The frailties of the groups that one column names, or several ``columns`` together.

    Attributes
    ----------
    groups, unmoved
        The fitted groups; and those of them that never dropped a rating.
    suffix
        It ends the names of the variables and dimension of every frailty but a model's first.
    link
        On one side of a copula: its family, and whether this side is 0, the first, or 1.
    """

    columns: tuple[str, ...]
    per_rating: bool = False
    groups: tuple[str, ...] = ()
    unmoved: tuple[str, ...] = ()
    suffix: str = ""
    link: tuple[str, int] | None = None

    position: ClassVar[int] = 60
    role: ClassVar[Role] = "frailty"

    @property
    def group(self) -> str:
        """The column of the fit's pairs that names the groups."""
        return ":".join(self.columns)

    @property
    def variable(self) -> str:
        """The name of the frailties in the posterior."""
        return f"frailty{self.suffix}"

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the frailties."""
        groups = f"group{self.suffix}"
        return (groups, "rating") if self.per_rating else (groups,)

    def _labels(self, table: pd.DataFrame) -> pd.Series:
        """Each row's group. Among several columns, a word such as "population" speaks for all."""
        if len(self.columns) == 1:
            return table[self.group]
        parts = pd.DataFrame({column: _as_text(table[column]) for column in self.columns})
        labels = parts.iloc[:, 0].str.cat(parts.iloc[:, 1:], sep=":")
        for word in (POPULATION, BENCHMARK):
            labels = labels.mask((parts == word).any(axis=1) & ~labels.isin(self.groups), word)
        return labels.mask(table[list(self.columns)].isna().any(axis=1).to_numpy())

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Find the columns, and a name that no other frailty has."""
        if self.per_rating and terms.moves is not None:
            terms.require_one_way(Call("per_rating=True"))
        names = self.columns
        if find_column(self.group, data.pairs.columns) is None and len(names) == 1:
            names = tuple(x.strip() for x in self.group.split(":"))
        term = replace(self, columns=tuple(column_of(data.pairs, x, "group") for x in names))
        earlier = list(takewhile(lambda other: other is not self, terms.with_role("frailty")))
        data = with_pairs(data, data.pairs.assign(**{term.group: term._labels(data.pairs).array}))
        groups = pd.factorize(data.pairs[term.group])[0]
        for other in earlier:
            if np.array_equal(groups, pd.factorize(data.pairs[other.group])[0]):
                raise WearlineError(
                    f"{other.group!r} and {term.group!r} make the same groups, so their frailties "
                    "cannot be told apart. Take one of them out."
                )
        return replace(term, suffix=f"_{term.group}" if earlier else ""), data

    def screen(self, data: Inspections) -> Inspections:
        """Set aside the pairs without a group."""
        missing = data.pairs[self.group].isna().to_numpy()
        return set_aside(data, missing, "missing group", f"{self.group} is missing")

    @property
    def prior_names(self) -> tuple[str, ...]:
        """φ, the inverse of the frailties' variance."""
        return (f"phi{self.suffix}",)

    def learn(self, data: Inspections, regression: Any, priors: Priors) -> Self:
        """The groups, and the prior of φ. Of the regression it reads only the ``design``."""
        places, groups = _coded(data.pairs[self.group])
        if len(groups) < 2:
            raise DataError(
                f"The column {self.group!r} names fewer than two groups, so frailties cannot be "
                "told from the intercepts. Choose another column, or use markov_hazard."
            )
        for column in self.columns:
            if find_column(column, regression.design.typical):
                raise WearlineError(f"{column!r} is the group, so take it out of the formula.")
            _warn_if_measured(data.pairs[column])
        pairs = coded_pairs(data)
        never_dropped = np.bincount(places, pairs.end > pairs.start) == 0
        labels = data.ratings[:-1] if self.per_rating else None
        return replace(
            self,
            groups=tuple(groups),
            unmoved=tuple(compress(groups, never_dropped)),
            priors=positive_priors(priors, self.prior_names[0], _DEFAULT_PHI, labels),
        )

    def phi(self, prefix: str = "") -> Tensor:
        """Add φ to the model in context."""
        (name,) = self.prior_names
        priors = list(self.priors.values())
        if self.per_rating:
            return _priors.vector(prefix + name, priors, "rating")
        return _priors.scalar(prefix + name, priors[0])

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """φ and the frailties."""
        pm.modelcontext(None).add_coord(self.dims[0], self.groups)
        phi = self.phi()
        return {self.variable: pm.Gamma(self.variable, phi, phi, dims=self.dims)}

    def reduced_variables(
        self, model: HazardModel, data: Inspections, method: Method, values: Values
    ) -> dict[str, Tensor]:
        """The log frailties about where their data would put them, in units of their spread there.

        With d drops where e were expected, a frailty is about Gamma(φ + d, φ + e). On that scale
        NUTS meets no funnel, however large φ or the group is. The Jacobian is exact.
        """
        self._check_method(method)
        drops, years = drops_and_years(data, model.moves, self.places(data.pairs), len(self.groups))
        expected = years * pt.exp(coefficients_at(values)[0])
        if not self.per_rating:
            drops = drops.sum(axis=1)
            expected = expected.sum(axis=1)
        pm.modelcontext(None).add_coord(self.dims[0], self.groups)
        phi = self.phi()
        standard = pm.Flat(f"_{self.variable}", dims=self.dims)
        log_spread = -pt.log(phi + drops) / 2
        logs = pt.log((phi + drops) / (phi + expected)) + standard * pt.exp(log_spread)
        prior = phi * (logs - pt.expm1(logs)) + (phi * pt.log(phi) - phi - pt.gammaln(phi))
        pm.Potential(f"{self.variable}_prior", (prior + log_spread).sum())
        return {self.variable: pm.Deterministic(self.variable, pt.exp(logs), dims=self.dims)}

    def _check_method(self, method: Method) -> None:
        """Raise for a method that cannot keep the frailties among its unknowns."""
        count = len(self.groups) * len(self.priors)
        suits_laplace = count <= _MOST_FOR_LAPLACE
        if method not in ("mle", "metropolis") and (method != "laplace" or suits_laplace):
            return
        raise WearlineError(
            Message(
                "method_refused",
                "Beside other terms the {count:,} frailties of {group!r} cannot be integrated out, "
                "which {method} needs. Use {nuts}{or_else}.",
                count=count,
                group=self.group,
                method=Option("method", method),
                nuts=Option("method", "nuts"),
                or_else=", or laplace for a first look" if suits_laplace else "",
            )
        )

    @property
    def geometry(self) -> Geometry:
        """The frailties stay among the unknowns."""
        return Geometry(hierarchical=True)

    def grouped(self, regression: Regression, data: Inspections) -> GroupedPairs:
        """The pairs by group, for the kernels that serve a frailty alone."""
        return GroupedPairs(
            regression, data, self.places(data.pairs), self.groups, len(self.priors)
        )

    def nests_assets(self, data: Inspections) -> bool:
        """Whether the data have ids, and no asset spans two groups."""
        asset = roles_of(data).asset
        if asset is None:
            return False
        by_asset = data.pairs[self.group].groupby(data.pairs[asset], observed=True)
        return bool((by_asset.nunique() == 1).all())

    def reduced(self, model: HazardModel, data: Inspections, method: Method) -> ReducedModel | None:
        """Alone, NUTS moves the frailties on a standard scale, and other methods integrate them."""
        if len(model.terms) > 1:
            return None
        if self.per_rating and method != "nuts":
            raise WearlineError(
                Message(
                    "method_refused",
                    "With {per_rating} the frailties cannot be integrated out, which {method} "
                    "needs. Use {nuts}.",
                    per_rating=Option("per_rating", True),
                    method=Option("method", method),
                    nuts=Option("method", "nuts"),
                )
            )
        split = Split.of(self.grouped(model.regression, data), method)
        with pm.Model(check_bounds=False) as reduced:
            split.add_likelihood(*model.regression.coefficients(), pt.atleast_1d(self.phi()))
        return ReducedModel(
            reduced,
            restore=lambda draws, rng: split.pairs.draw_back(draws, self.dims, split.draw, rng),
            cluster_logp=split.group_logp if method == "mle" and self.nests_assets(data) else None,
            hierarchical=split.guide is not None,
            settle=partial(settle_variances, self.prior_names, split.group_logp),
        )

    def places(self, table: pd.DataFrame) -> Integers:
        """The position of each pair's group; -1 for one that was not fitted."""
        places, names = _coded(table[self.group])
        return self._positions.get_indexer(names)[places]

    def offsets(self, table: pd.DataFrame) -> Offsets:
        """The log frailty of each pair's group."""
        return Offsets(self.places(table), lambda values: np.log(values[self.variable] + 1e-300))

    def at_scores(self, point: Point, scores: Floats) -> Floats:
        """The prior's frailties at normal scores, as (group) or (group, rating)."""
        phi = np.reshape(point[self.prior_names[0]], (1, -1))
        return gamma_frailties(phi, scores.reshape(1, len(scores), -1)).reshape(scores.shape)

    def rule(self, regression: Regression, data: Inspections, estimate: Point) -> xr.Dataset:
        """Each group's frailty given an estimate, as the nodes and weights of a quadrature."""
        nodes = weights = np.ones((1, len(self.groups)))
        if estimable(estimate):
            nodes, weights = self.grouped(regression, data).all().conditional_rule(estimate)
        return rule_dataset(nodes, weights, estimate["frailty"])

    @property
    def statement(self) -> str:
        """The term in words."""
        (phi,) = self.prior_names
        for_each = " for each rating" if self.per_rating else ""
        return (
            f"The rates of each of {len(self.groups):,} groups, by {self.group}, are multiplied by "
            f"a Gamma({phi}, {phi}) frailty{for_each}."
        )

    def findings(
        self, model: HazardModel, data: Inspections, posterior: xr.Dataset
    ) -> list[Message]:
        """A variance that is estimated as 0."""
        (phi,) = self.prior_names
        if not (posterior[phi] == NO_VARIANCE).all():
            return []
        finding = Message(
            "no_variance",
            "The groups by {group} differ no more than chance explains: the likelihood is highest "
            "where the frailties have a variance of 0. So {phi} is at its bound, for which "
            "{bound:g} stands, and every frailty is 1. Leave the frailty out, or use {nuts} to see "
            "how large a variance the data allow.",
            group=self.group,
            phi=phi,
            bound=NO_VARIANCE,
            nuts=Option("method", "nuts"),
        )
        return [finding]

    @property
    def units(self) -> dict[str, str]:
        """φ alone, as `forecast.rank_groups` tabulates the frailties."""
        return {self.prior_names[0]: "1/variance of frailty"}

    @property
    def benchmark(self) -> str:
        """The name of a group whose frailty is 1."""
        name = BENCHMARK
        while name in self.groups:
            name += "_"
        return name

    @property
    def inputs(self) -> Inputs:
        """The typical asset is in the benchmark group."""
        return Inputs(typical=dict.fromkeys(self.columns, self.benchmark))

    def _groups_of(self, covariates: pd.DataFrame) -> Groups:
        labels = self._labels(covariates)
        if labels.isna().any():
            raise DataError(
                f"{self.group!r} is missing for some assets. Name a group, or 'population'."
            )
        places, names = _coded(labels)
        fitted = self._positions.get_indexer(names)
        index = pd.Index(names)
        population = (index == POPULATION) & (fitted < 0)
        new = (fitted < 0) & ~population & (index != self.benchmark)
        return Groups(
            names, places, fitted, new, population, index.isin(self.unmoved), self.link, self.suffix
        )

    def multiplier(self, covariates: pd.DataFrame) -> Multiplier:
        """Each asset's frailty. A group that was not fitted is a new one."""
        groups = self._groups_of(covariates)
        for name in np.array(groups.names, object)[groups.new]:
            near = self._by_spelling.get(label_key(name))
            if near is not None:
                warn(
                    f"{self.group}={name!r} is forecast as a new group. Did you mean {near!r}?",
                    DataWarning,
                )
        return groups.frailties

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The average over the frailties that the draws do not hold."""
        groups = self._groups_of(assets.covariates)
        return lambda process, draws, _, unknown: groups.averaged(process, draws, unknown)

    @cached_property
    def _positions(self) -> pd.Index:
        return pd.Index(self.groups)

    @cached_property
    def _by_spelling(self) -> dict[str, str]:
        return {label_key(x): x for x in self.groups}
