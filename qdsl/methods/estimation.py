"""A whole fit: the levels in blocks that are tuned in turn, then any refit or exact process."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.methods.paths import open_path
from qdsl.methods.pattern import pattern_of
from qdsl.methods.penalties import method_of
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.process import exact_process
from qdsl.methods.selection.shortlist import shortlist
from qdsl.methods.survival.support import supported
from qdsl.methods.task import Levels, Task
from qdsl.methods.tuning import tune
from qdsl.methods.tuning.rule import Tuned
from qdsl.runtime.parallel import parallel_map
from qdsl.runtime.progress import track
from qdsl.solvers.program import Costs, Solution, stack


@dataclass(frozen=True)
class Block:
    """Levels that share one selection and one lambda."""

    task: Task
    tuned: Tuned


@dataclass(frozen=True)
class Estimate:
    taus: Floats  # the reported levels that are identified; there may be none
    solution: Solution  # at those levels
    blocks: list[Block]  # one, or one for each level under `local()`; none without a penalty
    # Terms that passed, but with which the censoring leaves levels unidentified.
    withheld: tuple[int, ...] = field(default=(), kw_only=True)
    groups: tuple[int, ...] = field(default=(), kw_only=True)  # those that were selected

    @property
    def relaxed(self) -> bool:
        """Whether the tuning has put a refit in the place of a penalised fit."""
        return any(block.tuned.relaxation for block in self.blocks)


def estimate(problem: Problem, procedure: Procedure) -> Estimate:
    task = procedure.task(problem)
    if not procedure.penalised:
        if procedure.local:
            return _level_by_level(task, procedure)
        columns, withheld = _identifiable(task, procedure, shortlist(task, procedure))
        return replace(_unpenalised(task, procedure, columns, []), withheld=withheld)
    return _penalised(task, procedure)


def where_supported(task: Task, result: Estimate) -> Estimate:
    """Without the levels from the first at which no event lies above the fit."""
    count = supported(task, result.solution) if len(result.taus) else 0
    if count == len(result.taus):
        return result
    solution = result.solution.at_levels(np.arange(count))
    return replace(
        result, taus=result.taus[:count], solution=solution, blocks=result.blocks[:count]
    )


def _penalised(task: Task, procedure: Procedure) -> Estimate:
    problem = task.problem
    blocks, behind = _tune_blocks(task, procedure)
    candidates = [candidate.solution for block in behind for candidate in block.tuned.candidates]
    together = procedure.union or not procedure.local
    if blocks and procedure.pattern:
        result = _in_pattern(procedure, problem, blocks)
    elif blocks and together and (procedure.refit or blocks[0].tuned.relaxation):
        plain, columns = procedure.without_penalty(), np.concatenate([*map(_terms_of, blocks)])
        result = _unpenalised(plain.task(problem), plain, np.unique(columns), blocks)
    elif procedure.exact:
        result = _exact(blocks[0], procedure)
    else:
        result = _joined(task, blocks, procedure.refit)
    gaps = [result.solution.gap, *(solution.gap for solution in candidates)]
    solution = replace(
        result.solution,
        gap=gaps[0] if np.isnan(gaps[0]) else float(np.nanmax(gaps)),
        fallbacks=result.solution.fallbacks + sum(solution.fallbacks for solution in candidates),
    )
    withheld = {term for block in blocks for term in block.tuned.withheld}
    withheld -= set(problem.term_of[solution.columns].tolist())
    return replace(result, solution=solution, withheld=tuple(sorted(withheld)))


def _in_pattern(procedure: Procedure, problem: Problem, blocks: list[Block]) -> Estimate:
    """Levels that the penalised fit did not reach have all of its terms."""
    plain = procedure.without_penalty()
    task, first = plain.task(problem), 0
    slopes = np.zeros((np.count_nonzero(task.levels.reported), problem.p))
    kept = np.tile(~problem.penalised, (len(slopes), 1))
    for block in blocks:
        solution, why = block.tuned.winner.solution, block.tuned.relaxation
        own = solution.dense(problem.p)[block.task.levels.reported_among(solution.n_levels)]
        levels = slice(first, first := first + len(own))
        slopes[levels] = own
        kept[levels, why.added if why else []] = True
    kept[first:] = (kept | (slopes != 0)).any(axis=0)
    pattern = pattern_of(slopes, kept, problem.penalised & procedure.fuses)
    _require_rows(problem, int(np.count_nonzero(pattern, axis=1).max()))
    solution = replace(task, pattern=pattern).refit(np.flatnonzero(pattern.any(axis=0)))
    return _reported(task.levels, solution, blocks)


def _identifiable(task: Task, procedure: Procedure, columns: Ints) -> tuple[Ints, tuple[int, ...]]:
    if procedure.select is None or not task.problem.censored:
        return columns, ()
    from qdsl.methods.selection.identifiable import sift

    sifted = sift(task, columns)
    return sifted.columns, tuple(sifted.withheld.tolist())


def _level_by_level(task: Task, procedure: Procedure) -> Estimate:
    """Each level has its own terms. Those that lead a censored fit up to it have them all."""
    levels = task.levels
    parts = [levels.part(k, k + 1) for k in np.flatnonzero(levels.reported).tolist()]
    lists = parallel_map(_shortlist_part, (task, procedure), parts, "levels")
    columns, withheld = _identifiable(task, procedure, np.unique(np.concatenate(lists)))
    lists = [columns] * len(lists) if procedure.union else lists
    _require_rows(task.problem, max(map(len, lists)))
    by_column = np.zeros((len(levels), len(columns)))
    by_column[levels.reported] = [np.where(np.isin(columns, own), 0.0, np.inf) for own in lists]
    solver = task.take_columns(columns).solver()
    solution = solver.solve(levels.taus, Costs.of(by_column, len(levels)), task.bounds)
    return replace(_reported(levels, solution.among(columns), []), withheld=withheld)


def _shortlist_part(shared: tuple[Task, Procedure], levels: Levels) -> Ints:
    task, procedure = shared
    return shortlist(replace(task, levels=levels), procedure)


def _unpenalised(task: Task, procedure: Procedure, support: Ints, blocks: list[Block]) -> Estimate:
    problem = task.problem
    columns = support if len(support) == problem.p else np.union1d(problem.free, support)
    _require_rows(problem, len(columns))
    if procedure.exact:
        costs = Costs.of(np.zeros(len(columns)), len(task.levels))
        return Estimate(*exact_process(task, columns, costs, procedure.exact), blocks)
    return _reported(task.levels, task.refit(columns), blocks)


def _reported(levels: Levels, solution: Solution, blocks: list[Block]) -> Estimate:
    reported = levels.reported_among(solution.n_levels)
    return Estimate(levels.taus[reported], solution.at_levels(reported), blocks)


def _require_rows(problem: Problem, n_columns: int) -> None:
    if n_columns > problem.n:
        raise QdslError(
            f"{n_columns:,} columns cannot be fitted without a penalty on {problem.n:,} rows",
            hint="select fewer: use a larger `lambda`, a smaller `screen`, or `penalty=alasso`",
        )


def _terms_of(block: Block) -> Ints:
    """All columns of the selected terms."""
    term_of = block.task.problem.term_of
    return np.flatnonzero(np.isin(term_of, term_of[block.tuned.support]))


def _tune_blocks(task: Task, procedure: Procedure) -> tuple[list[Block], list[Block]]:
    """The blocks that hold reported levels, and all blocks."""
    levels, penalty = task.levels, procedure.penalty
    reported = np.flatnonzero(levels.reported)
    apart = procedure.local or method_of(penalty).tunes_lower_levels_apart()
    below = int(reported[0]) if apart else 0
    ends = [below, *(reported + 1)] if procedure.local else [below, len(levels)]
    parts = [levels.part(start, stop) for start, stop in pairwise(ends)]
    if not task.bounds.sequential:
        choices = parallel_map(_tune_part, (task, procedure), parts, "levels")
        blocks = [
            Block(replace(task, levels=part), t) for part, t in zip(parts, choices, strict=True)
        ]
        return blocks, blocks
    if below:
        parts.insert(0, replace(levels.part(0, below), reported=np.ones(below, bool)))
    blocks = []
    for part in track(parts, "levels"):
        blocks.append(Block(replace(task, levels=part), _tune_part((task, procedure), part)))
        solution, following = blocks[-1].tuned.winner.solution, part.first + len(part)
        if solution.n_levels < len(part) or following == len(levels):
            break
        steps = part.taus[-1], levels.taus[following]
        task = replace(task, bounds=task.bounds.after(task.problem.sample, solution, *steps))
    return blocks[1:] if below else blocks, blocks


def _tune_part(shared: tuple[Task, Procedure], levels: Levels) -> Tuned:
    task, procedure = shared
    return tune(replace(task, levels=levels), procedure.at(levels))


def _joined(task: Task, blocks: list[Block], refit: bool) -> Estimate:
    taus, solutions = [np.empty(0)], []
    for block in blocks:
        solution = block.tuned.winner.solution
        if refit or block.tuned.relaxation:
            columns = _terms_of(block)
            _require_rows(task.problem, len(task.problem.free) + len(columns))
            solution = block.task.refit(columns)
        reported = block.task.levels.reported_among(solution.n_levels)
        if len(reported) == 0:
            break
        taus.append(block.task.levels.taus[reported])
        solutions.append(solution.at_levels(reported))
    return Estimate(np.concatenate(taus), stack(solutions), blocks[: len(solutions)])


def _exact(block: Block, procedure: Procedure) -> Estimate:
    """Weights and lambda come from the grid; the process at that lambda is traced."""
    objective = open_path(block.task, procedure).objective(block.tuned.winner.lambda_)
    columns, costs = objective.columns, objective.costs
    assert costs is not None
    return Estimate(*exact_process(block.task, columns, costs, procedure.exact), [block])
