"""A table of features lies either way. Its ids tell which."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdsl.errors import QdslError, listing
from qdsl.features.matching import as_ids, no_overlap
from qdsl.features.matrices import Features, InMemory, InTable

_CLEAR_LEAD = 2  # a side that matches this many times the ids of the other holds the subjects


def oriented(frame: pd.DataFrame, subjects: Sequence[str], id: str | None, name: str) -> Features:
    """`id` is the column that may hold the subjects' ids; `name` stands for the table in errors."""
    known, header = set(filter(None, subjects)), as_ids(frame.columns)
    places: list[int | None] = [None] if _has_row_names(frame) else []
    places += [header.index(id)] if id in header else []
    places += [] if 0 in places or (places and header[0] in known) else [0]
    labels = {place: _labels(frame, place) for place in [*places, *[None] * (id not in header)]}
    down = max(places, key=lambda place: len(known.intersection(labels[place])))
    in_rows, in_columns = (sorted(known.intersection(ids)) for ids in (labels[down], header))
    if not in_rows and not in_columns:
        raise no_overlap(subjects, {"the columns": header, "the rows": labels[places[0]]})
    if len(in_rows) >= _CLEAR_LEAD * len(in_columns):
        return _subjects_in_rows(frame, down, labels[down])
    if len(in_columns) >= _CLEAR_LEAD * len(in_rows):
        return _subjects_in_columns(frame, places[0], known, name)
    raise QdslError(
        f"it is ambiguous which way {name} lies: the table's ids are among both its rows "
        f"({listing(in_rows, 3)}) and its columns ({listing(in_columns, 3)})",
        hint="give the features names that are no ids, such as `g1` for `1`",
    )


def _has_row_names(frame: pd.DataFrame) -> bool:
    return frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame)))


def _labels(frame: pd.DataFrame, place: int | None) -> list[str]:
    return as_ids(frame.index if place is None else frame.iloc[:, place])


def _numeric(frame: pd.DataFrame) -> np.ndarray:
    return np.array([dtype.kind in "fiu" for dtype in frame.dtypes], bool)


def _subjects_in_rows(frame: pd.DataFrame, place: int | None, ids: list[str]) -> Features:
    is_feature, numeric = np.arange(frame.shape[1]) != place, _numeric(frame)
    positions, others = np.flatnonzero(is_feature & numeric), np.flatnonzero(is_feature & ~numeric)
    labelled = frame.iloc[:, others] if len(others) else None
    return Features(InTable(frame, positions), ids, as_ids(frame.columns[positions]), labelled)


def _subjects_in_columns(
    frame: pd.DataFrame, place: int | None, known: set[str], name: str
) -> Features:
    """Columns of text that are no subject, such as a gene's description, are left out."""
    header, numeric = as_ids(frame.columns), _numeric(frame)
    is_subject = numeric | np.array([text in known for text in header])
    if place is not None and header[place] in known:
        if np.count_nonzero(~is_subject) != 1:
            raise QdslError(f"{name} has subjects in its columns, but no names for its rows")
        place = int(is_subject.argmin())  # the names need not come first
    positions = np.flatnonzero(is_subject & (np.arange(len(header)) != place))
    names, values = _labels(frame, place), frame.iloc[:, positions]
    for column in np.flatnonzero(~numeric[positions]).tolist():
        cells = values.iloc[:, column]
        numbers = pd.to_numeric(cells.astype(object), errors="coerce")
        if (stray := numbers.isna().to_numpy() & cells.notna().to_numpy()).any():
            row = int(stray.argmax())
            raise QdslError(
                f"{name} must hold numbers, but has `{cells.iloc[row]}` for `{names[row]}` and "
                f"`{header[positions[column]]}`",
                hint="correct the value, or leave it empty",
            )
        values = values.copy(deep=False)
        values.isetitem(column, numbers)
    matrix = InMemory(values.to_numpy(float, na_value=np.nan).T)
    return Features(matrix, [header[position] for position in positions.tolist()], names)
