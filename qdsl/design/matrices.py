"""What the design stage hands on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Layout:
    """The p design columns. With an intercept, column 0 is `Intercept` and is term 0."""

    names: tuple[str, ...]
    terms: tuple[str, ...]
    term_of: Ints  # (p,) index into `terms`; a term's columns are adjacent
    penalised: Bools  # (p,) all false when the model has no penalty
    shared: Bools  # (p,) inside const()
    has_intercept: bool
    large: Bools  # (p,) in an unpenalised term with a factor of many levels

    @property
    def large_terms(self) -> dict[str, int]:
        """The terms that `large` flags, with their numbers of columns."""
        terms, widths = np.unique(self.term_of[self.large], return_counts=True)
        return {self.terms[term]: int(width) for term, width in zip(terms, widths, strict=True)}


@dataclass(frozen=True)
class Outcome:
    """The response of n rows on the scale of the coefficients (log time for `Surv`)."""

    y: Floats  # the offset is not subtracted
    event: Floats | None  # 1 for an event, 0 for a censored row
    weights: Floats | None
    entry: Floats | None = None  # under delayed entry, on the scale of `y`; -inf for time zero
    competing: Floats | None = None  # under `cause=`, 1 for a failure of another cause

    def take_rows(self, rows: Ints) -> Outcome:
        return Outcome(*(None if part is None else part[rows] for part in vars(self).values()))  # type: ignore[arg-type]

    def mapped(self, function: Callable[[Floats], Floats]) -> Outcome:
        """With the times on another scale."""
        entry = None if self.entry is None else function(self.entry)
        return replace(self, y=function(self.y), entry=entry)

    def joined(self, other: Outcome) -> Outcome:
        """These rows and then the `other` ones, all with weights."""
        one, two = (
            replace(each, weights=np.ones(len(each.y))) if each.weights is None else each
            for each in (self, other)
        )
        pairs = zip(vars(one).values(), vars(two).values(), strict=True)
        return Outcome(*(None if a is None else np.append(a, b) for a, b in pairs))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Rows:
    """The complete rows of a table, as numbers."""

    X: Floats  # (n, p), finite; a `MixedMatrix` where `Layout.large` flags any column
    offset: Floats | None
    outcome: Outcome | None  # None when the response was not asked for
    complete: Bools  # one flag per row of the table; n are true
