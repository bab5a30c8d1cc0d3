"""Comparing fits by a test: nested models, or one model at different levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space, qr

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.assembly import solve
from qdsl.compiler.plan import Plan, make_plan
from qdsl.compiler.record import Record
from qdsl.compiler.resolve import resolve
from qdsl.compiler.training import Training, require
from qdsl.errors import QdslError, listing
from qdsl.inference.f_test import FTest, Hypothesis, Tester
from qdsl.inference.hypotheses import compare_slopes, require_few_levels
from qdsl.inference.intervals import column_names
from qdsl.inference.request import read_request, requested
from qdsl.inference.target import Target, find_target
from qdsl.ir.expressions import Expression
from qdsl.ir.model import Model
from qdsl.ir.node import Node
from qdsl.ir.options import TauSet
from qdsl.ir.terms import Spline
from qdsl.sparse import MixedMatrix, residualise
from qdsl.sparse.projection import least_squares

_INSIDE = 1e-7  # how far a column of unit size may lie from a span that holds it
_FIXED_DF = (4, 12)  # the least and the most for a curve that is compared
_HELD_OUT = "`qdsl.compare` gives their held-out losses"

Fitted = tuple[Record, Training]


def compare_fits(
    fits: Sequence[tuple[Record, Training | None]],
    tau: ArrayLike | None,
    se: str | None,
    **arguments: Any,
) -> FTest:
    """See `qdsl.anova`."""
    held = [(record, require(training, "`anova`")) for record, training in fits]
    for _, training in held[1:]:
        _require_same_rows(held[0][1].plan, training.plan)
    if not all(np.array_equal(record.taus, held[0][0].taus) for record, _ in held):
        if len({record.recipe.layout.names for record, _ in held}) == 1 and tau is None:
            return compare_slopes(*_at_all_levels(held), None, se, **arguments)
        if tau is None:
            hint = "fit them at the same levels, or give shared ones as `tau`"
            raise QdslError("the fits differ both in their terms and in their levels", hint=hint)
    if len(held) > 2:
        raise QdslError("nested fits are tested two at a time", hint="give each pair in turn")
    return _nested(held, tau, se, arguments)


def _nested(
    held: list[Fitted], tau: ArrayLike | None, se: str | None, arguments: dict[str, Any]
) -> FTest:
    if arguments.get("split"):
        raise QdslError(
            "the halves of a split select other terms than those of the two fits",
            hint="use `test(terms, split=True)` on the larger fit",
        )
    targets = [
        find_target(record, training.plan, read_request(training, None, None, None, False), False)
        for record, training in held
    ]
    order = np.argsort([len(target.columns) for target in targets], kind="stable")
    (small_record, _), (record, training) = (held[place] for place in order)
    small = targets[order[0]]
    sizes = _curves_to_fix(small_record, small, record, targets[order[1]])
    models = [replace(each.model, terms=_with_df(each.model.terms, sizes)) for each, _ in held]
    if models != [each.model for each, _ in held]:
        fixed = [_refitted(model, rows) for model, (_, rows) in zip(models, held, strict=True)]
        test = _nested(fixed, tau, se, arguments)
        remark = f"The curves were refitted with {listing([f'df={df}' for df in sizes.values()])}."
        return replace(test, caveat=" ".join(filter(None, [test.caveat, remark])))
    with requested(record, training, se, arguments, intervals=False) as request:
        large = find_target(record, training.plan, request, by_level=False)
        large, layout = _with_offset_of(small, large), record.recipe.layout
        contrasts = _restrictions(small_record, small, record, large)
        leading = large.columns[np.abs(contrasts / large.problem.scale).argmax(axis=1)]
        terms = tuple(layout.terms[term] for term in np.unique(layout.term_of[leading]))
        names = [layout.names[column] for column in leading]
        hypothesis = Hypothesis("Test of nested fits", contrasts, names, terms)
        request = replace(request, selects=any(each.plan.procedure.selects for _, each in held))
        return Tester.of(record, large, request, tau, hypothesis.purpose).run(hypothesis)


def _with_offset_of(small: Target, large: Target) -> Target:
    """The same fit, but for the part of the small one's offset that its columns hold."""
    own, theirs = large.problem, small.problem
    moved = own.sample.y + own.y_centre - theirs.sample.y - theirs.y_centre
    if np.abs(moved).max() <= large.rounding + 1e-12 * np.abs(own.sample.y).max():
        return large
    free, shares = np.setdiff1d(np.arange(own.p), own.bends), np.zeros(own.p)
    shares[free] = least_squares(own.sample.X[:, free], moved[:, None])[:, 0]
    if np.abs(moved - own.sample.X @ shares).max() > _INSIDE * np.abs(moved).max():
        message = "the fits are not nested: they differ in an offset that the larger one cannot fit"
        raise QdslError(message, hint="give both the same `offset()`, or the larger one its input")
    problem = replace(own, sample=replace(own.sample, y=own.sample.y - moved))
    return replace(large, task=replace(large.task, problem=problem)).refitted()


def _same_bends(
    small_record: Record, small: Target, record: Record, large: Target
) -> tuple[Ints, Ints]:
    """The places, in each fit, of the penalised columns of curves that both have."""
    names = [
        np.array(column_names(r, t.columns[t.problem.bends]), str)
        for r, t in ((small_record, small), (record, large))
    ]
    _, own, theirs = np.intersect1d(names[0], names[1], return_indices=True)
    own, theirs = small.problem.bends[own], large.problem.bends[theirs]
    apart = np.asarray(small.problem.sample.X[:, own]) - np.asarray(
        large.problem.sample.X[:, theirs]
    )
    same = np.abs(apart).max(axis=0) <= _INSIDE
    return own[same], theirs[same]


def _curves_to_fix(
    small_record: Record, small: Target, record: Record, large: Target
) -> dict[Expression, int]:
    """A df for each penalised curve that the larger fit has on other knots, or by group."""
    own = np.setdiff1d(small.problem.bends, _same_bends(small_record, small, record, large)[0])
    others = {each.spline.argument for each in record.recipe.splines.values() if each.spline.auto}
    sizes: dict[Expression, int] = {}
    for number, curve in enumerate(small_record.recipe.splines.values()):
        if curve.spline.argument in others and np.isin(curve.columns, small.columns[own]).any():
            assert small_record.curve_df is not None
            df = np.clip(np.ceil(small_record.curve_df[:, number].mean()), *_FIXED_DF)
            sizes[curve.spline.argument] = int(df)
    return sizes


def _with_df(node: Any, sizes: dict[Expression, int]) -> Any:
    if isinstance(node, Spline):
        return replace(node, df=sizes.get(node.argument, "auto")) if node.df == "auto" else node
    if isinstance(node, tuple):
        return tuple(_with_df(part, sizes) for part in node)
    if isinstance(node, Node):
        return replace(
            node, **{f.name: _with_df(getattr(node, f.name), sizes) for f in fields(node)}
        )
    return node


def _refitted(model: Model, training: Training) -> Fitted:
    plan = make_plan(model, resolve(model), training.frame)
    return solve(plan), Training(training.frame, plan)


def _restrictions(small_record: Record, small: Target, record: Record, large: Target) -> Floats:
    """The contrasts of the large model's coefficients, in the data's units, that the small fixes.

    Nesting is a matter of the columns' span, so a line is nested in a spline.
    """
    theirs, own, outer, inner = _beside_common_factors(small_record, small, record, large)
    shares = np.linalg.lstsq(outer, inner)[0]
    outside = np.sqrt(np.mean((inner - outer @ shares) ** 2, axis=0)) > _INSIDE
    if outside.any():
        names = column_names(small_record, small.columns[own][outside])
        message = f"the fits are not nested: the larger one lacks {listing(names)}"
        raise QdslError(message, hint=_HELD_OUT)
    if inner.shape[1] == outer.shape[1]:
        hint = "`test_constant` on the freer one tests whether its slopes vary with the level"
        raise QdslError("the fits have the same columns, so there is no term to test", hint=hint)
    ties = np.abs(shares[large.problem.shared[theirs]]).max(axis=0, initial=0.0) > _INSIDE
    if not np.array_equal(ties, small.problem.shared[own]):
        hint = "use `const()` alike in both; `test_constant` tests it"
        raise QdslError("the fits differ in which slopes are constant", hint=hint)
    basis = null_space(shares.T).T
    # In echelon form each added column has a contrast of its own, to name or to leave out.
    pivots = np.sort(qr(basis, mode="r", pivoting=True)[1][: len(basis)])
    basis = np.linalg.solve(basis[:, pivots], basis)
    contrasts = np.zeros((len(basis), len(theirs)))
    contrasts[:, theirs] = np.where(np.abs(basis) < _INSIDE, 0.0, basis)
    return contrasts * large.estimates.scale + contrasts[:, :1] * large.estimates.centre


def _beside_common_factors(
    small_record: Record, small: Target, record: Record, large: Target
) -> tuple[Bools, Bools, Floats, Floats]:
    """Of the large and of the small fit: which columns are not sparse ones of both, and what those
    leave of them."""
    X, inner = large.problem.sample.X, small.problem.sample.X
    if not isinstance(X, MixedMatrix):
        # A small group does not determine its curve's columns, so those of both fits are set aside.
        same = _same_bends(small_record, small, record, large)
        own, theirs = (
            ~np.isin(np.arange(t.problem.p), s) for t, s in zip((small, large), same, strict=True)
        )
        return theirs, own, X[:, theirs], np.asarray(inner)[:, own]
    large_keys, small_keys = (
        list(zip(column_names(each, target.columns), target.problem.shared, strict=True))
        for each, target in ((record, large), (small_record, small))
    )
    common = {large_keys[column] for column in X.sparse_columns} & set(small_keys)
    theirs, own = (np.array([k not in common for k in keys]) for keys in (large_keys, small_keys))
    require_few_levels(int(theirs[X.sparse_columns].sum()))
    both = np.hstack([X[:, theirs], inner[:, own]])
    if common:
        both = residualise(X[:, ~theirs], both, np.ones(len(X)))
    return theirs, own, both[:, : theirs.sum()], both[:, theirs.sum() :]


def _require_same_rows(one: Plan, other: Plan) -> None:
    counts = len(one.outcome.y), len(other.outcome.y)
    if counts[0] != counts[1]:
        raise QdslError(
            f"the fits use different rows ({counts[0]:,} and {counts[1]:,})",
            hint="drop the rows with a missing value in either model, and fit both again",
        )
    first, second = one.problem.sample, other.problem.sample
    pairs = {
        "response": (one.outcome.y, other.outcome.y),
        "censoring": (first.event, second.event),
        "side of censoring": (one.mirror.sign, other.mirror.sign),
        "entry": (one.outcome.entry, other.outcome.entry),
        "competing causes": (one.outcome.competing, other.outcome.competing),
        "weights": (first.weights.round(12), second.weights.round(12)),
    }
    for name, (left, right) in pairs.items():
        if not np.array_equal(np.asarray(left), np.asarray(right)):
            raise QdslError(f"the fits differ in their {name}", hint="fit both to the same rows")


def _at_all_levels(held: list[Fitted]) -> Fitted:
    """The one model of these fits, at the levels of them all."""
    models = [replace(r.model, options=replace(r.model.options, tau=None)) for r, _ in held]
    layout = held[0][0].recipe.layout
    if (
        len({replace(model.options, seed=None) for model in models}) > 1
        or not all(
            np.array_equal(np.asarray(t.plan.offset), np.asarray(held[0][1].plan.offset))
            for _, t in held
        )
        or layout.penalised.any()
        or layout.shared.any()
    ):
        raise QdslError(
            "fits at different levels are compared only if they are plain and otherwise alike",
            hint="fit all levels in one model, and use `test_constant`",
        )
    taus = np.unique(np.concatenate([record.taus for record, _ in held]))
    model = replace(models[0], options=replace(models[0].options, tau=TauSet(tuple(taus.tolist()))))
    return _refitted(model, held[0][1])
