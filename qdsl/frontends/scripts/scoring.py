"""Script functions on a fitted distribution and on a validation."""

from __future__ import annotations

from typing import Any

import numpy as np

from qdsl.errors import QdslError
from qdsl.frontends.scripts import arithmetic, graphics, models, results
from qdsl.frontends.scripts.lazy_values import Kind, Value, later
from qdsl.frontends.scripts.objects import flat
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.validating import check_folds
from qdsl.frontends.validating import validate as cross_validate
from qdsl.results.scan import Scan
from qdsl.syntax.tree import Apply, Name
from qdsl.syntax.values import bind


class _Distribution(Value):
    """So that `mean()` and `quantile()` know it before the script runs."""


class Plottable(Value):
    """A result with a `plot` of its own."""


def _starts_with(scope: Scope, call: Apply, kind: type[Value], *makers: str) -> bool:
    """Without computing the argument, which may draw random numbers."""
    first = call.arguments[0].value if call.arguments else None
    if isinstance(first, Name):
        return isinstance(scope.lookup(first.text), kind)
    return isinstance(first, Apply) and first.function.text in makers


def distribution(scope: Scope, call: Apply) -> Value:
    return _Distribution(Kind.RESULT, results.FUNCTIONS["distribution"](scope, call).get)


def _of_distribution(name: str, argument: str, otherwise: Function | None = None) -> Function:
    def apply(scope: Scope, call: Apply) -> Value:
        if not _starts_with(scope, call, _Distribution, "distribution"):
            if otherwise:
                return otherwise(scope, call)
            hint = f"write `{name}(distribution(m, d), 365)`"
            raise QdslError(f"`{name}()` takes a fitted distribution first", hint=hint)
        readers = {"x": scope.of_kind(Kind.RESULT), argument: scope.data}
        given = bind(call, readers, positional=2, required=1 if name == "mean" else 2)

        def compute(law: Any, *values: Any) -> Any:
            return getattr(law, name)(*(np.squeeze(flat(each).tolist()) for each in values))

        return later(compute, given.pop("x"), *given.values())

    return apply


def validate(scope: Scope, call: Apply) -> Value:
    """Of a fit on new rows, or of a formula in folds."""
    first = scope.first(call)
    if first and first.kind is Kind.FIT:
        return Plottable(Kind.RESULT, results.FUNCTIONS["validate"](scope, call).get)
    readers = dict.fromkeys(("folds", "repeats", "times", "keep"), scope.constant)
    formula, data, given = models.described(scope, call, 5, **readers)
    for name in given.keys() & {"folds", "repeats"}:
        if isinstance(given[name], float) and given[name].is_integer():
            given[name] = int(given[name])
    check_folds(given.get("folds", 5), given.get("repeats", 1))
    model = models.checked(formula, data)
    return Plottable(Kind.RESULT, lambda: cross_validate(model, data.get(), **given))


def plot(scope: Scope, call: Apply) -> Value:
    if not _starts_with(scope, call, Plottable, "validate", "scan"):
        return graphics.plot(scope, call)
    readers = {"x": scope.of_kind(Kind.RESULT), "kind": scope.word, "file": scope.output}
    given = bind(call, readers | {"caption": scope.constant}, positional=3, required=1)
    found, path = given.pop("x"), given.pop("file", None)
    scope.workspace.has_plot |= path is None

    def draw() -> Any:
        if "kind" in given and isinstance(found.get(), Scan):
            raise QdslError("a scan has one kind of plot", hint="name the file with `file =`")
        return found.get().plot(**given)

    return graphics._placed(scope, draw, path)


FUNCTIONS: dict[str, Function] = {
    **{function.__name__: function for function in (distribution, validate, plot)},
    "cdf": _of_distribution("cdf", "y"),
    "sf": _of_distribution("sf", "y"),
    "quantile": _of_distribution("quantile", "probs", arithmetic.FUNCTIONS["quantile"]),
    "mean": _of_distribution("mean", "upper", arithmetic.FUNCTIONS["mean"]),
}
