"""Where a formula's functions and comparisons differ from formulaic's and pandas' own."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import basis_spline, stateful_transform

from wearline.core._errors import DataError, DataWarning, counted, suggest, warn
from wearline.core._messages import Message
from wearline.core._scale import label_key

_FAR = 0.25  # of the range that a spline was fitted on


@stateful_transform
def level_spline(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
    """The transform ``bs``, made to stay level beyond the range that it was fitted on.

    A covariate that grows, as traffic does, is beyond that range even in a fit's latest records.
    """
    basis = basis_spline(x, *args, _state=_state, **({"extrapolation": "clip"} | options))
    low = _state["lower_bound"]
    high = _state["upper_bound"]
    far = np.abs(np.asarray(x) - (low + high) / 2) > (0.5 + _FAR) * (high - low)
    if far.any() and "extrapolation" not in options:
        warn(
            Message(
                "spline_extrapolated",
                "A spline was fitted on {covariate} from {low:.6g} to {high:.6g}, and is asked "
                "for {values} far outside that, such as {example:.6g}. It stays level there. "
                "Check the unit, or choose with bs(…, extrapolation='clip') or 'extend'.",
                covariate=getattr(x, "name", None) or "values",
                low=low,
                high=high,
                values=counted(far.sum(), "value"),
                example=np.asarray(x)[far][0],
            ),
            DataWarning,
        )
    return basis


class Ordered(pd.Series):
    """A column of categories as text, in which ``<`` and ``>`` follow the categories' order.

    A pandas Categorical would compare alike, but formulaic would then take its first category for
    the reference level, and not the first in the alphabet.
    """

    _metadata = ["_name", "categories"]  # noqa: RUF012 - pandas' way to declare an attribute

    @classmethod
    def of(cls, values: pd.Series, categories: Sequence[str]) -> "Ordered":
        """The values, with the categories from the lowest to the highest."""
        column = cls(values)
        column.categories = categories
        return column

    def _place(self, value: Any) -> int:
        for key in (str, label_key):
            keys = [key(category) for category in self.categories]
            if key(value) in keys:
                return keys.index(key(value))
        raise DataError(
            f"The ordered column {self.name!r} has no category {value!r}. "
            f"{suggest(value, self.categories)}"
        )

    def _places(self, values: Any) -> Any:
        if np.ndim(values) == 0:
            return self._place(values)
        codes, distinct = pd.factorize(np.asarray(values))
        return np.array([self._place(x) for x in distinct], int)[codes]

    def _compared(self, other: Any, relation: Callable[[Any, Any], Any]) -> pd.Series:
        return pd.Series(relation(self._places(self), self._places(other)), self.index)

    def __lt__(self, other: Any) -> pd.Series:
        return self._compared(other, operator.lt)

    def __le__(self, other: Any) -> pd.Series:
        return self._compared(other, operator.le)

    def __gt__(self, other: Any) -> pd.Series:
        return self._compared(other, operator.gt)

    def __ge__(self, other: Any) -> pd.Series:
        return self._compared(other, operator.ge)
