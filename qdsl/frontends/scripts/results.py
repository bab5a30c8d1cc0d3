"""Script functions that read, show, save and load a fit."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.files.dispatch import r_table_names, read_table
from qdsl.frontends import checks
from qdsl.frontends.checks import INFERENCE, check_predictors
from qdsl.frontends.scripts.lazy_values import Kind, Value, derived, nothing
from qdsl.frontends.scripts.objects import numbered
from qdsl.frontends.scripts.r_views import as_fields
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.scripts.shaping import as_rows
from qdsl.ir.limits import MAX_SEED
from qdsl.ir.names import BOOLEANS
from qdsl.results.fit import load as load_fit
from qdsl.syntax.formulas import lower
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.tau_sets import level
from qdsl.syntax.tree import Apply, Syntax
from qdsl.syntax.values import Read, bind, boolean, non_negative, numbers, one_of, whole, word

_MOST_DRAWS = 10_000_000
_WITHOUT_ERRORS = ("glance", "evidence", "predict_interval")


def bind_fit(
    scope: Scope, call: Apply, readers: Mapping[str, Read], positional: int, required: int = 0
) -> tuple[Value, dict[str, Any]]:
    """The fit that a call takes first, and its other arguments."""
    given = bind(call, {"model": scope.of_kind(Kind.FIT), **readers}, positional + 1, required + 1)
    return given.pop("model"), given


def levels(scope: Scope) -> Read:
    return scope.plain(lambda node, what: numbers(node, what, level))


def inference_readers(scope: Scope) -> dict[str, Read]:
    from qdsl.inference.request import METHODS

    return {
        "se": scope.plain(one_of(*METHODS)),
        "level": scope.plain(level),
        "cluster": scope.word,
        "draws": scope.plain(whole(1, _MOST_DRAWS)),
        "split": scope.plain(boolean),
    }


def _true_or_method(node: Syntax, what: str) -> Any:
    from qdsl.inference.request import METHODS

    return boolean(node, what) if word(node) in BOOLEANS else one_of(*METHODS)(node, what)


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
    if model.ready:
        Table(rows.preview).positions(model.known._record.recipe.inputs)
    elif model.formula and model.data and model.data.preview is not None:
        check_predictors(lower(model.formula), model.data.preview, rows.preview)


def rows_reader(scope: Scope, *more: Kind) -> Read:
    """Reads new rows: a table, or as in R a list."""

    def read(node: Syntax, what: str) -> Value:
        rows = scope.of_kind(Kind.TABLE, Kind.RESULT, *more)(node, what)
        return rows if rows.kind in (Kind.TABLE, *more) else derived(as_rows, rows, kind=Kind.TABLE)

    return read


def _bind_with_rows(
    scope: Scope, call: Apply, positional: int, **readers: Read
) -> tuple[Value, Value, dict[str, Any]]:
    table = rows_reader(scope, Kind.PARTS)
    model, given = bind_fit(scope, call, {"newdata": table, **readers, "data": table}, positional)
    return model, _rows(model, given, call), given


def summary(scope: Scope, call: Apply) -> Value:
    model, given = bind_fit(scope, call, inference_readers(scope), positional=1)
    check_inference(model, given)
    return Value(Kind.RESULT, lambda: model.get().summary(**given))


def _method(name: str, positional: int, required: int = 0, /, **kinds: str) -> Function:
    """A method of a fit that gives a table or a test. `kinds` says how to read its arguments."""

    def apply(scope: Scope, call: Apply) -> Value:
        read = {"levels": levels(scope), "word": scope.word, "any": scope.constant}
        read |= {"rows": rows_reader(scope), "share": scope.plain(level)}
        read |= {"numbers": scope.plain(numbers)}
        readers = {argument: read[kind] for argument, kind in kinds.items()}
        if name not in _WITHOUT_ERRORS:
            readers |= inference_readers(scope)
        if name == "smooth":
            readers["se"] = scope.plain(_true_or_method)
        if name in ("test", "test_constant", "vcov"):
            del readers["level"]
        if "data" in readers:
            readers["newdata"] = readers["data"]
        model, given = bind_fit(scope, call, readers, positional, required)
        if "newdata" in given or "data" in given or name == "predict_interval":
            given["data"] = _rows(model, given, call)
        if name not in _WITHOUT_ERRORS:
            check_inference(model, given)

        def compute() -> Any:
            values = {key: x.get() if isinstance(x, Value) else x for key, x in given.items()}
            result = getattr(model.get(), name)(**values)
            return numbered(result) if isinstance(result, pd.DataFrame) else as_fields(result)

        return Value(Kind.RESULT if name.startswith("test") else Kind.TABLE, compute)

    return apply


def coef(scope: Scope, call: Apply) -> Value:
    readers = {"tau": levels(scope), "lambda": scope.plain(non_negative)}
    model, given = bind_fit(scope, call, readers, positional=1)
    return Value(Kind.TABLE, lambda: model.get().coef(given.get("tau"), given.get("lambda")))


def predict(scope: Scope, call: Apply) -> Value:
    readers = {"tau": levels(scope), "rearrange": scope.plain(boolean)}
    model, rows, given = _bind_with_rows(scope, call, 2, **readers)
    kind = Kind.PARTS if rows.kind is Kind.PARTS else Kind.TABLE
    return Value(kind, lambda: model.get().predict(rows.get(), **given))


def score(scope: Scope, call: Apply) -> Value:
    model, rows, _ = _bind_with_rows(scope, call, 1)
    return Value(Kind.RESULT, lambda: model.get().score(rows.get()))


def simulate(scope: Scope, call: Apply) -> Value:
    readers = {"n": scope.plain(whole(1, _MOST_DRAWS)), "seed": scope.plain(whole(0, MAX_SEED))}
    model, rows, given = _bind_with_rows(scope, call, 2, **readers)
    return Value(Kind.TABLE, lambda: model.get().simulate(rows.get(), **given))


def report(scope: Scope, call: Apply) -> Value:
    model, given = bind_fit(
        scope, call, {"file": scope.output, **inference_readers(scope)}, 1, required=1
    )
    check_inference(model, given)
    path = given.pop("file")
    return scope.workspace.writing(path, lambda: model.get().report(path, **given))


def save(scope: Scope, call: Apply) -> Value:
    readers = {"file": scope.output, "include_data": scope.plain(boolean)}
    model, given = bind_fit(scope, call, readers, positional=1, required=1)
    path = given.pop("file")
    return scope.workspace.writing(path, lambda: model.get().save(path, **given))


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


FUNCTIONS: dict[str, Function] = {
    **{function.__name__: function for function in (score, simulate, report, save, load)},
    "tidy": _method("tidy", 1),
    "glance": _method("glance", 0),
    "evidence": _method("evidence", 0),
    "vcov": _method("vcov", 1, tau="levels"),
    "test": _method("test", 2, 1, terms="any", tau="levels"),
    "test_constant": _method("test_constant", 1, terms="any"),
    "predictions": _method("predictions", 2, data="rows", tau="levels"),
    "effects": _method("effects", 2, 1, term="word", by="word", data="rows"),
    "predict_interval": _method(
        "predict_interval", 2, data="rows", level="share", calibration="rows"
    ),
    "smooth": _method("smooth", 2, 1, name="word", at="numbers"),
}
