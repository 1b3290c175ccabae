"""The past years from which an outlook is tested."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wearline.core._errors import DataError
from wearline.core._messages import Message, Option
from wearline.data.inspections._internal import sightings_of, timeline_of
from wearline.data.inspections._networks import Network, components_of, first_component
from wearline.models.network._calendar import FEWEST_YEARS, years_on_record
from wearline.studies._backtest import whole_years
from wearline.studies._inventory import check_origin

YEARS_TO_FIT = 5  # on record before the first origin, and with it
_MOST_ORIGINS = 4


def usual_origins(parts: Mapping[Any, Network]) -> list[int]:
    """Years with inspections, spread over those that have enough years before and some after."""
    timeline = timeline_of(first_component(next(iter(parts.values()))))
    spans = [years_on_record(part) for part in parts.values()]
    every = [data for part in parts.values() for data in components_of(part).values()]
    inspected = np.unique(np.concatenate([np.unique(sightings_of(data).year) for data in every]))
    usable = [
        year
        for year in inspected.tolist()
        if timeline.first_year + YEARS_TO_FIT - 1 <= year < timeline.last_year
        and all(_can_be_fitted(span, year) for span in spans)
    ]
    if not usable:
        return []
    last = max(usable[0], min(usable[-1], timeline.last_year - 3))  # one year ahead says little
    wanted = np.linspace(usable[0], last, _MOST_ORIGINS).round()
    nearest = abs(np.subtract.outer(wanted, usable)).argmin(axis=1)
    return sorted({usable[k] for k in nearest})


def _can_be_fitted(span: range, origin: int) -> bool:
    """Whether a part that was rated over these years has enough of them, or is not yet there."""
    if not span or origin < span[0]:
        return True
    return min(origin, span[-1]) - span[0] + 1 >= YEARS_TO_FIT or origin > span[-1]


def checked_origins(origins: Sequence[int], network: Network) -> list[int]:
    """A user's years in order, once each is known to leave years to fit and to score."""
    if np.ndim(origins) and not len(origins):
        return []
    years = years_on_record(network)
    listed = whole_years("origins", origins).tolist()
    for origin in listed:
        check_origin(origin, np.ones(1, int), years)
        if origin - years[0] + 1 < FEWEST_YEARS:
            raise DataError(
                Message(
                    "origin_too_early",
                    "{origins} leaves too few years to fit. Give {earliest} or later.",
                    origins=Option("origins", origin),
                    earliest=years[0] + FEWEST_YEARS - 1,
                )
            )
    return listed
