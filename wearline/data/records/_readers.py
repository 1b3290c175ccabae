"""The reader of any table, whose options the other readers share."""

from typing import Unpack

import pandas as pd

from wearline.core._errors import (
    DataWarning,
    warn,
)
from wearline.core._keywords import checks_keywords
from wearline.core._messages import Message
from wearline.data.files._sources import Sources, load_table
from wearline.data.files._table import TableOptions
from wearline.data.records._cells import covariate


@checks_keywords
def read_table(source: Sources, **options: Unpack[TableOptions]) -> pd.DataFrame:
    """Read a table as agencies keep them. Every other reader takes the same options.

    Columns of numbers become numbers, whatever their decimal mark and thousands separator. Codes
    with leading zeros, and dates, stay text. Titles and empty rows are passed over; leaving out
    a totals row gives a warning, and ``attrs["notes"]`` lists what else was decided.

    Parameters
    ----------
    source
        A DataFrame, or the path of a delimited text file, an xlsx workbook or a Parquet file,
        which may be packed by gzip or zip. A list of them, or a path with a wildcard such as
        ``"surveys/*.csv"``, is read as one table.

    Other Parameters
    ----------------
    sheet : str or int, optional
        The workbook's sheet, by name or counted from 0. Needed if several hold a table.
    member : str, optional
        The file within a zip archive. Needed if it holds several tables.
    encoding : str, optional
        Needed unless it is UTF-8, UTF-16, Shift-JIS or Windows-1252.
    separator : str, optional
        Needed unless it is a comma, semicolon, tab, bar or spaces.
    header : int, optional
        The header's line, counted from 1, should it not be found.
    names : list of str, optional
        The columns' names, for a file with no header; with ``header``, in place of its own.
    decimal : {".", ","}, optional
        Needed if nothing in the table shows what 1,234 or 1.234 means.
    missing : list, optional
        Further marks for a missing value, in any column.
    text : list of str, optional
        Columns of codes, such as districts ``1.10`` and ``1.20``, which stay as they are written.

    Returns
    -------
    pd.DataFrame
        One row for each row of data in the file.
    """
    table = load_table(source, options)
    frame = pd.DataFrame({header: covariate(table, header) for header in table.cells}, copy=False)
    for reason, rows in table.skipped.items():
        if reason != "empty row":
            table.notes.append(
                Message(
                    "rows_left_out",
                    "Left out as a {reason}: {place}.",
                    reason=reason,
                    place=table.origin.places(rows),
                )
            )
            warn(table.notes[-1].placed(table.origin), DataWarning)
    frame.attrs["notes"] = [str(note) for note in table.notes]  # pandas copies and writes these
    return frame
