"""The way back from the scale of the coefficients to that of the response's own column."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from qdsl.arrays import Floats
from qdsl.design.evaluation import Evaluator, Scales, columns_in, is_logical, unwrapped
from qdsl.design.recipe import Recipe
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.ir.expressions import Call, Chain, Column, Expression, Unary
from qdsl.ir.printing import label

Scale = Literal["model", "response"]


@dataclass(frozen=True)
class _Step:
    """Undoes one operation: `a * x + b`, `exp(a * x) + b`, `log(x) * a` or `x ** a`."""

    kind: Literal["linear", "exp", "log", "power", "odd power"]
    a: float = 1.0
    b: float = 0.0

    def __call__(self, x: Floats) -> tuple[Floats, Floats | float]:
        """The value and its derivative. What no response could give goes to the nearest end."""
        a, b = self.a, self.b
        if self.kind == "linear":
            return a * x + b, a
        if self.kind == "exp":
            return np.exp(a * x) + b, a * np.exp(a * x)
        if self.kind == "odd power":
            return np.sign(x) * np.abs(x) ** a, a * np.abs(x) ** (a - 1)
        outside, x = x < 0, np.maximum(x, 0.0)
        value, slope = (a * np.log(x), a / x) if self.kind == "log" else (x**a, a * x ** (a - 1))
        return value, np.where(outside, 0.0, slope)


_INVERSES = {
    "log": _Step("exp"),
    "log2": _Step("exp", math.log(2)),
    "log10": _Step("exp", math.log(10)),
    "log1p": _Step("exp", 1.0, -1.0),
    "exp": _Step("log"),
    "sqrt": _Step("power", 2.0),
}


@dataclass(frozen=True)
class BackTransform:
    """Quantiles pass through a monotone function; a decreasing one turns tau into 1 - tau."""

    target: Expression  # what the results are values of
    steps: tuple[_Step, ...] = ()
    floor: float = -math.inf  # on the scale of the coefficients: a limit of detection
    assumes_positive: bool = False  # monotone only for a positive response, as `1 / y` is

    @staticmethod
    def of(recipe: Recipe, scale: Scale = "response") -> BackTransform:
        """`model` undoes only the log that `Surv` takes, as `predict` does by default."""
        if scale not in ("model", "response"):
            raise QdslError(f"`scale` cannot be {scale!r}", hint='give "model" or "response"')
        written, steps = recipe.response.value, [_INVERSES["log"]] * recipe.log_time
        if scale == "model":
            return BackTransform(written, tuple(steps))
        target, assumes_positive = unwrapped(written), False
        while peeled := _outermost(target, recipe.scales):
            assumes_positive = isinstance(target, Chain) and peeled[1][-1].kind == "power"
            target, steps = unwrapped(peeled[0]), steps + peeled[1]
        # Of several columns, such as a rate `cases / people`, their combination is the response.
        several = len({column.name for column in columns_in(target)}) > 1
        if not (isinstance(target, Column) or several) or not all(step.a for step in steps):
            raise QdslError(
                f"`{label(written)}` cannot be undone, so the fit has no scale of the response",
                hint="that takes logs, roots, powers, `scale()` and arithmetic with numbers",
            )
        return BackTransform(target, tuple(steps), assumes_positive=assumes_positive)

    @property
    def increasing(self) -> bool:
        return sum(step.a < 0 for step in self.steps) % 2 == 0

    def cut_at(self, limit: float | None) -> BackTransform:
        return self if limit is None else replace(self, floor=limit)

    def __call__(self, values: Floats) -> Floats:
        values = np.maximum(values, self.floor) if self.floor > -math.inf else values
        with np.errstate(all="ignore"):
            for step in self.steps:
                values = step(values)[0]
        return values

    def derivative(self, values: Floats) -> Floats:
        slopes, values = (values >= self.floor).astype(float), np.maximum(values, self.floor)
        with np.errstate(all="ignore"):
            for step in self.steps:
                values, slope = step(values)
                slopes = slopes * slope
        return slopes


def _outermost(expression: Expression, scales: Scales) -> tuple[Expression, list[_Step]] | None:
    """What the last operation acts on, and the steps that undo it."""
    match expression:
        case Call(function="scale", argument=inner):
            mean, spread = scales[inner]
            return inner, [_Step("linear", spread, mean)]
        case Call(function=function, argument=inner) if function in _INVERSES:
            return inner, [_INVERSES[function]]
        case Unary(operator="-", operand=inner):
            return inner, [_Step("linear", -1.0)]
        case Chain(first=first, rest=(*before, (operator, right))) if not is_logical(expression):
            left = Chain(first, tuple(before)) if before else first
            if not columns_in(right):
                return left, _undo_right(operator, _number(right))
            if not columns_in(left):
                return right, _undo_left(_number(left), operator)
    return None


def _undo_right(operator: str, c: float) -> list[_Step]:
    """Of `x operator c`."""
    if operator == "^":
        return [_Step("odd power" if c > 0 and c % 2 == 1 else "power", c and 1 / c)]
    slope, shift = {"+": (1.0, -c), "-": (1.0, c), "*": (c and 1 / c, 0.0), "/": (c, 0.0)}[operator]
    return [_Step("linear", slope, shift)]


def _undo_left(c: float, operator: str) -> list[_Step]:
    """Of `c operator x`."""
    if operator == "-":
        return [_Step("linear", -1.0, c)]
    if operator == "/":
        return [_Step("linear", c and 1 / c), _Step("power", -1.0)]
    if operator == "^":
        return [_Step("log", 1 / math.log(c) if 0 < c != 1 else 0.0)]
    return _undo_right(operator, c)


def _number(expression: Expression) -> float:
    return float(Evaluator(Table(pd.DataFrame({"": [0.0]})), {}).numbers(expression)[0])
