"""Ratings that are sometimes recorded wrongly: a hidden Markov model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pymc as pm
import xarray as xr

from wearline.core._arrays import Floats, Mask
from wearline.core._assets import Assets
from wearline.core._errors import WearlineError, check_count, counted
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message
from wearline.core._process import Process
from wearline.core._unknowns import UnknownFrailties
from wearline.data.inspections._edits import noting, set_improved_aside, take_in_improved
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.data.inspections._runs import follows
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
)
from wearline.models.ratings._term_list import TermList
from wearline.models.terms._dirichlet import DirichletRows, dirichlet_prior
from wearline.models.terms._rating_filter import RatingFilter, beyond_errors


def error_pattern(size: int, reach: int, certain: Sequence[int]) -> Mask:
    """As (true, recorded): what may be recorded. The ``certain`` ratings have no part in errors."""
    doubtful = ~np.isin(np.arange(size), certain)
    near = abs(np.subtract.outer(np.arange(size), np.arange(size))) <= reach
    return (near & doubtful & doubtful[:, None]) | np.eye(size, dtype=bool)


@checks_keywords
class Misrating(Options):
    """Records that may differ from the true rating: a hidden Markov model.

    `misrated_hazard` describes the variables ``error`` and ``initial``, and their priors.

    Parameters
    ----------
    reach
        An error is of this many ratings at most.
    max_improvement
        A record that is better than its history's worst so far by more ratings than this, with no
        logged repair between, starts a new history. The default and the most is twice ``reach``.
    """

    def __init__(self, *, reach: int = 1, max_improvement: int | None = None) -> None:
        check_count("reach", reach)
        limit = 2 * reach if max_improvement is None else max_improvement
        check_count("max_improvement", limit, least=0)
        if limit > 2 * reach:
            raise WearlineError(
                f"Errors of {reach} explain an improvement of {2 * reach} at most. Lower "
                "max_improvement, or raise reach."
            )
        super().__init__(MisratingTerm(int(reach), int(limit)), reach=reach, max_improvement=limit)


@dataclass(frozen=True)
class MisratingTerm(RecordTerm):
    """Errors of up to ``largest_error`` ratings, which explain up to ``max_improvement``."""

    largest_error: int = 1
    max_improvement: int = 2

    position: ClassVar[int] = 30

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Take in the improvements that errors can explain."""
        if roles_of(data).time is None:
            raise WearlineError(
                "Misrating needs whole histories, and pairs have none. Use read_inspections."
            )
        data = take_in_improved(data, np.ones(len(data.improved), bool))
        pairs = coded_pairs(data)
        logged = terms.may_improve(data.pairs)
        beyond = beyond_errors(follows(data), pairs.start, pairs.end, logged, self.max_improvement)
        errors = (pairs.end < pairs.start) & ~beyond & ~logged
        note = Message(
            "improvements_explained",
            "{errors} put down to errors, and {repairs:,} of more than {limit} ratings to "
            "repairs, which start new histories.",
            errors=counted(int(errors.sum()), "improvement"),
            repairs=int(beyond.sum()),
            limit=self.max_improvement,
        )
        return self, noting(set_improved_aside(data, beyond), note)

    @property
    def prior_names(self) -> tuple[str, ...]:
        """The errors, and the true ratings with which histories start."""
        return ("error", "initial")

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """The two Dirichlet priors."""
        error = dirichlet_prior(priors, "error", [9.0] + [1.0] * self.largest_error)
        initial = dirichlet_prior(priors, "initial", [1.0] * len(data.ratings))
        return replace(self, priors=error | initial)

    def variables(self, model: HazardModel) -> dict[str, Tensor]:
        """The matrix of errors as (true, recorded), and the first true rating's probabilities."""
        labels = model.scale.labels
        pm.modelcontext(None).add_coords({"true": labels, "recorded": labels})
        by_distance = DirichletRows.by_distance(self.priors["error"], len(labels), worsen=True)
        allowed = error_pattern(len(labels), self.largest_error, model.parts.recording.certain)
        error = DirichletRows(by_distance.concentration * allowed)
        initial = DirichletRows(np.array([self.priors["initial"].parameters["a"]]))
        return {
            "error": error.variable("error", ("true", "recorded")),
            "initial": initial.variable("initial", ("true",)),
        }

    @property
    def geometry(self) -> Geometry:
        """An estimate of any of its probabilities may be 0."""
        return Geometry(bounded=("error", "error_break", "initial", "initial_break"))

    def records(self, values: Values, records: Records) -> Records:
        """The records with the errors."""
        return records._replace(error=values["error"], initial=values["initial"])

    @property
    def recording(self) -> Recording:
        """A record may be off by the largest error."""
        return Recording(reach=self.largest_error)

    @property
    def statement(self) -> str:
        """The term in words."""
        return (
            f"The true ratings are hidden: each record may be off by up to {self.largest_error}, "
            "independently of the others, and the likelihood is that of whole histories."
        )

    @property
    def units(self) -> dict[str, str]:
        """The errors, and the true ratings with which histories start."""
        return {"error": "probability", "initial": "probability"}

    @property
    def inputs(self) -> Inputs:
        """The earlier records say how far to believe the last."""
        return Inputs(histories=True)

    def change(self, model: HazardModel, assets: Assets) -> Change:
        """The future from the true rating's distribution, given the records so far."""
        so_far = None
        if assets.histories is not None:
            so_far = RatingFilter.of(model, assets, self.max_improvement)

        def change(
            process: Process, draws: xr.Dataset, factor: Floats, _: UnknownFrailties
        ) -> Process:
            chances = None if so_far is None else so_far.true_ratings(draws, factor)
            return HiddenChain.of(process, chances=chances, records=draws["error"].values)

        return change
