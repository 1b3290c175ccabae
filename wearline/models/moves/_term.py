"""The options ``moves`` and ``exact`` of `hazard_model`, and censored records, as a term."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Mask
from wearline.core._assets import Assets
from wearline.core._draws import draw_count
from wearline.core._errors import DataWarning, WearlineError, counted, listing, warn
from wearline.core._moves import Moves, MovesLike
from wearline.core._process import Process
from wearline.data.inspections._censoring import (
    CENSORED,
    Censoring,
    codes_in,
    codes_of_pairs,
    possible_ratings,
)
from wearline.data.inspections._edits import (
    set_aside,
    set_improved_aside,
    take_in_improved,
    without_notes,
)
from wearline.data.inspections._inspections import CONFLICTING, Inspections
from wearline.data.inspections._internal import coded_pairs, roles_of, scale_of
from wearline.data.inspections._runs import follows, from_new
from wearline.models.futures._hidden_chain import HiddenChain
from wearline.models.moves._likelihood import MultistateLikelihood
from wearline.models.ratings._description import HazardModel
from wearline.models.ratings._likelihood import RatingLikelihood
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import Change, Priors, Term
from wearline.models.terms._dropout import DropoutTerm
from wearline.models.terms._misrating import error_pattern
from wearline.models.terms._rating_filter import RatingFilter
from wearline.models.terms._repairs import RepairsTerm
from wearline.models.terms._weibull import WeibullTerm

_ALIKE = 0.5  # the correlation of a rate up with the errors, beyond which they are confounded


@dataclass(frozen=True)
class MovesTerm(Term):
    """The ``allowed`` moves, the ratings entered at ``exact`` times, and the censoring codes.

    ``errors`` is the reach of any `Misrating` beside it.
    """

    allowed: Moves
    exact: tuple[int, ...] = ()
    censoring: Censoring = ()
    errors: int = 0

    position: ClassVar[int] = 5
    only_offsets: ClassVar[bool] = False
    bounded: ClassVar[tuple[str, ...]] = ("rate",)

    @classmethod
    def of(cls, data: Inspections, moves: MovesLike, exact: Any) -> Self | None:
        """None if the model is one-way, and its records are plain."""
        scale, listed = scale_of(data), exact if pd.api.types.is_list_like(exact) else [exact]
        term = cls(
            Moves.parse(moves, scale),
            tuple(sorted({scale.position(x, "exact") for x in listed})),
            roles_of(data).censored,
        )
        if unreached := [scale.labels[k] for k in term.exact if k not in term.allowed.array[1]]:
            raise WearlineError(f"exact: no move leads to {listing(unreached)}. Add one to moves=.")
        return term if term.exact or term.censoring or not term.allowed.one_way else None

    @property
    def moves(self) -> Moves:
        """Those that have a rate."""
        return self.allowed

    def admit(self, data: Inspections, terms: Sequence[Term]) -> tuple[Self, Inspections]:
        """Take in the improved pairs, and refuse the terms that rest on one-way moves."""
        what = (
            "moves=" if not self.allowed.one_way else "exact=" if self.exact else "censored records"
        )
        for term in terms:
            by_rating = getattr(term, "per_rating", False) and not self.allowed.one_way
            if by_rating or isinstance(term, WeibullTerm | RepairsTerm | DropoutTerm):
                name = "per_rating=True" if by_rating else type(term).__name__.removesuffix("Term")
                raise WearlineError(
                    f"{name} needs ratings that go down one at a time and are seen at "
                    f"inspections, so it does not combine with {what}. Frailty, Field, AgeBands, "
                    "Years and Misrating do."
                )
        self._warn_of_shared_dates(data)
        data = take_in_improved(data, np.ones(len(data.improved), bool))
        if self.allowed.improve:
            data = without_notes(
                data, ("The scale looks reversed", "Most changes are improvements")
            )
        return replace(self, errors=max(term.reach for term in terms)), data

    def _warn_of_shared_dates(self, data: Inspections) -> None:
        """Losing the events that follow an inspection closely would lower their rates."""
        labels, aside = self.allowed.scale.labels, data.report.set_aside
        clashes = aside[aside["reason"] == CONFLICTING]
        timed = "|".join(re.escape(str(labels[k])) for k in self.exact)
        if self.exact and len(own := clashes[clashes["detail"].str.contains(f" (?:{timed}) ")]):
            warn(
                f"{counted(len(own), 'record')} set aside, as an exactly timed rating shares its "
                f"date with another (first at line {own['line'].iloc[0]}). Without those events "
                "their rates come out too low. Date each event after the inspection, if only by a "
                "day; or, where only its year is known, leave exact= out.",
                DataWarning,
            )

    def screen(self, data: Inspections) -> Inspections:
        """Set aside each change that the moves cannot produce, given the records before it."""
        impossible, (start, end, *_) = self._impossible(data), coded_pairs(data)
        unseen = np.setdiff1d(np.intersect1d(end, self.allowed.array[0]), start)
        if len(unseen) and self.allowed.improve:
            warn(
                f"No pair starts from {listing(self.allowed.scale.labels[k] for k in unseen)}, so "
                "the data say little about the moves out, and NUTS may be very slow. If the "
                "records end there, list the moves in a dict, with none out of those ratings.",
                DataWarning,
            )
        improved = impossible & (end < start) & (not self.allowed.improve)
        data, impossible = set_improved_aside(data, improved), impossible[~improved]
        detail = f"the moves cannot lead from {listing(self._changes(data.pairs[impossible]), 4)}"
        advice = "Add the moves that can happen to moves=, or correct the records."
        return set_aside(data, impossible, "impossible move", detail, when="", advice=advice)

    def _changes(self, pairs: pd.DataFrame) -> list[str]:
        """The distinct changes of some pairs, with each censored record under its code."""
        codes, names = codes_of_pairs(pairs, self.censoring), [x for x, _ in self.censoring]
        before, after = (
            [x if k < 0 else names[k] for x, k in zip(pairs[column], own, strict=True)]
            for column, own in zip(("before", "after"), codes, strict=True)
        )
        given = np.where(codes[0] < 0, "", " after the records before it")
        each = zip(before, after, given, strict=True)
        return list(dict.fromkeys(f"{a} to {b}{more}" for a, b, more in each))

    def _impossible(self, data: Inspections) -> Mask:
        """The forward algorithm on sets of ratings. An impossible pair starts a new history."""
        (start, end, *_), reach = coded_pairs(data), self.allowed.reach
        direct = np.zeros(reach.shape, bool)
        direct[tuple(self.allowed.array)] = True
        truths = error_pattern(len(reach), self.errors, self.known_exactly()).T
        codes = codes_of_pairs(data.pairs, self.censoring)
        first, last = (
            possible_ratings(x, own, self.censoring, len(reach)) @ truths
            for x, own in zip((start, end), codes, strict=True)
        )
        first[from_new(data)] = np.arange(len(reach)) == 0
        timed = np.isin(end, self.exact) & (codes[1] < 0) & ((start != end) | (codes[0] >= 0))
        impossible, continues = np.zeros(len(start), bool), np.r_[follows(data), False]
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

    def known_exactly(self) -> Sequence[int]:
        """Those whose time is known; and final ones that compete, since they are no grades."""
        final = np.flatnonzero(self.allowed.final).tolist()
        return sorted({*self.exact, *(final if len(final) > 1 else ())})

    def moves_ratings(self, table: pd.DataFrame) -> Mask:
        """Every pair, if any move leads up. One with a censored record may only seem to."""
        return (codes_of_pairs(table, self.censoring).max(axis=0) >= 0) | self.allowed.improve

    def likelihood(self, markov: RatingLikelihood) -> MultistateLikelihood:
        """The law on the kernel for any moves."""
        given = markov.regression, markov.terms, markov.pairs, markov.offsets, markov.data
        return MultistateLikelihood(*given, self.exact, self.censoring)

    def amend_statement(self, statement: str, regression: Regression) -> str:
        """The model in words."""
        labels = self.allowed.scale.labels
        if not self.allowed.one_way:
            statement = (
                "The ratings follow a continuous-time multi-state Markov model, with a rate for "
                f"each of {len(self.allowed)} moves: {listing(self.allowed.names, 50)}. "
                f"{regression.statement}"
            )
        if self.exact:
            statement += f" Entries to {listing(labels[k] for k in self.exact)} are exactly timed."
        for code, own in self.censoring:
            statement += f" The record {code!r} means one of {listing(labels[k] for k in own)}."
        return statement

    def findings(self, model: HazardModel, data: Inspections, posterior: xr.Dataset) -> list[str]:
        """Moves up that the data cannot tell from errors of rating."""
        near = [k for k, (a, b) in enumerate(self.allowed.pairs) if 0 < a - b <= self.errors]
        advice = (
            "Take one of the two out, or give the errors a prior from a study of your inspectors."
        )
        if not near:
            return []
        if (count := draw_count(posterior)) < 100:
            return [
                "Moves up and errors of rating explain the same improvements, and one estimate "
                "cannot show whether the data tell them apart. Use method='nuts', which checks. "
                f"{advice}"
            ]
        name = "centred_intercept" if model.regression.effects else "intercept"
        rates = np.exp(posterior[name].values.reshape(count, -1)[:, near])
        errors = np.column_stack([np.ones(count), posterior["error"].values.reshape(count, -1)])
        left: Floats = rates - errors @ np.linalg.lstsq(errors, rates)[0]
        alike = np.sqrt((1 - left.var(axis=0) / rates.var(axis=0)).clip(0))
        names = [self.allowed.names[k] for k, x in zip(near, alike, strict=True) if x > _ALIKE]
        return bool(names) * [
            f"The data can hardly tell the moves from {listing(names)} from errors of rating: "
            f"their rates and the errors have a correlation of up to {alike.max():.2f}. {advice}"
        ]

    @property
    def reads_histories(self) -> bool:
        """The earlier records say which of a code's ratings is likely."""
        return bool(self.censoring)

    def typical(self, typical: dict[str, Any]) -> dict[str, Any]:
        """With the column of the codes, which is empty for a plain record."""
        return typical | ({CENSORED: ""} if self.censoring else {})

    def change(self, model: HazardModel, assets: Assets) -> Change | None:
        """The future from what a last record may stand for, unless `Misrating` sees to it."""
        codes = codes_in(assets.covariates, CENSORED, self.censoring)
        if self.errors or not (codes >= 0).any():
            return None
        if assets.histories is None:
            raise WearlineError(
                "A censored record can start a forecast only with the records before it, and pairs "
                "have none. Leave those rows out of at=, or give their ratings as start=."
            )
        known = RatingFilter.of(model, assets, 0)

        def change(process: Any, draws: xr.Dataset, factor: Any, _: Any) -> Process:
            return HiddenChain.of(process, chances=known.true_ratings(draws, factor))

        return change
