"""From `Prior` values to PyMC variables."""

import inspect
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy.special import ndtr, ndtri_exp

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, suggest
from wearline.core._prior import Prior
from wearline.models._pytensor import INTERPRETED, Tensor

_ONE_THREAD = threading.Lock()  # PyTensor changes global settings as it works
_POSITIVE = ("sigma", "tau", "lam", "nu", "b", "scale")


class _Scaled(Transform):
    """Samplers move ``x * scale``, so that a slope on millions starts and adapts like any other."""

    name = "scaled"

    def __init__(self, scale: Floats) -> None:
        self.scale = scale

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value * self.scale

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value / self.scale

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.zeros_like(value) - np.log(self.scale)


def check_priors(priors: Mapping[str, Prior] | None, names: Iterable[str]) -> dict[str, Prior]:
    """The user's priors, once each is known to name a parameter and a distribution."""
    if priors is not None and not isinstance(priors, Mapping):
        raise WearlineError("priors must be a dict, as in {'intercept': wl.Prior('Normal', …)}.")
    names = list(names)
    for name, prior in (priors or {}).items():
        if name not in names:
            raise WearlineError(f"priors: the model has no {name!r}. {suggest(name, names)}")
        if not isinstance(prior, Prior):
            raise WearlineError(
                f"priors[{name!r}] must be a wearline.Prior, such as "
                f"Prior('Normal', mu=0, sigma=1), not {prior!r}."
            )
        _distribution(prior)
    return dict(priors or {})


def for_each(prior: Prior, name: str, count: int) -> list[Prior]:
    """A prior for each of ``count`` entries, with lists of parameters dealt out among them."""
    for key, value in prior.parameters.items():
        if np.size(value) not in (1, count):
            raise WearlineError(
                f"priors[{name!r}]: {key} has {np.size(value)} numbers, but there are {count} "
                f"entries. Give one number, or {count}."
            )
    spread = {key: np.broadcast_to(value, count) for key, value in prior.parameters.items()}
    return [
        Prior(prior.distribution, **{key: value[k] for key, value in spread.items()})
        for k in range(count)
    ]


def vector(name: str, priors: Sequence[Prior], dim: str, scale: Floats | None = None) -> Tensor:
    """A variable along ``dim`` with a prior for each entry, in the model on the context stack."""
    families: dict[tuple[str, ...], list[int]] = {}
    for k, prior in enumerate(priors):
        families.setdefault((prior.distribution, *prior.parameters), []).append(k)
    if len(families) == 1:
        return _variable(name, priors, dim, scale)

    model = pm.modelcontext(None)
    parts = []
    for n, members in enumerate(families.values()):
        model.add_coord(f"{dim}_{n}", [model.coords[dim][k] for k in members])
        own = [priors[k] for k in members]
        parts.append(
            _variable(f"{name}_{n}", own, f"{dim}_{n}", None if scale is None else scale[members])
        )
    order = np.argsort(np.concatenate(list(families.values())))
    return pm.Deterministic(name, pt.concatenate(parts)[order], dims=dim)


def scalar(name: str, prior: Prior) -> Tensor:
    """A single variable, in the model on the context stack."""
    return _distribution(prior)(name, **prior.parameters)


def check_positive(name: str, priors: Iterable[Prior]) -> None:
    """Raise if a prior gives weight to negative values."""
    for prior in set(priors):
        if _allows(prior, -1e-9):
            raise WearlineError(
                f"priors[{name!r}] must allow positive values only, as LogNormal and Gamma "
                f"do, and {prior} does not."
            )


def check_within(name: str, prior: Prior, lower: float, upper: float) -> None:
    """Raise if a prior gives weight beyond an interval."""
    if _allows(prior, lower - 1e-9) or _allows(prior, upper + 1e-9):
        raise WearlineError(
            f"priors[{name!r}] must keep between {lower} and {upper}, as Beta, Uniform and "
            f"TruncatedNormal can, and {prior} does not."
        )


def unit_variance(prior: Prior) -> float:
    """The variance of a prior that lies between 0 and 1."""
    x = (np.arange(2000) + 0.5) / 2000
    logp = pm.logp(_distribution(prior).dist(**prior.parameters), x, warn_rvs=False)
    with np.errstate(all="ignore"):
        return float(np.cov(x, aweights=np.exp(logp.eval(mode=INTERPRETED)), ddof=0))


@cache
def positive_quantiles(prior: Prior) -> Callable[[Floats], Floats]:
    """For a prior of positive values, the function from standard normal scores to its quantiles."""
    logs = np.linspace(-16, 16, 8001)
    with _ONE_THREAD, np.errstate(all="ignore"):
        logp = pm.logp(_distribution(prior).dist(**prior.parameters), np.exp(logs), warn_rvs=False)
        mass = np.nan_to_num(np.exp(logp.eval(mode=INTERPRETED) + logs))
    below = (mass.cumsum() - mass / 2) / mass.sum()
    return lambda scores: np.exp(np.interp(ndtr(scores.clip(-5, 5)), below, logs))


def normal_scores(priors: Sequence[Prior], draws: Floats) -> Floats:
    """Where draws (draw, entry) lie in their priors, as standard normal values.

    They are 0 for a prior whose distribution function PyMC lacks.
    """
    scores = np.zeros(draws.shape)
    for prior in set(priors):
        own = [x == prior for x in priors]
        given = prior.parameters
        if prior.distribution == "Normal" and set(given) == {"mu", "sigma"}:
            scores[:, own] = (draws[:, own] - given["mu"]) / given["sigma"]
            continue
        with suppress(NotImplementedError), np.errstate(all="ignore"):
            logs = pm.logcdf(_distribution(prior).dist(**given), draws[:, own], warn_rvs=False)
            scores[:, own] = ndtri_exp(logs.eval(mode=INTERPRETED).clip(-700, -1e-16))
    return scores


def _allows(prior: Prior, value: float) -> bool:
    logp = pm.logp(_distribution(prior).dist(**prior.parameters), value, warn_rvs=False)
    with np.errstate(all="ignore"):
        return bool((logp.eval(mode=INTERPRETED) > -np.inf).any())


def _variable(name: str, priors: Sequence[Prior], dim: str, scale: Floats | None) -> Tensor:
    distribution = _distribution(priors[0])
    parameters = {
        key: np.array([p.parameters[key] for p in priors]) for key in priors[0].parameters
    }
    options = {}
    if scale is not None:
        with pm.Model(model=None) as probe:
            variable = distribution(name, **parameters)
        if probe.rvs_to_transforms[variable] is None:
            options["default_transform"] = _Scaled(scale)
    return distribution(name, **parameters, dims=dim, **options)


def _distribution(prior: Prior) -> Any:
    """The PyMC class. Names come from saved files too, so only distributions are looked up."""
    known = {name: getattr(pm, name) for name in pm.distributions.continuous.__all__}
    known.pop("Interpolated")
    if prior.distribution not in known:
        raise WearlineError(
            f"{prior}: PyMC has no such continuous distribution. "
            f"{suggest(prior.distribution, known)}"
        )
    distribution = known[prior.distribution]
    signature = inspect.signature(distribution.dist).parameters.values()
    accepted = [x.name for x in signature if x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)]
    for key, value in prior.parameters.items():
        if key not in accepted:
            raise WearlineError(f"{prior}: there is no parameter {key!r}. {suggest(key, accepted)}")
        if key in _POSITIVE and np.min(value) <= 0:
            raise WearlineError(f"{prior}: {key} must be positive.")
    try:
        distribution.dist(**{key: np.array(value) for key, value in prior.parameters.items()})
    except (TypeError, ValueError) as error:
        raise WearlineError(f"{prior} is incomplete: {error}") from None
    return distribution
