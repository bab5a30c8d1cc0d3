"""What can be known to be wrong before a fit starts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from qdsl.compiler.plan import make_plan
from qdsl.compiler.resolve import resolve
from qdsl.compiler.training import Training
from qdsl.design.algebra import expand
from qdsl.design.clusters import reserved_columns
from qdsl.design.coding import Coder
from qdsl.design.subsets import subset_columns
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.files.partitions import Partitions
from qdsl.ir.model import Model

Data: TypeAlias = pd.DataFrame | Partitions


def check_columns(model: Model, frame: Data) -> None:
    """Refuse a model that names a column which `frame` lacks, or cannot be fitted in partitions."""
    if isinstance(frame, Partitions):
        from qdsl.partitioned.scope import scope_of

        scope_of(model, resolve(model), frame)
        return
    table = Table(frame)
    for column in reserved_columns(model) + _coder(model, table).columns() + subset_columns(model):
        table.position(column.name, column.span)


def check_predictors(model: Model, training: Data, new: Data) -> None:
    """Refuse `new` rows that lack a column which the model's terms read from `training`."""
    table, fresh = (Table(d.head if isinstance(d, Partitions) else d) for d in (training, new))
    coder = _coder(model, table)
    plain = [table.names[position] for position in coder.block_positions]
    fresh.positions(plain + [column.name for column in coder.columns()])


def _coder(model: Model, table: Table) -> Coder:
    return Coder(expand(model.terms, table, model.response, reserved_columns(model)), table)


def check_inference(model: Model, frame: Data, asked: Mapping[str, Any]) -> None:
    """Refuse standard errors that the model has no method for."""
    if not 0 < asked.get("level", 0.5) < 1:
        raise QdslError(f"`level` cannot be {asked['level']:g}", hint="give a share such as 0.95")
    if asked.keys() <= {"level"}:
        return
    from qdsl.inference.request import read_request

    se, cluster, draws = (asked.get(name) for name in ("se", "cluster", "draws"))
    if isinstance(frame, Partitions):
        read_request(None, se, cluster, draws, asked.get("split", False))
        return

    try:
        plan = make_plan(model, resolve(model), frame)
    except QdslError:
        return  # a fault of the data, which the fit itself reports
    read_request(Training(frame, plan), se, cluster, draws, asked.get("split", False))


def require_in_memory(frame: object, what: str) -> None:
    if isinstance(frame, Partitions):
        raise QdslError(
            f"{what} needs the rows in memory, and a folder or a pattern is read in partitions",
            hint="leave it out, or give one file",
        )
