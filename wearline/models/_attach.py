"""How a model carries its description, and how `fit` can tell that the two still agree."""

import operator
from dataclasses import dataclass
from typing import Any

import pymc as pm

from wearline.core._errors import WearlineError
from wearline.core._protocols import Data, Description

_ATTRIBUTE = "_wearline_recipe"


@dataclass(frozen=True, eq=False)
class Recipe:
    """What a factory built a model from, and the parts that the model had then."""

    description: Description
    data: Data
    parts: list[Any]

    def matches(self, model: pm.Model) -> bool:
        """Whether nothing has been added to the model, or swapped in it, since."""
        now = _parts(model)
        return len(now) == len(self.parts) and all(map(operator.is_, now, self.parts))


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


def intact_recipe(model: pm.Model, purpose: str) -> Recipe:
    """The same for whatever builds the model again: it raises if there is none."""
    if (recipe := recipe_if_intact(model)) is None:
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
