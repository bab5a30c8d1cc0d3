"""Information criteria: each scores the candidates of a path, and the lowest score wins."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.ir.options import Rule
from qdsl.methods.prices import RefitPrice, phi, tail_factor
from qdsl.methods.problem import Problem
from qdsl.methods.scoring import Scorer, check_loss, outlier_limit
from qdsl.methods.task import Candidate, Task
from qdsl.solvers.program import Solution
from qdsl.solvers.vertex import response_size


def size_cap(problem: Problem) -> float:
    """The most slopes that a criterion may choose: near interpolation, log loss has no floor."""
    n = problem.n
    return max(1.0, n / np.log(max(n, 3))) if problem.wide else np.inf


def too_large(task: Task, rule: Rule, candidate: Candidate) -> bool:
    """Rules that price whole variables count those; the others count slopes at one level."""
    cap = size_cap(task.problem)
    if cap >= task.problem.n_candidates:
        return False
    if rule.startswith("gic") or rule == "ebic" or candidate.entry_price:
        return len(task.support(candidate.solution)) > cap
    return bool(task.sizes(candidate.solution).max(initial=0) > cap)


class Criterion:
    """Scores candidates one at a time, on the reported ones of the first `reach` levels."""

    def __init__(self, task: Task, rule: Rule, reach: int) -> None:
        sample = task.problem.sample
        self._task, self._rule = task, rule
        self._levels = task.levels.reported_among(reach)
        self._taus = task.levels.taus[self._levels]
        self._scorer = Scorer.of(sample.y, sample.event, sample.weights)
        # Exact fits tie at this floor, so the smallest of them wins.
        self._floor = 1e-10 * response_size(sample)
        self._refits: dict[bytes, float] = {}

    def loss(self, solution: Solution) -> Floats:
        """The check loss at each level; a censored fit's own depends on its hazard."""
        levels = self._levels[self._levels < solution.n_levels]
        if solution.hazard is None:
            return solution.loss[levels]
        fitted = solution.fitted(self._task.problem.sample.X)[levels]
        return self._scorer.loss(fitted, self._task.levels.taus[levels])

    def __call__(self, candidate: Candidate) -> float:
        task, solution, rule = self._task, candidate.solution, self._rule
        problem, support = task.problem, task.support(solution)
        n, size = problem.n, len(support)
        if too_large(task, rule, candidate):
            return np.inf
        if rule == "gic(refit)":
            return self._refitted(support)
        if rule == "gic(deviance)":
            assert candidate.deviance is not None
            return float(np.log(candidate.deviance[self._levels]).mean() + size * phi(problem))
        loss = np.maximum(self.loss(solution), self._floor)
        if rule == "gic(path)":
            return float(np.log(loss).mean() + size * phi(problem))
        if rule == "ebic":
            price = np.log(max(problem.n_candidates, 2)) / 2 * np.log(n) / n
            return float(np.log(loss.mean()) + size * price)
        if rule in ("qbic", "qbic(paper)"):
            price = phi(problem) if rule == "qbic(paper)" else self._qbic_price
            if rule == "qbic" and not problem.censored:
                loss = self._loss_without_outliers(solution)
            degrees = solution.interpolated[self._levels].mean()
            return float(np.log(n * loss).mean() + degrees * price / 2)
        price = 1 / n if rule == "aic" else np.log(n) / (2 * n)
        entries = len(loss) * size * candidate.entry_price
        return float(np.log(n * loss).sum() + self._degrees(candidate) * price + entries)

    def _refitted(self, support: Ints) -> float:
        key = support.tobytes()
        if key not in self._refits:
            refit = self._task.refit(support)
            loss = self._loss_without_outliers(refit)
            self._refits[key] = float(np.log(loss).mean()) + self._price.of(refit, support)
        return self._refits[key]

    def _loss_without_outliers(self, solution: Solution) -> Floats:
        sample, loss, limit = self._task.problem.sample, solution.loss, self._outlier_limit
        if np.isfinite(limit):
            residuals = np.clip(sample.y - solution.fitted(sample.X), -limit, limit)
            loss = check_loss(residuals, self._taus) @ sample.weights / len(sample.y)
        return np.maximum(loss, self._floor)

    @cached_property
    def _outlier_limit(self) -> float:
        return outlier_limit(self._task.problem.sample, self._taus)

    @cached_property
    def _qbic_price(self) -> float:
        """The published price is too low in the tails, and for few candidates."""
        problem = self._task.problem
        return phi(problem, at_least=problem.n) * tail_factor(self._taus)

    @cached_property
    def _price(self) -> RefitPrice:
        return RefitPrice(self._task.problem, self._taus)

    def _degrees(self, candidate: Candidate) -> int:
        if candidate.degrees is not None:
            return candidate.degrees
        problem, solution = self._task.problem, candidate.solution
        counts = np.count_nonzero(solution.values[self._levels], axis=0)
        counts = np.where(problem.shared[solution.columns], counts > 0, counts)
        return int(counts @ problem.penalised[solution.columns])


def best_of(scores: Floats, supports: Sequence[Ints]) -> int:
    """The sparsest of the lowest scores; of candidates that share its support, the least shrunk."""
    tied = np.flatnonzero(scores <= scores.min() + 1e-10 * max(abs(scores.min()), 1.0)).tolist()
    if len(tied) == 0:
        return 0
    return int(max(index for index in tied if np.array_equal(supports[index], supports[tied[0]])))
