"""The outer loop: pivot on a band and a working set, and widen both until nothing is violated.

Pivots see a perturbed response, so that no vertex is degenerate, and perturbed costs, so that of
equally good points the one with the lowest fit wins. The answer is cleared of both.

A budget is the equality `sum budget_weight * |r| = budget` over the links. It is always basic, its
slack is the last variable, and its multiplier sets the bounds of those links.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.runtime.state import checkpoint
from qdsl.solvers.compiled import unset_indices
from qdsl.solvers.program import GAP_TOLERANCE
from qdsl.solvers.stacked.band import gather, near_rows
from qdsl.solvers.stacked.basis import StackedBasis
from qdsl.solvers.stacked.certificate import certify
from qdsl.solvers.stacked.kernel.edges import BUDGET, CONJUGATE, NULL_EDGE, SUPERBASIC, Edges
from qdsl.solvers.stacked.kernel.pivoting import PAUSED, RAY, SOLVED, pivot
from qdsl.solvers.stacked.kernel.slots import Entries, StackedBand
from qdsl.solvers.stacked.objective import (
    Optimum,
    StackedProgram,
    Stalled,
    TooManyVariables,
    Unbounded,
)

_PERTURBATIONS = (1e-10, 1e-12, 1e-8)  # tried in turn
_DRIFT = 1e-13
_FEWEST_NEAR = 96
_MOST_ROUNDS = 300
_WORK_PER_CALL = 3e8  # multiplications, about a tenth of a second: then Ctrl-C is heard
_ADMIT_ABOVE, _EVICT_BELOW = 0.95, 0.85  # shares of its cost that a variable's score has reached
_PILOT_SHARE = 6


def is_tall(n: int, p: int) -> bool:
    """Whether a solve starts from a subsample, and so never sees most rows in its band."""
    return n >= max(1500, 30 * p)


class ActiveSetSolver:
    """Each solve starts where the last one ended, whatever has changed in `program`."""

    def __init__(self, program: StackedProgram, most_variables: float = np.inf) -> None:
        self.program, self.most_variables = program, most_variables
        self.values = np.zeros(program.stack.n_variables)
        self.warm, self._near, self._multiplier = False, 0, 0.0
        self._random = np.random.default_rng(0)
        self._gathered: tuple[Ints, Ints, Entries] | None = None
        self._links = slice(program.stack.first_link, program.stack.first_unit)
        self._cost_perturbation = program.cost_perturbation()

    def solve(self) -> Optimum:
        if not self.warm:
            self._start_from_subsample()
        for perturbation in _PERTURBATIONS:
            if not (self.warm and self._raise_slack()):
                self._start(perturbation)
            self.warm = False  # and so it stays, unless an answer comes
            with suppress(Stalled):
                optimum = self._iterate()
                self.warm = True
                return optimum
        raise Stalled

    def start_near(self, values: Floats, barrier_weights: Floats) -> None:
        """Cross over from an interior point, with its weights on the rows of the blocks."""
        self.values, self.warm = values, False
        self._start(_PERTURBATIONS[0])
        if self.program.l2_weight == 0:
            count = min(len(self._basis.working) * 3 // 2 + 10, np.count_nonzero(barrier_weights))
            rows = np.argsort(-barrier_weights, kind="stable")[:count]
            self._basis.crash(rows, np.sqrt(barrier_weights[rows]))
            self._side[self._basis.basic] = 0.0
        with suppress(Stalled):
            self._refresh_residuals()
            self.warm = True

    def _start_from_subsample(self) -> None:
        n, p = self.program.stack.X.shape
        if not is_tall(n, p) or self.values.any():
            return
        count = n // _PILOT_SHARE
        rows = _PILOT_SHARE * np.arange(count) + self._random.integers(_PILOT_SHARE, size=count)
        with suppress(Stalled, Unbounded):
            self.values = (
                ActiveSetSolver(self.program.take_rows(rows), self.most_variables).solve().values
            )
        self._near = int(1.5 * n * np.sqrt(p / count))

    def _start(self, perturbation: float) -> None:
        """From the present values, with no row basic."""
        program, stack = self.program, self.program.stack
        noise = self._random.uniform(-perturbation, perturbation, stack.n_rows) * (
            np.abs(program.y) + program.size
        )
        noise[self._links] /= 10
        noise[program.constraints] = -np.abs(noise[program.constraints])
        noise[stack.first_unit - (program.budget_weight is not None) :] = 0.0
        self._perturbed, self._budget_perturbation = program.y + noise, 0.0
        if not np.abs(self.values).max(initial=0.0) < 1e12 * program.size:
            self.values = np.zeros(len(self.values))
        if program.budget_weight is not None:
            self._budget_perturbation = float(program.budget_weight @ np.abs(noise[self._links]))
            self._scale_into_budget()
        self._residuals = self._perturbed - stack.times(self.values)
        self._side, self._dual = np.where(self._residuals > 0, 1.0, -1.0), np.zeros(stack.n_rows)
        working = (program.cost == 0) | (self.values != 0)
        if working.sum() > self.most_variables:
            raise TooManyVariables
        self._side[stack.first_unit :] *= working
        self._basis, self._basic_duals = StackedBasis(program, np.flatnonzero(working)), np.zeros(0)
        if program.budget_weight is not None and program.budget is not None:
            coefficients = np.zeros(stack.n_rows)
            coefficients[self._links] = -program.budget_weight * self._side[self._links]
            self._basis.add_budget_row(stack.transposed_times(coefficients))
            self._raise_slack()

    def _scale_into_budget(self) -> None:
        """Make the start feasible: scale the linked variables down, and set the slack to zero."""
        program, links = self.program, self.program.stack.links
        assert program.budget_weight is not None and program.budget is not None
        self.values[-1] = 0.0
        used = program.budget_weight @ np.abs(program.stack.times(self.values)[self._links])
        if used > program.budget:
            self.values[np.unique(links.variable)] *= program.budget / used

    def _budget_residual(self, residuals: Floats, perturbation: float) -> float:
        """The right side of the budget's equality less its left."""
        budget_weight, budget = self.program.budget_weight, self.program.budget
        if budget_weight is None or budget is None:
            return 0.0
        return (
            budget
            + perturbation
            - float(budget_weight * self._side[self._links] @ residuals[self._links])
        )

    def _raise_slack(self) -> bool:
        """Restore the budget's equality through its slack. False if that is infeasible."""
        budget_residual, slack = (
            self._budget_residual(self._residuals, self._budget_perturbation),
            self._links.stop - 1,
        )
        if budget_residual > 0:
            self._basis.release_slack()
            self.values[-1] += budget_residual
            self._residuals[slack], self._side[slack] = -self.values[-1], -1.0
        return budget_residual > -1e-12 * self.program.size

    def _iterate(self) -> Optimum:
        """Each round pivots, then checks in turn the rows, the constraints and the variables."""
        program, stack, basis = self.program, self.program.stack, self._basis
        if program.l2_weight == 0:
            basis.owner[basis.owner == CONJUGATE] = SUPERBASIC
        self._dual = np.where(self._side > 0, program.high, program.low) * np.abs(self._side)
        observed = basis.basic[basis.basic < stack.first_link]
        priced = len(self._basic_duals) == len(
            observed
        )  # else the scores lack the basic rows' part
        if priced:
            self._dual[observed] = program.low[observed] + self._basic_duals
        self._set_budget_bounds()
        score, self._pivots, widened = stack.transposed_times(self._dual), 0, False
        if priced:
            self._update_working_set(score, evict=True)
        for _ in range(_MOST_ROUNDS):
            status, descent = self._pivot_on_band(score)
            flipped = self._refresh_residuals()
            if status != SOLVED or flipped:
                self._near, widened = int(self._near * (1.3 if status == SOLVED else 2)), True
                score = stack.transposed_times(self._dual)
                continue
            exact = self._remove_perturbation(descent)
            score = stack.transposed_times(self._dual)
            broken = program.constraints[self._side[program.constraints] > 0]
            if len(broken):
                program.high[program.constraints] *= 30
                self._dual[broken] = program.high[broken]
                score = stack.transposed_times(self._dual)
            elif not self._update_working_set(score, evict=False):
                descent = score - program.gradient(exact)
                optimum = certify(program, basis, exact, self._dual, descent, self._multiplier)
                # Large coefficients that cancel leave more rounding, which the gap still shows.
                cancelling = min(np.abs(exact).max(initial=0.0) / program.size, 1e3)
                if not optimum.gap <= GAP_TOLERANCE * max(cancelling, 1.0):
                    break
                observed = basis.basic[basis.basic < stack.first_link]
                self._basic_duals = self._dual[observed] - program.low[observed]
                self._near -= 0 if widened else self._near // 5
                return optimum
        raise Stalled

    def _set_budget_bounds(self) -> None:
        """Give the links of a budget the bounds that its multiplier implies."""
        program, links = self.program, self._links
        if program.budget_weight is not None:
            counted, cost = program.budget_weight > 0, self._multiplier * program.budget_weight
            program.high[links][counted], program.low[links][counted] = (
                cost[counted],
                -cost[counted],
            )
            counted &= self._side[links] != 0
            self._dual[links][counted] = (self._side[links] * cost)[counted]

    def _update_working_set(self, score: Floats, evict: bool) -> bool:
        """Admit the variables whose scores exceed their costs most. False if none does."""
        basis, cost = self._basis, self.program.cost
        if len(basis.working) == len(cost) and not (evict and len(basis.zeros)):
            return False
        excess = np.abs(score) - cost
        excess[basis.working] = -np.inf
        if not (evict or excess.max() > 0):
            return False
        entering = np.flatnonzero(excess >= (_ADMIT_ABOVE - 1) * cost)
        most = 24 + len(basis.working) // 2
        if len(entering) > most:
            entering = entering[np.argpartition(-excess[entering], most)[:most]]
        leaving, zeros = np.zeros(len(cost), bool), basis.zeros
        if evict:
            leaving[zeros] = np.abs(score[zeros]) < _EVICT_BELOW * cost[zeros]
        elif self._pivots > len(basis.working):  # enough has moved that cycling is no risk
            basic = self._dual[self.program.stack.first_unit + zeros]
            leaving[zeros] = np.abs(basic) < _EVICT_BELOW * cost[zeros]
        gone = np.flatnonzero(leaving)
        score[gone] -= self._dual[self.program.stack.first_unit + gone]
        self.values[gone] = self._dual[self.program.stack.first_unit + gone] = 0.0
        if len(basis.working) + len(entering) - len(gone) > self.most_variables:
            raise TooManyVariables
        basis.exchange(leaving, entering)
        return True

    def _pivot_on_band(self, score: Floats) -> tuple[int, Floats]:
        """Why the pivots stopped, and the negative gradient in the working variables there."""
        program, stack, basis = self.program, self.program.stack, self._basis
        working, n = basis.working, len(stack.X)
        fewest = _FEWEST_NEAR + 2 * len(working) // len(stack.variable_of)
        self._near = min(max(self._near, fewest), n)
        rows, trust_radius = near_rows(program, self._residuals, basis.basic, working, self._near)
        entries, band = self._entries(rows), self._band(rows, trust_radius)
        owner = np.where(basis.owner >= 0, np.searchsorted(rows, basis.owner), basis.owner)
        owner[owner == NULL_EDGE] = SUPERBASIC
        descent = (score + self._cost_perturbation - program.gradient(self.values))[working]
        curvature = (
            np.zeros(len(working)) if program.curvature is None else program.curvature[working]
        )
        scratch = np.empty((6, len(working)))
        edges = Edges(basis.tableau, owner, self.values[working], descent, curvature, *scratch)
        tolerance = 1e-10 + 1e-15 * (n + np.abs(self._dual[self._links]).max(initial=0.0))
        most = 1 + int(_WORK_PER_CALL / (basis.tableau.size + len(entries.pool) + 20 * len(rows)))
        status, whole = PAUSED, 2 * self._near > n
        while status == PAUSED:
            checkpoint()
            status, steps = pivot(edges, band, entries, program.l2_weight, tolerance, whole, most)
            self._pivots += steps
            if self._pivots > 5000 + 300 * len(working):
                raise Stalled
        if status == RAY:
            raise Unbounded
        self.values[working], self._side[rows], self._dual[rows] = (
            edges.values,
            band.side,
            band.dual,
        )
        basis.owner = np.where(owner >= 0, rows[np.maximum(owner, 0)], owner)
        return status, descent - self._cost_perturbation[working]

    def _entries(self, rows: Ints) -> Entries:
        working, last = self._basis.working, self._gathered
        if last is None or last[1] is not working or not np.array_equal(last[0], rows):
            last = self._gathered = rows, working, gather(self.program.stack, rows, working)
        return last[2]

    def _band(self, rows: Ints, trust_radius: Floats) -> StackedBand:
        program, budget_weight = self.program, np.zeros(len(rows))
        if program.budget_weight is not None:
            last = len(rows) - len(self._basis.working)
            budget_weight[last - len(program.budget_weight) : last] = program.budget_weight
        wholes = self._residuals, self._side, self._dual, program.low, program.high
        residual, side, dual, low, high = (whole[rows] for whole in wholes)
        change, ratio, gain = np.empty((3, len(rows)))
        heap = unset_indices(len(rows))
        return StackedBand(
            residual, side, dual, low, high, budget_weight, trust_radius, change, ratio, gain, heap
        )

    def _refresh_residuals(self) -> bool:
        """Remove drift, and match the sides to all residuals. Whether any that matters changed."""
        program, basis = self.program, self._basis
        rounding = _DRIFT * (program.size + np.abs(self.values).max(initial=0.0))
        for _ in range(4):
            residuals = self._residuals = self._perturbed - program.stack.times(self.values)
            move = basis.correction(
                residuals, self._budget_residual(residuals, self._budget_perturbation)
            )
            if np.abs(residuals[basis.basic]).max(initial=0.0) <= rounding:
                break
            self.values[basis.working] += move
        else:
            raise Stalled
        wrong = np.flatnonzero(self._side * residuals < -rounding)
        if len(wrong) == 0:
            return False
        if program.budget_weight is not None:  # the edges know the signs of the budget's terms
            links = wrong[(wrong >= self._links.start) & (wrong < self._links.stop)]
            if program.budget_weight[links - self._links.start].any():
                raise Stalled
        self._side[wrong] *= -1
        self._dual[wrong] = np.where(self._side[wrong] > 0, program.high[wrong], program.low[wrong])
        return bool((program.high[wrong] > program.low[wrong]).any())

    def _remove_perturbation(self, descent: Floats) -> Floats:
        """The values for the true response. The basic rows get their duals there."""
        program, basis = self.program, self._basis
        residuals = self._residuals + (program.y - self._perturbed)
        move = basis.correction(residuals, self._budget_residual(residuals, 0.0))
        if program.curvature is not None and program.l2_weight > 0:
            l2_weight = program.l2_weight * program.curvature[basis.working]
            prices = basis.tableau @ (descent - l2_weight * move) * (basis.owner == CONJUGATE)
            move += prices @ basis.tableau / program.l2_weight
            descent = descent - l2_weight * move
        prices = basis.tableau @ descent
        self._dual[basis.basic] -= prices[basis.owner >= 0]
        if program.budget_weight is not None:
            self._multiplier = max(self._multiplier + float(prices[basis.owner == BUDGET][0]), 0.0)
            self._set_budget_bounds()
        exact = self.values.copy()
        exact[basis.working] += move
        exact[basis.zeros] = 0.0
        return exact
