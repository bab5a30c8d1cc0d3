"""Terms with a factor of many levels, held as one entry for each row."""

from __future__ import annotations

import math
from itertools import product
from typing import cast

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.evaluation import Evaluator
from qdsl.design.memory import allocate, require_room
from qdsl.design.predictors import CodedTerm, Predictors, without_columns
from qdsl.design.variables import Dummies
from qdsl.sparse.matrix import DENSE, MixedMatrix
from qdsl.sparse.operations import row_norms, with_columns
from qdsl.sparse.projection import residualise

MANY_LEVELS = 50
_SOME_LEVELS = 8  # beside a large factor, these are cheaper sparse too


def large_terms(
    predictors: Predictors, penalised: Bools, levels: int = MANY_LEVELS
) -> list[CodedTerm]:
    """The unpenalised terms whose factors give as many columns as one of `levels` levels."""

    def combinations(term: CodedTerm) -> int:
        parts = zip(map(predictors.variables.__getitem__, term.variables), term.skips, strict=True)
        widths = (len(each.levels) - skip for each, skip in parts if isinstance(each, Dummies))
        return math.prod(widths) + any(term.skips)

    return [
        term
        for term, width in zip(predictors.coded, predictors.coded_widths, strict=True)
        if width and not penalised[term.position] and combinations(term) >= levels
    ]


def design_matrix(
    predictors: Predictors, penalised: Bools, evaluator: Evaluator, positions: Ints
) -> Floats:
    """All columns: an array, or a `MixedMatrix` where there is a large factor."""
    if not large_terms(predictors, penalised):
        return predictors.matrix(evaluator, positions)
    from scipy.sparse import csr_array

    require_room(0, predictors.n_columns)
    terms = large_terms(predictors, penalised, _SOME_LEVELS)
    is_sparse = np.isin(predictors.term_of, [term.position for term in terms])
    sparse_columns, n = np.flatnonzero(is_sparse), evaluator.table.n_complete
    block_of = np.full(len(is_sparse), DENSE)
    columns: list[Ints] = []
    values: list[Floats] = []
    for term in terms:
        start = int(np.searchsorted(predictors.term_of[sparse_columns], term.position))
        for own, column, value in _blocks(predictors, term, evaluator):
            block_of[sparse_columns[start + own]] = len(columns)
            columns.append(start + column)
            values.append(value)
    entries = np.column_stack(values)
    present = entries != 0
    starts = np.append(0, np.cumsum(present.sum(axis=1)))
    index = np.int32 if starts[-1] < 2**31 else np.int64
    places = np.column_stack(columns)[present].astype(index)
    sparse = csr_array((entries[present], places, starts.astype(index)), (n, len(sparse_columns)))
    dense = predictors.without(terms).matrix(evaluator, positions)
    return cast(Floats, MixedMatrix(dense, sparse, block_of))


def _blocks(
    predictors: Predictors, term: CodedTerm, evaluator: Evaluator
) -> list[tuple[Ints, Ints, Floats]]:
    """For each product of the term's numeric columns: its columns, and each row's one and value."""
    n = evaluator.table.n_complete
    own, column, present = np.zeros(1, np.int64), np.zeros(n, np.int64), np.ones(n)
    numeric: list[list[tuple[int, Floats]]] = []
    stride = 1  # as in R, the first variable varies fastest
    for number, skip in zip(term.variables, term.skips, strict=True):
        variable = predictors.variables[number]
        if isinstance(variable, Dummies):
            codes, width = variable.codes(evaluator) - skip, len(variable.levels) - skip
            own = (own + stride * np.arange(width)[:, None]).ravel()
            column += stride * codes
            present[codes < 0] = 0.0
        else:
            part = variable.matrix(evaluator)
            numeric.append([(stride * k, part[:, k]) for k in range(part.shape[1])])
            width = part.shape[1]
        stride *= width
    blocks = []
    for choice in product(*numeric):
        shift, value = sum(step for step, _ in choice), present
        for _, factor in choice:
            value = value * factor
        predictors.require_finite(value[:, None], term, evaluator)
        blocks.append((own + shift, column + shift, value))
    return blocks


def absorbed_columns(X: Floats, rows: Ints | None, free: Bools, dropped: tuple[int, ...]) -> Ints:
    """The `free` numeric columns that vary only with the factors, and for which levels make way."""
    if not isinstance(X, MixedMatrix) or not np.isin(dropped, X.sparse_columns).any():
        return np.zeros(0, np.int64)
    X = X if rows is None else X[rows]
    columns = np.setdiff1d(X.dense_columns[free[X.dense_columns]], dropped)
    centred = X[:, columns] - X[:, columns].mean(axis=0)
    factors = with_columns(X[:, X.sparse_columns], np.ones(len(X)))
    left = residualise(factors, centred, np.ones(len(X)))
    return columns[row_norms(left.T) < 1e-9 * row_norms(centred.T)]


def largest_factor(X: Floats) -> Ints | None:
    """Each row's level, if there is a large factor. Levels without a column count as one."""
    if not isinstance(X, MixedMatrix):
        return None
    from qdsl.sparse.blocks import Blocks

    return Blocks.of(X).group


def drop_columns(X: Floats, dropped: tuple[int, ...]) -> Floats:
    if isinstance(X, MixedMatrix) and dropped:
        return X[:, np.delete(np.arange(X.shape[1]), list(dropped))]
    return without_columns(X, dropped)


def expanded(X: Floats) -> Floats:
    """With a dense column for every level, if there is room."""
    return X.expand_into(allocate(*X.shape)) if isinstance(X, MixedMatrix) else X
