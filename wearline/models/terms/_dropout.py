"""Pairs that are lost by chance, at a rate that depends on the rating that they would end in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm
import xarray as xr

from wearline.core._assets import Assets
from wearline.core._errors import WearlineError, check_choice, counted, listing
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.core._process import Process
from wearline.core._scale import Label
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
from wearline.models.ratings._options import Options
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import (
    Change,
    Geometry,
    Inputs,
    Priors,
    Recording,
    Records,
    RecordTerm,
    Values,
    labelled_priors,
    priors_of,
)
from wearline.models.ratings._term_list import TermList

_PRIOR_DECIDES = 0.25  # the share of a retention's prior variance that is left


@checks_keywords
class Dropout(Options):
    """Pairs that are kept only with a probability, ``retention``, if they end in some ratings.

    That variable also names its prior, which is uniform by default.

    Parameters
    ----------
    lost_at
        The true ratings in which a pair may be lost.
    lost
        ``"improved"`` takes for lost the improved pairs that no other term explains. A column of
        true and false marks them. ``"unknown"`` says that they left no trace. The default is
        ``"improved"`` if any such pair is left, and else ``"unknown"``.
    """

    def __init__(self, lost_at: Sequence[Label], *, lost: str | None = None) -> None:
        listed: Any = [lost_at] if np.ndim(lost_at) == 0 else lost_at
        super().__init__(DropoutTerm(tuple(listed), lost), lost_at=lost_at, lost=lost)


@dataclass(frozen=True)
class DropoutTerm(RecordTerm):
    """Pairs may be lost in the ratings ``lost_at``, which are at ``positions`` on the scale.

    ``lost`` is ``"improved"``, ``"unknown"`` or the user's column of marks. ``column`` marks the
    lost pairs in the fit's data, if they are known.
    """

    lost_at: tuple[Label, ...]
    lost: str | None = None
    positions: tuple[int, ...] = ()
    column: str | None = None

    position: ClassVar[int] = 40

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Mark the lost pairs, among them any improvement that no other term explains."""
        terms.require_one_way("Dropout")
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
            note = Message("pairs_lost", "The lost pairs are taken to have left no trace.")
            return term, noting(data, note)

        column = unused_name(data, "lost")
        if lost == "improved":
            lost_pairs = np.zeros(len(data.pairs), bool)
            lost_improved = np.ones(len(data.improved), bool)
        else:
            lost_pairs = read_flags(data.pairs, lost, "lost")
            lost_improved = read_flags(data.improved, lost, "lost")
        data = with_pairs(
            data,
            data.pairs.assign(**{column: lost_pairs}),
            improved=data.improved.assign(**{column: lost_improved}),
        )
        data = take_in_improved(data, lost_improved)
        outside = data.pairs[column].to_numpy(bool) & (coded_pairs(data).start > max(positions))
        detail = "it was lost from a rating worse than all of lost_at"
        data = set_aside(data, outside, "lost outside lost_at", detail)
        note = Message(
            "pairs_lost",
            "{pairs} ({lost}) taken as lost: only start and interval are used.",
            pairs=counted(int(data.pairs[column].sum()), "pair"),
            lost=lost,
        )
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
        priors = priors_of(self.priors, "retention")
        return {"retention": _priors.vector("retention", priors, "lost_at")}

    @property
    def geometry(self) -> Geometry:
        """Without the lost pairs, retentions and hazards trade off along a narrow, bent ridge."""
        caution = 20 if self.recording.conditional else 1
        return Geometry(caution=caution, bounded=("retention",))

    def _kept(self, retention: Tensor, size: int) -> Tensor:
        """The retention in every rating, which is 1 outside ``lost_at``."""
        chosen = np.eye(size)[:, self.positions]
        return (chosen * retention).sum(axis=-1) + (1 - chosen.sum(axis=-1))

    def records(self, values: Values, records: Records) -> Records:
        """The records with the losses."""
        return records._replace(kept=self._kept(values["retention"], len(records.kept)))

    @property
    def recording(self) -> Recording:
        """The lost pairs are marked, or else they left no trace."""
        marks = None if self.lost in ("improved", "unknown") else self.lost
        return Recording(lost_column=self.column, lost_marks=marks, conditional=self.column is None)

    @property
    def statement(self) -> str:
        """The term in words."""
        lost = "left no trace" if self.column is None else "are known by their start and interval"
        return (
            f"A pair that would end in one of the ratings {listing(self.lost_at, 50)} is kept only "
            f"with that rating's probability, retention. The lost pairs {lost}."
        )

    @property
    def units(self) -> dict[str, str]:
        """The retentions."""
        return {"retention": "probability"}

    def findings(
        self, model: HazardModel, data: Inspections, posterior: xr.Dataset
    ) -> list[Message]:
        """The retentions that the prior decides."""
        before = [_priors.unit_variance(prior) for prior in priors_of(self.priors, "retention")]
        after = posterior["retention"].var(["chain", "draw"]).values
        is_loose = after > _PRIOR_DECIDES * np.array(before)
        if not is_loose.any():
            return []
        finding = Message(
            "prior_decides",
            "The prior decides the correction: the data hardly narrow the retention in rating "
            "{ratings}. Say which pairs were lost ({lost}), list fewer ratings in lost_at, or give "
            "a prior that you can defend, and report the life under several.",
            ratings=listing(compress(self.lost_at, is_loose)),
            lost=Option("lost"),
        )
        return [finding]

    @property
    def inputs(self) -> Inputs:
        """Which of an asset's earlier pairs were lost."""
        return Inputs(carried=() if self.column is None else (self.column,))

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """Losses bear on the later records alone, and not on the ratings."""
        size = len(model.scale)

        def change(process: Process, draws: xr.Dataset, *_: object) -> Process:
            chain = HiddenChain.of(process)
            kept = self._kept(draws["retention"].values[:, None], size)
            if_kept = np.eye(size) if chain.records is None else chain.records
            records = kept[..., None] * if_kept
            return HiddenChain.of(chain, records=records, none_lost=self.recording.conditional)

        return change
