"""What one column holds: numbers, or values from a set of labels."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints

_NUMBER_OBJECTS = {"floating", "integer", "mixed-integer-float", "decimal", "empty"}
_DATE_OBJECTS = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)
_DATE_TEXT = re.compile(r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T]\d.*)?")
_FORMATTED_NUMBER = re.compile(r"[-+<>$€£ ]*\d[\d.,' ]*[%$€£]?")
_TRUTH = {"true": 1.0, "false": 0.0}
_FEW_LEVELS = 10


@dataclass(frozen=True)
class Labelled:
    """Row i holds `labels[codes[i]]`, or nothing where the code is -1.

    `declared` values (categoricals, booleans) are known to be a factor; `text` may be numbers.
    """

    codes: Ints
    labels: list[str]
    kind: Literal["declared", "text", "dates"]

    @cached_property
    def numbers(self) -> Floats:
        """Each label as a number, NaN for a word."""
        return np.array([_number(label) for label in self.labels], dtype=float)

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


def read_series(series: pd.Series) -> Floats | Labelled:
    """Numbers with NaN where missing, or labels. Raises TypeError for anything else."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes = series.array.codes.astype(np.int64)
        return _labelled(codes, dtype.categories.tolist(), "declared")
    if dtype.kind == "c":
        raise TypeError("complex numbers")
    if dtype.kind in "fiu" or (
        not isinstance(dtype, pd.StringDtype)
        and dtype.kind == "O"
        and pd.api.types.infer_dtype(series) in _NUMBER_OBJECTS
    ):
        with suppress(OverflowError):  # as text, an integer beyond the floats reads as infinite
            return series.to_numpy(dtype=float, na_value=np.nan)
    return as_labelled(series)


def as_labelled(values: pd.Series | Floats) -> Labelled:
    """Any values by their labels: numbers in numeric order, text in the order of its characters."""
    if isinstance(values.dtype, np.dtype) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder())
    try:
        codes, uniques = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise TypeError("lists or other nested values") from None
    found = uniques.tolist()
    if values.dtype.kind in "mM" or any(isinstance(value, _DATE_OBJECTS) for value in found):
        return _labelled(codes, found, "dates")
    if found and all(isinstance(value, str) and _DATE_TEXT.fullmatch(value) for value in found):
        return _labelled(codes, found, "dates")
    truths = bool(found) and all(isinstance(value, bool | np.bool_) for value in found)
    return _labelled(codes, found, "declared" if truths else "text", ordered=False)


def _labelled(
    codes: Ints,
    values: list[object],
    kind: Literal["declared", "text", "dates"],
    ordered: bool = True,
) -> Labelled:
    """Values with one label are merged, and blank text is missing."""
    written = [label_of(value) for value in values]
    labels = [label for label in dict.fromkeys(written) if label.strip()]
    if not ordered or kind == "dates":
        labels.sort()
        if not any(math.isnan(_number(label)) for label in labels):
            labels.sort(key=_number)
    if labels != written:
        position = {label: i for i, label in enumerate(labels)}
        codes = np.array([*(position.get(label, -1) for label in written), -1])[codes]
    return Labelled(codes, labels, kind)


def label_of(value: object) -> str:
    """A value as it stands in a column's name: 2.0 is `2`."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)


def _number(label: str) -> float:
    try:
        return math.nan if "_" in label else float(label)
    except ValueError:
        return math.nan


def truth_of(label: str) -> float:
    """1 for `true` and 0 for `false` in any case, NaN for other text."""
    return _TRUTH.get(label.strip().casefold(), math.nan)


def match_labels(labels: Sequence[str], levels: Sequence[str]) -> Ints:
    """Where each label is among `levels`, or -1. Failing its spelling, `1.0` finds `1`."""
    position: dict[str | float, int] = {level: i for i, level in enumerate(levels)}
    if not all(label in position for label in labels):
        position.update((_meaning(level), i) for i, level in enumerate(levels))
    found = [position.get(label, position.get(_meaning(label), -1)) for label in labels]
    return np.array(found, dtype=np.int64)


def _meaning(label: str) -> str | float:
    for number in (_number(label), truth_of(label)):
        if abs(number) < 2**53:  # beyond, different integers share a float
            return number
    return label
