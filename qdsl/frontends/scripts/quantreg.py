"""quantreg's `rq` and `crq`, and R's `lm`, with R's arguments and defaults."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from qdsl.errors import QdslError
from qdsl.frontends.scripts.binding import completed
from qdsl.frontends.scripts.lazy_values import Kind, Value, later
from qdsl.frontends.scripts.linear_model import LeastSquares, least_squares
from qdsl.frontends.scripts.model_differences import tell_differences, tell_of_dot
from qdsl.frontends.scripts.models import bind_with_options, checked, fitted, joined_to_data
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.frontends.scripts.table_functions import unread
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.tree import Apply, Argument, Formula, Name, Syntax, Text
from qdsl.syntax.values import Read, boolean, numbers, one_of, ungrouped, word

_EXACT = ("br", "fn", "fnb", "pfn", "pfnb", "sfn")  # all solve the same program
_OTHER_METHODS = {
    "lasso": "write `penalty = lasso, standardize = FALSE`, with `lambda` divided by 2n",
    "scad": "write `penalty = scad`",
    "conquer": "leave it out: the exact fit is as fast",
}
_NA_ACTIONS = one_of("na.omit", "na.exclude", "na.fail")
_ALL_LEVELS = "[0.01, 0.99]"


def _bound(
    scope: Scope, call: Apply, positional: int, **own: Read
) -> tuple[dict[str, Any], list[Argument]]:
    readers: dict[str, Read] = {"formula": scope.of_kind(Kind.FORMULA), **own}
    readers |= {"data": scope.of_kind(Kind.TABLE), "subset": unread, "na.action": _NA_ACTIONS}
    readers |= {"method": unread, "model": scope.plain(boolean)}
    names = [*readers, "weights"]
    call = _all_named(completed(call, names), list(readers)[:positional])
    given, options = bind_with_options(scope, call, readers, positional=0)
    formula = _option("formula", given["formula"].formula)
    others = [a for a in call.arguments if a.name and a.name.text != "formula"]
    given["call"] = replace(call, arguments=[formula, *others])  # for `update()`
    if given.get("na.action") == "na.fail":
        options.append(_option("missing", Text(call.span, "error")))
    return given, options


def _all_named(call: Apply, order: list[str]) -> Apply:
    taken = {argument.name.text for argument in call.arguments if argument.name}
    free = [name for name in order if name not in taken]
    named = [a if a.name or not free else _option(free.pop(0), a.value) for a in call.arguments]
    return replace(call, arguments=named)


def _option(name: str, value: Syntax, sign: str = "=") -> Argument:
    return Argument(value.span, value, Name(value.span, name), sign)


def _model(
    scope: Scope, call: Apply, given: dict[str, Any], options: list[Argument]
) -> tuple[Formula, Value]:
    formula = given["formula"].formula
    formula = replace(formula, options=formula.options + options)
    return joined_to_data(scope, call, formula, given.get("data"), given.get("subset"), in_r=True)


def _as_in_r(model: Value, call: Apply) -> Value:
    """A fit that gives its results as R's function does, and says where it differs from it."""

    def compute() -> Any:
        assert model.data is not None
        fit, frame = model.get(), model.data.get()
        if isinstance(fit, LeastSquares):
            recipe, n_obs = fit.recipe, len(fit.parts["residuals"])
        else:
            recipe, n_obs = fit._record.recipe, fit.n_obs
        n_rows = len((model.data.whole or model.data).get())
        tell_differences(call.function.text, recipe, frame, n_obs < n_rows)
        tell_of_dot(call, frame, n_obs)
        return fit

    return replace(model, compute=compute, call=call)


def _is_censored(formula: Formula) -> bool:
    left = formula.left and ungrouped(formula.left)
    return isinstance(left, Apply) and left.function.text == "Surv"


def rq(scope: Scope, call: Apply) -> Value:
    given, options = _bound(scope, call, 4, tau=unread)
    if "method" in given and (method := scope.word(given["method"], "method")) not in _EXACT:
        hint = _OTHER_METHODS.get(method, "leave it out")
        raise QdslError(f"`rq()` has no method `{method}` here", given["method"].span, hint)
    for option in options:
        if option.name and option.name.text == "tau" and _is_negative(option.value):
            hint = "for the whole process write `tau in [0.01, 0.99], grid = exact`"
            raise QdslError("`tau` must lie between 0 and 1", option.span, hint)
    if _is_censored(given["formula"].formula):
        hint = 'write `crq(..., method = "PengHuang")`'
        raise QdslError("`rq()` takes no censored response", call.span, hint)
    return _as_in_r(fitted(*_model(scope, call, given, options), call), given["call"])


def _is_negative(node: Syntax) -> bool:
    try:
        return numbers(node, "tau")[0] < 0
    except QdslError:
        return False


def crq(scope: Scope, call: Apply) -> Value:
    given, options = _bound(scope, call, 4, taus=unread)
    method = scope.word(given["method"], "method") if "method" in given else "Powell"
    if not (len(method) > 1 and "PengHuang".startswith(method)):
        hint = 'write `method = "PengHuang"`, the one censored estimator here'
        raise QdslError(f"`crq()` has no method `{method}` here", call.span, hint)
    formula = given["formula"].formula
    if not _is_censored(formula):
        raise QdslError("`crq()` needs a response `Surv(time, event)`", formula.span)
    if "taus" in given:
        options += scope.options([_option("tau", given["taus"])])
    if not any(option.name and option.name.text == "tau" for option in options + formula.options):
        options.append(_option("tau", formula_reader().read(_ALL_LEVELS, "value"), "in"))
    formula, data = _model(scope, call, given, options)
    response = ungrouped(formula.left or formula)
    assert isinstance(response, Apply)
    if not any(a.name and a.name.text == "log" for a in response.arguments):
        no_log = _option("log", Name(response.span, "false"))
        formula = replace(formula, left=replace(response, arguments=[*response.arguments, no_log]))
    return _as_in_r(fitted(formula, data, call), given["call"])


def lm(scope: Scope, call: Apply) -> Value:
    given, options = _bound(scope, call, 3)
    extra = [o for o in options + given["formula"].formula.options if o.name]
    for option in extra:
        if option.name and option.name.text not in ("weights", "missing"):
            raise QdslError(f"`lm()` has no argument `{option.name.text}`", option.span)
    if (
        _is_censored(given["formula"].formula)
        or word(given.get("method", Text(None, "qr"))) != "qr"
    ):
        raise QdslError("`lm()` fits plain least squares only", call.span)
    formula, data = _model(scope, call, given, options)
    model = checked(formula, data)
    result = later(lambda frame: least_squares(model, frame), data, kind=Kind.RESULT)
    return _as_in_r(replace(result, formula=formula, data=data), given["call"])


FUNCTIONS: dict[str, Function] = {"rq": rq, "crq": crq, "lm": lm}
