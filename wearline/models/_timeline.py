"""The one place where a model and the timeline of its data meet."""

from wearline.core._protocols import Data, Description, Deterioration
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import timeline_of, with_ends
from wearline.data.inspections._networks import components_of, on_one_timeline
from wearline.data.inspections._yearly import with_today_beside
from wearline.models.network._joint import JointNetwork


def as_seen_by(description: Description | None, data: Data) -> Data:
    """A fit's data, in which the assets that the model knows to have ended no longer stand."""
    if isinstance(description, Deterioration) and isinstance(data, Inspections):
        return with_ends(data, description.ends_of_life)
    if not isinstance(description, JointNetwork):
        return data
    if all(timeline_of(component).inherited for component in data.values()):
        return data
    # An earlier release saved each component with a timeline of its own.
    return with_today_beside(components_of(on_one_timeline(data)))
