"""What can be known to be wrong before a fit starts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from qdsl.design.algebra import expand
from qdsl.design.coding import Coder
from qdsl.design.response import ResponseCoding
from qdsl.design.table import Table
from qdsl.ir.model import Model

READING = ("sep", "decimal", "thousands", "encoding", "skip", "sheet", "na")
INFERENCE = ("se", "level", "cluster", "draws", "split")


def check_columns(model: Model, frame: pd.DataFrame) -> None:
    """Refuse a model that names a column which `frame` lacks. Reads no values."""
    table, response = Table(frame), ResponseCoding.of(model).columns()
    terms = expand(model.terms, table, model.response, response)
    for column in response + Coder(terms, table).columns():
        table.position(column.name, column.span)


def check_inference(model: Model, frame: pd.DataFrame | None, asked: Mapping[str, Any]) -> None:
    if frame is not None and "cluster" in asked:
        Table(frame).position(asked["cluster"])
