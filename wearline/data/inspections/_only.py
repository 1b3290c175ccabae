"""The part of a network that a column of flags picks out."""

import pandas as pd

from wearline.core._errors import DataError
from wearline.core._messages import Message, Option
from wearline.data.inspections._inspections import Inspections, read_flags
from wearline.data.inspections._networks import Network, components_of, keys_of, split_network


def only_flagged(network: Network, column: str) -> tuple[dict[str, Inspections], Message]:
    """The assets with a 1 in a column at their last record, and a note on the others."""
    values = keys_of(network, column, "only").to_frame(column)
    chosen = pd.Series(read_flags(values, column, "only"), values.index)
    if not chosen.any():
        raise DataError(
            Message(
                "none_flagged",
                "No asset has a 1 in {column!r} at its last record, so {only} keeps none.",
                column=column,
                only=Option("only"),
            )
        )
    note = Message(
        "assets_not_flagged",
        "{only} leaves out {left_out:,} of the file's {total:,} assets, which have no 1 in "
        "{column!r} at their last record.",
        only=Option("only"),
        left_out=int((~chosen).sum()),
        total=len(chosen),
        column=column,
    )
    return components_of(split_network(network, chosen)[True]), note
