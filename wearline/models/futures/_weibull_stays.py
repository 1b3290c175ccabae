"""The future of assets with Weibull stays, given their past."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gamma, gammaincc

from wearline.core._arrays import Floats, Integers
from wearline.core._errors import WearlineError
from wearline.kernels.chains._weibull import make_rule, weibull_logp
from wearline.models.futures._constant import SimpleProcess, not_constant
from wearline.models.futures._hidden_chain import draw_from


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
        closes, wide = self.closes[cell][:, None], (self.closes - self.opens)[cell][:, None]
        known = (self.start == self.rating)[:, None]
        entered = np.where(known, 0, closes - wide * make_rule(self.nodes).gauss[0])
        dwell = self.age[:, None] - entered
        weights = np.where(known, 1 / dwell.shape[1], weights.reshape(*size, -1))
        return logp.reshape(size), dwell, weights

    def advance(self, years: Floats) -> Floats:
        """The likelihood of each longer history, over that of the past."""
        size, worst = self.log_rates.shape[:2], self.shapes.shape[1]
        years, result = np.broadcast_to(years, size), np.zeros((*size, worst + 1))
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

    def mean_years(self, until: int) -> Floats:
        """The mean of what is left of this stay, and of the later ones."""
        rate, shape, z = self._current()
        near, a = np.minimum(z, 500), 1 / shape
        # Beyond that the incomplete gamma function underflows, and its expansion serves.
        far = np.maximum(z, 500) ** (a - 1) * (1 + (a - 1) / np.maximum(z, 500))
        left = np.where(z < 500, gamma(a) * gammaincc(a, near) * np.exp(near), far) * a / rate
        ratings = np.arange(self.shapes.shape[1])
        later = (self.rating[:, None] < ratings) & (ratings < until)
        stays = gamma(1 + 1 / self.shapes)[:, None] * np.exp(-self.log_rates)
        total = (left * self._past[2]).sum(axis=-1) + np.where(later, stays, 0).sum(axis=-1)
        return np.where(self.rating < until, total, 0.0)

    def sample(self, years: Floats, source: Integers, rng: np.random.Generator) -> NDArray[np.int8]:
        """Ratings along random paths, each with its own time in the rating so far."""
        rate, shape, z = (x[:, source] for x in self._current())
        if np.isnan(self.log_rates).any():
            raise WearlineError("Paths cannot be simulated through a rating that is not estimable.")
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
        past = (x[assets] for x in (self.start, self.rating, self.opens, self.closes, self.age))
        own: list[Any] = [
            self.log_rates[:, assets] + np.log(factor),
            self.shapes,
            *past,
            self.nodes,
        ]
        return WeibullStays(*own)

    def hazards(self) -> Floats:
        """There are none to give."""
        raise not_constant("with the time in a rating")
