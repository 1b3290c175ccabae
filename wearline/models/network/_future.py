"""The future of assets that are repaired as they have been, with all their components together."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit, gammaincinv, ndtr

from wearline.core._arrays import Floats, Integers
from wearline.core._assets import AGE, CALENDAR_YEAR, Assets
from wearline.core._errors import WearlineError
from wearline.core._messages import Call, Message
from wearline.core._types import Point
from wearline.core._unknowns import UnknownFrailties
from wearline.data.inspections._sightings import year_of
from wearline.data.inspections._yearly import in_force, whole_ages
from wearline.kernels.network._futures import (
    RATING,
    Tables,
    chances_by_year,
    count_moves,
    sample_years,
)
from wearline.kernels.network._likelihood import DOWN, FIRST_SEEN, MOVES, phase_odds
from wearline.models.futures._year_effects import continued, future_scores
from wearline.models.network._likelihood import YearlyLikelihood, end_chances
from wearline.models.network._parameters import YEARS
from wearline.models.network._states import OLDEST, last_moves
from wearline.models.network._trend import tilted
from wearline.models.ratings._term import Offsets

if TYPE_CHECKING:
    from wearline.models.network._description import NetworkModel

_FACTOR = "log frailty"
LONGEST_FORECAST = 200  # years


@dataclass(frozen=True)
class Start:
    """Some assets as the last inventory shows them.

    Attributes
    ----------
    state, x
        As `sample_years` takes it; and the design matrix.
    year, behind
        The position of the first year to come among the model's; and the years by which each
        asset's last record lies before the inventory's date.
    pasts
        For each component: which assets have a past, and the likelihood of those pasts.
    keys
        A number that depends on each asset's ratings and age alone.
    """

    state: Integers
    x: Floats
    year: Integers
    behind: Floats
    pasts: list[tuple[Integers, YearlyLikelihood | None]]
    keys: NDArray[np.uint64]

    @classmethod
    def of(cls, model: "NetworkModel", assets: Assets) -> Self:
        """Lay each asset's records out by year. One without any has only its present rating."""
        calendar = model.calendar
        parameters = model.parameters
        own = assets.histories
        anchor = assets.covariates[CALENDAR_YEAR].to_numpy(float)
        last = (
            year_of(anchor + 0.5 - calendar.present + calendar.last)
            if calendar.dated
            else year_of(anchor)
        )
        table = assets.covariates
        rating = assets.rating
        owner = np.arange(len(assets))
        time = anchor
        built = table[AGE].to_numpy(float) if AGE in table else np.full(len(assets), np.nan)
        behind = np.zeros(len(assets))
        if own is not None:
            time = np.where(np.isnan(own["time"]), anchor[own.owner], own["time"])
            behind = anchor - time[own.last]
            owner = own.owner
            rating = own["rating"]
            # The covariates now stand in for any that were not recorded then.
            now = table.iloc[owner].reset_index(drop=True)
            then = now.assign(**own.covariates[list(parameters.design.typical)])
            table = then.where(pd.Series(parameters.design.accepts(then)), now, axis=0)
            table = table.assign(**own.covariates[model.others])
            table.loc[own.last, model.others] = assets.covariates[model.others].to_numpy()
            given = built[owner] - (time[own.last][owner] - time)
            built = np.where(np.isnan(own[AGE]), given, own[AGE])
        ratings = model.ratings_in(table, rating)
        x = parameters.centred(table)
        record, year = in_force(owner, np.minimum(year_of(time), last[owner]), last[owner])
        owner = owner[record]
        ratings = ratings[record]
        ages = whole_ages(built[record], time[record], year)
        final = np.diff(owner, append=-1) != 0
        place = (year - calendar.first).clip(0)

        states = []
        pasts = []
        for c, series in enumerate(ratings.T):
            follows = (np.diff(owner, prepend=-1) == 0) & (series >= 0) & (np.roll(series, 1) >= 0)
            moved, age = last_moves(series, follows, ages)
            states.append(np.column_stack([series, np.nan_to_num(age + 1), moved])[final])
            run = (~follows).cumsum()
            steps = np.flatnonzero(~final & (run == run[final][owner]))
            likelihood = YearlyLikelihood(
                parameters,
                end_chances(model.end_counts[c]),
                series[steps],
                series[steps + 1],
                follows[steps],
                place[steps],
                max(len(parameters.years), int(place.max())),
                ages[steps],
                np.delete(ratings[steps], c, axis=1),
                x[record[steps]],
                [Offsets(owner[steps], lambda values: values[_FACTOR])] if model.frailties else [],
            )
            pasts.append((np.unique(owner[steps]), likelihood if len(steps) else None))
        state = np.stack(states, axis=1).astype(np.int64)
        rows = pd.DataFrame(np.column_stack([ratings, year, np.nan_to_num(ages)]))
        hashes = pd.util.hash_pandas_object(rows, index=False).to_numpy()
        keys = np.add.reduceat(hashes, np.flatnonzero(np.roll(final, 1)))
        return cls(state, parameters.centred(assets.covariates), place[final], behind, pasts, keys)


@dataclass(frozen=True)
class MaintainedFuture:
    """A `Process` that steps by whole years. ``frailty`` is (component, draw, asset)."""

    model: "NetworkModel"
    start: Start
    draws: xr.Dataset
    frailty: Floats
    unknown: UnknownFrailties
    _found: list[Floats] = field(default_factory=list)  # the chances, as far as they were asked for

    def _steps(self, years: Any, behind: Floats) -> Integers:
        steps = np.floor(years - behind + 0.5).clip(0).astype(np.int64)
        if steps.max() > LONGEST_FORECAST:
            raise WearlineError(
                f"network_model forecasts {LONGEST_FORECAST} years at most. Ask for fewer."
            )
        return steps

    def _values(self, name: str) -> Floats:
        """As (draw, component, ...)."""
        return np.stack([self.draws[x + name].values for x in self.model.prefixes], axis=1)

    def _year_effects(self, years: int) -> dict[str, Floats]:
        """For so many years in all. The components' shocks are as alike as their past ones were."""
        fitted = self._values("year_effect")
        moves = self.model.parameters.moves
        draws, components, _, known = fitted.shape
        series = MOVES + len(moves)
        scores = future_scores(
            self.draws, self.unknown, max(years - known, 0), (components + 1) * series
        )
        scores = scores.reshape(draws, components + 1, series, -1, 2)
        changes = np.diff(fitted, axis=-1)
        changes /= np.linalg.norm(changes, axis=-1, keepdims=True).clip(1e-300)
        alike = (changes.sum(axis=1) ** 2).sum(axis=-1).mean(axis=-1) - components
        alike = (alike / max(components * (components - 1), 1)).clip(0, 1).reshape(-1, 1, 1, 1, 1)
        scores = np.sqrt(1 - alike) * scores[:, 1:] + np.sqrt(alike) * scores[:, :1]
        effects = {}
        for (name, (walk, noise, *_)), own, each in zip(
            YEARS.items(), np.split(scores, [MOVES], axis=2), (slice(None), moves), strict=True
        ):
            scales = (self._values(x)[..., each] for x in (walk, noise))
            effects[name] = continued(self._values(name), *scales, own)  # type: ignore[call-arg]
        return effects

    @cached_property
    def _ends(self) -> Floats:
        """Where moves end in each draw: Dirichlet about the weighted counts."""
        counts = self.model.end_counts
        drawn = replace(self.unknown, treatment="draw")
        scores = drawn.scores(["where moves end"], self.draws["sample"].values, counts.size)
        weights = gammaincinv(counts.clip(1e-3), ndtr(scores.reshape(-1, *counts.shape)))
        return end_chances(weights.clip(1e-6))

    @cached_property
    def _state_columns(self) -> tuple[Floats, Floats, Floats]:
        """The covariates of the state for the tables by last move, by age, and by gap."""
        states = self.model.parameters.states
        count = len(self.model.prefixes)
        no = np.zeros((), bool)
        unknown = np.full((), np.nan)
        level = np.zeros(())
        ages = np.r_[np.nan, np.arange(0 if states.log_age is None else OLDEST + 1)]
        reach = states.size * (count - 1)
        gaps = np.arange(-reach, reach + 1) / np.arange(count).clip(1)[:, None]
        return (
            states.columns(np.zeros((), int), np.array([False, True]), unknown, level),
            states.columns(np.arange(states.size), no, ages[:, None], level),
            states.columns(np.zeros((), int), no, unknown, gaps),
        )

    def _each_draw(self, steps: int) -> Iterator[tuple[Any, Floats]]:
        """The tables of each draw, and each asset's probability of being in the fast phase."""
        parameters = self.model.parameters
        start = self.start
        names = [*parameters.each_prior]
        size = len(parameters.scale)
        values = {name: self._values(name) for name in names}
        values |= self._year_effects(int(start.year.max()) + steps)
        known = len(parameters.states.names)
        factors = self._trend_factors(values["year_effect"].shape[-1])
        for k, ends in enumerate(self._ends):
            tables = []
            fast = np.empty(self.frailty[:, k].shape)
            for c, (assets, past) in enumerate(start.pasts):
                point = {name: x[k, c] for name, x in values.items()}
                logits, gaps, phase_logits, slopes = parameters.kernel_inputs(point)
                chances = expit(phase_logits)
                fast[c] = chances[FIRST_SEEN + start.state[:, c, RATING]]
                if past is not None and parameters.has_phases:
                    fast[c, assets] = past.fast(_up_to(point, past.years, self.frailty[c, k]))
                odds = phase_odds(np.ascontiguousarray(logits), gaps)[:, :-1]
                own = np.exp((start.x @ slopes[:, known:].T).clip(max=100))
                own[:, DOWN] *= self.frailty[c, k]
                by_state = (np.exp(x @ slopes[:, :known].T) for x in self._state_columns)
                tables.append((odds.reshape(MOVES, 2, size, -1).T, own, *by_state, chances))
            odds, *others = (np.ascontiguousarray(x) for x in zip(*tables, strict=True))
            by_year = np.ascontiguousarray(ends[:, None])
            if factors is not None:
                odds, by_year = tilted(odds, by_year, factors)
            yield tuple(Tables(odds, *others, by_year)), fast  # type: ignore[call-arg]

    def _trend_factors(self, years: int) -> Floats | None:
        """Those of the odds of each drop, for so many years in all; or None without a trend."""
        model = self.model
        if model.trend is None or not model.carries_trend:
            return None
        return model.trend.factors(model.scale, len(model.parameters.years), years)

    def yearly_moves(self, years: int, seeds: NDArray[np.uint64]) -> Floats:
        """The assets as (draw, component, year, before, after), in the years after the fitted."""
        start = self.start
        first = len(self.model.parameters.years)
        each = self._each_draw(years + max(first - int(start.year.max()), 0))
        counts = [
            count_moves(tables, start.state, fast, start.year, first, years, np.array([seed]))
            for (tables, fast), seed in zip(each, seeds, strict=True)
        ]
        return np.array(counts)

    def advance(self, years: Floats) -> Floats:
        """The probability of each rating that the inventory will show."""
        start = self.start
        numbers = self.draws["sample"].values
        steps = np.broadcast_to(self._steps(years, start.behind), (len(numbers), len(start.year)))
        known = self._found[0].shape[2] - 1 if self._found else -1
        needed = int(steps.max())
        if needed > known:
            needed = max(needed, 2 * known)
            seeds = np.random.SeedSequence(self.unknown.seed).generate_state(
                numbers.max() + 1, np.uint64
            )
            given = start.year, needed, self.model.position
            each = zip(self._each_draw(needed), seeds[numbers], strict=True)
            found = [
                chances_by_year(tables, start.state, fast, *given, start.keys ^ seed)
                for (tables, fast), seed in each
            ]
            self._found[:] = [np.array(found)]
        return np.take_along_axis(self._found[0], steps[..., None, None], 2)[:, :, 0]

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along random paths: of this component, or of the worst if the model says so."""
        start = self.start
        seed = rng.integers(2**63, size=1).astype(np.uint64)
        steps = self._steps(years, start.behind[:, None])
        given = start.year, steps, source.copy(), -1 if self.model.lowest else self.model.position
        keyed = self.model.keyed_paths
        paths = []
        for tables, fast in self._each_draw(int(steps.max())):
            if keyed:
                seed = rng.integers(2**63, size=1).astype(np.uint64)
            paths.append(sample_years(tables, start.state, fast, *given, seed, keyed))
        return np.array(paths)

    def scenarios(self) -> Iterator[tuple[Any, Floats, Any]]:
        """The one scenario, of all the assets."""
        yield slice(None), np.ones(1), self

    def misreadings(self) -> None:
        """None, as its ratings are those on record already."""

    def unimproved(self, visits: Floats) -> NoReturn:
        """There is no sense in scoring it without the repairs."""
        raise WearlineError(
            "network_model forecasts the inventory with its repairs. To score that, give backtest "
            "lists, as in until=[2010] and horizon=[2, 6]."
        )

    def hazards(self, *_: Any) -> NoReturn:
        """Refuse, as for a life."""
        raise WearlineError(COUNTS_REPAIRS)

    mean_years = after_repairs = reaching = wear = hazards


COUNTS_REPAIRS = Message(
    "counts_repairs",
    "A fit of network_model already counts the repairs that were made, so it has no hazards or "
    "lives without them, and a plan built on it would count repairs twice. Fit hazard_model for "
    "those; or ask this fit for {forecasts}.",
    forecasts=Call("forecast.shares, condition, simulate or risk.priority"),
)


def _up_to(point: Point, years: int, frailty: Floats) -> Point:
    return {**point, **{x: point[x][:, :years] for x in YEARS}, _FACTOR: np.log(frailty)}
