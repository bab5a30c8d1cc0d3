"""The Python side of the kernel: starts, interruption, and the fallback to HiGHS."""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.bounds import CHECK_LOSS, Bounds, Step
from qdsl.solvers.certificate import Certificate
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.simplex.answers import Answer, Request
from qdsl.solvers.simplex.sifting import Sieve, is_worth_sifting
from qdsl.solvers.simplex.state import (
    ACTIVE,
    INTERRUPTED,
    NEAR_TARGET,
    OPTIMAL,
    PAUSED,
    POSED,
    UNBOUNDED,
    WORK_PER_CALL,
    allocate,
    moved,
)
from qdsl.solvers.simplex.sweep import solve_levels
from qdsl.solvers.simplex.wide_crash import crash_for

_PERTURBATIONS = (1e-9, 1e-12)  # the second is for responses that the model fits to many digits
_NO_VECTOR, _NO_MATRIX = np.empty(0), np.empty((0, 0))


def is_tall(n: int, p: int) -> bool:
    """Whether a fit starts from the solution on a subsample of the rows."""
    return n >= 4000 and n >= 40 * p


@cache
def _noise() -> Floats:
    return np.random.default_rng(0).uniform(-1.0, 1.0, 65_521)


class SimplexSolver:
    def __init__(self, sample: Sample, settle: bool = True) -> None:
        """Without `settle`, any one of several optima will do."""
        X, y = (np.require(a, np.float64, ["C", "W"]) for a in (sample.X, sample.y))
        event = None if sample.event is None else np.array(sample.event, np.float64)
        self._sample = Sample(X, y, np.require(sample.weights, np.float64, ["C", "W"]), event)
        self._state, self._settle = allocate(X, y), settle
        self._crash, self._row_norms = crash_for(self._state), self._state.program.row_norms
        self._sieve: Sieve | None = None
        self._take_weights()
        self._last_tau: float | None = None
        n, p = X.shape
        self._pilot_size = min(n // 6, int(1.5 * (p * n * n) ** (1 / 3))) if is_tall(n, p) else 0
        # About how far, in probability, the quantiles fitted to a subsample are off.
        self._pilot_error = 0.7 * (p / max(self._pilot_size, 1)) ** 0.5
        self._perturbation, self._rebuild = 0, True
        self._perturb(0)

    def reweight(self, weights: Floats) -> None:
        """Give the rows other weights, keeping the vertex as the next start."""
        sample = self._sample
        self._sample = Sample(
            sample.X, sample.y, weights * (len(weights) / weights.sum()), sample.event
        )
        self._take_weights()

    def _take_weights(self) -> None:
        program, sample = self._state.program, self._sample
        program.tau[0], self._totals, self._certificate = np.nan, _NO_VECTOR, Certificate(sample)
        # A hazard is at most -log(1 - tau), and so under 40.
        self._ceiling = 1 + (2 if sample.event is None else 160) * float(
            sample.weights @ self._row_norms
        )

    def vertex(self) -> tuple[Ints, Ints, Floats, Floats]:
        """The basic rows, the active columns, the dual u and X'u at the last level solved."""
        basis, point = self._state.basis, self._state.point
        active = basis.active[: basis.counts[ACTIVE]]
        score = point.score
        if self._sieve is not None:
            active, score = self._sieve.columns[active], point.dual @ self._sample.X
        return np.flatnonzero(point.side == 0), active, point.dual, score

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        sample = self._sample

        def sweep(slopes: Floats, widths: Floats) -> Solution:
            return self._sweep(self._request(taus, costs, sample.weights, slopes, widths), costs)

        if sample.event is None:
            return sweep(_NO_MATRIX, _NO_VECTOR)
        return bounds.solve(sample, taus, partial(self._solve_level, taus, costs), sweep)

    def _solve_level(
        self, taus: Floats, costs: Costs, k: int, low: Floats, high: Floats
    ) -> Step | None:
        costs, ones = Costs.of(costs.at(k), 1), np.ones(len(low))
        solution = self._sweep(self._request(taus[k : k + 1], costs, ones, high, high - low), costs)
        if solution.at_risk is None or solution.n_levels == 0:
            return None
        X, few = self._sample.X, 8 * len(solution.columns) < self._sample.X.shape[1]
        fitted = solution.fitted(X)[0] if few else X @ solution.dense(X.shape[1])[0]
        return Step(solution, self._sample.y - fitted, solution.at_risk[0])

    def _sweep(self, request: Request, costs: Costs) -> Solution:
        taus, answer = request.taus, Answer.blank(request, self._sample.X.shape[1])
        solved = fallbacks = 0
        for stretch in self._stretches(request):
            if self._is_far(taus[stretch.order[0]]):
                self._start_from_subsample(stretch, costs)
            reached, handed_over = self._run(stretch, answer, costs)
            solved, fallbacks = solved + reached, fallbacks + handed_over
            self._last_tau = float(taus[stretch.order[-1]])
        self._add_hidden_gaps(answer.gap, answer.excess, costs)
        columns = answer.used.nonzero()[0]
        censored = self._sample.event is not None
        return Solution(
            columns,
            answer.values[:solved].take(columns, axis=1),
            answer.loss[:solved],
            answer.interpolated[:solved],
            max(answer.gap[:solved].tolist(), default=0.0),
            fallbacks,
            request.hazard[:solved] if censored else None,
            answer.at_risk[:solved] if censored else None,
            answer.unique[:solved] if self._settle else None,
        )

    def _add_hidden_gaps(self, gap: Floats, excess: Floats, costs: Costs) -> None:
        for level in excess.nonzero()[0].tolist():
            cost = len(self._sample.y) * costs.at(level)
            gap[level] += self._certificate.hidden_gap(excess[level], cost)

    def _request(
        self, taus: Floats, costs: Costs, weights: Floats, slopes: Floats, event: Floats
    ) -> Request:
        sample, order = self._sample, np.arange(len(taus))
        hazards = np.empty((len(taus), len(event))) if len(event) else _NO_MATRIX
        if len(event):
            hazards[: 1 if slopes.ndim == 1 else None] = slopes
        elif self._last_tau is not None and len(taus) and 2 * self._last_tau > taus[0] + taus[-1]:
            order = order[::-1].copy()  # walk back from the end where the last sweep stopped
        if len(taus) > 2 and not len(event) and not len(self._totals):
            self._totals = sample.weights @ sample.X
        return Request(
            np.array(taus, np.float64),
            order,
            np.array(costs.by_column, np.float64, order="C"),
            np.array(costs.by_level, np.float64),
            weights,
            self._totals,
            event,
            hazards,
            slopes.ndim == 1,
            self._ceiling,
            self._settle,
            WORK_PER_CALL,
        )

    def _stretches(self, request: Request) -> list[Request]:
        """The request, cut wherever a subsample is a better start than the level before."""
        if len(request.order) < 2 or self._pilot_size == 0 or len(request.event):
            return [request] if len(request.order) else []
        cuts = 1 + np.flatnonzero(np.abs(np.diff(request.taus[request.order])) > self._pilot_error)
        return [request._replace(order=order) for order in np.split(request.order, cuts)]

    def _is_far(self, tau: float) -> bool:
        if self._pilot_size == 0:
            return False
        return self._last_tau is None or abs(tau - self._last_tau) > self._pilot_error

    def _run(self, request: Request, answer: Answer, costs: Costs) -> tuple[int, int]:
        """The number of levels solved, and how many of them HiGHS had to solve."""
        place = fallbacks = self._state.basis.counts[INTERRUPTED] = 0
        while place < len(request.order):
            place, status = self._reach(request, answer, place)
            if status == OPTIMAL or (status == UNBOUNDED and len(request.event)):
                break
            level = int(request.order[place])
            answer.values[level], answer.interpolated[level] = 0.0, -1
            if self._perturbation + 1 < len(_PERTURBATIONS):
                self._perturb(self._perturbation + 1)
                continue
            if not self._fall_back(request, answer, costs, level):
                break
            place, fallbacks = place + 1, fallbacks + 1
        return place, fallbacks

    def _reach(self, request: Request, answer: Answer, place: int) -> tuple[int, int]:
        """Solve levels from `place` on. Returns the place reached, and why it stopped there."""
        if self._sieve is None:
            if not self._should_sift():
                place, status = self.advance(request, answer, place)
                if status != PAUSED:
                    return place, status
            answer.values[request.order[place]] = 0.0
            self._sieve = Sieve(self._state)
            self._sieve.start(self)
        return self._sieve.advance(self, request, answer, place)

    def _should_sift(self) -> bool:
        n, p = self._sample.X.shape
        return self._sieve is None and is_worth_sifting(n, p, self.n_active)

    def advance(self, request: Request, answer: Answer, place: int) -> tuple[int, int]:
        """The kernel on its own columns. It pauses only where sifting should take over."""
        while True:
            checkpoint()
            place, status = solve_levels(self._state, request, answer, place, self._rebuild)
            self._rebuild = False  # only now: a call with a level to solve has done it
            if status not in (PAUSED, POSED):
                return place, status
            if self._should_sift():
                return place, PAUSED
            self._crash.consider(status == POSED)

    @property
    def n_active(self) -> int:
        return int(self._state.basis.counts[ACTIVE])

    def held(self) -> Ints:
        return self._state.basis.is_working.nonzero()[0]

    def move(self, X: Floats, places: Ints) -> None:
        self._state = moved(self._state, X, places)
        self._crash.follow(self._state)

    def _perturb(self, index: int) -> None:
        program = self._state.program
        perturbed = program.perturbed
        if self._sample.event is None:
            np.abs(program.y, out=perturbed)
            np.add(perturbed, program.y_scale, out=perturbed)
            noise = _noise()
            for start in range(0, len(perturbed), len(noise)):
                part = perturbed[start : start + len(noise)]
                part *= (_PERTURBATIONS[index] * (1 + start / len(perturbed))) * noise[: len(part)]
        else:
            # The hazard depends on which of several tied rows counts as failed first. So a row's
            # noise comes from its values, which neither its place nor its copies change.
            noise = np.sin(self._sample.X @ np.resize(1e3 * _noise(), self._sample.X.shape[1]))
            perturbed[:] = (
                _PERTURBATIONS[index]
                * noise
                * np.maximum(np.abs(program.y) / 8, 2 * program.y_scale)
            )
        perturbed += program.y
        self._perturbation, self._rebuild = index, True

    def _start_from_subsample(self, request: Request, costs: Costs) -> None:
        level, n, size = int(request.order[0]), len(self._sample.y), self._pilot_size
        rows = ((np.arange(size) + np.random.default_rng(0).random(size)) * (n // size)).astype(int)
        rows += np.arange(size) * (n % size) // size
        part, bounds = self._level_alone(request, level, rows)
        pilot = SimplexSolver(part, settle=False)
        pilot.solve(request.taus[level : level + 1], Costs.of(costs.at(level), 1), bounds)
        basic, active, *_ = pilot.vertex()
        self._place(rows[basic], active)
        self._state.basis.counts[NEAR_TARGET] = min(n, 5 * n * self._pilot_error)

    def _level_alone(
        self, request: Request, level: int, rows: Ints | slice
    ) -> tuple[Sample, Bounds]:
        X, y, weights = self._sample.X[rows], self._sample.y[rows], request.weights[rows]
        if not len(request.event):
            return Sample(X, y, weights), CHECK_LOSS
        return Sample(X, y, weights, request.event[rows]), Bounds(request.hazard[level][None, rows])

    def _place(self, basic: Ints, active: Ints) -> None:
        basis, point = self._state.basis, self._state.point
        point.side[:] = 1.0
        point.side[basic] = 0.0
        basis.active[: len(active)], basis.counts[ACTIVE] = active, len(active)
        self._rebuild = True

    def _fall_back(self, request: Request, answer: Answer, costs: Costs, level: int) -> bool:
        """Solve one level with HiGHS and start afresh. False if that level is unbounded."""
        from qdsl.solvers.highs import HighsSolver

        sample, bounds = self._level_alone(request, level, slice(None))
        solution = HighsSolver(sample).solve(
            request.taus[level : level + 1], Costs.of(costs.at(level), 1), bounds
        )
        self._place(np.empty(0, np.int64), np.empty(0, np.int64))
        self._perturb(0)
        if solution.n_levels == 0:
            return False
        answer.values[level, solution.columns] = solution.values[0]
        answer.used[solution.columns] = True
        answer.loss[level], answer.gap[level] = solution.loss[0], solution.gap
        answer.interpolated[level] = solution.interpolated[0]
        answer.unique[level] = solution.unique is not None and solution.unique[0]
        if solution.at_risk is not None:
            answer.at_risk[level] = solution.at_risk[0]
        return True
