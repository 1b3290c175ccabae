"""The two methods that rest on the mode: maximum likelihood and Laplace's approximation."""

import numpy as np
import xarray as xr
from scipy.special import ndtr
from scipy.stats import rankdata

from wearline.core._arrays import Floats
from wearline.core._errors import WearlineError, listing
from wearline.core._labels import as_in_summaries, entry_labels
from wearline.core.environment._progress import progress_bar
from wearline.inference._mode import Mode, central_differences, find_mode
from wearline.inference._run import Job, Outcome

_CHECKED_DRAWS = 400
_LEAST_EFFICIENCY = 0.1
# In standard deviations. A 90% interval ends at 1.645, so this is a tenth of its width further out.
_PROBE = 1.95
_STOPPED = (
    "The optimiser stopped short of a maximum. Simplify the model, for instance with "
    "effects='shared', or use method='nuts'."
)


def _maximise(job: Job) -> tuple[Mode, list[str]]:
    with progress_bar("Maximising", job.progress):
        mode = find_mode(job.density)
    return mode, [] if mode.converged else [_STOPPED]


def run_mle(job: Job) -> Outcome:
    """The estimate as one draw, with standard errors by the delta method."""
    density = job.density
    mode, findings = _maximise(job)

    def at(x: Floats) -> dict[str, Floats]:
        return {name: value[0] for name, value in density.expand(x[None]).items()}

    def slopes(axes: Floats, step: float) -> dict[str, Floats]:
        """Of every variable, along each axis, as (axis, ...)."""
        axes = axes if axes.size else np.zeros((len(axes), 1))  # nothing may be estimable
        ahead, behind = (density.expand(mode.x + h * axes.T) for h in (step, -step))
        return {name: (ahead[name].astype(float) - behind[name]) / (2 * step) for name in ahead}

    roots = {"plain": mode.root}
    if (cluster_logp := job.reduced.cluster_logp) is not None and mode.root.size:
        scores = central_differences(lambda x: cluster_logp(at(x)), mode.x, mode.root)
        if (count := len(scores)) > 1:
            # The sandwich, with the usual allowance for few clusters.
            meat = np.transpose(np.linalg.qr(scores, mode="r")) * np.sqrt(count / (count - 1))
            roots["clustered"] = mode.root @ meat

    stop = {name: value.astype(float) for name, value in at(mode.x).items()}
    estimate = dict(stop)
    along = [slopes(root, 1e-4) for root in roots.values()]
    with np.errstate(all="ignore"):
        errors = {
            name: np.stack([np.sqrt((each[name] ** 2).sum(axis=0)) for each in along])
            for name in estimate
        }
        if mode.flat.size:
            # Whatever moves along a flat direction, by more than noise in that direction's axis,
            # is not pinned down by the data.
            loose, overall = slopes(mode.flat, 1e-3), slopes(np.eye(len(mode.x)), 1e-3)
            for name in estimate:
                share = (loose[name] ** 2).sum(axis=0) / (overall[name] ** 2).sum(axis=0)
                lost = (share > 1e-6) | ~np.isfinite(estimate[name])
                unsure = lost
                if name in job.reduced.bounded:
                    # At its bound a value has stopped moving. It stands, but has no error.
                    lost = lost & ~((loose[name] ** 2).sum(axis=0) < 1e-8)
                    unsure = lost | (unsure & ~(errors[name][0] > 1e-5))
                estimate[name] = np.where(lost, np.nan, estimate[name])
                errors[name] = np.where(unsure, np.nan, errors[name])
    if job.reduced.settle is not None:
        for name, value in job.reduced.settle(stop, estimate).items():
            errors[name] = np.where(value == estimate[name], errors[name], np.nan)
            estimate[name] = value

    posterior = density.labelled({k: x[None] for k, x in estimate.items()}, chain=[0], draw=[0])
    missing = as_in_summaries(
        label
        for name, values in posterior.isel(chain=0, draw=0, drop=True).items()
        for label, value in zip(entry_labels(values), values.values.ravel(), strict=True)
        if np.isnan(value) and name not in job.grafted
    )
    if missing:
        findings.append(
            f"Not estimable by maximum likelihood: {listing(missing)}. The likelihood has no peak "
            "in them, so they or their errors are NaN. Merge sparse ratings or categories, share "
            "the effects, or use method='nuts'."
        )
    groups = {"posterior": posterior, "standard_error": density.labelled(errors, kind=list(roots))}
    return Outcome(groups, {"max_log_likelihood": mode.logp, "parameters": len(mode.x)}, findings)


def run_laplace(job: Job) -> Outcome:
    """Draws from the normal law that matches the posterior at its mode."""
    if job.reduced.laplace is not None:
        with progress_bar("Approximating", job.progress):
            own = job.reduced.laplace(job.chains * job.draws, job.rng)
        points = job.density.flattened(own.values).reshape(job.chains, job.draws, -1)
        findings = [_STOPPED] * (not own.converged) + _far_from_normal(own.efficiency)
        return Outcome({"posterior": job.by_draw(points)}, {"efficiency": own.efficiency}, findings)
    mode, findings = _maximise(job)
    if mode.flat.size:
        raise WearlineError(
            "The posterior has no peak in some direction, so no normal law approximates it. "
            "Give proper priors, or use method='nuts'."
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


def _far_from_normal(efficiency: float) -> list[str]:
    return (not efficiency >= _LEAST_EFFICIENCY) * [
        "The posterior is far from normal: importance weights leave only "
        f"{efficiency:.0%} of the draws effective. Use method='nuts'."
    ]


def _missed_tail(job: Job, mode: Mode, z: Floats, posterior: xr.Dataset) -> list[str]:
    """A finding if a 90% interval stops well short of the posterior's own, on either side.

    Importance weights cannot show that, since no draw lands in the tail that is missed.
    """
    units = mode.root / np.linalg.norm(mode.root, axis=1, keepdims=True)
    masses = np.array([_mass_beyond(job, mode, mode.root @ u) for u in (*units, *-units)])
    skewed = units[(masses.reshape(2, -1) > 0.05).any(axis=0)]
    if not len(skewed):
        return []
    # The quantities that rise and fall with those parameters are the ones that a user knows.
    ranks, names = rankdata(z.reshape(-1, len(mode.x)) @ skewed.T, axis=0), []
    for values in posterior.values():
        own = rankdata(values.values.reshape(len(ranks), -1), axis=0)
        follows = np.abs(_standard(own).T @ _standard(ranks)).max(axis=1) > 0.9
        names += [x for x, found in zip(entry_labels(values), follows, strict=True) if found]
    names = as_in_summaries(reversed(names))
    return [
        f"The posterior is skewed in {listing(names, 4) or 'some parameters'}: "
        f"{masses.max():.0%} of it lies in a tail to which the normal approximation gives "
        f"{ndtr(-_PROBE):.1%}, so the intervals are too short on that side. That happens where "
        "the data say little, as of a rating that is seldom left. Use method='nuts'."
    ]


def _standard(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    return centred / np.linalg.norm(centred, axis=0).clip(1e-300)


def _mass_beyond(job: Job, mode: Mode, axis: Floats) -> float:
    """The posterior's mass past the probe on one axis, by Barndorff-Nielsen's r*.

    Along the axis one parameter moves by a standard deviation, and the others follow it as they
    would under the normal law.
    """
    logp, gradient = job.density(mode.x + _PROBE * axis)
    fall, slope = mode.logp - logp, -gradient @ axis
    if not (np.isfinite(fall) and np.isfinite(slope)):
        return 0.0
    if fall <= 0 or slope <= 0:
        return 0.5
    r = np.sqrt(2 * fall)
    return float(ndtr(-r - np.log(slope / r) / r))
