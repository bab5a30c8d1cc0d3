"""Functions that R and qdsl share, whose meaning follows from what they are given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.frontends.scripts import factor_functions, indexing, models, r_views, results
from qdsl.frontends.scripts.binding import builtin, completed
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.frontends.scripts.lazy_values import Kind, Value, derived, later
from qdsl.frontends.scripts.model_frames import tell_of_constants
from qdsl.frontends.scripts.objects import by_row, vector
from qdsl.frontends.scripts.parts import as_value, member_of, part_names
from qdsl.frontends.scripts.scope import Function, Scope, column_of
from qdsl.frontends.scripts.table_functions import unread
from qdsl.frontends.scripts.wording import summary_of_data
from qdsl.results.fit import Fit
from qdsl.syntax.rewriting import updated
from qdsl.syntax.tau_sets import level
from qdsl.syntax.tree import Apply, Argument, Member, Name, Syntax
from qdsl.syntax.values import Read, bind, boolean, number, one_of, whole, word
from qdsl.syntax.writing import written


def _maker(scope: Scope, call: Apply) -> str | None:
    """`rq`, `crq` or `lm`; `fit` for any other fit; None for what is no fit."""
    first = scope.first(call)
    return None if first is None else first.maker or ("fit" if first.kind is Kind.FIT else None)


def _bind(
    scope: Scope, call: Apply, readers: Mapping[str, Read], positional: int = 0
) -> tuple[Value, dict[str, Any]]:
    readers = {"object": lambda node, _: scope.value(node), **readers}
    given = bind(completed(call, readers), readers, positional + 1, required=1)
    return given.pop("object"), given


def _r_inference(scope: Scope) -> dict[str, Read]:
    def cluster(node: Syntax, what: str) -> str:
        return node.name.text if isinstance(node, Member) else scope.word(node, what)

    own = {"R": scope.plain(whole(1, 10**7)), "alpha": scope.plain(level), "cluster": cluster}
    return results.inference_readers(scope) | own | {"bsmethod": scope.plain(one_of("xy", "wxy"))}


def _translated(model: Value, given: dict[str, Any]) -> dict[str, Any]:
    """R's arguments for inference under qdsl's names."""
    for theirs, ours in (("R", "draws"), ("alpha", "level")):
        if theirs in given and ours in given:
            raise QdslError(f"`{theirs}` and `{ours}` say one thing", hint="keep one")
    if "R" in given:
        given["draws"] = given.pop("R")
    if "alpha" in given:
        given["level"] = round(1 - given.pop("alpha"), 12)
    if given.pop("bsmethod", None):
        unlike_r("the bootstrap gives the rows random weights, whatever the `bsmethod`")
        given.setdefault("se", "boot")
    results.check_inference(model, given)
    return given


def summary(scope: Scope, call: Apply) -> Value:
    maker, seed = _maker(scope, call), scope.workspace.seed
    if maker == "fit":
        return results.summary(scope, call)
    if maker == "rq":
        readers = _r_inference(scope) | {"covariance": scope.plain(boolean)}
        model, given = _bind(scope, call, readers, positional=1)
        view: Any = r_views.rq_summary
    elif maker == "crq":
        readers = {"taus": results.levels(scope), **_r_inference(scope)}
        model, given = _bind(scope, call, readers, positional=1)
        view = r_views.crq_summary
    else:
        return summary_of_data(scope, call)
    return later(partial(view, seed=seed, **_translated(model, given)), model, kind=Kind.RESULT)


def coef(scope: Scope, call: Apply) -> Value:
    maker = _maker(scope, call)
    if maker == "crq":
        model, given = _bind(scope, call, {"taus": results.levels(scope)}, positional=1)
        return later(partial(r_views.crq_coefficients, **given), model)
    if maker == "fit" or (maker == "rq" and len(call.arguments) > 1):
        return results.coef(scope, call)
    return _part("coefficients")(scope, call)


def _part(name: str) -> Function:
    return lambda scope, call: _padded(_bind(scope, call, {})[0], name)


def _padded(model: Value, name: str) -> Value:
    """Under `na.exclude`, the rows that were dropped get NA."""
    part, arguments = _member(model, name), model.call.arguments if model.call else []
    actions = [word(a.value) for a in arguments if a.name and a.name.text == "na.action"]
    if name == "coefficients" or model.data is None or actions != ["na.exclude"]:
        return part

    def compute(values: Any, frame: pd.DataFrame) -> Any:
        if len(values) < len(frame) and not frame.index.is_unique:
            raise QdslError("`na.exclude` needs rows with different names")
        return by_row(values.reindex(frame.index)) if len(values) < len(frame) else values

    return later(compute, part, model.data)


def member(scope: Scope, call: Apply) -> Value:
    """`owner$name`."""
    owner, name = (argument.value for argument in call.arguments)
    assert isinstance(name, Name)
    value = scope.value(owner)
    if value.kind not in (Kind.FIT, Kind.STUDY):
        value = scope.data(owner)
    if value.preview is not None:
        if column := column_of(value, name.text):
            return column
        Table(value.preview.rename(columns=str)).position(name.text, name.span)
    return _member(value, name.text)


def _member(owner: Value, name: str) -> Value:
    if owner.kind is Kind.FIT:
        own = {part.rstrip("_"): part for part in part_names(Fit)}
        if name.rstrip("_") in own:
            return later(lambda fit: as_value(getattr(fit, own[name.rstrip("_")])), owner)
        is_r = any(field.startswith(name) for field in r_views.FIELDS)
        name = indexing.part_named(name, r_views.FIELDS + ([] if is_r else list(own)))
        if name in own:
            return _member(owner, name)
        return later(lambda fit: r_views.fields(fit, owner.maker, name), owner)
    if owner.kind in (Kind.FORMULA, Kind.NOTHING):
        raise QdslError(f"{owner.kind.value} has no `{name}`", hint="fit a model first")
    return derived(lambda x: member_of(x, name), owner)


def predict(scope: Scope, call: Apply) -> Value:
    maker = _maker(scope, call)
    if maker not in ("rq", "lm"):
        return results.predict(scope, call)
    readers = {"newdata": results.rows_reader(scope)}
    if maker == "rq":
        readers["type"] = scope.plain(one_of("none", "direct", "percentile", "Qhat"))
        readers["interval"] = scope.plain(one_of("none", "confidence"))
        readers |= _r_inference(scope)
        readers |= {"tau": results.levels(scope), "rearrange": scope.plain(boolean)}
    model, given = _bind(scope, call, readers, positional=1)
    rows = given.pop("newdata", None)
    if rows is not None:
        results.check_rows(model, rows)
        tell_of_constants(scope, model)
    method = given.pop("type", None)
    if method == "percentile":
        given.setdefault("se", "boot")
    if method in ("direct", "percentile") and given.get("interval") == "confidence":
        unlike_r(f"the interval is the estimate and its standard error, not of `type` {method}")
    if given.pop("interval", "none") == "confidence":
        given.pop("rearrange", None)  # one level has nothing to cross
        view = partial(r_views.confidence, **_translated(model, given))
        return later(view, model, rows or Value.of(Kind.NOTHING, None), kind=Kind.TABLE)
    if extra := given.keys() - {"tau", "rearrange"}:
        raise QdslError(f"`{min(extra)}` is for intervals", hint='add `interval = "confidence"`')
    if rows is None and not given:
        return (_padded if maker == "lm" else _member)(model, "fitted.values")
    shaped = r_views.by_level if maker == "rq" else lambda values: values
    return later(lambda fit, x: shaped(fit.predict(x, **given)), model, rows or model.data)  # type: ignore[arg-type]


def _fits(scope: Scope, call: Apply, readers: Mapping[str, Read]) -> tuple[dict[str, Value], Any]:
    """The fits of a call, by their names or as they are written, and its other arguments."""
    own = [a for a in call.arguments if a.name and a.name.text in readers]
    given = bind(replace(call, arguments=own), readers, positional=0)
    fits, kinds = {}, [Kind.FIT] + [Kind.STUDY] * (call.function.text == "table")
    for argument in (a for a in call.arguments if not (a.name and a.name.text in readers)):
        if argument.name and not (
            isinstance(argument.value, Name | Apply) and _is_fit(scope, argument)
        ):
            bind(replace(call, arguments=[argument]), readers, positional=0)
        name = argument.name.text if argument.name else written(argument.value)
        fits[name + "'" * (name in fits)] = scope.of_kind(*kinds)(argument.value, name)
    if not fits:
        raise QdslError(f"`{call.function.text}()` needs a fitted model", call.span)
    return fits, given


def _is_fit(scope: Scope, argument: Argument) -> bool:
    value = argument.value
    found = scope.lookup(value.text) if isinstance(value, Name) else scope.value(value)
    return found is not None and found.kind in (Kind.FIT, Kind.STUDY)


def anova(scope: Scope, call: Apply) -> Value:
    readers = {"test": scope.plain(one_of("Wald", "rank")), "joint": scope.plain(boolean)}
    readers |= {"tau": results.levels(scope), **_r_inference(scope)}
    del readers["level"], readers["alpha"]
    fits, given = _fits(scope, call, readers)
    if given.pop("test", None) == "rank":
        given["se"] = "rank"
    given = _translated(next(iter(fits.values())), given)
    return later(
        lambda *all_: r_views.tests_between(list(all_), **given), *fits.values(), kind=Kind.RESULT
    )


def _criterion(name: str) -> Function:
    def apply(scope: Scope, call: Apply) -> Value:
        fits, given = _fits(scope, call, {"k": scope.plain(number)} if name == "AIC" else {})
        k = given.get("k", None if name == "BIC" else 2.0)

        def compute(*found: Any) -> Any:
            values = [r_views.criterion(fit, k) for fit in found]
            if any(each.maker and each.known.model.options.weights for each in fits.values()):
                unlike_r(f"`{name}()` counts the weights")
            if name == "BIC" and any(each.maker for each in fits.values()):
                unlike_r("`BIC()` is not NA, but what R gives for `AIC(m, k = -1)`")
            if name == "logLik":
                values = [
                    fit.glance()["df"].to_numpy() - x / 2
                    for fit, x in zip(found, values, strict=True)
                ]
            if len(found) == 1:
                return vector(values[0])
            if any(len(each) > 1 for each in values):
                raise QdslError(f"`{name}()` of several fits needs one level in each")
            sizes = [fit.glance()["df"].iloc[0] for fit in found]
            return pd.DataFrame({"df": sizes, name: [each[0] for each in values]}, list(fits))

        return later(compute, *fits.values())

    return apply


def nobs(scope: Scope, call: Apply) -> Value:
    model = bind(call, {"object": scope.of_kind(Kind.FIT)}, 1, required=1)["object"]
    return later(lambda fit: vector(fit.n_obs), model, kind=Kind.VECTOR)


def table(scope: Scope, call: Apply) -> Value:
    """Of fits, the table for a paper; of vectors, their counts."""
    from qdsl.presentation.paper.formats import check_name
    from qdsl.results.several import table as paper_table

    if not call.arguments or not _is_fit(scope, call.arguments[0]):
        return builtin(factor_functions.counts)(scope, call)
    readers = {"file": scope.output, "tau": results.levels(scope), "stars": scope.plain(boolean)}
    readers |= dict.fromkeys(("exponentiate", "intervals"), scope.plain(boolean))
    readers["labels"] = lambda node, what: later(results.as_python, scope.data(node, what))
    readers |= {"digits": scope.plain(whole(0, 15)), **results.inference_readers(scope)}
    fits, given = _fits(scope, call, readers)
    path = given.pop("file", None)
    for fit in fits.values():
        results.check_inference(fit, given)

    def compute() -> Any:
        values = {key: x.get() if isinstance(x, Value) else x for key, x in given.items()}
        found = {name: fit.get() for name, fit in fits.items()}
        own = (x if isinstance(x, dict) else {name: x} for name, x in found.items())
        return paper_table({name: fit for each in own for name, fit in each.items()}, **values)

    if path is None:
        return Value(Kind.RESULT, compute)
    check_name(path)
    return scope.workspace.writing(path, lambda: compute().save(path))


def update(scope: Scope, call: Apply) -> Value:
    """A fit of R's functions is made again from its call, as in R."""
    first = scope.first(call)
    if first is None or first.call is None:
        return models.update(scope, call)
    own = ("object", "formula", "formula.")
    changes = [a for a in call.arguments if a.name and a.name.text not in own]
    readers = {"object": unread, **dict.fromkeys(own[1:], scope.of_kind(Kind.FORMULA))}
    given = bind(
        replace(call, arguments=[a for a in call.arguments if a not in changes]), readers, 2
    )
    names = {a.name.text for a in changes if a.name}
    arguments = [a for a in first.call.arguments if not (a.name and a.name.text in names)]
    if new := given.get("formula") or given.get("formula."):
        old, *rest = arguments
        arguments = [replace(old, value=updated(old.value, new.formula, [])), *rest]  # type: ignore[arg-type]
    return scope.value(replace(first.call, span=call.span, arguments=arguments + changes))


def print_(scope: Scope, call: Apply) -> Value:
    readers = {"x": lambda node, _: scope.value(node), "digits": scope.plain(whole(1, 17))}
    given = bind(call, readers, positional=2, required=1)
    if given["x"].kind is Kind.NOTHING:
        raise QdslError("this gives nothing to print", hint="leave out `print()`")
    return printing(scope, given["x"], given.get("digits"))


def printing(scope: Scope, value: Value, digits: int | None = None) -> Value:
    def show(result: Any) -> None:
        if value.kind is Kind.FIT and value.maker:
            result = r_views.brief(result, value.maker)
        if result is not None:
            scope.workspace.console.print(result, digits)

    return later(show, value, kind=Kind.NOTHING)


FUNCTIONS: dict[str, Function] = {
    **{f.__name__: f for f in (summary, coef, predict, anova, nobs, table, update)},
    **dict.fromkeys(("resid", "residuals"), _part("residuals")),
    **dict.fromkeys(("fitted", "fitted.values"), _part("fitted.values")),
    **{name: _criterion(name) for name in ("AIC", "BIC", "logLik")},
    "coefficients": coef,
    "print": print_,
    "$": member,
}
