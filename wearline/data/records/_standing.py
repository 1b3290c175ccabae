"""A user's table of the assets that are in the network."""

from dataclasses import replace

import pandas as pd

from wearline.data.files._sources import Sources
from wearline.data.files._text import as_text
from wearline.data.records._forms import Form
from wearline.data.records._matching import find_ids

_WAY_OUT = "Take the row out, or spell the id as the inspections do."


def read_standing(source: Sources, known: pd.Index, id_column: str | None) -> pd.Index:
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
