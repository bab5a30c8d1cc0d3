"""A silent, single-threaded HiGHS model that keeps its basis from one run to the next."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from threading import Thread
from typing import Any, TypeVar

import highspy
import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.runtime.parallel import checkpoint

FEASIBILITY = 1e-9
# HiGHS returns after this much work, about half a second, so that Ctrl-C is heard. A return changes
# its later pivots, so slices by the clock would make equal calls differ in their last digits.
_WORK_PER_SLICE = 5e8
_FEWEST_PIVOTS = 100
_Status = highspy.HighsModelStatus
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,  # the programs arrive scaled
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": FEASIBILITY,
    "dual_feasibility_tolerance": 1e-10,
}
_RESCUES: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_scale_strategy": 2},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
)

Entries = tuple[Ints, Ints, Floats]  # which new row or column, the index along it, the value

T = TypeVar("T")


class Aside:
    """A thread for HiGHS, which binds each thread for good to the `threads` of its first user."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, "qdsl-highs")

    def run(self, call: Callable[[], T]) -> T:
        running = self._thread.submit(call)
        try:
            return running.result()
        finally:
            running.exception()  # after Ctrl-C too, nothing is left running


def run_detached(call: Callable[[], object]) -> None:
    """For HiGHS within cvxpy, which cannot be stopped: Ctrl-C returns, and leaves it to finish."""
    outcome: Future[object] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    Thread(target=run, name="qdsl-cvxpy", daemon=True).start()
    while not wait([outcome], 0.1).done:
        checkpoint()
    outcome.result()


class WarmModel:
    """Maximise `gain @ x` within bounds on x and on the rows. The maximum must be finite."""

    def __init__(self, sparse: bool = False) -> None:
        """`sparse` says that the inverse of a basis is sparse, which makes a pivot cheap."""
        self._sparse = sparse
        self._highs: Any = highspy.Highs()  # its type stubs lack `changeRowsBounds`
        self._aside = Aside()
        self._configure(_OPTIONS)

    def add_columns(
        self, gain: Floats, low: Floats, high: Floats, entries: Entries | None = None
    ) -> Ints:
        first = self._highs.getNumCol()
        _check(self._highs.addCols(len(gain), -gain, low, high, *_packed(len(gain), entries)))
        return first + np.arange(len(gain))

    def add_rows(self, low: Floats, high: Floats, entries: Entries) -> Ints:
        first = self._highs.getNumRow()
        _check(self._highs.addRows(len(low), low, high, *_packed(len(low), entries)))
        return first + np.arange(len(low))

    def bound_columns(self, columns: Ints, low: Floats, high: Floats) -> None:
        _check(self._highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high))

    def bound_rows(self, rows: Ints, low: Floats, high: Floats) -> None:
        _check(self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), low, high))

    def set_gain(self, column: int, gain: float) -> None:
        _check(self._highs.changeColCost(column, -gain))

    def set_gains(self, columns: Ints, gains: Floats) -> None:
        _check(self._highs.changeColsCost(len(columns), columns.astype(np.int32), -gains))

    def maximise(self) -> tuple[Floats, Floats] | None:
        """The best x and the rows' multipliers, or None if no x is feasible."""
        status = self._run()
        for rescue in _RESCUES:
            if status in (_Status.kOptimal, _Status.kInfeasible):
                break
            self._highs.clearSolver()
            self._configure(rescue)
            status = self._run()
            self._configure({name: _OPTIONS[name] for name in rescue})
        if status == _Status.kInfeasible:
            return None
        if status != _Status.kOptimal:
            raise _failure(self._highs.modelStatusToString(status).lower())
        solution = self._highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)

    def _run(self) -> highspy.HighsModelStatus:
        highs = self._highs
        work = highs.getNumNz() + 1e4
        if not self._sparse:
            work += 10 * highs.getNumCol() + highs.getNumRow() ** 2 / 10
        pivots = _FEWEST_PIVOTS + int(_WORK_PER_SLICE / work)
        while True:
            checkpoint()
            highs.setOptionValue("simplex_iteration_limit", pivots)
            self._aside.run(highs.run)
            status = highs.getModelStatus()
            if status != _Status.kIterationLimit:
                return status
            pivots += 1 + pivots // 20  # so that no stall outlasts every slice

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def dense_entries(block: Floats, indices: Ints) -> Entries:
    """One new row or column per row of `block`, placed at `indices` (broadcast against it)."""
    line, position = np.nonzero(block)
    return line, np.broadcast_to(indices, block.shape)[line, position], block[line, position]


def joined(*parts: Entries) -> Entries:
    line, index, value = (np.concatenate(field) for field in zip(*parts, strict=True))
    return line, index, value


def _packed(count: int, entries: Entries | None) -> tuple[int, Any, Any, Floats]:
    line, index, value = entries or (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    order = np.argsort(line, kind="stable")
    starts = np.searchsorted(line[order], np.arange(count))
    return len(value), starts.astype(np.int32), index[order].astype(np.int32), value[order]


def _check(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise _failure("it refused the numbers")


def _failure(reason: str) -> QdslError:
    return QdslError(
        f"HiGHS could not solve the linear program: {reason}",
        hint="look for extreme values and for columns that nearly repeat one another",
    )
