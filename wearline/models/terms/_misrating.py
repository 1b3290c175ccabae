"""Ratings that are sometimes recorded wrongly: a hidden Markov model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._arrays import Mask
from wearline.core._assets import Assets
from wearline.core._draws import points
from wearline.core._errors import WearlineError, counted
from wearline.core._process import Process
from wearline.data.inspections._edits import noting, set_improved_aside, take_in_improved
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.data.inspections._runs import follows
from wearline.models._pytensor import Tensor
from wearline.models.futures._hidden_chain import HiddenChain
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Change, Priors, Records, Term, Values
from wearline.models.terms._dirichlet import DirichletRows, dirichlet_prior
from wearline.models.terms._rating_filter import RatingFilter, beyond_errors, repaired_pairs


def error_pattern(size: int, reach: int, certain: Sequence[int]) -> Mask:
    """As (true, recorded): what may be recorded. The ``certain`` ratings have no part in errors."""
    doubtful = ~np.isin(np.arange(size), certain)
    near = abs(np.subtract.outer(np.arange(size), np.arange(size))) <= reach
    return (near & doubtful & doubtful[:, None]) | np.eye(size, dtype=bool)


@dataclass(frozen=True)
class MisratingTerm(Term):
    """Errors of up to ``largest_error`` ratings, which explain up to ``max_improvement``."""

    largest_error: int = 1
    max_improvement: int = 2

    position: ClassVar[int] = 30
    only_offsets: ClassVar[bool] = False
    bounded: ClassVar[tuple[str, ...]] = ("error", "error_break", "initial", "initial_break")

    def admit(self, data: Inspections, terms: Sequence[Term]) -> tuple[Self, Inspections]:
        """Take in the improvements that errors can explain."""
        if roles_of(data).time is None:
            raise WearlineError(
                "Misrating needs whole histories, and pairs have none. Use read_inspections."
            )
        data, limit = (
            take_in_improved(data, np.ones(len(data.improved), bool)),
            self.max_improvement,
        )
        (start, end, *_), logged = coded_pairs(data), repaired_pairs(terms, data.pairs)
        beyond = beyond_errors(follows(data), start, end, logged, limit)
        errors = counted(int(((end < start) & ~beyond & ~logged).sum()), "improvement")
        note = (
            f"{errors} put down to errors, and {beyond.sum():,} of more than {limit} ratings to "
            "repairs, which start new histories."
        )
        return self, noting(set_improved_aside(data, beyond), note)

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The errors, and the true ratings with which histories start."""
        return ("error", "initial")

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The two Dirichlet priors."""
        error = dirichlet_prior(priors, "error", [9.0] + [1.0] * self.largest_error)
        return replace(
            self, priors=error | dirichlet_prior(priors, "initial", [1.0] * len(data.ratings))
        )

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """The matrix of errors as (true, recorded), and the first true rating's probabilities."""
        labels = model.scale.labels
        pm.modelcontext(None).add_coords({"true": labels, "recorded": labels})
        error = DirichletRows.by_distance(self.priors["error"], len(labels), worsen=True)
        certain = [k for term in model.terms for k in term.known_exactly()]
        error = DirichletRows(error.concentration * error_pattern(len(labels), self.reach, certain))
        initial = DirichletRows(np.array([self.priors["initial"].parameters["a"]]))
        variables = {"error": error.variable("error", ("true", "recorded"))}
        return variables | {"initial": initial.variable("initial", ("true",))}

    def records(self, values: Values, records: Records) -> Records:
        """With the errors."""
        return records._replace(error=values["error"], initial=values["initial"])

    @property
    def reach(self) -> int:
        """The largest error."""
        return self.largest_error

    @property
    def statement(self) -> str:
        """The term in words."""
        return (
            f"The true ratings are hidden: each record may be off by up to {self.reach}, "
            "independently of the others, and the likelihood is that of whole histories."
        )

    def units(self, units: dict[str, str]) -> dict[str, str]:
        """With the errors."""
        return units | {"error": "probability", "initial": "probability"}

    def unseen(self, model: HazardModel, data: Inspections, draws: xr.Dataset) -> pd.DataFrame:
        """For each record, the probability of each true rating: its weight times the gradient."""
        likelihood, roles = model.likelihood(data), roles_of(data)
        runs, columns = likelihood.runs, likelihood.columns
        chains = likelihood.chains_of(np.ones(runs.count, bool), likelihood.own_columns)
        chosen = np.r_[: columns.count, likelihood.emitted.ravel()]
        total: Any = 0
        for point in points(draws):
            unknowns = likelihood.unknowns(point)
            unknowns = unknowns._replace(emissions=unknowns.emissions[:, chosen])
            total = total + unknowns.emissions * chains.slopes(unknowns)[0]
        recorded, time = (
            likelihood.as_observed(*likelihood.observed),
            data.pairs[roles.time].to_numpy(),
        )
        seen = (recorded >= 0) & (recorded != columns.lost)
        index = {
            "asset": np.repeat(data.pairs[roles.asset].to_numpy()[runs.first], seen.sum(axis=1)),
            "time": runs.table(time, time + likelihood.pairs.years, np.nan)[seen],
            "recorded": model.scale.decode(recorded[seen]),
        }
        joint = total[:, columns.count :].T[seen.ravel()]
        rows, labels = pd.MultiIndex.from_frame(pd.DataFrame(index)), model.scale.labels
        return pd.DataFrame(
            joint / joint.sum(axis=1, keepdims=True), rows, pd.Index(labels, name="true")
        )

    @property
    def reads_histories(self) -> bool:
        """The earlier records say how far to believe the last."""
        return True

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The future from the true rating's distribution, given the records so far."""
        known = (
            None
            if assets.histories is None
            else RatingFilter.of(model, assets, self.max_improvement)
        )

        def change(process: Any, draws: xr.Dataset, factor: Any, _: Any) -> Process:
            chances = None if known is None else known.true_ratings(draws, factor)
            return HiddenChain.of(process, chances=chances, records=draws["error"].values)

        return change
