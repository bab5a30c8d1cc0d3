"""The program on a working set, and the linear system of one Newton step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array

from qdsl.arrays import Bools, Floats, Ints

# From f and g to the u and b for which `X b + spread * u = f` and `H b - X'u = g`.
System = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Columns:
    """Whole groups of columns, on the rows whose dual value can move."""

    XT: Floats  # (m, n)
    group_of: Ints  # ascending from 0

    @cached_property
    def together(self) -> Bools:
        return self.group_of[:, None] == self.group_of

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.group_of, prepend=-1))

    @cached_property
    def summing(self) -> csr_array:
        """Sums the columns of each group, with the weights that are written to its `data`."""
        m = len(self.group_of)
        return csr_array((np.ones(m), np.arange(m), np.append(self.starts, m)))


@dataclass(frozen=True)
class NormProgram:
    """Rows are laid out level by level; so are the variables, with the shared ones last."""

    own: Columns
    shared: Columns
    n_levels: int
    y: Floats
    low: Floats
    high: Floats
    pull: Floats  # on each variable, from the rows whose dual value is fixed
    curvature: Floats
    group_of: Ints  # of each variable
    cost: Floats  # of each group

    def times(self, b: Floats) -> Floats:
        if self.n_levels == 1 and not len(self.shared.XT):
            return b @ self.own.XT
        split = self.n_levels * len(self.own.XT)
        own = b[:split].reshape(self.n_levels, -1) @ self.own.XT
        return (own + b[split:] @ self.shared.XT).ravel()

    def scores(self, u: Floats) -> Floats:
        if self.n_levels == 1 and not len(self.shared.XT):
            return self.own.XT @ u
        by_level = u.reshape(self.n_levels, -1)
        return np.append(by_level @ self.own.XT.T, self.shared.XT @ by_level.sum(axis=0))

    def system(self, spread: Floats, across: Floats, axis: Floats, along: Floats) -> System:
        """For each group, H is `across` times the identity less `axis axis'`.

        `along` is what that leaves in the direction of `axis`, free of cancellation.
        """
        if self.n_levels == 1 and not len(self.shared.XT):
            return _level(self.own, spread, across, axis, along)
        count, (m, n) = self.n_levels, self.own.XT.shape
        split = count * m
        parts = (each[:split].reshape(count, -1) for each in (across, axis, along))
        levels = [
            _level(self.own, *own) for own in zip(spread.reshape(count, -1), *parts, strict=True)
        ]

        def apart(f: Floats, g: Floats) -> tuple[Floats, Floats]:
            u, b = np.empty(f.shape), np.zeros(g.shape)
            for k, solve in enumerate(levels):
                rows, own = slice(k * n, (k + 1) * n), slice(k * m, (k + 1) * m)
                u[..., rows], b[..., own] = solve(f[..., rows], g[..., own])
            return u, b

        H = _hessian(self.shared, across[split:], axis[split:])
        border = np.arange(len(axis)) >= split
        return _bordered(apart, np.tile(self.shared.XT, count), H, border)


def _level(columns: Columns, spread: Floats, across: Floats, axis: Floats, along: Floats) -> System:
    """Through the columns or through the rows, whichever are fewer. Sides may come in rows."""
    XT = columns.XT
    if len(XT) <= len(spread):
        rates = 1 / spread
        scaled = XT * np.sqrt(rates)
        solve = _cholesky(_hessian(columns, across, axis) + scaled @ scaled.T)

        def by_columns(f: Floats, g: Floats) -> tuple[Floats, Floats]:
            b = solve(g + (f * rates) @ XT.T)
            return (f - b @ XT) * rates, b

        return by_columns
    free, starts, group_of = across == 0, columns.starts, columns.group_of
    inverse = np.divide(1.0, across, out=np.zeros(len(across)), where=~free)
    axis = axis * np.sqrt(inverse / np.where(free, 1.0, along))
    normal = blas.dsyrk(1.0, (XT * np.sqrt(inverse)[:, None]).T, lower=True)
    columns.summing.data[:] = axis
    normal = blas.dsyrk(1.0, (columns.summing @ XT).T, 1.0, normal, lower=True, overwrite_c=True)
    normal.flat[:: len(normal) + 1] += spread
    solve = _cholesky(normal)

    def yielded(g: Floats) -> Floats:
        return inverse * g + axis * np.add.reduceat(axis * g, starts, axis=-1)[..., group_of]

    def by_rows(f: Floats, g: Floats) -> tuple[Floats, Floats]:
        u = solve(f - yielded(g) @ XT)
        return u, yielded(g + u @ XT.T)

    return _bordered(by_rows, XT[free], np.zeros((1, 1)), free)


def _bordered(inner: System, XT: Floats, H: Floats, border: Bools) -> System:
    """With the variables of the `border`, which `inner` leaves at zero, by a Schur complement."""
    if not len(XT):
        return inner
    border_u, border_b = inner(XT, np.zeros((len(XT), len(border))))
    solve = _cholesky(H + XT @ border_u.T)

    def whole(f: Floats, g: Floats) -> tuple[Floats, Floats]:
        u, b = inner(f, g)
        last = solve(g[..., border] + u @ XT.T)
        b -= last @ border_b
        b[..., border] = last
        return u - last @ border_u, b

    return whole


def _hessian(columns: Columns, across: Floats, axis: Floats) -> Floats:
    H = (axis[:, None] * -axis) * columns.together
    H.flat[:: len(H) + 1] += across
    return H


def _cholesky(matrix: Floats) -> Callable[[Floats], Floats]:
    """Of the lower triangle. Repeated columns need the diagonal raised a little."""
    if not len(matrix):
        return lambda side: side
    factor, failed = lapack.dpotrf(matrix, lower=True, clean=False)
    for share in (1e-14, 1e-12, 1e-9, 1e-6) if failed else ():
        raised = matrix + np.diag(share * np.abs(matrix.diagonal()) + 1e-200)
        factor, failed = lapack.dpotrf(raised, lower=True, clean=False)
        if not failed:
            break
    return lambda side: lapack.dpotrs(factor, side.T, lower=True)[0].T
