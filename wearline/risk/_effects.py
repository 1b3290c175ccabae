"""What each action does to an asset's rating."""

from collections.abc import Mapping

import numpy as np

from wearline.core._arrays import Floats
from wearline.core._checks import finite
from wearline.core._errors import WearlineError, suggest
from wearline.core._messages import Message, Option
from wearline.core._scale import Label
from wearline.risk._sources import Subject

NOTHING = "nothing"


def action_effects(
    subject: Subject, actions: list[str], restores: Mapping[str, Label] | None
) -> Floats:
    """What each action does at once, as (draw, action, rating, restored). The first is `NOTHING`.

    A work leaves the rating that it ``restores``, or a better one. A kind of repair that the fit
    knows may follow its fitted matrix instead.
    """
    restores = restores or {}
    scale = subject.scale
    for name in restores:
        if name not in actions[1:]:
            raise WearlineError(
                f"restores names {name!r}, which has no cost. {suggest(name, actions[1:])}"
            )
    unchanged = np.eye(len(scale))
    effects = np.empty((subject.draws, len(actions), *unchanged.shape))
    effects[:, 0] = unchanged
    for action, name in enumerate(actions[1:], start=1):
        if name in restores:
            restored = scale.position(restores[name], "restores")
            effects[:, action] = unchanged[np.arange(len(scale)).clip(max=restored)]
        elif name in subject.recoveries:
            effects[:, action] = finite(f"The fit's recovery by {name!r}", subject.recoveries[name])
        else:
            raise WearlineError(_unknown_effect(name, subject))
    return effects


def _unknown_effect(name: str, subject: Subject) -> Message:
    message = Message(
        "unknown_effect",
        "What does {name!r} do? Give the rating that it leaves, as {restores}.",
        name=name,
        restores=Option("restores", {name: subject.scale.labels[0]}),
    )
    if not subject.recoveries:
        return message
    return message.followed_by(f"The fit knows {list(subject.recoveries)}.")
