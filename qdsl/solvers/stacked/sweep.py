"""The Python side of `kernel/levels`, for programs so small that Python's share would be most."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.state import checkpoint
from qdsl.solvers.compiled import unset_indices
from qdsl.solvers.program import GAP_TOLERANCE, Costs, Sample, Solution
from qdsl.solvers.simplex import SimplexSolver
from qdsl.solvers.simplex.answers import Answer, Request
from qdsl.solvers.simplex.state import OPTIMAL, UNBOUNDED, moved
from qdsl.solvers.stacked.kernel.edges import CONJUGATE, SUPERBASIC, Edges
from qdsl.solvers.stacked.kernel.levels import FULL, ActiveSet, WorkingSet, solve_levels
from qdsl.solvers.stacked.kernel.pivoting import PAUSED, RAY, SOLVED
from qdsl.solvers.stacked.kernel.slots import Entries, StackedBand
from qdsl.solvers.stacked.objective import StackedProgram, Stalled

_PERTURBATION = 1e-10
_LEAST_GROWTH = 24


class _Basis(NamedTuple):
    columns: Ints
    tableau: Floats
    owner: Ints
    values: Floats
    side: Floats
    dual: Floats


class ElasticNetSweep(SimplexSolver):
    """`SimplexSolver` with `l2_weight * sum_j curvature_j b_j^2 / 2` added to each level.

    It raises `Stalled` where it cannot certify a level, and is of no use after that.
    """

    _active_set: ActiveSet
    _first: _Basis | None  # as the first level left it

    def __init__(self, sample: Sample, program: StackedProgram, always: Ints, n_coupled: int):
        """`program` is that of one level. The columns `always` have no cost."""
        super().__init__(sample, settle=False)
        self.l2_weight, self._pilot_size = 0.0, 0
        y, size, self._stacked = sample.y, program.size, program
        noise = np.random.default_rng(0).uniform(-_PERTURBATION, _PERTURBATION, len(y))
        self._state.program.perturbed[:] = y + noise * (np.abs(y) + size)
        assert program.curvature is not None
        self._always, self._curvature = always, program.curvature
        self._cost_perturbation = program.cost_perturbation()
        self._start(n_coupled)

    def _sweep(self, request: Request, costs: Costs) -> Solution:
        working, X = self._active_set.working, self._state.program.X
        if working.n_coupled < X.shape[1] and X[request.event > 0, working.n_coupled :].any():
            self._start(X.shape[1])
        solution = super()._sweep(request, costs)
        if not solution.gap <= GAP_TOLERANCE:
            raise Stalled
        return replace(solution, unique=None)

    def _add_hidden_gaps(self, gap: Floats, excess: Floats, costs: Costs) -> None:
        """One bound for all levels. The gap has counted the columns with curvature."""
        flat = self._curvature == 0
        least = len(self._sample.y) * costs.by_level.min(initial=1.0) * costs.by_column.min(axis=0)
        gap += self._certificate.hidden_gap(excess.max(initial=0.0), np.where(flat, least, np.inf))

    def _run(self, request: Request, answer: Answer, costs: Costs) -> tuple[int, int]:
        return self._reach(request, answer, 0)[0], 0

    def advance(self, request: Request, answer: Answer, place: int) -> tuple[int, int]:
        """A sequence that has to start from its first level finds there the basis that it left."""
        if request.accumulate and len(request.taus) > 2 and request.order[place] == 0:
            if self._first is not None:
                self._restore(self._first)
            place, status = self._advance(request._replace(order=request.order[:1]), answer, 0)
            self._first = self._saved()
            if status != OPTIMAL:
                return place, status
        return self._advance(request, answer, place)

    def _advance(self, request: Request, answer: Answer, place: int) -> tuple[int, int]:
        weight, status = len(self._sample.y) * self.l2_weight, PAUSED
        while status != SOLVED:
            checkpoint()
            place, status = solve_levels(self._active_set, request, answer, weight, place)
            if status == FULL:
                self._grow()
            elif status == RAY and len(request.event):
                return place, UNBOUNDED
            elif status not in (SOLVED, PAUSED):
                raise Stalled
        return place, OPTIMAL

    @property
    def n_active(self) -> int:
        return len(self._active_set.working.columns)

    def held(self) -> Ints:
        columns = self._active_set.working.columns
        return columns if self._first is None else np.union1d(columns, self._first.columns)

    def move(self, X: Floats, places: Ints) -> None:
        assert self._sieve is not None
        present, working, pool = self._saved(), self._active_set.working, self._sieve.columns
        self._state = moved(self._state, X, places)
        if self._first is not None:
            self._first = self._first._replace(columns=places[self._first.columns])
        working = working._replace(
            is_working=np.zeros(len(pool), bool),
            curvature=self._curvature[pool],
            cost_perturbation=self._cost_perturbation[pool],
            n_coupled=len(pool),
        )
        self._allocate(working, present._replace(columns=places[present.columns]))

    def _saved(self) -> _Basis:
        _, point, _, working, edges, band, _ = self._active_set
        parts = working.columns, edges.tableau, edges.owner, edges.values, band.side
        return _Basis._make(part.copy() for part in (*parts, point.scored_dual))

    def _restore(self, basis: _Basis) -> None:
        program, point = self._state.program, self._state.point
        point.scored_dual[:], point.score[:] = basis.dual, basis.dual @ program.X
        self._allocate(self._active_set.working, basis)

    def _start(self, n_coupled: int) -> None:
        """At zero, with no row basic."""
        state, curvature = self._state, self._curvature
        columns, steps = self._always[self._always < n_coupled], np.zeros(1, np.int64)
        is_working, perturbation = np.zeros(len(curvature), bool), self._cost_perturbation
        working = WorkingSet(
            columns, is_working, curvature, perturbation, np.empty(0), steps, n_coupled
        )
        own = curvature[columns]
        tableau = np.diag(np.where(own > 0, own, 1.0) ** -0.5)
        owner = np.where(own > 0, CONJUGATE, SUPERBASIC)
        side = np.append(np.where(state.program.perturbed > 0, 1.0, -1.0), -np.ones(len(own)))
        self._first = None
        values, dual = np.zeros(len(own)), state.point.scored_dual
        self._allocate(working, _Basis(columns, tableau, owner, values, side, dual))

    def _grow(self) -> None:
        """Add the columns whose scores are largest against their costs, at zero."""
        program, point, _, working, edges, band, _ = self._active_set
        n, old = len(program.y), len(working.columns)
        others = np.flatnonzero(~working.is_working[: working.n_coupled])
        ratios = np.abs(point.score[others]) / (program.cost[others] + 1e-300)
        count = min(max(_LEAST_GROWTH, old // 4), len(others))
        new = np.sort(others[np.argpartition(-ratios, count - 1)[:count]])
        tableau, basic = np.eye(old + len(new)), (edges.owner >= 0) & (edges.owner < n)
        tableau[:old, :old] = edges.tableau
        tableau[old:, :old] = -program.X[np.ix_(edges.owner[basic], new)].T @ edges.tableau[basic]
        basis = _Basis(
            np.append(working.columns, new),
            tableau,
            np.append(edges.owner, n + old + np.arange(len(new))),
            np.append(edges.values, np.zeros(len(new))),
            np.append(band.side, np.zeros(len(new))),
            point.scored_dual,
        )
        self._allocate(working, basis)

    def _allocate(self, working: WorkingSet, basis: _Basis) -> None:
        state, (columns, tableau, owner, values, side, _) = self._state, basis
        n, count = len(state.program.y), len(columns)
        working.is_working[:] = False
        working.is_working[columns], units = True, np.arange(count)
        descent, exact, *scratch = np.empty((8, count))
        edges = Edges(tableau, owner, values, descent, working.curvature[columns], *scratch)
        residual, *rest = np.zeros((9, n + count))
        band = StackedBand._make([residual, side, *rest, unset_indices(n + count)])
        pool, offset = state.program.X[:, columns].T.ravel(), n * np.arange(count + 1)
        entries = Entries(0 * units, offset, pool, n + units, units, np.ones(count))
        program = state.program._replace(y_scale=self._stacked.size)
        working = working._replace(columns=columns, exact=exact)
        self._active_set = ActiveSet(
            program, state.point, state.ranking, working, edges, band, entries
        )
