"""Forecasts from a fitted deterioration model, as labelled arrays that keep ``chain`` and ``draw``.

A fit of `network_model` forecasts the network with its repairs, by whole years. Any other says what
happens if nothing is repaired. Each result's ``attrs["assumes"]`` says which, and its
``attrs["meaning"]`` whether it is of the rating on record, the true rating, or having reached one.

These arguments mean the same wherever they appear.

at
    Covariates: a dict for one asset, or a DataFrame (or a dict of lists) for several, which adds
    the dimension ``asset``. Left out, it is the training data's typical asset, which the result's
    ``attrs["at"]`` names. Models of ageing also read ``age`` or ``years_in_rating``, by default 0.
start
    The rating to start from, by default the best; or one for each row of ``at``, which as a Series
    is matched by its index; or ``"latest"``
    for each asset as last inspected. With ``"latest"``, ``at`` defaults to ``fit.data.standing``,
    and the result's ``attrs["left_out"]`` says who has left the network. ``at`` may also be any
    rows of ``fit.data.latest``, which are never filtered; newer `Inspections`, or rows of their
    ``latest``; or an `inventory` with the assets that nobody surveyed. An asset starts from all
    that its records say: its past, the chance that it was misrated, and any repair logged since.
origin
    With ``"latest"``: the calendar year from which ``years`` count. Left out, they count from
    each asset's own latest inspection; or after `network_model`, from ``fit.data.today``.
repairs
    After `repair_recovery`: the years and kinds of repairs that every asset gets, as
    ``{5: "overlay"}`` or a list of such pairs. Left out, there are only those in the log.
draws
    Use about this many evenly spaced draws, to save time and memory.
"""

from wearline.forecast._condition import condition, simulate, transition_matrix
from wearline.forecast._groups import rank_groups, treatment_effect
from wearline.forecast._hot_spots import hot_spots
from wearline.forecast._inventory import inventory
from wearline.forecast._life import (
    ends,
    expected_life,
    hazards,
    intensities,
    life_distribution,
    median_years,
)
from wearline.forecast._pavement import grades, pavement_grade, pavement_index
from wearline.forecast._repairs import repair_gains, unseen_ratings
from wearline.forecast._shares import shares

__all__ = [
    "condition",
    "ends",
    "expected_life",
    "grades",
    "hazards",
    "hot_spots",
    "intensities",
    "inventory",
    "life_distribution",
    "median_years",
    "pavement_grade",
    "pavement_index",
    "rank_groups",
    "repair_gains",
    "shares",
    "simulate",
    "transition_matrix",
    "treatment_effect",
    "unseen_ratings",
]
