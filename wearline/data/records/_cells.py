"""From a column of cells to ratings, ids or a covariate."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wearline.core._arrays import Floats, Integers, Mask
from wearline.core._errors import DataWarning, WearlineError, check_choice, counted, listing, warn
from wearline.core._messages import Message, Option, as_typed
from wearline.core._scale import Scale, ScaleLike, fold, label_key
from wearline.data.files._numbers import numbers, parse_numbers
from wearline.data.files._table import Table
from wearline.data.files._text import distinct, is_blank, is_gap, some_texts, where_marked
from wearline.data.inspections._censoring import Censoring, parse_censored
from wearline.data.records._placeholders import placeholders

MISSING = -1

_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x"]
_ARABIC = {numeral: label_key(k) for k, numeral in enumerate(_ROMAN, 1)}
_MOST_CATEGORIES = 10_000  # beyond this a column is free text, and is left as it is
_SECTION = r"[1-9]\d*(\.([1-9]|[1-3]\d))?"  # as sections are numbered: 2, 2.1, 2.10, up to 2.39


@dataclass(frozen=True)
class Rater:
    """The way from cells to places on a scale: by label, or by cutting a measure."""

    scale: Scale
    cuts: tuple[float, ...] | None = None
    sign: int = 1  # -1 where a lower measure is worse
    censoring: Censoring = ()

    @classmethod
    def parse(
        cls,
        scale: ScaleLike,
        thresholds: Sequence[float] | None,
        worse: str | None,
        censored: Any = None,
    ) -> Self:
        """Check the readers' options."""
        levels = Scale.parse(scale)
        check_choice("worse", worse, [None, "above", "below"])
        if thresholds is None:
            if worse is not None:
                raise WearlineError(
                    Message(
                        "worse_needs_thresholds",
                        "{worse} says how to cut a measure, so it needs {thresholds}.",
                        worse=Option("worse"),
                        thresholds=Option("thresholds"),
                    )
                )
            return cls(levels, censoring=parse_censored(censored, levels))
        if censored:
            raise WearlineError(
                Message(
                    "censored_measure",
                    "{censored} is for codes among ratings, and {thresholds} for a measure. Cut "
                    "the measure first.",
                    censored=Option("censored"),
                    thresholds=Option("thresholds"),
                )
            )
        cuts = np.atleast_1d(thresholds)
        if cuts.dtype.kind not in "iuf" or cuts.shape != (len(levels) - 1,) or np.isnan(cuts).any():
            raise WearlineError(
                f"thresholds must be {len(levels) - 1} numbers, one between each two ratings of "
                f"the scale {levels}."
            )
        if worse is None and len(cuts) == 1:
            raise WearlineError(
                Message(
                    "no_direction",
                    "One threshold shows no direction. Set {worse} or 'below'.",
                    worse=Option("worse", "above"),
                )
            )
        sign = -1 if worse == "below" or (worse is None and cuts[1] < cuts[0]) else 1
        ordered = sign * cuts.astype(float)
        if worse is not None and (np.diff(ordered) < 0).all():
            ordered = ordered[::-1]
        if not (np.diff(ordered) > 0).all():
            raise WearlineError("thresholds must rise or fall steadily, from best to worst.")
        return cls(levels, tuple(ordered), sign)

    def __call__(self, table: Table, column: str) -> Integers:
        """Places on the scale, or ``MISSING``."""
        return self.each(table, [column])[0]

    def each(self, table: Table, columns: Sequence[str]) -> list[Integers]:
        """The places in each of some columns. One error names every label that is no rating."""
        if self.cuts is not None:
            return [self._cut(table, column, self.cuts) for column in columns]
        places = []
        unknown = {}
        for column in columns:
            column_places, unknown[column] = self._look_up(table, column)
            places.append(column_places)
        problem, options = self._unknown
        table.refuse_all(unknown, problem, options, noun="rating ")
        return places

    def _cut(self, table: Table, column: str, cuts: Sequence[float]) -> Integers:
        values = numbers(table, column)
        _warn_of_placeholders(table, column, values)
        places = np.searchsorted(cuts, self.sign * values, "right")
        return np.where(np.isnan(values), MISSING, places)

    def _look_up(self, table: Table, column: str) -> tuple[Integers, Mask]:
        """The places, and a mask of the cells that are neither ratings nor gaps."""
        codes, texts = distinct(table.cells[column])
        labels = texts.to_pylist()
        keys = [label_key(label) for label in labels]
        known = self._positions(table, column, keys)
        known = known | {label_key(code): own[0] for code, own in self.censoring}
        places = np.array([known.get(key, MISSING) for key in keys], np.int64)
        gaps = np.array([is_gap(table, label) for label in labels], bool)
        return places[codes], ((places == MISSING) & ~gaps)[codes]

    @property
    def _unknown(self) -> tuple[str, str]:
        """What is wrong with a cell that is no rating, and the ways out."""
        if self.censoring:
            codes = [code for code, _ in self.censoring]
            return (
                f"is neither on the scale {self.scale} nor among the codes {codes}.",
                Message(
                    "way_out",
                    "Correct the cell; or add it to {censored} if it means one of several "
                    "ratings, and otherwise to {scale} or {missing}.",
                    censored=Option("censored"),
                    scale=Option("scale"),
                    missing=Option("missing"),
                ),
            )
        return (
            f"is not on the scale {self.scale}.",
            Message(
                "way_out",
                "Correct the cell, add it to {scale}, or list it in {missing}.",
                scale=Option("scale"),
                missing=Option("missing"),
            ),
        )

    def codes(self, table: Table, column: str) -> Integers:
        """The position of each cell's code of censoring, or -1."""
        cells, texts = distinct(table.cells[column])
        keys = pd.Index([label_key(code) for code, _ in self.censoring])
        return keys.get_indexer([label_key(text) for text in texts.to_pylist()])[cells]

    def _positions(self, table: Table, column: str, keys: list[str]) -> dict[str, int]:
        known = self.scale.positions
        clash = table.missing & known.keys()
        if clash:
            raise WearlineError(
                Message(
                    "rating_marked_missing",
                    "{rating!r} is both in {scale} and in {missing}.",
                    rating=min(clash),
                    scale=Option("scale"),
                    missing=Option("missing"),
                )
            )
        if known.keys() & set(keys):
            return known  # among Arabic numerals, an X or an I is more likely a mark than a number
        swap = _ARABIC | {arabic: roman for roman, arabic in _ARABIC.items()}
        if not (known.keys() <= swap.keys() and {swap[key] for key in known} & set(keys)):
            return known
        table.notes.append(
            Message(
                "roman_numerals",
                "In column {column!r}, Roman and Arabic numerals are taken as equal.",
                column=column,
            )
        )
        return {swap[key]: place for key, place in known.items()}


def _warn_of_placeholders(table: Table, column: str, values: Floats) -> None:
    codes = placeholders(values)
    if codes:
        marked = np.isin(values, codes)
        named = listing(map(as_typed, codes))
        others = values[~marked & ~np.isnan(values)]
        table.notes.append(
            Message(
                "placeholders",
                "Column {column!r} holds {named} in {rows} (first at {place}), apart from the "
                "other values of {least:.6g} to {most:.6g}. It is cut into a rating like them. If "
                "it means 'not measured', set {missing}.",
                column=column,
                named=named,
                rows=counted(marked.sum(), "row"),
                place=table.origin.place(table.cells.index[marked.argmax()]),
                least=others.min(),
                most=others.max(),
                missing=Option("missing", [as_typed(code) for code in codes]),
            )
        )
        warn(table.notes[-1], DataWarning)


def ids(table: Table, columns: Sequence[str]) -> pd.Categorical:
    """Ids as text, with the categories in order. Several columns are joined by '/'."""
    parts = [_id_texts(table, column) for column in columns]
    codes, texts = parts[0]
    if len(parts) > 1:
        # Escaped, so that a/b + c is not a + b/c.
        escaped = [pc.replace_substring_regex(x, r"[/\\]", r"\\\0").take(own) for own, x in parts]
        joined = pc.binary_join_element_wise(*escaped, "/").dictionary_encode()
        codes = joined.indices.fill_null(len(joined.dictionary)).to_numpy()
        texts = pa.concat_arrays([joined.dictionary, pa.nulls(1, joined.dictionary.type)])
    coded = texts.dictionary_encode()
    order = pc.sort_indices(coded.dictionary).to_numpy()
    categories = coded.dictionary.take(order)
    if len(pc.utf8_lower(categories).unique()) < len(categories):
        table.notes.append(
            Message(
                "ids_differ_in_case",
                "Some ids differ only in letter case. They count as different assets.",
            )
        )
    ranks = np.full(len(order) + 1, -1, np.int32)
    ranks[order] = np.arange(len(order))
    places = ranks[coded.indices.fill_null(-1).to_numpy()]
    return pd.Categorical.from_codes(
        places[codes], pd.Index(categories.to_pandas()), validate=False
    )


def _id_texts(table: Table, column: str) -> tuple[Integers, Any]:
    """Codes and distinct texts, with null for a missing id."""
    codes, texts = distinct(table.cells[column])
    texts = pc.if_else(where_marked(table, texts, is_blank), None, texts)
    if pc.all(pc.string_is_ascii(texts)).as_py() is False:
        texts = pa.array([x and unicodedata.normalize("NFKC", x) for x in texts.to_pylist()])
    return codes, _without_point_zero(texts)


def _without_point_zero(texts: Any) -> Any:
    """Whole numbers as they were before they passed through a column of floats."""
    if pc.all(pc.match_substring_regex(texts, r"^\d+(\.0)?$")).as_py():
        return pc.replace_substring(texts, ".0", "")
    return texts


def names_in(table: Table, column: str) -> Any:
    """A column of names or codes as text, in which letter case and stray spaces do not matter."""
    codes, texts = distinct(table.cells[column])
    texts = pc.if_else(where_marked(table, texts, is_blank), None, texts)
    return _categories(table, column, codes, _without_point_zero(texts).fill_null(""))


def kinds_in(table: Table, column: str) -> pd.Categorical:
    """Like `names_in`, with the characters brought to their usual width, as those of ids are."""
    codes, texts = _id_texts(table, column)
    return pd.Categorical(_categories(table, column, codes, texts.cast(pa.string()).fill_null("")))


def covariate(table: Table, column: str) -> Any:
    """Numbers if every cell is one or a gap, and otherwise text. Other types are kept."""
    cells = table.cells[column]
    if fold(column) in table.text:
        return names_in(table, column)
    if table.missing and cells.dtype.kind not in "bmM" and cells.dtype != "category":
        _note_marks(table, column)
    if cells.dtype.kind in "bmM" or cells.dtype == "category":
        return cells.array
    if cells.dtype.kind in "iuf":
        return parse_numbers(table, column)[0] if table.missing else cells.array
    if cells.dtype == object and pd.api.types.infer_dtype(cells) in ("boolean", "date", "datetime"):
        return cells.array
    _, texts = some_texts(cells)
    if not (_holds_codes(texts) or _numbers_would_merge_codes(table, column, texts)):
        values, wrong = parse_numbers(table, column)
        # A column of nothing but N, or the like, is a category.
        if not wrong.any() and not (np.isnan(values).all() and any(texts.to_pylist())):
            with np.errstate(invalid="ignore"):
                integers = values.astype(np.int64)
            return integers if (integers == values).all() else values
    return _categories(table, column, *distinct(cells))


def _note_marks(table: Table, column: str) -> None:
    """A mark that was meant for the ratings, such as 0, may be a real value here."""
    codes, texts = distinct(table.cells[column])
    marked = np.array([label_key(text) in table.missing for text in texts.to_pylist()], bool)
    count = int(marked[codes].sum())
    if count:
        table.notes.append(
            Message(
                "marks_blank_values",
                "{missing} also blanks {cells} of column {column!r}. If those are real values, "
                "blank the marks in their own column instead.",
                missing=Option("missing"),
                cells=counted(count, "cell"),
                column=column,
            )
        )


def _holds_codes(texts: Any) -> bool:
    """Whether making numbers of these would lose a leading zero, or digits."""
    if pc.any(pc.match_substring(texts[:100], ".")).as_py():
        return False
    suspects = texts.filter(
        pc.or_(pc.starts_with(texts, "0"), pc.greater(pc.binary_length(texts), 15))
    )
    suspects = suspects.filter(pc.ascii_is_decimal(suspects))
    return bool(pc.any(pc.greater(pc.binary_length(suspects), 1)).as_py())


def _numbers_would_merge_codes(table: Table, column: str, texts: Any) -> bool:
    """Whether the texts are codes, of which two such as 1.1 and 1.10 would be one number.

    A measure too may be spelt in two ways, as 7.5 and 7.50, and that must stay a number. So codes
    are told by a leading zero, or by small counts after their points. A note says what was decided.
    """
    if len(texts[: 2 * _MOST_CATEGORIES].unique()) > _MOST_CATEGORIES:
        return False
    texts = texts.unique()
    if not pc.any(pc.match_substring_regex(texts, r"^0\d|\.\d+0$")).as_py():
        return False
    texts = texts.filter(~where_marked(table, texts, is_gap))
    if not pc.all(pc.match_substring_regex(texts, r"^\d+(\.\d+)?$")).as_py():
        return False
    spellings = pd.Series(sorted(texts.to_pylist()), dtype=object)
    # Whole numbers that passed through a column of floats are spelt no differently.
    spellings = spellings.str.replace(r"\.0+$", "", regex=True).drop_duplicates()
    values = spellings.astype(float)
    merged = values.duplicated(keep=False)
    if not merged.any():
        return False
    alike = " and ".join(map(repr, spellings[values == values[merged].iloc[0]]))
    if spellings[merged].str.match(r"0\d").any() or spellings.str.fullmatch(_SECTION).all():
        table.notes.append(
            Message(
                "kept_as_text",
                "Column {column!r} stays text, since {alike} look like different codes. If it is "
                "a measure, spell each value one way.",
                column=column,
                alike=alike,
            )
        )
        return True
    table.notes.append(
        Message(
            "codes_merged",
            "In column {column!r}, {alike} are read as one number. If they are different codes, "
            "the column must be read as text.",
            column=column,
            alike=alike,
        )
    )
    return False


def _categories(table: Table, column: str, codes: Integers, texts: Any) -> Any:
    """Text, with the spellings of one label brought to the commonest of them."""
    texts = pc.if_else(where_marked(table, texts, is_blank), None, texts)
    if len(texts) <= _MOST_CATEGORIES:
        tidy = [x and " ".join(unicodedata.normalize("NFC", x).split()) for x in texts.to_pylist()]
        counts = np.bincount(codes, minlength=len(tidy))
        ranked = sorted((n, text) for n, text in zip(counts, tidy, strict=True) if text)
        usual = {fold(text): text for _, text in ranked}
        others = sorted({text for _, text in ranked} - set(usual.values()))
        if others:
            merged = listing((f"{text!r} as {usual[fold(text)]!r}" for text in others), 3)
            table.notes.append(
                Message(
                    "spellings_merged",
                    "In column {column!r}, read {merged}.",
                    column=column,
                    merged=merged,
                )
            )
        texts = pa.array([text and usual[fold(text)] for text in tidy], pa.string())
    return texts.to_pandas().array.take(codes)
