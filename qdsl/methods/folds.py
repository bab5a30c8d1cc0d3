"""Dividing the rows for cross-validation."""

import numpy as np

from qdsl.arrays import Ints
from qdsl.errors import QdslError
from qdsl.methods.task import Task


def split_into_folds(task: Task, folds: int) -> list[tuple[Ints, Ints]]:
    """Training and held-out rows of each fold, with the events spread evenly."""
    sample = task.problem.sample
    rows = np.random.default_rng([task.seed, 2]).permutation(np.flatnonzero(sample.weights))
    if len(rows) < folds:
        raise QdslError(
            f"{len(rows)} rows are too few for {folds} folds",
            hint="use fewer folds, as in `tune=cv(folds=2)`, or `tune=bic`",
        )
    if sample.event is not None:
        if sample.event[rows].sum() < 2:
            raise QdslError("one event is too few to cross-validate", hint="use `tune=gic`")
        rows = rows[np.argsort(sample.event[rows], kind="stable")]
    fold_of = np.arange(len(rows)) % folds
    return [(np.sort(rows[fold_of != k]), np.sort(rows[fold_of == k])) for k in range(folds)]
