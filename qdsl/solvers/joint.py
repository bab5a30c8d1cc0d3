"""Levels coupled by shared slopes, non-crossing or fusion, on one warm HiGHS model of the dual.

The dual has a variable u_ki in [tau_k - 1, tau_k] for each level and observation, and a row
|X_j'u_k| <= cost for each coefficient, whose multiplier is that coefficient. A shared slope has
one row for all levels. Each primal constraint is one more dual variable. Coefficients and
non-crossing constraints join the model when the last answer shows that they are needed.
"""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.errors import QdslError
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.certificate import Certificate
from qdsl.solvers.fusion import Fusion, check_one_setting, coupled_excess
from qdsl.solvers.highs import most_violated
from qdsl.solvers.program import Costs, Sample, Solution
from qdsl.solvers.vertex import (
    certify,
    response_size,
    snap_ties,
    weighted_sum,
)
from qdsl.solvers.warm_model import Entries, WarmModel, dense_entries, joined

_HUGE = 1e15  # a larger lambda or budget changes nothing, and HiGHS would read it as infinite


class JointSolver:
    def __init__(self, sample: Sample, shared: Bools, noncrossing: bool) -> None:
        self._sample, self._shared, self._noncrossing = sample, shared, noncrossing
        self._plain: _CoupledDual | None = None
        self._fused: _FusedDual | None = None

    def solve(self, taus: Floats, costs: Costs, bounds: Bounds = CHECK_LOSS) -> Solution:
        if self._plain is None or not self._plain.is_for(taus, bounds):
            self._plain = self._new_dual(taus, bounds)
        dual = self._plain
        cost = len(self._sample.y) * np.array([costs.at(k) for k in range(len(taus))])
        values, x = dual.solve(cost)
        return dual.certify(values, x, weighted_sum(cost, np.abs(values)), cost)

    def solve_fused(
        self,
        taus: Floats,
        fusion: Fusion,
        bounds: Bounds = CHECK_LOSS,
        *,
        lambda_: float | None = None,
        budget: float | None = None,
    ) -> tuple[Solution, float, float]:
        """See `FusedSolver`. The model stays warm while `fusion` is the same object."""
        check_one_setting(lambda_, budget)
        fused = self._fused
        if fused is None or fused.fusion is not fusion or not fused.dual.is_for(taus, bounds):
            fused = self._fused = _FusedDual(self._new_dual(taus, bounds), fusion)
        return fused.solve(lambda_, budget)

    def _new_dual(self, taus: Floats, bounds: Bounds) -> _CoupledDual:
        return _CoupledDual(self._sample, self._shared, self._noncrossing, taus, bounds)


class _CoupledDual:
    """Coefficients are indexed (level, column); a shared one goes by its first level."""

    def __init__(
        self, sample: Sample, shared: Bools, noncrossing: bool, taus: Floats, bounds: Bounds
    ) -> None:
        self.sample, self.shared, self.taus = sample, shared, taus.copy()
        self.size = response_size(sample)
        self.model, self._certificate = WarmModel(), Certificate(sample)
        self.row_of = np.full((len(taus), len(shared)), -1)
        self._noncrossing = noncrossing
        self._bounds, self._boxes = bounds, bounds.boxes(sample, taus)
        low, high = self._boxes
        gain = np.tile(sample.y / self.size, len(taus))
        duals = self.model.add_columns(gain, low.ravel(), high.ravel())
        self._duals = duals.reshape(low.shape)
        # The dual variable of "observation i does not fall from level k to k + 1", or -1.
        self._order_of = np.full((len(taus) - 1, len(sample.y)), -1)
        self._distinct = np.ones(self.row_of.shape, bool)
        self._distinct[1:, shared] = False

    def is_for(self, taus: Floats, bounds: Bounds) -> bool:
        return bounds is self._bounds and np.array_equal(taus, self.taus)

    def solve(self, cost: Floats) -> tuple[Floats, Floats]:
        """The coefficients (K, p) and all dual variables, under costs (K, p) on the summed loss."""
        limit = self._pooled(cost)
        held = self._distinct & (self.row_of >= 0)
        self.model.bound_rows(self.row_of[held], -limit[held], limit[held])
        self.admit(limit == 0, limit)
        while True:
            answer = self.model.maximise()
            if answer is None:
                raise QdslError("HiGHS found no minimum of the joint program")
            x, multipliers = answer
            values = np.append(multipliers, 0.0)[self.row_of]
            entering, crossing = self._entering(x, limit), self._crossing(values)
            if not entering.any() and len(crossing) == 0:
                return snap_ties(values, 1.0) * self.size, x
            self.admit(entering, limit)
            self._forbid(crossing)

    def certify(
        self,
        values: Floats,
        x: Floats,
        penalty: float,
        cost: Floats,
        absorbed: Floats | float = 0.0,
    ) -> Solution:
        excess = coupled_excess(self._scores(x) - absorbed, cost, self.shared)
        hidden = self._certificate.hidden_gap(excess, cost.min(axis=0))
        return certify(self.sample, self._boxes, values, x[self._duals], penalty, hidden)

    def admit(self, wanted: Bools, limit: Floats) -> None:
        """Give a row to each wanted coefficient that has none."""
        wanted = wanted & self._distinct & (self.row_of < 0)
        X = self.sample.X
        common = np.flatnonzero(wanted[0] & self.shared)
        if len(common):
            entries = dense_entries(np.tile(X[:, common].T, len(self.taus)), self._duals.ravel())
            bound = limit[0, common]
            self.row_of[:, common] = self.model.add_rows(-bound, bound, entries)
        for k in np.flatnonzero((wanted & ~self.shared).any(axis=1)):
            columns = np.flatnonzero(wanted[k] & ~self.shared)
            block = X[:, columns].T
            parts = [dense_entries(block, self._duals[k])]
            for pair, sign in ((k - 1, 1.0), (k, -1.0)):
                if 0 <= pair < len(self._order_of):
                    rows = np.flatnonzero(self._order_of[pair] >= 0)
                    parts.append(dense_entries(sign * block[:, rows], self._order_of[pair, rows]))
            bound = limit[k, columns]
            self.row_of[k, columns] = self.model.add_rows(-bound, bound, joined(*parts))

    def _pooled(self, by_level: Floats) -> Floats:
        return np.where(self.shared, by_level.sum(axis=0), by_level)

    def _scores(self, x: Floats) -> Floats:
        pull = np.clip(x[self._duals], *self._boxes)
        orders = np.maximum(np.append(x, 0.0)[self._order_of], 0.0)
        pull[1:] += orders
        pull[:-1] -= orders
        return pull @ self.sample.X

    def _entering(self, x: Floats, limit: Floats) -> Bools:
        entering = np.zeros(limit.shape, bool)
        outside = self._distinct & (self.row_of < 0)
        if outside.any():
            excess = np.where(outside, np.abs(self._pooled(self._scores(x))) - limit, 0.0)
            held = int((self._distinct & ~outside).sum())
            entering.flat[most_violated(excess.ravel(), held)] = True
        return entering

    def _crossing(self, values: Floats) -> Ints:
        """Flat indices of the (pair of levels, observation) where the fit falls the most."""
        if not self._noncrossing:
            return np.zeros(0, np.int64)
        fall = -np.diff(values, axis=0) @ self.sample.X.T
        fall *= (self._order_of < 0) & (self.sample.weights > 0)
        # Scaled up so that a fall too small for HiGHS to call infeasible still counts.
        return most_violated(10.0 * fall.ravel(), int((self.row_of >= 0).sum()))

    def _forbid(self, crossing: Ints) -> None:
        if len(crossing) == 0:
            return
        pairs, rows = np.unravel_index(crossing, self._order_of.shape)
        columns = np.flatnonzero((self.row_of >= 0).any(axis=0) & ~self.shared)
        block, row_of = self.sample.X[np.ix_(rows, columns)], self.row_of[:, columns]
        above, below = row_of[pairs + 1], row_of[pairs]
        entries = joined(
            dense_entries(block * (above >= 0), above), dense_entries(-block * (below >= 0), below)
        )
        zeros = np.zeros(len(rows))
        self._order_of[pairs, rows] = self.model.add_columns(zeros, zeros, zeros + np.inf, entries)


class _FusedDual:
    """Adds two dual variables for each term |a'b|, and one row for each weight:

        the sum of the variables of its terms <= weight * lambda

    Lambda is a variable too. It is either fixed, or free and charged the budget.
    """

    def __init__(self, dual: _CoupledDual, fusion: Fusion) -> None:
        self.dual, self.fusion = dual, fusion
        weights = np.append(fusion.level_weights, fusion.difference_weights)
        usable = weights[(weights > 0) & np.isfinite(weights)]
        self._typical = float(np.median(usable)) if len(usable) else 1.0
        self._no_cost = np.zeros(dual.row_of.shape)
        dual.admit(self._no_cost == 0, self._no_cost)
        self._lambda = dual.model.add_columns(np.zeros(1), np.zeros(1), np.zeros(1))
        rows = dual.row_of
        levels = self._add_terms(fusion.level_weights, [(rows, 1.0)])
        differences = np.where(dual.shared, 0.0, fusion.difference_weights)
        self._terms = levels, self._add_terms(differences, [(rows[1:], 1.0), (rows[:-1], -1.0)])

    def solve(self, lambda_: float | None, budget: float | None) -> tuple[Solution, float, float]:
        dual = self.dual
        n, typical = len(dual.sample.y), self._typical
        if lambda_ is None:
            low, high = 0.0, np.inf
        else:
            low = high = min(n * lambda_ * typical, _HUGE)
        charge = min((budget or 0.0) / (typical * dual.size), _HUGE)
        dual.model.bound_columns(self._lambda, np.array([low]), np.array([high]))
        dual.model.set_gain(int(self._lambda[0]), -charge)
        values, x = dual.solve(self._no_cost)
        multiplier = max(float(x[self._lambda[0]]), 0.0) / typical
        used = self.fusion.value(values)
        paid = used if budget is None else charge * typical * dual.size
        duals = (np.diff(np.append(x, 0.0)[sides], axis=0)[0] for sides in self._terms)
        absorbed = self.fusion.absorbed(multiplier, *duals)
        solution = dual.certify(values, x, multiplier * paid, self._no_cost, absorbed)
        return solution, multiplier / n if lambda_ is None else lambda_, used

    def _add_terms(self, weights: Floats, summands: list[tuple[Ints, float]]) -> Ints:
        """Terms that are sums of sign * coefficient. `weights` broadcasts against them.

        Gives the two variables of each term, or -1.
        """
        model, shape = self.dual.model, summands[0][0].shape
        bounded = (weights > 0) & np.isfinite(weights)
        slopes = -weights[bounded][:, None] / self._typical
        zeros = np.zeros(len(slopes))
        weight_row = np.full(weights.shape, -1)
        weight_row[bounded] = model.add_rows(
            zeros - np.inf, zeros, dense_entries(slopes, self._lambda)
        )
        present = np.broadcast_to(weights > 0, shape)
        limits = np.broadcast_to(weight_row, shape)[present]
        terms, zeros = np.arange(len(limits)), np.zeros(len(limits))
        variables = np.full((2, *shape), -1)
        for added, side in zip(variables, (1.0, -1.0), strict=True):
            parts: list[Entries] = [
                (terms, rows[present], zeros + side * sign) for rows, sign in summands
            ]
            parts.append(dense_entries((limits >= 0).astype(float)[:, None], limits[:, None]))
            added[present] = model.add_columns(zeros, zeros, zeros + np.inf, joined(*parts))
        return variables
