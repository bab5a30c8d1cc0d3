"""How strong the case for each candidate is, given the terms that were selected."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.selection.candidates import Candidates, Chosen, ranked
from qdsl.methods.selection.rank_scores import ranking_task
from qdsl.runtime.progress import track

_FULLEST = 0.75  # columns for each row or event: a fuller model leaves the ranks nothing to show


@dataclass(frozen=True)
class Pattern:
    """Log p-values of how a selected term acts."""

    by_level: Floats  # that it has no effect at each of some levels
    shift: float  # that its slopes are zero on average
    tilt: float  # that they are equal; NaN at a single level


def is_testable(candidates: Candidates, model: Chosen) -> bool:
    width = len(candidates.task.problem.free) + len(candidates.columns(model))
    return width <= _FULLEST * candidates.n_informative


def of_those_left_out(candidates: Candidates, model: Chosen, among: Ints) -> Floats:
    """The log p-value of each candidate in `among`, given `model`.

    It is NaN for the others, for the model's own terms, and for those that its columns determine.
    """
    log_p = np.full(len(candidates), np.nan)
    others = np.setdiff1d(among, list(model))
    tests = candidates.test(model, others)
    log_p[others] = np.where((tests.df > 0) | (tests.parts.shape[1] == 0), tests.log_p, np.nan)
    return log_p


def of_those_kept(candidates: Candidates, model: Chosen, terms: Ints) -> Floats:
    """The log p-value of each of `terms` given the rest of `model`."""
    tested = track(terms.tolist(), "evidence")
    return np.array([candidates.log_p(model - {term}, term) for term in tested])


def pattern_of(candidates: Candidates, model: Chosen, term: int, taus: Floats) -> Pattern:
    rest, ranking = model - {term}, ranking_task(candidates.task)
    problem, own = ranking.problem, candidates.columns(frozenset([term]))
    scores, block = candidates.scores(rest), np.asarray(problem.sample.X[:, own])
    by_level = np.array([scores.at_level(tau).log_p(block) for tau in taus])
    parts = candidates.test(rest, np.array([term])).parts[0]
    whole = ranking.refit(candidates.columns(model))
    if len(parts) < 2 or whole.n_levels == 0:
        return Pattern(by_level, float(parts.sum()), np.nan)
    # A strong shift bends the ranks too, so it is taken out before a tilt is looked for.
    mine = np.isin(whole.columns, own)
    inside = ranking.levels.taus[: whole.n_levels] >= candidates.taus[0] - 1e-9
    common = whole.values[inside if inside.any() else slice(-1, None)][:, mine].mean(axis=0)
    y = problem.sample.y - problem.sample.X[:, whole.columns[mine]] @ common
    levelled = replace(ranking, problem=replace(problem, sample=replace(problem.sample, y=y)))
    tests = ranked(levelled, candidates.columns(rest), candidates.taus).test(
        block, np.arange(len(own))[None]
    )
    return Pattern(by_level, float(parts[0]), float(tests.parts[0, 1:].sum()))
