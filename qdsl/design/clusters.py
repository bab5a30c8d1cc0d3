"""The `cluster=` option: which rows belong together."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.design.response import ResponseCoding
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.ir.expressions import Column
from qdsl.ir.model import Model


def reserved_columns(model: Model) -> list[Column]:
    """The columns that a fit reads beside its terms, and that `.` leaves out."""
    if each := model.each:
        hint = "name one response, or give the formula to `study`, `scan` or a config"
        raise QdslError("`each()` stands for several models, and this takes one", each.span, hint)
    named = model.options.cluster, fold_column(model)
    return ResponseCoding.of(model).columns() + [column for column in named if column]


def fold_column(model: Model) -> Column | None:
    return model.options.tune.fold_column if model.options.tune else None


def cluster_ids(column: Column | None, table: Table, weights: Floats | None) -> Ints | None:
    """The cluster of each complete row, numbered from 0."""
    if column is None:
        return None
    ids = np.unique(table.labelled(column).codes, return_inverse=True)[1]
    if np.ptp(ids if weights is None else ids[weights > 0]) == 0:
        raise QdslError(
            f"the cluster `{column.name}` has one value in the rows used",
            column.span,
            "name the column that tells the independent units apart, such as a patient's id",
        )
    return ids
