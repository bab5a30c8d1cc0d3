"""Fitting a plan to some of its rows, and scoring it on the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.compiler.needed_features import refuse_screened
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Coefficients
from qdsl.design.redundancy import constant_columns, dependent_columns
from qdsl.design.transforms import BackTransform
from qdsl.errors import QdslError
from qdsl.methods.curves.fitting import estimate_with_curves
from qdsl.methods.curves.structure import curves_among
from qdsl.methods.problem import Problem


def divide(
    rows: Ints, size: int, event: Floats | None, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """`size` of the rows at random and the rest, each with its share of the events."""
    rows = rng.permutation(rows)
    if event is not None:
        rows = rows[np.argsort(event[rows], kind="stable")]
    # Evenly spaced places from a random start, so that every row has the same chance.
    places = (np.arange(size) * len(rows) + rng.integers(len(rows))) // max(size, 1)
    return np.sort(rows[places]), np.sort(np.delete(rows, places))


def divide_clusters(
    rows: Ints, size: int, clusters: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Whole clusters at random that hold about `size` of the rows, and the rest."""
    cluster_of = np.unique(clusters[rows], return_inverse=True)[1]
    order = rng.permutation(cluster_of.max() + 1)
    held = np.cumsum(np.bincount(cluster_of)[order])[:-1]
    taken = np.isin(cluster_of, order[: 1 + np.abs(held - size).argmin()])
    return rows[taken], rows[~taken]


def fit_rows(plan: Plan, rows: Ints) -> Coefficients:
    """Scaling, screening, selection and tuning all see only `rows`.

    The columns are those of the whole design, so the coefficients apply to any other row. One
    that these rows cannot determine, such as a factor level that they lack, is zero.
    """
    whole, sample = plan.problem, plan.problem.sample
    refuse_screened(whole.screened_out, "a split of the rows")
    event = None if sample.event is None else sample.event[rows]
    if event is not None and not event.any():
        raise QdslError("the rows hold no event")
    X = sample.X[rows] * whole.scale + whole.centre
    columns = _determined(whole, X)
    problem = Problem.of(
        X[:, columns],
        sample.y[rows] + whole.y_centre,
        penalised=whole.penalised[columns],
        event=event,
        weights=sample.weights[rows],
        clusters=None if whole.clusters is None else whole.clusters[rows],
        curves=curves_among(whole.curves, columns),
        shared=whole.shared[columns],
        term_of=whole.term_of[columns],
        has_intercept=whole.has_intercept,
        standardize=whole.standardize,
        bounds=whole.bounds.take_rows(rows),
    )
    problem = replace(problem, composition=whole.composition and whole.composition.among(columns))
    if whole.refill:
        problem = replace(problem, refill=whole.refill.take_rows(rows).take_columns(columns))
    procedure = replace(plan.procedure, exact=())
    procedure = procedure if problem.n_candidates else procedure.without_penalty()
    result = estimate_with_curves(problem, procedure)
    if len(result.taus) == 0:
        hint = f"ask for {plan.mirror.safer} levels"
        raise QdslError("the censoring leaves no level identified", hint=hint)
    used, values = problem.in_data_units(result.solution)
    return Coefficients(columns[used], values, groups=result.groups)


def _determined(problem: Problem, X: Floats) -> Ints:
    if len(problem.free) - len(problem.bends) >= len(X):
        raise QdslError(
            f"{len(X):,} rows are too few for {len(problem.free):,} unpenalised columns",
            hint="move terms under a penalty, or remove some",
        )
    kept = np.ones(problem.p, bool)
    constants = constant_columns(X, None)
    kept[constants] = False
    kept[constants[X[0, constants] != 0][:1]] = True  # the intercept, or what stands in for it
    kept[problem.bends] = True
    free = np.setdiff1d(np.flatnonzero(kept & ~problem.penalised), problem.bends)
    kept[dependent_columns(X, None, free, problem.has_intercept)] = False
    if not kept.any():
        raise QdslError("every column is zero in these rows")
    return np.flatnonzero(kept)


def score_rows(
    plan: Plan, coefficients: Coefficients, rows: Ints, back: BackTransform | None = None
) -> Floats:
    """The loss of `Fit.score` at each of `plan.taus`; NaN at those not identified."""
    problem, outcome, columns = plan.problem, plan.outcome, coefficients.columns
    X = problem.sample.X[np.ix_(rows, columns)] * problem.scale[columns] + problem.centre[columns]
    mirror = plan.mirror
    offset = 0.0 if plan.offset is None else mirror.sign * plan.offset[rows]
    fitted = coefficients.values @ X.T + offset
    outcome = outcome.take_rows(rows)
    if back is not None:
        outcome, fitted = outcome.mapped(back), mirror.sign * back(mirror.sign * fitted)
        if back.floor > -np.inf:  # cut at the limit, all is observed
            outcome = replace(outcome, event=None)
    scorer = mirror.scorer(outcome)
    taus = mirror.taus(plan.taus)
    losses = np.full(len(taus), np.nan)
    losses[: len(fitted)] = scorer.loss(fitted, taus[: len(fitted)])
    return losses[mirror.order]
