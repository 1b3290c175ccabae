"""The assets that a programme looks after."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from wearline.core._arrays import Floats, Integers
from wearline.core._checks import finite
from wearline.core._errors import WearlineError
from wearline.core._fits import is_fit
from wearline.core._matching import matched
from wearline.core._moves import Moves
from wearline.core._scale import Scale, ScaleLike
from wearline.data.files._table import column_of
from wearline.forecast._origin import PRESENT
from wearline.forecast._request import Request, deterioration
from wearline.forecast._roster import Roster
from wearline.forecast._shares import sizes_of
from wearline.forecast._starting_state import fleet_start, is_latest
from wearline.risk._sources import check_no_scale, plain_hazards, year_matrices


@dataclass(frozen=True)
class Stock:
    """Whole assets, each of some ``kind``: assets of one kind decay alike and start alike.

    Attributes
    ----------
    ids, sizes, kind
        Of each asset.
    rates, now
        As (draw, kind, ...): the hazards, and the probability of each true rating today.
    posterior
        The draws that those came from, if they came from a fit.
    recorded
        Each kind's rating on record, if the programme starts today from a fit.
    """

    allowed: Moves
    ids: pd.Index
    sizes: Floats
    kind: Integers
    rates: Floats
    now: Floats
    posterior: xr.Dataset | None = None
    left_out: str = ""
    recorded: Integers | None = None

    @classmethod
    def of(
        cls,
        fit: Any,
        size: Any,
        at: Any,
        start: Any,
        origin: float | None,
        scale: ScaleLike | None,
        draws: int,
        seed: int,
    ) -> Self:
        """From the arguments of `programme`."""
        if not is_fit(fit):
            return cls._of_hazards(*plain_hazards(fit, scale), size, at, start, origin)
        check_no_scale(scale)
        model, start = deterioration(fit), fleet_start(at, start)
        if model.counts_repairs:
            raise WearlineError(
                "This fit already counts the repairs that were made, as network_model and moves up "
                "do, so a programme built on it would count repairs twice. Fit hazard_model with "
                "moves that only go down."
            )
        if is_latest(start) or not isinstance(at, Mapping | pd.DataFrame | pd.Series | None):
            at = Roster.of(model, fit.data, pd.DataFrame(at) if isinstance(at, Mapping) else at)
            at = at.forecastable(model)
        request = Request.make(fit, at, start, draws, PRESENT if origin is None else origin, seed)
        request = request.for_futures(draws if request.plug_in and model.group else 0)
        whole, (state, kind) = request.state, request.state.merged()
        rates, now = (
            None,
            request.allocate(request.samples, len(state), len(model.scale), dtype="f4"),
        )
        for chosen, rows, process in request.of(state).chunks():
            own = finite("The fit's hazard", process.hazards())
            if rates is None:
                rates = request.allocate(request.samples, len(state), *own.shape[2:], dtype="f4")
            rates[chosen, rows] = own
            now[chosen, rows] = process.advance(state.elapsed(0, rows))
        assert rates is not None
        ids = pd.RangeIndex(1) if whole.index is None else whole.index
        table = at.rows if isinstance(at, Roster) else at
        copies, weight = whole.copies()
        row = np.repeat(np.arange(len(whole)), copies)
        sizes = (_sizes(size, table, ids) * weight)[row]
        return cls(
            allowed=model.moves,
            ids=ids[row],
            sizes=sizes,
            kind=kind[row],
            rates=rates,
            now=now,
            posterior=request.posterior,
            left_out=whole.left_out,
            recorded=state.assets.rating if origin is None else None,
        )

    @classmethod
    def _of_hazards(
        cls, rates: Floats, scale: Scale, size: Any, at: Any, start: Any, origin: Any
    ) -> Self:
        if start is None and isinstance(at, pd.DataFrame):
            start = at[column_of(at, "rating", "at")]
        elif isinstance(at, pd.DataFrame):
            start = matched("start", start, at.index)
        if np.ndim(start) != 1 or not len(start) or origin is not None:
            raise WearlineError(
                "Plain hazards need start=, a list of the assets' ratings today, which are counted "
                "from 1 unless you give scale=. They take no origin."
            )
        ids = start.index if isinstance(start, pd.Series) else pd.RangeIndex(len(start))
        ratings, kind = np.unique(scale.encode(list(start), "start"), return_inverse=True)
        now = np.tile(np.eye(len(scale))[ratings], (len(rates), 1, 1))
        return cls(
            Moves.parse(None, scale),
            ids,
            _sizes(size, at, ids),
            kind,
            np.repeat(rates[:, None], len(ratings), 1),
            now,
        )

    @property
    def scale(self) -> Scale:
        """The ratings."""
        return self.allowed.scale

    def moves(self, draw: int) -> Floats:
        """A year's transition matrices under one draw, as (kind, before, after)."""
        return year_matrices(self.rates[draw].astype(float), self.allowed)

    @cached_property
    def mean_moves(self) -> Floats:
        """Their mean over the draws, which is all that a plan may know."""
        return sum(map(self.moves, range(1, len(self.rates))), self.moves(0)) / len(self.rates)

    @cached_property
    def mean_now(self) -> Floats:
        """The same of today's ratings."""
        return self.now.mean(axis=0, dtype=float)

    @cached_property
    def likeliest(self) -> Any:
        """Each asset's likeliest rating today, by which its first year's work is priced."""
        return self.mean_now.argmax(axis=1).astype(np.int8)[self.kind]


def _sizes(size: Any, table: Any, ids: pd.Index) -> Floats:
    if isinstance(size, str) and not isinstance(table, pd.DataFrame):
        raise WearlineError(f"size={size!r} names a column, so it needs a table of assets in at=.")
    if isinstance(table, pd.DataFrame) and len(table) == len(ids):
        return sizes_of(table if isinstance(size, str) else table.set_axis(ids), size)
    if isinstance(size, str):
        raise WearlineError(f"at has {len(table):,} rows, but start has {len(ids):,} ratings.")
    return sizes_of(pd.DataFrame(index=ids), size)
