"""The table of `Fit.debiased`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.explanation import describe_levels
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.errors import QdslError, listing, warn
from qdsl.inference.assessment import assessment_of
from qdsl.inference.debiasing.controls import Adjusted, Controls
from qdsl.inference.debiasing.one_step import Scores
from qdsl.inference.estimability import aliasing_of
from qdsl.inference.hypotheses import columns_named
from qdsl.inference.intervals import column_names
from qdsl.inference.request import requested
from qdsl.inference.soundness import too_tied
from qdsl.inference.specification import Request
from qdsl.inference.standard_errors import FEW_CLUSTERS
from qdsl.inference.target import refit_on
from qdsl.methods.selection.error_rates import adjusted
from qdsl.runtime.progress import track
from qdsl.runtime.spelling import as_typed
from qdsl.sparse.operations import sums_by

_NUMBERS = ("estimate", "std_error", "conf_low", "conf_high", "p_value")
_MOST_PRODUCTS = 2e13  # rows times candidates squared: some minutes
_FEWEST_BEYOND = 2  # effective rows beyond a level, for a column's one step to be near normal

_Numbers = dict[str, Floats]  # each (K, c)


def debiased_table(
    record: Record,
    training: Training | None,
    terms: str | Iterable[str],
    se: str | None,
    **arguments: Any,
) -> pd.DataFrame:
    """See `Fit.debiased`."""
    layout = record.recipe.layout
    if not layout.penalised.any():
        message = "`debiased` corrects for a selection, and this model selects nothing"
        raise QdslError(message, hint=f"{as_typed('tidy()')} holds as it is")
    training = require(training, "`debiased`")
    plan, wanted = training.plan, _terms_named(record, terms)
    record = replace(record, taus=plan.taus) if record.exact else record
    with requested(record, training, se, arguments) as request:
        _check(request, plan, wanted is None)
        if (key := ("controls", request.cluster)) not in training.memo:
            training.memo[key] = Controls.of(record, plan, request.groups)
        controls: Controls = training.memo[key]
        if wanted is None:
            parts = controls.adjusted(np.unique(layout.term_of[layout.penalised]))
            numbers, methods = _stepped(record, plan, request, controls, parts), ["one step"]
        else:
            parts = [each for term in wanted[:, None] for each in controls.adjusted(term)]
            refits = [_refitted(record, plan, request, controls, x) for x in track(parts, "terms")]
            numbers = _side_by_side([own for own, _ in refits])
            methods = list(dict.fromkeys(method for _, method in refits if method))
    columns = controls.in_design[np.concatenate([part.columns for part in parts])]
    p_global = np.exp(np.concatenate([part.log_p for part in parts]))
    lost = ~np.concatenate([part.left.any(axis=0) for part in parts]) & ~_in_curves(record)[columns]
    if lost.any():
        warn(
            f"the rows cannot tell {listing(column_names(record, columns[lost]))} from other "
            "inputs (a copy, or a combination of a few), so there is no estimate"
        )
    aliasing = aliasing_of(record, training)
    if aliasing and (arbitrary := aliasing.coefficients[columns]).any():
        warn(aliasing.message(column_names(record, columns[arbitrary])))
        lost, p_global = lost | arbitrary, np.where(arbitrary, np.nan, p_global)
    numbers = {key: np.where(lost, np.nan, values) for key, values in numbers.items()}
    numbers["p_global"] = p_global
    if wanted is None:
        numbers["p_adjusted"] = _for_all_candidates(record, columns, p_global)
    table = _table(record, columns, numbers, sort=wanted is None)
    table.attrs["method"] = "; ".join(methods or ["rank score"])
    return table


def _terms_named(record: Record, terms: str | Iterable[str]) -> Ints | None:
    """Their numbers, in the order given; None for all candidates. A group stands for its terms."""
    layout, composition = record.recipe.layout, record.recipe.composition
    is_many = isinstance(terms, Iterable) and not isinstance(terms, str)
    names: list[Any] = list(terms) if is_many else [terms]
    if names == ["all"] and not (is_many and "all" in layout.terms):
        return None
    if not names:
        raise QdslError("there is no term to estimate", hint='name some, or give "all"')
    groups = composition.columns_by_group().items() if composition else ()
    members = {composition.names[n]: own for n, own in groups} if composition else {}
    found = [
        members[name]
        if isinstance(name, str) and name in members and name not in layout.terms
        else columns_named(layout, name)
        for name in names
    ]
    columns = np.concatenate(found)
    if layout.large[columns].any() or columns.min() < layout.has_intercept:
        message = "`debiased` is for slopes, and not for the intercept or a large factor's levels"
        raise QdslError(message, hint="leave those out of `terms`")
    return pd.unique(layout.term_of[columns])


def _check(request: Request, plan: Plan, every: bool) -> None:
    if request.split:
        message = f"`debiased` and {as_typed('split=True')} both account for the selection"
        raise QdslError(message, hint="leave `split` out")
    if screened := plan.recipe.screened_out:
        warn(f"the {screened:,} features that the screen dropped are not adjusted for")
    if not every:
        return
    if request.se or request.draws:
        raise QdslError(
            f'`{"se" if request.se else "draws"}` has no effect on "all", which refits no term',
            hint="leave it out, or name the terms",
        )
    n, p = plan.problem.n, plan.problem.n_candidates
    if n * p**2 > _MOST_PRODUCTS:
        raise QdslError(
            f"{p:,} candidates on {n:,} rows are too many to adjust for each other",
            hint="name the terms, or test each alone with `qdsl.scan`",
        )


def _refitted(
    record: Record, plan: Plan, request: Request, controls: Controls, part: Adjusted
) -> tuple[_Numbers, str | None]:
    """Of one term, and the method of its errors."""
    own, term_of = controls.in_design[part.columns], plan.problem.term_of
    if _in_curves(record)[own].any() or not part.left.any():
        return dict.fromkeys(_NUMBERS, np.full((len(record.taus), len(own)), np.nan)), None
    nearest = pd.unique(part.neighbours.T[part.neighbours.T >= 0])[: controls.most_neighbours]
    others = controls.in_design[np.append(controls.of_response, nearest)]
    wanted = np.flatnonzero(np.isin(term_of, term_of[np.append(own, others)]))
    target = refit_on(record, plan, request, wanted)
    assessment, estimates = assessment_of(target, request, plan), target.estimates
    contrasts = (own[:, None] == estimates.columns).astype(float)
    statistics = assessment.statistics(contrasts, column_names(record, own), bands=True)
    for message in (*statistics.gaps, *statistics.warnings):
        warn(message)
    numbers = statistics.numbers
    if (aliased := ~contrasts.any(axis=1) | estimates.entangles(contrasts)).any():
        warn(
            f"the rows of the refit do not determine {listing(column_names(record, own[aliased]))}"
        )
        numbers = {key: np.where(aliased, np.nan, values) for key, values in numbers.items()}
    return numbers, assessment.uncertainty.method


def _side_by_side(parts: list[_Numbers]) -> _Numbers:
    """Only some methods have bands."""
    keys = dict.fromkeys(key for part in parts for key in part)
    return {k: np.hstack([x.get(k, np.nan * x["estimate"]) for x in parts]) for k in keys}


def _stepped(
    record: Record, plan: Plan, request: Request, controls: Controls, parts: list[Adjusted]
) -> _Numbers:
    task, mirror, problem = controls.task, plan.mirror, controls.task.problem
    groups = None if request.groups is None else request.groups[plan.problem.sample.weights > 0]
    procedure = replace(plan.procedure, noncrossing=False)
    own = replace(plan, problem=problem, procedure=procedure)
    target = refit_on(record, own, replace(request, groups=groups), controls.of_response)
    columns, scores = np.concatenate([part.columns for part in parts]), Scores.of(target)
    steps, errors = map(np.hstack, zip(*(scores.steps(part.left) for part in parts), strict=True))
    start = np.zeros((len(record.taus), task.problem.p))
    start[:, target.columns] = target.coefficients
    scale, tied = problem.scale[columns], too_tied(target)
    estimate = start[:, columns] + mirror.values(steps) / scale
    errors = np.where(tied[:, None], np.nan, errors[mirror.order] / scale)
    if (blank := np.isnan(errors).all(axis=1)).any():
        why = "the response is too tied" if tied.any() else "the rows or events are too few"
        warn(f"standard errors are missing at {describe_levels(record.taus[blank])}: {why} there")
    rows = np.concatenate(
        list(_effective_rows(target.problem.sample.weights, target.groups, parts))
    )
    tails = np.minimum(record.taus, 1 - record.taus) if groups is None else np.ones(len(blank)) / 2
    if (rare := (np.outer(tails, rows) < _FEWEST_BEYOND) & np.isfinite(errors)).any():
        names = column_names(record, controls.in_design[columns[rare.any(axis=0)]])
        warn(
            f"too few {'rows' if groups is None else 'clusters'} bear on {listing(names)} for a "
            f"one-step estimate at {describe_levels(record.taus[rare.any(axis=1)])}: "
            "`p_global` holds, and naming a term refits it"
        )
    if groups is not None and target.n_units < FEW_CLUSTERS:
        warn(f"errors from only {target.n_units} clusters may be too small")
    errors[rare] = np.nan
    estimate[np.isnan(errors)] = np.nan
    degrees = max(min(problem.n - len(target.columns), target.n_units) - 1, 1)
    margin = stdtrit(degrees, (1 + request.confidence) / 2) * errors
    p_value = 2 * stdtr(degrees, -np.abs(estimate / errors))
    found = estimate, errors, estimate - margin, estimate + margin, p_value
    return dict(zip(_NUMBERS, found, strict=True))


def _effective_rows(
    weights: Floats, groups: Ints | None, parts: list[Adjusted]
) -> Iterator[Floats]:
    """Or clusters, that each column's step rests on."""
    for part in parts:
        squares = np.square(part.left)
        squares = (
            squares * weights[:, None] ** 2
            if groups is None
            else sums_by(groups, weights**2, squares)
        )
        yield squares.sum(axis=0) ** 2 / np.maximum(np.einsum("nc,nc->c", squares, squares), 1e-300)


def _for_all_candidates(record: Record, columns: Ints, p_values: Floats) -> Floats:
    """As in `evidence`: Holm's correction, or that for the rate of `select=forward(fdr=)`."""
    terms, select = record.recipe.layout.term_of[columns], record.model.options.select
    _, first, places = np.unique(terms, return_index=True, return_inverse=True)
    every = np.append(p_values[first], np.ones(record.recipe.screened_out))
    return adjusted(every, bool(select and select.fdr))[places]


def _in_curves(record: Record) -> Bools:
    flags = np.zeros(len(record.recipe.layout.names), bool)
    for effect in record.recipe.splines.values():
        flags[effect.columns] = True
    return flags


def _table(record: Record, columns: Ints, numbers: _Numbers, sort: bool) -> pd.DataFrame:
    """A curve has no one slope, so it gets a single row at each level, for its test."""
    layout, count = record.recipe.layout, len(record.taus)
    curved, terms = _in_curves(record)[columns], layout.term_of[columns]
    names = np.array(layout.names, object)[columns]
    names[curved] = np.array(layout.terms, object)[terms[curved]]
    shown = np.flatnonzero(~curved | (np.diff(terms, prepend=-1) != 0))
    shown = shown[np.argsort(columns[shown])] if sort else shown
    table = pd.DataFrame(
        {"tau": record.taus.repeat(len(shown)), "term": np.tile(names[shown], count)}
    )
    for key, values in numbers.items():
        values = (
            np.where(curved, np.nan, values) if values.ndim == 2 else np.tile(values, (count, 1))
        )
        table[key] = values[:, shown].ravel()
    return table.assign(inference="debiased")
