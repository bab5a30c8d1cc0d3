"""What a column's values do not tell: the codes behind its labels, and the order of its levels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qdsl.design.levels import label_of, match_labels, number_of


@dataclass(frozen=True)
class Codebook:
    """The training rows' book is kept, so that new rows may hold labels or codes, in any order."""

    labels: tuple[str, ...]
    codes: tuple[str, ...] = ()  # one for each label, if the column came with value labels
    ordered: bool = False
    is_factor: bool = True  # false if the column holds the codes themselves
    by_code: bool = False  # as a number, a value is its code and not its label

    @classmethod
    def of_value_labels(cls, by_code: Mapping[Any, str], levels: list[str] | None) -> Codebook:
        """The book of a factor with these `levels`, or with None, of a column of codes."""
        pairs = [(label_of(_as_number(code)), str(label)) for code, label in by_code.items()]
        pairs.sort(key=lambda pair: (np.nan_to_num(number_of(pair[0]), nan=np.inf), pair[0]))
        codes, labels = zip(*pairs, strict=True)
        numeric = not np.isnan([number_of(code) for code in codes]).any()
        if levels is None:
            return cls(labels, codes, is_factor=False)
        words = bool(np.isnan([number_of(level) for level in levels]).any())
        return cls(labels, codes, ordered=numeric, by_code=numeric and words)

    @cached_property
    def code_of(self) -> dict[str, str]:
        return dict(zip(self.labels, self.codes, strict=False))

    def label_for(self, values: list[str]) -> list[str | None]:
        """The label of each code."""
        return [None if i < 0 else self.labels[i] for i in match_labels(values, self.codes)]

    @cached_property
    def _is_unambiguous(self) -> bool:
        """False if a number could be one level's label and another's code."""
        as_codes = match_labels(self.labels, self.codes)
        return bool(((as_codes < 0) | (as_codes == np.arange(len(as_codes)))).all())

    def translate(self, found: list[str], own: Codebook | None) -> tuple[list[str], Codebook]:
        """The values `found` in new rows as this book spells them, and the book with any others."""
        names = found
        if own and not own.is_factor:
            names = [new or old for new, old in zip(own.label_for(found), found, strict=True)]
        positions = match_labels(names, self.labels)
        if self._is_unambiguous and not (own and own.is_factor and own.codes):
            as_codes = match_labels(names, self.codes)
            positions = np.where(positions < 0, as_codes, positions)
        spelled = [self.labels[i] if i >= 0 else n for i, n in zip(positions, names, strict=True)]
        code_of = own.code_of if own else {}
        others = tuple(dict.fromkeys(n for i, n in zip(positions, names, strict=True) if i < 0))
        if not self.codes:
            return spelled, self
        codes = tuple(code_of.get(name, name) for name in others)
        return spelled, replace(self, labels=self.labels + others, codes=self.codes + codes)


def _as_number(code: Any) -> Any:
    """Codes come back from a Parquet file as text."""
    return float(code) if isinstance(code, str) and code.endswith(".0") and _reads(code) else code


def _reads(text: str) -> bool:
    return not np.isnan(number_of(text))
