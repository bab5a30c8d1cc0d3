"""The models of a study: one for each combination of `vary`, each outcome and each group."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from qdsl.compiler.resolve import resolve
from qdsl.design.levels import as_typed
from qdsl.design.outcomes import each_outcome
from qdsl.design.subsets import chosen_rows
from qdsl.design.table import Table
from qdsl.design.values import Labelled
from qdsl.errors import QdslError, listing
from qdsl.files.partitions import Partitions
from qdsl.frontends.checks import Data, require_in_memory
from qdsl.frontends.updating import (
    changed,
    checked_model,
    field_of,
    given_options,
    idle_options,
    with_options_of,
    without,
)
from qdsl.ir.expressions import Chain, Column, Constant, Expression, Unary
from qdsl.ir.limits import MAX_VARIANTS
from qdsl.ir.model import Model
from qdsl.syntax import parse, with_options
from qdsl.syntax.formulas import read_formula
from qdsl.syntax.options import OPTIONS
from qdsl.syntax.rewriting import is_template

_ANY_MODEL = "y ~ 1"


@dataclass(frozen=True)
class Variant:
    model: Model
    varied: Mapping[str, Any] = field(default_factory=dict)  # by key of `vary`, its label
    group: Mapping[str, Any] = field(default_factory=dict)  # its outcome, and its values of `by`
    refusal: QdslError | None = None  # if this combination has no method

    @property
    def labels(self) -> list[tuple[str, Any]]:
        return [*self.varied.items(), *self.group.items()]

    @property
    def name(self) -> str:
        return ", ".join(f"{key}={label}" for key, label in self.labels) or str(self.model)


def varied_models(model: Model, vary: object) -> list[Variant]:
    """Needs no data. A value that no model could have is an error, as is having no model left."""
    if not isinstance(vary := {} if vary is None else vary, Mapping):
        raise QdslError("`vary` must give a list of values for each option", hint=_example("seed"))
    lists = {str(key).rstrip("_"): _listed(str(key), values) for key, values in vary.items()}
    if len(lists) < len(vary):
        raise QdslError("`vary` has `lambda` twice", hint="keep one of them")
    require_few(math.prod(map(len, lists.values())))
    choices = {key: _labelled(key, values) for key, values in lists.items()}
    variants = []
    for picks in product(*(each.items() for each in choices.values())):
        values = {key: value for key, (_, value) in zip(choices, picks, strict=True)}
        labels = {key: label for key, (label, _) in zip(choices, picks, strict=True)}
        own = _with_formula(model, values.pop("formula", None), values) if vary else model
        variants.append(Variant(own, labels, refusal=_refusal(own)))
    if all(each.refusal for each in variants) and (refusal := variants[0].refusal):
        raise refusal
    return variants


def grouped_models(variants: list[Variant], by: object, data: Data) -> list[Variant]:
    """Each of `variants` for each of its outcomes, and for each group among its rows."""
    names = [] if by is None else [by] if isinstance(by, str) else by
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise QdslError("`by` must be the name of a column, or a list of names", hint='`by="sex"`')
    if names:
        require_in_memory(data, "`by`")
    frame = data.head if isinstance(data, Partitions) else data
    groups: dict[object, list[dict[str, Any]]] = {}
    parts, count = [], 0
    for variant in variants:
        if (subset := variant.model.options.subset) not in groups:
            groups[subset] = _groups(variant.model, list(dict.fromkeys(names)), frame)
        outcomes = each_outcome(variant.model, frame)
        parts.append((variant, outcomes, groups[subset]))
        require_few(count := count + len(outcomes) * len(groups[subset]))
    return [
        replace(
            variant,
            model=_within(model, group),
            group=(
                {"outcome_" if "outcome" in group else "outcome": y} if variant.model.each else {}
            )
            | group,
        )
        for variant, outcomes, own in parts
        for (y, model), group in product(outcomes.items(), own)
    ]


def require_few(count: int) -> None:
    if count > MAX_VARIANTS:
        raise QdslError(
            f"the study has {count:,} models or more; the most is {MAX_VARIANTS:,}",
            hint="vary fewer values, and give `by` a column with few; `scan` tests many outcomes",
        )


def _example(key: str) -> str:
    values = {"tau": '[0.25, "[0.3, 0.7]"]', "penalty": '["lasso", "scad"]', "seed": "[1, 2]"}
    return f'such as `{{"{key}": {values.get(key, "[first, second]")}}}`'


def _listed(key: str, values: Any) -> Any:
    """Formulas may come in a mapping, which names them."""
    if key != "formula":
        field_of(key)
    is_list = isinstance(values, Collection) and not isinstance(values, str | bytes | Mapping)
    is_list = is_list and getattr(values, "ndim", 1) > 0
    if not (is_list or (key == "formula" and isinstance(values, Mapping))) or not len(values):
        raise QdslError(f"`vary` needs a list of values for `{key}`", hint=_example(key))
    return sorted(values, key=str) if isinstance(values, set | frozenset) else values


def _labelled(key: str, values: Any) -> dict[Any, Any]:
    if isinstance(values, Mapping):
        return {str(name): formula for name, formula in values.items()}
    labelled: dict[Any, Any] = {}
    for value in values:
        if (label := _label(key, value)) in labelled:
            raise QdslError(f"`vary` lists `{label}` twice for `{key}`", hint="keep one of them")
        labelled[label] = value
    return labelled


def _label(key: str, value: Any) -> Any:
    """A number or a word as it was given, and anything else as a formula has it."""
    if value is None:
        return "default"
    if key == "formula":
        return str(value)
    value = value.item() if isinstance(value, np.generic) else value
    model = with_options(parse(_ANY_MODEL), {key: value})
    if isinstance(value, str | Real):
        return value
    return str(model).removeprefix(f"{_ANY_MODEL} | {key}").removeprefix(" in ").removeprefix("=")


def _with_formula(model: Model, formula: Any, options: Mapping[str, object]) -> Model:
    """One with a `.` for its response changes the old formula. Any other takes its options."""
    if formula is None or (isinstance(formula, str) and is_template(read_formula(formula))):
        return changed(model, formula, options)
    own, varied = checked_model(formula), set(map(field_of, options))
    new = with_options(without(with_options_of(model, own), varied), options)
    return without(new, idle_options(new, OPTIONS.keys() - given_options(own) - varied))


def _refusal(model: Model) -> QdslError | None:
    try:
        resolve(model)
    except QdslError as error:
        return error
    return None


def _groups(model: Model, names: list[str], frame: pd.DataFrame) -> list[dict[str, Any]]:
    """The combinations of values that occur in the model's rows, in the order of their levels."""
    if not names:
        return [{}]
    table = Table(frame)
    codes, values = zip(*(_coded(table, name) for name in names), strict=True)
    rows = np.column_stack(codes)
    if model.options.subset is not None:
        with suppress(QdslError):  # the fits report it, each for itself
            rows = rows[chosen_rows(model, frame)[0]]
    found = np.unique(rows[(rows >= 0).all(axis=1)], axis=0)
    if not len(found):
        raise QdslError(f"no row has a value of {listing(names)}", hint="leave `by` out")
    return [{name: values[j][row[j]] for j, name in enumerate(names)} for row in found.tolist()]


def _coded(table: Table, name: str) -> tuple[Any, list[Any]]:
    """Numbers stay numbers, unless they are ids too long for a float to tell apart."""
    table.check(column := Column(name))
    values = table.values(column)
    if isinstance(values, Labelled) or (np.abs(values) >= 2**53).any():
        labelled = table.categories(column)
        return labelled.codes, labelled.labels
    codes, numbers = pd.factorize(values, sort=True)
    return codes, [int(x) if x.is_integer() else as_typed(x) for x in numbers.tolist()]


def _within(model: Model, group: Mapping[str, Any]) -> Model:
    """The group is part of `subset`, so that the model's own formula gives the same fit."""
    if not group:
        return model
    parts = [*_conjuncts(model.options.subset), *map(_equal, group, group.values())]
    first, *rest = parts
    subset = Chain(first, tuple(("&", each) for each in rest)) if rest else first
    return replace(model, options=replace(model.options, subset=subset))


def _conjuncts(condition: Expression | None) -> Iterator[Expression]:
    if isinstance(condition, Chain) and condition.rest[0][0] == "&":
        yield from (condition.first, *(operand for _, operand in condition.rest))
    elif condition is not None:
        yield condition


def _equal(name: str, value: float | str) -> Chain:
    if isinstance(value, str):
        return Chain(Column(name), (("==", Constant(value)),))
    size = Constant(float(abs(value)))
    return Chain(Column(name), (("==", Unary("-", size) if value < 0 else size),))
