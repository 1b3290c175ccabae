"""The options ``moves`` and ``exact`` of `hazard_model`, and censored records, as a term."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Mask
from wearline.core._assets import Assets
from wearline.core._draws import draw_count
from wearline.core._errors import DataWarning, WearlineError, counted, listing, warn
from wearline.core._messages import Message, Option
from wearline.core._moves import Moves, MovesLike
from wearline.core._process import Process
from wearline.core._unknowns import UnknownFrailties
from wearline.data.inspections._censoring import (
    CENSORED,
    Censoring,
    codes_in,
    codes_of_pairs,
    possible_ratings,
)
from wearline.data.inspections._edits import (
    lines_in_conflict,
    set_aside,
    set_improved_aside,
    take_in_improved,
    without_notes,
)
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of, scale_of
from wearline.data.inspections._runs import follows, from_new
from wearline.models.futures._hidden_chain import HiddenChain
from wearline.models.moves._likelihood import MultistateLikelihood
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._findings import DRAWS_FOR_A_CORRELATION
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import (
    Change,
    Geometry,
    Inputs,
    Law,
    Priors,
    ProcessTerm,
    Recording,
    RecordTerm,
    Role,
)
from wearline.models.ratings._term_list import TermList, markov_law
from wearline.models.terms._misrating import error_pattern
from wearline.models.terms._rating_filter import RatingFilter

_ALIKE = 0.5  # the correlation of a rate up with the errors, beyond which they are confounded
_TELL_APART = "Take one of the two out, or give the errors a prior from a study of your inspectors."


@dataclass(frozen=True)
class MovesTerm(ProcessTerm, RecordTerm):
    """The ``allowed`` moves, the ratings entered at ``exact`` times, and the censoring codes.

    ``errors`` is the reach of any `Misrating` beside it.
    """

    allowed: Moves
    exact: tuple[int, ...] = ()
    censoring: Censoring = ()
    errors: int = 0

    position: ClassVar[int] = 5
    role: ClassVar[Role] = "moves"

    @classmethod
    def of(cls, data: Inspections, moves: MovesLike, exact: Any) -> Self | None:
        """None if the model is one-way, and its records are plain."""
        scale = scale_of(data)
        allowed = Moves.parse(moves, scale)
        listed = exact if pd.api.types.is_list_like(exact) else [exact]
        timed = tuple(sorted({scale.position(label, "exact") for label in listed}))
        unreached = [scale.labels[rating] for rating in timed if rating not in allowed.array[1]]
        if unreached:
            raise WearlineError(
                Message(
                    "exact_unreached",
                    "exact: no move leads to {ratings}. Add one to {moves}.",
                    ratings=listing(unreached),
                    moves=Option("moves"),
                )
            )
        censoring = roles_of(data).censored
        if allowed.one_way and not timed and not censoring:
            return None
        return cls(allowed, timed, censoring)

    def admit(self, data: Inspections, terms: TermList) -> tuple[Self, Inspections]:
        """Take in the improved pairs."""
        self._warn_of_shared_dates(data)
        data = take_in_improved(data, np.ones(len(data.improved), bool))
        if self.allowed.improve:
            data = without_notes(data, kinds=("reversed_scale", "mostly_improvements"))
        return replace(self, errors=terms.recording.reach), data

    def _warn_of_shared_dates(self, data: Inspections) -> None:
        """Losing the events that follow an inspection closely would lower their rates."""
        lines = lines_in_conflict(data, self.exact)
        if not len(lines):
            return
        warning = Message(
            "timed_records_in_conflict",
            "{records} set aside, as an exactly timed rating shares its date with another (first "
            "at line {line}). Without those events their rates come out too low. Date each event "
            "after the inspection, if only by a day; or, where only its year is known, leave "
            "{exact} out.",
            records=counted(len(lines), "record"),
            line=int(lines[0]),
            exact=Option("exact"),
        )
        warn(warning, DataWarning)

    def screen(self, data: Inspections) -> Inspections:
        """Set aside each change that the moves cannot produce, given the records before it."""
        impossible = self._impossible(data)
        start, end, *_ = coded_pairs(data)
        unseen = np.setdiff1d(np.intersect1d(end, self.allowed.array[0]), start)
        if len(unseen) and self.allowed.improve:
            warn(
                f"No pair starts from {listing(self.allowed.scale.labels[k] for k in unseen)}, so "
                "the data say little about the moves out, and NUTS may be very slow. If the "
                "records end there, list the moves in a dict, with none out of those ratings.",
                DataWarning,
            )
        improved = impossible & (end < start) & (not self.allowed.improve)
        data = set_improved_aside(data, improved)
        impossible = impossible[~improved]
        detail = f"the moves cannot lead from {listing(self._changes(data.pairs[impossible]), 4)}"
        advice = Message(
            "impossible_move",
            "Add the moves that can happen to {moves}, or correct the records.",
            moves=Option("moves"),
        )
        return set_aside(data, impossible, "impossible move", detail, when="", advice=advice)

    def _changes(self, pairs: pd.DataFrame) -> list[str]:
        """The distinct changes of some pairs, with each censored record under its code."""
        codes = codes_of_pairs(pairs, self.censoring)
        names = [x for x, _ in self.censoring]
        before, after = (
            [x if k < 0 else names[k] for x, k in zip(pairs[column], of_column, strict=True)]
            for column, of_column in zip(("before", "after"), codes, strict=True)
        )
        given = np.where(codes[0] < 0, "", " after the records before it")
        each = zip(before, after, given, strict=True)
        return list(dict.fromkeys(f"{a} to {b}{more}" for a, b, more in each))

    def _impossible(self, data: Inspections) -> Mask:
        """The forward algorithm on sets of ratings. An impossible pair starts a new history."""
        start, end, *_ = coded_pairs(data)
        reach = self.allowed.reach
        direct = np.zeros(reach.shape, bool)
        direct[tuple(self.allowed.array)] = True
        truths = error_pattern(len(reach), self.errors, self.recording.certain).T
        codes = codes_of_pairs(data.pairs, self.censoring)
        first, last = (
            possible_ratings(rating, code, self.censoring, len(reach)) @ truths
            for rating, code in zip((start, end), codes, strict=True)
        )
        first[from_new(data)] = np.arange(len(reach)) == 0
        timed = np.isin(end, self.exact) & (codes[1] < 0) & ((start != end) | (codes[0] >= 0))
        impossible = np.zeros(len(start), bool)
        continues = np.r_[follows(data), False]
        now = np.flatnonzero(~continues[:-1])
        state = first[now]
        while len(now):
            state = np.where(timed[now, None], state @ reach @ direct, state @ reach) & last[now]
            impossible[now] = ~state.any(axis=1)
            state = np.where(impossible[now, None], last[now], state)[continues[now + 1]]
            now = now[continues[now + 1]] + 1
        return impossible

    def learn(self, data: Inspections, regression: Regression, priors: Priors) -> Self:
        """Refuse covariates that would have to be advanced."""
        if regression.past:
            raise WearlineError(
                f"{regression.past[0]!r} changes as an asset ages, which only one-way moves with "
                "plain records can follow. Take it out of the formula; AgeBands can stand for "
                "age."
            )
        return self

    @property
    def geometry(self) -> Geometry:
        """The estimate of a rate may be 0."""
        return Geometry(bounded=("rate",))

    @property
    def recording(self) -> Recording:
        """Timed ratings are never mistaken. Nor are final ones that compete, being no grades."""
        final = np.flatnonzero(self.allowed.final).tolist()
        competing = final if len(final) > 1 else []
        certain = tuple(sorted({*self.exact, *competing}))
        return Recording(certain=certain, exact=self.exact, censoring=self.censoring)

    def may_improve(self, table: pd.DataFrame) -> Mask:
        """Every pair, if any move leads up. One with a censored record may only seem to."""
        return (codes_of_pairs(table, self.censoring).max(axis=0) >= 0) | self.allowed.improve

    def law(self, regression: Regression) -> Law:
        """A multi-state Markov process, on the kernel for any moves."""
        labels = self.allowed.scale.labels
        statement = markov_law(regression).statement
        if not self.allowed.one_way:
            statement = (
                "The ratings follow a continuous-time multi-state Markov model, with a rate for "
                f"each of {len(self.allowed)} moves: {listing(self.allowed.names, 50)}. "
                f"{regression.statement}"
            )
        if self.exact:
            statement += f" Entries to {listing(labels[k] for k in self.exact)} are exactly timed."
        for code, ratings in self.censoring:
            statement += f" The record {code!r} means one of {listing(labels[k] for k in ratings)}."
        return Law(statement=statement, likelihood=_with_any_moves)

    def findings(
        self, model: HazardModel, data: Inspections, posterior: xr.Dataset
    ) -> list[Message]:
        """Moves up that the data cannot tell from errors of rating."""
        before, after = self.allowed.array
        near = np.flatnonzero((after < before) & (before - after <= self.errors))
        if not len(near):
            return []
        count = draw_count(posterior)
        if count < DRAWS_FOR_A_CORRELATION:
            finding = Message(
                "moves_or_errors_unchecked",
                "Moves up and errors of rating explain the same improvements, and one estimate "
                "cannot show whether the data tell them apart. Use {nuts}, which checks. {advice}",
                nuts=Option("method", "nuts"),
                advice=_TELL_APART,
            )
            return [finding]

        log_rates = posterior[model.regression.intercept_name].values.reshape(count, -1)
        rates = np.exp(log_rates[:, near])
        errors = np.column_stack([np.ones(count), posterior["error"].values.reshape(count, -1)])
        unexplained = rates - errors @ np.linalg.lstsq(errors, rates)[0]
        correlation = np.sqrt((1 - unexplained.var(axis=0) / rates.var(axis=0)).clip(0))
        if not (correlation > _ALIKE).any():
            return []
        finding = Message(
            "moves_or_errors",
            "The data can hardly tell the moves from {moves} from errors of rating: their rates "
            "and the errors have a correlation of up to {correlation:.2f}. {advice}",
            moves=listing(self.allowed.names[move] for move in near[correlation > _ALIKE]),
            correlation=float(correlation.max()),
            advice=_TELL_APART,
        )
        return [finding]

    @property
    def inputs(self) -> Inputs:
        """The codes, empty for a plain record. Earlier records say which of their ratings holds."""
        if not self.censoring:
            return Inputs()
        return Inputs(typical={CENSORED: ""}, histories=True)

    def change(self, model: HazardModel, assets: Assets) -> Change | None:
        """The future from what a last record may stand for, unless `Misrating` sees to it."""
        codes = codes_in(assets.covariates, CENSORED, self.censoring)
        if self.errors or not (codes >= 0).any():
            return None
        if assets.histories is None:
            raise WearlineError(
                Message(
                    "censored_start",
                    "A censored record can start a forecast only with the records before it, and "
                    "pairs have none. Leave those rows out of {at}, or give their ratings as "
                    "{start}.",
                    at=Option("at"),
                    start=Option("start"),
                )
            )
        so_far = RatingFilter.of(model, assets, 0)

        def change(
            process: Process, draws: xr.Dataset, factor: Floats, _: UnknownFrailties
        ) -> Process:
            return HiddenChain.of(process, chances=so_far.true_ratings(draws, factor))

        return change


def _with_any_moves(markov: RatingLikelihood) -> MultistateLikelihood:
    return MultistateLikelihood(
        markov.regression, markov.terms, markov.pairs, markov.offsets, markov.data
    )
