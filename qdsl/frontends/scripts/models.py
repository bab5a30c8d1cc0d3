"""Script functions that take a formula and data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qdsl.compiler.assembly import solve
from qdsl.compiler.plan import make_plan
from qdsl.compiler.resolve import resolve
from qdsl.design import as_frame
from qdsl.errors import QdslError
from qdsl.frontends.api import explain as explain_model
from qdsl.frontends.batch import finished
from qdsl.frontends.checks import check_columns
from qdsl.frontends.scripts.scope import Function, Scope, formula_value
from qdsl.frontends.scripts.tables import cut, numbered, unread
from qdsl.frontends.scripts.values import Kind, Value
from qdsl.frontends.splits import compare as compare_models
from qdsl.frontends.splits import stability as stability_of
from qdsl.ir.limits import MAX_SEED
from qdsl.ir.model import Model
from qdsl.results.fit import Fit
from qdsl.syntax.formulas import lower
from qdsl.syntax.options import READERS
from qdsl.syntax.rewriting import updated
from qdsl.syntax.tree import Apply, Argument, Formula
from qdsl.syntax.values import Read, above, bind, whole
from qdsl.syntax.writing import written

_MOST_SPLITS = 1_000_000


def _bind_with_options(
    scope: Scope, call: Apply, readers: Mapping[str, Read], positional: int
) -> tuple[dict[str, Any], list[Argument]]:
    """A call's own arguments, and the options of the model that stand among them."""
    options = [a for a in call.arguments if a.name and a.name.text in READERS]
    own = [a for a in call.arguments if not (a.name and a.name.text in READERS)]
    suggested = {**readers, **dict.fromkeys(READERS, unread)}
    given = bind(replace(call, arguments=own), suggested, positional, required=1)
    return given, scope.options(options)


def _formula_of(value: Value) -> Formula:
    if value.formula is None:
        hint = "use the model that was saved, or write its formula"
        raise QdslError("the formula of this model is not known before the script runs", hint=hint)
    return value.formula


def _data_of(given: Mapping[str, Any], source: Value, call: Apply) -> Value:
    data: Value | None = given.get("data", source.data)
    if data is None:
        hint = 'read a table with `d <- read.csv("d.csv")`, and add `data = d`'
        raise QdslError(f"`{call.function.text}()` needs its argument `data`", call.span, hint)
    return data


def _checked(formula: Formula, data: Value | None) -> Model:
    model = lower(formula)
    resolve(model)
    if data is not None and data.ready:
        check_columns(model, data.known)
    return model


def _described(
    scope: Scope, call: Apply, positional: int = 2, **more: Read
) -> tuple[Formula, Value, dict[str, Any]]:
    """The formula, with the call's options added, the data, and `more` arguments."""
    formula = scope.of_kind(Kind.FORMULA, Kind.FIT)
    readers = {"formula": formula, "data": scope.of_kind(Kind.TABLE), **more, "subset": unread}
    given, options = _bind_with_options(scope, call, readers, positional)
    tree, data = _formula_of(given["formula"]), _data_of(given, given["formula"], call)
    if "subset" in given:
        data = cut(scope, data, given["subset"])
    rest = {name: given[name] for name in more if name in given}
    return replace(tree, options=tree.options + options), data, rest


def _fitted(formula: Formula, data: Value, call: Apply) -> Value:
    model = _checked(formula, data)
    where = f"{call.span.file}:{call.span.line}: " if call.span else ""

    def compute() -> Fit:
        frame = as_frame(data.get())
        plan = make_plan(model, resolve(model), frame)
        return finished(solve(plan), plan, frame, where)

    return Value(Kind.FIT, compute, formula, data)


def fit(scope: Scope, call: Apply) -> Value:
    formula, data, _ = _described(scope, call)
    return _fitted(formula, data, call)


def update(scope: Scope, call: Apply) -> Value:
    readers = {
        "object": scope.of_kind(Kind.FORMULA, Kind.FIT),
        "formula": scope.of_kind(Kind.FORMULA),
        "data": scope.of_kind(Kind.TABLE),
    }
    given, options = _bind_with_options(scope, call, readers, positional=2)
    old, new = given["object"], given["formula"].formula if "formula" in given else None
    formula = updated(_formula_of(old), new, options)
    if old.kind is Kind.FIT:
        return _fitted(formula, _data_of(given, old, call), call)
    if "data" in given:
        hint = "write `fit(update(f, ...), data = d)`"
        raise QdslError("a formula has no `data` to update", call.span, hint)
    return formula_value(formula)


def formula(scope: Scope, call: Apply) -> Value:
    source = bind(call, {"x": scope.of_kind(Kind.FORMULA, Kind.FIT)}, 1, required=1)["x"]
    return formula_value(_formula_of(source))


def explain(scope: Scope, call: Apply) -> Value:
    formula, data, _ = _described(scope, call)
    model = _checked(formula, data)
    return Value(Kind.RESULT, lambda: explain_model(model, data.get()))


def _splitting(scope: Scope) -> dict[str, Read]:
    return {"splits": scope.plain(whole(2, _MOST_SPLITS)), "train": scope.plain(above(0))}


def stability(scope: Scope, call: Apply) -> Value:
    formula, data, settings = _described(scope, call, 3, **_splitting(scope))
    model = _checked(formula, data)
    return Value(Kind.RESULT, lambda: stability_of(model, data.get(), **settings))


def compare(scope: Scope, call: Apply) -> Value:
    readers = {"data": scope.of_kind(Kind.TABLE), **_splitting(scope)}
    readers["seed"] = scope.plain(whole(0, MAX_SEED))
    settings = bind(replace(call, arguments=[a for a in call.arguments if a.name]), readers, 0)
    data, read = settings.pop("data", None), scope.of_kind(Kind.FIT, Kind.FORMULA)
    models = {written(a): read(a.value, "model") for a in call.arguments if not a.name}
    if len(models) < 2:
        raise QdslError("`compare()` needs two or more models", hint="write `compare(m, m2)`")
    first_fit = next((model for model in models.values() if model.kind is Kind.FIT), None)
    if data is None and first_fit is None:
        raise QdslError("formulas need data to be compared on", hint="add `data = d`")
    for model in models.values():
        if model.formula:
            _checked(model.formula, data or model.data or (first_fit and first_fit.data))

    def compute() -> object:
        named = {name: model.get() for name, model in models.items()}
        return numbered(compare_models(named, data=data.get() if data else None, **settings))

    return Value(Kind.TABLE, compute)


FUNCTIONS: dict[str, Function] = {
    **{function.__name__: function for function in (fit, update, explain, stability, compare)},
    "formula": formula,
    "as.formula": formula,
}
