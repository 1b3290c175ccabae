"""One component's posterior as a `LatentNormal`, and its draws as the model's variables."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from functools import partial
from threading import Event
from typing import Any

import numpy as np
from joblib import cpu_count

from wearline.core._arrays import Floats
from wearline.core._description import Approximation
from wearline.core._errors import WearlineError
from wearline.core._messages import Message, Option
from wearline.core._prior import Prior
from wearline.kernels.network._likelihood import DOWN, MOVES
from wearline.models._priors import positive_quantiles
from wearline.models.futures._year_effects import cosines, variances, walk_variances
from wearline.models.network._likelihood import YearlyLikelihood
from wearline.models.network._nested_laplace import LatentNormal, Scales, carry_on
from wearline.models.network._parameters import PHASES, YEARS
from wearline.models.terms._frailty import FrailtyTerm

_MOST_GROUPS = 1000  # each is a row of a dense curvature
_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait


def check_laplace(likelihood: YearlyLikelihood, frailties: Sequence[FrailtyTerm]) -> None:
    """Raise unless the approximation can serve the model."""
    scales = {x for own in YEARS.values() for x in own[:2]}
    for name, priors in likelihood.parameters.each_prior.items():
        if name not in scales and not all(map(_is_normal, priors)):
            raise WearlineError(
                Message(
                    "method_refused",
                    "{laplace} needs priors[{name!r}] to be Normal, with mu and sigma. Give such a "
                    "prior, or use {nuts}.",
                    name=name,
                    laplace=Option("method", "laplace"),
                    nuts=Option("method", "nuts"),
                )
            )
    count = sum(len(term.groups) for term in frailties)
    if count > _MOST_GROUPS:
        raise WearlineError(
            Message(
                "method_refused",
                "{laplace} takes {most:,} frailties at most, and these groups have {count:,}. Use "
                "fewer groups, or {nuts}.",
                most=_MOST_GROUPS,
                count=count,
                laplace=Option("method", "laplace"),
                nuts=Option("method", "nuts"),
            )
        )


def _is_normal(prior: Prior) -> bool:
    return prior.distribution == "Normal" and set(prior.parameters) == {"mu", "sigma"}


def approximate_each(
    likelihoods: Mapping[str, YearlyLikelihood],
    rng: np.random.Generator,
    frailties: Sequence[FrailtyTerm],
    count: int,
) -> dict[str, Approximation]:
    """`approximate` for each component, on threads, since they share no parameter.

    Only the main thread hears Ctrl-C, so it tells the others to stop. So does one that fails.
    """
    stop = Event()

    def checkpoint() -> None:
        if stop.is_set():
            raise CancelledError

    streams = rng.spawn(len(likelihoods))
    with ThreadPoolExecutor(cpu_count()) as pool:
        try:
            futures = {
                name: pool.submit(approximate, likelihood, stream, frailties, count, checkpoint)
                for (name, likelihood), stream in zip(likelihoods.items(), streams, strict=True)
            }
            running = set(futures.values())
            while running:
                done, running = wait(running, _WAKE_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
        finally:
            stop.set()
    return {name: future.result() for name, future in futures.items()}


def approximate(
    likelihood: YearlyLikelihood,
    rng: np.random.Generator,
    frailties: Sequence[FrailtyTerm],
    count: int,
    checkpoint: Callable[[], None] = carry_on,
) -> Approximation:
    """Draws of the reduced model's free variables. A log frailty is taken as normal a priori.

    ``checkpoint`` is called between any two short steps, and stops the work by raising.
    """
    parameters = likelihood.parameters
    years = len(parameters.years)
    priors = dict(parameters.each_prior)
    scale_priors = {name: priors.pop(name) for own in YEARS.values() for name in own[:2]}
    shapes: dict[str, tuple[int, ...]] = {name: (len(x),) for name, x in priors.items()}
    shapes |= {name: (len(parameters.coords[own[3]]), years) for name, own in YEARS.items()}
    shapes |= {x.variable: (len(x.groups),) for x in frailties}
    ends = np.cumsum([np.prod(x) for x in shapes.values()])
    at = {
        k: np.arange(n - np.prod(x), n).reshape(x)
        for (k, x), n in zip(shapes.items(), ends, strict=True)
    }
    mean, variance = np.zeros((2, ends[-1]))
    for name, own in priors.items():
        mean[at[name]] = [x.parameters["mu"] for x in own]
        variance[at[name]] = np.square([x.parameters["sigma"] for x in own])

    def inputs(values: Floats) -> list[Floats]:
        checkpoint()
        point = {name: (mean + values)[x] for name, x in at.items()}
        point |= {name: point[name] @ basis for name in YEARS}
        point |= {x.variable: np.exp(point[x.variable]) for x in frailties}
        if "beta" in point:
            point["beta"] = mixing @ point["beta"]
        return likelihood.inputs(point)

    basis = cosines(years)
    mixing = parameters.mixing.matrix(len(priors.get("beta", ())))
    base = inputs(0 * mean)
    origin = _flat(base)
    cuts = np.cumsum([x.size for x in base])[:-1]
    linear = np.array([_flat(inputs(x)) - origin for x in np.eye(len(mean))])

    def log_likelihood(values: Floats) -> tuple[float, Floats]:
        checkpoint()
        parts = zip(np.split(origin + values @ linear, cuts), base, strict=True)
        logp, *slopes = likelihood.run([x.reshape(like.shape) for x, like in parts], gradient=True)
        return logp, linear @ _flat(slopes[: len(base)])

    scales = []
    moves = parameters.moves
    for move in range(MOVES):
        series = [at["year_effect"][move], at["rating_year_effect"][moves == move].ravel()]
        common = np.arange(sum(map(len, series))) < years
        walk = np.resize(walk_variances(years), len(common))
        shares = np.array([common * walk, common, ~common * walk, ~common], float)
        quantiles = [positive_quantiles(x[move]) for x in scale_priors.values()]
        scales.append(Scales(np.concatenate(series), shares, partial(_each, quantiles, 1.0)))
    for term in frailties:
        quantiles = [positive_quantiles(x) for x in term.priors.values()]
        shares = np.ones((1, len(term.groups)))
        scales.append(Scales(at[term.variable], shares, partial(_each, quantiles, -0.5)))
    curved = np.isin(np.arange(len(mean)), [k for x in PHASES for k in at.get(x, ())])
    found = LatentNormal(log_likelihood, variance, scales, curved, checkpoint).draws(count, rng)

    draws = {name: (mean + found.values)[:, x] for name, x in at.items()}
    draws |= dict(
        zip(scale_priors, np.stack(found.scales[:MOVES], axis=-1).swapaxes(0, 1), strict=True)
    )
    for name, (walk_name, noise, score, _) in YEARS.items():
        used = moves if name == "rating_year_effect" else slice(None)
        deviation = np.sqrt(variances(draws[walk_name][:, used], draws[noise][:, used], years))
        draws[score] = draws.pop(name) / deviation
    for term, deviation in zip(frailties, found.scales[MOVES:], strict=True):
        # A gamma frailty has the mean 1, so its logarithm's mean passes to the intercepts.
        draws[term.prior_names[0]] = deviation[:, 0] ** -2
        draws[f"_{term.variable}"] = draws.pop(term.variable) / deviation - deviation / 2
        draws["intercept"] = draws["intercept"] + deviation**2 / 2 * (moves == DOWN)
    if parameters.mixing:
        draws["orthogonal_beta"] = draws.pop("beta")
    return Approximation(draws, found.efficiency, found.converged)


def _flat(arrays: Sequence[Floats]) -> Floats:
    return np.concatenate([np.ravel(x) for x in arrays])


def _each(quantiles: Sequence[Any], power: float, scores: Floats) -> Floats:
    return np.stack([x(scores[..., k]) for k, x in enumerate(quantiles)], axis=-1) ** power
