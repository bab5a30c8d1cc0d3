"""The values of expressions on the complete rows of a table."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.design.table import Table
from qdsl.design.values import Labelled, as_labelled, label_of, match_labels
from qdsl.errors import QdslError
from qdsl.ir.expressions import Call, Chain, Column, Constant, Expression, Unary
from qdsl.ir.printing import label

Scales = dict[Expression, tuple[float, float]]  # mean and standard deviation by argument

_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_LOGICAL = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
_OPERATORS: dict[str, np.ufunc] = {**_ARITHMETIC, **_LOGICAL}


def columns_in(expression: Expression) -> list[Column]:
    match expression:
        case Column():
            return [expression]
        case Call():
            return columns_in(expression.argument)
        case Unary():
            return columns_in(expression.operand)
        case Chain():
            operands = [expression.first, *(operand for _, operand in expression.rest)]
            return [column for operand in operands for column in columns_in(operand)]
    return []


def unwrapped(expression: Expression) -> Expression:
    """The expression inside any `I()`."""
    while isinstance(expression, Call) and expression.function == "I":
        expression = expression.argument
    return expression


def is_logical(expression: Expression) -> bool:
    match unwrapped(expression):
        case Unary(operator="!"):
            return True
        case Chain(rest=rest):
            return rest[-1][0] in _LOGICAL
    return False


class Evaluator:
    """Evaluates expressions. A `scale()` that `scales` does not know is learned and added to it."""

    def __init__(self, table: Table, scales: Scales) -> None:
        self.table, self.scales = table, scales

    def numbers(self, expression: Expression) -> Floats:
        """Finite numbers, one per complete row; not to be written to."""
        match expression:
            case Column():
                return self.table.numbers(expression)
            case Constant(value=str() as text):
                raise QdslError(
                    f'the text "{text}" is used as a number',
                    expression.span,
                    "text can only be compared, with == or !=; a column's name goes in backticks",
                )
            case Constant():
                values = np.full(self.table.n_complete, float(expression.value))
            case Call(function="I"):
                return self.numbers(expression.argument)
            case Call(function="scale"):
                values = self._scaled(expression.argument)
            case Call():
                values = _FUNCTIONS[expression.function](self.numbers(expression.argument))
            case Unary():
                operand = self.numbers(expression.operand)
                return -operand if expression.operator == "-" else (operand == 0).astype(float)
            case Chain():
                values = self._chain(expression)
        if not np.isfinite(values).all():
            raise self._not_finite(expression, ~np.isfinite(values))
        return values

    def labelled(self, expression: Expression) -> Labelled:
        expression = unwrapped(expression)
        if isinstance(expression, Column):
            return self.table.labelled(expression)
        if isinstance(expression, Constant):
            codes = np.zeros(self.table.n_complete, dtype=np.int64)
            return Labelled(codes, [label_of(expression.value)], "text")
        values = self.numbers(expression)
        if is_logical(expression):
            return Labelled(values.astype(np.int64), ["False", "True"], "declared")
        return as_labelled(values)

    def _scaled(self, argument: Expression) -> Floats:
        values = self.numbers(argument)
        if argument not in self.scales:
            width = np.ptp(values)  # dividing by it first keeps the squares in range
            spread = float(width * (values / width).std(ddof=1)) if width else 1.0
            self.scales[argument] = (float(values.mean()), spread)
        mean, spread = self.scales[argument]
        return (values - mean) / spread

    def _chain(self, chain: Chain) -> Floats:
        operator, second = chain.rest[0]
        if operator in ("==", "!=") and self._compares_text(chain.first, second):
            left, right = self.labelled(chain.first), self.labelled(second)
            equal = match_labels(left.labels, right.labels)[left.codes] == right.codes
            return (equal == (operator == "==")).astype(float)
        values = self.numbers(chain.first)
        for operator, operand in chain.rest:
            values = _OPERATORS[operator](values, self.numbers(operand)).astype(float, copy=False)
        return values

    def _compares_text(self, *sides: Expression) -> bool:
        if any(isinstance(side, Constant) and isinstance(side.value, str) for side in sides):
            return True
        read = [self.table.values(side) for side in sides if isinstance(side, Column)]
        return any(isinstance(each, Labelled) and not each.meant_as_numbers() for each in read)

    def _not_finite(self, expression: Expression, bad: Bools) -> QdslError:
        inputs = {column.name: column for column in columns_in(expression)}.values()
        where = " and ".join(
            f"`{column.name}` is {self._value_at(column, int(bad.argmax()))}"
            for column in list(inputs)[:3]
        )
        others = f" (and in {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        return QdslError(
            f"`{label(expression)}` is not a finite number in {self.table.complete_row_name(bad)}"
            f"{others}{', where ' if where else ''}{where}",
            expression.span,
            "remove those rows, or use a transformation that is defined for them",
        )

    def _value_at(self, column: Column, row: int) -> str:
        values = self.table.labelled(column)
        return values.labels[values.codes[row]]
