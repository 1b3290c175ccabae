"""The assets that a programme looks after."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import WearlineError
from wearline.core._fits import FitLike, is_fit
from wearline.core._matching import matched
from wearline.core._messages import Message, Option
from wearline.core._paths import Ratings
from wearline.core._scale import Scale, ScaleLike
from wearline.data.files._table import column_of
from wearline.forecast._origin import PRESENT
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster
from wearline.forecast._shares import sizes_of
from wearline.forecast._starting_state import Covariates, Start, fleet_start, is_latest
from wearline.kernels.chains._chain_wear import ChainWear
from wearline.risk._sources import HazardSource, Subject, check_no_scale, fleet_of, plain_hazards

Size: TypeAlias = str | ArrayLike | None


class Selection(NamedTuple):
    """The arguments of `programme` that say which assets there are, and how they start."""

    size: Size = None
    at: Covariates | None = None
    start: Start | None = None
    origin: float | None = None
    scale: ScaleLike | None = None


@dataclass(frozen=True, kw_only=True)
class Stock:
    """Whole assets, each of some ``kind``: assets of one kind decay alike and start alike.

    Attributes
    ----------
    subject
        The kinds, under the true process.
    closest
        The same under the constant hazards on which works are planned.
    ids, sizes, kind
        Of each asset.
    left_out
        Who is not among them, and why.
    recorded
        Each asset's rating on record, if the programme starts today from a fit.
    """

    subject: Subject
    closest: ChainWear
    ids: pd.Index
    sizes: Floats
    kind: Integers
    left_out: str = ""
    recorded: Integers | None = None

    @classmethod
    def of(
        cls, source: HazardSource, selection: Selection, *, years: int, draws: int, seed: int
    ) -> Self:
        """For a plan of some ``years``, from a fit or from plain hazards."""
        if not is_fit(source):
            return cls._of_hazards(source, selection, years)
        check_no_scale(selection.scale)
        fit = cast(FitLike, source)
        start = fleet_start(selection.at, selection.start)
        at = _with_roster(fit, selection.at, start)
        origin = selection.origin
        request = Request.make(fit, at, start, draws, PRESENT if origin is None else origin, seed)
        subject, kind = fleet_of(request, draws, dtype=np.float32)

        state = request.state
        ids = pd.RangeIndex(1) if state.index is None else state.index
        sizes = _sizes(selection.size, at.rows if isinstance(at, Roster) else at, ids)
        copies, weight = state.copies()
        row = np.repeat(np.arange(len(state)), copies)
        return cls(
            subject=subject,
            closest=subject.closest(years),
            ids=ids[row],
            sizes=(sizes * weight)[row],
            kind=kind[row],
            left_out=state.left_out,
            recorded=state.assets.rating[row] if origin is None else None,
        )

    @classmethod
    def _of_hazards(cls, hazards: HazardSource, selection: Selection, years: int) -> Self:
        subject = Subject.of_hazards(*plain_hazards(hazards, selection.scale))
        at = selection.at
        start = selection.start
        if isinstance(at, pd.DataFrame) and start is None:
            start = at[column_of(at, "rating", "at")]
        elif isinstance(at, pd.DataFrame):
            start = matched("start", start, at.index)
        if (
            start is None
            or np.ndim(start) != 1
            or not np.size(start)
            or selection.origin is not None
        ):
            raise WearlineError(
                Message(
                    "no_start",
                    "Plain hazards need {start}, a list of the assets' ratings today, which are "
                    "counted from 1 unless you give {scale}. They take no origin.",
                    start=Option("start"),
                    scale=Option("scale"),
                )
            )
        ids = start.index if isinstance(start, pd.Series) else pd.RangeIndex(np.size(start))
        return cls(
            subject=subject,
            closest=subject.closest(years),
            ids=ids,
            sizes=_sizes(selection.size, at, ids),
            kind=subject.scale.encode(start, "start"),
        )

    @property
    def scale(self) -> Scale:
        """The ratings."""
        return self.subject.scale

    def moves(self, draw: int) -> Floats:
        """A year's closest transition matrices under one draw, as (kind, before, after)."""
        return self.closest.matrices(np.array([draw]), 0, 1)[0]

    def now(self, draw: int) -> Floats:
        """The probability of each true rating today under one draw, as (kind, rating)."""
        return self.closest.now[draw].astype(float)

    @cached_property
    def mean_moves(self) -> Floats:
        """The mean of `moves` over the draws, which is all that a plan may know."""
        total = self.moves(0)
        for draw in range(1, self.subject.draws):
            total += self.moves(draw)
        return total / self.subject.draws

    @cached_property
    def mean_now(self) -> Floats:
        """The mean of `now` over the draws."""
        return self.closest.now.mean(axis=0, dtype=float)

    @cached_property
    def likeliest(self) -> Ratings:
        """Each asset's likeliest rating today, by which its first year's work is priced."""
        return self.mean_now.argmax(axis=1).astype(np.int8)[self.kind]


def _with_roster(
    fit: FitLike, at: Covariates | None, start: Start | None
) -> Covariates | Roster | None:
    """``at`` as a roster if the assets start from their records, since its rows hold the sizes."""
    if not is_latest(start) and isinstance(at, Mapping | pd.DataFrame | pd.Series | None):
        return at
    model = deterioration(fit)
    rows = pd.DataFrame(at) if isinstance(at, Mapping) else at
    return Roster.of(model, fit.data, rows).forecastable(model)


def _sizes(size: Size, table: Covariates | None, ids: pd.Index) -> Floats:
    if isinstance(table, pd.DataFrame) and len(table) == len(ids):
        return sizes_of(table if isinstance(size, str) else table.set_axis(ids), size)
    if not isinstance(size, str):
        return sizes_of(pd.DataFrame(index=ids), size)
    if isinstance(table, pd.DataFrame):
        raise WearlineError(f"at has {len(table):,} rows, but start has {len(ids):,} ratings.")
    raise WearlineError(
        Message(
            "size_without_table",
            "{size} names a column, so it needs a table of assets in {at}.",
            size=Option("size", size),
            at=Option("at"),
        )
    )
