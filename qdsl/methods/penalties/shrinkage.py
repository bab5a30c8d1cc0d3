"""One block's share of the objective."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.methods.groups import group_means, group_of
from qdsl.methods.penalties.first_stage import noise_scale
from qdsl.methods.pivot import spread_of_score
from qdsl.methods.task import Task
from qdsl.solvers.program import Solution


class Shrinkage:
    """Lowers a block's columns to costs and curvature. As it stands, it is the lasso.

    A slope costs `lambda * weights * size + lambda * curvature * size^2 / 2`, where its size is
    `unit * |b|`. Arrays have an entry for each of `columns`, lambda too; solutions are of the
    whole task. In a group, each slope's size is the root mean square of them all.
    """

    reweights = False  # its weights depend on the last fit, so that it is solved in rounds
    second_start = False  # a descent from the first stage may replace the one from zero
    selects = True
    initial: Solution | None = None  # the first stage that gave its weights
    curvature: float | None = None

    def __init__(self, task: Task, columns: Ints) -> None:
        self.task, self.columns = task, columns

    @cached_property
    def scale(self) -> float:
        """The unit of thresholds on sizes."""
        return noise_scale(self.task)

    def pooled_levels(self, sizes: Floats) -> Floats:
        """The rows of the reported levels, or all where there are none."""
        reported = self.task.levels.reported
        return sizes[reported] if reported.any() else sizes

    @cached_property
    def unit(self) -> Floats:
        return self.task.problem.unit[self.columns]

    def weights(self, lambda_: Floats, last: Solution | None) -> Floats:
        """(1, m) or (K, m); infinity drops a column."""
        return np.ones((1, len(self.columns)))

    @property
    def has_fixed_weights(self) -> bool:
        """Whether they are known not to change with lambda or the last fit, which saves work."""
        return type(self).weights is Shrinkage.weights

    def value(self, lambda_: Floats, solution: Solution) -> float:
        """The penalty, summed over the levels."""
        (used, sizes), weights = self.sizes(solution), self.weights(lambda_, None)
        paid = np.where(sizes > 0, weights[:, used], 0.0) * sizes * self.profile[:, None]
        return float((paid + (self.curvature or 0.0) * np.square(sizes) / 2).sum(0) @ lambda_[used])

    def span(self, top: float) -> tuple[float, float]:
        """The ends of its default path, given the least lambda at which it selects nothing."""
        problem = self.task.problem
        if 2 * problem.p < problem.n:
            return top, 1e-3 * top
        # Far below the noise of the score, a wide model only interpolates.
        noise = spread_of_score(self.task.levels.taus).min() / np.sqrt(problem.n)
        return top, min(0.1 * top, 0.2 * noise / np.median(self.unit))

    def on_score_scale(self) -> tuple[float, float]:
        """The factor and the power that make its lambda from the score that a column must reach."""
        return 1.0, 1.0

    @cached_property
    def profile(self) -> Floats:
        return np.ones(len(self.task.levels)) if self.task.profile is None else self.task.profile

    def sizes(self, solution: Solution) -> tuple[Ints, Floats]:
        """The places in `columns` that a solution uses, and their sizes at each level.

        Unidentified levels repeat the last identified one.
        """
        columns, values, groups = solution.columns, solution.values, group_of(self.task.problem)
        if groups is not None and len(columns):
            columns = np.flatnonzero(np.isin(groups, groups[columns]))
            squares = np.square(solution.dense(len(groups))[:, columns])
            values = np.sqrt(group_means(squares, groups[columns]))
        places = self.columns.searchsorted(columns)
        own = places < self.columns.searchsorted(columns, "right")
        sizes = np.abs(values[:, own]) * self.task.problem.unit[columns[own]]
        if missing := len(self.task.levels) - len(sizes):
            sizes = np.pad(sizes, ((0, missing), (0, 0)), "edge" if len(sizes) else "constant")
        return places[own], sizes
