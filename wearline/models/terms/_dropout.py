"""Pairs that are lost by chance, at a rate that depends on the rating that they would end in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._arrays import Mask
from wearline.core._assets import Assets
from wearline.core._errors import WearlineError, check_choice, counted, listing
from wearline.core._prior import Prior
from wearline.core._process import Process
from wearline.data.files._table import find_column
from wearline.data.inspections._edits import (
    noting,
    set_aside,
    take_in_improved,
    unused_name,
    with_pairs,
)
from wearline.data.inspections._inspections import Inspections, read_flags
from wearline.data.inspections._internal import coded_pairs, scale_of
from wearline.models import _priors
from wearline.models._pytensor import Tensor
from wearline.models.futures._hidden_chain import HiddenChain
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Change, Priors, Records, Term, Values, labelled_priors

_PRIOR_DECIDES = 0.25  # the share of a retention's prior variance that is left


@dataclass(frozen=True)
class DropoutTerm(Term):
    """Pairs may be lost in the ratings ``lost_at``, which are at ``positions`` on the scale.

    ``lost`` is ``"improved"``, ``"unknown"`` or the user's column of marks. ``column`` marks the
    lost pairs in the fit's data, if they are known.
    """

    lost_at: tuple[Any, ...]
    lost: str | None = None
    positions: tuple[int, ...] = ()
    column: str | None = None

    position: ClassVar[int] = 40
    only_offsets: ClassVar[bool] = False
    bounded: ClassVar[tuple[str, ...]] = ("retention",)

    def admit(self, data: Inspections, terms: Sequence[Term]) -> tuple[Self, Inspections]:
        """Mark the lost pairs, among them any improvement that no other term explains."""
        positions = tuple(sorted({scale_of(data).position(x, "lost_at") for x in self.lost_at}))
        lost = self.lost or ("improved" if len(data.improved) else "unknown")
        if not positions or (lost == "unknown" and len(positions) == len(data.ratings)):
            raise WearlineError(
                "lost_at must list at least one rating; and not all if the lost pairs are unknown, "
                "since only the ratios of the retentions then show."
            )
        if find_column(lost, data.pairs.columns) is None:
            check_choice("lost", lost, ["improved", "unknown", *data.pairs.columns])
        labels = tuple(data.ratings[k] for k in positions)
        term = replace(self, lost_at=labels, lost=lost, positions=positions)
        if lost == "unknown":
            return term, noting(data, "The lost pairs are taken to have left no trace.")

        column, tables = unused_name(data, "lost"), (data.pairs, data.improved)
        flags = [
            np.full(len(x), bool(k)) if lost == "improved" else read_flags(x, lost, "lost")
            for k, x in enumerate(tables)
        ]
        pairs, improved = (x.assign(**{column: own}) for x, own in zip(tables, flags, strict=True))
        data = take_in_improved(with_pairs(data, pairs, improved=improved), flags[1])
        outside = data.pairs[column].to_numpy(bool) & (coded_pairs(data).start > max(positions))
        detail = "it was lost from a rating worse than all of lost_at"
        data = set_aside(data, outside, "lost outside lost_at", detail)
        count = counted(int(data.pairs[column].sum()), "pair")
        note = f"{count} ({lost}) taken as lost: only start and interval are used."
        return replace(term, column=column), noting(data, note)

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The retentions."""
        return ("retention",)

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The priors of the retentions."""
        each = labelled_priors(priors, "retention", Prior("Beta", alpha=1, beta=1), self.lost_at)
        for prior in set(each.values()):
            _priors.check_within("retention", prior, 0, 1)
        return replace(self, priors=each)

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """The retention in each of the ratings ``lost_at``."""
        pm.modelcontext(None).add_coord("lost_at", self.lost_at)
        return {"retention": _priors.vector("retention", self.each_prior("retention"), "lost_at")}

    @property
    def caution(self) -> float:
        """Without the lost pairs, retentions and hazards trade off along a narrow, bent ridge."""
        return 20 if self.conditional else 1

    def _kept(self, retention: Any, size: int) -> Any:
        chosen = np.eye(size)[:, self.positions]
        return (chosen * retention).sum(axis=-1) + (1 - chosen.sum(axis=-1))

    def records(self, values: Values, records: Records) -> Records:
        """With the retention in every rating."""
        return records._replace(kept=self._kept(values["retention"], len(records.kept)))

    @property
    def lost_column(self) -> str | None:
        """The column that marks the lost pairs, if they are known."""
        return self.column

    @property
    def conditional(self) -> bool:
        """If the lost pairs left no trace, each pair is one that was kept."""
        return self.column is None

    def marked_lost(self, records: pd.DataFrame) -> Mask:
        """Which records start a pair that the user's column marks as lost."""
        if self.lost in (None, "improved", "unknown") or not find_column(
            str(self.lost), records.columns
        ):
            return np.zeros(len(records), bool)
        return read_flags(records, str(self.lost), "lost")

    @property
    def statement(self) -> str:
        """The term in words."""
        lost = "left no trace" if self.conditional else "are known by their start and interval"
        return (
            f"A pair that would end in one of the ratings {listing(self.lost_at, 50)} is kept only "
            f"with that rating's probability, retention. The lost pairs {lost}."
        )

    def units(self, units: dict[str, str]) -> dict[str, str]:
        """With the retentions."""
        return units | {"retention": "probability"}

    def findings(self, model: HazardModel, data: Inspections, posterior: xr.Dataset) -> list[str]:
        """The retentions that the prior decides."""
        left = posterior["retention"].var(["chain", "draw"]).values
        each = zip(self.lost_at, self.each_prior("retention"), left, strict=True)
        loose = [x for x, prior, own in each if own > _PRIOR_DECIDES * _priors.unit_variance(prior)]
        return bool(loose) * [
            f"The prior decides the correction: the data hardly narrow the retention in rating "
            f"{listing(loose)}. Say which pairs were lost (lost=), list fewer ratings in lost_at, "
            "or give a prior that you can defend, and report the life under several."
        ]

    @property
    def carried(self) -> tuple[str, ...]:
        """Which of an asset's earlier pairs were lost."""
        return () if self.column is None else (self.column,)

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """Losses bear on the later records alone, and not on the ratings."""
        size = len(model.scale)

        def change(process: Any, draws: xr.Dataset, *_: Any) -> Process:
            chain, kept = (
                HiddenChain.of(process),
                self._kept(draws["retention"].values[:, None], size),
            )
            records = kept[..., None] * (np.eye(size) if chain.records is None else chain.records)
            return HiddenChain.of(chain, records=records, none_lost=self.conditional)

        return change
