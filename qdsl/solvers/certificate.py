"""What a dual point that is only nearly feasible proves.

Weak duality needs |X_j'u| <= cost_j exactly. Where u misses that by e, the true optimum b* may lie
e'(b* - b) below the bound y'u, and nearly dependent columns make b* - b huge. So every solver adds
`Certificate.hidden_gap` to the relative gap between its two objectives.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.solvers.program import Sample

_NEGLIGIBLE = 1e-10  # an excess of this share of a cost
_CLEAR = 1e-4  # a least singular value above this, for columns of unit length, does no harm
_DEPENDENT = 1e-10  # a column with less of its length left after the earlier ones repeats them
_SAMPLE = 1000  # rows that settle most designs
_CHUNK = 1 << 19  # values in a temporary


def gap_behind(excess: float, n_columns: int, least_singular_value: float) -> float:
    """The relative gap that a violation of `excess` in each of the dual's equations can hide.

    e'(b* - b) is at most |e| |X (b* - b)| / sigma. The fits differ by no more than the sum of
    their absolute residuals, which at the median is four times the objective.
    """
    return 4 * excess * n_columns**0.5 / least_singular_value


class Certificate:
    """Bound to one sample, whose factorisations it keeps."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._least: dict[bytes, float] = {}

    def hidden_gap(self, excess: float, cost: Floats) -> float:
        """`excess` is the largest |X_j'u| - cost_j, with (p,) costs on the summed loss."""
        if not excess > 0:
            return 0.0
        # Shrinking u mends a column that has a cost, and takes that share off the bound.
        shrunk = excess / float(cost[cost > 0].min(initial=np.inf))
        gap = shrunk + self._behind(excess, np.flatnonzero(cost == 0))
        if shrunk > _NEGLIGIBLE:
            cheap = np.flatnonzero(_NEGLIGIBLE * cost < excess)
            gap = min(gap, _NEGLIGIBLE + self._behind(excess, cheap))
        return gap

    def _behind(self, excess: float, columns: Ints) -> float:
        if len(columns) == 0:
            return 0.0
        key = columns.tobytes()
        if key not in self._least:
            self._least[key] = factorise(self._sample, columns).least_singular_value
        return gap_behind(excess, len(columns), self._least[key])


@dataclass(frozen=True)
class QrFactor:
    """The weighted columns `kept` are Q @ `triangle`; the others repeat earlier ones."""

    kept: Ints
    triangle: Floats

    @property
    def least_singular_value(self) -> float:
        return float(np.linalg.svd(self.triangle, compute_uv=False).min(initial=np.inf))


def factorise(sample: Sample, columns: Ints, dependent: float = _DEPENDENT) -> QrFactor:
    """The QR factor of `columns`, in the order given."""
    roots, step = np.sqrt(sample.weights), max(_CHUNK // len(columns), 2 * len(columns))
    triangle: Floats = np.empty((0, len(columns)))
    for start in range(0, len(roots), step):
        rows = slice(start, start + step)
        chunk = np.asarray(sample.X[rows][:, columns]) * roots[rows, None]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, chunk]), mode="r"))
    lengths = np.maximum(np.linalg.norm(triangle, axis=0), 1e-3 * len(roots) ** 0.5)
    kept = _independent(triangle, dependent * lengths)
    if len(kept) < len(columns):
        triangle = np.asarray(np.linalg.qr(triangle[:, kept], mode="r"))
    return QrFactor(columns[kept], triangle * np.sign(triangle.diagonal())[:, None])


def _independent(triangle: Floats, limits: Floats) -> Ints:
    """The columns that stand further than their limit from the span of the earlier ones."""
    size = triangle.shape[1]
    if len(triangle) == size and (np.abs(triangle.diagonal()) > limits).all():
        return np.arange(size)
    span, kept = np.zeros((min(triangle.shape), len(triangle))), list[int]()
    for j, rest in enumerate(triangle.T):
        for _ in range(2):  # once more, for what rounding left
            rest = rest - (span[: len(kept)] @ rest) @ span[: len(kept)]
        if (length := np.linalg.norm(rest)) > limits[j]:
            span[len(kept)] = rest / length
            kept.append(j)
            if len(kept) == len(span):
                break
    return np.array(kept, np.int64)


def well_conditioned(sample: Sample, columns: Ints) -> bool:
    """Whether `columns` are far from dependent. More rows only make them less so."""
    n, size = len(sample.y), len(columns)
    stride = n // max(_SAMPLE, 4 * size)
    if stride > 1 and _is_clear(_gram(sample, slice(None, None, stride), columns), n / stride):
        return True
    step = max(_CHUNK // size, 2 * size)
    gram = _gram(sample, slice(step), columns)
    for start in range(step, n, step):
        gram += _gram(sample, slice(start, start + step), columns)
    return _is_clear(gram, n)


def _gram(sample: Sample, rows: slice, columns: Ints) -> Floats:
    block = np.asarray(sample.X[rows].take(columns, axis=1))
    block *= np.sqrt(sample.weights[rows, None])
    return block.T @ block


def _is_clear(gram: Floats, n_rows: float) -> bool:
    gram.flat[:: len(gram) + 1] -= _CLEAR**2 * n_rows
    try:
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return False
    return True
