"""Which models can be fitted in partitions, and which columns they read. No row is needed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

from qdsl.design.algebra import expand
from qdsl.design.clusters import reserved_columns
from qdsl.design.coding import Coder
from qdsl.design.subsets import rows_meeting, subset_columns
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.files.partitions import Partitions
from qdsl.ir import terms as ir
from qdsl.ir.model import Model
from qdsl.methods.procedure import Procedure

_IN_MEMORY = "or fit rows that fit in memory: one file, or `data.sample(frac=0.01).compute()`"


@dataclass(frozen=True)
class Scope:
    model: Model
    procedure: Procedure
    data: Partitions  # reading the used columns alone
    written: tuple[ir.Variable, ...]  # the variables that the formula spells out


def scope_of(model: Model, procedure: Procedure, data: Partitions) -> Scope:
    table, reserved = Table(data.head), reserved_columns(model)
    expansion = expand(model.terms, table, model.response, reserved)
    coder = Coder(expansion, table)
    used = {*coder.block_positions.tolist()}
    named = reserved + coder.columns() + subset_columns(model)
    used |= {table.position(each.name, each.span) for each in named}
    keys = {*expansion.mains, *(key for term in expansion.interactions for key in term)}
    written = tuple(node for key, node in expansion.written.items() if key in keys)
    _refuse_others(model, procedure, written)
    if model.options.subset is not None:
        data = data.mapped(partial(rows_meeting, model.options.subset))
    return Scope(model, procedure, data.only([table.names[i] for i in sorted(used)]), written)


def _refuse_others(model: Model, procedure: Procedure, written: tuple[ir.Variable, ...]) -> None:
    options, at, shared = model.options, model.options.span_of, model.block("const")
    splines = [node for node in written if isinstance(node, ir.Spline)]
    chosen = next((node for node in splines if node.df == "auto" or node.shape), None)
    interval = options.tau is not None and options.tau.intervals
    obstacles: list[tuple[object, str, Any, str]] = [
        (model.censored, "a censored response", model.response.span, "fit an uncensored one"),
        (
            procedure.selects,
            "a penalty or a selection",
            at("penalty") or at("select") or at("screen"),
            "list the terms to fit",
        ),
        (interval, "an interval of levels", at("tau"), "list them, as in `seq(0.1, 0.9, by=0.2)`"),
        (shared, "`const()`", shared and shared.span, "give each level its own slope"),
        (procedure.noncrossing, "`noncrossing`", at("noncrossing"), "`rearrange` the predictions"),
        (options.cluster, "`cluster`", at("cluster"), "leave it out if the rows are independent"),
        (options.missing == "impute", "`missing=impute`", at("missing"), "drop those rows"),
        (chosen, "`df=auto` or `shape`", chosen and chosen.span, "give a number as `df`"),
    ]
    for applies, what, span, remedy in obstacles:
        if applies:
            message = f"data that are read in partitions have no method for {what}"
            raise QdslError(message, span, f"{remedy}, {_IN_MEMORY}")
