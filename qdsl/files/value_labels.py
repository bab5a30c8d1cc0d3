"""The labels that Stata, SPSS and haven give to codes, kept in `frame.attrs["value_labels"]`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

_KEY = "value_labels"
ByColumn = Mapping[str, Mapping[Any, str]]


class Coded(NamedTuple):
    codes: pd.DataFrame
    labels: ByColumn


class Uncopied(dict[str, Any]):
    """pandas deep-copies `attrs` at every step, which is slow for many labels or names."""

    def __deepcopy__(self, memo: object) -> Uncopied:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def value_labels(frame: pd.DataFrame) -> ByColumn:
    """For each labelled column, its labels by code."""
    found = frame.attrs.get(_KEY)
    return found if isinstance(found, Mapping) else {}


def attach(frame: pd.DataFrame, labels: ByColumn) -> pd.DataFrame:
    if labels:
        frame.attrs[_KEY] = Uncopied(labels)
    return frame


def with_factors(frame: pd.DataFrame, labels: ByColumn, missing: list[str]) -> pd.DataFrame:
    """A table of codes, in which each column whose every value has a label becomes a factor.

    A code whose label is among `missing` is missing.
    """
    labels = dict(labels)
    for position, name in enumerate(frame.columns):
        if not (by_code := labels.get(name)):
            continue
        column = frame.iloc[:, position]
        if column.dtype.kind in "fiu":  # Stata also labels its missing values, `.a` to `.z`
            by_code = labels[name] = {c: w for c, w in by_code.items() if not isinstance(c, str)}
        column = column.mask(column.isin([c for c, label in by_code.items() if label in missing]))
        codes = sorted(column.dropna().unique())
        levels = [by_code.get(code) for code in codes]
        if None not in levels and len(set(levels)) == len(levels):
            column = pd.Categorical(column, codes).rename_categories(levels)
            labels[name] = {c: w for c, w in by_code.items() if c in codes or w not in levels}
        frame.isetitem(position, column)
    return attach(frame, labels)
