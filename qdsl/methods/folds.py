"""Dividing the rows for cross-validation."""

import numpy as np

from qdsl.arrays import Ints
from qdsl.errors import QdslError
from qdsl.methods.effective_rows import rows_that_count
from qdsl.methods.task import Task


def split_into_folds(task: Task, folds: int) -> list[tuple[Ints, Ints]]:
    """Training and held-out rows of each fold, with clusters whole and the events spread evenly."""
    sample, clusters = task.problem.sample, task.problem.clusters
    rows = rows_that_count(sample.weights)
    unit_of = np.unique(rows if clusters is None else clusters[rows], return_inverse=True)[1]
    units = np.random.default_rng([task.seed, 2]).permutation(unit_of.max() + 1)
    if len(units) < folds:
        what = "rows" if clusters is None else "clusters"
        raise QdslError(
            f"{len(units)} {what} are too few for {folds} folds",
            hint="use fewer folds, as in `tune=cv(folds=2)`, or `tune=bic`",
        )
    if sample.event is not None:
        has_event = np.bincount(unit_of, sample.event[rows]) > 0
        if has_event.sum() < 2:
            what = "one event is" if clusters is None else "the events of one cluster are"
            raise QdslError(f"{what} too few to cross-validate", hint="use `tune=gic`")
        units = units[np.argsort(has_event[units], kind="stable")]
    fold_of = (np.argsort(units) % folds)[unit_of]
    return [(rows[fold_of != k], rows[fold_of == k]) for k in range(folds)]
