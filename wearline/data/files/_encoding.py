"""From the bytes of a text file to UTF-8, guessing only where the guess is safe."""

import codecs
import re

from wearline.core._errors import DataError, WearlineError
from wearline.core._messages import Message, Option

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAMES = {"cp932": "Shift-JIS (cp932)", "cp1252": "Windows-1252"}
# Other scripts, and UTF-8, read as Windows-1252 give long runs of accents, or rare signs.
_NOT_WESTERN = re.compile("[^\0-\x7f]{4}|[ƒ‚†‡ˆ‰‹›˜¤¦¨¬¯¸]|[ÂÃ][\x80-\xbf€-™]")
_SAMPLE = 20_000  # lines with bytes outside ASCII


def to_utf8(name: str, raw: bytes, encoding: str | None) -> tuple[bytes, list[Message]]:
    """The text with plain line ends, and a note if its encoding had to be inferred."""
    notes: list[Message] = []
    if encoding is None:
        encoding = _evident(name, raw)
    if encoding is None:
        encoding = _infer(name, raw)
        notes.append(
            Message(
                "guessed_encoding",
                "Read as {name}. If text looks wrong, set {encoding}.",
                name=_NAMES[encoding],
                encoding=Option("encoding"),
            )
        )
    try:
        if encoding != "ascii" or not raw.isascii():
            raw = raw.decode(encoding).lstrip("\ufeff").encode()
    except LookupError:
        raise WearlineError(
            Message(
                "unknown_encoding",
                "{encoding} is not known. Try 'cp932' or 'cp1252'.",
                encoding=Option("encoding", encoding),
            )
        ) from None
    except UnicodeDecodeError as error:
        raise _undecodable(name, raw, error, f"is not valid {encoding}") from None
    if b"\r" in raw:
        raw = re.sub(b"\r+\n", b"\n", raw) if b"\r\r" in raw else raw.replace(b"\r\n", b"\n")
        raw = raw.replace(b"\r", b"\n")
    # Fixed-width exports pad with NUL, and DOS ended a file with Ctrl-Z.
    raw = raw.replace(b"\0", b"") if b"\0" in raw else raw
    return raw.removesuffix(b"\x1a"), notes


def _evident(name: str, raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(b"[\x01-\x08\x0e-\x19]", head)) > 2 + len(head) / 100:
        raise DataError(
            f"{name} is not a table in a known format. Save it as CSV, xlsx or Parquet."
        )
    if raw.isascii():
        return "iso2022_jp" if b"\x1b$B" in head else "ascii"
    try:
        raw.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _infer(name: str, raw: bytes) -> str:
    lines = (line for line in raw.splitlines() if not line.isascii())
    sample = b"\n".join(line for line, _ in zip(lines, range(_SAMPLE), strict=False))
    lenient = re.findall("[^\0-\x7f]", sample.decode(errors="replace"))
    if lenient.count("\ufffd") > len(lenient) / 2:  # or else it is UTF-8 with a few bad bytes
        japanese = _as_japanese(sample)
        western = _as_western(sample)
        if japanese and western:
            # "’s" is also a kanji, but one that stands alone at the end of a Latin word.
            if re.search("(?<![A-Za-z])[^\0-\x7f]", japanese):
                western = None
            else:
                japanese = None
        if bool(japanese) != bool(western):
            return "cp932" if japanese else "cp1252"
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        why = "is not UTF-8, and its encoding cannot be told for sure"
        raise _undecodable(name, raw, error, why) from None
    raise AssertionError("only text that is not UTF-8 comes here")


def _as_japanese(sample: bytes) -> str | None:
    """The text, if most of it is kana, common kanji and Japanese signs."""
    try:
        text = sample.decode("cp932")
    except UnicodeDecodeError:
        return None
    wide = re.findall("[^\0-\x7f\uff61-\uff9f]", text)
    common = {char for char in set(wide) if 0x81 <= char.encode("cp932")[0] <= 0x98}
    return text if wide and sum(char in common for char in wide) >= 0.6 * len(wide) else None


def _as_western(sample: bytes) -> str | None:
    try:
        text = sample.decode("cp1252")
    except UnicodeDecodeError:
        return None
    return None if _NOT_WESTERN.search(text) else text


def _undecodable(name: str, raw: bytes, error: UnicodeDecodeError, why: str) -> DataError:
    line = len((raw[: error.start] + b".").splitlines())
    return DataError(
        Message(
            "undecodable_text",
            "{name}, line {line}: the text {why}. Set {encoding}, such as 'cp932' or 'cp1252', or "
            "save the file as UTF-8.",
            name=name,
            line=line,
            why=why,
            encoding=Option("encoding"),
        )
    )
