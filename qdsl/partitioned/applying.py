"""Scores and predictions for rows that are read in partitions. Any fit will do."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.compiler import reading
from qdsl.compiler.record import Record
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.files.partitions import Partitions
from qdsl.methods.scoring import check_loss
from qdsl.partitioned.blocks import design_rows


def _reading_only(data: Partitions, names: list[str]) -> Partitions:
    Table(data.head).positions(names)
    return data.only(list(dict.fromkeys(names)) or data.columns[:1])


def score(record: Record, data: Partitions) -> float:
    if record.model.censored:
        raise QdslError(
            "a censored fit's score weights each row by all the others, so it needs them at once",
            hint="score rows that fit in memory",
        )
    recipe = record.recipe
    names = [*recipe.inputs, *(column.name for column in recipe.response.columns())]
    found = _reading_only(data, names).each(lambda _: partial(_loss, record), "score")
    loss, weight = np.sum(found, axis=0)
    if not weight:
        raise QdslError("no complete row with a positive weight is left to score")
    return float(loss / weight)


def _loss(record: Record, frame: pd.DataFrame) -> Floats:
    sums = np.zeros(2)
    for rows in design_rows(record.recipe, frame):
        assert rows.outcome is not None
        y, weights = rows.outcome.y, rows.outcome.weights
        weights = np.ones(len(y)) if weights is None else weights
        losses = check_loss(y - reading.linear_quantiles(record, rows).T, record.taus)
        sums += (losses @ weights).mean(), weights.sum()
    return sums


def predictions(
    record: Record, data: Partitions, taus: Floats, places: Ints, rearrange: bool
) -> Partitions:
    """Nothing is computed until the result is read."""
    predict = partial(_predicted, record, taus, places, rearrange)
    return _reading_only(data, list(record.recipe.inputs)).mapped(predict)


def _predicted(
    record: Record, taus: Floats, places: Ints, rearrange: bool, frame: pd.DataFrame
) -> pd.DataFrame:
    values = np.empty((0, len(taus)))
    if len(frame):
        values = reading.predictions(record, frame, places, rearrange)
    return pd.DataFrame(values, frame.index, reading.tau_index(taus))
