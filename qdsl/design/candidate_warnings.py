"""Warnings about candidates that are no measurements: row numbers, ids and a constant."""

from __future__ import annotations

import re

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.design.matrices import Layout
from qdsl.errors import listing
from qdsl.ir.expressions import Column
from qdsl.ir.printing import show

_FIRST_ROWS = 12  # rule out most columns; with fewer rows, no column is taken for a row number
_EXPECTED_TIES = 9.0  # whole numbers that should tie this often, and never do, were handed out
_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(p|subj|subject|patient|sample|case|record)?id|row[\W_]?(names?|num(ber)?)"
    r"|unnamed: 0)|.*[a-z]I[Dd]"
)


def candidate_warnings(X: Floats, layout: Layout) -> list[str]:
    if not layout.penalised.any():
        return []
    widths = np.bincount(layout.term_of)[layout.term_of]
    columns = np.flatnonzero(layout.penalised & (widths == 1))
    head = np.asarray(X[:_FIRST_ROWS])
    warnings = []
    level_for_each_row = layout.penalised & (widths >= max(0.9 * len(X), _FIRST_ROWS))
    suspects = [*_ids(X, layout, columns, head), *np.flatnonzero(level_for_each_row)]
    if ids := [layout.terms[term] for term in np.unique(layout.term_of[suspects])]:
        looks = "looks like a row number or an id" if len(ids) == 1 else "look like ids"
        removal = " ".join(f"- {name if '(' in name else show(Column(name))}" for name in ids)
        warnings.append(
            f"{listing(ids)} {looks}, and can be selected in place of a real effect. To leave "
            f"{'it' if len(ids) == 1 else 'them'} out, write {removal} after the candidates"
        )
    # With an intercept, constant columns have been dropped.
    for column in () if layout.has_intercept else _constant_in(head, columns):
        if np.ptp(np.asarray(X[:, [column]])) == 0:
            warnings.append(
                f"`{layout.names[column]}` stands in for the intercept, but is a candidate, so it "
                f"can be shrunk or dropped. To leave it free, add "
                f"keep({show(Column(layout.names[column]))})"
            )
    return warnings


def _constant_in(head: Floats, columns: Ints) -> Ints:
    return columns[((head == head[0]).all(axis=0) & (head[0] != 0))[columns]]


def _ids(X: Floats, layout: Layout, columns: Ints, head: Floats) -> list[int]:
    """Columns of whole numbers that are named as ids, or that never tie though they should."""
    columns = columns[head[0, columns] % 1 == 0]
    columns = columns[(head[:, columns] % 1 == 0).all(axis=0)]
    rises = np.diff(np.sort(head[:, columns], axis=0), axis=0) > 0
    untied, found = np.count_nonzero(rises, axis=0) == _FIRST_ROWS - 1, []
    for column, is_untied in zip(columns.tolist(), untied.tolist(), strict=True):
        name = layout.names[column]
        is_named = _ID_NAME.fullmatch(name) is not None
        if not (is_named or is_untied) or "(" in name:
            continue
        values, n = np.unique(np.asarray(X[:, [column]])), len(X)
        is_handed_out = len(values) == n and n * n / 2 >= _EXPECTED_TIES * (np.ptp(values) + 1)
        if (is_handed_out or (is_named and len(values) > 2)) and not (values % 1).any():
            found.append(column)
    return found
