"""A user's table of the assets that are in the network."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import pandas as pd

from wearline.data.files._sources import Sources
from wearline.data.files._text import as_text
from wearline.data.inspections._inspections import Inspections
from wearline.data.inspections._internal import roles_of
from wearline.data.inspections._networks import first_component
from wearline.data.records._forms import Form
from wearline.data.records._matching import find_ids

_WAY_OUT = "Take the row out, or spell the id as the inspections do."


def with_standing(
    components: Mapping[str, Inspections], source: Sources | Literal["all"]
) -> dict[str, Inspections]:
    """The components, in which the assets of a table stand, or else ``"all"``."""
    if source == "all":
        return {name: data.with_timeline(standing="all") for name, data in components.items()}
    known = {name: data.latest.index for name, data in components.items()}
    every_id = pd.Index([asset for ids in known.values() for asset in ids]).unique()
    listed = _listed_ids(source, every_id, roles_of(first_component(components)).asset)
    return {
        name: data.with_timeline(standing=listed.intersection(known[name]))
        for name, data in components.items()
    }


def _listed_ids(source: Sources, known: pd.Index, id_column: str | None) -> pd.Index:
    """The ``known`` ids that a table lists. Its column may be headed as in the inspections."""
    form = Form(
        columns={"asset": ("asset", *filter(None, [id_column]), "asset id", "id")},
        required=("asset",),
        layout="The table needs a column asset, with the id of each asset in the network.",
        way_out=_WAY_OUT,
    )
    table, headers = form.open(source, "standing")
    header = headers["asset"]
    form.warn_of(table, [other for other in table.cells if other != header])
    positions = find_ids(as_text(table.cells[header]).to_pylist(), known)
    if (positions < 0).any():
        table = replace(table, way_out=_WAY_OUT)
        table.refuse_all({header: positions < 0}, "names no asset with a usable record.", _WAY_OUT)
    return known[positions].unique()
