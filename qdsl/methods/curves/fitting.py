"""A whole fit with curves: selection runs beside their low-rank bases, and then they are solved.

After a penalty the selected slopes keep their values. Otherwise all that is left is fitted anew.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.methods.curves.low_rank import LowRankBasis
from qdsl.methods.estimation import Block, Estimate, where_supported
from qdsl.methods.latent import estimate
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.survival.support import supported
from qdsl.methods.task import Levels, Task
from qdsl.solvers.program import Costs, Solution


@dataclass(frozen=True)
class CurvedEstimate(Estimate):
    degrees: Floats  # (K, p) effective, of each column


def estimate_with_curves(problem: Problem, procedure: Procedure) -> Estimate:
    return where_supported(procedure.task(problem), _at_all_levels(problem, procedure))


def _at_all_levels(problem: Problem, procedure: Procedure) -> Estimate:
    if not problem.curves or (procedure.penalised and not problem.constrained):
        return estimate(problem, procedure)
    if not procedure.selects:
        task = procedure.task(problem)
        return _solve(task, np.ones((len(task.levels), problem.p), bool))
    low_rank = LowRankBasis.of(problem)
    first = estimate(low_rank.problem, procedure)
    if len(first.taus) == 0:
        return first
    chosen = low_rank.restore(first.solution, problem.p)
    if procedure.penalised and not (procedure.refit or first.relaxed):
        last = _beside_slopes(procedure.task(problem), first, low_rank)
    else:
        task = procedure.without_penalty().task(problem)
        used = _selected(task, first.taus, chosen)
        if procedure.penalised and problem.composition:  # a curve that ended linear stays so
            used &= ~problem.composition.bends | np.isin(np.arange(problem.p), chosen.columns)
        elif procedure.select:
            rate = procedure.select.alpha or procedure.select.fdr or 0.0
            used[:, _straight(task, low_rank, np.any(used, axis=0), rate)] = False
        last = _solve(task, used)
    gap = last.solution.gap if np.isnan(chosen.gap) else max(last.solution.gap, chosen.gap)
    blocks = [_restored(block, low_rank, problem.p) for block in first.blocks]
    return replace(
        last,
        solution=replace(last.solution, gap=gap, fallbacks=chosen.fallbacks),
        blocks=blocks[: len(last.taus)],
        withheld=first.withheld,
        groups=first.groups,
    )


def _solve(task: Task, used: Bools, offsets: Floats | None = None) -> CurvedEstimate:
    """On the `used` columns of each level."""
    from qdsl.methods.curves.solver import curve_solver

    columns, levels = np.flatnonzero(used.any(axis=0)), task.levels
    part, degrees = task.take_columns(columns), used.astype(float)
    costs = Costs.of(np.where(used[:, columns], 0.0, np.inf), len(levels))
    smooths = offsets is not None or part.problem.constrained
    own = offsets[levels.asked] if offsets is not None and part.in_two_stages else offsets
    smoother = curve_solver(part.problem, task.noncrossing, own) if smooths else None
    solver = smoother or part.solver()
    if smoother and part.in_two_stages:
        apart = curve_solver(part.apart().problem, False, offsets)
        solver = part.two_stages(apart.solve, smoother.solve)
    solution = solver.solve(levels.taus, costs, task.bounds).among(columns)
    reported = levels.reported_among(
        supported(task, solution) if part.in_two_stages else solution.n_levels
    )
    if smoother is not None:
        values = solution.dense(task.problem.p)[:, columns]
        for k in reported:
            degrees[k, columns] *= smoother.degrees(float(levels.taus[k]), values[k])
    return CurvedEstimate(
        levels.taus[reported], solution.at_levels(reported), [], degrees[reported]
    )


def _selected(task: Task, taus: Floats, chosen: Solution) -> Bools:
    """(K, p) whole terms. Levels that lead a censored fit up to the reported ones have them all."""
    problem, levels = task.problem, task.levels
    terms = np.zeros((len(taus), int(problem.term_of.max()) + 1), bool)
    rows, places = chosen.values.nonzero()
    terms[rows, problem.term_of[chosen.columns[places]]] = True
    terms = terms[_nearest(taus, levels.taus)]
    everywhere = slice(None) if task.noncrossing or problem.shared.any() else ~levels.reported
    terms[everywhere] = terms.any(axis=0)
    return terms[:, problem.term_of] | ~problem.penalised


def _straight(task: Task, low_rank: LowRankBasis, used: Bools, rate: float) -> Ints:
    """The bends of the selected curves that add nothing to their lines, by the rank-score test."""
    from qdsl.methods.selection.candidates import Candidates

    whole, term_of = task.problem, np.full(task.problem.p, -1)
    curves = [c for c in whole.curves if len(c.bends) and (used & whole.penalised)[c.bends[0]]]
    grouped = whole.composition.members if whole.composition else ()
    curves = [c for c in curves if c.spreads[0] == 0 and c.columns[0] not in grouped]
    for number, curve in enumerate(curves):
        term_of[curve.bends] = number
    kept = np.flatnonzero(used[low_rank.columns])
    term_of = term_of[low_rank.columns[kept]]
    problem = replace(low_rank.problem.take_columns(kept), penalised=term_of >= 0, term_of=term_of)
    bends = Candidates(replace(task, problem=problem))
    every = frozenset(range(len(bends)))
    weak = [bends.terms[c] for c in every if bends.log_p(every - {c}, c) > np.log(rate)]
    return np.concatenate([np.empty(0, np.int64), *(curves[number].bends for number in weak)])


def _beside_slopes(task: Task, first: Estimate, low_rank: LowRankBasis) -> CurvedEstimate:
    """The free columns, fitted to what the penalised slopes leave."""
    problem, levels = task.problem, task.levels
    count = int(levels.taus.searchsorted(first.taus[-1] + 1e-12))
    task = replace(task, levels=Levels(levels.taus[:count], levels.reported[:count], False))
    parts = [(block.task.levels.taus, block.tuned.winner.solution) for block in first.blocks]
    taus = np.concatenate([own[: solution.n_levels] for own, solution in parts])
    slopes = np.vstack([low_rank.restore(part, problem.p).dense(problem.p) for _, part in parts])
    slopes = slopes[_nearest(taus, task.levels.taus)] * problem.penalised
    columns = np.flatnonzero(slopes.any(axis=0))
    offsets = slopes[:, columns] @ problem.sample.X[:, columns].T
    result = _solve(task, np.tile(~problem.penalised, (count, 1)), offsets)
    slopes = slopes[task.levels.reported][: len(result.taus)]
    values = result.solution.dense(problem.p) + slopes
    columns = np.flatnonzero(values.any(axis=0))
    solution = replace(result.solution, columns=columns, values=values[:, columns])
    return replace(result, solution=solution, degrees=result.degrees + (slopes != 0))


def _restored(block: Block, low_rank: LowRankBasis, n_columns: int) -> Block:
    candidates = [
        replace(candidate, solution=low_rank.restore(candidate.solution, n_columns))
        for candidate in block.tuned.candidates
    ]
    supports = [low_rank.columns[support] for support in block.tuned.supports]
    return replace(block, tuned=replace(block.tuned, candidates=candidates, supports=supports))


def _nearest(known: Floats, taus: Floats) -> Ints:
    return np.searchsorted((known[1:] + known[:-1]) / 2, taus)
