"""A model's terms, sorted by the part of the model that each changes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wearline.core._arrays import Mask
from wearline.core._errors import WearlineError
from wearline.core._messages import Call, Message, Option
from wearline.core._moves import Moves
from wearline.models.ratings._regression import Regression
from wearline.models.ratings._term import (
    Geometry,
    Inputs,
    Law,
    ProcessTerm,
    RateTerm,
    Recording,
    RecordTerm,
    Role,
    Term,
    TimedRateTerm,
)

Part = TypeVar("Part", bound=Term)


@dataclass(frozen=True)
class TermList:
    """The terms in their order, and what they declare together."""

    terms: tuple[Term, ...] = ()

    def __iter__(self) -> Iterator[Term]:
        return iter(self.terms)

    def _of_part(self, part: type[Part]) -> list[Part]:
        return [term for term in self.terms if isinstance(term, part)]

    @cached_property
    def rates(self) -> list[RateTerm]:
        """The terms that add to the log rates, the timed ones among them."""
        return self._of_part(RateTerm)

    @cached_property
    def timed(self) -> list[TimedRateTerm]:
        """The terms of rates that change with a clock."""
        return self._of_part(TimedRateTerm)

    @cached_property
    def processes(self) -> list[ProcessTerm]:
        """The terms that change the moves, or how time passes."""
        return self._of_part(ProcessTerm)

    @cached_property
    def records(self) -> list[RecordTerm]:
        """The terms that change how true ratings become records."""
        return self._of_part(RecordTerm)

    @property
    def constant_factors(self) -> int:
        """How many of the terms do nothing but multiply the hazards by a constant."""
        return len(self.rates) - len(self.timed)

    @property
    def only_scale_hazards(self) -> bool:
        """Whether all of them do, so that the model is a plain one given their variables."""
        return self.constant_factors == len(self.terms)

    def with_role(self, role: Role) -> list[Any]:
        """The terms that have a role. They offer that role's protocol."""
        return [term for term in self.terms if term.role == role]

    def one_with_role(self, role: Role) -> Any:
        """The term that has a role, or None."""
        return next(iter(self.with_role(role)), None)

    @property
    def moves(self) -> Moves | None:
        """The moves that have a rate, unless they are the usual ones: to the next worse rating."""
        term = self.one_with_role("moves")
        if term is None or term.allowed.one_way:
            return None
        return term.allowed

    def law(self, regression: Regression) -> Law:
        """The process that the ratings follow."""
        for term in self.processes:
            law = term.law(regression)
            if law is not None:
                return law
        return markov_law(regression)

    def may_improve(self, table: pd.DataFrame) -> Mask:
        """The pairs in which some term may improve the true rating."""
        improves = np.zeros(len(table), bool)
        for term in self.processes:
            improves |= term.may_improve(table)
        return improves

    @cached_property
    def recording(self) -> Recording:
        """All the ways in which records may differ from true ratings. No two terms set the same."""
        declared: dict[str, Any] = {}
        for term in self.records:
            declared |= {name: value for name, value in vars(term.recording).items() if value}
        return Recording(**declared)

    @cached_property
    def inputs(self) -> Inputs:
        """All that the terms read of an asset."""
        each = [term.inputs for term in self.terms]
        return Inputs(
            typical={name: x for inputs in each for name, x in inputs.typical.items()},
            defaults={name: x for inputs in each for name, x in inputs.defaults.items()},
            derived=tuple(name for inputs in each for name in inputs.derived),
            carried=tuple(name for inputs in each for name in inputs.carried),
            histories=any(inputs.histories for inputs in each),
            width=prod(inputs.width for inputs in each),
        )

    @property
    def geometry(self) -> Geometry:
        """That of all the terms' parameters together."""
        each = [term.geometry for term in self.terms]
        return Geometry(
            hierarchical=any(geometry.hierarchical for geometry in each),
            caution=max((geometry.caution for geometry in each), default=1.0),
            bounded=tuple(name for geometry in each for name in geometry.bounded),
        )

    def require_one_way(self, subject: str | Call) -> None:
        """Raise unless ratings go down one at a time, and are seen plainly at inspections."""
        if self.one_with_role("moves") is None:
            return
        obstacle: Option | str = "censored records"
        if self.moves is not None:
            obstacle = Option("moves")
        elif self.recording.exact:
            obstacle = Option("exact")
        raise WearlineError(
            Message(
                "needs_one_way",
                "{subject} needs ratings that go down one at a time and are seen at inspections, "
                "so it does not combine with {obstacle}. Frailty, Field, AgeBands, Years and "
                "Misrating do.",
                subject=subject,
                obstacle=obstacle,
            )
        )


def markov_law(regression: Regression) -> Law:
    """The law of the Markov hazard model."""
    return Law(
        statement="In the Markov hazard model an asset passes through the ratings in order, and "
        f"leaves each at a rate. {regression.statement}"
    )
