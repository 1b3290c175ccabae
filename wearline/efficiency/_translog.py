"""The translog formula, and the elasticities of any frontier."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from wearline.core._errors import WearlineError, check_choice
from wearline.core._fits import FitLike
from wearline.core._keywords import checks_keywords
from wearline.data.formulas._formula import parse
from wearline.efficiency._scores import frontier_of, mean_table

_STEP = 1e-4


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


@checks_keywords
def translog(
    cost: str, outputs: str | Sequence[str], prices: Sequence[str] = (), *, homogeneous: bool = True
) -> str:
    """The formula of a translog frontier: centred logs, their half squares, and their products.

    Parameters
    ----------
    cost, outputs, prices
        Columns. For a production frontier, give the output and then the inputs.
    homogeneous
        Divide the cost and the prices by the last price, so that doubling all prices doubles cost.

    Returns
    -------
    str
        A formula for `cost_frontier`.
    """
    names = [cost, *_listed(outputs), *_listed(prices)]
    if len(set(names)) < max(len(names), 2):
        raise WearlineError("translog needs a cost and at least one output, and no column twice.")
    first, *rest = (x if x.isidentifier() else f"`{x}`" for x in names)
    if homogeneous and len(prices):
        last = rest.pop()
        count = len(_listed(outputs))
        first = f"{first} / {last}"
        rest = rest[:count] + [f"{x} / {last}" for x in rest[count:]]
    logs = [f"center(np.log({x}))" for x in rest]
    terms = (
        logs + [f"I({x} ** 2 / 2)" for x in logs] + [f"{a}:{b}" for a, b in combinations(logs, 2)]
    )
    return f"np.log({first}) ~ {' + '.join(terms)}"


@checks_keywords
def elasticities(
    fit: FitLike,
    outputs: str | Sequence[str],
    prices: Sequence[str] = (),
    *,
    at: Mapping[str, Any] | None = None,
    level: float = 0.9,
) -> pd.DataFrame:
    """The percent change in the frontier for one percent more of each column, and returns to scale.

    Returns to scale are above 1 where size pays: one over the sum of the outputs' elasticities for
    a cost frontier, and the sum of the inputs' for a production frontier.

    Parameters
    ----------
    fit
        Of `cost_frontier`, with a log as its response.
    outputs, prices
        Columns, as in `translog`.
    at
        Where to take them. The default is each of those columns' geometric mean.
    level
        The probability within the intervals.

    Returns
    -------
    pd.DataFrame
        A row for each column, in percent per percent, with its interval.
    """
    model = frontier_of(fit)
    names = [*_listed(outputs), *_listed(prices)]
    linear = model.linear
    known = sorted({*linear.design.typical, *parse(f"~ I({linear.response})").columns})
    for name in [*names, *(at or {})]:
        check_choice("column", name, known)
    centre = {x: np.exp(np.log(fit.data[x]).mean()) for x in names}
    base = fit.data.iloc[[0]].assign(**linear.design.typical | centre | dict(at or {}))
    rows = pd.concat(
        [base.assign(**{x: base[x] * np.exp(h)}) for x in names for h in (_STEP, -_STEP)]
    )
    # A price that divides the cost acts through the response too.
    gaps = fit.predict(rows).values.reshape(-1, len(rows)) - linear.observed(rows)
    draws = (gaps[:, ::2] - gaps[:, 1::2]) / (2 * _STEP)
    scale = draws[:, : len(_listed(outputs))].sum(axis=1) ** -model.sign
    return mean_table(
        "elasticity", np.column_stack([draws, scale]), [*names, "returns to scale"], level
    )
