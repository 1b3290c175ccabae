"""The one way from a model to a `Fit`."""

import platform
import secrets
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from wearline.core._description import Description, ReducedModel
from wearline.core._errors import FitWarning, WearlineError, check_choice, check_count, warn
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message, Option
from wearline.core._types import Method
from wearline.core.environment._arviz import to_container, with_standard_names
from wearline.core.environment._progress import progress_bar
from wearline.inference._density import Density, label
from wearline.inference._derived import derived_draws, graft
from wearline.inference._metropolis import run_metropolis
from wearline.inference._mode import check_start
from wearline.inference._nuts import run_nuts
from wearline.inference._optimise import run_laplace, run_mle
from wearline.inference._prior import prior_draws
from wearline.inference._result import Fit
from wearline.inference._run import Job, Outcome
from wearline.inference._storage import Record
from wearline.models._attach import Recipe, recipe_if_described, recipe_of
from wearline.models._pytensor import INTERPRETED

_DEFAULTS = {"draws": 1000, "tune": 500, "chains": 4, "target_accept": 0.8}
# What runs each method but "prior", and the options that each method uses.
_RUNNERS = {"nuts": run_nuts, "metropolis": run_metropolis, "laplace": run_laplace, "mle": run_mle}
_OPTIONS_USED = {
    "nuts": ("draws", "tune", "chains", "target_accept"),
    "metropolis": ("draws", "tune", "chains"),
    "laplace": ("draws", "chains"),
    "mle": (),
    "prior": ("draws", "chains"),
}
_LIBRARIES = ("wearline", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


@checks_keywords
def fit(
    model: pm.Model,
    *,
    method: Method = "nuts",
    draws: int = 1000,
    tune: int = 500,
    chains: int = 4,
    seed: int | None = None,
    progress: bool = True,
    target_accept: float = 0.8,
    log_likelihood: bool = False,
) -> Fit:
    """Fit a model. Whatever `Fit.diagnose` finds is also raised as a `FitWarning`.

    Parameters
    ----------
    model
        From a factory, edited or not, or any PyMC model of continuous variables.
    method
        ``"nuts"`` or ``"metropolis"`` to sample; ``"laplace"`` for a normal approximation; or
        ``"mle"`` for maximum likelihood, which leaves the priors out. ``"prior"`` leaves the data
        out, for predictive checks and forecasts of the prior.
    draws, tune
        Kept and discarded iterations of each chain.
    chains
        How many.
    seed
        The same seed gives the same draws on the same machine and versions. If none is given,
        one is chosen and kept in `Fit.settings`.
    progress
        Show progress, in a terminal or in Jupyter.
    target_accept
        For NUTS. Raise it towards 1 against divergences.
    log_likelihood
        Also store each observation's log-likelihood under each draw, as ``az.loo`` needs. That
        takes 8 bytes × draws × observations.

    Returns
    -------
    Fit
        The draws or the estimate, with the data and the settings that gave them.

    Examples
    --------
    >>> import wearline as wl
    >>> columns = {"asset": "bridge", "time": "year", "rating": "deck"}
    >>> decks = wl.read_inspections(wl.example_file(), **columns, scale=range(9, 3, -1))
    >>> fit = wl.fit(wl.hazard_model(decks), method="mle", progress=False)
    >>> fit.diagnose().ok
    True
    """
    if not isinstance(model, pm.Model):
        raise WearlineError(
            f"fit takes a model, as in fit(markov_hazard(data)), not a {type(model).__name__}."
        )
    options = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    seed = secrets.randbits(32) if seed is None else seed
    settings = check_settings(method, options, seed)

    recipe = recipe_of(model)
    intact_recipe = recipe_if_described(model)
    derived = [] if intact_recipe is None else intact_recipe.derived(model)
    if method == "prior":
        outcome = Outcome({"posterior": prior_draws(model, int(chains), int(draws), seed)})
    else:
        with progress_bar("Compiling", progress):
            reduced, density, grafted = _compiled(model, intact_recipe, derived, method)
        job = Job(
            reduced=reduced,
            density=density,
            draws=int(draws),
            tune=int(tune),
            chains=int(chains),
            target_accept=target_accept,
            rng=np.random.default_rng(seed),
            progress=progress,
            grafted=tuple(grafted),
        )
        outcome = _RUNNERS[method](job)
        outcome.groups["posterior"] = _completed(outcome.groups["posterior"], job, model, derived)

    groups = with_standard_names(outcome.groups)
    idata = to_container(groups | _observed_data(model))
    if log_likelihood:
        _add_log_likelihood(idata, model, progress)
    results = dict(outcome.results)
    if derived:
        results["derived"] = derived
    record = Record(
        method=method,
        settings=settings,
        versions=versions(),
        results=results,
        findings=outcome.findings,
        edited=recipe is not None and intact_recipe is None,
    )
    if recipe is None:
        result = Fit(idata, record, description=None, data=None)
    else:
        description = _with_trend(recipe, groups["posterior"], method)
        result = Fit(idata, record, description, recipe.data)
    for finding in result.diagnose().findings:
        warn(finding, FitWarning)
    return result


def _compiled(
    model: pm.Model, recipe: Recipe | None, derived: list[str], method: Method
) -> tuple[ReducedModel, Density, list[str]]:
    """The model that the method runs on, its density, and the user's deterministics in it.

    That is the factory's reduced model, unless the priors or the likelihood were written by hand.
    """
    if recipe is None:
        reduced = ReducedModel(model, hierarchical=True)
    else:
        reduced = recipe.description.reduced(recipe.data, method)
    grafted = graft(model, derived, reduced.model) if method == "mle" else []
    density = Density(reduced.model, prior=method != "mle", reduced=recipe is not None)
    check_start(density)
    return reduced, density, grafted


def _observed_data(model: pm.Model) -> dict[str, xr.Dataset]:
    """ArviZ's group of that name, if the model observes anything."""
    values = {x.name: model.rvs_to_values[x].eval(mode=INTERPRETED) for x in model.observed_RVs}
    return {"observed_data": label(model, values)} if values else {}


def _add_log_likelihood(idata: Any, model: pm.Model, progress: bool) -> None:
    with pytensor.config.change_flags(cxx=""):
        pm.compute_log_likelihood(
            idata, model=model, progressbar=progress, compile_kwargs={"mode": "NUMBA"}
        )


def _with_trend(recipe: Recipe, posterior: xr.Dataset, method: Method) -> Description:
    """The description, with what its trend needs to know of the draws, if it can have one."""
    steerable = recipe.description.steerable
    if steerable is None:
        return recipe.description
    if method == "prior":  # the trend is of the data, which these draws leave out
        return steerable.without_trend()
    return steerable.steered(recipe.data, posterior)


def _completed(draws: xr.Dataset, job: Job, model: pm.Model, derived: list[str]) -> xr.Dataset:
    """A reduced model's draws, with what it integrated out and with the user's deterministics."""
    posterior = draws.drop_vars(job.grafted)
    if job.reduced.restore is not None:
        posterior = job.reduced.restore(posterior, job.rng)
    if not derived:
        return posterior
    values = derived_draws(model, derived, posterior)
    for name in job.grafted:  # a sum, say, may be estimable where its terms are not
        values[name] = values[name].fillna(draws[name].values)
    return posterior.assign(values.data_vars)


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that make the draws."""
    return {"python": platform.python_version()} | {x: version(x) for x in _LIBRARIES}


@contextmanager
def quietly() -> Iterator[None]:
    """For a study that reports the faults of its many fits itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        yield


def quiet_fit(model: pm.Model, **options: Any) -> Fit:
    """`fit`, `quietly`."""
    with quietly():
        return fit(model, **options)


def check_settings(method: Method, options: dict[str, Any], seed: int) -> dict[str, Any]:
    """The options that the method uses, checked."""
    check_choice("method", method, _OPTIONS_USED)
    check_count("seed", seed, least=0)
    for name in ("draws", "tune", "chains"):
        check_count(name, options[name])
    if not 0 < options["target_accept"] < 1:
        raise WearlineError(
            f"target_accept must lie between 0 and 1, not {options['target_accept']}."
        )
    used = _OPTIONS_USED[method]
    idle = [name for name in _DEFAULTS if name not in used and options[name] != _DEFAULTS[name]]
    if idle:
        warning = Message(
            "idle_options",
            "{method} has no use for {idle}. Leave that out.",
            method=Option("method", method),
            idle=" or ".join(idle),
        )
        warn(warning, UserWarning)
    settings: dict[str, Any] = {"seed": int(seed)}
    for name in used:
        settings[name] = float(options[name]) if name == "target_accept" else int(options[name])
    return settings
