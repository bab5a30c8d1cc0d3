"""The training rows on the solvers' scale, and the way back to the data's units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.composition import Composition
from qdsl.design.refilling import Refill
from qdsl.methods.curves.structure import Curve, curves_among, penalised_bends
from qdsl.methods.effective_rows import design_effect, weighted_count
from qdsl.methods.scoring import Scorer
from qdsl.methods.survival.recursion import Recursion
from qdsl.solvers.bounds import CHECK_LOSS, Bounds
from qdsl.solvers.program import Sample, Solution
from qdsl.solvers.scaling import standardise
from qdsl.sparse import MixedMatrix


@dataclass(frozen=True)
class Problem:
    """Columns are centred (given an intercept) and scaled; `y` is shifted but keeps its unit.

    The sparse columns of a `MixedMatrix` stay as they are: centre 0, scale 1.

    A penalty sees the coefficient b_j of `sample.X` as `unit[j] * b_j`: per standard deviation
    under `standardize=true`, in the data's units otherwise.
    """

    sample: Sample
    penalised: Bools
    shared: Bools  # one slope for all levels
    term_of: Ints
    has_intercept: bool  # if so, it is column 0
    standardize: bool
    unit: Floats
    centre: Floats
    scale: Floats
    deviation: Floats  # the standard deviation in the data's units
    y_centre: float
    clusters: Ints | None = None  # of each row, under `cluster=`; numbers from 0, maybe with gaps
    curves: tuple[Curve, ...] = ()  # those that are penalised, shaped or candidates
    groups: Ints | None = None  # each row's level of the largest factor, if there are clusters too
    folds: Ints | None = None  # of each row, where the user gave them
    composition: Composition | None = None
    refill: Refill | None = None  # where inputs were imputed
    screened_out: int = 0  # candidates that a screen dropped before they became columns
    bounds: Bounds = CHECK_LOSS  # the response's, before any level

    @staticmethod
    def of(
        X: Floats,
        y: Floats,
        *,
        penalised: Bools,
        event: Floats | None = None,
        weights: Floats | None = None,
        clusters: Ints | None = None,
        curves: tuple[Curve, ...] = (),
        shared: Bools | None = None,
        term_of: Ints | None = None,
        has_intercept: bool = True,
        standardize: bool = True,
        overwrite: bool = False,
        bounds: Bounds | None = None,
    ) -> Problem:
        """With `overwrite`, the problem takes `X` over and may scale it in place."""
        n, p = X.shape
        weights = np.ones(n) if weights is None else weights / weights.mean()
        if isinstance(X, MixedMatrix):
            X = X if overwrite else X.copy()
            centre, scale, deviation = _standardise_mixed(X, weights, has_intercept)
        else:
            X = np.require(X, float, ["C", "W"]) if overwrite else np.array(X, float, order="C")
            centre, scale, deviation = standardise(X, weights, has_intercept)
        y_centre = _median(y[:: 1 + n // 1000]) if has_intercept else 0.0
        sample = Sample(X, y - y_centre, weights, event)
        return Problem(
            sample,
            penalised,
            np.zeros(p, bool) if shared is None else shared,
            np.arange(p) if term_of is None else term_of,
            has_intercept,
            standardize,
            (deviation if standardize else 1.0) / scale,
            centre,
            scale,
            deviation,
            y_centre,
            clusters,
            curves,
            bounds=bounds or (CHECK_LOSS if event is None else Recursion.of(y, event, weights)),
        )

    @cached_property
    def n(self) -> int:
        """Rows with a positive weight."""
        return int(np.count_nonzero(self.sample.weights))

    @cached_property
    def design_effect(self) -> float:
        """How many rows of a cluster it takes to say as much as one independent row."""
        if self.clusters is None:
            return 1.0
        return design_effect(self.sample, self.clusters, self.penalised)

    @cached_property
    def n_effective(self) -> float:
        """The `n` of tuning rules: less than the rows, under uneven weights or clusters."""
        return weighted_count(self.sample.weights) / self.design_effect

    @property
    def p(self) -> int:
        return len(self.penalised)

    @property
    def wide(self) -> bool:
        """Whether a fit on all columns is close to interpolation."""
        return 2 * self.p > self.n

    @property
    def sparse(self) -> bool:
        """Whether `sample.X` is a `MixedMatrix`."""
        return isinstance(self.sample.X, MixedMatrix)

    @property
    def censored(self) -> bool:
        return self.sample.event is not None

    @property
    def scorer(self) -> Scorer:
        sample = self.sample
        return Scorer.of(sample.y, sample.event, sample.weights, self.bounds.entry(sample.y))

    @cached_property
    def free(self) -> Ints:
        """The columns that are never penalised."""
        return np.flatnonzero(~self.penalised)

    @cached_property
    def bends(self) -> Ints:
        """The columns under a roughness penalty, which need no rows to determine them."""
        return penalised_bends(self.curves)

    @property
    def constrained(self) -> bool:
        """Whether some curve is penalised or has a shape."""
        return any(curve.constrained for curve in self.curves)

    @cached_property
    def n_candidates(self) -> int:
        return self.p - len(self.free)

    @property
    def n_searched(self) -> int:
        """The `p` of tuning rules."""
        return self.n_candidates + self.screened_out

    def take_rows(self, rows: Ints) -> Problem:
        """Some of the rows, on the same scale, so that coefficients carry over."""
        sample = self.sample
        weights = sample.weights[rows]
        event = None if sample.event is None else sample.event[rows]
        part = Sample(sample.X[rows], sample.y[rows], weights / weights.mean(), event)
        clusters = None if self.clusters is None else self.clusters[rows]
        groups = None if self.groups is None else self.groups[rows]
        bounds = self.bounds.take_rows(rows)
        folds = None if self.folds is None else self.folds[rows]
        own = replace(self, refill=self.refill.take_rows(rows)) if self.refill else self
        return replace(
            own, sample=part, clusters=clusters, groups=groups, folds=folds, bounds=bounds
        )

    def uncensored(self, weights: Floats) -> Problem:
        """With a plain response, in which other `weights` make up for the censoring."""
        sample = Sample(self.sample.X, self.sample.y, weights / weights.mean())
        problem, rows = replace(self, sample=sample, bounds=CHECK_LOSS), np.flatnonzero(weights)
        return problem if len(rows) == len(weights) else problem.take_rows(rows)

    def take_columns(self, columns: Ints) -> Problem:
        """Some of the columns, ascending. They must include the intercept."""
        if len(columns) == self.p:
            return self
        return replace(
            self,
            sample=self.sample.take_columns(columns),
            penalised=self.penalised[columns],
            shared=self.shared[columns],
            term_of=self.term_of[columns],
            unit=self.unit[columns],
            centre=self.centre[columns],
            scale=self.scale[columns],
            deviation=self.deviation[columns],
            curves=curves_among(self.curves, columns),
            composition=self.composition and self.composition.among(columns),
            refill=self.refill.take_columns(columns) if self.refill else None,
        )

    def in_data_units(self, solution: Solution) -> tuple[Ints, Floats]:
        """The columns and (K, m) values of a solution, for the columns as the user gave them."""
        columns, values = solution.columns, solution.values / self.scale[solution.columns]
        if not self.has_intercept:
            return columns, values
        if len(columns) == 0 or columns[0] != 0:
            columns, values = np.insert(columns, 0, 0), np.insert(values, 0, 0.0, axis=1)
        values[:, 0] += self.y_centre - values @ self.centre[columns]
        return columns, values


def _standardise_mixed(
    X: MixedMatrix, weights: Floats, has_intercept: bool
) -> tuple[Floats, Floats, Floats]:
    p, dense = X.shape[1], X.dense_columns
    centre, scale, deviation = np.zeros(p), np.ones(p), np.ones(p)
    X.dense = np.require(X.dense, float, ["C", "W"])
    centre[dense], scale[dense], deviation[dense] = standardise(X.dense, weights, has_intercept)
    mean = weights @ X.sparse / len(X)
    variance = weights @ X.sparse.power(2) / len(X) - mean * mean
    deviation[X.sparse_columns] = np.sqrt(np.where(variance > 0, variance, 1.0))
    return centre, scale, deviation


def _median(values: Floats) -> float:
    """`np.median`, whose overhead is a twentieth of a small fit."""
    ranked, count = np.sort(values), len(values)
    return float(ranked[(count - 1) // 2] + ranked[count // 2]) / 2
