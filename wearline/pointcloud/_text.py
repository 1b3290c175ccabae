"""Text with a point on each line, as scanners, CloudCompare and spreadsheets write it."""

import io
import re
import unicodedata

import pandas as pd

from wearline.core._errors import DataError
from wearline.data.files._encoding import to_utf8
from wearline.pointcloud._records import read_pcd, read_ply

_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan)", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(//|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #DIV/0!
_SEPARATORS = (";", "\t", "|", None, ",")  # None is any run of spaces


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip().strip("\"'") for cell in line.rstrip(separator).split(separator)]


def _is_point(line: str, separator: str | None) -> bool:
    numbers = [x for x in _cells(line, separator) if _NUMBER.fullmatch(x) and not x.endswith(",")]
    return len(numbers) >= 3 and len(numbers) >= len(_cells(line, separator)) / 2


def read_xyz(name: str, raw: bytes) -> pd.DataFrame:
    """The columns under their headers, or numbered. Titles and comments are passed over."""
    try:
        text = to_utf8(name, raw, None)[0].decode()
    except DataError:
        raise DataError(
            f"{name} is not LAS, LAZ, PLY, PCD or text in UTF-8. Export it as one of those."
        ) from None
    if re.search(r"\Aply\s|^FIELDS\s", text[:4096], re.MULTILINE):  # resaved by an editor
        return (read_ply if text.startswith("ply") else read_pcd)(name, text.encode())
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    numbered = [(k, x) for k, x in enumerate(text.split("\n"), 1) if x.strip(' \t,;|"')]
    lines = [(k, x) for k, x in numbered if not _COMMENT.match(x)]
    found = ((n, s) for n, (_, x) in enumerate(lines[:100]) for s in _SEPARATORS if _is_point(x, s))
    first, separator = next(found, (None, None))
    for k, line in lines[: 100 if first is None else first]:
        if len(re.findall(r"\d[\d.,]*", line)) >= 3 and not re.search(
            r"[^\W\d_]{2}|[xyzXYZ]", line
        ):
            raise DataError(
                f"{name}, line {k}: {line[:60]!r} is not a point. Write plain numbers, without "
                "thousands separators or units."
            )
    if first is None:
        raise DataError(f"{name} has no line of three numbers, and is not LAS, LAZ, PLY or PCD.")

    lines, width = lines[first:], len(_cells(lines[first][1], separator))
    above = [x for k, x in numbered[: 100 + first] if k < lines[0][0]]
    header = _cells(above[-1].lstrip("#/ "), separator) if above else []
    body = "\n".join(x.rstrip(separator) for _, x in lines)
    try:
        table = pd.read_csv(
            io.StringIO(body if separator == "," else body.replace(",", ".")),
            sep=separator or r"\s+",
            header=None,
            skipinitialspace=True,
            dtype=str,  # pandas' own parser of numbers can be off in the last digit
        )
    except pd.errors.ParserError:
        k = next((k for k, x in lines if len(_cells(x, separator)) != width), lines[0][0])
        raise DataError(
            f"{name}, line {k}: it does not have {width} fields, as the first point has. Correct "
            "or remove it."
        ) from None
    for column in list(table):
        cells = table[column].str.strip().replace("", None)
        numeric = [bool(_NUMBER.fullmatch(x)) for x in cells.dropna()[:20]]
        try:
            table[column] = cells.astype(float) if 2 * sum(numeric) >= len(numeric) else cells
        except ValueError:
            k = (cells.notna() & pd.to_numeric(cells, errors="coerce").isna()).argmax()
            raise DataError(
                f"{name}, line {lines[k][0]}: {cells[k]!r} is not a number. Correct or remove it."
            ) from None
    return (
        table.set_axis(header, axis=1)
        if len(set(header)) == len(header) == table.shape[1]
        else table
    )
