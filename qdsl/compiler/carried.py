"""Columns such as an id, which `keep` carries from the new rows to their predictions."""

from __future__ import annotations

from collections.abc import Iterable
from os import PathLike
from typing import Any

import pandas as pd

from qdsl.design.table import Table
from qdsl.features.marks import marks_of
from qdsl.features.opening import open_data


def kept_names(keep: str | Iterable[str] | None) -> tuple[str, ...]:
    names = keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    return () if keep is None else tuple(dict.fromkeys(map(str, names)))


def with_id(keep: tuple[str, ...], frame: pd.DataFrame) -> tuple[str, ...]:
    """A join leaves out unmatched subjects, so only their ids tell whose the predictions are."""
    id = marks_of(frame).id
    return (id, *keep) if id is not None and id in frame.columns and id not in keep else keep


def opened(data: object, keep: Iterable[str], inputs: Iterable[str], **reading: Any) -> object:
    """A path as its table, with the columns that are only carried along read as written."""
    if not isinstance(data, str | PathLike):
        return data
    factors = kept_names([*kept_names(reading.pop("factors", None)), *set(keep) - set(inputs)])
    return open_data(data, factors=factors or None, **reading)


def with_kept(table: pd.DataFrame, frame: pd.DataFrame, keep: tuple[str, ...]) -> pd.DataFrame:
    """`table` after the columns of `frame` that are carried along."""
    if not keep:
        return table
    kept = Table(frame).columns(keep)
    return pd.concat([kept, table], axis=1).rename_axis(columns=None)
