"""The working set, the warm starts and the certificate."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.errors import QdslError
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Step
from qdsl.solvers.conditioning import orthogonalise
from qdsl.solvers.norms.interior_point import minimise
from qdsl.solvers.norms.program import Columns, NormProgram
from qdsl.solvers.norms.semismooth import SemismoothNewton
from qdsl.solvers.program import GAP_TOLERANCE, Costs, Sample, Solution
from qdsl.solvers.vertex import describe, response_size

_TOLERANCE = 5e-10
_WARM, _COLD = 1e-2, 1.0  # see `minimise`
_LIKELY = 0.9  # a group whose score is this share of its cost joins the working set
_FAR = 1e3  # times the size of y: a response beyond counts only by its side of the fit
_TIE = 1e-8


@dataclass(frozen=True)
class _State:
    """A solution for y over its size, with a row for each level of the program."""

    values: Floats
    dual: Floats
    scores: Floats
    gap: float = np.inf


@dataclass(frozen=True)
class _Levels:
    """The levels of one program. The penalties are on the scale of the summed loss."""

    y: Floats
    low: Floats
    high: Floats
    cost: Floats  # of each group's norm
    curvature: Floats  # of each column


class NormSolver:
    """`groups` numbers the columns, ascending. A group costs the norm of its columns' costs.

    The columns `free` never have a penalty.
    """

    def __init__(self, sample: Sample, groups: Ints, shared: Bools, free: Ints) -> None:
        self._design = orthogonalise(sample, free[shared[free].argsort(kind="stable")])
        self._sample = sample = sample if self._design is None else self._design.sample
        self._XT, self._size = np.ascontiguousarray(sample.X.T), response_size(sample)
        _, self._starts, self._group_of, self._widths = np.unique(groups, True, True, True)
        self._shared, self._last = shared, dict[int, _State]()
        self._newton = SemismoothNewton(self._XT, self._starts)

    def solve(
        self, taus: Floats, costs: Costs, curvature: Floats, bounds: Bounds = CHECK_LOSS
    ) -> Solution:
        """See `Solver.solve`. Slopes can be shared only under bounds that are known beforehand."""
        sample, n = self._sample, len(self._sample.y)
        cost = n * self._norms(costs.by_column) * costs.by_level[:, None]
        if self._design is not None:
            cost[:, self._group_of[self._design.repeats]] = np.inf
        curvature = n * self._size * curvature
        y = sample.y / self._size

        def solve_level(k: int, low: Floats, high: Floats) -> Step | None:
            levels = _Levels(y, low[None], high[None], cost[k : k + 1], curvature)
            if (state := self._optimum(k, levels)) is None:
                return None
            solution = self._described(state, levels)
            residuals = sample.y - solution.fitted(sample.X)[0]
            tie = _TIE * self._size
            dual = np.where(
                np.abs(residuals) < tie, state.dual[0], np.where(residuals > 0, high, low)
            )
            return Step.of(solution, residuals, dual, low, high, tie)

        if self._shared.any():
            levels = _Levels(y, *bounds.boxes(sample, taus), cost, curvature)
            if (state := self._optimum(-len(taus), levels)) is None:
                return bounds.solve(sample, taus[:0], solve_level)
            solution = self._described(state, levels)
        else:
            solution = bounds.solve(sample, taus, solve_level)
        return solution if self._design is None else self._design.restore(solution)

    def _described(self, state: _State, levels: _Levels) -> Solution:
        values = state.values * self._size
        return describe(self._sample, values, levels.low, levels.high, state.gap)

    def _optimum(self, key: int, levels: _Levels) -> _State | None:
        """None if the program is unbounded."""
        start = self._last.get(key) or (self._last.get(key - 1) if key > 0 else None)
        limit = _FAR
        while True:
            y = np.clip(levels.y, -limit, limit)
            state = self._grown(replace(levels, y=y), start)
            if state is None or (far := y != levels.y).sum() == 0:
                break
            if (np.sign(y[far]) * (y[far] - state.values @ self._XT[:, far]) > 1).all():
                break
            limit *= _FAR
        if state is not None:
            self._last[key] = state
        elif self._sample.event is None:
            raise QdslError(
                "the program with groups could not be solved to a certificate",
                hint="look for extreme values and for columns that nearly repeat one another",
            )
        return state

    def _grown(self, levels: _Levels, state: _State | None) -> _State | None:
        """Groups join the working set until none outside it has a score above its cost."""
        working = np.asarray((levels.cost == 0).any(axis=0))
        if state is not None:
            working |= self._norms(state.values).any(axis=0) & np.isfinite(levels.cost).any(axis=0)
            working |= self._joining(levels, state, working, _LIKELY)
        for method in (self._by_newton, self._by_interior_point):
            while (found := method(levels, working, state)) is not None:
                state = found
                if not self._joining(levels, state, working, 1.0).any():
                    state = replace(state, gap=self._gap(levels, state))
                    if state.gap <= GAP_TOLERANCE or method == self._by_interior_point:
                        return state
                    break
                working |= self._joining(levels, state, working, _LIKELY)
        return None

    def _joining(self, levels: _Levels, state: _State, working: Bools, share: float) -> Bools:
        """The strongest of the other groups, and few enough for the next score to mean more."""
        scores, cost = self._pooled(state.scores, levels.cost)
        ratios = np.where(
            working, 0.0, (self._norms(scores) / np.maximum(cost, 1e-300)).max(axis=0)
        )
        order = np.flatnonzero(ratios > share)
        order = order[np.argsort(-ratios[order], kind="stable")]
        room = max(self._widths[working].sum(), 50)
        joining = np.zeros(len(working), bool)
        joining[order[: 1 + np.cumsum(self._widths[order]).searchsorted(room)]] = True
        return joining

    def _by_newton(self, levels: _Levels, working: Bools, start: _State | None) -> _State | None:
        if start is None or self._shared.any():
            return None
        level = levels.y, levels.low[0], levels.high[0], levels.cost[0]
        found = self._newton.minimise(
            (*level, levels.curvature[self._starts]), working, start.values[0], start.dual[0]
        )
        return found and _State(found[0][None], found[1][None], (self._XT @ found[1])[None])

    def _by_interior_point(
        self, levels: _Levels, working: Bools, start: _State | None
    ) -> _State | None:
        if start is not None and self._gap(levels, start) <= GAP_TOLERANCE:
            return start
        rows = np.asarray((levels.high > levels.low).any(axis=0))
        program, own, shared = self._program(levels, working, rows)
        count, split = program.n_levels, program.n_levels * len(own)
        cold = np.zeros(len(program.pull)), (program.low + program.high) / 2, _COLD
        starts = [cold]
        if start is not None:
            values = np.append(start.values[:, own], start.values[0, shared])
            starts.insert(0, (values, start.dual[:, rows].ravel(), _WARM))
        for guess in starts:
            with np.errstate(all="ignore"):  # an unbounded program runs off, and says so
                point = minimise(program, *guess, _TOLERANCE)
            if not point.diverged:
                values, dual = np.zeros((count, len(self._XT))), levels.high.copy()
                values[:, own] = point.values[:split].reshape(count, -1)
                values[:, shared], dual[:, rows] = (
                    point.values[split:],
                    point.dual.reshape(count, -1),
                )
                return _State(values, dual, dual @ self._sample.X)
        return None

    def _program(
        self, levels: _Levels, working: Bools, rows: Bools
    ) -> tuple[NormProgram, Ints, Ints]:
        count, parts = len(levels.low), []
        is_shared = self._shared[self._starts]
        # No score reaches this, so it stands in for any larger cost.
        ceiling = 4 * np.abs([levels.low, levels.high]).sum() * np.sqrt(self._widths.max())
        cost = np.minimum(levels.cost, ceiling * np.sqrt(len(rows)))
        for groups in (working & ~is_shared, working & is_shared):
            columns = np.flatnonzero(groups[self._group_of])
            XT, numbers = self._XT[columns], np.cumsum(groups)[self._group_of[columns]] - 1
            pull = (levels.high * ~rows) @ XT.T
            block = Columns(XT if rows.all() else XT.compress(rows, axis=1), numbers)
            parts.append((columns, block, pull, cost[:, groups]))
        (own, own_block, own_pull, own_cost), (shared, shared_block, shared_pull, shared_cost) = (
            parts
        )
        first = own_cost.shape[1] * np.arange(count + 1)
        program = NormProgram(
            own_block,
            shared_block,
            count,
            np.tile(levels.y[rows], count),
            levels.low[:, rows].ravel(),
            levels.high[:, rows].ravel(),
            np.append(own_pull, shared_pull.sum(axis=0)),
            np.append(np.tile(levels.curvature[own], count), count * levels.curvature[shared]),
            np.append(first[:-1, None] + own_block.group_of, first[-1] + shared_block.group_of),
            np.append(own_cost, shared_cost.sum(axis=0)),
        )
        return program, own, shared

    def _gap(self, levels: _Levels, state: _State) -> float:
        """Fenchel's gap, row by row and group by group, over the size of the objective.

        A score above its group's cost is charged for slopes as long as the objective allows, or as
        the residuals are where the group is nearly free.
        """
        values, dual, columns = state.values, state.dual, np.flatnonzero(state.values.any(axis=0))
        if (dual < levels.low - 1e-12).any() or (dual > levels.high + 1e-12).any():
            return np.inf
        residuals = levels.y - values[:, columns] @ self._XT[columns]
        losses = np.maximum(levels.high * residuals, levels.low * residuals)
        scores, cost = self._pooled(state.scores, levels.cost)
        lengths, curvature = self._norms(values), levels.curvature[self._starts]
        paid = np.where(lengths > 0, cost, 0.0) * lengths + curvature * lengths**2 / 2
        sizes = np.minimum(np.abs(residuals), 10.0) * (levels.high - levels.low)
        size = max(float(sizes.sum() / 4 + paid.sum()), 1e-4 * residuals.size)
        excess = np.maximum(self._norms(scores) - cost, 0.0)
        reach = np.maximum(
            lengths, np.minimum(size / np.maximum(cost, 1e-290), 4 * size / dual.size)
        )
        curved = excess**2 / np.where(curvature > 0, 2 * curvature, 1.0)
        unpaid = paid - np.add.reduceat(scores * values, self._starts, axis=1)
        unpaid += np.where(curvature > 0, curved, excess * reach)
        gap = float((losses - dual * residuals).sum() + np.abs(unpaid).sum()) / size
        return gap if gap == gap else np.inf

    def _pooled(self, scores: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """A shared slope has the mean of its levels' scores and costs."""
        if not self._shared.any():
            return scores, cost
        pooled_cost = np.where(self._shared[self._starts], cost.mean(axis=0), cost)
        return np.where(self._shared, scores.mean(axis=0), scores), pooled_cost

    def _norms(self, by_column: Floats) -> Floats:
        return np.sqrt(np.add.reduceat(np.square(by_column), self._starts, axis=-1))
