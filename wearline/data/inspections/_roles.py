"""The part that each column of some inspections plays."""

from dataclasses import dataclass

from wearline.core._scale import Label
from wearline.data.inspections._censoring import Censoring


@dataclass(frozen=True)
class Roles:
    """The columns that have a part to play, by name."""

    asset: str | None = None
    time: str | None = None
    rating: str | None = None
    weight: str | None = None
    built: tuple[str | float, ...] = ()  # or one time for all
    past: tuple[str, ...] = ()  # those that forecasts must advance
    censored: Censoring = ()
    cuts: tuple[float, ...] = ()  # of a measure into the ratings, times the sign
    sign: int = 1  # -1 where a lower measure is worse
    bands: tuple[int, ...] = ()  # if the user's ratings were cut finer: the one that each lies in
    band_scale: tuple[tuple[Label, ...], ...] = ()  # and the groups of the user's scale

    @property
    def measure(self) -> str:
        """The column with the values from which the ratings were cut."""
        return f"{self.rating}_value"
