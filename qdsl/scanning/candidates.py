"""A scan's formula, divided into its covariates and its candidates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from qdsl.arrays import Ints
from qdsl.design.algebra import CANDIDATE, KEPT, OUTSIDE, expand
from qdsl.design.clusters import reserved_columns
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.features.joined import Joined
from qdsl.ir import terms as ir
from qdsl.ir.expressions import Column
from qdsl.ir.model import Model
from qdsl.ir.rewriting import found_in

_OPTIONS = ("tau", "grid", "weights", "cluster", "missing", "subset", "sets", "solver", "spans")


@dataclass(frozen=True)
class Division:
    covariates: ir.Sum
    frame: pd.DataFrame  # the columns that the covariates, the outcomes and `coded` read
    numeric: list[tuple[Joined, Ints]]  # candidates that are columns of numbers, read in blocks
    coded: list[list[ir.Term]]  # the others, together where the same rows are missing


def refuse_unscannable(model: Model) -> None:
    if model.block("global") is None:
        raise QdslError(
            "a scan tests the terms inside `global()`, and the formula has none",
            model.terms.span,
            "write, for example, `y ~ global(features()) + age + sex`",
        )
    for kind in ("local", "const"):
        if block := model.block(kind):
            message = f"`{kind}()` has no effect on a scan, which pools the levels"
            raise QdslError(message, block.span, "write those terms without it")
    if block := model.block("group") or model.block("by_set"):
        hint = "for groups, use `fit` with `select=forward`, and its `evidence()`"
        raise QdslError("a scan tests each term alone, not in groups", block.span, hint)
    for block in ir.blocks(model.terms):
        if block != ir.Block(block.kind, block.terms):
            message = "a scan tests each term alone, so a block takes no penalty"
            raise QdslError(message, block.span, "leave its arguments out, or use `fit`")
    for curve in ir.splines(model.terms):
        if curve.shape:
            raise QdslError("`shape` has no effect on a scan", curve.span, "leave it out")
    for name in (option.name for option in fields(model.options)):
        value = getattr(model.options, name)
        if (name not in _OPTIONS and value is not None) or (name, value) == ("grid", "exact"):
            raise QdslError(
                f"`{name.rstrip('_')}` has no effect on a scan, which tests each term alone",
                model.options.span_of(name),
                "leave it out, or use `fit`",
            )


def divide(models: Sequence[Model], data: Joined) -> Division:
    """`models` differ in their response alone."""
    first, table = models[0], Table(data.header)
    reserved = [column for model in models for column in reserved_columns(model)]
    found = expand(first.terms, table, first.response, reserved, first.options.sets)
    is_candidate = np.array(found.roles, int) & (CANDIDATE | KEPT | OUTSIDE) == CANDIDATE
    if not is_candidate.any():
        raise QdslError(
            "no term is left to scan",
            first.terms.span,
            "a term that also stands outside `global()` is a covariate",
        )

    def term_of(*variables: int) -> ir.Term:
        nodes = [found.written.get(each) or Column(table.names[each]) for each in variables]
        curves = [node for node in nodes if isinstance(node, ir.Spline)]  # they bring their `by`
        return curves[0] if curves else nodes[0] if len(nodes) == 1 else ir.Product(":", (*nodes,))

    mains, width = np.array(found.mains, np.int64), data.table.shape[1]
    has_numbers = np.zeros(max(len(table.names), mains.max(initial=0) + 1), bool)
    has_numbers[:width] = [dtype.kind in "fiu" for dtype in data.table.dtypes]
    has_numbers[width : data.shape[1]] = True
    is_numeric = is_candidate[: len(mains)] & has_numbers[mains]
    numeric = np.sort(mains[is_numeric])
    table.refuse_repeated(numeric.tolist())
    others = [(term_of(int(mains[i])), is_candidate[i]) for i in np.flatnonzero(~is_numeric)]
    crossed = zip(found.interactions, is_candidate[len(mains) :], strict=True)
    others += [(term_of(*variables), candidate) for variables, candidate in crossed]

    covariates = [term for term, candidate in others if not candidate]
    covariates = [ir.Intercept(found.has_intercept), *covariates, *found.offsets]
    coded = [term for term, candidate in others if candidate]
    parts = [*covariates, *coded, first.options, *(model.response for model in models)]
    frame = _with_columns(data, table, _columns_in(*parts))
    in_table = numeric[numeric < width]
    return Division(
        ir.Sum(tuple(("+", term) for term in covariates), span=first.terms.span),
        frame,
        [
            (Joined.within(data.table, in_table), np.arange(len(in_table))),
            (data, numeric[numeric >= width] - width),
        ],
        _by_missing_rows(coded, frame),
    )


def _columns_in(*parts: object) -> list[Column]:
    return list(found_in(parts, Column))


def _with_columns(data: Joined, table: Table, columns: list[Column]) -> pd.DataFrame:
    """A narrow table, since every outcome's design looks through all of its names."""
    width = data.table.shape[1]
    positions = np.unique([table.position(column.name, column.span) for column in columns])
    positions = positions[positions < data.shape[1]]  # the rest are the row labels
    whole = data.with_features(positions[positions >= width] - width)
    return whole.iloc[:, [*positions[positions < width], *range(width, whole.shape[1])]]


def _by_missing_rows(terms: list[ir.Term], frame: pd.DataFrame) -> list[list[ir.Term]]:
    """Terms that share a design share its rows, and no term should lose any to another."""
    groups: dict[bytes, list[ir.Term]] = {}
    table = Table(frame)
    missing = table.frame.isna().to_numpy()
    for term in terms:
        positions = [table.position(column.name) for column in _columns_in(term)]
        groups.setdefault(missing[:, positions].any(axis=1).tobytes(), []).append(term)
    return list(groups.values())
