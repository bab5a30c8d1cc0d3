"""Factors that are left out only because the level that stands out has no dummy of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.problem import Problem
from qdsl.methods.selection.candidates import Candidates
from qdsl.methods.tuning.losses import Losses
from qdsl.methods.tuning.refit_scores import refit_gic
from qdsl.sparse import MixedMatrix

_WORTH_A_REFIT = 0.02  # p-value


def distinct_references(
    candidates: Candidates, losses: Losses, support: Ints, allowed: Ints
) -> list[Ints]:
    """The columns of each factor whose reference level, as a dummy, would lower the criterion."""
    judged = losses.task
    problem, model, found = judged.problem, candidates.holding(support), []
    terms = np.flatnonzero(candidates.widths > 1)
    terms = terms[np.isin(candidates.terms[terms], problem.term_of[allowed])]
    for term in sorted(set(terms.tolist()) - model) if len(losses.levels) else ():
        columns = candidates.columns(frozenset([term]))
        dummy = _reference_dummy(problem, columns)
        if dummy is None or candidates.scores(model).log_p(dummy[:, None]) > np.log(_WORTH_A_REFIT):
            continue
        recoded = replace(judged, problem=_with_column(problem, int(columns[0]), dummy))
        without, with_it = refit_gic(
            Losses(recoded, losses.reach), [support, np.union1d(support, columns[:1])]
        )
        if with_it < without:
            found.append(columns)
    return found


def _reference_dummy(problem: Problem, columns: Ints) -> Floats | None:
    """Standardised; None unless the columns are the other dummies of a factor."""
    dummies = np.asarray(problem.sample.X[:, columns]) * problem.scale[columns]
    dummies += problem.centre[columns]
    dummies = np.column_stack([dummies, 1 - dummies.sum(axis=1)])
    reference = dummies[:, -1].round()
    if np.abs(dummies * (1 - dummies)).max() > 1e-9 or np.ptp(reference) == 0:
        return None
    return (reference - problem.has_intercept * reference.mean()) / reference.std()


def _with_column(problem: Problem, column: int, values: Floats) -> Problem:
    X = problem.sample.X.copy()
    if isinstance(X, MixedMatrix):
        X.dense[:, X.dense_columns.searchsorted(column)] = values
    else:
        X[:, column] = values
    return replace(problem, sample=replace(problem.sample, X=X))
