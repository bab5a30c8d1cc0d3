"""Scores and predictions for rows that are read in partitions. Any fit will do."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.compiler.predicting import Predictor, Quantiles
from qdsl.compiler.record import Record
from qdsl.compiler.response_scale import back_transform
from qdsl.compiler.training import Training
from qdsl.design.table import Table
from qdsl.design.transforms import BackTransform, Scale
from qdsl.errors import QdslError
from qdsl.files.partitions import Partitions
from qdsl.methods.scoring import check_loss
from qdsl.partitioned.blocks import design_rows


def _reading_only(data: Partitions, names: list[str]) -> Partitions:
    Table(data.head).positions(names)
    return data.only(list(dict.fromkeys(names)) or data.columns[:1])


def score(record: Record, training: Training | None, data: Partitions, scale: Scale) -> float:
    if record.model.censored:
        raise QdslError(
            "a censored fit's score weights each row by all the others, so it needs them at once",
            hint="score rows that fit in memory",
        )
    predictor, back = Predictor.of(record), back_transform(record, training, scale)
    recipe = predictor.recipe
    names = [*recipe.inputs, *(column.name for column in recipe.response.columns())]
    found = _reading_only(data, names).each(lambda _: partial(_loss, predictor, back), "score")
    loss, weight = np.sum(found, axis=0)
    if not weight:
        raise QdslError("no complete row with a positive weight is left to score")
    return float(loss / weight)


def _loss(predictor: Predictor, back: BackTransform, frame: pd.DataFrame) -> Floats:
    sums, taus = np.zeros(2), predictor.record.taus
    for rows in design_rows(predictor.recipe, frame):
        assert rows.outcome is not None
        y, weights = rows.outcome.y, rows.outcome.weights
        weights = np.ones(len(y)) if weights is None else weights
        fitted = predictor.linear(replace(rows, X=rows.X[:, predictor.places])).T
        losses = check_loss(back(y) - back(fitted), taus if back.increasing else 1 - taus)
        sums += (losses @ weights).mean(), weights.sum()
    return sums


def predictions(asked: Quantiles, data: Partitions) -> Partitions:
    """Nothing is computed until the result is read."""
    return _reading_only(data, asked.inputs).mapped(partial(_predicted, asked))


def _predicted(asked: Quantiles, frame: pd.DataFrame) -> pd.DataFrame:
    # One type for every partition, and for the empty table from which Dask learns the types.
    return asked(frame).astype(dict.fromkeys(asked.keep, "string"))
