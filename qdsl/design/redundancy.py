"""Finding constant and linearly dependent columns, whatever their units.

`rows` are the rows of positive weight, or None for all. A sample of them settles most designs;
the whole matrix is read only in doubt, a chunk at a time.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.sparse import MixedMatrix

_CHUNK = 1 << 19  # values in a temporary
_SAMPLE = 2000  # rows
_ROUNDING = 1e-14  # relative to the size of the values: what arithmetic alone may leave
_SINGLE_ROUNDING = 1e-6  # the same, of arithmetic in single precision
_SINGLE_STORAGE = 1e-7  # what keeping a value in single precision may lose
_DEPENDENT = 1e-9  # a residual this small, relative to the column's spread, is none
_CLEAR = 1e-4  # and one this large is beyond doubt


def constant_columns(X: Floats, rows: Ints | None) -> Ints:
    if isinstance(X, MixedMatrix):
        return _constant_among_mixed(X, rows)
    n_rows = len(X) if rows is None else len(rows)
    ends = [0, n_rows // 2, n_rows - 1]
    first, middle, last = (X[row] for row in (ends if rows is None else rows[ends]))
    unequal = abs(first - middle) + abs(first - last)
    suspects = (unequal <= 2 * _SINGLE_ROUNDING * abs(first)).nonzero()[0]
    start, step, change = 0, 256, np.zeros(len(suspects))
    while len(suspects) and start < n_rows:
        stop = start + max(1, min(step, _CHUNK // len(suspects)))
        values = _take(X, rows, slice(start, stop), suspects)
        change = np.maximum(change, abs(values - first[suspects]).max(axis=0))
        close = change <= _SINGLE_ROUNDING * abs(first[suspects])
        suspects, change, start, step = suspects[close], change[close], stop, 8 * step
    constant = change <= _ROUNDING * abs(first[suspects])
    for place in np.flatnonzero(~constant):
        values = np.unique(_take(X, rows, slice(None), suspects[[place]]))
        constant[place] = _is_single_precision(values) and _has_adjacent_floats(values)
    return suspects[constant]


def _is_single_precision(values: Floats) -> bool:
    """Whether they are float32 numbers, or their shortest decimals, with over six digits."""
    values = values[:: 1 + len(values) // 64]
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    printed = single.astype(str).astype(float)
    is_long = [value % 1 != 0 and float(f"{value:.6g}") != value for value in values.tolist()]
    return any(is_long) and bool((single == values).all() or (printed == values).all())


def _has_adjacent_floats(ascending: Floats) -> bool:
    single = ascending.astype(np.float32)
    return bool((np.diff(single) <= 2 * np.spacing(abs(single[1:]))).any())


def _constant_among_mixed(X: MixedMatrix, rows: Ints | None) -> Ints:
    sparse = X.sparse if rows is None else X.sparse[rows]
    counts = np.bincount(sparse.indices, minlength=sparse.shape[1])
    full = X.sparse_columns[counts == sparse.shape[0]]
    empty, dense = X.sparse_columns[counts == 0], X.dense_columns[constant_columns(X.dense, rows)]
    return np.sort(
        np.concatenate([empty, dense, full[constant_columns(np.asarray(X[:, full]), rows)]])
    )


def dependent_columns(X: Floats, rows: Ints | None, columns: Ints, intercept: bool) -> list[int]:
    """Those of `columns` that are linear combinations of earlier ones. The intercept is first."""
    if len(columns) <= 1 + intercept:
        return []
    if isinstance(X, MixedMatrix):
        from qdsl.design.relations import determined_columns

        part = X[:, columns] if rows is None else X[np.ix_(rows, columns)]
        if isinstance(part, MixedMatrix):
            return columns[determined_columns(part, intercept, _eliminate)].tolist()
        return columns[dependent_columns(part, None, np.arange(len(columns)), intercept)].tolist()
    n_rows = len(X) if rows is None else len(rows)
    stride = max(1, n_rows // max(_SAMPLE, 4 * len(columns)))
    sample = _take(X, rows, slice(None, None, stride), columns)
    # Beside an intercept a shift changes no dependence, and it saves digits.
    shift = sample.sum(axis=0) * (intercept / len(sample))
    shift[0] = 0.0
    sample -= shift
    if _clearly_independent(sample.T @ sample, shift, len(sample)):
        return []
    if stride > 1:
        gram = sum(chunk.T @ chunk for chunk in _chunks(X, rows, columns, shift))
        if _clearly_independent(np.asarray(gram), shift, n_rows):
            return []
    triangle: Floats = np.empty((0, len(columns)))
    for chunk in _chunks(X, rows, columns, shift):
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, chunk]), mode="r"))
    unit = abs(triangle).max(axis=0)
    unit[unit == 0] = 1.0
    triangle /= unit
    sizes = np.hypot(np.linalg.norm(triangle, axis=0), shift / unit * np.sqrt(n_rows))
    stored = _take(X, rows, slice(None, None, stride), columns).T
    sizes[[_is_single_precision(column) for column in stored]] *= _SINGLE_STORAGE / _ROUNDING
    spreads = np.linalg.norm(triangle[int(intercept) :], axis=0)
    return columns[_eliminate(triangle, spreads, sizes)].tolist()


def _take(X: Floats, rows: Ints | None, part: slice, columns: Ints) -> Floats:
    return X[part, columns] if rows is None else X[rows[part, None], columns]


def _chunks(X: Floats, rows: Ints | None, columns: Ints, shift: Floats) -> Iterator[Floats]:
    step = max(_CHUNK // len(columns), 2 * len(columns))
    for start in range(0, len(X) if rows is None else len(rows), step):
        yield _take(X, rows, slice(start, start + step), columns) - shift


def _clearly_independent(gram: Floats, shift: Floats, n_rows: int) -> bool:
    """Whether the columns, at unit length, have no singular value under `_CLEAR`. Spoils `gram`."""
    squares = gram.diagonal()
    if not ((squares > _ROUNDING * n_rows * shift**2 + 1e-280) & (squares < 1e280)).all():
        return False
    gram.flat[:: len(gram) + 1] *= 1 - _CLEAR**2
    try:
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return False
    return True


def _eliminate(triangle: Floats, spreads: Floats, sizes: Floats) -> list[int]:
    """Walk along a QR factor, skipping dependent columns and keeping the rest triangular."""
    kept: list[int] = []
    dependent = []
    for j in range(triangle.shape[1]):
        band = triangle[len(kept) : j + 1, j:]
        residual = float(np.linalg.norm(band[:, 0]))
        limit = max(_DEPENDENT * spreads[j], _ROUNDING * sizes[j])
        if limit < residual < _CLEAR * spreads[j]:
            # A small difference of large columns inherits their rounding errors.
            above = triangle[: len(kept)]
            limit += _ROUNDING * abs(np.linalg.solve(above[:, kept], above[:, j])) @ sizes[kept]
        if residual <= limit:
            dependent.append(j)
            continue
        kept.append(j)
        if len(band) > 1:
            mirror = band[:, 0].copy()
            mirror[0] += np.copysign(residual, mirror[0])
            band -= np.outer(mirror, mirror @ band * (2 / (mirror @ mirror)))
    return dependent
