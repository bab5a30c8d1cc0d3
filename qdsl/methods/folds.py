"""Dividing the rows for cross-validation."""

import numpy as np

from qdsl.arrays import Ints
from qdsl.errors import QdslError
from qdsl.ir.expressions import Column
from qdsl.ir.options import Tuning
from qdsl.methods.effective_rows import rows_that_count
from qdsl.methods.task import Task

Fold = tuple[Ints, Ints]


def folds_of(task: Task, tuning: Tuning) -> list[list[Fold]]:
    """Those of each repeat."""
    if isinstance(tuning.folds, Column):
        return [given_folds(task, tuning.folds)]
    return [split_into_folds(task, tuning.folds, k) for k in range(tuning.repeats)]


def split_into_folds(task: Task, folds: int, repeat: int = 0) -> list[Fold]:
    """Training and held-out rows of each fold, with clusters whole and the events spread evenly."""
    sample, clusters = task.problem.sample, task.problem.clusters
    rows = rows_that_count(sample.weights)
    unit_of = np.unique(rows if clusters is None else clusters[rows], return_inverse=True)[1]
    stream = [task.seed, 2, repeat] if repeat else [task.seed, 2]
    units = np.random.default_rng(stream).permutation(unit_of.max() + 1)
    if len(units) < folds:
        what = "rows" if clusters is None else "clusters"
        raise QdslError(
            f"{len(units)} {what} are too few for {folds} folds",
            hint=f"use {f'`tune=cv(folds={len(units)})` or ' if len(units) > 1 else ''}`tune=bic`",
        )
    if sample.event is not None:
        has_event = np.bincount(unit_of, sample.event[rows]) > 0
        if has_event.sum() < 2:
            what = "one event is" if clusters is None else "the events of one cluster are"
            raise QdslError(f"{what} too few to cross-validate", hint="use `tune=gic`")
        units = units[np.argsort(has_event[units], kind="stable")]
    fold_of = (np.argsort(units) % folds)[unit_of]
    return [(rows[fold_of != k], rows[fold_of == k]) for k in range(folds)]


def given_folds(task: Task, column: Column) -> list[Fold]:
    """One fold for each value of the user's column."""
    problem, sample = task.problem, task.problem.sample
    assert problem.folds is not None
    rows = rows_that_count(sample.weights)
    fold_of = np.unique(problem.folds[rows], return_inverse=True)[1]
    informative = fold_of if sample.event is None else fold_of[sample.event[rows] > 0]
    if len(np.unique(informative)) < 2:
        raise QdslError(
            f"`{column.name}` puts all {'rows' if sample.event is None else 'events'} in one fold",
            column.span,
            "give a number of folds, or a column with several values",
        )
    if problem.clusters is not None:
        pairs = np.unique([problem.clusters[rows], fold_of], axis=1)
        if pairs.shape[1] > len(np.unique(pairs[0])):
            raise QdslError(
                f"`{column.name}` puts the rows of one cluster in different folds",
                column.span,
                "give a number of folds, which keeps the clusters whole",
            )
    return [(rows[fold_of != k], rows[fold_of == k]) for k in range(fold_of.max() + 1)]
