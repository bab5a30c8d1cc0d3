"""What the text of a cell means: a number in some notation, a missing value, or a word."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from qdsl.errors import QdslError, warn
from qdsl.files.options import spelled

MISSING = frozenset(
    ["", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "\\N"]
)
# These can be real categories, so they are missing only among numbers. The doubtful ones might
# also mean zero.
_DOUBTFUL = frozenset(["-", "--", "–", "—", "?", "none"])
_MISSING_NUMBER = _DOUBTFUL | {".", "..", "na", "n/a", "n.a.", "n.a", "null", "-nan", "#null!"}
_BOOLEANS = {"true": True, "false": False}
_NEUTRAL_GROUPING = " \u00a0\u202f\u2009'’"
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_FROM_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PADDING = " \t\n\u00a0\u202f\u2009\u3000\u200b\ufeff"
_FORMULA = re.compile(r"'*(\s*[-+=@＝＋－＠]|[\t\r])")
_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MANY_CELLS = 20
_EXACT = 2**53


def trimmed(cell: str) -> str:
    return cell.strip(_PADDING)


def needs_mark(text: str) -> bool:
    """Whether `text` is written with a leading `'`, lest a spreadsheet take it for a formula."""
    return bool(_FORMULA.match(text)) and not _SIGNED_NUMBER.fullmatch(text)


def unmarked(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and needs_mark(cell[1:]) else cell


def one_form(texts: list[str]) -> list[str]:
    """`texts`, with a word that occurs in several Unicode forms given its composed one."""
    forms: dict[str, set[str]] = {}
    for text in texts:
        if not text.isascii():
            forms.setdefault(unicodedata.normalize("NFC", text), set()).add(text)
    composed = {text: form for form, found in forms.items() if len(found) > 1 for text in found}
    return [composed.get(text, text) for text in texts] if composed else texts


def marks_missing_number(cell: str) -> bool:
    """Whether `cell` is, like `.`, missing among numbers beyond doubt, and text among words."""
    return cell.lower() in _MISSING_NUMBER and cell.lower() not in _DOUBTFUL


class AmbiguousNumber(Exception):
    """Carries a cell such as `1,234` to the caller that can say where it is."""

    def explained(self, where: str) -> QdslError:
        cell = self.args[0]
        mark = "," if "," in cell else "."
        return QdslError(
            f"{where}: `{cell}` is ambiguous: `{mark}` may mark decimals or thousands",
            hint=f"say which with {spelled('decimal', mark)} or {spelled('thousands', mark)}",
        )


@dataclass(frozen=True)
class Notation:
    """How numbers are written. With no `thousands`, every usual grouping mark is read."""

    decimal: str
    thousands: str | None = None
    stated: bool = False  # by the user, rather than inferred

    @cached_property
    def _grouping(self) -> str:
        if self.thousands is None:
            return _NEUTRAL_GROUPING + ("," if self.decimal == "." else ".")
        return _NEUTRAL_GROUPING if self.thousands in _NEUTRAL_GROUPING else self.thousands

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        point, group = re.escape(self.decimal), f"[{re.escape(self._grouping)}]"
        grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
        number = rf"(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:e[-+−]?\d+)?"
        return re.compile(rf"[-+−]?(?:{number}|inf|infinity)", re.IGNORECASE | re.ASCII)

    @cached_property
    def _to_plain(self) -> dict[int, str | None]:
        return str.maketrans({**dict.fromkeys(self._grouping), self.decimal: ".", "−": "-"})

    def reads(self, cell: str) -> bool:
        return self._pattern.fullmatch(cell) is not None and (
            self.decimal == "." or cell.count(",") < 2
        )

    def plain(self, cell: str) -> str:
        return cell.translate(self._to_plain)


POINT, COMMA = Notation("."), Notation(",")


def is_number(cell: str) -> bool:
    return POINT.reads(cell) or COMMA.reads(cell)


def is_word(cell: str) -> bool:
    return not (cell in MISSING or is_number(cell) or cell.lower() in _MISSING_NUMBER)


def count_marks(columns: Iterable[Iterable[str]]) -> tuple[Mapping[str, int], list[str]]:
    """How many cells prove each decimal mark, and the cells that read either way."""
    votes, undecided = {".": 0, ",": 0}, []
    for column in columns:
        cells = [cell for cell in column if cell not in MISSING]
        marked = [cell for cell in cells if "." in cell or "," in cell]
        if not marked or 2 * sum(map(is_word, cells)) > len(cells):
            continue
        for cell in marked:
            if _EITHER_WAY.fullmatch(cell):
                undecided.append(cell)
            elif POINT.reads(cell):
                votes["."] += 1
            elif COMMA.reads(cell):
                votes[","] += 1
    return votes, undecided


def looks_grouped_by_points(cells: Sequence[str], sep: str) -> bool:
    """Whether a column has whole numbers such as `560` beside others that all read either way.

    Decimals are padded in all cells or in none, which `1.200` would go against. Failing that,
    `7.223` is odd beside a far larger `523`, or when no number among many has fewer decimals.
    """
    marked = [cell for cell in cells if _EITHER_WAY.fullmatch(cell)]
    whole = [cell.lstrip("0") for cell in cells if cell.isdigit()]
    if not (marked and whole):
        return False
    if any(cell.endswith("0") for cell in marked):
        return True
    digits = max(map(len, whole))
    larger = digits > min(len(cell.lstrip("-+−")) - 4 for cell in marked)
    return sep != "," and 0 < digits <= 3 and (larger or len(marked) >= _MANY_CELLS)


def as_factor(column: pd.Series) -> pd.Series:
    """Categories in numeric order if all are numbers, and otherwise by character code."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    levels = sorted(column.dropna().unique().tolist(), key=str)
    if all(POINT.reads(str(level)) for level in levels):
        levels.sort(key=lambda level: float(POINT.plain(str(level))))
    return column.astype(pd.CategoricalDtype(levels))


def as_written(column: pd.Series, missing: Iterable[str]) -> pd.Series:
    """A column of text, trimmed and no more."""
    codes, distinct = pd.factorize(column)
    absent = {"", *missing}
    cells = one_form([trimmed(cell) for cell in distinct.tolist()])
    lookup = [np.nan if cell in absent else unmarked(cell) for cell in cells]
    return pd.Series(np.array([*lookup, np.nan], dtype=object)[codes], index=column.index)


def beyond_floats(values: np.ndarray) -> bool:
    """Whether some finite value is so large that neighbouring whole numbers share its float."""
    return bool(_EXACT <= np.fmax.reduce(np.abs(values), initial=0) < np.inf)


def typed(
    column: pd.Series,
    notation: Notation,
    missing: list[str],
    label: str,
    elsewhere: Iterable[str] = (),
) -> pd.Series:
    """A column of text as numbers or booleans if all of it reads so, and otherwise trimmed.

    Among mostly numbers, stray words are kept for the design stage to report. `elsewhere` are the
    values of the column in all files of a folder.
    """
    codes, distinct = pd.factorize(column)
    absent = MISSING.union(missing)
    cells = one_form([trimmed(str(cell)) for cell in distinct.tolist()])
    present = [cell for cell in cells if cell not in absent]
    numbers = {cell: notation.plain(cell) for cell in present if notation.reads(cell)}
    if numbers:
        respelled = {cell: _respelled(cell) for cell in present if cell not in numbers}
        numbers |= {
            c: notation.plain(text) for c, text in respelled.items() if notation.reads(text)
        }
    words = [cell for cell in present if cell not in numbers]

    def spread_out(values: Mapping[str, object], dtype: type) -> pd.Series:
        # The code of a missing cell is -1, which picks the last value.
        lookup: np.ndarray = np.array(
            [*(values.get(cell, np.nan) for cell in cells), np.nan], dtype=dtype
        )
        return pd.Series(lookup[codes], index=column.index)

    others = set(elsewhere) - absent - numbers.keys() - set(words)
    other_words = [cell for cell in others if not is_number(cell)]
    all_words, n_numbers = words + other_words, len(numbers) + len(others) - len(other_words)
    if all_words and not n_numbers and all(word.lower() in _BOOLEANS for word in all_words):
        flags = spread_out({word: _BOOLEANS[word.lower()] for word in words}, object)
        return flags.astype("boolean" if flags.hasnans else bool)
    if all_words and not (n_numbers and all(word.lower() in _MISSING_NUMBER for word in all_words)):
        mostly_numbers = numbers if n_numbers > len(all_words) else {}
        if words and not notation.stated and all(map(is_number, words)):
            mark = "," if notation.decimal == "." else "."
            warn(
                f"{label} stays text, because the file mixes decimal marks: it has `{words[0]}`. "
                f"Use one mark throughout, or choose with {spelled('decimal', mark)}"
            )
        texts = {cell: mostly_numbers.get(cell) or unmarked(cell) for cell in present}
        return spread_out(texts, object)

    if not notation.stated:
        _check_grouping(numbers, notation)
    for word in words:
        if word.lower() in _DOUBTFUL:
            warn(f"{label}: `{word}` is read as missing. Confirm with {spelled('na', word)}")
    codes_for_missing = {float(code) for code in missing if re.fullmatch(r"-?\d+(\.\d*)?", code)}
    numbers = {cell: text for cell, text in numbers.items() if float(text) not in codes_for_missing}
    if all(re.fullmatch(r"[-+]?\d{1,40}", text) for text in numbers.values()):
        integers = {cell: int(text) for cell, text in numbers.items()}
        whole, largest = spread_out(integers, object), max(map(abs, integers.values()), default=0)
        if largest >= 2**63:  # ids, which Python's own integers keep apart
            return whole
        with_gaps = "Int64" if largest >= _EXACT else float
        return whole.astype(with_gaps if whole.hasnans else np.int64)
    return spread_out({cell: float(text) for cell, text in numbers.items()}, float)


def _respelled(cell: str) -> str:
    """Full-width digits, and the negatives `(1.5)` and `1.5-` of accounts, spelled as usual."""
    return re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", cell.translate(_FROM_FULL_WIDTH))


def _check_grouping(cells: Iterable[str], notation: Notation) -> None:
    """Among fractions such as 1.25, a lone `1,234` is as likely a slip as a thousand."""
    other = "," if notation.decimal == "." else "."
    grouped = [cell for cell in cells if other in cell]
    if (
        grouped
        and all(_EITHER_WAY.fullmatch(cell) for cell in grouped)
        and any(notation.decimal in cell for cell in cells)
    ):
        raise AmbiguousNumber(grouped[0])
