"""The observed transitions beside replicated ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from wearline.core._arrays import Floats, Integers, whole_copies
from wearline.core._description import Likelihood, PairChances
from wearline.core._draws import estimable, points, thinned
from wearline.core._errors import WearlineError, check_count, check_level, suggest
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.core._labels import interval_ends, interval_names
from wearline.core._messages import Call, Message, Option
from wearline.core._types import Point
from wearline.core.environment._tables import Tables
from wearline.data.files._table import find_column
from wearline.data.inspections._parts import rows_of, weights_of
from wearline.diagnostics._pointwise import described

LEAST_P = 0.01
_BINS = 5
_MOVES = ("improved", "stayed", "dropped 1", "dropped 2 or more")


@dataclass(frozen=True, repr=False)
class PredictiveCheck(Tables):
    """The result of `predictive_check`. `plots.predictive_check` draws it.

    Attributes
    ----------
    p_values
        For each check, the share of replicates that lie as far from the expected counts as the
        data do, by Freeman and Tukey's measure.
    table
        For each check, level and outcome: the ``observed`` count; the ``expected`` one with its
        interval; and the two-sided ``p`` of the observed count.
    """

    p_values: pd.Series
    table: pd.DataFrame

    @property
    def ok(self) -> bool:
        """Whether every check's p-value is at least 0.01."""
        return bool((self.p_values >= LEAST_P).all())


@checks_keywords
def predictive_check(
    fit: FitLike,
    *,
    by: str | Sequence[str] | None = None,
    draws: int = 400,
    level: float = 0.9,
    seed: int | None = 0,
) -> PredictiveCheck:
    """Count the transitions in the data, and in replicates at each pair's own interval.

    Parameters
    ----------
    fit
        Of any factory. One by ``method="prior"`` checks the prior. After ``"mle"`` the replicates
        are all at the estimate.
    by
        ``"rating"``, and columns such as ``"interval"``; numbers are cut into five bins. The
        default is those two, and the model's group if it has one.
    draws, seed
        How many replicates, and their seed.
    level
        The probability within the intervals.

    Returns
    -------
    PredictiveCheck
        The observed counts, beside the replicates' means and intervals.
    """
    check_level(level)
    check_count("draws", draws, least=20)
    description = described(fit, "predictive_check")
    options = (draws, level, seed)
    if description.linked is not None:
        sides = {name: _check(fit.side(name), by, *options) for name in description.linked.sides}
        renamed = [
            (
                x.p_values.add_prefix(f"{name}: "),
                x.table.rename(lambda c, n=name: f"{n}: {c}", level=0),
            )
            for name, x in sides.items()
        ]
        return PredictiveCheck(*(pd.concat(x) for x in zip(*renamed, strict=True)))
    return _check(fit, by, *options)


def _check(fit: FitLike, by: Any, draws: int, level: float, seed: int | None) -> PredictiveCheck:
    description = described(fit, "predictive_check")
    rows = rows_of(fit.data)
    likelihood = description.likelihood(fit.data)
    weight = weights_of(fit.data)
    deterioration = description.deterioration
    rated = deterioration is not None
    outcomes = list(map(str, likelihood.outcomes))
    if by is None:
        by = ["rating", "interval", description.group] if rated else ["all"]
    names = [by] if isinstance(by, str) else by
    levels = {x: _levels(rows, weight, x, rated) for x in names if x is not None}
    if not levels:
        raise WearlineError("by must name at least one check, such as 'rating'.")
    size = 0 if deterioration is None else len(deterioration.scale)
    moves = [*_MOVES, *outcomes[size:]] if rated else outcomes

    def count(row: Any, start: Integers, outcome: Integers, weight: Floats) -> list[Any]:
        move = np.where(
            outcome < size, (outcome - start).clip(-1, 2) + 1, outcome - size + 4 * rated
        )
        return [
            np.bincount(start * len(outcomes) + outcome, weight, size * len(outcomes))
            if own is None
            else np.bincount(
                own.codes.astype(int)[row] * len(moves) + move,
                weight,
                len(own.categories) * len(moves),
            )
            for own in levels.values()
        ]

    rng = np.random.default_rng(seed)
    sample = list(points(thinned(fit.posterior, draws)))
    if not estimable(sample[0]):
        raise WearlineError(
            Message(
                "not_estimable",
                "Some parameters are not estimable, so nothing can be replicated. See {call}.",
                call=Call("fit.diagnose()"),
            )
        )
    replicas = [
        count(*_replicate(likelihood, weight, sample[n % len(sample)], rng)) for n in range(draws)
    ]

    tables = {}
    p_values = {}
    counts = count(slice(None), *likelihood.observed, weight)
    for k, (name, own) in enumerate(levels.items()):
        observed = counts[k]
        replicated = np.array([x[k] for x in replicas])
        both = np.sqrt(np.vstack([observed, replicated]))
        distance = ((both - both.mean(axis=0)) ** 2).sum(axis=1)
        p_values[name] = (distance >= distance[0]).mean()
        labels = (
            (outcomes[:size], outcomes) if own is None else (list(map(str, own.categories)), moves)
        )
        table = pd.DataFrame({"observed": observed, "expected": replicated.mean(axis=0)})
        table[interval_names(level)] = interval_ends(replicated, level)
        tails = np.minimum((both >= both[0]).mean(axis=0), (both <= both[0]).mean(axis=0))
        table = table.assign(p=(2 * tails).clip(max=1)).set_axis(pd.MultiIndex.from_product(labels))
        tables[name] = table[both.any(axis=0)]
    table = pd.concat(tables, names=["check", "level", "outcome"])
    return PredictiveCheck(pd.Series(p_values, name="p").rename_axis("check"), table)


def _replicate(
    likelihood: Likelihood, weight: Floats, point: Point, rng: np.random.Generator
) -> tuple[Any, Integers, Integers, Floats]:
    """Rows of the data, each with its first rating, a new outcome, and a weight."""
    copies = whole_copies(weight)
    if (copies == 1).all():
        return slice(None), *likelihood.replicate(point, rng), weight
    # A row of weight w is w pairs, each with its own fate.
    chances = cast(PairChances, likelihood).chances(point).clip(0)
    counts = rng.multinomial(copies, chances / chances.sum(axis=1, keepdims=True))
    row, outcome = np.nonzero(counts)
    return row, likelihood.observed[0][row], outcome, counts[row, outcome] * (weight / copies)[row]


def _quantiles(values: pd.Series, weight: Floats, levels: Floats) -> Floats:
    """As NumPy would give them if each value were written out as often as it counts."""
    order = np.argsort(values.to_numpy(float))[: values.count()]
    ordered = values.to_numpy(float)[order]
    reached = whole_copies(weight)[order].cumsum()
    place = levels * (reached[-1] - 1)
    low, high = (ordered[np.searchsorted(reached, f(place), "right")] for f in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)


def _levels(rows: pd.DataFrame, weight: Floats, name: str, rated: bool) -> pd.Categorical | None:
    if name == ("rating" if rated else "all"):
        return None if rated else pd.Categorical(["all"] * len(rows))
    column = find_column(name, rows.columns)
    if column is None:
        raise WearlineError(
            Message(
                "no_such_column",
                "{by} is not a column. {suggestion}",
                by=Option("by", name),
                suggestion=suggest(name, ["rating", *rows]),
            )
        )
    values = rows[column]
    if pd.api.types.is_float_dtype(values) and values.nunique() > _BINS:
        edges = np.unique(_quantiles(values, weight, np.linspace(0, 1, _BINS + 1)))
        edges = edges if len(edges) > 2 else np.linspace(edges[0], edges[-1], _BINS + 1)
        values = pd.cut(values, edges, include_lowest=True, precision=2)
        # pandas lowers the first edge by a subtraction, which leaves 0.12000000000000001.
        values = values.cat.rename_categories(lambda x: pd.Interval(round(x.left, 12), x.right))
    found = pd.Categorical(values).remove_unused_categories()
    return found.add_categories("missing").fillna("missing") if values.isna().any() else found
