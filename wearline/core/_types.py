"""The names of types that the layers share."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from wearline.core._arrays import Floats

Method: TypeAlias = Literal["nuts", "metropolis", "laplace", "mle", "prior"]
Point: TypeAlias = Mapping[str, Floats]  # one value of each variable, by name

Model: TypeAlias = Any  # a pm.Model, which this layer may not import
Data: TypeAlias = Any  # Inspections, a DataFrame, or a dict of those: whatever a saved fit can hold
