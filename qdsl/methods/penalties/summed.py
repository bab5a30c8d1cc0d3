"""The path of the sum of the blocks' penalties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.methods.groups import group_means, group_of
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
# With norms or squares there is no vertex to end on, so costs repeat only to within a share of the
# first round's. Under censoring, the rows at risk change between rounds and keep them astir.
_REPEAT, _CENSORED_REPEAT = 1e-4, 0.03
_MOST_ROUNDS = 200


class SummedPath(Path):
    """A sum that is not convex is approximated linearly in rounds (Sherwood and Wang 2016).

    It has local minima, so each setting keeps the better of two descents. One starts from zero, as
    published, and one from the first-stage lasso. A censored fit has no single objective to judge
    by, and starts from zero alone.
    """

    def __init__(
        self,
        task: Task,
        blocks: Sequence[Shrinkage],
        fixed: tuple[float, ...] = (np.nan,),
        on_score_scale: bool = False,
    ) -> None:
        """There is a `Shrinkage` for each penalty, and a `fixed` lambda or NaN for each block.

        With `on_score_scale`, each penalty converts the lambda that they share.
        """
        self._task, self._blocks, self._on_score_scale = task, blocks, on_score_scale
        self._fixed = np.array(fixed)
        entering = ~task.problem.penalised
        for block in blocks:
            entering[block.columns] = True
        self.columns = np.flatnonzero(entering)
        self._places = [self.columns.searchsorted(block.columns) for block in blocks]
        self._part = task.take_columns(self.columns)
        self._groups = group_of(self._part.problem)
        self._emptied = np.zeros(task.problem.p, bool)  # by a large enough lambda
        for block in blocks:
            self._emptied[block.columns] = block.selects & self._is_tuned(block)
        # The first round of one setting is the best start for that of the next.
        self._first_round, self._later_rounds = Engine(self._part), Engine(self._part)
        self._reweights = any(block.reweights for block in blocks)
        is_shared = not (on_score_scale or (self._fixed >= 0).any())
        self._is_proportional = is_shared and all(block.has_fixed_weights for block in blocks)
        self._at_one: dict[tuple[float, ...], Objective] = {}  # by multipliers
        self._latest: tuple[Setting | None, list[Floats]] = None, []
        self.first_stage = next((block.initial for block in blocks if block.initial), None)

    def values(self, multipliers: tuple[float, ...] = (1.0,)) -> Floats:
        blocks = [block for block in self._blocks if self._is_tuned(block).any()]
        emptying = self._emptying_values(blocks, multipliers) if blocks else np.zeros(1)
        spans = [self._span(*each, multipliers) for each in zip(blocks, emptying, strict=False)]
        if not (spans := [span for span in spans if span[0] > 0]):
            return np.zeros(1)
        values = np.geomspace(np.max(spans), np.min(spans), N_LAMBDAS)
        while values[0] < emptying.max():  # a small lasso part empties it long after the squares
            values = np.insert(values, 0, min(2 * values[0], emptying.max()))
        # The second start can hold on to large slopes at a lambda that empties the lasso.
        while self._reweights and self._selects(self.fit(Setting(values[0], multipliers)).solution):
            values = np.insert(values, 0, 1.25 * values[0])
        return values

    def fit(self, setting: Setting) -> Candidate:
        rounds = self._best_descent(setting)
        solved = rounds if self.first_stage is None else [*rounds, self.first_stage]
        solution = rounds[-1]
        if len(solved) > 1:
            gap, fallbacks = max(s.gap for s in solved), sum(s.fallbacks for s in solved)
            solution = replace(solution, gap=gap, fallbacks=fallbacks)
        details = {"iterations": len(rounds), "converged": len(rounds) < _MOST_ROUNDS}
        candidate = Candidate(
            setting.value,
            solution,
            details=details if self._reweights else {},
            uninformed=self.first_stage is not None and self.first_stage.n_levels == 0,
        )
        if self._groups is None and all(block.curvature is None for block in self._blocks):
            return candidate
        # The rows on the fit are its degrees of freedom (Li, Liu and Zhu 2007).
        problem, reported = self._task.problem, self._task.levels.reported[: solution.n_levels]
        free = np.count_nonzero(~problem.penalised & ~problem.shared)
        sizes = np.maximum(solution.interpolated[reported] - free, 0)
        return replace(candidate, degrees=int(sizes.sum()), size=int(sizes.max(initial=0)))

    def objective(self, setting: Setting) -> Objective:
        return self._sum(setting, self._best_descent(setting)[-1] if self._reweights else None)

    def from_score(self, size: float) -> float:
        block = max(self._blocks, key=lambda block: bool(self._is_tuned(block).any()))
        factor, power = (1.0, 1.0) if self._on_score_scale else block.on_score_scale()
        return float(factor * size**power)

    def descents(self, setting: Setting) -> list[list[Solution]]:
        """The solution after each round, for each start."""
        objective = self._sum(setting, None)
        first = self._first_round.solve(objective)
        if not self._reweights:
            return [[first]]
        descents = [self._rounds(setting, first, objective)]
        if not self._task.problem.censored and any(block.second_start for block in self._blocks):
            descents.append(self._rounds(setting, self._second_start, None))
        return descents

    def value(self, setting: Setting, solution: Solution) -> float:
        """The loss and the penalties, summed over the levels."""
        blocks = zip(self._blocks, self._lambdas(setting), strict=True)
        return float(solution.loss.sum()) + sum(b.value(lambda_, solution) for b, lambda_ in blocks)

    def _lambdas(self, setting: Setting) -> list[Floats]:
        """Of each penalty's columns. Every round of a setting asks for them."""
        if self._latest[0] == setting:
            return self._latest[1]
        lambdas = []
        for block in self._blocks:
            factor, power = self._conversion(block)
            shared = factor * setting.value**power * np.array(setting.multipliers)
            lambdas.append(self._by_column(block, np.where(self._fixed >= 0, self._fixed, shared)))
        self._latest = setting, lambdas
        return lambdas

    def _conversion(self, block: Shrinkage) -> tuple[float, float]:
        return block.on_score_scale() if self._on_score_scale else (1.0, 1.0)

    def _by_column(self, block: Shrinkage, by_block: Floats) -> Floats:
        """With the columns' own weights."""
        if (composition := self._task.problem.composition) is None:
            return np.full(len(block.columns), by_block[0])
        return by_block[composition.block_of[block.columns]] * composition.weights[block.columns]

    def _is_tuned(self, block: Shrinkage) -> Bools:
        return np.isnan(self._by_column(block, self._fixed))

    def _factors(self, block: Shrinkage, multipliers: tuple[float, ...]) -> Floats:
        """On the shared lambda; zero where a block has its own."""
        return self._by_column(block, np.isnan(self._fixed) * multipliers)

    def _span(self, block: Shrinkage, top: float, multipliers: tuple[float, ...]) -> Floats:
        """The ends of a penalty's own path, as shared lambdas."""
        factors, (factor, power) = self._factors(block, multipliers), self._conversion(block)
        factor *= float(np.median(factors[factors > 0]))
        return (np.array(block.span(factor * top**power)) / factor) ** (1 / power)

    def _sum(self, setting: Setting, last: Solution | None) -> Objective:
        if not (self._is_proportional and setting.value > 0):
            return self._added_up(setting, last)
        value, multipliers = setting.value, setting.multipliers
        if multipliers not in self._at_one:
            self._at_one[multipliers] = self._added_up(Setting(1.0, multipliers), None)
        unit = self._at_one[multipliers]
        assert unit.costs is not None
        costs = Costs(value * unit.costs.by_column, unit.costs.by_level)
        squares = None if unit.curvature is None else value * unit.curvature
        return Objective(self.columns, costs, squares, self._groups)

    def _added_up(self, setting: Setting, last: Solution | None) -> Objective:
        lambdas, width = self._lambdas(setting), len(self.columns)
        weights = [b.weights(own, last) for b, own in zip(self._blocks, lambdas, strict=True)]
        costs, curvature = np.zeros((max(map(len, weights)), width)), np.zeros(width)
        for block, places, own, weight in zip(
            self._blocks, self._places, lambdas, weights, strict=True
        ):
            paid = np.full(weight.shape, np.inf)  # for a dropped column, even at a lambda of zero
            costs[:, places] = np.multiply(own, weight, paid, where=weight < np.inf) * block.unit
            if block.curvature:
                curvature[places] = own * block.curvature * block.unit**2
        by_level, squares = self._blocks[0].profile, curvature if curvature.any() else None
        return Objective(self.columns, Costs(costs, by_level), squares, self._groups)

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
        rounds, seen = ([last], [_costs(solved)]) if solved else ([], [])
        tolerance = _TOLERANCE * min(block.scale for block in self._blocks if block.reweights)
        margin = None
        if self._groups is not None or any(block.curvature for block in self._blocks):
            share = _CENSORED_REPEAT if self._task.bounds.sequential else _REPEAT
            margin = share * _costs(self._sum(setting, None))
        while len(rounds) < _MOST_ROUNDS:
            costs = _costs(objective := self._sum(setting, last))
            if any(_repeats(costs, earlier, margin) for earlier in seen):
                break
            seen.append(costs)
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
        return bool(self._emptied[self._task.support(solution)].any())

    def _emptying_values(self, blocks: list[Shrinkage], multipliers: tuple[float, ...]) -> Floats:
        """For each penalty, about the least shared lambda at which it selects nothing, or zero."""
        sample, tops = self._part.problem.sample, np.zeros(len(blocks))
        if not self._emptied.any():
            return tops
        scores = np.abs(_null_duals(self._part) @ sample.X) / len(sample.y)
        if self._groups is not None:
            scores = np.sqrt(group_means(np.square(scores), self._groups))
        for number, block in enumerate(blocks):
            factors, (factor, power) = self._factors(block, multipliers), self._conversion(block)
            weights = block.weights(np.full(len(factors), np.inf), None)
            costs = np.where(factors > 0, weights, 0.0) * factors * block.unit
            costs = (costs * block.profile[:, None])[: len(scores)]
            own = scores[:, self.columns.searchsorted(block.columns)]
            ratios = np.divide(own, costs, out=np.zeros_like(own), where=costs > 0)
            tops[number] = (1.001 * float(ratios.max(initial=0.0)) / factor) ** (1 / power)
        # The duals of interpolated rows were only guessed, so confirm.
        for _ in range(20 if tops.any() else 0):
            objective = self._sum(Setting(float(tops.max()), multipliers), None)
            if self._emptied[self.columns].sum() == self._part.problem.n_candidates:
                objective = replace(objective, curvature=None)  # it acts on no empty model
            solution = self._first_round.solve(objective)
            if solution.n_levels >= len(scores) and not self._selects(solution):
                break
            tops *= 1.2
        return tops


def _costs(objective: Objective) -> Floats:
    """With zero for the dropped columns, which are the same in every round."""
    assert objective.costs is not None
    return np.where(np.isinf(objective.costs.by_column), 0.0, objective.costs.by_column)


def _repeats(costs: Floats, earlier: Floats, margin: Floats | None) -> bool:
    if margin is None and costs.shape == earlier.shape:
        return costs.tobytes() == earlier.tobytes()
    return bool((np.abs(costs - earlier) <= (0.0 if margin is None else margin)).all())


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
