"""Cutting the candidates down before a penalty sees them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.ir.penalties import L0, Screen
from qdsl.methods.penalties.subset import SubsetPath
from qdsl.methods.scoring import check_loss
from qdsl.methods.survival.kaplan_meier import censoring_weights
from qdsl.methods.task import Levels, Task
from qdsl.runtime.parallel import checkpoint
from qdsl.solvers.choice import make_solver
from qdsl.solvers.program import Costs

MARGINAL_LEVELS = 5
_BLOCK_ENTRIES = 200_000  # of X, turned into spline bases at a time
_DEPENDENT = 1e-10  # a basis direction with less variance than this, against the largest, is absent


def screen(task: Task, rule: Screen) -> Ints:
    """The ascending columns to keep: the free ones, and those of the best `rule.size` terms."""
    problem = task.problem
    candidates = np.flatnonzero(problem.penalised)
    terms, term_of = np.unique(problem.term_of[candidates], return_inverse=True)
    if len(terms) <= rule.size:
        return np.arange(problem.p)
    plain = _as_plain(task)
    if rule.method == "marginal":
        scores = _marginal_scores(plain, problem.censored, candidates, term_of)
    else:
        scores = np.zeros(len(terms))
        np.maximum.at(scores, term_of, _subset_scores(plain, rule.size)[candidates])
    best = np.argsort(-scores, kind="stable")[: rule.size]
    return np.union1d(problem.free, candidates[np.isin(term_of, best)])


def _as_plain(task: Task) -> Task:
    """The reported levels and the rows that count; censoring becomes a weight on the events."""
    sample = task.problem.sample
    weights = sample.weights
    if sample.event is not None:
        entry = task.problem.bounds.entry(sample.y)
        weights = weights * censoring_weights(sample.y, sample.event, weights, entry)
    problem = task.problem.uncensored(weights)
    levels = Levels.of(task.levels.taus[task.levels.reported], task.levels.continuous)
    return replace(task, problem=problem, levels=levels, noncrossing=False, bounds=problem.bounds)


def _subset_scores(task: Task, size: int) -> Floats:
    """The chosen columns first; the gradient ranks the rest, for when those are too few terms."""
    problem = task.problem
    descent = SubsetPath(task, L0()).descent(min(size, problem.n // 2))
    scores = descent.promise.copy()
    scores[descent.columns] = np.inf
    return scores


def _marginal_scores(task: Task, censored: bool, candidates: Ints, term_of: Ints) -> Floats:
    """He, Wang and Hong (2013): the mean square of a term's fitted quantile less the plain one.

    It is summed over the levels, or over five evenly spaced among them if they are a grid. Under
    censoring that square is swamped by wild fits where events are few, so the loss ranks instead.
    """
    sample, taus = task.problem.sample, task.levels.taus
    if task.levels.continuous:
        taus = taus[np.unique(np.linspace(0, len(taus) - 1, MARGINAL_LEVELS).round().astype(int))]
    plain = np.quantile(sample.y, taus, weights=sample.weights, method="inverted_cdf")
    plain_loss = float((check_loss(sample.y - plain[:, None], taus) * sample.weights).mean(1).sum())

    def score(basis: Floats) -> float:
        checkpoint()
        X = np.ascontiguousarray(basis[:, basis.any(axis=0)])
        width = X.shape[1]
        if width == 1:
            return 0.0
        solver = make_solver(replace(sample, X=X), task.backend, np.zeros(width, bool), False)
        solution = solver.solve(taus, Costs.of(np.zeros(width), len(taus)))
        if censored:
            return plain_loss - float(solution.loss.sum())
        return float(((solution.fitted(X) - plain[:, None]) ** 2 @ sample.weights).sum())

    widths = np.bincount(term_of)
    scores = np.zeros(len(widths))
    for term in np.flatnonzero(widths > 1):
        columns = sample.X[:, candidates[term_of == term]]
        scores[term] = score(_orthonormal(columns[None], sample.weights)[0])
    single = np.flatnonzero(widths[term_of] == 1)
    block_size = max(1, _BLOCK_ENTRIES // len(sample.y))
    for start in range(0, len(single), block_size):
        block = single[start : start + block_size]
        splines = _splines(sample.X[:, candidates[block]].T, sample.weights)
        scores[term_of[block]] = [score(basis) for basis in _orthonormal(splines, sample.weights)]
    return scores


def _splines(columns: Floats, weights: Floats) -> Floats:
    """Cubic splines with max(3, n^(1/5)) functions, (m, n, df), of the ranks of (m, n) columns.

    Ranks put the knots at quantiles, and keep an outlying value from bending the curve.
    """
    n = columns.shape[1]
    ranks = np.empty(columns.shape)
    for rank, column in zip(ranks, columns, strict=True):
        value_of = np.unique(column, return_inverse=True)[1]
        mass = np.bincount(value_of, weights)
        rank[:] = (np.cumsum(mass) - mass / 2)[value_of]
    ranks = 2 * ranks / n - 1
    knots = np.linspace(-1, 1, max(3, int(n**0.2)) - 1)[1:-1]
    pieces = [np.maximum(ranks - knot, 0.0) ** 3 for knot in knots]
    return np.stack([ranks, ranks * ranks, ranks * ranks * ranks, *pieces], axis=2)


def _orthonormal(bases: Floats, weights: Floats) -> Floats:
    """For each basis of (m, n, df), a constant and unit columns that span it; spare ones are 0."""
    bases = bases - bases[:, :1]  # a constant column becomes exactly zero
    bases -= (weights @ bases)[:, None] / len(weights)
    covariance = bases.transpose(0, 2, 1) @ (weights[:, None] * bases) / len(weights)
    variances, directions = np.linalg.eigh(covariance)
    present = variances > _DEPENDENT * variances[:, -1:]
    lengths = np.sqrt(np.where(present, variances, np.inf))
    constant = np.ones((*bases.shape[:2], 1))
    return np.concatenate([constant, bases @ (directions / lengths[:, None])], axis=2)
