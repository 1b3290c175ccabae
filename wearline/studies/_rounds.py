"""A survey in rounds: place, observe, refit."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import pymc as pm

from wearline.core._errors import WearlineError, check_count
from wearline.core._keywords import passes_options_to
from wearline.inference._fit import fit
from wearline.inference._result import Fit
from wearline.voi._place import Placement, place


@passes_options_to(place)
def survey_rounds(
    table: pd.DataFrame,
    model: Callable[[pd.DataFrame], pm.Model],
    observe: Callable[[pd.DataFrame], pd.DataFrame],
    sites: pd.DataFrame,
    n: int,
    *,
    rounds: int,
    fitting: Mapping[str, Any] | None = None,
    **options: Any,
) -> list[tuple[Fit, Placement]]:
    """Place ``n`` points by their value, observe them, refit, and repeat.

    Parameters
    ----------
    table, model
        The observations so far, and a function that makes a `gaussian_field` from such a table.
    observe
        Takes the points chosen, and gives the rows to add to the table.
    sites, n, **options
        Those of `voi.place`. A candidate is chosen once at most.
    rounds
        How many.
    fitting
        Options for `fit`.

    Returns
    -------
    list[tuple[Fit, Placement]]
        Each round's fit and placement; and last the final fit, with a placement of no points, whose
        ``sites`` say where to act.
    """
    check_count("rounds", rounds, least=0)
    history = []
    for count in [n] * rounds + [0]:
        fitted = fit(model(table), **(fitting or {}))
        placed = place(fitted, sites, count, **options)
        history.append((fitted, placed))
        if len(placed.points):
            new = observe(placed.points)
            if not isinstance(new, pd.DataFrame):
                raise WearlineError(
                    "observe must return the points as a DataFrame, with their values."
                )
            table = pd.concat([table, new], ignore_index=True)
            if options.get("candidates") is not None:
                options["candidates"] = options["candidates"].drop(placed.points.index)
    return history
