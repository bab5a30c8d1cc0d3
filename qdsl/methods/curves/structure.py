"""What the methods know of a curve: its columns, its roughness and its shape."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints


@dataclass(frozen=True)
class Curve:
    """The arrays have an entry for each of `columns`, and are in the data's units."""

    number: int  # among all curves of the model
    columns: Ints
    spreads: Floats  # the expected size of each bend, up to one factor; zero for the line
    auto: bool  # any bends are penalised
    shape: Floats  # (m, columns): `shape @ coefficients >= 0`

    @property
    def bends(self) -> Ints:
        return self.columns[self.spreads > 0]

    @property
    def penalised(self) -> bool:
        return self.auto and bool(self.spreads.any())

    @property
    def constrained(self) -> bool:
        """Whether it needs the interior-point solver."""
        return self.penalised or len(self.shape) > 0

    def among(self, columns: Ints) -> Curve:
        """In a problem cut down to `columns`."""
        kept = np.isin(self.columns, columns)
        own = columns.searchsorted(self.columns[kept])
        return replace(self, columns=own, spreads=self.spreads[kept], shape=self.shape[:, kept])


def curves_among(curves: tuple[Curve, ...], columns: Ints) -> tuple[Curve, ...]:
    parts = (curve.among(columns) for curve in curves)
    return tuple(part for part in parts if len(part.columns))


def penalised_bends(curves: tuple[Curve, ...]) -> Ints:
    return np.concatenate([np.empty(0, np.int64), *(each.bends for each in curves if each.auto)])


def shape_rows(curves: tuple[Curve, ...], scale: Floats) -> Floats:
    """The shapes of all curves as rows of unit length, on columns divided by `scale`."""
    parts = [np.zeros((len(curve.shape), len(scale))) for curve in curves]
    for part, curve in zip(parts, curves, strict=True):
        part[:, curve.columns] = curve.shape / scale[curve.columns]
    rows = np.vstack([np.empty((0, len(scale))), *parts])
    rows = rows[rows.any(axis=1)]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
