"""Qu, Hao and Sun's iterative hard thresholding of a smoothed composite check loss.

    minimise  mean_k mean_i weight_i * r_ki (tau_k - Phi(-r_ki / h))   over at most `size` columns

Every accepted step lowers that loss. The problem is not convex, so the end is a local minimum.
Steps are taken on a working set of columns, which is renewed from the gradient of all of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.smoothing import SmoothedLoss

MAX_ITERATIONS = 1000
TOLERANCE = 1e-5  # on the relative change of the coefficients
_SUFFICIENT_DECREASE = 1e-5
_SPARE_COLUMNS = 40  # in the working set, beyond the size
_SPARE_GROUPS = 10
_LONGEST_STEP = 100.0  # times the loss: long enough to exchange one column for another
_MAX_HALVINGS = 60


@dataclass(frozen=True)
class Descent:
    """Where the iterations ended."""

    columns: Ints  # ascending: the free ones and the chosen ones
    values: Floats  # (K, m)
    promise: Floats  # (p,) the norm of each column's gradient there
    losses: Floats  # at the start and after each iteration
    converged: bool

    @property
    def iterations(self) -> int:
        return len(self.losses) - 1


class HardThresholding:
    """Columns compete by the norm over levels of `unit * b`. Those not `penalised` always stay.

    The columns of one of the ascending `groups` compete as one, by their root mean square.
    """

    def __init__(
        self,
        loss: SmoothedLoss,
        penalised: Bools,
        shared: Bools,
        unit: Floats,
        groups: Ints | None = None,
    ) -> None:
        self._loss, self._penalised, self._shared = loss, penalised, shared
        self._groups = groups
        self._unit = unit / np.median(unit[penalised]) if penalised.any() else unit

    def start(self, columns: Ints, values: Floats) -> Descent:
        """A point to descend from."""
        X = self._loss.sample.X
        loss, slope = self._loss.at(values @ X[:, columns].T)
        promise = _norms(_gradient(slope, X, self._shared)) / self._unit
        if self._groups is not None:
            promise = _by_group(promise, self._groups)[self._groups]
        return Descent(columns, values, promise, np.array([loss]), False)

    def descend(self, point: Descent, size: int) -> Descent:
        """From a point with at most `size` penalised columns, to a local minimum."""
        losses = [float(point.losses[-1])]
        while True:
            ranked = np.argsort(np.where(self._penalised, -point.promise, 1.0), kind="stable")
            kept = np.union1d(np.flatnonzero(~self._penalised), point.columns)
            working = np.union1d(kept, ranked[: size + _SPARE_COLUMNS])
            if self._groups is not None:
                best = list(dict.fromkeys(self._groups[ranked].tolist()))[: size + _SPARE_GROUPS]
                working = np.flatnonzero(np.isin(self._groups, [*self._groups[working], *best]))
            values = np.zeros((len(self._loss.taus), len(working)))
            values[:, np.searchsorted(working, point.columns)] = point.values
            values, converged = self._iterate(working, values, size, losses)
            used = values.any(axis=0) | ~self._penalised[working]
            columns, values = working[used], values[:, used]
            settled = point.converged and np.array_equal(columns, point.columns)
            promise = point.promise if settled else self.start(columns, values).promise
            point = Descent(columns, values, promise, np.array(losses), converged)
            if settled or not converged:
                return point

    def _iterate(
        self, working: Ints, values: Floats, size: int, losses: list[float]
    ) -> tuple[Floats, bool]:
        """Backtracking steps until they are small, each loss appended to `losses`."""
        X, shared = self._loss.sample.X[:, working], self._shared[working]
        by_column = np.ascontiguousarray(X.T)
        contenders = np.flatnonzero(self._penalised[working])
        unit, groups = self._unit[working], None
        if self._groups is not None:
            groups = np.unique(self._groups[working[contenders]], return_inverse=True)[1]
        step = longest_step = _LONGEST_STEP * max(losses[-1], self._loss.bandwidth)
        n_levels, first, held = len(values), len(losses), False
        # Large coefficients must not excuse an error that is large against the noise.
        largest_norm = 100 * self._loss.bandwidth * np.sqrt(n_levels)
        gradient = _gradient(self._loss.at(values @ by_column)[1], X, shared)
        while len(losses) <= MAX_ITERATIONS:
            checkpoint()
            for _ in range(_MAX_HALVINGS):
                trial = values - step * gradient
                norms = _norms(values if held else unit * values - step * gradient / unit)
                dropped = contenders[_weakest(norms[contenders], size, groups)]
                trial[:, dropped] = 0.0
                used = trial.any(axis=0)
                loss, slope = self._loss.at(trial[:, used] @ by_column[used])
                move = trial - values
                squared = float(np.vdot(move, move))
                if loss <= losses[-1] - _SUFFICIENT_DECREASE * squared / (2 * n_levels * step):
                    break
                # Failed exchanges would keep the step short: the next round tries them again.
                held = held or (len(losses) > first and bool(values[:, dropped].any()))
                step /= 2
            else:
                return values, True  # only rounding is left to gain
            losses.append(loss)
            if np.sqrt(squared) <= TOLERANCE * min(float(np.linalg.norm(values)), largest_norm):
                return trial, True
            values, previous, gradient = trial, gradient, _gradient(slope, X, shared)
            # Barzilai and Borwein's step, which lets it grow again.
            change = (gradient - previous)[:, values.any(axis=0)]
            curvature = float(np.vdot(move, gradient - previous))
            spread = float(np.vdot(change, change))
            step = curvature / spread if curvature > 0 and spread > 0 else 2 * step
            step = min(step, longest_step)
        return values, False


def _gradient(slope: Floats, X: Floats, shared: Bools) -> Floats:
    """(K, p). A shared slope moves by the same amount at every level."""
    gradient = slope @ X
    gradient[:, shared] = gradient[:, shared].mean(axis=0)
    return gradient


def _norms(values: Floats) -> Floats:
    return np.sqrt(np.einsum("kj,kj->j", values, values))


def _by_group(norms: Floats, groups: Ints) -> Floats:
    return np.sqrt(np.bincount(groups, norms * norms) / np.bincount(groups))


def _weakest(norms: Floats, size: int, groups: Ints | None) -> Ints:
    """The places of all but the `size` strongest."""
    if groups is None:
        return np.argsort(-norms, kind="stable")[size:]
    return np.flatnonzero(np.isin(groups, _weakest(_by_group(norms, groups), size, None)))
