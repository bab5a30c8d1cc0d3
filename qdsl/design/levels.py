"""The spelling of a level, and when two spellings are one level."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence

import numpy as np

from qdsl.arrays import Ints

_TRUTH = {"true": 1.0, "false": 0.0}


def label_of(value: object) -> str:
    """A value as it stands in a column's name: 2.0 is `2`."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)


def number_of(label: str) -> float:
    """NaN for a word."""
    try:
        return math.nan if "_" in label else float(label)
    except ValueError:
        return math.nan


def truth_of(label: str) -> float:
    """1 for `true` and 0 for `false` in any case, NaN for other text."""
    return _TRUTH.get(label.strip().casefold(), math.nan)


def match_labels(labels: Sequence[str], levels: Sequence[str]) -> Ints:
    """Where each label is among `levels`, or -1. Failing its spelling, `1.0` finds `1`."""
    if list(labels) == list(levels):
        return np.arange(len(labels))
    position = {level: i for i, level in enumerate(levels)}
    if all(label in position for label in labels):
        return np.array([position[label] for label in labels], dtype=np.int64)
    by_meaning = {meaning(level): i for i, level in enumerate(levels)}
    found = [position[x] if x in position else by_meaning.get(meaning(x), -1) for x in labels]
    return np.array(found, dtype=np.int64)


def meaning(label: str) -> str | float:
    """What the spellings of one level share."""
    for number in (number_of(label), truth_of(label)):
        if abs(number) < 2**53:  # beyond, different integers share a float
            return as_typed(number)
    return unicodedata.normalize("NFC", label)


def as_typed(number: float) -> float:
    """0.1 for 0.10000000149011612, which is how single precision holds it."""
    if number.is_integer() or abs(number) > 2**24 or float(np.float32(number)) != number:
        return number
    return float(str(np.float32(number)))
