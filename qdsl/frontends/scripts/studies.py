"""`study()` in scripts."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qdsl.errors import QdslError
from qdsl.frontends.scripts import results
from qdsl.frontends.scripts.lazy_values import Kind, Value
from qdsl.frontends.scripts.models import described
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.studies import check_variants
from qdsl.frontends.studies import study as study_of
from qdsl.frontends.variants import grouped_models, varied_models
from qdsl.results.study import Study
from qdsl.syntax.formulas import lower
from qdsl.syntax.tree import Apply, Formula, Name, Syntax, Text
from qdsl.syntax.values import numbers, ungrouped
from qdsl.syntax.writing import written


def study(scope: Scope, call: Apply) -> Value:
    def by(node: Syntax, what: str) -> list[str]:
        return [scope.word(item, what) for item in _items(node)]

    def vary(node: Syntax, what: str) -> dict[str, list[Any]]:
        if not (_is_call(node, "list") and all(a.name for a in node.arguments)):  # type: ignore[attr-defined]
            hint = "such as `vary = list(penalty = c(lasso, scad), seed = 1:2)`"
            raise QdslError("`vary` must be a `list()` of named options", node.span, hint)
        return {a.name.text: _values(scope, a.value) for a in node.arguments}  # type: ignore[attr-defined]

    formula, data, given = described(scope, call, 4, vary=vary, by=by)
    model = lower(formula)
    variants = varied_models(model, given.get("vary"))
    if data.ready:
        check_variants(grouped_models(variants, given.get("by"), data.known), data.known)
    return Value(Kind.STUDY, lambda: study_of(model, data.get(), **given))


def _is_call(node: Syntax, *functions: str) -> bool:
    return isinstance(node, Apply) and node.function.text in functions


def _items(node: Syntax) -> list[Syntax]:
    node = ungrouped(node)
    is_list = isinstance(node, Apply) and _is_call(node, "c", "list")
    return [argument.value for argument in node.arguments] if is_list else [node]  # type: ignore[attr-defined]


def _values(scope: Scope, node: Syntax) -> list[Any]:
    """Each member of `c()`, or each item of `list()`, which may itself hold several levels."""
    items = _items(node)
    if not _is_call(node, "list"):
        items = [each for item in items for each in _items(_resolved(scope, item))]
    return [_value(_resolved(scope, item)) for item in items]


def _resolved(scope: Scope, node: Syntax) -> Syntax:
    held = scope.lookup(node.text) if isinstance(node, Name) else None
    if held and held.kind is Kind.FORMULA and held.formula:
        return replace(held.formula, span=node.span)
    return node if isinstance(node, Formula) else scope.resolved(node)


def _value(node: Syntax) -> Any:
    if isinstance(node, Text) or node == Name(None, "NULL"):
        return getattr(node, "value", None)
    try:
        first, *more = numbers(node, "vary")
    except QdslError:
        return written(node)
    return [first, *more] if more else int(first) if first.is_integer() else first


def _of_a_study_too(name: str) -> Function:
    own = results.method(getattr(Study, name), Kind.STUDY)

    def apply(scope: Scope, call: Apply) -> Value:
        first = scope.first(call)
        is_study = first is not None and first.kind is Kind.STUDY
        return (own if is_study else results.FUNCTIONS.get(name, own))(scope, call)

    return apply


FUNCTIONS: dict[str, Function] = {
    "study": study,
    **{name: _of_a_study_too(name) for name in ("tidy", "glance", "selection", "report")},
}
