"""What the design stage hands on."""

from __future__ import annotations

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Rows:
    """The complete rows of a table, as numbers."""

    X: Floats  # (n, p), finite; a `MixedMatrix` where `Layout.large` flags any column
    offset: Floats | None
    outcome: Outcome | None  # None when the response was not asked for
    complete: Bools  # one flag per row of the table; n are true
