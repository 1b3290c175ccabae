"""The two methods that rest on the mode: maximum likelihood and Laplace's approximation."""

import numpy as np
import xarray as xr
from scipy.special import ndtr
from scipy.stats import rankdata

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, listing
from wearline.core._labels import as_in_summaries, entry_labels
from wearline.core._messages import Message, Option
from wearline.core.environment._progress import progress_bar
from wearline.inference._mode import Mode, central_differences, find_mode
from wearline.inference._run import Job, Outcome

_CHECKED_DRAWS = 400
_LEAST_EFFICIENCY = 0.1
# In standard deviations. A 90% interval ends at 1.645, so this is a tenth of its width further out.
_PROBE = 1.95
_NUTS = Option("method", "nuts")
_STOPPED = Message(
    "optimiser_stopped",
    "The optimiser stopped short of a maximum. Simplify the model, for instance with {shared}, or "
    "use {nuts}.",
    shared=Option("effects", "shared"),
    nuts=_NUTS,
)


def _maximise(job: Job) -> tuple[Mode, list[Message]]:
    with progress_bar("Maximising", job.progress):
        mode = find_mode(job.density)
    return mode, [] if mode.converged else [_STOPPED]


def run_mle(job: Job) -> Outcome:
    """The estimate as one draw, with standard errors by the delta method."""
    mode, findings = _maximise(job)
    roots = _covariance_roots(job, mode)
    stop = {name: value.astype(float) for name, value in _variables_at(job, mode.x).items()}
    estimate = dict(stop)
    slopes = [_slopes(job, mode, root, step=1e-4) for root in roots.values()]
    with np.errstate(all="ignore"):
        errors = {
            name: np.stack([np.sqrt((along[name] ** 2).sum(axis=0)) for along in slopes])
            for name in estimate
        }
        if mode.flat.size:
            _blank_what_has_no_peak(job, mode, estimate, errors)
    if job.reduced.settle is not None:
        for name, value in job.reduced.settle(stop, estimate).items():
            errors[name] = np.where(value == estimate[name], errors[name], np.nan)
            estimate[name] = value

    as_one_draw = {name: value[None] for name, value in estimate.items()}
    posterior = job.density.labelled(as_one_draw, chain=[0], draw=[0])
    groups = {
        "posterior": posterior,
        "standard_error": job.density.labelled(errors, kind=list(roots)),
    }
    results = {"max_log_likelihood": mode.logp, "parameters": len(mode.x)}
    return Outcome(groups, results, findings + _not_estimable(job, posterior))


def _variables_at(job: Job, x: Floats) -> dict[str, Floats]:
    return {name: value[0] for name, value in job.density.expand(x[None]).items()}


def _slopes(job: Job, mode: Mode, axes: Floats, step: float) -> dict[str, Floats]:
    """The slope of every variable along each axis, as (axis, ...)."""
    if not axes.size:  # nothing may be estimable
        axes = np.zeros((len(axes), 1))
    ahead = job.density.expand(mode.x + step * axes.T)
    behind = job.density.expand(mode.x - step * axes.T)
    return {name: (ahead[name].astype(float) - behind[name]) / (2 * step) for name in ahead}


def _covariance_roots(job: Job, mode: Mode) -> dict[str, Floats]:
    """A root of the plain covariance; and of the clustered one, if there are clusters."""
    roots = {"plain": mode.root}
    cluster_logp = job.reduced.cluster_logp
    if cluster_logp is None or not mode.root.size:
        return roots
    scores = central_differences(lambda x: cluster_logp(_variables_at(job, x)), mode.x, mode.root)
    clusters = len(scores)
    if clusters > 1:
        # The sandwich, with the usual allowance for few clusters.
        meat = np.transpose(np.linalg.qr(scores, mode="r")) * np.sqrt(clusters / (clusters - 1))
        roots["clustered"] = mode.root @ meat
    return roots


def _blank_what_has_no_peak(
    job: Job, mode: Mode, estimate: dict[str, Floats], errors: dict[str, Floats]
) -> None:
    """Put NaN for whatever moves along a flat direction, by more than noise in its axis."""
    along_flat = _slopes(job, mode, mode.flat, step=1e-3)
    along_any = _slopes(job, mode, np.eye(len(mode.x)), step=1e-3)
    for name in estimate:
        drift = (along_flat[name] ** 2).sum(axis=0)
        share = drift / (along_any[name] ** 2).sum(axis=0)
        is_lost = (share > 1e-6) | ~np.isfinite(estimate[name])
        lacks_error = is_lost
        if name in job.reduced.bounded:
            # At its bound a value has stopped moving. It stands, but has no error.
            is_lost = is_lost & ~(drift < 1e-8)
            lacks_error = is_lost | (lacks_error & ~(errors[name][0] > 1e-5))
        estimate[name] = np.where(is_lost, np.nan, estimate[name])
        errors[name] = np.where(lacks_error, np.nan, errors[name])


def _not_estimable(job: Job, posterior: xr.Dataset) -> list[Message]:
    missing = as_in_summaries(
        label
        for name, values in posterior.isel(chain=0, draw=0, drop=True).items()
        for label, value in zip(entry_labels(values), values.values.ravel(), strict=True)
        if np.isnan(value) and name not in job.grafted
    )
    if not missing:
        return []
    finding = Message(
        "not_estimable",
        "Not estimable by maximum likelihood: {parameters}. The likelihood has no peak in them, so "
        "they or their errors are NaN. Merge sparse ratings or categories, share the effects, or "
        "use {nuts}.",
        parameters=listing(missing),
        nuts=_NUTS,
    )
    return [finding]


def run_laplace(job: Job) -> Outcome:
    """Draws from the normal law that matches the posterior at its mode."""
    if job.reduced.laplace is not None:
        with progress_bar("Approximating", job.progress):
            approximation = job.reduced.laplace(job.chains * job.draws, job.rng)
        points = job.density.flattened(approximation.values).reshape(job.chains, job.draws, -1)
        findings = [] if approximation.converged else [_STOPPED]
        findings += _far_from_normal(approximation.efficiency)
        results = {"efficiency": approximation.efficiency}
        return Outcome({"posterior": job.by_draw(points)}, results, findings)
    mode, findings = _maximise(job)
    if mode.flat.size:
        raise WearlineError(
            Message(
                "no_peak",
                "The posterior has no peak in some direction, so no normal law approximates it. "
                "Give proper priors, or use {nuts}.",
                nuts=_NUTS,
            )
        )
    z = job.rng.standard_normal((job.chains, job.draws, len(mode.x)))
    points = mode.x + z @ mode.root.T

    # Importance weights show how far the true posterior is from the normal law.
    some = z.reshape(-1, len(mode.x))[:_CHECKED_DRAWS]
    log_weight = np.array([job.density(mode.x + mode.root @ x)[0] + x @ x / 2 for x in some])
    weight = np.nan_to_num(np.exp(log_weight - np.nanmax(log_weight)))
    efficiency = float(weight.sum() ** 2 / (weight**2).sum() / len(weight))
    findings += _far_from_normal(efficiency)
    posterior = job.by_draw(points)
    if not findings and not job.reduced.hierarchical:
        findings += _missed_tail(job, mode, z, posterior)
    return Outcome({"posterior": posterior}, {"efficiency": efficiency}, findings)


def _far_from_normal(efficiency: float) -> list[Message]:
    if efficiency >= _LEAST_EFFICIENCY:
        return []
    finding = Message(
        "far_from_normal",
        "The posterior is far from normal: importance weights leave only {efficiency:.0%} of the "
        "draws effective. Use {nuts}.",
        efficiency=efficiency,
        nuts=_NUTS,
    )
    return [finding]


def _missed_tail(job: Job, mode: Mode, z: Floats, posterior: xr.Dataset) -> list[Message]:
    """A finding if a 90% interval stops well short of the posterior's own, on either side.

    Importance weights cannot show that, since no draw lands in the tail that is missed.
    """
    units = mode.root / np.linalg.norm(mode.root, axis=1, keepdims=True)
    masses = np.array([_mass_beyond(job, mode, mode.root @ u) for u in (*units, *-units)])
    skewed = units[(masses.reshape(2, -1) > 0.05).any(axis=0)]
    if not len(skewed):
        return []
    # The quantities that rise and fall with those parameters are the ones that a user knows.
    ranks = rankdata(z.reshape(-1, len(mode.x)) @ skewed.T, axis=0)
    names: list[str] = []
    for values in posterior.values():
        own = rankdata(values.values.reshape(len(ranks), -1), axis=0)
        follows = np.abs(_standard(own).T @ _standard(ranks)).max(axis=1) > 0.9
        names += [x for x, found in zip(entry_labels(values), follows, strict=True) if found]
    finding = Message(
        "skewed",
        "The posterior is skewed in {parameters}: {mass:.0%} of it lies in a tail to which the "
        "normal approximation gives {normal_mass:.1%}, so the intervals are too short on that "
        "side. That happens where the data say little, as of a rating that is seldom left. Use "
        "{nuts}.",
        parameters=listing(as_in_summaries(reversed(names)), 4) or "some parameters",
        mass=float(masses.max()),
        normal_mass=float(ndtr(-_PROBE)),
        nuts=_NUTS,
    )
    return [finding]


def _standard(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0).clip(1e-300)


def _mass_beyond(job: Job, mode: Mode, axis: Floats) -> float:
    """The posterior's mass past the probe on one axis, by Barndorff-Nielsen's r*.

    Along the axis one parameter moves by a standard deviation, and the others follow it as they
    would under the normal law.
    """
    logp, gradient = job.density(mode.x + _PROBE * axis)
    fall = mode.logp - logp
    slope = -gradient @ axis
    if not (np.isfinite(fall) and np.isfinite(slope)):
        return 0.0
    if fall <= 0 or slope <= 0:
        return 0.5
    r = np.sqrt(2 * fall)
    return float(ndtr(-r - np.log(slope / r) / r))
