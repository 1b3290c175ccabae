"""The description of `network_model`'s model of several components, and of their lowest rating."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import pandas as pd
import pymc as pm
import xarray as xr

from wearline.core._description import Description, LaplaceStatement, ReducedModel
from wearline.core._errors import check_choice
from wearline.core._prior import Prior
from wearline.core._types import Method
from wearline.data.inspections._edits import with_pairs
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of, timeline_of
from wearline.data.inspections._lowest import lowest_rating
from wearline.data.inspections._networks import components_of, on_one_timeline
from wearline.data.inspections._parts import some_of
from wearline.data.inspections._yearly import as_yearly, with_today_beside
from wearline.models.linked._sides import SidesLikelihood
from wearline.models.network._building import Series, build, reduced
from wearline.models.network._description import NetworkModel, without_prefix
from wearline.models.network._steering import steered
from wearline.models.ratings._building import admit

_LOWEST_STATEMENT = (
    " An asset's components tend to move in the same year, so its class is not forecast from "
    "theirs. Its lowest rating is fitted as one more series, in the same way but by itself."
)


@dataclass(frozen=True)
class JointNetwork(Description):
    """A `Description` of several components, whose data are a dict by component.

    Attributes
    ----------
    whole, lowest_name
        The model of each asset's lowest rating, and its name as a side. A single component needs
        none, and a fit that was saved in format 3 has none. That series restates the components'
        records, so the summary, the priors and the likelihood of the whole fit leave it out.
    """

    network: NetworkModel
    whole: NetworkModel | None = None
    lowest_name: str | None = None

    is_of_inventory: ClassVar[bool] = True
    kind: ClassVar[str] = "network_model_of_components"

    @property
    def linked(self) -> Self:
        """Each component is a side."""
        return self

    @property
    def composite(self) -> Self:
        """The worst of an asset's components sets its class."""
        return self

    @property
    def steerable(self) -> Self:
        """Each series may carry the trend of its poor share."""
        return self

    def with_own_timeline(self, data: Mapping[str, Inspections]) -> Mapping[str, Inspections]:
        """The components on one timeline. An earlier release saved each with one of its own."""
        if all(timeline_of(component).inherited for component in data.values()):
            return data
        return with_today_beside(components_of(on_one_timeline(data)))

    @property
    def sides(self) -> Mapping[str, NetworkModel]:
        """The description of each component."""
        return {x: replace(self.network, position=k) for k, x in enumerate(self.network.components)}

    def side(self, name: str, values: xr.Dataset) -> tuple[NetworkModel, xr.Dataset]:
        """One component's description; and all the variables, its own also without their prefix.

        The lowest rating is forecast by itself, so it has only its own variables.
        """
        if self.whole is not None and name == self.lowest_name:
            own = without_prefix(values, f"{name}_")
            dims = (self._lowest_states, f"{name}_history", f"{name}_visit")
            renamed = {dim: dim.removeprefix(f"{name}_") for dim in dims if dim in own.dims}
            return self.whole, own.rename(renamed)
        check_choice("side", name, filter(None, [*self.sides, self.lowest_name]))
        return self.sides[name], values.assign(without_prefix(values, f"{name}_").data_vars)

    @property
    def _lowest_states(self) -> str:
        """The dimension of its ``state_effect``, which has no gaps to other components."""
        return f"{self.lowest_name}_state"

    def lowest_data(self, data: Mapping[str, Inspections]) -> Inspections:
        """The yearly pairs of the lowest rating."""
        return yearly_lowest(data, self.network)

    @property
    def worst_of_sides(self) -> Mapping[str, NetworkModel]:
        """`sides`, with paths that follow the worst of an asset's components."""
        return {name: replace(x, lowest=True) for name, x in self.sides.items()}

    @property
    def carries_trend(self) -> bool:
        """Whether its futures are drawn towards the trend of the poor share."""
        return self.network.carries_trend

    def steered(self, data: Mapping[str, Inspections], posterior: xr.Dataset) -> Self:
        """With the offsets of each series' trend under these draws."""
        if self.network.trend is None:
            return self
        trend = steered(self.network, [data[name] for name in self.sides], posterior)
        joint = replace(self, network=replace(self.network, trend=trend))
        if self.lowest_name is None:
            return joint
        whole, draws = self.side(self.lowest_name, posterior)
        return replace(joint, whole=whole.steered(self.lowest_data(data), draws))

    def without_trend(self) -> Self:
        """The same, on the same random numbers, with no trend in any series."""
        whole = None if self.whole is None else self.whole.without_trend()
        return replace(self, network=self.network.without_trend(), whole=whole)

    @property
    def omissions(self) -> tuple[str, ...]:
        """The parts of the model that were left out, and why."""
        return self.network.notes

    @property
    def statement(self) -> str:
        """The model, for a methods section."""
        return self._with_lowest(self.network.statement)

    @property
    def laplace_statement(self) -> LaplaceStatement:
        """The model as Laplace's method takes it, and how that works."""
        statement = self.network.laplace_statement
        return statement._replace(model=self._with_lowest(statement.model))

    def _with_lowest(self, statement: str) -> str:
        return statement if self.whole is None else statement + _LOWEST_STATEMENT

    def _for_each(self, labelled: Mapping[str, Any]) -> dict[str, Any]:
        return {prefix + k: x for prefix in self.network.prefixes for k, x in labelled.items()}

    @property
    def units(self) -> Mapping[str, str]:
        """The variables that a summary shows, each with its unit."""
        return self._for_each(self.network.units)

    @property
    def priors(self) -> Mapping[str, Prior]:
        """The prior of each parameter, by its label."""
        return self._for_each(self.network.priors)

    def likelihood(self, data: Mapping[str, Inspections]) -> SidesLikelihood:
        """Of each component's histories, given the others' ratings."""
        return SidesLikelihood({name: x.likelihood(data[name]) for name, x in self.sides.items()})

    def _series(self, data: Mapping[str, Inspections]) -> list[Series]:
        series = [Series(f"{k}_", x, x.likelihood(data[k])) for k, x in self.sides.items()]
        if self.whole is not None:
            law = self.whole.likelihood(self.lowest_data(data))
            series.append(Series(f"{self.lowest_name}_", self.whole, law, self._lowest_states))
        return series

    def build(self, data: Mapping[str, Inspections]) -> pm.Model:
        """The model, with an observed entry for each history of each series."""
        return build(self._series(data))

    def reduced(self, data: Mapping[str, Inspections], method: Method) -> ReducedModel:
        """The same with the likelihood of each series as one number."""
        return reduced(self._series(data), method)


def yearly_lowest(components: Mapping[str, Inspections], network: NetworkModel) -> Inspections:
    """The lowest rating's yearly pairs, for the assets and years in which a component has one."""
    lowest = as_yearly(lowest_rating(components), network.age_column)
    for term in network.frailties:
        lowest = with_pairs(lowest, admit([term], lowest)[1].pairs)
    steps = _steps(lowest)
    usable = network.can_forecast(lowest.pairs)
    is_fitted = pd.DataFrame({name: steps.isin(_steps(x)) for name, x in components.items()})
    usable &= is_fitted.any(axis=1).to_numpy()
    for term in network.frailties:
        usable[usable] = term.places(lowest.pairs[usable]) >= 0
    return some_of(lowest, usable)


def _steps(data: Inspections) -> pd.MultiIndex:
    """The asset and the year of each yearly pair."""
    roles = roles_of(data)
    return pd.MultiIndex.from_arrays([data.pairs[roles.asset].astype(str), data.pairs[roles.time]])
