"""The IR as text: `show` writes what parses back equal, `label` names a design column."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from decimal import Decimal

from qdsl.ir.arithmetic import Arithmetic
from qdsl.ir.expressions import Call, Chain, Column, Constant, Pi, Setting, Unary
from qdsl.ir.model import Each, Model
from qdsl.ir.names import is_bare, numbered_alike
from qdsl.ir.node import Node, written
from qdsl.ir.options import Forward, LevelLambdas, Options, TauSet, Tuning
from qdsl.ir.penalties import Penalty, Screen
from qdsl.ir.sets import File, PenaltyWeights, Sets
from qdsl.ir.terms import (
    BasisSpline,
    Block,
    Dot,
    Factor,
    Features,
    Intercept,
    NameRange,
    Offset,
    Poly,
    PositionRange,
    Power,
    Product,
    Selector,
    Spline,
    Splines,
    Sum,
    Surv,
    Term,
)

_OR, _AND, _NOT, _COMPARE, _ADD, _MULTIPLY, _COLON, _SIGN, _POWER, _ATOM = range(10)
_PRECEDENCE = {
    "|": _OR,
    "&": _AND,
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), _COMPARE),
    "+": _ADD,
    "-": _ADD,
    "*": _MULTIPLY,
    "/": _MULTIPLY,
    ":": _COLON,
    "^": _POWER,
}
_ESCAPES = str.maketrans({"\\": "\\\\", "\n": "\\n", "\r": "\\r", "\t": "\\t"})


@written.register(Node)
@written.register(Model)
def show(node: Node | Model | Options) -> str:
    """`node` as it is written in a formula. A tau set is its value alone: `[0.3, 0.7]`."""
    match node:
        case Model():
            formula = f"{_FORMULA.operand(node.response, _AND)} ~ {show(node.terms)}"
            options = show(node.options)
            return f"{formula} | {options}" if options else formula
        case Options():
            names = [field.name for field in fields(node) if field.compare]
            given = [(name, getattr(node, name)) for name in names]
            return ", ".join(_option(name, value) for name, value in given if value is not None)
    return _FORMULA.write(node)


def label(expression: Node) -> str:
    """The name of a design column, as R would deparse it but with no backticks."""
    return _LABEL.write(expression)


def _option(field: str, value: object) -> str:
    sign = " in " if isinstance(value, TauSet) and value.intervals else "="
    text = _FORMULA.operand(value, _AND) if isinstance(value, Chain) else _FORMULA.value(value)
    return field.rstrip("_") + sign + text


def _quoted(text: str, quote: str = '"') -> str:
    return quote + text.translate(_ESCAPES).replace(quote, "\\" + quote) + quote


def _formula_name(name: str) -> str:
    return name if is_bare(name) else _quoted(name, "`")


def _exact_number(value: float) -> str:
    return str(value).removesuffix(".0")


def _r_number(value: float) -> str:
    """Fifteen digits, in scientific notation when that is shorter."""
    mantissa, exponent = f"{value:.14e}".split("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{exponent}"
    fixed = f"{Decimal(scientific):f}"
    return fixed if len(fixed) <= len(scientific) else scientific


def _precedence(node: Node) -> int:
    match node:
        case Chain():
            return _PRECEDENCE[node.rest[0][0]]
        case Unary():
            return _SIGN if node.operator == "-" else _NOT
        case Sum():
            return _ADD
        case Product():
            return _PRECEDENCE[node.operator]
        case Power():
            return _POWER
    return _ATOM


def _spaced(operator: str) -> str:
    return operator if operator in ("/", "^", ":") else f" {operator} "


def _reads_as_range(term: Term) -> bool:
    match term:
        case Product(":", (Column(first), Column(last))):
            return numbered_alike(first, last)
    return False


@dataclass(frozen=True)
class _Writer:
    """Writes nodes in one style of names, numbers and named arguments."""

    name: Callable[[str], str]
    number: Callable[[float], str]
    booleans: tuple[str, str]
    equals: str

    def write(self, node: Node) -> str:
        match node:
            case Arithmetic():
                return self.write(node.expression)
            case Each():
                return node.name
            case Column():
                return self.name(node.name)
            case Pi():
                return "pi"
            case Constant():
                return self._literal(node.value)
            case Call():
                given = {name: self._literal(value) for name, value in node.settings}
                listed = [given.pop(name) for name in ("breaks", "probs") if name in given]
                return self._call(node.function, node.argument, *node.more, *listed, **given)
            case Unary():
                return node.operator + self.operand(node.operand, _precedence(node))
            case Chain():
                return self._chain(node)
            case Surv():
                side, log = '"left"' if node.left else None, None if node.log else False
                times = [node.time] if node.entry is None else [node.entry, node.time]
                codes = {
                    name: code
                    if code is None or re.fullmatch(r"0|[1-9]\d{0,8}", code)
                    else _quoted(code)
                    for name, code in (("cause", node.cause), ("censored", node.censored))
                }
                return self._call("Surv", *times, node.event, **codes, type=side, log=log)
            case Intercept():
                return "1" if node.present else "0"
            case Dot():
                return "."
            case NameRange():
                return f"{self.name(node.first)}:{self.name(node.last)}"
            case PositionRange():
                first, last = self.write(node.first), self.write(node.last)
                crowded = first.endswith(".") or last.startswith(".")
                return f"{first} .. {last}" if crowded else f"{first}..{last}"
            case Selector():
                return self._call(node.how, _quoted(node.text))
            case Features():
                return "features()"
            case Factor():
                ref = None if node.ref is None else self._literal(node.ref)
                return self._call("factor", node.argument, ref=ref)
            case Poly():
                return self._call("poly", node.argument, node.degree, raw=node.raw or None)
            case Spline():
                return self._spline(node, node.argument)
            case Splines():
                return self._spline(node.like, node.columns)
            case BasisSpline():
                named = node.changed("df", "knots", "degree", "intercept")
                named["Boundary.knots"] = node.boundary
                if node.by_quantile:
                    named["knots"] = self._call("quantile", node.argument, node.knots)
                return self._call(node.function, node.argument, **named)
            case Offset():
                return self._call("offset", node.argument)
            case Sum():
                return self._sum(node, self.operand)
            case Product():
                return self._product(node)
            case Power():
                return f"{self.operand(node.base, _ATOM)}^{node.order}"
            case Block():
                return self._block(node)
        return self._setting(node)

    def operand(self, node: Node, lowest: int) -> str:
        """`node`, in brackets if it binds more loosely than `lowest`."""
        text = self.write(node)
        return text if _precedence(node) >= lowest else f"({text})"

    def value(self, value: object) -> str:
        """An argument or an option's value. A string is written as it stands."""
        match value:
            case Node():
                return self.write(value)
            case bool():
                return self.booleans[value]
            case float():
                return self.number(value)
            case tuple():
                return self._call("c", *value)
        return str(value)

    def _spline(self, node: Spline, argument: Node) -> str:
        shape = node.shape[0] if len(node.shape) == 1 else node.shape or None
        return self._call("s", argument, **node.changed("df", "degree", "knots", "by"), shape=shape)

    def _block(self, block: Block) -> str:
        terms, item = block.terms, self._block_item
        inside = self._sum(terms, item) if isinstance(terms, Sum) else item(terms, _ADD)
        named = dict(zip(("penalty", "multiplier", "lambda"), block.settings, strict=True))
        return self._call(block.kind, inside, **named)

    def _setting(self, node: Node) -> str:
        match node:
            case TauSet(points, ()):
                return self.value(points[0] if len(points) == 1 else points)
            case TauSet():
                ends = [(self.number(low), self.number(high)) for low, high in node.intervals]
                return " + ".join(f"[{low}, {high}]" for low, high in ends)
            case Tuning():
                word, *form = node.rule.rstrip(")").split("(")
                named = node.changed("repeats", "choice", "phi", "pool", "C", "c", "alpha")
                named["rule"] = named.pop("choice", None)
                return self._call(word, *form, folds=node.folds if word == "cv" else None, **named)
            case Forward():
                return self._call("forward", **node.changed("alpha", "fdr"))
            case LevelLambdas():
                return self._call("by_tau", node.taus, node.values)
            case File():
                return _quoted(node.path)
            case Sets():
                items = (f"{self.name(name)}={self._literal(own)}" for name, own in node.members)
                return self._call("list", *items)
            case PenaltyWeights():
                items = (f"{self.name(name)}={self.number(value)}" for name, value in node.weights)
                return self._call("c", *items)
            case Screen():
                return self._call(node.method, node.size)
            case Penalty():
                word, values = node.spelling()
                return self._call(word, *values, **node.changed(*node.NAMED))
        raise TypeError(f"{type(node).__name__} has no written form")

    def _literal(self, value: Setting) -> str:
        if isinstance(value, tuple):
            return self._call("c", *map(self._literal, value))
        if value in (math.inf, -math.inf):
            return str(value).replace("inf", "Inf")
        return _quoted(value) if isinstance(value, str) else self.value(value)

    def _call(self, function: str, *values: object, **named: object) -> str:
        parts = [self.value(value) for value in values]
        parts += [key + self.equals + self.value(v) for key, v in named.items() if v is not None]
        return f"{function}({', '.join(parts)})" if parts else function

    def _chain(self, chain: Chain) -> str:
        own = _precedence(chain)
        right = _SIGN if own == _POWER else own + 1
        rest = [_spaced(operator) + self.operand(item, right) for operator, item in chain.rest]
        return self.operand(chain.first, own + 1) + "".join(rest)

    def _product(self, product: Product) -> str:
        own = _precedence(product)
        first, *rest = product.operands
        # `a * b / c` nests to the left by itself; `(a * b) * c` would read as one flat product.
        merges = isinstance(first, Product) and first.operator == product.operator
        parts = [self.operand(first, own + merges), *(self.operand(term, own + 1) for term in rest)]
        return _spaced(product.operator).join(parts)

    def _sum(self, terms: Sum, item: Callable[[Term, int], str]) -> str:
        (sign, first), *rest = terms.items
        start = item(first, _MULTIPLY) if sign == "+" else "-" + item(first, _SIGN)
        return start + "".join([f" {sign} {item(term, _MULTIPLY)}" for sign, term in rest])

    def _block_item(self, term: Term, lowest: int) -> str:
        return self.operand(term, _ATOM if _reads_as_range(term) else lowest)


_FORMULA = _Writer(_formula_name, _exact_number, ("false", "true"), "=")
_LABEL = _Writer(str, _r_number, ("FALSE", "TRUE"), " = ")
