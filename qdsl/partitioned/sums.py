"""What standard errors need of the rows, on the scale that a fit in memory would have."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Floats
from qdsl.compiler.indicators import has_dummy_moments, has_dummy_values
from qdsl.compiler.record import RowSums
from qdsl.files.partitions import Partitions
from qdsl.inference.rare_levels import RareRows, small_groups
from qdsl.methods.problem import Problem
from qdsl.partitioned.densities import Residuals, densities_of
from qdsl.partitioned.reduced import Reduction
from qdsl.partitioned.verification import Check


def row_sums(
    data: Partitions, reduction: Reduction, check: Check, hessians: Floats
) -> tuple[RowSums, Floats]:
    """The sums after the last `check`, and the standard deviation of each column."""
    pilot, totals, columns = reduction.pilot, reduction.totals, reduction.columns
    plain_mean, mean = (totals.sums[:-1] / totals.weight)[columns], reduction.mean[columns]
    squares = totals.gram.diagonal()[columns] / totals.weight
    scale, variance = np.sqrt(squares - mean**2), squares - plain_mean**2
    # Rows of the reader times this are standardised; the first column is the intercept.
    standard = np.eye(len(pilot.scale))[:, columns]
    standard[0] -= mean
    standard /= scale
    unit = totals.weight / pilot.n_rows
    gram, meat = (standard.T @ each @ standard for each in (totals.gram, totals.meat))
    residuals = Residuals(pilot.reader, check.fits[:, 1], unit, check.rounding)
    sums = RowSums(
        n=pilot.n_rows,
        centre=mean + pilot.reader.centre[columns],
        scale=scale,
        rounding=check.rounding,
        hessians=standard.T @ hessians @ standard / unit,
        meat=meat / unit**2,
        rows_behind=_rows_behind(reduction, standard, gram, meat),
        more_hessians=densities_of(
            data, pilot, residuals, check.taus, standard, gram / unit
        ).hessians,
        partitions=data,
    )
    return sums, np.where(variance > 1e-14 * squares, np.sqrt(np.abs(variance)), scale)


def indicators(reduction: Reduction) -> tuple[int, ...]:
    """The columns that are dummies in the sample, and have such moments in all rows."""
    pilot, totals, columns = reduction.pilot, reduction.totals, reduction.columns
    centre, mean = pilot.reader.centre, totals.sums[:-1] / totals.weight
    variance = totals.gram.diagonal() / totals.weight - mean**2
    alike = has_dummy_moments(mean + centre, variance)[columns]
    alike[alike] = has_dummy_values(pilot.X[:, columns[alike]] + centre[columns[alike]])
    return tuple(np.flatnonzero(alike).tolist())


def _rows_behind(reduction: Reduction, standard: Floats, gram: Floats, meat: Floats) -> Floats:
    """For each coefficient, the size of the small groups that decide it. Their rows are lone."""
    pilot, lone, columns = reduction.pilot, reduction.totals.lone, reduction.columns
    none = np.full(len(columns), np.inf)
    if not len(lone):
        return none
    # A group that the sample's other rows share is not small.
    others = pilot.X[~pilot.leverage.of(np.ascontiguousarray(pilot.X.T))[1]]
    X = (np.concatenate([lone[:, :-2], others]) + pilot.reader.centre)[:, columns]
    predictors = pilot.reader.recipe.predictors
    problem = Problem.of(
        X,
        np.zeros(len(X)),
        penalised=np.zeros(len(columns), bool),
        term_of=predictors.term_of[columns],
        has_intercept=predictors.has_intercept,
        overwrite=True,
    )
    rows, starts, sizes = small_groups(problem, len(lone), pilot.n_rows)
    weighted = (lone[rows, :-2] * lone[rows, -1:]) @ standard
    rare = RareRows.of(weighted, starts, sizes, pilot.n_rows, gram, meat) if len(rows) else None
    contrasts = standard[columns].copy()  # each reads one coefficient in the data's units
    if predictors.has_intercept:
        contrasts[0] -= pilot.reader.centre[columns] @ standard[columns]
    return none if rare is None else rare.behind(contrasts)
