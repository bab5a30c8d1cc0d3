"""Script functions that read, show, save and load a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from inspect import Parameter, getmembers, isfunction, signature
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from qdsl.arguments import INFERENCE, ErrorMethod, Work, declared
from qdsl.compiler.resolve import resolve
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.files.dispatch import r_table_names, read_table
from qdsl.frontends import checks
from qdsl.frontends.checks import check_predictors
from qdsl.frontends.scripts.lazy_values import Kind, Value, derived, later, nothing
from qdsl.frontends.scripts.objects import flat, labels, names_of, numbered
from qdsl.frontends.scripts.r_views import as_fields
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.scripts.shaping import as_rows
from qdsl.ir.limits import MAX_SEED
from qdsl.ir.names import BOOLEANS
from qdsl.results.fit import Fit
from qdsl.results.fit import load as load_fit
from qdsl.syntax.formulas import lower
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.tau_sets import level
from qdsl.syntax.tree import Apply, Syntax
from qdsl.syntax.values import Read, bind, boolean, non_negative, numbers, one_of, whole, word

_MOST_DRAWS = 10_000_000
_NAMES = {"lambda_": "lambda", "path": "file", "data": "newdata"}  # of parameters, in scripts


def bind_fit(
    scope: Scope, call: Apply, readers: Mapping[str, Read], positional: int, required: int = 0
) -> tuple[Value, dict[str, Any]]:
    """The fit that a call takes first, and its other arguments."""
    given = bind(call, {"model": scope.of_kind(Kind.FIT), **readers}, positional + 1, required + 1)
    return given.pop("model"), given


def levels(scope: Scope) -> Read:
    return scope.plain(lambda node, what: numbers(node, what, level))


def inference_readers(scope: Scope) -> dict[str, Read]:
    return {
        "se": scope.plain(one_of(*get_args(ErrorMethod))),
        "level": scope.plain(level),
        "cluster": scope.word,
        "draws": scope.plain(whole(1, _MOST_DRAWS)),
        "split": scope.plain(boolean),
    }


def _true_or_method(node: Syntax, what: str) -> Any:
    return (
        boolean(node, what)
        if word(node) in BOOLEANS
        else one_of(*get_args(ErrorMethod))(node, what)
    )


def check_inference(model: Value, given: Mapping[str, Any]) -> None:
    if model.formula and model.data and model.data.ready:
        asked = {name: given[name] for name in INFERENCE if name in given}
        if isinstance(asked.get("se"), bool):
            del asked["se"]
        checks.check_inference(lower(model.formula), model.data.known, asked)


def _rows(model: Value, given: dict[str, Any], call: Apply) -> Value:
    """The table to apply a fit to: by default its own."""
    if "newdata" in given and "data" in given:
        raise QdslError("`newdata` and `data` are one argument", hint="keep one")
    rows: Value | None = given.pop("newdata", None) or given.pop("data", None) or model.data
    if rows is None:
        hint = f"write `{call.function.text}(m, d)`"
        raise QdslError("a loaded model needs a table to work on", hint=hint)
    check_rows(model, rows)
    return rows


def check_rows(model: Value, rows: Value) -> None:
    if rows.preview is None:
        return
    if isinstance(model.known, Fit):
        Table(rows.preview).positions(model.known.inputs)
    elif model.formula and model.data and model.data.preview is not None:
        written = lower(model.formula)
        if not resolve(written).selects:  # or only the fit can tell which columns it needs
            check_predictors(written, model.data.preview, rows.preview)


def rows_reader(scope: Scope, *more: Kind) -> Read:
    """Reads new rows: a table, or as in R a list."""

    def read(node: Syntax, what: str) -> Value:
        rows = scope.of_kind(Kind.TABLE, Kind.RESULT, *more)(node, what)
        return rows if rows.kind in (Kind.TABLE, *more) else derived(as_rows, rows, kind=Kind.TABLE)

    return read


def as_python(x: Any) -> Any:
    """One value, a list, or for values with names a dict. A table stays as it is."""
    if isinstance(x, pd.DataFrame):
        return x
    values, names = flat(x).tolist(), names_of(flat(x))
    if names is not None:
        return dict(zip(labels(names), values, strict=True))
    return values[0] if len(values) == 1 else values


def _reader(scope: Scope, parameter: Parameter) -> Read:
    """By the parameter's name or type; any other value is left to the method to check."""
    kinds = set(str(parameter.annotation).split(" | ")) - {"None"}
    by_name = inference_readers(scope) | {
        "data": rows_reader(scope, Kind.PARTS),
        "calibration": rows_reader(scope),
        "path": scope.output,
        "at": scope.plain(numbers),
        "lambda_": scope.plain(non_negative),
        "n": scope.plain(whole(1, _MOST_DRAWS)),
        "seed": scope.plain(whole(0, MAX_SEED)),
    }
    if kinds == {"ErrorMethod", "bool"}:
        return scope.plain(_true_or_method)
    if parameter.name == "tau" and kinds == {"ArrayLike"}:
        return levels(scope)
    if parameter.name in by_name:
        return by_name[parameter.name]
    if kinds in ({"bool"}, {"str"}):
        return scope.word if "str" in kinds else scope.plain(boolean)
    return lambda node, what: later(as_python, scope.data(node, what))


def method(function: Callable[..., Any], of: Kind = Kind.FIT) -> Function:
    """A method of a fit, or of another result, as a function that takes that first."""
    name, whole = function.__name__, signature(function)
    own = [p for p in whole.parameters.values() if p.name not in ("self", *declared(Work))]
    parameters = {_NAMES.get(p.name, p.name): p for p in own}
    positional = sum(p.kind is p.POSITIONAL_OR_KEYWORD for p in own)
    # A fit has its own rows, which come first in the methods that need some.
    needs_rows = any(p.name == "data" and p.default is p.empty for p in own)
    required = 0 if needs_rows else sum(p.default is p.empty for p in own)
    kind = Kind.TABLE if "DataFrame" in str(whole.return_annotation) else Kind.RESULT

    def apply(scope: Scope, call: Apply) -> Value:
        readers = {key: _reader(scope, parameter) for key, parameter in parameters.items()}
        readers |= {"data": readers["newdata"]} if "newdata" in readers else {}
        given = bind(call, {"model": scope.of_kind(of), **readers}, positional + 1, required + 1)
        model = given.pop("model")
        if needs_rows or given.keys() & {"newdata", "data"}:
            given["newdata"] = _rows(model, given, call)
        if "se" in parameters:
            check_inference(model, given)

        def compute() -> Any:
            values = {key: x.get() if isinstance(x, Value) else x for key, x in given.items()}
            result = getattr(model.get(), name)(**{parameters[k].name: values[k] for k in values})
            if isinstance(result, pd.DataFrame):
                return numbered(result)
            return as_fields(result) if hasattr(result, "df_num") else result

        if "file" in given:
            return scope.workspace.writing(given["file"], compute)
        is_lazy = name == "predict" and given["newdata"].kind is Kind.PARTS
        return Value(Kind.PARTS if is_lazy else kind, compute)

    return apply


def load(scope: Scope, call: Apply) -> Value:
    path = bind(call, {"file": scope.path}, positional=1, required=1)["file"]
    if path.suffix.lower() in (".rdata", ".rda"):
        return _load_tables(scope, path)
    model = scope.workspace.reading(path, Kind.FIT, lambda: load_fit(path))
    if model.ready:
        model.formula = formula_reader().read(model.known.formula, "model")
    return model


def _load_tables(scope: Scope, path: Path) -> Value:
    """Each data frame of R's workspace becomes a variable."""
    for name in r_table_names(path):
        read = partial(read_table, path, sheet=name)
        scope.variables[name] = scope.workspace.reading(path, Kind.TABLE, read)
    return nothing()


# `generics` and `graphics` give some of these names R's meanings too.
FUNCTIONS: dict[str, Function] = {
    **{name: method(each) for name, each in getmembers(Fit, isfunction) if name[0] != "_"},
    "load": load,
}
summary, coef, predict = map(FUNCTIONS.__getitem__, ("summary", "coef", "predict"))
