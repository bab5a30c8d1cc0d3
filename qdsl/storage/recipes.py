"""A recipe as JSON values. This is a file format: add to it, never change it.

An expression is a column's name, or a list: `["constant", value]`, `["call", function, argument]`,
`["unary", operator, operand]` or `["chain", first, [[operator, operand], ...]]`. A call with more
arguments adds `[argument, ...]` and `[[name, value], ...]`, where infinity is `{"inf": sign}`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, TypeVar, get_args

import numpy as np

from qdsl.arrays import Bools
from qdsl.design.basis_splines import BSplines
from qdsl.design.evaluation import Scales
from qdsl.design.predictors import CodedTerm, Predictors
from qdsl.design.recipe import Recipe
from qdsl.design.response import ResponseCoding
from qdsl.design.splines import SplineBasis
from qdsl.design.variables import Dummies, Numeric, Polynomial, Variable
from qdsl.ir.expressions import Call, Chain, Column, Constant, Expression, Function, Operator, Unary
from qdsl.ir.limits import MAX_COLUMNS
from qdsl.ir.terms import Shape
from qdsl.storage.codebooks import dump_codebooks, dump_settings, load_codebooks, load_settings

T = TypeVar("T")


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"the recipe has damaged {what}")


def _typed(value: Any, kind: type[T]) -> T:
    if type(value) is not kind:
        raise TypeError(f"the recipe has {type(value).__name__} in place of {kind.__name__}")
    return value


def _items(values: Any, kind: type[T]) -> tuple[T, ...]:
    return tuple(_typed(value, kind) for value in _typed(values, list))


def _floats(values: Any) -> tuple[float, ...]:
    _require(all(map(math.isfinite, _typed(values, list))), "numbers")
    return tuple(map(float, values))


def _dump_expression(expression: Expression) -> Any:
    match expression:
        case Column():
            return expression.name
        case Constant():
            return ["constant", expression.value]
        case Call() if expression.more or expression.settings:
            first, *more = map(_dump_expression, (expression.argument, *expression.more))
            return ["call", expression.function, first, more, dump_settings(expression.settings)]
        case Call():
            return ["call", expression.function, _dump_expression(expression.argument)]
        case Unary():
            return ["unary", expression.operator, _dump_expression(expression.operand)]
        case Chain():
            rest = [[operator, _dump_expression(operand)] for operator, operand in expression.rest]
            return ["chain", _dump_expression(expression.first), rest]


def _load_expression(data: Any) -> Expression:
    match data:
        case str():
            return Column(data)
        case ["constant", str() | int() | float() as value]:
            return Constant(value)
        case ["call", function, argument] if function in get_args(Function):
            return Call(function, _load_expression(argument))
        case ["call", function, argument, list(more), named] if function in get_args(Function):
            first, *others = map(_load_expression, (argument, *more))
            return Call(function, first, tuple(others), load_settings(named))
        case ["unary", "-" | "!" as operator, operand]:
            return Unary(operator, _load_expression(operand))
        case ["chain", first, [_, *_] as rest]:
            links = tuple((operator, _load_expression(operand)) for operator, operand in rest)
            _require(all(operator in get_args(Operator) for operator, _ in links), "operators")
            return Chain(_load_expression(first), links)
    raise ValueError("the recipe has a damaged expression")


def dump_response(response: ResponseCoding) -> dict[str, Any]:
    return {
        "value": _dump_expression(response.value),
        "weights": None if response.weights is None else response.weights.name,
        "event": None if response.event is None else _dump_expression(response.event),
        "log": response.log,
        "censored_code": response.censored_code,
        "entry": None if response.entry is None else _dump_expression(response.entry),
        "cause": response.cause,
        "censored": response.censored,
    }


def load_response(data: Any) -> ResponseCoding:
    return ResponseCoding(
        _load_expression(data["value"]),
        None if data["weights"] is None else Column(_typed(data["weights"], str)),
        None if data["event"] is None else _load_expression(data["event"]),
        _typed(data["log"], bool),
        _typed(data["censored_code"], int),
        None if data.get("entry") is None else _load_expression(data["entry"]),
        None if data.get("cause") is None else _typed(data["cause"], str),
        None if data.get("censored") is None else _typed(data["censored"], str),
    )


def _dump_variable(variable: Variable) -> dict[str, Any]:
    data = {"label": variable.label, "argument": _dump_expression(variable.argument)}
    match variable:
        case Numeric():
            return data | {"kind": "numeric"}
        case Dummies():
            return data | {"kind": "factor", "levels": list(variable.levels)}
        case Polynomial():
            return data | {
                "kind": "poly",
                "degree": variable.degree,
                "start": variable.start,
                "shifts": list(variable.shifts),
                "norms": list(variable.norms),
            }
        case SplineBasis():
            return data | {
                "kind": "spline",
                "degree": variable.degree,
                "knots": list(variable.knots),
                "means": list(variable.means),
                "bends": variable.bends,
                "auto": variable.auto,
                "shape": list(variable.shape),
            }
        case BSplines():
            return data | {
                "kind": "ns" if variable.natural else "bs",
                "degree": variable.degree,
                "knots": list(variable.knots),
                "intercept": variable.intercept,
            }


def _load_variable(data: Any) -> Variable:
    label, argument = _typed(data["label"], str), _load_expression(data["argument"])
    if data["kind"] == "numeric":
        return Numeric(label, argument)
    if data["kind"] == "factor":
        return Dummies(label, argument, _items(data["levels"], str))
    degree = _typed(data["degree"], int)
    _require(0 <= degree <= MAX_COLUMNS, "degrees")
    if data["kind"] == "poly":
        shifts, norms = _floats(data["shifts"]), _floats(data["norms"])
        _require(len(shifts) == len(norms) and len(norms) in (0, degree), "polynomials")
        return Polynomial(label, argument, degree, _floats([data["start"]])[0], shifts, norms)
    _require(data["kind"] in ("spline", "bs", "ns"), "variables")
    knots = _floats(data["knots"])
    _require(list(knots) == sorted(knots) and len(set(knots)) > 1, "knots")
    if data["kind"] != "spline":
        natural, intercept = data["kind"] == "ns", _typed(data["intercept"], bool)
        _require(degree == 3 if natural else degree > 0, "splines")
        return BSplines(label, argument, degree, knots, natural, intercept)
    means, shape = _floats(data["means"]), tuple(_typed(data.get("shape", []), list))
    _require(len(means) == len(knots) + degree - 2, "splines")
    _require(all(word in get_args(Shape) for word in shape), "splines")
    bends, auto = (_typed(data.get(name, False), bool) for name in ("bends", "auto"))
    return SplineBasis(label, argument, degree, knots, means, bends, auto, shape)


def dump_predictors(predictors: Predictors) -> dict[str, Any]:
    return {
        "intercept": predictors.has_intercept,
        "plain": list(predictors.plain),
        "variables": [_dump_variable(variable) for variable in predictors.variables],
        "coded": [[t.position, list(t.variables), list(t.skips)] for t in predictors.coded],
        "offsets": [_dump_expression(offset) for offset in predictors.offsets],
    }


def load_predictors(data: Any) -> Predictors:
    predictors = Predictors(
        _typed(data["intercept"], bool),
        _items(data["plain"], str),
        tuple(map(_load_variable, _typed(data["variables"], list))),
        tuple(
            CodedTerm(position, _items(variables, int), _items(skips, int))
            for position, variables, skips in _typed(data["coded"], list)
        ),
        tuple(map(_load_expression, _typed(data["offsets"], list))),
    )
    load_positions([term.position for term in predictors.coded], predictors.n_terms)
    for term in predictors.coded:
        known = all(0 <= variable < len(predictors.variables) for variable in term.variables)
        _require(known and term.variables and set(term.skips) <= {0, 1}, "terms")
        _require(term.position >= predictors.has_intercept, "terms")
    _require(predictors.n_columns <= MAX_COLUMNS, "terms")
    return predictors


def dump_scales(scales: Scales) -> list[Any]:
    return [
        [_dump_expression(key), *values]
        for key, values in scales.items()
        if not isinstance(key, str)
    ]


def load_scales(data: Any) -> Scales:
    scales: Scales = {}
    for argument, *values in _typed(data, list):
        key = _load_expression(argument)
        are_levels = isinstance(key, Call) and key.function == "factor"
        scales[key] = _items(values, str) if are_levels else _floats(values)
        _require(len(values) == 2 or (values and isinstance(key, Call)), "scales")
    return scales


def dump_flags(flags: Bools) -> list[int]:
    """The positions at which the flags change, starting from false."""
    return np.flatnonzero(np.diff(flags, prepend=False)).tolist()


def load_flags(data: Any, length: int) -> Bools:
    changes = np.zeros(length, dtype=bool)
    changes[list(load_positions(data, length))] = True
    return np.logical_xor.accumulate(changes)


def load_positions(data: Any, length: int) -> tuple[int, ...]:
    """Ascending positions in a sequence of this length."""
    positions = _items(data, int)
    _require(all(a < b for a, b in pairwise((-1, *positions, length))), "positions")
    return positions


def _load_fills(data: Any) -> dict[str, float | str]:
    _require(all(type(fill) in (float, str) for fill in _typed(data, dict).values()), "fills")
    return data


def dump_recipe(recipe: Recipe) -> dict[str, Any]:
    return {
        "response": dump_response(recipe.response),
        "predictors": dump_predictors(recipe.predictors),
        "scales": dump_scales(recipe.scales),
        "codebooks": dump_codebooks(recipe.scales),
        "penalised": dump_flags(recipe.penalised),
        "shared": dump_flags(recipe.shared),
        "dropped": list(recipe.dropped),
        "literal": recipe.literal,
        "screened_out": recipe.screened_out,
        "fills": None if recipe.fills is None else dict(recipe.fills),
    }


def load_recipe(data: Mapping[str, Any]) -> Recipe:
    """Raises KeyError, TypeError or ValueError if `data` is damaged."""
    predictors = load_predictors(data["predictors"])
    return Recipe(
        load_response(data["response"]),
        predictors,
        load_scales(data["scales"]) | load_codebooks(data.get("codebooks", {})),
        load_flags(data["penalised"], predictors.n_terms),
        load_flags(data["shared"], predictors.n_terms),
        load_positions(data["dropped"], predictors.n_columns),
        literal=_typed(data.get("literal", True), bool),
        screened_out=_typed(data.get("screened_out", 0), int),
        fills=None if data.get("fills") is None else _load_fills(data["fills"]),
    )
