"""Script functions that read, show, save and load a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from inspect import signature
from typing import Any

from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.frontends.batch import as_text
from qdsl.frontends.checks import INFERENCE, check_inference, check_predictors
from qdsl.frontends.figures import check_figure_name, write_figure
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.scripts.tables import numbered
from qdsl.frontends.scripts.values import Kind, Value
from qdsl.frontends.terminal import show
from qdsl.ir.limits import MAX_SEED
from qdsl.results.fit import load as load_fit
from qdsl.syntax.formulas import lower
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.tau_sets import level
from qdsl.syntax.tree import Apply, Name, Syntax
from qdsl.syntax.values import Read, bind, boolean, non_negative, numbers, one_of, whole

_MOST_DRAWS = 10_000_000


def _bind(
    scope: Scope, call: Apply, readers: Mapping[str, Read], positional: int, required: int = 0
) -> tuple[Value, dict[str, Any]]:
    """The fit that a call takes first, and its other arguments."""
    given = bind(call, {"model": scope.of_kind(Kind.FIT), **readers}, positional + 1, required + 1)
    return given.pop("model"), given


def _word(scope: Scope) -> Read:
    """Reads text, or a bare name that is no variable's, such as that of a column."""

    def read(node: Syntax, what: str) -> str:
        node = scope.resolved(node)
        return node.text if isinstance(node, Name) else scope.text(node, what)

    return read


def _levels(scope: Scope) -> Read:
    return scope.plain(lambda node, what: numbers(node, what, level))


def _inference(scope: Scope) -> dict[str, Read]:
    from qdsl.inference.request import METHODS

    return {
        "se": scope.plain(one_of(*METHODS)),
        "level": scope.plain(level),
        "cluster": _word(scope),
        "draws": scope.plain(whole(1, _MOST_DRAWS)),
        "split": scope.plain(boolean),
    }


def _check_inference(model: Value, given: Mapping[str, Any]) -> None:
    if model.formula and model.data and model.data.ready:
        asked = {name: given[name] for name in INFERENCE if name in given}
        check_inference(lower(model.formula), model.data.known, asked)


def _rows(model: Value, given: dict[str, Any], call: Apply) -> Value:
    """The table to apply a fit to: by default its own."""
    if "newdata" in given and "data" in given:
        raise QdslError("`newdata` and `data` are one argument", hint="keep one")
    rows: Value | None = given.pop("newdata", None) or given.pop("data", None) or model.data
    if rows is None:
        hint = f"write `{call.function.text}(m, d)`"
        raise QdslError("a loaded model needs a table to work on", hint=hint)
    if rows.ready and model.ready:
        Table(rows.known).positions(model.known._record.recipe.inputs)
    elif rows.ready and model.formula and model.data and model.data.ready:
        check_predictors(lower(model.formula), model.data.known, rows.known)
    return rows


def _bind_with_rows(
    scope: Scope, call: Apply, positional: int, **readers: Read
) -> tuple[Value, Value, dict[str, Any]]:
    table = scope.of_kind(Kind.TABLE)
    model, given = _bind(scope, call, {"newdata": table, **readers, "data": table}, positional)
    return model, _rows(model, given, call), given


def summary(scope: Scope, call: Apply) -> Value:
    model, given = _bind(scope, call, _inference(scope), positional=1)
    _check_inference(model, given)
    return Value(Kind.RESULT, lambda: model.get().summary(**given))


def tidy(scope: Scope, call: Apply) -> Value:
    model, given = _bind(scope, call, _inference(scope), positional=1)
    _check_inference(model, given)
    return Value(Kind.TABLE, lambda: numbered(model.get().tidy(**given)))


def test_constant(scope: Scope, call: Apply) -> Value:
    readers = {"terms": scope.constant, **_inference(scope)}
    del readers["level"]
    model, given = _bind(scope, call, readers, positional=1)
    _check_inference(model, given)
    return Value(Kind.RESULT, lambda: model.get().test_constant(**given))


def coef(scope: Scope, call: Apply) -> Value:
    readers = {"tau": _levels(scope), "lambda": scope.plain(non_negative)}
    model, given = _bind(scope, call, readers, positional=1)
    return Value(Kind.TABLE, lambda: model.get().coef(given.get("tau"), given.get("lambda")))


def predict(scope: Scope, call: Apply) -> Value:
    readers = {"tau": _levels(scope), "rearrange": scope.plain(boolean)}
    model, rows, given = _bind_with_rows(scope, call, 2, **readers)
    return Value(Kind.TABLE, lambda: model.get().predict(rows.get(), **given))


def score(scope: Scope, call: Apply) -> Value:
    model, rows, _ = _bind_with_rows(scope, call, 1)
    return Value(Kind.RESULT, lambda: model.get().score(rows.get()))


def simulate(scope: Scope, call: Apply) -> Value:
    readers = {"n": scope.plain(whole(1, _MOST_DRAWS)), "seed": scope.plain(whole(0, MAX_SEED))}
    model, rows, given = _bind_with_rows(scope, call, 2, **readers)
    return Value(Kind.TABLE, lambda: model.get().simulate(rows.get(), **given))


def smooth(scope: Scope, call: Apply) -> Value:
    readers = {"name": _word(scope), "at": scope.plain(numbers)}
    model, given = _bind(scope, call, readers, positional=2, required=1)
    return Value(Kind.TABLE, lambda: model.get().smooth(**given))


def plot(scope: Scope, call: Apply) -> Value:
    from qdsl.presentation.plots import KINDS, WITH_BANDS

    readers: dict[str, Read] = {"kind": scope.plain(one_of(*KINDS)), "file": scope.output}
    common = [a for a in call.arguments if not a.name or a.name.text in ("model", *readers)]
    model, given = _bind(scope, replace(call, arguments=common), readers, positional=2)
    kind = given.get("kind", "coef")
    special = {"data": scope.of_kind(Kind.TABLE), "x": _word(scope), "tau": _levels(scope)}
    own = {name: special.get(name, scope.constant) for name in _keywords(KINDS[kind])}
    own |= _inference(scope) if kind in WITH_BANDS else {}
    # The common arguments are already read, and are listed only to be suggested.
    rest = [argument for argument in call.arguments if argument not in common]
    options = bind(replace(call, arguments=rest), readers | own, positional=0)
    if "file" not in given:
        raise QdslError("a script draws to a file", hint='add `file = "plot.png"`')
    check_figure_name(given["file"])
    _check_inference(model, options)

    def draw() -> None:
        values = {name: o.get() if isinstance(o, Value) else o for name, o in options.items()}
        if len(values.get("tau", ())) == 1:
            (values["tau"],) = values["tau"]
        write_figure(model.get().plot(kind, **values), given["file"])

    return scope.writing(given["file"], draw)


def _keywords(function: Callable[..., object]) -> list[str]:
    parameters = signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def report(scope: Scope, call: Apply) -> Value:
    model, given = _bind(scope, call, {"file": scope.output, **_inference(scope)}, 1, required=1)
    _check_inference(model, given)
    path = given.pop("file")
    return scope.writing(path, lambda: model.get().report(path, **given))


def save(scope: Scope, call: Apply) -> Value:
    readers = {"file": scope.output, "include_data": scope.plain(boolean)}
    model, given = _bind(scope, call, readers, positional=1, required=1)
    path = given.pop("file")
    return scope.writing(path, lambda: model.get().save(path, **given))


def load(scope: Scope, call: Apply) -> Value:
    path = bind(call, {"file": scope.path}, positional=1, required=1)["file"]
    model = scope.reading(path, Kind.FIT, lambda: load_fit(path))
    if model.ready:
        model.formula = formula_reader().read(model.known.formula, "model")
    return model


def print_(scope: Scope, call: Apply) -> Value:
    value = bind(call, {"x": lambda node, _: scope.value(node)}, positional=1, required=1)["x"]
    if value.kind is Kind.NOTHING:
        raise QdslError("this gives nothing to print", hint="leave out `print()`")
    return printing(value)


def printing(value: Value) -> Value:
    return Value(Kind.NOTHING, lambda: show(as_text(value.get())))


_NAMED_ALIKE = (summary, tidy, test_constant, coef, predict, score, simulate, smooth, plot, report)
FUNCTIONS: dict[str, Function] = {
    **{function.__name__: function for function in (*_NAMED_ALIKE, save, load)},
    "print": print_,
}
