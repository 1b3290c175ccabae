"""Logged repairs between the inspections, each of which moves the rating by its kind's matrix."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._arrays import Mask
from wearline.core._assets import Assets
from wearline.core._errors import WearlineError, listing
from wearline.core._json import NOT_STORED
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message
from wearline.core._process import Process
from wearline.data.files._sources import Sources
from wearline.data.inspections._edits import unused_name
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.data.records._repairs import Repairs as RepairLog
from wearline.data.records._repairs import events_of, read_repairs, with_repairs
from wearline.models._pytensor import Tensor
from wearline.models.futures._hidden_chain import HiddenChain, Schedule
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._options import Options
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._steps import Events
from wearline.models.ratings._term import (
    Change,
    Geometry,
    Inputs,
    Priors,
    ProcessTerm,
    Role,
)
from wearline.models.ratings._term_list import TermList
from wearline.models.terms._dirichlet import DirichletRows, dirichlet_prior

_UNINFORMED = 0.75  # the share of a row's prior variance that is left


@checks_keywords
class Repairs(Options):
    """Logged repairs, each of which moves the true rating by its kind's matrix, ``recovery``.

    `repair_recovery` describes that variable and its prior.

    Parameters
    ----------
    log
        From `read_repairs`; or a path or DataFrame with the data's column of ids, ``kind``,
        ``date`` and perhaps ``by``.
    """

    def __init__(self, log: RepairLog | Sources) -> None:
        super().__init__(RepairsTerm(log=log))


@dataclass(frozen=True)
class RepairsTerm(ProcessTerm):
    """``column`` lists each pair's repairs, and ``kinds`` runs along the dimension ``repair``."""

    column: str = "repairs"
    kinds: tuple[str, ...] = ()
    log: Any = field(default=None, metadata=NOT_STORED, compare=False)  # until it is admitted

    position: ClassVar[int] = 20
    role: ClassVar[Role] = "repairs"

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Place each repair in its pair, and take in the improved pairs that have any."""
        terms.require_one_way("Repairs")
        roles = roles_of(data)
        log = self.log
        if roles.time is None:
            raise WearlineError(
                "Repairs are placed by their dates, and pairs have none. Use read_inspections."
            )
        if not isinstance(log, RepairLog):
            # Several columns of ids are kept as one, under their names joined by "/".
            parts = str(roles.asset).split("/")
            id_columns = parts if set(parts) <= set(data.pairs) else str(roles.asset)
            log = read_repairs(log, asset=id_columns)
        column = unused_name(data, "repairs")
        kinds = tuple(sorted(set(log.table["kind"])))
        return replace(self, column=column, kinds=kinds, log=None), with_repairs(data, log, column)

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The matrices."""
        return ("recovery",)

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The prior of each row of the matrices."""
        return replace(self, priors=dirichlet_prior(priors, "recovery", [1.0] * len(data.ratings)))

    @property
    def _rows(self) -> DirichletRows:
        prior = self.priors["recovery"]
        return DirichletRows.by_distance(prior, np.size(prior.parameters["a"]), worsen=False)

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """The matrices, as (repair, before, restored)."""
        if not self.kinds:
            return {}
        labels = model.scale.labels
        pm.modelcontext(None).add_coords(
            {"repair": self.kinds, "before": labels, "restored": labels}
        )
        return {"recovery": self._rows.variable("recovery", ("before", "restored"), ("repair",))}

    @property
    def geometry(self) -> Geometry:
        """An estimate of any of its probabilities may be 0."""
        return Geometry(bounded=("recovery", "recovery_break"))

    def may_improve(self, table: pd.DataFrame) -> Mask:
        """The pairs that have a repair."""
        return (table[self.column].astype(object).fillna("") != "").to_numpy()

    def events(self, table: pd.DataFrame) -> Events:
        """Each pair's repairs, in order of time."""
        listed = []
        repaired = np.flatnonzero(self.may_improve(table))
        for pair, cell in zip(repaired, table[self.column].iloc[repaired], strict=True):
            for kind, years in events_of(cell):
                listed.append((pair, np.nan if years is None else years, self.kinds.index(kind)))
        pairs, dates, kinds = np.array(listed, float).reshape(-1, 3).T
        return Events(pair=pairs.astype(np.int64), years=dates, matrix=kinds.astype(np.int64))

    @property
    def statement(self) -> str:
        """The term in words."""
        return (
            f"Each kind of repair ({', '.join(self.kinds) or 'none'}) restores the rating by its "
            "own matrix, recovery. A repair without a date is taken as uniform over its interval."
        )

    @property
    def units(self) -> dict[str, str]:
        """The matrices, if the log has any repairs."""
        return {"recovery": "probability"} if self.kinds else {}

    def uninformed(self, posterior: xr.Dataset) -> Mask:
        """As (kind, before): the rows of the matrices that are much as their prior left them."""
        left = posterior["recovery"].values.var(axis=(0, 1)).sum(axis=-1)
        return ~(left <= _UNINFORMED * self._rows.variance.sum(axis=-1) + 1e-12)

    def findings(
        self, model: HazardModel, data: Inspections, posterior: xr.Dataset
    ) -> list[Message]:
        """The rows of the matrices that the data do not inform."""
        if not self.kinds:
            return []
        findings = []
        for kind, is_uninformed in zip(self.kinds, self.uninformed(posterior), strict=True):
            if is_uninformed.any():
                findings.append(
                    Message(
                        "uninformed_repair",
                        "The data say little of what {repair!r} does from rating {ratings}: few "
                        "such repairs were seen. Do not plan on those rows, or merge kinds or "
                        "ratings.",
                        repair=kind,
                        ratings=listing(np.array(model.scale.labels)[is_uninformed]),
                    )
                )
        return findings

    @property
    def inputs(self) -> Inputs:
        """The repairs between an asset's records, which also tell which came after the last."""
        return Inputs(carried=(self.column,), histories=True)

    def change(self, model: HazardModel, assets: Assets) -> Change | None:
        """The future with the repairs that are logged or scheduled."""
        if assets.repairs is None:
            return None
        years, kinds = assets.repairs

        def change(process: Process, draws: xr.Dataset, *_: object) -> Process:
            return HiddenChain.of(process, repairs=Schedule(years, kinds, draws["recovery"].values))

        return change
