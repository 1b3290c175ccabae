"""PLY and PCD files: a header in text, and then records in text or in binary."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from wearline.core._errors import DataError
from wearline.kernels._lzf import decompress

_PLY_NAMES = {"i1": "char", "u1": "uchar", "i2": "short", "u2": "ushort", "i4": "int"}
_PLY_NAMES |= {"u4": "uint", "f4": "float", "f8": "double"}
_PLY_TYPES = {name: code for code, own in _PLY_NAMES.items() for name in (own, np.dtype(code).name)}
_PLY_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_LZF_RATIO = 90  # no stream expands by more


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, IndexError, TypeError, OverflowError) as error:
        raise DataError(
            f"{name} is damaged, or is {kind} of a kind that is not read ({error}). Copy or "
            "export it again."
        ) from error


def _split(raw: bytes, last: bytes) -> tuple[list[list[str]], bytes]:
    """The header's lines as words, and the body."""
    end = re.search(b"^" + last + rb"[ \t\r]*\n", raw, re.MULTILINE)
    if end is None:
        raise ValueError("its header has no end")
    lines = (line.split() for line in raw[: end.end()].decode("latin-1").splitlines())
    return [words for words in lines if words], raw[end.end() :]


def _from_text(body: bytes, names: list[str], count: int, skip: int = 0) -> pd.DataFrame:
    """In double precision whatever the header says, so that every digit is kept."""
    lines = [line for line in body.splitlines() if line.strip()][skip : skip + count]
    values = (
        np.loadtxt(io.BytesIO(b"\n".join(lines)), ndmin=2) if lines else np.zeros((0, len(names)))
    )
    if values.shape != (count, len(names)):
        raise ValueError(
            f"it promises {count:,} points of {len(names)} numbers, and holds {values.shape}"
        )
    return pd.DataFrame(values, columns=names)


def _from_bytes(body: bytes, record: np.dtype, count: int, skip: int = 0) -> pd.DataFrame:
    if not 0 <= count * record.itemsize <= len(body) - skip:
        raise ValueError(f"it ends before its {count:,} points do")
    return pd.DataFrame(np.frombuffer(body, record, count, skip).astype(record.newbyteorder("=")))


def read_ply(name: str, raw: bytes) -> pd.DataFrame:
    """The vertices. Faces and other elements are passed over."""
    with _reading(name, "PLY"):
        lines, body = _split(raw, b"end_header")
        encoding = {words[0]: words[1:] for words in lines}["format"][0]
        elements: list[tuple[str, int, list[list[str]]]] = []
        for keyword, *words in lines:
            if keyword == "element":
                elements.append((words[0], int(words[1]), []))
            elif keyword == "property":
                elements[-1][2].append(words)
        order = _PLY_ORDERS[encoding]
        skip = 0
        for element, count, properties in elements:
            if encoding == "ascii" and element != "vertex":
                skip += count
                continue
            record = np.dtype([(x[-1], order + _PLY_TYPES[x[0]]) for x in properties])
            if element == "vertex":
                if encoding == "ascii":
                    return _from_text(body, [x[-1] for x in properties], count, skip)
                return _from_bytes(body, record, count, skip)
            skip += count * record.itemsize
        raise ValueError("it has no vertices")


def read_pcd(name: str, raw: bytes) -> pd.DataFrame:
    """In any of its three encodings. A field of several numbers gives a column for each."""
    with _reading(name, "PCD"):
        lines, body = _split(raw, rb"DATA[ \t]+\w+")
        header = {words[0]: words[1:] for words in lines}
        counts = [int(x) for x in header.get("COUNT", ["1"] * len(header["FIELDS"]))]
        if not 0 < sum(counts) <= 10_000:
            raise ValueError("its COUNT is absurd")
        fields = [
            [
                (
                    f"{field}_{n}_{k}" if field == "_" else field if count == 1 else f"{field}_{k}",
                    f"<{kind.lower()}{size}",
                )
                for k in range(count)
            ]
            for n, (field, kind, size, count) in enumerate(
                zip(header["FIELDS"], header["TYPE"], header["SIZE"], counts, strict=True)
            )
        ]
        record = np.dtype([entry for field in fields for entry in field])
        points = (
            int(header["POINTS"][0])
            if "POINTS" in header
            else int(header["WIDTH"][0]) * int(header["HEIGHT"][0])
        )
        encoding = header["DATA"][0]
        if encoding == "ascii":
            table = _from_text(body, list(record.names or ()), points)
        elif encoding == "binary":
            table = _from_bytes(body, record, points)
        elif encoding == "binary_compressed":
            table = _unpack(body, fields, points, record.itemsize)
        else:
            raise ValueError(f"its DATA is {encoding!r}")
        return table.loc[:, ~table.columns.str.startswith("__")]  # padding


def _unpack(
    body: bytes, fields: list[list[tuple[str, str]]], points: int, each: int
) -> pd.DataFrame:
    """The stream holds one field after another."""
    packed, size = np.frombuffer(body, "<u4", 2).tolist()
    if size != points * each or size > _LZF_RATIO * len(body):
        raise ValueError(f"its size does not fit its {points:,} points")
    stream = np.frombuffer(body, np.uint8, packed, 8).copy()
    result = np.empty(size, np.uint8)
    if not decompress(stream, result):
        raise ValueError("its compressed points do not unpack")
    records = [np.dtype(field) for field in fields]
    plain = result.tobytes()
    starts = points * np.cumsum([0, *(x.itemsize for x in records)])
    return pd.concat(
        [_from_bytes(plain, x, points, int(k)) for x, k in zip(records, starts, strict=False)],
        axis=1,
    )


def write_ply(path: Path, table: pd.DataFrame) -> None:
    """Binary, with the coordinates in double precision."""
    codes = {re.sub(r"\s+", "_", str(name)): x.dtype.str[1:] for name, x in table.items()}
    codes = {name: code if code in _PLY_NAMES else "f8" for name, code in codes.items()}
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(table)}"]
    lines += [f"property {_PLY_NAMES[code]} {name}" for name, code in codes.items()]
    records = table.to_records(index=False).astype([(name, f"<{x}") for name, x in codes.items()])
    path.write_bytes("\n".join([*lines, "end_header\n"]).encode() + records.tobytes())
