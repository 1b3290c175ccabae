"""Which assets have left the network, and why. Only the timeline asks."""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np
import pandas as pd

from wearline.core._arrays import Integers, Mask
from wearline.data.inspections._sightings import SAME_DATE, Sightings

USUAL_INTERVALS = 3  # without a record, after which an asset has left
_COMPONENT_INTERVALS = 1.5  # the same for a component, while the asset's others are rated


class Absence(StrEnum):
    """Why an asset, or one of its components, is not in the network. Saved fits hold the values."""

    MISSED_EDITION = "missed edition"
    MISSED_STATE_EDITION = "missed state edition"
    OVERDUE = "overdue"
    COMPONENT_STOPPED = "component stopped"
    ONLY_STRAY_DATES = "only stray dates"
    NOT_LISTED = "not listed"


def missed_their_turn(
    seen: Sightings, whole_file: Sightings, common_cycles: Sequence[int], last_year: int
) -> Mask:
    """Which assets were due in some edition up to the last whole one, and were not rated since."""
    next_turn = seen.next_turns(seen.cycles(common_cycles), np.unique(whole_file.year))
    return next_turn[seen.closes] <= last_year


def long_overdue(seen: Sightings, whole_file: Sightings, last_year: int) -> Mask:
    """Which assets have had no record for several of their usual intervals."""
    if whole_file.is_survey or seen.opens.all():
        return np.zeros(len(seen.ids), bool)
    # An asset on a long cycle is judged by that, and no gap that is often seen means departure.
    interval = np.fmax(seen.own_interval, seen.usual_interval)
    limit = np.maximum(USUAL_INTERVALS * interval, np.nanquantile(seen.gaps, 0.99))
    # The very last date may be the first record of a new round.
    most_were_seen = np.quantile(whole_file.time[whole_file.closes], 0.9, method="higher")
    return max(most_were_seen, last_year) - seen.time[seen.closes] > limit + SAME_DATE


def outlived(seen: Sightings, whole_file: Sightings, has_left: Mask) -> Mask:
    """Which assets went on being rated after this component of theirs had stopped."""
    asset_seen = pd.Series(whole_file.time[whole_file.closes], whole_file.ids)
    years_on = asset_seen.reindex(seen.ids).to_numpy() - seen.time[seen.closes]
    interval = np.fmax(seen.own_interval, seen.usual_interval or np.inf)
    return years_on > np.where(has_left, SAME_DATE, _COMPONENT_INTERVALS * interval)


def ratings_that_end(
    seen: Sightings, rating: Integers, ends: Sequence[int], today: float | None
) -> list[int]:
    """Those of a model's ``ends`` at which most assets' records stop.

    A final rating in which assets go on being rated is a grade like the others.
    """
    enters = seen.opens | (np.diff(rating, prepend=-1) != 0)
    could_go_on = ~seen.closes
    could_go_on |= seen.time + seen.usual_interval <= (np.inf if today is None else today)
    stopping = []
    for end in ends:
        entries = enters & could_go_on & (rating == end)
        if (entries & ~seen.closes).sum() <= entries.sum() / 2:
            stopping.append(end)
    return stopping
