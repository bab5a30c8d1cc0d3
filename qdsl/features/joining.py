"""From a table of subjects and features of any kind to joined data."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.features.annotated import is_annotated, read_annotated
from qdsl.features.joined import Joined
from qdsl.features.matching import as_ids, match
from qdsl.features.matrices import Features, InMemory, read_plink
from qdsl.features.matrix_files import read_matrix
from qdsl.features.orientation import oriented
from qdsl.files.dispatch import read_content
from qdsl.files.options import Options
from qdsl.files.source import FilePath, read_bytes

DEFAULT_ID = "sample"


def as_joined(data: object) -> Joined | None:
    """`data`, if they hold features apart from their table."""
    if is_annotated(data):
        table, features = read_annotated(data)
        return Joined.of(table, features, np.arange(len(table)), None)
    return data if isinstance(data, Joined) else None


def is_binary(path: FilePath) -> bool:
    return os.fspath(path).lower().endswith((".bed", ".h5ad"))


def read_subjects(path: FilePath, id: str | None, options: Options) -> pd.DataFrame:
    """The table in a file, with its ids as they are written."""
    content, name = read_bytes(path), str(path)
    table = read_content(content, name, options, [id or DEFAULT_ID])
    if (id or DEFAULT_ID) in table.columns or (id and isinstance(table.index, pd.RangeIndex)):
        return table
    return read_content(content, name, options, [0])


def join_features(table: pd.DataFrame, source: Any, id: str | None, options: Options) -> Joined:
    """`options` are for a matrix file."""
    if not isinstance(source, str | os.PathLike) or is_binary(source):
        options.allow_only((), "these features")
    if hasattr(source, "shape") and not (is_annotated(source) or isinstance(source, pd.DataFrame)):
        return _by_position(table, source, id and _id_column(table, id))
    column = _id_column(table, id)
    subjects = as_ids(table.index if column is None else table[column])
    features = _features(source, subjects, column, options)
    rows, places = match(subjects, as_ids(features.subjects))
    return Joined.of(
        table if len(rows) == len(table) else table.iloc[rows], features, places, column
    )


def _id_column(table: pd.DataFrame, id: str | None) -> str | None:
    """None for the row names."""
    names, has_row_names = list(table.columns), not pd.api.types.is_integer_dtype(table.index)
    if id is None:
        unnamed = None if has_row_names or table.index.name else names[0]
        return DEFAULT_ID if DEFAULT_ID in names else unnamed
    if names.count(id) == 1:
        return id
    if id == table.index.name or (has_row_names and table.index.name is None and id not in names):
        return None
    raise QdslError(
        f"`id`: the table has {'several columns' if id in names else 'no column'} named `{id}`",
        hint=did_you_mean(str(id), set(names) - {id}) or f"it has {listing(names)}",
    )


def _features(source: Any, subjects: list[str], column: str | None, options: Options) -> Features:
    if is_annotated(source):
        table, features = read_annotated(source)
        ids = table[column] if column in table.columns else table.index
        by_index = len(set(subjects) & set(features.subjects)) >= len(
            set(subjects) & set(as_ids(ids))
        )
        return features if by_index else Features(features.matrix, as_ids(ids), features.names)
    if isinstance(source, pd.DataFrame):
        return oriented(source, subjects, column, "the table of features")
    if not isinstance(source, str | os.PathLike):
        raise QdslError(
            f"the features must be a table, a matrix or a file, not {type(source).__name__}"
        )
    path = os.fspath(source)
    if path.lower().endswith(".bed"):
        return read_plink(path)
    return read_matrix(path, subjects, column, options)


def _by_position(table: pd.DataFrame, values: Any, column: str | None) -> Joined:
    matrix = InMemory.of(values)
    n_rows, width = values.shape
    if n_rows != len(table):
        raise QdslError(
            f"the matrix has {n_rows:,} rows and the table {len(table):,}",
            hint="a matrix has no ids, so it needs the table's subjects as its rows, in order"
            + ("; give its transpose, `.T`" if width == len(table) else ""),
        )
    features = Features(matrix, [""] * n_rows, [f"x{j + 1}" for j in range(width)])
    return Joined.of(table, features, np.arange(n_rows), column)
