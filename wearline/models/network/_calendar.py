"""The years to which a network model was fitted."""

from dataclasses import dataclass
from typing import Self

from wearline.core._errors import DataError
from wearline.data.inspections._internal import sightings_of, timeline_of
from wearline.data.inspections._networks import Network, components_of, first_component
from wearline.data.inspections._timeline import Timeline

FEWEST_YEARS = 4


@dataclass(frozen=True)
class FittedYears:
    """What the timeline said when the model was made. A saved fit holds these fields by name.

    Attributes
    ----------
    first, last
        The whole years.
    present
        The date at which the last of them is taken to end.
    dated
        Whether the records have dates, and are no yearly editions.
    """

    first: int
    last: int
    present: float
    dated: bool

    @classmethod
    def of(cls, timeline: Timeline) -> Self:
        """From a timeline with a calendar."""
        assert timeline.recorded_to is not None
        dated = timeline.clock == "dates"
        return cls(timeline.first_year, timeline.last_year, timeline.recorded_to, dated)


def years_on_record(network: Network) -> range:
    """The file's whole years over which these assets, which may be a part of it, were rated."""
    timeline = timeline_of(first_component(network))
    years = [
        seen.year[timeline.believes(seen.time)]
        for seen in map(sightings_of, components_of(network).values())
    ]
    if not any(map(len, years)):
        return range(0)
    first = max(timeline.first_year, min(int(own.min()) for own in years if len(own)))
    last = min(timeline.last_year, max(int(own.max()) for own in years if len(own)))
    return range(first, last + 1)


def has_enough_years(network: Network) -> bool:
    """Whether the model can tell how years differ.

    One year that has begun in earnest will do for the last, since releases have accepted that.
    """
    begun = timeline_of(first_component(network)).begun
    is_well_begun = begun is not None and not begun.is_slight
    return len(years_on_record(network)) + is_well_begun >= FEWEST_YEARS


def check_years(network: Network) -> None:
    """Raise unless there are enough years."""
    if has_enough_years(network):
        return
    years = years_on_record(network)
    span = f" ({years[0]} to {years[-1]})" if years else ""
    raise DataError(
        f"network_model needs ratings of at least {FEWEST_YEARS} whole calendar years, to tell "
        f"how years differ, and these data have {len(years)}{span}. Read more years' files "
        "together; or use hazard_model, which forecasts without repairs."
    )
