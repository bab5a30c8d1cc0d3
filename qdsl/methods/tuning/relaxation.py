"""From the support that `gic(refit)` judged to the fit that is returned.

The rule scores unpenalised refits, so its verdict says nothing of a fit that the penalty has
shrunk far from its refit. Such a fit gives way to the refit, as in Meinshausen's relaxed lasso.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.selection.candidates import Candidates
from qdsl.methods.selection.sure_terms import sure_terms
from qdsl.methods.survival.support import supported
from qdsl.methods.task import Task
from qdsl.methods.tuning.factor_levels import distinct_references
from qdsl.methods.tuning.losses import Losses
from qdsl.methods.tuning.rule import Relaxation, Tuned
from qdsl.solvers.program import Solution

LEAST_SPREAD = 0.8  # of the refit's, at every level


def relaxed(task: Task, procedure: Procedure, tuned: Tuned, judge: Losses, allowed: Ints) -> Tuned:
    """With the sure terms among `allowed`, and marked for a refit if the winner will not do."""
    problem, judged = task.problem, tuned.supports[tuned.chosen]
    plain = task if procedure.local else procedure.without_penalty().task(problem)
    added, withheld = judged[:0], list[int]()
    candidates = Candidates(plain)
    terms = sure_terms(candidates, judged, _not_discouraged(problem, procedure, allowed))
    support = np.unique(np.concatenate([judged, *terms]))
    for columns in terms + distinct_references(candidates, judge, support, allowed):
        with_it = np.union1d(added, columns)
        # Where only candidates could carry the fit to a reported level, it is better refused.
        if not _has_a_level(plain, np.union1d(judged, with_it)) and _has_a_level(plain, judged[:0]):
            withheld.append(int(problem.term_of[columns[0]]))
        else:
            added = with_it
    tuned = replace(tuned, withheld=tuple(withheld))
    if len(added):
        return replace(tuned, relaxation=Relaxation(added))
    winner, term_of = tuned.winner.solution, problem.term_of
    is_judged = set(term_of[task.support(winner)]) == set(term_of[judged])
    if procedure.refit or (is_judged and not len(judged)):
        return tuned
    taus, refit = _refit(plain, judged)
    own_taus, winner = _reported(task, winner)
    _, own, other = np.intersect1d(own_taus, taus, return_indices=True)
    if len(taus) == 0:
        return tuned
    if len(own) == 0 or not is_judged:
        return replace(tuned, relaxation=Relaxation(added))
    kept, whole = _spread(task, winner)[own], _spread(task, refit)[other]
    least = float(np.divide(kept, whole, out=np.ones(len(own)), where=whole > 0).min())
    return tuned if least >= LEAST_SPREAD else replace(tuned, relaxation=Relaxation(added, least))


def _not_discouraged(problem: Problem, procedure: Procedure, columns: Ints) -> Ints:
    """A test does not overrule a weight or a multiplier that is above the candidates' median."""
    if (own := problem.composition) is None or not problem.n_candidates:
        return columns
    factors = own.weights * np.array(procedure.multipliers[0])[own.block_of]
    return columns[factors[columns] <= np.median(factors[problem.penalised])]


def _has_a_level(task: Task, support: Ints) -> bool:
    return not task.problem.censored or len(_refit(task, support)[0]) > 0


def _refit(task: Task, support: Ints) -> tuple[Floats, Solution]:
    term_of = task.problem.term_of
    return _reported(task, task.refit(np.flatnonzero(np.isin(term_of, term_of[support]))))


def _reported(task: Task, solution: Solution) -> tuple[Floats, Solution]:
    levels = task.levels.reported_among(supported(task, solution))
    return task.levels.taus[levels].round(9), solution.at_levels(levels)


def _spread(task: Task, solution: Solution) -> Floats:
    """The standard deviation of the fitted quantiles over the rows, at each level."""
    sample = task.problem.sample
    X, weights = sample.X[:, solution.columns], sample.weights / sample.weights.sum()
    spreads = []
    for values in solution.values:
        fitted = X @ values
        spreads.append(np.sqrt(weights @ np.square(fitted - weights @ fitted)))
    rounding = 1e-9 * np.abs(solution.values).max(initial=0.0)
    return np.where(np.array(spreads) > rounding, spreads, 0.0)
