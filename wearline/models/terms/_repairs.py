"""Logged repairs between the inspections, each of which moves the rating by its kind's matrix."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._assets import Assets
from wearline.core._draws import draw_count, points
from wearline.core._errors import WearlineError, listing
from wearline.core._json import NOT_STORED
from wearline.data.inspections._edits import unused_name
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.data.inspections._parts import some_of
from wearline.data.records._repairs import Repairs, events_of, read_repairs, with_repairs
from wearline.kernels.chains._chain_tiles import Batch
from wearline.models._pytensor import Tensor
from wearline.models.futures._hidden_chain import HiddenChain, Schedule
from wearline.models.ratings._chains import Chains
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Change, Cuts, Priors, Records, Term, Values
from wearline.models.terms._dirichlet import DirichletRows, dirichlet_prior

_UNINFORMED = 0.75  # the share of a row's prior variance that is left


@dataclass(frozen=True)
class RepairsTerm(Term):
    """``column`` lists each pair's repairs, and ``kinds`` runs along the dimension ``repair``."""

    column: str = "repairs"
    kinds: tuple[str, ...] = ()
    log: Any = field(default=None, metadata=NOT_STORED, compare=False)  # until it is admitted

    position: ClassVar[int] = 20
    only_offsets: ClassVar[bool] = False
    bounded: ClassVar[tuple[str, ...]] = ("recovery", "recovery_break")

    def admit(self, data: Inspections, terms: Sequence[Term]) -> tuple[Self, Inspections]:
        """Place each repair in its pair, and take in the improved pairs that have any."""
        roles, log = roles_of(data), self.log
        if roles.time is None:
            raise WearlineError(
                "Repairs are placed by their dates, and pairs have none. Use read_inspections."
            )
        if not isinstance(log, Repairs):
            # Several columns of ids are kept as one, under their names joined by "/".
            parts = str(roles.asset).split("/")
            log = read_repairs(
                log, asset=parts if set(parts) <= set(data.pairs) else str(roles.asset)
            )
        column, kinds = unused_name(data, "repairs"), tuple(sorted(set(log.table["kind"])))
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

    def moves_ratings(self, table: pd.DataFrame) -> Mask:
        """The pairs that have a repair."""
        return (table[self.column].astype(object).fillna("") != "").to_numpy()

    def cuts(self, table: pd.DataFrame, years: Floats) -> Cuts:
        """Each pair's repairs, in order of time."""
        repaired = np.flatnonzero(self.moves_ratings(table))
        listed = [
            (pair, np.nan if when is None else when, self.kinds.index(kind))
            for pair, text in zip(repaired, table[self.column].iloc[repaired], strict=True)
            for kind, when in events_of(text)
        ]
        pair, when, kind = np.array(listed, float).reshape(-1, 3).T
        return Cuts(pair.astype(np.int64), when, kind.astype(np.int64))

    def records(self, values: Values, records: Records) -> Records:
        """With the matrices."""
        return records._replace(matrices=values.get("recovery", records.matrices))

    @property
    def statement(self) -> str:
        """The term in words."""
        return (
            f"Each kind of repair ({', '.join(self.kinds) or 'none'}) restores the rating by its "
            "own matrix, recovery. A repair without a date is taken as uniform over its interval."
        )

    def units(self, units: dict[str, str]) -> dict[str, str]:
        """With the matrices, if the log has any repairs."""
        return units | ({"recovery": "probability"} if self.kinds else {})

    def uninformed(self, posterior: xr.Dataset) -> Mask:
        """As (kind, before): the rows of the matrices that are much as their prior left them."""
        left = posterior["recovery"].values.var(axis=(0, 1)).sum(axis=-1)
        return ~(left <= _UNINFORMED * self._rows.variance.sum(axis=-1) + 1e-12)

    def findings(self, model: HazardModel, data: Inspections, posterior: xr.Dataset) -> list[str]:
        """The rows of the matrices that the data do not inform."""
        uninformed = self.uninformed(posterior) if self.kinds else ()
        return [
            f"The data say little of what {kind!r} does from rating "
            f"{listing(np.array(model.scale.labels)[rows])}: few such repairs were seen. Do not "
            "plan on those rows, or merge kinds or ratings."
            for kind, rows in zip(self.kinds, uninformed, strict=True)
            if rows.any()
        ]

    def unseen(self, model: HazardModel, data: Inspections, draws: xr.Dataset) -> pd.DataFrame:
        """For each repair, the probability of each rating just before it and just after."""
        data, roles = some_of(data, self.moves_ratings(data.pairs)), roles_of(data)
        columns = pd.MultiIndex.from_product([["before", "after"], model.scale.labels])
        if not len(data):
            return pd.DataFrame(np.zeros((0, len(columns))), columns=columns)
        likelihood, rows, chances = model.likelihood(data), [], []
        for batch in likelihood.batches(np.ones(len(data), bool), likelihood.emitted):
            own = data.pairs.iloc[batch.chains]
            asset, since = own[roles.asset].to_numpy(), own[roles.time].to_numpy()
            for kind, years, joint in _before_and_after(likelihood, batch, draws):
                found = {"asset": asset, "inspected": since, "kind": self.kinds[kind]}
                rows.append(pd.DataFrame(found | {"date": since + years}))
                chances.append(np.hstack([joint.sum(axis=2), joint.sum(axis=1)]))
        index = pd.MultiIndex.from_frame(pd.concat(rows))
        return pd.DataFrame(np.vstack(chances), index, columns).sort_index()

    @property
    def carried(self) -> tuple[str, ...]:
        """The repairs between an asset's earlier records."""
        return (self.column,)

    @property
    def reads_histories(self) -> bool:
        """The records tell which repairs came after an asset's last inspection."""
        return True

    def change(self, model: HazardModel, assets: Assets) -> Change | None:
        """The future with the repairs that are logged or scheduled."""
        if (known := assets.repairs) is None:
            return None
        return lambda process, draws, *_: HiddenChain.of(
            process, repairs=Schedule(known[0], known[1], draws["recovery"].values)
        )


def _before_and_after(
    likelihood: RatingLikelihood, batch: Batch, draws: xr.Dataset
) -> Iterator[tuple[int, Any, Floats]]:
    """Each repair's kind, years and joint probabilities: its matrix times the gradient by that."""
    dated = [n for n, step in enumerate(batch.kinds) if step.matrix >= 0]
    undated = batch.kinds[0].undated
    loose = sorted(set(undated))
    kinds, own = (
        [*(batch.kinds[n].matrix for n in dated), *loose],
        [len(dated) + loose.index(x) for x in undated],
    )
    steps = tuple(
        step._replace(matrix=dated.index(n) if n in dated else -1, undated=tuple(own))
        for n, step in enumerate(batch.kinds)
    )
    positions: Integers = np.arange(len(batch.chains))
    chains = Chains.of(
        likelihood.regression.slots,
        [replace(batch, kinds=steps, chains=positions)],
        len(positions),
        False,
    )
    total: Any = 0
    for point in points(draws):
        unknowns = likelihood.unknowns(point)._replace(matrices=point["recovery"][kinds])
        joint = chains.matrix_slopes(unknowns) * unknowns.matrices
        total = total + joint / joint.sum(axis=(2, 3), keepdims=True) / draw_count(draws)
    for slot, n in enumerate(dated):
        yield kinds[slot], batch.years[:, : n + 1].sum(axis=1), total[:, slot]
    for slot in own:
        yield kinds[slot], np.nan, total[:, slot]
