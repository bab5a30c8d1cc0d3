"""The values of expressions on the complete rows of a table."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import Any, cast, get_args

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design import categories, comparisons
from qdsl.design.cautions import code_warnings
from qdsl.design.levels import as_typed, label_of
from qdsl.design.table import Table
from qdsl.design.values import Labelled, as_labelled, from_labels
from qdsl.errors import QdslError, listing
from qdsl.ir.expressions import Call, Categorising, Chain, Column, Constant, Expression, Unary
from qdsl.ir.printing import label

# What the training rows teach: the mean and standard deviation of the argument of a `scale()`,
# the breaks of a `cut()`, and under a column's name its Codebook.
Scales = dict[Expression | str, Any]

_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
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
_MIRRORED = str.maketrans("<>", "><")


def columns_in(expression: Expression) -> list[Column]:
    match expression:
        case Column():
            return [expression]
        case Call():
            return [c for part in (expression.argument, *expression.more) for c in columns_in(part)]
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


def _is_number(expression: Expression) -> bool:
    return isinstance(expression, Constant) and not isinstance(expression.value, str)


class Evaluator:
    """Evaluates expressions, and adds to `scales` what it does not know.

    While `learning` from training rows it also keeps their codebooks, and refuses a comparison
    with a level that they lack.
    """

    def __init__(self, table: Table, scales: Scales, learning: bool = False) -> None:
        self.table, self.scales, self.learning = table, scales, learning
        self.warnings: list[str] = []
        self._needed: Bools | bool = True  # the rows that take the branch of `ifelse()` in hand

    def numbers(self, expression: Expression) -> Floats:
        """Finite numbers, one per complete row; not to be written to."""
        match expression:
            case Column():
                is_text = isinstance(self.table.values(expression), Labelled)
                return self.table.numbers(expression, self._column(expression) if is_text else None)
            case Constant(value=str() as text):
                raise QdslError(
                    f'the text "{text}" is used as a number',
                    expression.span,
                    "text can only be compared, with == or !=; a column's name goes in backticks",
                )
            case Constant():
                values = np.full(self.table.n_complete, float(expression.value))
            case Call(function="I", argument=Column()):  # the way to say that codes are numbers
                return self._undoubted(expression.argument)
            case Call(function="I"):
                return self.numbers(expression.argument)
            case Call():
                values = self._call(expression)
            case Unary():
                operand = self.numbers(expression.operand)
                return -operand if expression.operator == "-" else (operand == 0).astype(float)
            case Chain():
                values = self._chain(expression)
        if not np.isfinite(values).all() and (bad := ~np.isfinite(values) & self._needed).any():
            hint = "remove those rows, or use a transformation that is defined for them"
            raise self._undefined(expression, bad, "is not a finite number", hint)
        return values

    def labelled(self, expression: Expression) -> Labelled:
        expression = unwrapped(expression)
        if isinstance(expression, Column):
            return self.table.labelled(expression, self._column(expression))
        if isinstance(expression, Constant):
            codes = np.zeros(self.table.n_complete, dtype=np.int64)
            return Labelled(codes, [label_of(expression.value)], "text")
        if isinstance(expression, Call) and self.is_factor(expression):
            return self._factor(expression)
        values = self.numbers(expression)
        if is_logical(expression):
            return Labelled(values.astype(np.int64), ["False", "True"], "declared")
        return as_labelled(values)

    def is_factor(self, expression: Expression) -> bool:
        """Whether it gives text or categories. A condition does not count."""
        match unwrapped(expression):
            case Constant(value=value):
                return isinstance(value, str)
            case Column() as column:
                values = self.table.values(column)
                return isinstance(values, Labelled) and not values.meant_as_numbers()
            case Call(function="ifelse", more=branches):
                return any(map(self.is_factor, branches))
            case Call(function=function, settings=settings):
                return function in get_args(Categorising) and ("labels", False) not in settings
        return False

    def _column(self, column: Column) -> Labelled:
        """Every row, spelled as the training rows were."""
        values, known = self.table.categories(column), self.scales.get(column.name)
        if self.learning and values.book:
            self.scales[column.name] = values.book
        if self.learning or known is None:
            return values
        if not known.is_factor:
            return values if values.book else replace(values, book=known)
        spelled, book = known.translate(values.labels, values.book)
        return replace(from_labels(values.codes, spelled, values.kind), book=book)

    def _call(self, call: Call) -> Floats:
        match call.function:
            case "scale":
                return self._scaled(call.argument)
            case "pmin" | "pmax":
                join = np.minimum if call.function == "pmin" else np.maximum
                return reduce(join, map(self.numbers, (call.argument, *call.more)))
            case "ifelse":
                test, yes, no = self._branches(call, self.numbers)
                return np.where(test, yes, no)
            case "cut" if not self.is_factor(call):
                return (self._cut(call)[0] + 1).astype(float)
            case function if function not in _FUNCTIONS:
                hint = "it can be a term, or be compared with == or !="
                raise QdslError(f"`{label(call)}` is a factor, not a number", call.span, hint)
        return _FUNCTIONS[call.function](self.numbers(call.argument))

    def _branches(self, call: Call, evaluate: Callable[[Expression], Any]) -> tuple[Any, ...]:
        """A branch need not be defined for the rows that take the other."""
        test, outer, results = self.numbers(call.argument) != 0, self._needed, []
        try:
            for branch, taken in zip(call.more, (test, ~test), strict=True):
                self._needed = outer & taken
                results.append(evaluate(branch))
        finally:
            self._needed = outer
        return test, *results

    def _factor(self, call: Call) -> Labelled:
        settings: dict[str, Any] = dict(call.settings)
        if call.function == "ifelse":
            return categories.either(*self._branches(call, self.labelled))
        if call.function == "cut":
            codes, labels = self._cut(call)
            return categories.named(codes, settings.get("labels", labels), len(labels))
        values = self.labelled(call.argument)
        if call.function == "relevel" and self.learning:
            return categories.releveled(label(call.argument), values, settings["ref"])
        if not settings.keys() & {"levels", "labels"}:
            return values
        if "levels" not in settings:
            settings["levels"] = self.scales.setdefault(call, tuple(values.labels))
        levels = [label_of(level) for level in settings["levels"]]
        codes = categories.among(values, levels)
        if (bad := (codes < 0) & self._needed).any():
            hint = f"its levels are {listing(levels)}"
            raise self._undefined(call, bad, "has no level for the value", hint)
        return categories.named(codes, settings.get("labels", levels), len(levels))

    def _cut(self, call: Call) -> tuple[Ints, list[str]]:
        settings: dict[str, Any] = dict(call.settings)
        x = self.numbers(call.argument)
        if "breaks" not in settings and call not in self.scales:
            self.scales[call] = tuple(self._breaks(x, call.more[0]).tolist())
        breaks = np.array(settings.get("breaks") or self.scales[call])
        ends = settings.get("right", True), settings.get("include.lowest", False)
        codes = categories.intervals(x, breaks, *ends)
        if (bad := (codes < 0) & self._needed).any():
            hint = (
                f"the breaks run from {breaks[0]:g} to {breaks[-1]:g}: add `include.lowest=TRUE` "
                "for a value on the end, start them at `-Inf` and end at `Inf`, or remove the rows"
            )
            raise self._undefined(call, bad, "has no interval for the value", hint)
        return codes, categories.interval_labels(breaks, *ends, int(settings.get("dig.lab", 3)))

    def _breaks(self, x: Floats, rule: Expression) -> Floats:
        if not isinstance(rule, Call):
            return categories.equal_breaks(x[np.isfinite(x)], int(self.numbers(rule)[0]))
        breaks = np.quantile(self.numbers(rule.argument), np.array(rule.settings[0][1]))
        if not (np.diff(breaks) > 0).all():
            raise QdslError(f"`{label(rule)}` has ties", rule.span, "use fewer intervals")
        return breaks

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
        if operator in _LOGICAL and operator not in "&|":
            return self._compare(operator, chain.first, second).astype(float)
        values = self.numbers(chain.first)
        for operator, operand in chain.rest:
            values = _OPERATORS[operator](values, self.numbers(operand)).astype(float, copy=False)
        return values

    def _compare(self, operator: str, left: Expression, right: Expression) -> Bools:
        compare, left, right = _LOGICAL[operator], unwrapped(left), unwrapped(right)
        if isinstance(left, Constant) and not isinstance(right, Constant):
            return self._compare(operator.translate(_MIRRORED), right, left)
        if isinstance(right, Unary) and right.operator == "-" and _is_number(right.operand):
            right = Constant(-float(cast(Constant, right.operand).value), span=right.span)
        if self.is_factor(left) or self.is_factor(right) or self._is_known_factor(left):
            name, values = label(left), self.labelled(left)
            other = right if isinstance(right, Constant) else self.labelled(right)
            if operator not in ("==", "!="):
                if not comparisons.are_numbers(values, other):
                    return compare(*comparisons.ranks(name, values, other))
            elif isinstance(other, Constant):
                if self.learning:
                    comparisons.require_level(name, values, other)
                    self.warnings += comparisons.doubt_code(name, values, other)
                if self.table.literal and not str(other.value).isascii():
                    return compare(np.array(values.labels)[values.codes], other.value)
                return compare(comparisons.is_level(values, other)[values.codes], True)
            elif not comparisons.share_only_codes(values, other):
                return compare(comparisons.same_levels(values, other), True)
        x, y = map(self._undoubted if operator in ("==", "!=") else self.numbers, (left, right))
        rounds = _is_number(right) and len(y) and not self.table.literal
        if rounds and as_typed(single := float(np.float32(y[0]))) == y[0]:
            x = np.where(x == single, y, x)
        return compare(x, y)

    def _undoubted(self, expression: Expression) -> Floats:
        before = self.table.codes_as_numbers.copy()
        numbers = self.numbers(expression)
        self.table.codes_as_numbers = before
        return numbers

    def cautions(self) -> list[str]:
        """The warnings about all that has been evaluated."""
        return [*dict.fromkeys(self.warnings), *code_warnings(self.table)]

    def _is_known_factor(self, side: Expression) -> bool:
        """Whether it was one in the training rows."""
        book = self.scales.get(side.name) if isinstance(side, Column) else None
        return book is not None and book.is_factor and bool(book.codes or book.ordered)

    def _undefined(self, expression: Expression, bad: Bools, fault: str, hint: str) -> QdslError:
        inputs = {column.name: column for column in columns_in(expression)}.values()
        where = " and ".join(
            f"`{column.name}` is {self._value_at(column, int(bad.argmax()))}"
            for column in list(inputs)[:3]
        )
        others = f" (and in {bad.sum() - 1:,} more)" if bad.sum() > 1 else ""
        return QdslError(
            f"`{label(expression)}` {fault} in {self.table.complete_row_name(bad)}"
            f"{others}{', where ' if where else ''}{where}",
            expression.span,
            hint,
        )

    def _value_at(self, column: Column, row: int) -> str:
        values = self.table.labelled(column)
        return values.labels[values.codes[row]]
