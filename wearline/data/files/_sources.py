"""Opening a source: archives, formats and DataFrames. A format is known by its first bytes."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd
import pyarrow as pa

from wearline.core._errors import (
    DataError,
    WearlineError,
    check_choice,
    check_count,
    listing,
    suggest,
)
from wearline.core._messages import Message, Option
from wearline.core._scale import fold, label_key
from wearline.data.files._delimited import read_delimited
from wearline.data.files._encoding import to_utf8
from wearline.data.files._layout import Layout, with_headers
from wearline.data.files._limits import check_limit, check_shape
from wearline.data.files._stacking import each_source, source_names, stacked
from wearline.data.files._table import FROM_FILE, IfPresent, Origin, Table, TableOptions, is_coded
from wearline.data.files._two_rows import two_rows
from wearline.data.files._workbook import read_workbook

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source]

# A record of some 430 characters: the state and region, the structure number, and the route.
_FIXED_WIDTH_NBI = re.compile(rb"\d\d[\d ].{15}[\dA-Z].{350,450}")
_ALWAYS = ("decimal", "missing", "text")
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".parquet", ".gz")
_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    pa.ArrowException,
    SyntaxError,
)


def load_table(sources: Sources, options: TableOptions, wanted: Sequence[str] = ()) -> Table:
    """The cells of a source, or of several. The ``wanted`` columns help to find a header."""
    listed = each_source(sources)
    paths = [x.resolve() for x in listed if isinstance(x, Path)]
    twice = [x for x in paths if paths.count(x) > 1]
    if twice:
        raise WearlineError(f"{twice[0]} is given twice, so its rows would count twice.")
    tables = load_each(listed, options, wanted)
    table = tables[0] if len(tables) == 1 else stacked(tables, wanted)
    if not isinstance(options.get("text"), IfPresent):
        for name in _text_columns(options):
            table.column(name, "text")
    return table


def _text_columns(options: TableOptions) -> list[str]:
    names = options.get("text")
    if names is None:
        return []
    if pd.api.types.is_list_like(names):
        return [str(name) for name in names]
    return [str(names)]


def load_each(
    sources: Sources, options: TableOptions, wanted: Sequence[str] = (), lenient: bool = False
) -> list[Table]:
    """A table for each source. If ``lenient``, rows of the wrong length are set aside."""
    given = {name: value for name, value in options.items() if value is not None}
    check_choice("decimal", options.get("decimal"), [None, ".", ","])
    if "header" in given:
        check_count("header", given["header"])
    if "names" in given and not pd.api.types.is_list_like(given["names"]):
        raise WearlineError("names must be a list with a name for each column.")
    names = options.get("names")
    marks = options.get("missing")
    layout = Layout(options.get("header"), None if names is None else list(map(str, names)), wanted)
    marks = [] if marks is None else marks if pd.api.types.is_list_like(marks) else [marks]

    listed = each_source(sources)
    tables = []
    used = list(_ALWAYS)
    for source, name in zip(listed, source_names(listed), strict=True):
        if isinstance(source, pd.DataFrame):
            table = _from_frame(name, source, wanted)
        else:
            table, own = _from_file(source, name, options, layout, lenient)
            used += own
        missing = frozenset(map(label_key, marks))
        text = frozenset(map(fold, _text_columns(options)))
        tables.append(replace(table, decimal=options.get("decimal"), missing=missing, text=text))
    idle = [name for name in given if name not in used]
    if idle:
        origins = listing(x.origin for x in tables)
        raise WearlineError(
            Message(
                "idle_option",
                "{option} does not apply to {origins}. Leave it out.",
                option=Option(idle[0]),
                origins=origins,
            )
        )
    return tables


def _from_frame(name: str, frame: pd.DataFrame, wanted: Sequence[str] = ()) -> Table:
    check_shape(name, *frame.shape)
    if frame.columns.nlevels == 2 and not set(map(str, frame.columns)) & set(wanted):
        rows = [[re.sub("^Unnamed: .*", "", str(x[k])) for x in frame.columns] for k in (0, 1)]
        frame = frame.set_axis(two_rows(rows[0], rows[1], wanted).names, axis=1)
    named = [x for x in frame.index.names if x is not None and x not in frame]
    if named:
        frame = frame.reset_index(named)
    if not (pd.api.types.is_integer_dtype(frame.index) and frame.index.is_unique):
        frame = frame.reset_index(drop=True)
    table = with_headers(frame, Origin((name,), noun="row"), {})
    # Text of these types would pass for a file's, which is known to be trimmed.
    arrow = [x for x, cells in table.cells.items() if cells.dtype == FROM_FILE or is_coded(cells)]
    if arrow:
        table = replace(table, cells=table.cells.astype(dict.fromkeys(arrow, "string")))
    return table


def _from_file(
    path: Path, name: str, options: TableOptions, layout: Layout, lenient: bool
) -> tuple[Table, list[str]]:
    """The table, and the options that its format has a use for."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file in it, or many as in *.csv.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    check_limit(name, "bytes unpacked", path.stat().st_size)
    raw = path.read_bytes()
    used = list[str]()
    try:
        for _ in range(3):  # such as a workbook in a zip; an archive may also contain itself
            if raw.startswith(b"\x1f\x8b"):
                raw = _gunzip(name, raw)
            elif raw.startswith(b"PK\x03\x04") or raw.startswith(b"PK\x05\x06"):
                with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                    check_limit(name, "bytes unpacked", sum(x.file_size for x in archive.filelist))
                    if "xl/workbook.xml" in archive.namelist():
                        table = read_workbook(name, raw, options.get("sheet"), layout)
                        return table, [*used, "sheet", "header", "names"]
                    member = _member(name, archive, options.get("member"))
                    name = f"{name}/{member}"
                    raw = archive.read(member)
                    used = ["member"]
        if raw.startswith(b"PAR1"):
            return _from_parquet(name, raw), used
    except WearlineError:
        raise
    except (*_DAMAGE, KeyError, OSError, RuntimeError, ValueError) as error:
        raise DataError(f"{name} is damaged or locked ({error}). Save or copy it again.") from error
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{name} is an old or password-protected Excel file. Save it as xlsx or CSV."
        )
    text, notes = to_utf8(name, raw, options.get("encoding"))
    if options.get("separator") is None:
        _refuse_other_text(name, text)
    table = read_delimited(Origin((name,)), text, options.get("separator"), layout, lenient)
    table.notes[:0] = notes
    return table, [*used, "encoding", "separator", "header", "names"]


def _refuse_other_text(name: str, text: bytes) -> None:
    """Text that is no delimited table would be cut at its spaces, and blamed on its header."""
    head = text[:4096].lstrip()
    if re.match(rb"(?is)(<\?xml.*?>\s*)?<(!doctype html|html)", head):
        raise DataError(
            f"{name} is an HTML page, not a table. If a download failed, fetch it again; if the "
            "page shows a table, save that as CSV or xlsx."
        )
    if re.match(rb"<\?xml|<[\w:.-]+(\s[^<>]*)?>\s*<", head):
        elements = " FHWA's element data hold quantities by condition state, not ratings."
        raise DataError(
            f"{name} is XML, which wearline does not read.{elements * (b'FHWAED' in head)} Turn it "
            "into a table with pandas.read_xml, or save it as CSV or xlsx."
        )
    first = head.split(b"\n")[0]
    if _FIXED_WIDTH_NBI.fullmatch(first) and len(re.findall(b"[,;|\t]", first)) < 10:
        raise DataError(
            f"{name} is a fixed-width file of the National Bridge Inventory, which wearline does "
            "not read. FHWA publishes every year as delimited files too; use those, with read_nbi."
        )


def _gunzip(name: str, raw: bytes) -> bytes:
    # The size in the trailer can be wrong, so it only serves to refuse early.
    with gzip.open(io.BytesIO(raw)) as stream:
        stated = int.from_bytes(raw[-4:], "little")
        if stated < 1100 * len(raw):
            check_limit(name, "bytes unpacked", stated)
        parts = []
        size = 0
        while part := stream.read(2**24):
            parts.append(part)
            size += len(part)
            check_limit(name, "bytes unpacked", size)
    return b"".join(parts)


def _member(name: str, archive: zipfile.ZipFile, member: str | None) -> str:
    files = [
        x.filename
        for x in archive.filelist
        if not x.is_dir() and not PurePosixPath(x.filename).name.startswith(".")
    ]
    if member is not None:
        if member not in files:
            raise DataError(f"{name} holds no file {member!r}. {suggest(member, files)}")
        return member
    tables = [x for x in files if x.lower().endswith(_TABLE_ENDINGS) and "readme" not in x.lower()]
    if len(files) != 1 and len(tables) != 1:
        raise DataError(
            Message(
                "several_members",
                "{name} holds {members}. Name one table in {member}.",
                name=name,
                members=listing(files) or "nothing",
                member=Option("member"),
            )
        )
    return (tables or files)[0]


def _from_parquet(name: str, raw: bytes) -> Table:
    import pyarrow.parquet  # slow to import

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
    about = file.metadata
    check_shape(name, about.num_rows, about.num_columns)
    sizes = (about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_limit(name, "bytes unpacked", sum(sizes))
    return _from_frame(name, file.read().to_pandas())
