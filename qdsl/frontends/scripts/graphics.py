"""Script functions that plot: qdsl's pictures of a fit, and R's base graphics."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from inspect import signature
from typing import Any

from qdsl.errors import QdslError, warn
from qdsl.frontends.figures import check_figure_name, write_figure
from qdsl.frontends.scripts import drawing, results
from qdsl.frontends.scripts.devices import Device, current
from qdsl.frontends.scripts.drawing import FRAME, MARKS
from qdsl.frontends.scripts.lazy_values import Kind, Value, later, nothing
from qdsl.frontends.scripts.literals import as_call
from qdsl.frontends.scripts.objects import Fields, flat, floats, vector
from qdsl.frontends.scripts.scope import Function, Scope
from qdsl.results.study import Study
from qdsl.syntax.tree import Apply, Argument, Syntax, Text
from qdsl.syntax.values import Read, bind, one_of
from qdsl.syntax.writing import written

# Settings of R's graphics that have no counterpart here.
_COSMETIC = re.compile(
    r"las|bty|mar|oma|mgp|tck|tcl|xpd|bg|border|inset|pty|frame.plot|ann|sub|family|mfcol|"
    r"[xy]ax[st]|(cex|font|col)\.\w+|font|cex|col|lwd|lcol|pch|main|mfrow|nrow|ncol|[xy]l(ab|im)"
)
Draw = Callable[[Device, dict[str, Any]], None]


def _without_cosmetics(call: Apply, known: Sequence[str]) -> Apply:
    names = [a.name.text if a.name else "" for a in call.arguments]
    idle = [name for name in names if name not in known and _COSMETIC.fullmatch(name)]
    if idle and call.span:
        where = f"{call.span.file}:{call.span.line}"
        warn(f"{where}: `{call.function.text}()` draws without `{'`, `'.join(idle)}`")
    kept = [a for a, name in zip(call.arguments, names, strict=True) if name not in idle]
    return replace(call, arguments=kept)


def _drawer(draw: Draw, names: Sequence[str], positional: int, starts: bool = False) -> Function:
    """`starts` a plot, or else adds to the last one."""

    def apply(scope: Scope, call: Apply) -> Value:
        device = current(scope)
        if not (starts or scope.workspace.has_plot):
            raise QdslError("there is no plot to add to", call.span, "call `plot()` first")
        scope.workspace.has_plot = True
        call, table = _from_formula(scope, _without_cosmetics(call, names))
        nodes = bind(call, dict.fromkeys(names, lambda node, _: node), positional, int(starts))
        titles = {"xlab": nodes.get("x"), "ylab": nodes.get("y")} if starts else {}
        nodes = {k: Text(None, written(v)) for k, v in titles.items() if v} | nodes

        def read(inner: Scope) -> Value:
            def compute(*values: Any) -> None:
                try:
                    draw(device, dict(zip(nodes, values, strict=True)))
                except (ValueError, TypeError) as error:
                    raise QdslError(f"`{call.function.text}()` cannot draw this: {error}") from None

            return later(compute, *(_drawable(inner, *item) for item in nodes.items()))

        return replace(scope.within(table, read) if table else read(scope), kind=Kind.NOTHING)

    return apply


def _drawable(scope: Scope, name: str, node: Syntax) -> Value:
    """A fit stands for its coefficients, as in `abline(fit)`."""
    if name == "a" and (scope.value(node).kind is Kind.FIT or scope.value(node).maker):
        node = as_call("coef", node.span, node)
    return scope.data(node, name)


def _from_formula(scope: Scope, call: Apply) -> tuple[Apply, Value | None]:
    """`plot(y ~ x, data = d)` as `plot(x, y)`, and the table."""
    first = scope.first(call)
    if first is None or first.kind is not Kind.FORMULA or first.formula is None:
        return call, None
    own = [a for a in call.arguments if not a.name or a.name.text in ("x", "data")]
    readers = {"x": scope.of_kind(Kind.FORMULA), "data": scope.of_kind(Kind.TABLE)}
    table = bind(replace(call, arguments=own), readers, positional=2).get("data")
    sides = [
        Argument(side.span, side) for side in (first.formula.right, first.formula.left) if side
    ]
    return replace(call, arguments=sides + [a for a in call.arguments if a not in own]), table


def _style(given: dict[str, Any]) -> drawing.Style:
    return {name: flat(value) for name, value in given.items()}


def _scatter(device: Device, given: dict[str, Any]) -> None:
    x, y = drawing.coordinates(given["x"], given.get("y"))
    style = _style(given)
    if "y" not in given:
        names = (x.name, y.name) if given["x"].ndim == 2 else ("Index", style["xlab"].iloc[0])
        style = {"ylab": vector(str(names[1])), **style, "xlab": vector(str(names[0]))}
    drawing.scatter(axes := device.new_axes(), x, y, style)
    drawing.frame(axes, style)


def _histogram(device: Device, given: dict[str, Any]) -> None:
    drawing.histogram(axes := device.new_axes(), flat(given["x"]), _style(given))
    drawing.frame(axes, _style(given))


def _adding(default: str) -> Draw:
    def draw(device: Device, given: dict[str, Any]) -> None:
        x, y = drawing.coordinates(given.get("x"), given.get("y"))
        drawing.marks(device.axes, x, y, _style(given), default)

    return draw


def _on_axes(function: Callable[..., None]) -> Draw:
    return lambda device, given: function(device.axes, _style(given))


def par(scope: Scope, call: Apply) -> Value:
    call = _without_cosmetics(call, ["mfrow"])
    given, device = bind(call, {"mfrow": scope.known}, positional=0), current(scope)
    if "mfrow" not in given:
        return nothing()
    panels = floats(given["mfrow"])
    if len(panels) != 2 or not ((panels >= 1) & (panels <= 10)).all():
        raise QdslError("`mfrow` must be the numbers of rows and of columns, from 1 to 10")
    return Value(Kind.NOTHING, lambda: device.divide(*map(int, panels)))


def plot(scope: Scope, call: Apply) -> Value:
    if not any(argument.name and argument.name.text == "file" for argument in call.arguments):
        scope.workspace.has_plot = True
    unnamed = [a for a in call.arguments if not a.name or a.name.text == "model"]
    first = scope.value(unnamed[0].value) if unnamed else scope.first(call)
    if first and first.kind is Kind.FIT:
        return _plot_fit(scope, call, first)
    if first and first.kind is Kind.STUDY:
        files = [a for a in call.arguments if a.name and a.name.text == "file"]
        own = replace(call, arguments=[a for a in call.arguments if a not in files])
        path = scope.output(files[0].value, "file") if files else None
        return _placed(scope, results.method(Study.plot, Kind.STUDY)(scope, own).get, path)
    if first and first.kind is Kind.RESULT:
        return _plot_summary(scope, call)
    return _drawer(_scatter, ("x", "y", *MARKS, *FRAME), 2, starts=True)(scope, call)


def _plot_summary(scope: Scope, call: Apply) -> Value:
    readers = {"x": scope.data, "parm": scope.constant, "ols": scope.constant, "file": scope.output}
    given = bind(_without_cosmetics(call, list(readers)), readers, positional=2, required=1)
    summary, path = given.pop("x"), given.pop("file", None)

    def figure() -> Any:
        result = summary.get()
        if not (isinstance(result, Fields) and result.draw):
            raise QdslError(
                "this result has no plot", hint="plot the fit, or the summary of `rq()`"
            )
        return result.draw(**given)

    return _placed(scope, figure, path)


def _plot_fit(scope: Scope, call: Apply, model: Value) -> Value:
    from qdsl.presentation.plots import KINDS, WITH_BANDS

    readers: dict[str, Read] = {"kind": scope.plain(one_of(*KINDS)), "file": scope.output}
    common = [a for a in call.arguments if not a.name or a.name.text in ("model", *readers)]
    _, given = results.bind_fit(scope, replace(call, arguments=common), readers, positional=2)
    kind = given.get("kind", "coef")
    special = {"data": scope.of_kind(Kind.TABLE), "tau": results.levels(scope)}
    special |= dict.fromkeys(("x", "by"), scope.word)
    own = {name: special.get(name, scope.constant) for name in (*_keywords(KINDS[kind]), "caption")}
    own |= results.inference_readers(scope) if kind in WITH_BANDS else {}
    # The common arguments are already read, and are listed only to be suggested.
    rest = replace(call, arguments=[a for a in call.arguments if a not in common])
    rest = _without_cosmetics(rest, list(own)) if model.maker else rest
    options = bind(rest, readers | own, positional=0)
    if "file" not in given and not (model.maker or scope.workspace.devices):
        raise QdslError("a script draws to a file", hint='add `file = "plot.png"`')
    results.check_inference(model, options)

    def figure() -> Any:
        values = {name: o.get() if isinstance(o, Value) else o for name, o in options.items()}
        if len(values.get("tau", ())) == 1:
            (values["tau"],) = values["tau"]
        return model.get().plot(kind, **values)

    return _placed(scope, figure, given.get("file"))


def _placed(scope: Scope, figure: Callable[[], Any], path: Any) -> Value:
    if path is not None:
        check_figure_name(path)
        return scope.workspace.writing(path, lambda: write_figure(figure(), path))
    device = current(scope)
    return Value(Kind.NOTHING, lambda: device.add(figure()))


def _keywords(function: Callable[..., object]) -> list[str]:
    parameters = signature(function).parameters.values()
    return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


FUNCTIONS: dict[str, Function] = {
    "plot": plot,
    "par": par,
    "points": _drawer(_adding("p"), ("x", "y", *MARKS), 2),
    "lines": _drawer(_adding("l"), ("x", "y", *MARKS), 2),
    "abline": _drawer(
        _on_axes(drawing.straight_lines), ("a", "b", "h", "v", "coef", *MARKS[:3]), 2
    ),
    "legend": _drawer(
        _on_axes(drawing.legend), ("x", "y", "legend", "title", "bty", *MARKS[:5]), 3
    ),
    "title": _drawer(_on_axes(drawing.frame), FRAME[:3], 1),
    "grid": _drawer(lambda device, _: device.axes.grid(linestyle=":"), (), 0),
    "hist": _drawer(_histogram, ("x", "breaks", "freq", "probability", "col", *FRAME[:5]), 2, True),
}
