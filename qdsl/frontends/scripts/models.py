"""Script functions that take a formula and data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, cast

from qdsl.compiler.resolve import resolve
from qdsl.design.frames import suggesting_backticks
from qdsl.errors import QdslError
from qdsl.frontends.api import explain as explain_model
from qdsl.frontends.api import fit_model
from qdsl.frontends.checks import check_columns, require_in_memory
from qdsl.frontends.scripts.lazy_values import Kind, Value
from qdsl.frontends.scripts.model_frames import ModelFrame, uses_variables
from qdsl.frontends.scripts.objects import numbered
from qdsl.frontends.scripts.parts import with_parts
from qdsl.frontends.scripts.results import levels
from qdsl.frontends.scripts.scope import Function, Scope, formula_value
from qdsl.frontends.scripts.table_functions import rows_where, unread
from qdsl.frontends.splits import compare as compare_models
from qdsl.frontends.splits import stability as stability_of
from qdsl.frontends.updating import field_of, idle_options
from qdsl.ir.limits import MAX_SEED
from qdsl.ir.model import Model
from qdsl.syntax.formulas import lower
from qdsl.syntax.options import COLUMN_OPTIONS, READERS
from qdsl.syntax.rewriting import is_template, updated
from qdsl.syntax.tree import Apply, Argument, Formula, Name, Number, Syntax
from qdsl.syntax.values import Read, above, bind, whole
from qdsl.syntax.writing import written

_MOST_SPLITS = 1_000_000
_NULL = Name(None, "NULL")


def bind_with_options(
    scope: Scope, call: Apply, readers: Mapping[str, Read], positional: int
) -> tuple[dict[str, Any], list[Argument]]:
    """A call's own arguments, and the options of the model that stand among them."""
    names = READERS.keys() - {"subset"}  # as an argument it may use all that a script can compute
    options = [a for a in call.arguments if a.name and a.name.text in names]
    own = [a for a in call.arguments if not (a.name and a.name.text in names)]
    suggested = {**readers, **dict.fromkeys(READERS, unread)}
    given = bind(replace(call, arguments=own), suggested, positional, required=1)
    return given, scope.options(options)


def _formula_of(value: Value) -> Formula:
    if value.formula is None:
        hint = "use the model that was saved, or write its formula"
        raise QdslError("the formula of this model is not known before the script runs", hint=hint)
    return value.formula


def joined_to_data(
    scope: Scope,
    call: Apply,
    formula: Formula,
    data: Value | None,
    subset: Syntax | None = None,
    in_r: bool = False,
) -> tuple[Formula, Value]:
    """The formula with the script's variables and seed in place, and the table that it reads."""
    frame = ModelFrame(scope, data)
    formula, options = frame.formula(formula), []
    for option in formula.options:
        names_column = option.name and option.name.text in (*COLUMN_OPTIONS, "subset")
        options.append(frame.option(option) if names_column else option)
    seed = scope.workspace.seed
    if seed is not None and not any(a.name and a.name.text == "seed" for a in options):
        options.append(Argument(None, Number(None, seed), Name(None, "seed")))
    table = frame.table(call)
    if subset is not None:
        require_in_memory(table.known, "`subset`")
        whole, table = table, rows_where(scope, table, subset, or_numbers=in_r)
        table.whole = whole
    return replace(formula, options=options), table


def checked(formula: Formula, data: Value | None) -> Model:
    with suggesting_backticks(data and data.preview):
        model = lower(formula)
    resolve(model)
    if data is not None and data.preview is not None:
        check_columns(model, data.known if data.kind is Kind.PARTS else data.preview)
    return model


def described(
    scope: Scope, call: Apply, positional: int = 2, **more: Read
) -> tuple[Formula, Value, dict[str, Any]]:
    """The formula, with the call's options added, the data, and `more` arguments."""
    formula = scope.of_kind(Kind.FORMULA, Kind.FIT)
    readers = {
        "formula": formula,
        "data": scope.of_kind(Kind.TABLE, Kind.PARTS),
        **more,
        "subset": unread,
    }
    given, options = bind_with_options(scope, call, readers, positional)
    tree, data = _formula_of(given["formula"]), given.get("data", given["formula"].data)
    tree = replace(tree, options=tree.options + options)
    rest = {name: given[name] for name in more if name in given}
    return *joined_to_data(scope, call, tree, data, given.get("subset")), rest


def fitted(formula: Formula, data: Value, call: Apply) -> Value:
    model = checked(formula, data)
    where = f"{call.span.file}:{call.span.line}: " if call.span else ""

    return Value(Kind.FIT, lambda: fit_model(model, data.get(), where), formula, data)


def fit(scope: Scope, call: Apply) -> Value:
    formula, data, _ = described(scope, call)
    return fitted(formula, data, call)


def update(scope: Scope, call: Apply) -> Value:
    readers = {
        "object": scope.of_kind(Kind.FORMULA, Kind.FIT),
        "formula": scope.of_kind(Kind.FORMULA),
        "data": scope.of_kind(Kind.TABLE, Kind.PARTS),
    }
    given, options = bind_with_options(scope, call, readers, positional=2)
    old, new = given["object"], given["formula"].formula if "formula" in given else None
    data, subset = given.get("data", old.data), given.get("subset")
    if subset is not None:  # it replaces the old one, whether an argument or an option gave that
        data = given.get("data", data and (data.whole or data))
        stays = old.kind is Kind.FORMULA  # which has no rows to take yet
        options.append(Argument(subset.span, subset if stays else _NULL, Name(None, "subset")))
    formula = updated(_formula_of(old), new, options)
    formula = replace(formula, options=[a for a in formula.options if a.value != _NULL])
    inherited = [a for a in _formula_of(old).options if any(a is b for b in formula.options)]
    if old.kind is Kind.FIT:
        formula, data = joined_to_data(
            scope, call, formula, data, None if subset == _NULL else subset
        )
        return _blaming(call, lambda: fitted(_applying(formula, inherited), data, call))
    if not (is_template(formula) or uses_variables(scope, formula)):
        formula = _applying(formula, inherited)
    if "data" in given:
        hint = "write `fit(update(f, ...), data = d)`"
        raise QdslError("a formula has no `data` to update", call.span, hint)
    return formula_value(formula)


def _applying(formula: Formula, inherited: list[Argument]) -> Formula:
    """Without the inherited options that no longer apply."""
    idle = idle_options(lower(formula), [field_of(a.name.text) for a in inherited if a.name])
    kept = [a for a in formula.options if not (a.name and field_of(a.name.text) in idle)]
    return replace(formula, options=kept)


def _blaming(call: Apply, make: Callable[[], Value]) -> Value:
    """What an update inherits was sound where it was written, so a refusal points at the update."""
    try:
        return make()
    except QdslError as error:
        own, span = error.span, call.span
        is_inside = own and span and own.file and span.start <= own.start < span.end
        raise QdslError(error.message, own if is_inside else span, error.hint) from None


def formula(scope: Scope, call: Apply) -> Value:
    source = bind(call, {"x": scope.of_kind(Kind.FORMULA, Kind.FIT)}, 1, required=1)["x"]
    if source.maker and source.call:  # as in R, without the call's `tau` and `weights`
        return formula_value(cast(Formula, source.call.arguments[0].value))
    return formula_value(_formula_of(source))


def explain(scope: Scope, call: Apply) -> Value:
    formula, data, _ = described(scope, call)
    model = checked(formula, data)
    return Value(Kind.RESULT, lambda: explain_model(model, data.get()))


def _splitting(scope: Scope) -> dict[str, Read]:
    return {"splits": scope.plain(whole(2, _MOST_SPLITS)), "train": scope.plain(above(0))}


def stability(scope: Scope, call: Apply) -> Value:
    formula, data, settings = described(scope, call, 3, **_splitting(scope))
    model = checked(formula, data)
    return Value(Kind.RESULT, lambda: with_parts(stability_of(model, data.get(), **settings)))


def compare(scope: Scope, call: Apply) -> Value:
    readers = {"data": scope.of_kind(Kind.TABLE), "tau": levels(scope), **_splitting(scope)}
    readers |= {"seed": scope.plain(whole(0, MAX_SEED)), "scale": scope.word}
    settings = bind(replace(call, arguments=[a for a in call.arguments if a.name]), readers, 0)
    data, read = settings.pop("data", None), scope.of_kind(Kind.FIT, Kind.FORMULA, Kind.STUDY)
    models = {written(a): read(a.value, "model") for a in call.arguments if not a.name}
    is_study = [model.kind for model in models.values()] == [Kind.STUDY]
    if len(models) < 2 and not is_study:
        raise QdslError("`compare()` needs two or more models", hint="write `compare(m, m2)`")
    first_fit = next((model for model in models.values() if model.kind is Kind.FIT), None)
    if data is None and first_fit is None and not is_study:
        raise QdslError("formulas need data to be compared on", hint="add `data = d`")
    for model in models.values():
        if model.formula:
            checked(model.formula, data or model.data or (first_fit and first_fit.data))

    def compute() -> object:
        named = {name: model.get() for name, model in models.items()}
        named = named.popitem()[1] if is_study else named
        return numbered(compare_models(named, data=data.get() if data else None, **settings))

    return Value(Kind.TABLE, compute)


FUNCTIONS: dict[str, Function] = {
    **{function.__name__: function for function in (fit, explain, stability, compare)},
    "formula": formula,
    "as.formula": formula,
}
