"""Models ranked by how well they would predict an entry that they had not seen."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, Mask, whole_copies
from wearline.core._draws import thinned
from wearline.core._errors import FitWarning, WearlineError, warn
from wearline.core._fits import FitLike, check_fit
from wearline.core._keywords import checks_keywords
from wearline.core._types import Data
from wearline.core.environment._arviz import leave_one_out
from wearline.data.inspections._edits import take_in_improved
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import coded_pairs, roles_of
from wearline.data.inspections._parts import ROW, some_of, weights_of
from wearline.data.inspections._runs import follows, from_new
from wearline.diagnostics._pointwise import by_unit, described

Fits = Mapping[Any, FitLike] | Sequence[FitLike]
MAX_PARETO_K = 0.7


def _named(fits: Fits) -> dict[Any, FitLike]:
    if not isinstance(fits, Mapping | Sequence) or not fits:
        raise WearlineError("Give the fits as a dict by name, such as {'plain': a, 'mixed': b}.")
    return dict(fits) if isinstance(fits, Mapping) else dict(enumerate(fits))


def row_keys(data: Data) -> Any:
    """A number for each row that depends on its place in the source."""
    if isinstance(data, Mapping):
        return np.concatenate([row_keys(x) for x in data.values()])
    if not isinstance(data, Inspections):
        return pd.util.hash_pandas_object(data[ROW], index=False).to_numpy()
    named = [x for x in (roles_of(data).asset, roles_of(data).time) if x is not None]
    table = data.pairs[["before", "after", "interval", *named]]
    table = table.assign(row=coded_pairs(data).source_row * (len(named) < 2))
    return pd.util.hash_pandas_object(table, index=False).to_numpy()


@checks_keywords
def common_rows(fits: Fits) -> Data:
    """The data that all the fits used. Fit each model to it again, and `compare` takes them.

    Parameters
    ----------
    fits
        Fits of the same file, which may have set different rows aside.

    Returns
    -------
    Inspections or pd.DataFrame
        The shared rows, as data that the models take. An improved pair is among them only if
        every fit used it, so no model can take it in again. If one model added pairs from
        construction, as `weibull_hazard` does, the shared histories keep them for every model.
    """
    used = []
    for fit in _named(fits).values():
        check_fit(fit, "common_rows")
        used.append(fit.data)
    if not all(isinstance(x, Inspections) for x in used):
        return some_of(used[0], _in_all(used[0], used))
    data = max(used, key=lambda x: from_new(x).sum())
    data = take_in_improved(data, np.ones(len(data.improved), bool))
    shared = _in_all(data, used)
    opens_shared_history = from_new(data) & np.append((follows(data) & shared)[1:], False)
    return as_read(some_of(data, shared | opens_shared_history), censored=True)


def _in_all(data: Data, others: Sequence[Data]) -> Mask:
    keys = row_keys(data)
    return np.all([np.isin(keys, row_keys(x)) for x in others], axis=0)


def _shared_units(fits: dict[Any, FitLike]) -> Integers:
    """Each row's entry in the model with the largest entries, once all are known to be alike."""
    laws = {name: described(fit, "compare").likelihood(fit.data) for name, fit in fits.items()}
    (leader, first), *others = fits.items()
    for name, fit in others:
        one = laws[leader]
        two = laws[name]
        if one.explains != two.explains:  # which no choice of rows can mend
            raise WearlineError(
                f"{leader!r} explains {one.explains}, and {name!r} {two.explains}, so their "
                "likelihoods cannot be compared. Compare their forecasts, by studies.backtest."
            )
        pairs = [(of(first.data), of(fit.data)) for of in (weights_of, row_keys)]
        # A table's outcomes are bins of residuals, which differ from model to model.
        if not isinstance(fit.data, pd.DataFrame):
            pairs += zip(one.observed, two.observed, strict=True)
        if not all(np.array_equal(*x) for x in pairs):
            raise WearlineError(
                f"{leader!r} and {name!r} were fitted to different rows ({len(one.entry):,} and "
                f"{len(two.entry):,}), so their scores cannot be compared. Refit both to "
                "diagnostics.common_rows(fits), on one scale."
            )
    return min((x.entry for x in laws.values()), key=np.max)


def pointwise_loo(fit: FitLike, unit: Integers, draws: int | None) -> tuple[Floats, Floats, Floats]:
    """For each unit: its score left out, its score in the fit, and its Pareto k."""
    found = np.zeros((3, unit.max() + 1))
    description = described(fit, "compare")
    posterior = thinned(fit.posterior, draws)
    for units, logp in by_unit(description, fit.data, posterior, unit):
        # Alike units are smoothed once, and those that no parameter touches not at all.
        _, kept, which = np.unique(logp[0] + 1j * logp[-1], return_index=True, return_inverse=True)
        logp = logp[:, kept]
        top = logp.max(axis=0)
        varies = np.ptp(logp, axis=0) > 1e-12
        own = np.stack([top, top + np.log(np.exp(logp - top).mean(axis=0)), 0 * top])
        if varies.any():
            own[0, varies], own[2, varies] = leave_one_out(logp[:, varies])
        found[:, units] = own[:, which]
    return found[0], found[1], found[2]


@checks_keywords
def compare(fits: Fits, *, draws: int | None = 1000) -> pd.DataFrame:
    """Rank fits of the same rows: by PSIS-LOO, or by AIC if all are by maximum likelihood.

    One pair is left out at a time; or one history, if any of the models is of whole histories.

    Parameters
    ----------
    fits
        By name, or a list.
    draws
        How many evenly spaced draws to use. Memory does not grow with the data.

    Returns
    -------
    pd.DataFrame
        The best first. ``elpd`` is the expected log score of new data, ``p_loo`` the effective
        parameters, and ``difference`` the gap to the best; ``high_k`` counts the entries whose
        Pareto k is too high to trust. After ``"mle"``: ``log_likelihood``, ``aic`` and its
        ``difference``.
    """
    named = _named(fits)
    unit = _shared_units(named)
    methods = {fit.method for fit in named.values()}
    if methods == {"mle"}:
        rows = {name: (x.max_log_likelihood, x.aic) for name, x in named.items()}
        table = pd.DataFrame(rows.values(), list(rows), ["log_likelihood", "aic"])
        table = table.sort_values("aic")
        return table.assign(difference=table["aic"] - table["aic"].min()).rename_axis("model")
    if methods & {"mle", "prior"}:
        raise WearlineError("Compare fits that all have posterior draws, or that are all by 'mle'.")

    weight = weights_of(next(iter(named.values())).data)[np.unique(unit, return_index=True)[1]]
    scores = {name: pointwise_loo(fit, unit, draws) for name, fit in named.items()}
    best = max((x[0] for x in scores.values()), key=lambda x: weight @ x)

    def total(values: Floats) -> tuple[Any, Any]:
        return weight @ values, np.sqrt(weight @ (values - np.average(values, weights=weight)) ** 2)

    found = {}
    copies = whole_copies(weight)
    for name, (loo, within, k) in scores.items():
        high = int(copies[k > MAX_PARETO_K].sum())
        found[name] = (*total(loo), weight @ (within - loo), *total(loo - best), high)
        if high:
            warn(
                f"{name!r}: Pareto k exceeds {MAX_PARETO_K} for {high:,} of {copies.sum():,} "
                "entries, so its elpd may be too high. Use studies.cross_validate.",
                FitWarning,
            )
    columns = ["elpd", "std_error", "p_loo", "difference", "difference_error", "high_k"]
    table = pd.DataFrame(found.values(), list(found), columns).rename_axis("model")
    return table.sort_values("elpd", ascending=False)
