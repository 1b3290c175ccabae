"""The Markov hazard model for data that lose some pairs, by the rating that they would end in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import Assets
from wearline.core._errors import WearlineError, check_choice, counted, listing
from wearline.core._keywords import checks_keywords
from wearline.core._prior import Prior
from wearline.core._protocols import Future, Method, Point, Process, Twin
from wearline.core._scale import Label
from wearline.core._unknowns import UnknownFrailties
from wearline.data._inspections import Inspections, as_read, read_flags
from wearline.data._table import find_column
from wearline.kernels._chain_tiles import Batch
from wearline.models import _priors
from wearline.models._attach import attach
from wearline.models._chains import Chains, Unknowns, no_repairs, observe
from wearline.models._described import HazardRegression
from wearline.models._effects import EffectsLike
from wearline.models._hidden_chain import HiddenChain, draw_from
from wearline.models._likelihood import PairLikelihood, by_asset
from wearline.models._regression import (
    Regression,
    coefficients_at,
    set_aside,
    usable_pairs,
)

_PRIOR_DECIDES = 0.25  # the share of a retention's prior variance that is left


@checks_keywords
def dropout_hazard(
    data: Inspections,
    formula: str = "~ 1",
    *,
    lost_at: Sequence[Label],
    lost: str | None = None,
    priors: Mapping[str, Prior] | None = None,
    effects: EffectsLike = "each",
) -> pm.Model:
    """The Markov hazard model where a pair that ends in some ratings is kept only by chance.

    Parameters
    ----------
    data, formula, effects
        As in `markov_hazard`.
    lost_at
        The ratings in which a pair may be lost: poor ones if fast assets get repaired, good ones
        if the slow assets are missing.
    lost
        ``"improved"`` takes the improved pairs for the lost ones. A column of true and false
        marks them, and their later rating is passed over. ``"unknown"`` says that they left no
        trace. The default is ``"improved"`` if any pair did, and else ``"unknown"``.
    priors
        As in `markov_hazard`, and ``"retention"``, between 0 and 1. The default is uniform.

    Returns
    -------
    pm.Model
        A model with the variables of `markov_hazard`, corrected, and ``retention`` (lost_at): the
        probability that a pair which ends in that rating is kept.
    """
    data = as_read(data)
    listed = [lost_at] if np.ndim(lost_at) == 0 else lost_at
    ratings = tuple(sorted({data._scale.position(label, "lost_at") for label in listed}))
    lost = lost or ("improved" if len(data.improved) else "unknown")
    if not ratings or (lost == "unknown" and len(ratings) == len(data._scale)):
        raise WearlineError(
            "lost_at must list at least one rating; and not all if the lost pairs are unknown, "
            "since only the ratios of the retentions then show."
        )
    if find_column(lost, data.pairs.columns) is None:
        check_choice("lost", lost, ["improved", "unknown", *data.pairs.columns])
    column, marker = None, None if lost in ("improved", "unknown") else lost
    if lost == "unknown":
        data = data._noting("The lost pairs are taken to have left no trace.")
    else:
        data, column = _mark_lost(data, lost, ratings)
    data = usable_pairs(data, formula, improved=True)
    regression = Regression.learn(data, formula, effects, priors, others=("retention",))
    prior = (priors or {}).get("retention", Prior("Beta", alpha=1, beta=1))
    each = tuple(_priors.for_each(prior, "retention", len(ratings)))
    for one in set(each):
        _priors.check_within("retention", one, 0, 1)
    return attach(DropoutHazard(regression, ratings, column, each, marker), data)


def _mark_lost(data: Inspections, lost: str, ratings: tuple[int, ...]) -> tuple[Inspections, str]:
    column = data._unused_name("lost")
    if lost == "improved":
        data = data._with_improved(np.ones(len(data.improved), bool))
        flags = data._end < data._start
    else:
        marked = replace(data, pairs=data.improved)._flags(lost, "lost")
        data = data._with_improved(marked)
        flags = data._flags(lost, "lost")
    data = replace(data, pairs=data.pairs.assign(**{column: flags}))
    detail = "it was lost from a rating worse than all of lost_at"
    data = set_aside(data, flags & (data._start > max(ratings)), "lost outside lost_at", detail)
    count = counted(int(data.pairs[column].sum()), "pair")
    note = f"{count} ({lost}) taken as lost: only start and interval are used."
    return data._noting(note), column


@dataclass(frozen=True)
class DropoutHazard(HazardRegression):
    """The description of `dropout_hazard`'s models.

    ``column`` marks the lost pairs, if they are known. ``marker`` is the user's own column that it
    was made from, if they were not simply the improved pairs.
    """

    kind: ClassVar[str] = "dropout_hazard"
    group: ClassVar[None] = None
    lost_at: tuple[int, ...]
    column: str | None
    retention_priors: tuple[Prior, ...]
    marker: str | None = None

    @property
    def statement(self) -> str:
        """The model in words."""
        ratings = ", ".join(str(self.scale.labels[k]) for k in self.lost_at)
        lost = "left no trace" if self.column is None else "are known by their start and interval"
        return (
            f"{super().statement} A pair that would end in one of the ratings {ratings} is kept "
            f"only with that rating's probability, retention. The lost pairs {lost}."
        )

    @property
    def _labels(self) -> list[Label]:
        return [self.scale.labels[k] for k in self.lost_at]

    @property
    def units(self) -> Mapping[str, str]:
        """What a summary shows."""
        return {**super().units, "retention": "probability"}

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter."""
        own = zip(self._labels, self.retention_priors, strict=True)
        return {**super().priors, **{f"retention[{label}]": prior for label, prior in own}}

    def to_json(self) -> dict[str, Any]:
        """Plain values."""
        priors = _priors.to_json(self.retention_priors)
        return super().to_json() | {
            "lost_at": self.lost_at,
            "column": self.column,
            "marker": self.marker,
            "priors": priors,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """The reverse of `to_json`."""
        own = tuple(stored["lost_at"]), stored["column"], _priors.from_json(stored["priors"])
        return cls(Regression.from_json(stored["regression"]), *own, stored.get("marker"))

    def _variables(self) -> dict[str, Any]:
        variables = self.regression.named_coefficients()
        pm.modelcontext(None).add_coord("lost_at", self._labels)
        retention = _priors.vector("retention", self.retention_priors, "lost_at")
        return variables | {"retention": retention}

    def kept(self, values: Mapping[str, Any]) -> Any:
        """The retention in every rating."""
        chosen = np.eye(len(self.scale))[:, self.lost_at]
        return (chosen * values["retention"]).sum(axis=-1) + (1 - chosen.sum(axis=-1))

    def unknowns(self, values: Mapping[str, Any]) -> Unknowns:
        """The marks: kept in each rating, lost, kept in any; then each rating for certain."""
        size = len(self.scale)
        eye, ones = np.eye(size), np.ones(size)
        slope = np.column_stack([eye, -ones, ones, 0 * eye])
        marks = np.column_stack([0 * eye, ones, 0 * ones, eye]) + slope * self.kept(values)[:, None]
        return *coefficients_at(values), marks, no_repairs(size)

    def build(self, data: Inspections) -> pm.Model:
        """The model with an observed entry for each pair. One past the worst rating means lost."""
        likelihood, size = self.likelihood(data), len(self.scale)
        chains = likelihood.chains(2 * size + 2 + np.arange(len(data)))

        def logp(value: Any, given: Mapping[str, Any]) -> Any:
            fixed, unknowns = pt.arange(2 * size + 2), self.unknowns(given)
            own = chains.each(unknowns, pt.concatenate([fixed, value]))
            if self.column is None:
                own -= likelihood.any_kept.each(unknowns, fixed)
            return data._weight * own

        with pm.Model(coords={"pair": range(len(data))}) as model:
            outcome = likelihood.observed[1]
            observe(
                self._variables(), logp, lambda *x: likelihood.replicate(*x)[1], outcome, ("pair",)
            )
        return model

    def twin(self, data: Inspections, method: Method) -> Twin:
        """The kept pairs take the plain model's kernel, and their retentions a count."""
        likelihood, size = self.likelihood(data), len(self.scale)
        outcome = likelihood.observed[1]
        counts = np.bincount(outcome, data._weight, size + 1)[list(self.lost_at)]
        with pm.Model(check_bounds=False) as model:
            variables = self._variables()
            unknowns, lost = self.unknowns(variables), outcome == size
            logp = self.regression.logp(variables, data._subset(~lost))
            logp += (counts * pt.log(variables["retention"])).sum()
            if self.column is None:
                logp -= likelihood.any_kept.total(unknowns, data._weight)
            elif lost.any():
                chains = self.likelihood(data._subset(lost)).chains(outcome[lost])
                logp += chains.total(unknowns, data._weight[lost])
            pm.Potential("after", logp)
        # Without the lost pairs, retentions and hazards trade off along a narrow, bent ridge.
        caution, clusters = 1 if self.column else 20, by_asset(data, likelihood, method)
        return Twin(model, cluster_logp=clusters, caution=caution, bounded=("retention",))

    def likelihood(self, data: Inspections) -> "DropoutLikelihood":
        """Of each pair's outcome."""
        return DropoutLikelihood(self.regression, data, self)

    def future(self, assets: Assets) -> Future:
        """Constant hazards. Losses bear on the later records alone, and not on the ratings."""
        rates = self.constant_rates(assets)

        def process(draws: xr.Dataset, _: UnknownFrailties) -> Process:
            kept = self.kept({"retention": draws["retention"].values[:, None]})
            records = kept[..., None] * np.eye(len(self.scale))
            none_lost = self.column is None
            return HiddenChain(rates(draws), assets.rating, records=records, none_lost=none_lost)

        return process

    def marked_lost(self, records: pd.DataFrame) -> Mask:
        """Which records start a pair that the user's column marks as lost."""
        if self.marker is None or find_column(self.marker, records.columns) is None:
            return np.zeros(len(records), bool)
        return read_flags(records, self.marker, "lost")

    def plain_data(self, data: Inspections) -> Inspections:
        """The pairs that were kept."""
        if self.column is None:
            return data
        return data._subset(~data.pairs[self.column].to_numpy(bool))

    def findings(self, data: Inspections, posterior: xr.Dataset, method: Method) -> list[str]:
        """The ratings that the data do not inform, and the retentions that the prior decides."""
        left = posterior["retention"].var(["chain", "draw"]).values
        each = zip(self._labels, self.retention_priors, left, strict=True)
        loose = [
            label
            for label, prior, variance in each
            if variance > _PRIOR_DECIDES * _priors.unit_variance(prior)
        ]
        finding = (
            f"The prior decides the correction: the data hardly narrow the retention in rating "
            f"{listing(loose)}. Say which pairs were lost (lost=), list fewer ratings in lost_at, "
            "or give a prior that you can defend, and report the life under several."
        )
        return super().findings(self.plain_data(data), posterior, method) + [finding] * bool(loose)


@dataclass(frozen=True)
class DropoutLikelihood(PairLikelihood):
    """The `Likelihood` of each pair's later rating, or of its loss."""

    model: DropoutHazard

    @property
    def explains(self) -> str:
        """What has a probability."""
        return "each later rating or its loss" if self.model.column else super().explains

    @property
    def outcomes(self) -> Sequence[Any]:
        """The ratings, and ``"lost"`` if the lost pairs are known."""
        return [*super().outcomes, *(["lost"] if self.model.column else [])]

    @property
    def observed(self) -> tuple[Integers, Integers]:
        """Each pair's first rating, and its outcome."""
        lost = self.data.pairs[self.model.column] if self.model.column else False
        return self.data._start, np.where(lost, len(self.model.scale), self.data._end)

    def chains(self, marks: Integers) -> Chains:
        """Each pair as one step, which ends with its mark."""
        data, size = self.data, len(self.model.scale)
        start = data._start[:, None]
        steps = (
            data._interval[:, None],
            self._x[:, None],
            marks[:, None],
            start,
            0 * start + size - 1,
        )
        batch = Batch(np.arange(len(data)), size + 2 + data._start, *steps)
        return Chains.of(self.regression, [batch], len(data))

    @cached_property
    def any_kept(self) -> Chains:
        """The chance that each pair is kept at all."""
        return self.chains(np.full(len(self.data), len(self.model.scale) + 1))

    @cached_property
    def _own(self) -> Chains:
        return self.chains(self.observed[1])

    def logp(self, point: Point) -> Floats:
        """Of each pair."""
        unknowns = self.model.unknowns(point)
        return self._own.logp(unknowns) - (0 if self.model.column else self.any_kept.logp(unknowns))

    def chances(self, point: Point) -> Floats:
        """Of each outcome. Where lost pairs leave no trace, each pair is one that was kept."""
        true = super().chances(point)
        kept = true * self.model.kept(point)
        if self.model.column:
            return np.column_stack([kept, (true - kept).sum(axis=1)])
        return kept / kept.sum(axis=1, keepdims=True)

    def replicate(self, point: Point, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """New outcomes."""
        return self.data._start, draw_from(self.chances(point), rng)

    def simulate(self, point: Point, rng: np.random.Generator) -> Inspections:
        """The data with new outcomes."""
        start, outcome = self.replicate(point, rng)
        lost = outcome == len(self.model.scale)
        data = self.data._with_ratings(start, np.where(lost, start, outcome))
        marks = {self.model.column: lost} if self.model.column else {}
        return replace(data, pairs=data.pairs.assign(**marks))
