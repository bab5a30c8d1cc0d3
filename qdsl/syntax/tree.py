"""What was written, before it has a meaning, and how the grammar's rules build it."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from lark import Token

from qdsl.errors import QdslError, Span
from qdsl.ir.limits import MAX_DEPTH

_SYNONYMS = {"**": "^", "&&": "&", "||": "|"}
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "\\": "\\", "`": "`", '"': '"', "'": "'"}
_LONGEST_EXACT_INTEGER = 30  # digits; enough for any seed


@dataclass(slots=True)
class Syntax:
    """`span` is None for a value given as a keyword. `depth` counts calls and operators."""

    span: Span | None = field(compare=False)
    depth: int = field(default=0, compare=False, kw_only=True)


@dataclass(slots=True)
class Name(Syntax):
    text: str
    quoted: bool = False


@dataclass(slots=True)
class Number(Syntax):
    value: float


@dataclass(slots=True)
class Text(Syntax):
    value: str


@dataclass(slots=True)
class Prefix(Syntax):
    """`-operand` or `!operand`. A leading `+` changes nothing and is dropped."""

    operator: str
    operand: Syntax


@dataclass(slots=True)
class Infix(Syntax):
    """Operands joined by operators of one precedence; there is one operator fewer."""

    operators: list[str]
    operands: list[Syntax]


@dataclass(slots=True)
class Group(Syntax):
    """`(inner)`."""

    inner: Syntax


@dataclass(slots=True)
class Argument(Syntax):
    """`value`, `name = value` or `name in value`, in a call or among the options."""

    value: Syntax
    name: Name | None = None
    sign: str = "="


@dataclass(slots=True)
class Apply(Syntax):
    """`function(arguments)`."""

    function: Name
    arguments: list[Argument]


@dataclass(slots=True)
class Bracketed(Syntax):
    """`[arguments]` or `{arguments}`."""

    bracket: str
    arguments: list[Argument]


@dataclass(slots=True)
class Member(Syntax):
    """`owner$name`, in a script."""

    owner: Syntax
    name: Name


@dataclass(slots=True)
class Index(Syntax):
    """`owner[arguments]`, in a script. A place left empty is None."""

    owner: Syntax
    arguments: list[Argument | None]


@dataclass(slots=True)
class Formula(Syntax):
    left: Syntax | None
    right: Syntax
    options: list[Argument]


def too_deep(span: Span | None) -> QdslError:
    message = f"this is nested more than {MAX_DEPTH} levels deep"
    return QdslError(message, span, "compute the inner part as a column of the data")


def joined(first: Span | None, last: Span | None) -> Span | None:
    """The span from the start of `first` to the end of `last`."""
    return Span(first.text, first.start, last.end, first.file) if first and last else None


def _extent(parts: list[Any]) -> Span | None:
    first, last = (p.value if isinstance(p, Token) else p.span for p in (parts[0], parts[-1]))
    return joined(first, last)


def _above(children: Iterable[Syntax], span: Span | None) -> int:
    depth = 1 + max((child.depth for child in children), default=0)
    if depth > MAX_DEPTH:
        raise too_deep(span)
    return depth


def _unquoted(token: Token) -> str:
    def unescape(match: re.Match[str]) -> str:
        escape = match[1]
        if escape in _ESCAPES:
            return _ESCAPES[escape]
        if len(escape) > 1:
            return chr(int(escape[1:], 16))
        whole, start = token.value, token.value.start + 1 + match.start()
        span = Span(whole.text, start, start + 2, whole.file)
        raise QdslError(f"unknown escape `\\{escape}`", span, "write a backslash as `\\\\`")

    return re.sub(r"\\(u(?![dD][89a-fA-F])[0-9a-fA-F]{4}|.)", unescape, token[1:-1])


def _name(parts: list[Token]) -> Name:
    (token,) = parts
    if token[0] != "`":
        return Name(token.value, str(token))
    if token == "``":
        raise QdslError("there is no name between these backticks", token.value)
    return Name(token.value, _unquoted(token), quoted=True)


def _number(parts: list[Token]) -> Number:
    (token,) = parts
    if token.isdigit() and len(token) <= _LONGEST_EXACT_INTEGER:
        return Number(token.value, int(token))
    value = float(token)
    if math.isinf(value):
        raise QdslError("this number is too large", token.value, "the largest is about 1e308")
    if value == 0 and token.lower().partition("e")[0].strip("0."):
        raise QdslError("this number is too small to tell from 0", token.value)
    return Number(token.value, value)


def _text(parts: list[Token]) -> Text:
    return Text(parts[0].value, _unquoted(parts[0]))


def _prefix(parts: list[Any]) -> Syntax:
    if parts[0] == "+":
        return parts[1]
    span = _extent(parts)
    return Prefix(span, str(parts[0]), parts[1], depth=_above(parts[1:], span))


def _infix(parts: list[Any]) -> Infix:
    span, operands = _extent(parts), parts[::2]
    operators = [_SYNONYMS.get(token) or str(token) for token in parts[1::2]]
    depth = _above(operands, span)
    if operators[0] in ("*", "/"):
        # As terms, `a * b / c` is `(a * b) / c`: every change of operator nests once more.
        depth, previous = operands[0].depth, None
        for operator, operand in zip(operators, operands[1:], strict=True):
            depth, previous = max(depth + (operator != previous), operand.depth + 1), operator
        if depth > MAX_DEPTH:
            raise too_deep(span)
    return Infix(span, operators, operands, depth=depth)


def _group(parts: list[Any]) -> Group:
    return Group(_extent(parts), parts[1], depth=parts[1].depth)


def _argument(parts: list[Any]) -> Argument:
    value = parts[-1]
    if len(parts) == 1:
        return Argument(value.span, value, depth=value.depth)
    return Argument(_extent(parts), value, _name(parts[:1]), str(parts[1]), depth=value.depth)


def _listed(parts: list[Any]) -> list[Argument]:
    return [part for part in parts if isinstance(part, Argument)]


def _call(parts: list[Any]) -> Apply:
    span, arguments = _extent(parts), _listed(parts)
    return Apply(span, _name(parts[:1]), arguments, depth=_above(arguments, span))


def _bracketed(parts: list[Any]) -> Bracketed:
    span, arguments = _extent(parts), _listed(parts)
    return Bracketed(span, str(parts[0]), arguments, depth=_above(arguments, span))


def _member(parts: list[Any]) -> Member:
    span = _extent(parts)
    return Member(span, parts[0], parts[2], depth=_above(parts[:1], span))


def _index(parts: list[Any]) -> Index:
    arguments: list[Argument | None] = [None]
    for part in parts[2:-1]:
        if isinstance(part, Argument):
            arguments[-1] = part
        else:
            arguments.append(None)
    span = _extent(parts)
    return Index(
        span, parts[0], arguments, depth=_above([parts[0], *filter(None, arguments)], span)
    )


def _packaged(parts: list[Any]) -> Apply:
    """`package::function(arguments)`, where the package changes nothing."""
    return _call(parts[2:])


def _integer(parts: list[Token]) -> Number:
    return Number(parts[0].value, int(parts[0][:-1]))


def _formula(parts: list[Any]) -> Formula:
    left = parts[0] if isinstance(parts[0], Syntax) else None
    right = parts[parts.index("~") + 1]
    options = [part for part in parts if isinstance(part, Argument)]
    depth = max(part.depth for part in parts if isinstance(part, Syntax))
    return Formula(_extent(parts), left, right, options, depth=depth)


def _model(parts: list[Any]) -> Formula:
    formula, more = parts[0], _listed(parts)
    if more and not formula.options:
        hint = "join terms with `+`, and put `|` before the options: `y ~ a + b | tau=0.5`"
        raise QdslError("a comma cannot follow the terms", more[0].span, hint)
    options = formula.options + more
    return Formula(_extent(parts), formula.left, formula.right, options, depth=formula.depth)


Rule = Callable[[list[Any]], object]

# By their names in the grammars. The reader puts each token's Span in its `value`.
RULES: dict[str, Rule] = {
    "name": _name,
    "number": _number,
    "text": _text,
    "prefix": _prefix,
    "infix": _infix,
    "group": _group,
    "argument": _argument,
    "call": _call,
    "bracketed": _bracketed,
    "member": _member,
    "index": _index,
    "packaged": _packaged,
    "integer": _integer,
    "formula": _formula,
    "model": _model,
}
