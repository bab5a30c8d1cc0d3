"""Every convex program stated a second time, in primal form and in cvxpy's words."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csc_array

from qdsl.arrays import Bools, Floats, Ints
from qdsl.errors import QdslError
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.certificate import Certificate
from qdsl.solvers.fusion import Fusion, check_one_setting, coupled_excess
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.vertex import (
    certify,
    response_size,
    snap_ties,
    snap_zeros,
    solve_in_turn,
    weighted_sum,
)
from qdsl.solvers.warm_model import run_detached

# HiGHS chooses its simplex method, which ends on a vertex, where zeros and ties are exact.
_HIGHS_OPTIONS = {
    "threads": 1,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-9,
}

Constraints = list[cp.Constraint]


def as_problem(
    X: Floats,
    y: Floats,
    weights: Floats,
    taus: Floats,
    costs: Costs | None = None,
    *,
    curvature: Floats | None = None,
    groups: Ints | None = None,
    back: Any = None,
    fusion: Fusion | None = None,
    lambda_: float | None = None,
    budget: float | None = None,
    shared: Bools | None = None,
    noncrossing: bool = False,
) -> cp.Problem:
    """The sum over levels of each level's objective, in the one variable `coef`, (p, K).

    The weights of the penalties are on the coefficients of `X` as it is given or, with the sparse
    matrix `back`, on latent ones for which `coef = back @ latent`.
    """
    coef = cp.Variable((X.shape[1], len(taus)), name="coef")
    low, high = CHECK_LOSS.boxes(Sample(X, y, weights / weights.sum()), taus)
    objective = _loss(y[:, None] - X @ coef, low.T, high.T)
    constraints = _coupling(coef, X[weights > 0], shared, noncrossing)
    latent, linked = (coef, []) if back is None else _latent(coef, back.tocsc())
    if costs is not None:
        penalty, zeros = _grouped(latent, _by_level(costs, len(taus)), groups)
        objective, constraints = objective + penalty, constraints + zeros + linked
    if curvature is not None:
        objective += cp.sum_squares(cp.multiply(np.sqrt(curvature / 2)[:, None], latent))
    if fusion is not None:
        check_one_setting(lambda_, budget)
        penalty, zeros = _fused(coef, cp.diff(coef, axis=1), fusion)
        constraints += zeros
        if budget is None:
            objective += lambda_ * penalty
        else:
            constraints.append(penalty <= budget)
    return cp.Problem(cp.Minimize(objective), constraints)


class CvxpySolver:
    """Solves with y divided by its size and the loss summed, where HiGHS's tolerances suit."""

    def __init__(self, sample: Sample, shared: Bools, noncrossing: bool) -> None:
        self._sample, self._shared, self._noncrossing = sample, shared, noncrossing
        self._size, self._certificate = response_size(sample), Certificate(sample)

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        if not (self._noncrossing or self._shared.any()):
            return solve_in_turn(self._sample, self._solve_level, taus, costs, bounds)
        cost = len(self._sample.y) * _by_level(costs, len(taus))
        boxes = bounds.boxes(self._sample, taus)
        coef = cp.Variable(cost.T.shape)
        values, dual, scores = self._solve_jointly(coef, boxes, *_weighted(coef, cost, "lasso"))
        paid, hidden = weighted_sum(cost, np.abs(values)), self._hidden(scores, cost)
        return certify(self._sample, boxes, values, dual, paid, hidden)

    def solve_fused(
        self,
        taus: Floats,
        fusion: Fusion,
        bounds: Bounds = CHECK_LOSS,
        *,
        lambda_: float | None = None,
        budget: float | None = None,
    ) -> tuple[Solution, float, float]:
        """See `FusedSolver`."""
        check_one_setting(lambda_, budget)
        (n, p), boxes = self._sample.X.shape, bounds.boxes(self._sample, taus)
        coef = cp.Variable((p, len(taus)))
        # The terms are variables of their own, so that their dual values can be checked.
        levels, differences = cp.Variable(coef.shape), cp.Variable((p, len(taus) - 1))
        defined = [levels == coef, differences == cp.diff(coef, axis=1)]
        penalty, zeros = _fused(levels, differences, fusion.scaled(self._size))
        zeros += defined
        if lambda_ is None:
            within = penalty <= budget
            values, dual, scores = self._solve_jointly(coef, boxes, 0.0, [*zeros, within])
            lambda_ = max(float(within.dual_value or 0.0), 0.0) * self._size / n
        else:
            values, dual, scores = self._solve_jointly(
                coef, boxes, n * lambda_ / self._size * penalty, zeros
            )
        used = fusion.value(values)
        paid = n * lambda_ * (used if budget is None else budget)
        duals = (-np.reshape(each.dual_value, each.shape).T for each in defined)
        hidden = self._hidden(scores - fusion.absorbed(n * lambda_, *duals), np.zeros(scores.shape))
        return certify(self._sample, boxes, values, dual, paid, hidden), lambda_, used

    def _hidden(self, scores: Floats, cost: Floats) -> float:
        excess = coupled_excess(scores, cost, self._shared)
        return self._certificate.hidden_gap(excess, cost.min(axis=0))

    def _solve_level(self, low: Floats, high: Floats, cost: Floats) -> tuple[Floats, Floats] | None:
        coef = cp.Variable((len(cost), 1))
        penalty, zeros = _weighted(coef, cost[None, :], "lasso")
        dual = self._minimise(coef, low[None], high[None], penalty, zeros)
        if dual is None:
            return None
        return snap_zeros(np.ravel(_value(coef)), 1.0) * self._size, dual[0]

    def _solve_jointly(
        self,
        coef: cp.Variable,
        boxes: tuple[Floats, Floats],
        penalty: Any,
        constraints: Constraints,
    ) -> tuple[Floats, Floats, Floats]:
        """The coefficients, the dual u, and the scores that the penalty must balance."""
        sample = self._sample
        coupling = _coupling(coef, sample.X[sample.weights > 0], self._shared, self._noncrossing)
        dual = self._minimise(coef, *boxes, penalty, constraints + coupling)
        if dual is None:
            raise QdslError("cvxpy found no minimum of the joint program")
        pull = np.clip(dual, *boxes)
        if self._noncrossing and coupling:
            orders = np.maximum(np.reshape(coupling[0].dual_value, coupling[0].shape).T, 0.0)
            pull[:, sample.weights > 0] -= np.diff(orders, axis=0, prepend=0.0, append=0.0)
        return snap_ties(_value(coef).T, 1.0) * self._size, dual, pull @ sample.X

    def _minimise(
        self, coef: cp.Variable, low: Floats, high: Floats, penalty: Any, constraints: Constraints
    ) -> Floats | None:
        """Leave the minimiser in `coef` and give the dual u, (K, n); None if there is none."""
        checkpoint()
        sample = self._sample
        residuals = cp.Variable((len(sample.y), coef.shape[1]))
        defined = sample.X @ coef + residuals == sample.y[:, None] / self._size
        loss = _loss(residuals, low.T, high.T)
        problem = cp.Problem(cp.Minimize(loss + penalty), [defined, *constraints])

        @np.errstate(invalid="ignore")  # cvxpy multiplies infinite bounds by zero
        def solve() -> None:
            problem.solve(solver=cp.HIGHS, **_HIGHS_OPTIONS)

        try:
            run_detached(solve)
        except (cp.SolverError, ValueError) as error:
            raise QdslError(f"cvxpy could not solve the program: {error}") from error
        if problem.status in cp.settings.INF_OR_UNB:  # zero is always feasible
            return None
        if problem.status != cp.OPTIMAL:
            raise QdslError(f"cvxpy could not solve the program: {problem.status}")
        return -np.reshape(defined.dual_value, residuals.shape).T


def _loss(residuals: Any, low: Floats, high: Floats) -> Any:
    """`sum max(high r, low r)`, written as `high r + (high - low) max(-r, 0)`."""
    return cp.sum(cp.multiply(high, residuals) + cp.multiply(high - low, cp.neg(residuals)))


def _weighted(terms: Any, weights: Floats, norm: str) -> tuple[Any, Constraints]:
    """The weighted norm of `terms`, (p, K), and the zeros that infinite weights force."""
    forced = np.isinf(weights.T)
    sizes = cp.abs(terms) if norm == "lasso" else cp.max(cp.abs(terms), axis=1, keepdims=True)
    penalty = cp.sum(cp.multiply(np.where(forced, 0.0, weights.T), sizes))
    if not forced.any():
        return penalty, []
    return penalty, [terms[np.nonzero(np.broadcast_to(forced, terms.shape))] == 0]


def _latent(coef: cp.Variable, back: Any) -> tuple[Any, Constraints]:
    """They are variables of their own only where `coef` does not determine them."""
    if back.shape[0] == back.shape[1]:
        from scipy.sparse.linalg import splu

        with suppress(RuntimeError):  # singular
            return csc_array(splu(back).solve(np.eye(back.shape[0]))) @ coef, []
    latent = cp.Variable((back.shape[1], coef.shape[1]), name="latent")
    return latent, [coef == back @ latent]


def _grouped(terms: Any, costs: Floats, groups: Ints | None) -> tuple[Any, Constraints]:
    """At each level, a group pays the norm of its costs times the norm of its slopes."""
    if groups is None:
        return _weighted(terms, costs, "lasso")
    _, starts, widths = np.unique(groups, return_index=True, return_counts=True)
    penalty, zeros = _weighted(
        terms, np.where(np.isinf(costs) | (widths[groups] == 1), costs, 0), "lasso"
    )
    for start, stop in zip(starts[widths > 1], (starts + widths)[widths > 1], strict=True):
        cost = np.nan_to_num(np.linalg.norm(costs[:, start:stop], axis=1), posinf=0.0)
        penalty += cost @ cp.norm(terms[start:stop], axis=0)
    return penalty, zeros


def _fused(levels: Any, differences: Any, fusion: Fusion) -> tuple[Any, Constraints]:
    on_levels, zeros = _weighted(levels, fusion.level_weights, fusion.norm)
    on_differences, ties = _weighted(differences, fusion.difference_weights, fusion.norm)
    return on_levels + on_differences, zeros + ties


def _coupling(coef: cp.Variable, X: Floats, shared: Bools | None, noncrossing: bool) -> Constraints:
    if coef.shape[1] == 1:
        return []
    steps = cp.diff(coef, axis=1)
    constraints: Constraints = [X @ steps >= 0] if noncrossing else []
    if shared is not None and shared.any():
        constraints.append(steps[np.flatnonzero(shared)] == 0)
    return constraints


def _by_level(costs: Costs, n_levels: int) -> Floats:
    return np.array([costs.at(k) for k in range(n_levels)])


def _value(variable: cp.Variable) -> Floats:
    return np.asarray(variable.value, float)
