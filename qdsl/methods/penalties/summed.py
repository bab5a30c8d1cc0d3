"""The path of the sum of the blocks' penalties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Floats
from qdsl.methods.penalties.engine import Engine
from qdsl.methods.penalties.first_stage import first_stage
from qdsl.methods.penalties.path import Path, Setting
from qdsl.methods.penalties.shrinkage import Shrinkage
from qdsl.methods.task import Candidate, Task
from qdsl.solvers.objective import Objective
from qdsl.solvers.program import Costs, Solution
from qdsl.solvers.vertex import response_size

N_LAMBDAS = 50
_BLOCK = 1 << 16  # values in a temporary
_TOLERANCE = 1e-7  # on the change of the slopes from one round to the next
_MOST_ROUNDS = 200


class SummedPath(Path):
    """A sum that is not convex is approximated linearly in rounds (Sherwood and Wang 2016).

    It has local minima, so each setting keeps the better of two descents. One starts from zero, as
    published, and one from the first-stage lasso. A censored fit has no single objective to judge
    by, and starts from zero alone.
    """

    def __init__(self, task: Task, blocks: Sequence[Shrinkage]) -> None:
        self._task, self._blocks = task, blocks
        own = np.concatenate([block.columns for block in blocks])
        self.columns = np.union1d(task.problem.free, own)
        self._places = [self.columns.searchsorted(block.columns) for block in blocks]
        self._part = task.take_columns(self.columns)
        # The first round of one setting is the best start for that of the next.
        self._first_round, self._later_rounds = Engine(self._part), Engine(self._part)
        self._reweights = any(block.reweights for block in blocks)
        self.first_stage = next((block.initial for block in blocks if block.initial), None)

    def values(self, multipliers: tuple[float, ...] = (1.0,)) -> Floats:
        (block,) = self._blocks
        emptying = self._emptying_lambda() if len(block.columns) else 0.0
        top, bottom = block.span(emptying) if len(block.columns) else (0.0, 0.0)
        if top == 0:
            return np.zeros(1)
        values = np.geomspace(top, bottom, N_LAMBDAS)
        while values[0] < emptying:  # a small lasso part empties the model long after the squares
            values = np.insert(values, 0, min(2 * values[0], emptying))
        # The second start can hold on to large slopes at a lambda that empties the lasso.
        while self._reweights and self._selects(self.fit(Setting(values[0])).solution):
            values = np.insert(values, 0, 1.25 * values[0])
        return values

    def fit(self, setting: Setting) -> Candidate:
        rounds = self._best_descent(setting)
        solved = rounds if self.first_stage is None else [*rounds, self.first_stage]
        solution = replace(
            rounds[-1],
            gap=max(each.gap for each in solved),
            fallbacks=sum(each.fallbacks for each in solved),
        )
        details = {"iterations": len(rounds), "converged": len(rounds) < _MOST_ROUNDS}
        candidate = Candidate(
            setting.value,
            solution,
            details=details if self._reweights else {},
            uninformed=self.first_stage is not None and self.first_stage.n_levels == 0,
        )
        if all(block.curvature is None for block in self._blocks):
            return candidate
        # The rows on the fit are its degrees of freedom (Li, Liu and Zhu 2007).
        problem, reported = self._task.problem, self._task.levels.reported[: solution.n_levels]
        free = np.count_nonzero(~problem.penalised & ~problem.shared)
        sizes = np.maximum(solution.interpolated[reported] - free, 0)
        return replace(candidate, degrees=int(sizes.sum()), size=int(sizes.max(initial=0)))

    def objective(self, setting: Setting) -> Objective:
        return self._sum(setting, self._best_descent(setting)[-1] if self._reweights else None)

    def from_score(self, size: float) -> float:
        return self._blocks[0].from_score(size)

    def descents(self, setting: Setting) -> list[list[Solution]]:
        """The solution after each round, for each start."""
        objective = self._sum(setting, None)
        first = self._first_round.solve(objective)
        if not self._reweights:
            return [[first]]
        descents = [self._rounds(setting, first, objective)]
        if not self._task.problem.censored:
            descents.append(self._rounds(setting, self._second_start, None))
        return descents

    def value(self, setting: Setting, solution: Solution) -> float:
        """The loss and the penalties, summed over the levels."""
        blocks = zip(self._blocks, self._lambdas(setting), strict=True)
        return float(solution.loss.sum()) + sum(b.value(lambda_, solution) for b, lambda_ in blocks)

    def _lambdas(self, setting: Setting) -> list[float]:
        return [setting.value * multiplier for multiplier in setting.multipliers]

    def _sum(self, setting: Setting, last: Solution | None) -> Objective:
        lambdas, width = self._lambdas(setting), len(self.columns)
        weights = [b.weights(own, last) for b, own in zip(self._blocks, lambdas, strict=True)]
        costs, curvature = np.zeros((max(map(len, weights)), width)), np.zeros(width)
        for block, places, own, weight in zip(
            self._blocks, self._places, lambdas, weights, strict=True
        ):
            dropped, unit = np.isinf(weight), block.unit
            costs[:, places] = np.where(dropped, np.inf, own * np.where(dropped, 0, weight) * unit)
            curvature[places] = own * (block.curvature or 0.0) * unit**2
        by_level = self._blocks[0].profile
        return Objective(
            self.columns, Costs(costs, by_level), curvature if curvature.any() else None
        )

    @cached_property
    def _second_start(self) -> Solution:
        return first_stage(self._task)

    def _best_descent(self, setting: Setting) -> list[Solution]:
        best, *others = self.descents(setting)
        for other in others:
            if self.value(setting, other[-1]) < (1 - 1e-9) * self.value(setting, best[-1]):
                best = other
        return best

    def _rounds(self, setting: Setting, last: Solution, solved: Objective | None) -> list[Solution]:
        """Until the slopes rest or the costs repeat. If `last` is a round, it has `solved` that."""
        rounds, seen = ([last], {_key(solved)}) if solved else ([], set())
        tolerance = _TOLERANCE * min(block.scale for block in self._blocks if block.reweights)
        while (
            len(rounds) < _MOST_ROUNDS and _key(objective := self._sum(setting, last)) not in seen
        ):
            seen.add(_key(objective))
            rounds.append(last := self._later_rounds.solve(objective))
            if len(rounds) > 1 and self._change(*rounds[-2:]) < tolerance:
                break
        return rounds

    def _change(self, before: Solution, after: Solution) -> float:
        if before.n_levels != after.n_levels or not np.array_equal(before.columns, after.columns):
            return np.inf
        problem = self._task.problem
        unit = (problem.penalised * problem.unit)[after.columns]
        return float((np.abs(after.values - before.values) @ unit).sum())

    def _selects(self, solution: Solution) -> bool:
        return len(self._task.support(solution)) > 0

    def _emptying_lambda(self) -> float:
        """About the least lambda that selects nothing; zero if none does, or all do."""
        (block,), sample = self._blocks, self._part.problem.sample
        if not block.selects:
            return 0.0
        scores = np.abs(_null_duals(self._part) @ sample.X)[:, self._places[0]] / len(sample.y)
        costs = (block.weights(np.inf, None) * block.unit * block.profile[:, None])[: len(scores)]
        ratios = np.divide(scores, costs, out=np.zeros_like(scores), where=costs > 0)
        top = 1.001 * float(ratios.max(initial=0.0))
        # The duals of interpolated rows were only guessed, so confirm.
        for _ in range(20 if top else 0):
            linear = replace(self._sum(Setting(top), None), curvature=None)
            solution = self._first_round.solve(linear)
            if solution.n_levels >= len(scores) and not self._selects(solution):
                break
            top *= 1.2
        return top


def _key(objective: Objective) -> bytes:
    assert objective.costs is not None
    costs = objective.costs.by_column
    return (costs[0] if (costs == costs[0]).all() else costs).tobytes()


def _null_duals(task: Task) -> Floats:
    """The dual point (K, n) of the fit without candidates; rows on the fit share the rest."""
    sample, taus = task.problem.sample, task.levels.taus
    null = replace(task, noncrossing=False).refit(task.problem.free)
    if sample.event is not None:
        return task.bounds.duals(sample, null)
    duals, tie = null.fitted(sample.X), 1e-9 * response_size(sample)
    step = max(1, _BLOCK // len(sample.y))
    for first in range(0, len(taus), step):
        block, tau = duals[first : first + step], taus[first : first + step, None]
        residuals = sample.y - block
        on_fit = (np.abs(residuals) <= tie) * sample.weights
        block[:] = (sample.weights - on_fit) * (tau - (residuals < 0))
        share = -block.sum(1, keepdims=True) / np.maximum(on_fit.sum(1, keepdims=True), 1e-300)
        block += np.clip(share, tau - 1, tau) * on_fit
    return duals
