"""The options after `|`. Keywords and config keys pass through the same checks."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Annotated, Any, Literal, TypedDict, get_args

from qdsl.arguments import Argument as Declaration
from qdsl.arguments import declared
from qdsl.errors import QdslError, Span
from qdsl.ir.expressions import Column
from qdsl.ir.limits import MAX_LEVELS, MAX_SEED
from qdsl.ir.options import Forward, Missing, Options, SolverName
from qdsl.syntax.expressions import condition
from qdsl.syntax.lambdas import lambdas
from qdsl.syntax.penalties import penalty, screen, tuning
from qdsl.syntax.reader import formula_reader
from qdsl.syntax.sets import SET_OPTIONS, Keyed, penalty_weights, sets
from qdsl.syntax.tau_sets import has_interval, level, tau_set
from qdsl.syntax.tree import Apply, Argument, Infix, Name, Syntax, Text
from qdsl.syntax.values import (
    Read,
    bind,
    boolean,
    number,
    number_or,
    one_of,
    suggestion,
    whole,
    word,
)

COLUMN_OPTIONS = {"weights": "weights", "cluster": "labels"}  # and what their columns hold
_LARGEST_RATE = 0.5
_KEYWORDS_ONLY = ("n_jobs", "progress", "data")
_OTHER_SPELLINGS = {
    **dict.fromkeys(("q", "quantile", "quantiles"), "tau"),
    "alpha": "lambda",
    "method": "solver",
    "random_state": "seed",
    "scalex": "standardize",
}
_ELSEWHERE = {
    **dict.fromkeys(
        ("se", "draws", "split"),
        "it belongs to inference: give it to `summary()` or `tidy()`, or as a flag of `qdsl fit`",
    ),
    **dict.fromkeys(("folds", "nfolds", "cv"), "write `tune=cv(folds=10)`"),
}


def _column(node: Syntax, what: str) -> Column:
    name = word(node)
    if not name:
        hint = f"put the {COLUMN_OPTIONS[what]} in a column of the data, and give its name"
        raise QdslError(f"`{what}` must be the name of a column", node.span, hint)
    return Column(name, span=node.span)


def _refit(node: Syntax, what: str) -> bool | str:
    return form if (form := word(node) or "") in ("union", "pattern") else boolean(node, what)


def _forward(node: Syntax, what: str) -> Forward:
    call = Apply(node.span, node, []) if isinstance(node, Name) else node
    if not isinstance(call, Apply) or call.function.text != "forward":
        hint = "write `select=forward`, `forward(alpha=0.05)` or `forward(fdr=0.1)`"
        raise QdslError(f"`{what}` must be `forward`", node.span, hint)
    rates = bind(call, {"alpha": _error_rate, "fdr": _error_rate}, positional=1)
    if len(rates) > 1:
        raise QdslError("`forward()` takes `alpha` or `fdr`, not both", node.span, "keep one")
    return Forward(**rates, span=node.span)


def _error_rate(node: Syntax, what: str) -> float:
    rate = number(node, what)
    if not 0 < rate <= _LARGEST_RATE:
        message = f"`{what}` must be above 0 and at most {_LARGEST_RATE:g}, not {rate:g}"
        raise QdslError(message, node.span, f"for 5%, write `{what}=0.05`")
    return rate


def _option(read: Read, help: str) -> Declaration:
    return Declaration(help, read=read)


Interval = TypedDict("Interval", {"from": float, "to": float})


class ModelOptions(TypedDict, total=False):
    """Each option's type as a keyword or a config key, its reader and its help."""

    tau: Annotated[
        float | str | Interval | Iterable[float | str | Interval] | None,
        _option(tau_set, 'levels, or an interval such as "[0.3, 0.7]" (default: 0.5)'),
    ]
    grid: Annotated[
        float | str | None,
        _option(number_or("exact", level), "the step within intervals, or exact (default: 0.01)"),
    ]
    penalty: Annotated[str | None, _option(penalty, "such as lasso, alasso(uniform) or scad")]
    lambda_: Annotated[
        float | str | Iterable[float | str] | None,
        _option(lambdas, "a value, or candidates (default: a path chosen from the data)"),
    ]
    tune: Annotated[str | None, _option(tuning, "such as gic, qbic or cv(folds=5)")]
    standardize: Annotated[
        bool | None, _option(boolean, "penalise columns on a common scale (default: true)")
    ]
    refit: Annotated[
        bool | Literal["union", "pattern"] | None,
        _option(_refit, "fit the selected terms without the penalty"),
    ]
    screen: Annotated[str | None, _option(screen, "such as marginal(200) or l0(50)")]
    noncrossing: Annotated[bool | None, _option(boolean, "keep the fitted quantiles in order")]
    weights: Annotated[str | None, _option(_column, "the column of case weights")]
    start: Annotated[float | None, _option(level, "the first level of a penalised censored fit")]
    missing: Annotated[
        Missing | None,
        _option(one_of(*get_args(Missing)), "what to do with incomplete rows (default: drop)"),
    ]
    solver: Annotated[
        SolverName | None, _option(one_of(*get_args(SolverName)), "the solver (default: auto)")
    ]
    seed: Annotated[
        int | None, _option(whole(0, MAX_SEED), "the seed of folds, draws and splits (default: 0)")
    ]
    select: Annotated[str | None, _option(_forward, "such as forward or forward(fdr=0.1)")]
    cluster: Annotated[str | None, _option(_column, "the column that names dependent rows")]
    subset: Annotated[str | None, _option(condition, 'the rows to fit, such as "age >= 50"')]
    sets: Annotated[
        str | PathLike[str] | Keyed | None,
        _option(sets, "sets of columns: a GMT file, a table of two columns, or a mapping"),
    ]
    penalty_weights: Annotated[
        str | PathLike[str] | Keyed | None,
        _option(penalty_weights, "a multiplier of lambda for each named column, or their file"),
    ]


OPTIONS = declared(ModelOptions)
READERS = {name.rstrip("_"): option.read for name, option in OPTIONS.items() if option.read}


def add_options(options: Options, arguments: Iterable[Argument]) -> Options:
    """`options` with those in `arguments` added; none may be there already."""
    for argument in arguments:
        name = _name(argument)
        field = "lambda_" if name.text == "lambda" else name.text
        if getattr(options, field) is not None:
            raise _repeated(name, options.span_of(field))
        value: dict[str, Any] = {field: _value(name.text, argument)}
        written = ((field, argument.span),) if argument.span else ()
        options = replace(options, **value, spans=options.spans + written)
    _check_grid(options)
    return options


def check_name(name: str, span: Span | None) -> None:
    if name in _KEYWORDS_ONLY:
        hint = f"pass it to the call instead: `fit(formula, ..., {name}=...)`"
        raise QdslError(f"`{name}` is a keyword, not an option of the model", span, hint)
    if name not in READERS:
        hint = _ELSEWHERE.get(name) or suggestion(_OTHER_SPELLINGS.get(name, name), READERS)
        raise QdslError(f"unknown option `{name}`", span, hint)


def read_value(text: str, option: str) -> Syntax:
    """The value of an option that was given as text."""
    if not text.strip():
        raise QdslError(f"`{option}` is empty", hint="give it a value, or leave it out")
    if option == "tau":
        text = re.sub(r"^\s*(tau\s+)?in\b\s*", "", text)
    value: Syntax = formula_reader().read(text, "value")
    return value


def _name(argument: Argument) -> Name:
    if argument.name:
        check_name(argument.name.text, argument.name.span)
        return argument.name
    hint = "write `name=value`, as in `| tau=0.5, penalty=lasso`"
    match argument.value:
        case Name(text=text) if text in READERS:
            example = "true" if READERS[text] in (boolean, _refit) else "..."
            raise QdslError(f"`{text}` needs a value", argument.span, f"write `{text}={example}`")
        case Infix(operators=["=="]):
            hint = "set an option with a single `=`"
    raise QdslError("this is not an option", argument.span, hint)


def _value(name: str, argument: Argument) -> object:
    value = argument.value
    if argument.sign == "in" and name != "tau":
        raise QdslError(f"`{name}` takes `=`, not `in`", argument.span)
    if name == "tau" and argument.sign == "=" and has_interval(value):
        hint = "write `tau in [0.3, 0.7]` for an interval, or `tau=c(0.3, 0.7)` for listed levels"
        raise QdslError("`tau=[...]` could be an interval or a list", value.span, hint)
    if not isinstance(value, Text) or name in (*COLUMN_OPTIONS, *SET_OPTIONS):
        return READERS[name](value, name)
    try:
        return READERS[name](read_value(value.value, name), name)
    except QdslError as error:  # point into the formula or script, not into the quoted text
        raise QdslError(error.message, value.span, error.hint) from None


def _repeated(name: Name, earlier: Span | None) -> QdslError:
    message = f"`{name.text}` is given twice"
    if earlier and not name.span:
        message = f"`{name.text}` is given both in the formula and as a keyword"
    return QdslError(message, name.span or earlier, "keep one of them")


def _check_grid(options: Options) -> None:
    step, tau = options.grid, options.tau
    if tau is None or not isinstance(step, float):
        return
    if sum((high - low) / step + 1 for low, high in tau.intervals) > MAX_LEVELS + 1e-6:
        message = f"a grid of step {step:g} has more than {MAX_LEVELS:,} levels"
        raise QdslError(message, options.span_of("grid"), "use a larger step, or `grid=exact`")
