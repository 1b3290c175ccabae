"""How a model carries its description, and how `fit` can tell that the two still agree."""

import operator
from dataclasses import dataclass
from typing import Any

import pymc as pm

from wearline.core._description import Description
from wearline.core._errors import WearlineError
from wearline.core._types import Data

_ATTRIBUTE = "_wearline_recipe"


@dataclass(frozen=True, eq=False)
class Recipe:
    """What a factory built a model from, and the parts that the model had then."""

    description: Description
    data: Data
    parts: list[Any]

    def matches(self, model: pm.Model) -> bool:
        """Whether nothing has been added to the model, or swapped in it, since."""
        return self._is_made_of(_parts(model))

    def describes(self, model: pm.Model) -> bool:
        """Whether the priors and the likelihood are still the factory's.

        A deterministic, or a `pm.Data` that one reads, changes neither.
        """
        harmless = {id(x) for x in self._added([*model.deterministics, *model.data_vars])}
        return self._is_made_of([x for x in _parts(model) if id(x) not in harmless])

    def derived(self, model: pm.Model) -> list[str]:
        """The names of the deterministics that have been added to the model."""
        return [x.name for x in self._added(model.deterministics)]

    def _added(self, variables: list[Any]) -> list[Any]:
        original = {id(x) for x in self.parts}
        return [x for x in variables if id(x) not in original]

    def _is_made_of(self, parts: list[Any]) -> bool:
        return len(parts) == len(self.parts) and all(map(operator.is_, parts, self.parts))


def attach(description: Description, data: Data) -> pm.Model:
    """Build a model that remembers how it was built."""
    if pm.Model.get_context(error_if_none=False) is not None:
        raise WearlineError(
            f"{description.kind} makes a model of its own, so call it outside 'with pm.Model()'. "
            "To add variables, open the model that it returns: 'with model:'."
        )
    model = description.build(data)
    setattr(model, _ATTRIBUTE, Recipe(description, data, _parts(model)))
    return model


def recipe_of(model: pm.Model) -> Recipe | None:
    """None for a hand-written model, and for one that ``copy`` or ``pm.do`` has remade."""
    return vars(model).get(_ATTRIBUTE)


def recipe_if_intact(model: object) -> Recipe | None:
    """None for anything but a model that is still as its factory made it."""
    recipe = recipe_of(model) if isinstance(model, pm.Model) else None
    return recipe if recipe is not None and recipe.matches(model) else None


def recipe_if_described(model: object) -> Recipe | None:
    """None for anything but a model with the priors and the likelihood that its factory gave it."""
    recipe = recipe_of(model) if isinstance(model, pm.Model) else None
    return recipe if recipe is not None and recipe.describes(model) else None


def intact_recipe(model: pm.Model, purpose: str) -> Recipe:
    """The same for whatever builds the model again: it raises if there is none."""
    recipe = recipe_if_described(model)
    if recipe is None:
        raise WearlineError(
            f"{purpose} builds the model again, so it needs one as a factory made it, such as "
            "markov_hazard(data) or fit.model: not one written, copied or changed by hand."
        )
    return recipe


def _parts(model: pm.Model) -> list[Any]:
    tables = (
        model.named_vars,
        model.rvs_to_values,
        model.rvs_to_transforms,
        model.rvs_to_initial_values,
    )
    return [part for table in tables for part in table.values()]
