"""The design stage from end to end."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.algebra import CANDIDATE, KEPT, OUTSIDE, SHARED, Expansion, expand
from qdsl.design.candidate_warnings import candidate_warnings
from qdsl.design.clusters import cluster_ids, fold_column, reserved_columns
from qdsl.design.coding import Coder
from qdsl.design.composing import Composer, is_composed
from qdsl.design.evaluation import Evaluator
from qdsl.design.large_factors import absorbed_columns, design_matrix, drop_columns
from qdsl.design.matrices import Outcome
from qdsl.design.predictors import Predictors
from qdsl.design.recipe import Recipe, find_complete_rows
from qdsl.design.redundancy import constant_columns, dependent_columns
from qdsl.design.refilling import MANY_MISSING, Imputed, Refill
from qdsl.design.response import ResponseCoding, counted
from qdsl.design.spline_effects import penalised_bends
from qdsl.design.splines import SplineBasis
from qdsl.design.subsets import chosen_rows, without_subset
from qdsl.design.table import Table
from qdsl.design.typed_names import doubt_split_names
from qdsl.errors import QdslError, listing
from qdsl.ir.expressions import Column
from qdsl.ir.model import Model


@dataclass(frozen=True)
class Design:
    """The training rows, and the recipe that builds the same columns from new ones."""

    X: Floats  # (n, p), finite; a `MixedMatrix` where there is a large factor
    offset: Floats | None
    outcome: Outcome
    complete: Bools
    recipe: Recipe
    notes: tuple[str, ...]  # facts for the summary, such as the coding of events
    warnings: tuple[str, ...]  # dropped rows and columns; the caller issues them
    clusters: Ints | None = None
    folds: Ints | None = None  # of each row, under `cv(folds=column)`
    refill: Refill | None = None  # where inputs were imputed
    aliased: Mapping[str, Floats] = field(default_factory=dict)  # see `_with_aliased`


def build(model: Model, frame: pd.DataFrame, *, penalised: bool) -> Design:
    """The matrices of `model` on `frame`. `penalised` says that it has a penalty or a screen."""
    if model.options.subset is not None:
        rows, warnings = chosen_rows(model, frame)
        design = build(without_subset(model), frame[rows], penalised=penalised)
        rows[rows.copy()] = design.complete
        return replace(design, complete=rows, warnings=(*warnings, *design.warnings))
    # Values that are not finite are found and reported by name, not through numpy's warnings.
    with np.errstate(all="ignore"):
        return _with_aliased(_build(model, frame, penalised), frame)


def replay(recipe: Recipe, frame: pd.DataFrame) -> Design:
    """The design of a recipe's own training rows, with nothing learned anew."""
    rows = recipe.rows(frame, outcome=True)
    assert rows.outcome is not None
    design = Design(rows.X, rows.offset, rows.outcome, rows.complete, recipe, (), ())
    return _with_aliased(design, frame)


def _with_aliased(design: Design, frame: pd.DataFrame) -> Design:
    """The dummies that other columns determine still mark groups, which may lack events."""
    recipe = design.recipe
    if design.outcome.event is None or not recipe.dropped or recipe.layout.large.any():
        return design
    whole = replace(recipe, dropped=())
    X, names = whole.rows(frame[design.complete]).X, whole.layout.names
    dummies = (j for j in recipe.dropped if set(np.unique(X[:, j])) == {0, 1})
    return replace(design, aliased={names[j]: X[:, j].copy() for j in dummies})


def _build(model: Model, frame: pd.DataFrame, has_penalty: bool) -> Design:
    response, table = ResponseCoding.of(model), Table(frame)
    reserved = reserved_columns(model)
    expansion = expand(model.terms, table, model.response, reserved, model.options.sets)
    coder, imputed = Coder(expansion, table), None
    if model.options.missing == "impute":
        imputed = Imputed.of(frame, coder, expansion, reserved, response.weights)
        coder = Coder(expansion, table := Table(imputed.filled))
    find_complete_rows(table, coder.block_positions, reserved + coder.columns())
    warnings = (
        response.warnings() + expansion.warnings + _missing_rows(frame, table, model, reserved)
    )
    warnings += imputed.warnings() if imputed else []

    warnings += doubt_split_names(model, table.names)
    evaluator = Evaluator(table, {}, learning=True)
    warnings += response.doubt_dropped(table) + response.drop_unfollowed(table, evaluator)
    response = response.learned(evaluator)
    outcome = response.outcome(evaluator)
    response.require_information(outcome, evaluator)
    weights = outcome.weights
    rows = None if weights is None or weights.all() else np.flatnonzero(weights)
    predictors, positions = coder.predictors(evaluator, rows, warnings)
    penalised, shared = _roles(model, expansion, predictors, has_penalty)
    composer = Composer(model, expansion, predictors, warnings) if is_composed(model) else None
    penalised = composer.candidates(penalised) if composer else penalised
    X = design_matrix(predictors, penalised, evaluator, positions)
    offset = predictors.offset(evaluator)
    warnings += evaluator.cautions()

    dropped = redundant_columns(X, rows, predictors, penalised, warnings)
    if len(dropped) == X.shape[1]:
        raise QdslError(
            "the model has no columns to fit",
            model.terms.span,
            "keep the intercept, or add a term that varies",
        )
    recipe = Recipe(response, predictors, evaluator.scales, penalised, shared, dropped)
    recipe = replace(recipe, fills=imputed.fills) if imputed else recipe
    recipe = replace(recipe, screened_out=table.marks.screened_out)
    recipe = replace(recipe, composition=composer.composition(recipe)) if composer else recipe
    X = drop_columns(X, dropped)
    warnings += candidate_warnings(X, recipe.layout) if has_penalty else []
    notes, clusters = response.notes(), cluster_ids(model.options.cluster, table, weights)
    notes += imputed.notes() if imputed else ()
    folds = table.labelled(column).codes if (column := fold_column(model)) else None
    complete, refill = table.complete, imputed.refill(recipe) if imputed else None
    return Design(
        X, offset, outcome, complete, recipe, notes, tuple(warnings), clusters, folds, refill
    )


def _missing_rows(
    frame: pd.DataFrame, table: Table, model: Model, reserved: list[Column]
) -> list[str]:
    if not table.gaps:
        return []
    n_rows, columns = len(table.complete), listing(sorted(table.gaps, key=table.position))
    if model.options.missing == "error":
        name = min(table.gaps, key=table.gaps.__getitem__)
        raise QdslError(
            f"`{name}` is missing in {table.row_name(table.gaps[name])}; "
            f"in all, values are missing in {counted(n_rows - table.n_complete, 'row')}",
            model.options.span_of("missing"),
            "fill them in, or write missing=drop to leave those rows out, or missing=impute",
        )
    answered = Table(frame)
    for column in reserved:
        answered.check(column)
    n_dropped, n_saved = n_rows - table.n_complete, answered.n_complete - table.n_complete
    advice = f"`missing=impute` fills in the inputs, and would keep {n_saved:,} more rows"
    if not table.n_complete:
        raise QdslError(
            f"no complete rows are left: values are missing in {columns}",
            hint="leave out the columns that are mostly missing" + f"; {advice}" * bool(n_saved),
        )
    message = f"dropped {n_dropped:,} of {n_rows:,} rows with missing values in {columns}"
    return [f"{message}; {advice}" if n_saved and n_dropped > MANY_MISSING * n_rows else message]


def _roles(
    model: Model, expansion: Expansion, predictors: Predictors, has_penalty: bool
) -> tuple[Bools, Bools]:
    """Which terms are penalised, and which are shared by all taus."""
    roles = np.frombuffer(bytes([KEPT] * predictors.has_intercept + expansion.roles), np.uint8)
    if not has_penalty:
        penalised = np.zeros(len(roles), dtype=bool)
    elif model.block("global") or model.block("local"):
        penalised = roles & (CANDIDATE | KEPT | OUTSIDE) == CANDIDATE
    else:
        penalised = roles & KEPT == 0
    for term in predictors.coded if has_penalty else ():
        if isinstance(predictors.variables[term.variables[0]], SplineBasis):
            penalised[term.position] &= roles[term.position] & CANDIDATE > 0
    return penalised, roles & SHARED > 0


def redundant_columns(
    X: Floats, rows: Ints | None, predictors: Predictors, penalised: Bools, warnings: list[str]
) -> tuple[int, ...]:
    """The constant columns, and the unpenalised ones that earlier unpenalised ones determine."""
    constant, bends = constant_columns(X, rows), penalised_bends(predictors)
    constant = constant[~bends[constant]]
    # The first constant that is not zero is the intercept, or stands in for it.
    levels = X[0 if rows is None else rows[0], constant]
    constants = constant.tolist()
    if levels.any():
        del constants[int((levels != 0).argmax())]
    free = ~penalised[predictors.term_of] & ~bends
    free[constants] = False
    columns = free.nonzero()[0]
    _require_enough_rows(len(X) if rows is None else len(rows), len(columns), bool(penalised.any()))
    dependent = dependent_columns(X, rows, columns, predictors.has_intercept)

    widths = zip(predictors.coded, predictors.coded_widths, strict=True)
    one_level = [predictors.label(term) for term, width in widths if not width]
    names = predictors.names()[1] if constants or dependent else []
    if constants or one_level:
        unvarying = [names[column] for column in constants] + one_level
        warnings.append(
            f"dropped {counted(len(unvarying), 'constant column')}: {listing(unvarying)}"
        )
    if dependent:
        warnings.append(
            f"dropped {counted(len(dependent), 'column')} that earlier columns determine "
            f"(a linear combination of them): {listing([names[column] for column in dependent])}"
        )
    dropped = tuple(sorted(constants + dependent))
    if len(absorbed := absorbed_columns(X, rows, free, dropped)):
        warnings.append(
            f"a large factor determines {listing([names[column] for column in absorbed])}: such "
            "a coefficient only compares the levels that were dropped with the reference level"
        )
    return dropped


def _require_enough_rows(n_rows: int, n_free: int, has_penalty: bool) -> None:
    if n_free > n_rows:
        raise QdslError(
            f"the model has {n_free:,} unpenalised columns but only {counted(n_rows, 'row')}",
            hint="move terms under the penalty, or remove some"
            if has_penalty
            else "add a penalty, such as `| penalty=lasso` or global(...) around the terms",
        )
