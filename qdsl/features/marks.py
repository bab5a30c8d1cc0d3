"""Which columns of a table are its features, kept in `frame.attrs["features"]`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from qdsl.files.value_labels import Uncopied

_KEY = "features"


class Marks(NamedTuple):
    names: Sequence[str] = ()
    id: str | None = None  # the column that matched the subjects; `.` leaves it out
    screened_out: int = 0  # candidates that a screen dropped before the table was made


def marks_of(frame: pd.DataFrame) -> Marks:
    found: Any = frame.attrs.get(_KEY)
    is_ours = isinstance(found, Mapping) and found.keys() == set(Marks._fields)
    return Marks(**found) if is_ours else Marks()


def marked(frame: pd.DataFrame, marks: Marks) -> pd.DataFrame:
    if marks != Marks():
        frame.attrs[_KEY] = Uncopied(marks._asdict())
    return frame
