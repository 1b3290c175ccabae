"""The Markov hazard model with repairs between the inspections."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._assets import Assets
from wearline.core._draws import draw_count, points
from wearline.core._errors import WearlineError, listing
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method, Point, Process, Twin
from wearline.data._inspections import Inspections, as_read
from wearline.data._repairs import Repairs, events_of, read_repairs, with_repairs
from wearline.data._sources import Source
from wearline.kernels._chain_tiles import Batch
from wearline.kernels._chains import BLOCK
from wearline.kernels._lanes import WIDTH
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._chains import Chains, Unknowns, certain_marks, no_repairs, observe
from wearline.models._constant import exp_hazards
from wearline.models._described import HazardRegression
from wearline.models._effects import EffectsLike
from wearline.models._hidden_chain import HiddenChain, Schedule, draw_repaired
from wearline.models._likelihood import PairLikelihood, by_asset
from wearline.models._regression import Regression, coefficients_at, usable_pairs
from wearline.models._stochastic import DirichletRows, take_dirichlet

_UNINFORMED = 0.75  # the share of a row's prior variance that is left


@checks_keywords
def repair_recovery(
    data: Inspections,
    formula: str = "~ 1",
    *,
    repairs: Repairs | Source,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model with repairs, each of which moves the rating by its kind's matrix.

    Parameters
    ----------
    data
        From `read_inspections`. Improved pairs are used if a repair falls within them.
    formula, effects
        As in `markov_hazard`.
    repairs
        From `read_repairs`; or a path or DataFrame with the data's column of ids, ``kind``,
        ``date`` and perhaps ``by``.
    priors
        As in `markov_hazard`, and ``"recovery"``: ``Prior("Dirichlet", a=…)`` with one number, or
        one for each gain of 0, 1, 2, … ratings. The default is 1.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, and ``recovery`` (repair, before, restored):
        the probability of each rating just after a repair, from each just before it.
    """
    data = as_read(data)
    if data._roles.time is None:
        raise WearlineError(
            "Repairs are placed by their dates, and pairs have none. Use read_inspections."
        )
    if not isinstance(repairs, Repairs):
        # Several columns of ids are kept as one, under their names joined by "/".
        parts = str(data._roles.asset).split("/")
        joined = all(x in data.pairs for x in parts)
        repairs = read_repairs(repairs, asset=parts if joined else str(data._roles.asset))
    column = data._unused_name("repairs")
    data = usable_pairs(with_repairs(data, repairs, column), formula, improved=True)
    prior, priors = take_dirichlet(priors, "recovery", [1.0] * len(data._scale))
    regression = Regression.learn(data, formula, effects, priors, others=("recovery",))
    kinds = tuple(sorted(set(repairs.table["kind"])))
    return attach(RepairRecovery(regression, column, kinds, prior), data)


@dataclass(frozen=True)
class RepairRecovery(HazardRegression):
    """The description of `repair_recovery`'s models. ``column`` lists each pair's repairs."""

    kind: ClassVar[str] = "repair_recovery"
    group: ClassVar[None] = None
    column: str
    kinds: tuple[str, ...]
    recovery_prior: Prior

    @property
    def statement(self) -> str:
        """The model in words."""
        return (
            f"{super().statement} Each kind of repair ({', '.join(self.kinds) or 'none'}) restores "
            "the rating by its own matrix, recovery. A repair without a date is taken as uniform "
            "over its interval."
        )

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows."""
        return {**super().units, **({"recovery": "probability"} if self.kinds else {})}

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        return {**super().priors, "recovery": self.recovery_prior}

    def to_json(self) -> dict[str, Any]:
        """Plain values."""
        prior = _priors.to_json([self.recovery_prior])
        return super().to_json() | {"column": self.column, "kinds": self.kinds, "prior": prior}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`."""
        regression = Regression.from_json(stored["regression"])
        (prior,) = _priors.from_json(stored["prior"])
        return cls(regression, stored["column"], tuple(stored["kinds"]), prior)

    @property
    def _rows(self) -> DirichletRows:
        return DirichletRows.by_distance(self.recovery_prior, len(self.scale), worsen=False)

    def _variables(self) -> dict[str, Any]:
        variables, labels = self.regression.named_coefficients(), self.scale.labels
        if self.kinds:
            coords = {"repair": self.kinds, "before": labels, "restored": labels}
            pm.modelcontext(None).add_coords(coords)
            variables["recovery"] = self._rows.variable(
                "recovery", ("before", "restored"), ("repair",)
            )
        return variables

    def unknowns(self, values: Mapping[str, Any]) -> Unknowns:
        """For the kernel."""
        size = len(self.scale)
        return (
            *coefficients_at(values),
            certain_marks(size),
            values.get("recovery", no_repairs(size)),
        )

    def build(self, data: Inspections) -> pm.Model:
        """The model with an observed entry for each pair."""
        likelihood, size = self.likelihood(data), len(self.scale)
        batches = likelihood.batches(size + 1 + np.arange(len(data)))
        chains = Chains.of(self.regression, batches, len(data))

        def logp(value: Any, given: Mapping[str, Any]) -> Any:
            return chains.each(self.unknowns(given), pt.concatenate([np.arange(size + 1), value]))

        with pm.Model(coords={"pair": range(len(data))}) as model:
            observe(
                self._variables(),
                logp,
                lambda *x: likelihood.replicate(*x)[1],
                data._end,
                ("pair",),
            )
        return model

    def twin(self, data: Inspections, method: Method) -> Twin:
        """Pairs without repairs take the plain model's kernel."""
        repaired = (data.pairs[self.column] != "").to_numpy()
        with pm.Model(check_bounds=False) as model:
            variables = self._variables()
            if not repaired.all():
                pm.Potential("plain", self.regression.logp(variables, data._subset(~repaired)))
            if repaired.any():
                chains = self.likelihood(data._subset(repaired)).chains
                pm.Potential(
                    "repaired", chains.total(self.unknowns(variables), data._weight[repaired])
                )
        clusters = by_asset(data, self.likelihood(data), method)
        return Twin(model, cluster_logp=clusters, bounded=("recovery", "recovery_break"))

    def likelihood(self, data: Inspections) -> "RepairLikelihood":
        """Of each pair, given its repairs."""
        return RepairLikelihood(self.regression, data, self)

    def uninformed(self, posterior: xr.Dataset) -> Any:
        """As (kind, before): the rows of the matrices that are much as their prior left them."""
        draws = posterior["recovery"].values
        left, prior = draws.var(axis=(0, 1)).sum(axis=-1), self._rows.variance.sum(axis=-1)
        return ~(left <= _UNINFORMED * prior + 1e-12)

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[str]:
        """The ratings, and the rows of the matrices, that the data do not inform."""
        findings = super().findings(data, posterior, method)
        uninformed = self.uninformed(posterior) if self.kinds else ()
        for kind, rows in zip(self.kinds, uninformed, strict=True):
            if rows.any():
                findings.append(
                    f"The data say little of what {kind!r} does from rating "
                    f"{listing(np.array(self.scale.labels)[rows])}: few such repairs were seen. Do "
                    "not plan on those rows, or merge kinds or ratings."
                )
        return findings

    @property
    def reads_histories(self) -> bool:
        """The records tell which repairs came after an asset's last inspection."""
        return True

    def future(self, assets: Assets) -> Future:
        """Constant hazards, to which `repaired` can add repairs."""
        rates = self.constant_rates(assets)
        return lambda draws, _: HiddenChain(rates(draws), assets.rating)

    def repaired(
        self, process: Process, draws: xr.Dataset, years: Floats, kinds: Integers
    ) -> Process:
        """The future with repairs of some ``kinds`` after ``years``, both as (asset, repair)."""
        repairs = Schedule(years, kinds, draws["recovery"].values)
        return replace(cast(HiddenChain, process), repairs=repairs)

    def unseen(self, data: Inspections, posterior: xr.Dataset) -> pd.DataFrame:
        """For each repair, the probability of each rating just before it and just after."""
        data = data._subset((data.pairs[self.column] != "").to_numpy())
        rows, chances, size = [], [], len(self.scale)
        for batch in self.likelihood(data).batches(data._end):
            for slot, years, joint in self._joint_laws(batch, posterior):
                own = data.pairs.iloc[batch.chains]
                asset, since = own[data._roles.asset].to_numpy(), own[data._roles.time].to_numpy()
                found = {"asset": asset, "inspected": since, "kind": self.kinds[slot]}
                rows.append(pd.DataFrame(found | {"date": since + years}))
                chances.append(np.hstack([joint.sum(axis=2), joint.sum(axis=1)]))
        columns = pd.MultiIndex.from_product([["before", "after"], self.scale.labels])
        if not rows:
            return pd.DataFrame(np.zeros((0, 2 * size)), columns=columns)
        index = pd.MultiIndex.from_frame(pd.concat(rows))
        return pd.DataFrame(np.vstack(chances), index, columns).sort_index()

    def _joint_laws(self, batch: Batch, posterior: xr.Dataset) -> Iterator[tuple[int, Any, Floats]]:
        """Each repair's kind, years and law of (before, after): its matrix times the gradient."""
        dated, loose = batch.repairs[:-1], sorted(set(batch.undated))
        apart = replace(
            batch,
            chains=np.arange(len(batch.chains)),
            repairs=(*range(len(dated)), -1),
            undated=tuple(len(dated) + loose.index(kind) for kind in batch.undated),
        )
        chains, size = Chains.of(self.regression, [apart], len(batch.chains)), len(self.scale)
        chains.tiles.tiles[:, BLOCK] = np.arange(len(chains.tiles.tiles))
        total: Any = 0
        for point in points(posterior):
            matrices = point["recovery"][[*dated, *loose]]
            slopes = chains.run(self.unknowns({**point, "recovery": matrices}), True)[6]
            slopes = slopes.reshape(-1, len(matrices), size, size, WIDTH)
            joint = slopes[chains.lane // WIDTH, ..., chains.lane % WIDTH] * matrices
            total = total + joint / joint.sum(axis=(2, 3), keepdims=True)
        total = total / draw_count(posterior)
        for n, kind in enumerate(dated):
            yield kind, batch.years[:, : n + 1].sum(axis=1), total[:, n]
        for kind, slot in zip(batch.undated, apart.undated, strict=True):
            yield kind, np.nan, total[:, slot]


@dataclass(frozen=True)
class RepairLikelihood(PairLikelihood):
    """The `Likelihood` of pairs with repairs between their inspections."""

    model: RepairRecovery

    @cached_property
    def _patterns(self) -> dict[Any, tuple[Integers, Floats]]:
        """For each sequence of dated kinds and set of undated ones: the pairs, and their dates."""
        found: dict[Any, list[Any]] = defaultdict(list)
        place = {kind: k for k, kind in enumerate(self.model.kinds)}
        alike = self.data.pairs.groupby(self.model.column, observed=True).indices
        for text, pairs in alike.items():
            events = events_of(text)
            dated = tuple(place[kind] for kind, years in events if years is not None)
            undated = tuple(place[kind] for kind, years in events if years is None)
            dates = np.tile([years for _, years in events[: len(dated)]], (len(pairs), 1))
            found[dated, undated].append((pairs, dates))
        return {
            key: (np.concatenate([x[0] for x in own]), np.vstack([x[1] for x in own]))
            for key, own in found.items()
        }

    def batches(self, last: Integers) -> Iterator[Batch]:
        """The pairs as chains, which end with the marks ``last``."""
        size, data = len(self.regression.scale), self.data
        for (dated, undated), (pairs, dates) in self._patterns.items():
            years = np.diff(np.column_stack([dates, data._interval[pairs]]), prepend=0).clip(0)
            marks, low = np.full(years.shape, size), np.zeros(years.shape, np.int64)
            marks[:, -1] = last[pairs]
            x = np.repeat(self._x[pairs, None], years.shape[1], axis=1)
            first = data._start[pairs]
            yield Batch(pairs, first, years, x, marks, low, low + size - 1, (*dated, -1), undated)

    @cached_property
    def chains(self) -> Chains:
        """Of the observed pairs."""
        return Chains.of(self.regression, self.batches(self.data._end), len(self.data))

    def logp(self, point: Point) -> Floats:
        """Of each pair."""
        return self.chains.logp(self.model.unknowns(point))

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New later ratings, after the same repairs."""
        rates, end = exp_hazards(self.log_hazards(point)), self.data._start.copy()
        matrices = self.model.unknowns(point)[3]
        for (dated, undated), (pairs, dates) in self._patterns.items():
            interval = self.data._interval[pairs, None]
            dates = np.hstack([dates, interval * rng.random((len(pairs), len(undated)))])
            kinds = np.array(dated + undated, int)[dates.argsort(axis=1, kind="stable")]
            years = np.diff(np.hstack([np.sort(dates), interval]), prepend=0).clip(0)
            end[pairs] = draw_repaired(rates[pairs], end[pairs], years, matrices, kinds, rng)
        return self.data._start, end
