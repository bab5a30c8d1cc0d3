"""What one column holds: numbers, or values from a set of labels."""

from __future__ import annotations

import datetime
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.design.codebook import Codebook
from qdsl.design.levels import label_of, number_of
from qdsl.files.cells import one_form

_NUMBER_OBJECTS = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_DATE_OBJECTS = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)
_DATE_TEXT = re.compile(r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T]\d.*)?")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"(-?\d+ days?,? )?\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?( ?[ap]m)?"
# A few values like these may well be categories, such as the dilutions `1:10` and `1:20`.
_LOOSE_DATE_TEXT = re.compile(
    rf"(\d\d?[-/]\d\d?[-/]\d\d|\d\d\.\d\d\.\d\d|\d\d?[-/ ]?{_MONTH}[-/ ]?\d\d(\d\d)?"
    rf"|{_MONTH} \d\d?,? \d{{4}})([ T:]{_CLOCK})?|{_CLOCK}",
    re.IGNORECASE,
)
_FORMATTED_NUMBER = re.compile(r"[-+<>$€£ ]*\d[\d.,' ]*[%$€£]?")
_FEW_LEVELS = 10


@dataclass(frozen=True)
class Labelled:
    """Row i holds `labels[codes[i]]`, or nothing where the code is -1.

    `declared` values (categoricals, booleans) are known to be a factor; `text` may be numbers.
    """

    codes: Ints
    labels: list[str]
    kind: Literal["declared", "text", "dates"]
    book: Codebook | None = None

    @property
    def stored(self) -> list[str]:
        """The code behind each label, or the label itself where there is none."""
        code_of = self.book.code_of if self.book and self.book.is_factor else {}
        return [code_of.get(label, label) for label in self.labels]

    @property
    def by_code(self) -> bool:
        return self.book is not None and self.book.by_code

    @cached_property
    def numbers(self) -> Floats:
        """Each label as a number, NaN for a word that has no code."""
        texts = self.stored if self.by_code else self.labels
        return np.array([number_of(text) for text in texts], dtype=float)

    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.labels) + 1)[1:]

    def meant_as_numbers(self) -> bool:
        """Whether this is a numeric column held as text, even with stray words in it."""
        if self.kind != "text":
            return False
        numeric, counts = ~np.isnan(self.numbers), self.counts()
        if 2 * counts[numeric].sum() > counts.sum() or not self.labels:
            return True
        alike = numeric.sum() + sum(
            bool(_FORMATTED_NUMBER.fullmatch(self.labels[i])) for i in np.flatnonzero(~numeric)
        )
        return bool(alike > max(_FEW_LEVELS, len(self.labels) / 2))


def read_series(series: pd.Series, literal: bool = False) -> Floats | Labelled:
    """Numbers with NaN where missing, or labels. Raises TypeError for anything else."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = series.array.codes.astype(np.int64)
        return from_labels(codes, dtype.categories.tolist(), "declared", literal=literal)
    if dtype.kind == "c":
        raise TypeError("complex numbers")
    if dtype.kind in "fiu" or (
        not isinstance(dtype, pd.StringDtype)
        and dtype.kind == "O"
        and pd.api.types.infer_dtype(series) in _NUMBER_OBJECTS
    ):
        with suppress(OverflowError):  # as text, an integer beyond the floats reads as infinite
            return series.to_numpy(dtype=float, na_value=np.nan)
    return as_labelled(series, literal)


def as_labelled(values: pd.Series | Floats, literal: bool = False) -> Labelled:
    """Any values by their labels: numbers in numeric order, text in the order of its characters."""
    if isinstance(values.dtype, np.dtype) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    try:
        codes, uniques = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise TypeError("lists or other nested values") from None
    if values.dtype.kind in "fiu" and _are_whole(numbers := np.asarray(uniques)):  # ids are many
        order = numbers.argsort()
        labels = list(map(str, numbers[order].astype(np.int64).tolist()))
        return Labelled(np.append(order.argsort(), -1)[codes], labels, "text")
    found = uniques.tolist()
    if values.dtype.kind in "mM" or any(isinstance(value, _DATE_OBJECTS) for value in found):
        return from_labels(codes, found, "dates")
    patterns = [_DATE_TEXT, _LOOSE_DATE_TEXT][: 1 + (len(found) > _FEW_LEVELS)]
    if found and all(
        isinstance(value, str) and any(pattern.fullmatch(value) for pattern in patterns)
        for value in found
    ):
        return from_labels(codes, found, "dates")
    truths = bool(found) and all(isinstance(value, bool | np.bool_) for value in found)
    return from_labels(codes, found, "declared" if truths else "text", False, literal)


def _are_whole(numbers: Floats) -> bool:
    is_small = numbers.dtype.kind in "fiu" and (abs(numbers.astype(float)) < 1e15).all()
    return bool(is_small and (numbers % 1 == 0).all())


def from_labels(
    codes: Ints,
    values: list[object],
    kind: Literal["declared", "text", "dates"],
    ordered: bool = True,
    literal: bool = False,
) -> Labelled:
    """Values with one label are merged, and blank text is missing. `literal` as for `Recipe`."""
    written = [label_of(value) for value in values]
    written = written if literal else one_form(written)
    labels = [label for label in dict.fromkeys(written) if label.strip()]
    if not ordered or kind == "dates":
        labels.sort()
        if not any(math.isnan(number_of(label)) for label in labels):
            labels.sort(key=number_of)
    if labels != written:
        position = {label: i for i, label in enumerate(labels)}
        codes = np.array([*(position.get(label, -1) for label in written), -1])[codes]
    return Labelled(codes, labels, kind)
