"""The future of assets with Weibull stays, given their past."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gamma, gammaincc

from wearline.core._arrays import Floats, Integers
from wearline.core._paths import Paths, draw_from
from wearline.kernels.chains._run_paths import run_weibull
from wearline.kernels.chains._weibull import make_rule, weibull_logp
from wearline.models.futures._constant import SimpleProcess, check_estimable, not_constant


@dataclass(frozen=True)
class WeibullStays(SimpleProcess):
    """A `Process`. Each asset's past is a history as `weibull_logp` takes it, up to its ``age``.

    ``log_rates`` is (draw, asset, rating), and ``shapes`` is (draw, rating).
    """

    log_rates: Floats
    shapes: Floats
    start: Integers
    rating: Integers
    opens: Floats
    closes: Floats
    age: Floats
    nodes: int

    def _run(self, chosen: Any, end: Any, years: Any) -> tuple[Floats, ...]:
        """The kernel's results for the ``chosen`` draws and assets, ``years`` on."""
        draw, asset = np.nonzero(chosen)
        later = np.broadcast_to(self.age + years, chosen.shape)[chosen]
        ahead = np.arange(self.shapes.shape[1]) >= self.rating[asset, None]
        opens = np.where(ahead, self.age[asset, None], self.opens[asset])
        closes = np.where(ahead, later[:, None], self.closes[asset])
        ends = np.broadcast_to(end, self.rating.shape)[asset]
        given = self.log_rates[chosen], self.shapes[draw], self.start[asset], ends, opens, closes
        return weibull_logp(*map(np.ascontiguousarray, given), later, *make_rule(self.nodes))

    @cached_property
    def _past(self) -> tuple[Floats, Floats, Floats]:
        """Its log-likelihood; and the time in the rating so far, as values with their weights."""
        size = self.log_rates.shape[:2]
        logp, _, _, weights = self._run(np.ones(size, bool), self.rating, 0.0)
        cell = np.arange(size[1]), self.rating - 1
        closes = self.closes[cell][:, None]
        wide = (self.closes - self.opens)[cell][:, None]
        known = (self.start == self.rating)[:, None]
        entered = np.where(known, 0, closes - wide * make_rule(self.nodes).gauss[0])
        dwell = self.age[:, None] - entered
        weights = np.where(known, 1 / dwell.shape[1], weights.reshape(*size, -1))
        return logp.reshape(size), dwell, weights

    def advance(self, years: Floats) -> Floats:
        """The likelihood of each longer history, over that of the past."""
        size = self.log_rates.shape[:2]
        worst = self.shapes.shape[1]
        years = np.broadcast_to(years, size)
        result = np.zeros((*size, worst + 1))
        for k in range(worst):
            chosen = (self.rating == k) | ((self.rating < k) & (years > 1e-9))
            result[chosen, k] = np.exp(self._run(chosen, k, years)[0] - self._past[0][chosen])
        result[..., worst] = (1 - result.sum(axis=-1)).clip(0)
        return result / result.sum(axis=-1, keepdims=True)

    def _current(self) -> tuple[Floats, Floats, Floats]:
        """Of the stay under way: its rate, its shape and its cumulative hazards so far."""
        own = np.minimum(self.rating, self.shapes.shape[1] - 1)
        rate = np.exp(self.log_rates[:, np.arange(len(own)), own])[..., None]
        shape = self.shapes[:, own, None]
        return rate, shape, (rate * self._past[1]) ** shape

    def _mean_stays(self) -> Floats:
        """Of a whole stay in each rating, as (draw, asset, rating)."""
        return gamma(1 + 1 / self.shapes)[:, None] * np.exp(-self.log_rates)

    def _mean_years_left(self) -> Floats:
        """Of the stay under way, as (draw, asset)."""
        rate, shape, z = self._current()
        near = np.minimum(z, 500)
        a = 1 / shape
        # Beyond that the incomplete gamma function underflows, and its expansion serves.
        far = np.maximum(z, 500) ** (a - 1) * (1 + (a - 1) / np.maximum(z, 500))
        left = np.where(z < 500, gamma(a) * gammaincc(a, near) * np.exp(near), far) * a / rate
        return (left * self._past[2]).sum(axis=-1)

    def mean_years(self, until: int) -> Floats:
        """The mean of what is left of this stay, and of the later ones."""
        ratings = np.arange(self.shapes.shape[1])
        later = (self.rating[:, None] < ratings) & (ratings < until)
        total = self._mean_years_left() + np.where(later, self._mean_stays(), 0).sum(axis=-1)
        return np.where(self.rating < until, total, 0.0)

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along random paths, each with its own time in the rating so far."""
        rate, shape, z = (x[:, source] for x in self._current())
        check_estimable(self.log_rates)
        z = np.take_along_axis(z, draw_from(self._past[2][:, source], rng)[..., None], -1)
        left = ((z + rng.standard_exponential(z.shape)) ** (1 / shape) - z ** (1 / shape)) / rate
        log_rates = self.log_rates[:, source]
        stays = rng.weibull(self.shapes[:, None], log_rates.shape) * np.exp(-log_rates)
        step = np.arange(stays.shape[-1]) - self.rating[source, None]
        drops = np.where(step > 0, stays, left * (step == 0)).cumsum(axis=-1)
        paths = [(drops <= time[:, None]).sum(axis=-1, dtype=np.int8) for time in years[source].T]
        return np.stack(paths, axis=-1)

    def scaled(self, assets: Any, factor: Floats) -> "WeibullStays":
        """Some assets, with a factor on their rates λ."""
        return replace(
            self,
            log_rates=self.log_rates[:, assets] + np.log(factor),
            start=self.start[assets],
            rating=self.rating[assets],
            opens=self.opens[assets],
            closes=self.closes[assets],
            age=self.age[assets],
        )

    def wear(self, lag: Floats) -> "WeibullWear":
        """The same future for decisions, from ``lag`` years on."""
        check_estimable(self.log_rates, self.shapes)
        _, years_so_far, weights = self._past
        whole_stays = self._mean_stays()
        is_current = self.rating[:, None] == np.arange(self.shapes.shape[1])
        with_current = (whole_stays + self._mean_years_left()[..., None]) / 2
        return WeibullWear(
            rates=np.ascontiguousarray(np.exp(self.log_rates)),
            shapes=np.ascontiguousarray(self.shapes),
            mean_stays=np.where(is_current, with_current, whole_stays),
            recorded=self.rating,
            years_so_far=np.nan_to_num(years_so_far),
            weights=np.nan_to_num(weights),
            lag=lag,
            now=self.advance(lag),
        )

    def hazards(self) -> Floats:
        """There are none to give."""
        raise not_constant("with the time in a rating")


@dataclass(frozen=True, kw_only=True)
class WeibullWear:
    """A `Wear` with Weibull stays. A member remembers its years in the rating.

    Attributes
    ----------
    rates, shapes
        As (draw, asset, rating) and (draw, rating).
    mean_stays
        In each rating, pooled over the asset as recorded and the asset made new.
    recorded, lag
        Each asset's rating on record, and the years from that record to today.
    years_so_far, weights
        The distribution of the years in that rating at that record: its values as (asset, value),
        and their weights as (draw, asset, value).
    """

    rates: Floats
    shapes: Floats
    mean_stays: Floats
    recorded: Integers
    lag: Floats
    years_so_far: Floats
    weights: Floats
    now: Floats

    @property
    def is_constant(self) -> bool:
        """The hazards change with the time in a rating."""
        return False

    def matrices(self, draws: Integers, since: float, until: float) -> None:
        """There are none, as the rating alone does not say what comes next."""

    def closest_hazards(self, years: float) -> Floats:
        """One move for each mean stay. Stays count in whole, however few the years."""
        return 1 / self.mean_stays

    def start(self, draw: Integers, asset: Integers, rng: np.random.Generator) -> Paths:
        """Today's members, each run on from its record with a time in the rating of its own."""
        value = draw_from(self.weights[draw[:, None], asset], rng)
        on_record = Paths(
            draw=draw,
            asset=asset,
            rating=np.tile(self.recorded[asset].astype(np.int8), (len(draw), 1)),
            life=np.zeros((0, *value.shape)),
            stay=self.years_so_far[asset, value][None],
        )
        return self._run(on_record, self.lag[asset], rng)

    def run(self, paths: Paths, years: float, rng: np.random.Generator) -> Paths:
        """The members after some years without works."""
        later = self._run(paths, np.full(len(paths.asset), float(years)), rng)
        return replace(later, year=paths.year + years)

    def _run(self, paths: Paths, years: Floats, rng: np.random.Generator) -> Paths:
        rating = paths.rating.copy()
        stay = paths.stay.copy()
        seed = rng.integers(2**63)
        run_weibull(self.rates, self.shapes, paths.draw, paths.asset, rating, stay[0], years, seed)
        return replace(paths, rating=rating, stay=stay)
