"""Treatments given during inspections, which go to the damage that grows fastest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from wearline.core._arrays import Floats
from wearline.core._errors import DataError, WearlineError, check_level
from wearline.core._keywords import passes_options_to
from wearline.core._labels import interval_ends, interval_names, product_index
from wearline.core._scale import Label
from wearline.core.environment._tables import Tables
from wearline.data.inspections._inspections import Inspections, as_read
from wearline.data.inspections._internal import coded_pairs, pair_flags, scale_of
from wearline.data.inspections._parts import some_of
from wearline.forecast import hazards
from wearline.inference._fit import fit
from wearline.inference._result import Fit
from wearline.models._presets import dropout_hazard, markov_hazard

_PATHS = 2**13
_DRAWS = 400
# For each share of the damage, its process without treatment and with it.
_SHARES = {"fast": (4, 1), "slow": (2, 6), "all": (3, 5)}


@dataclass(frozen=True, repr=False)
class Treatments(Tables):
    """The result of `treatments`.

    Attributes
    ----------
    processes
        The expected life of each of the six, in years.
    effects
        For each share and each rating treated: the change in each rating's count for one more
        treatment.
    fits
        Of the processes 1, 2, 3 and 5.
    """

    processes: pd.DataFrame
    effects: pd.DataFrame
    fits: dict[int, Fit]


@passes_options_to(fit)
def treatments(
    data: Inspections,
    *,
    treated: str,
    lost_at: Sequence[Label],
    missing_at: Sequence[Label],
    restored_to: Label | None = None,
    years: float = 5,
    level: float = 0.9,
    restores: Label | None = None,
    **options: Any,
) -> Treatments:
    """What one more treatment does to the counts of damage in each rating, some years on.

    Parameters
    ----------
    data
        Pairs of inspections of damage.
    treated
        A column of true and false: whether the pair began with a treatment. Its ``before`` is
        the rating that the treatment left.
    lost_at
        The poor ratings in which the untreated pairs lack the fast damage.
    missing_at
        The good ratings in which the treated pairs lack the slow damage.
    restores
        The rating that a treatment leaves. The default is the best.
    restored_to
        Another name for it.
    years, level
        The horizon, and the probability within the intervals.
    **options
        Those of `fit`.

    Returns
    -------
    Treatments
        The counts with and without the treatment.
    """
    check_level(level)
    if options.get("method") == "mle" or not years > 0:
        raise WearlineError("treatments needs a positive horizon, and a method that gives draws.")
    data = as_read(data)
    flags = pair_flags(data, treated, "treated")
    labels = data.ratings
    if flags.all() or not flags.any():
        raise DataError(f"The column {treated!r} must mark some pairs as treated, and not all.")
    if restores is not None and restored_to is not None:
        raise WearlineError("restores and restored_to say the same thing. Give restores.")
    name, given = ("restores", restores) if restored_to is None else ("restored_to", restored_to)
    restored = 0 if given is None else scale_of(data).position(given, name)
    yes = some_of(data, flags)
    no = some_of(data, ~flags)
    models = {
        1: markov_hazard(yes),
        2: markov_hazard(no),
        3: dropout_hazard(no, lost_at=lost_at, lost="unknown"),
        5: dropout_hazard(yes, lost_at=missing_at, lost="unknown"),
    }
    fits = {number: fit(model, **options) for number, model in models.items()}

    share = float(np.average(flags, weights=coded_pairs(data).weight))
    tails = {
        4: (3, slice(0, max(1, round(share * _PATHS)))),
        6: (5, slice(min(round(share * _PATHS), _PATHS - 1), None)),
    }
    # The same quasi-random paths for every draw, so that the intervals hold no noise of theirs.
    waits = -np.log(qmc.Sobol(len(labels) - 1, seed=0).random(_PATHS))
    rng = np.random.default_rng(0)
    life = {}
    moves = {}
    for number in range(1, 7):
        source, tail = tails.get(number, (number, slice(None)))
        rates = hazards(fits[source], draws=_DRAWS).values.reshape(-1, len(labels) - 1)
        # Shuffled, since fits with one seed have their draws in step.
        found = [_follow(waits / x, tail, years) for x in rng.permutation(rates)]
        life[number], moves[number] = (np.array(x) for x in zip(*found, strict=True))

    def table(draws: Floats, index: pd.Index) -> pd.DataFrame:
        values = np.column_stack([draws.mean(axis=0), interval_ends(draws, level)])
        return pd.DataFrame(values, index, ["mean", *interval_names(level)])

    names = [(n, s, bool(k)) for s, own in _SHARES.items() for k, n in enumerate(own)]
    index = pd.MultiIndex.from_tuples(sorted(names), names=["process", "share", "treated"])
    changes = [moves[b][:, restored, None] - moves[a][:, restored:] for a, b in _SHARES.values()]
    cells = product_index(share=list(_SHARES), treated_at=labels[restored:], rating=labels)
    effects = table(np.stack(changes, axis=1).reshape(-1, len(cells)), cells)
    return Treatments(table(np.column_stack(list(life.values())), index), effects, fits)


def _follow(stays: Floats, tail: slice, years: float) -> tuple[float, Floats]:
    """For a slice of the paths by life: the mean life, and the moves after entering a rating."""
    if tail != slice(None):
        stays = stays[stays.sum(axis=1).argsort()[tail]]
    size = stays.shape[1] + 1
    entered = np.column_stack([np.zeros(len(stays)), stays.cumsum(axis=1)]).T
    reached = [(entered <= entered[k] + years).mean(axis=1) for k in range(size)]
    return entered[-1].mean(), -np.diff(reached, append=0)
