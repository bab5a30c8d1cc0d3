"""Syntax read as arithmetic: the response, and whatever stands inside a function."""

from __future__ import annotations

from typing import cast, get_args

from qdsl.errors import QdslError, listing
from qdsl.ir.expressions import (
    Call,
    Chain,
    Column,
    Constant,
    Expression,
    Function,
    Operator,
    Pi,
    Unary,
)
from qdsl.ir.names import BOOLEANS
from qdsl.ir.terms import BlockKind, Response
from qdsl.syntax.misspelling import is_misspelling
from qdsl.syntax.r_functions import r_call
from qdsl.syntax.survival import surv
from qdsl.syntax.tree import (
    Apply,
    Formula,
    Index,
    Infix,
    Member,
    Name,
    Number,
    Prefix,
    Syntax,
    Text,
)
from qdsl.syntax.values import Read, bind, ungrouped

_ELSEWHERE = ("factor", "quantile", "is.na")
FUNCTIONS = tuple(name for name in get_args(Function) if name not in _ELSEWHERE)
_R_FUNCTIONS = ("ifelse", "pmin", "pmax", "relevel", "cut")
BLOCKS = get_args(BlockKind)
SELECTORS = ("starts_with", "ends_with", "contains", "in_set")
TERM_FUNCTIONS = (*BLOCKS, *SELECTORS, "features", "s", "bs", "ns", "poly", "factor", "C", "offset")

_OTHER_SPELLINGS = {
    **dict.fromkeys(("cr", "rcs", "qss", "spline", "pspline"), "s"),
    **dict.fromkeys(("c", "ordered", "as.character"), "factor"),
    **{"min": "pmin", "max": "pmax", "if_else": "ifelse"},
    **dict.fromkeys(("standardize", "center"), "scale"),
    "ln": "log",
}
_HINTS = {
    "is.na": "it is a condition of its own in `subset=`; as a term, make it a column of the data",
    "strata": "there are no strata: add `factor(x)` as a term, or fit each group apart",
    "cluster": "write the option `| cluster=id`, or give `cluster` to `summary()` or `tidy()`",
}


def response(node: Syntax) -> Response:
    call = ungrouped(node)
    if not (isinstance(call, Apply) and call.function.text == "Surv"):
        return varying(node, "the response")
    return surv(call, argument_of("Surv"))


def recoded_factor(call: Apply) -> Call | None:
    """`factor(x, levels=, labels=)`; None for any other call."""
    names = [argument.name.text if argument.name else None for argument in call.arguments]
    recodes = {"levels", "labels"} & set(names) or names.count(None) > 1
    if call.function.text != "factor" or not recodes:
        return None
    result = r_call(call, expression)
    if not _uses_column(result):
        raise QdslError("this term uses no column", call.span)
    return result


def argument_of(function: str) -> Read:
    """Reads an argument that must differ from row to row."""
    return lambda node, _: varying(node, f"this argument of `{function}()`")


def condition(node: Syntax, what: str) -> Expression:
    """That of `subset`, whose parts may also be `is.na(x)`."""
    return _with_column(_condition(node), node, f"`{what}`")


def _condition(node: Syntax) -> Expression:
    node = ungrouped(node)
    match node:
        case Prefix(operator="!"):
            return Unary("!", _condition(node.operand), span=node.span)
        case Infix(operators=["&" | "|", *_]):
            return _chain(node, [*map(_condition, node.operands)])
        case Apply(function=Name(text="is.na")):
            given = bind(node, {"x": argument_of("is.na")}, positional=1, required=1)
            return Call("is.na", given["x"], span=node.span)
    return expression(node)


def _chain(node: Infix, operands: list[Expression]) -> Chain:
    signs = cast(list[Operator], node.operators)
    return Chain(operands[0], tuple(zip(signs, operands[1:], strict=True)), span=node.span)


def varying(node: Syntax, what: str) -> Expression:
    """An expression that uses at least one column."""
    return _with_column(expression(node), node, what)


def _with_column(result: Expression, node: Syntax, what: str) -> Expression:
    if not _uses_column(result):
        hint = "a column name goes bare or in backticks, not in quotes"
        if not isinstance(node, Text):
            hint = "a column whose name reads as a value goes in backticks"
        raise QdslError(f"{what} uses no column", node.span, hint)
    return result


def _uses_column(node: Expression) -> bool:
    match node:
        case Call():
            return any(map(_uses_column, (node.argument, *node.more)))
        case Unary(_, inner):
            return _uses_column(inner)
        case Chain():
            return _uses_column(node.first) or any(_uses_column(item) for _, item in node.rest)
    return isinstance(node, Column)


def expression(node: Syntax, angle: bool = False) -> Expression:
    """In an `angle`, the argument of `sin()` or `cos()`, `pi` is the number."""
    node = ungrouped(node)
    span = node.span
    match node:
        case Name(text=".", quoted=False):
            raise QdslError("`.` can only be a term", span, "name one column here")
        case Name(text=text, quoted=False) if text in BOOLEANS:
            return Constant(BOOLEANS[text], span=span)
        case Name(text="pi") if angle:
            if node.quoted:
                raise QdslError("here `pi` is the number", span, "rename the column")
            return Pi(span=span)
        case Name():
            return Column(node.text, span=span)
        case Number():
            return Constant(float(node.value), span=span)
        case Text():
            return Constant(node.value, span=span)
        case Prefix():
            operand = expression(node.operand, angle)
            return Unary("-" if node.operator == "-" else "!", operand, span=span)
        case Infix(operators=[":", *_]):
            raise QdslError("`:` joins terms and is not arithmetic", span, "multiply with `*`")
        case Infix(operators=[".."]):
            hint = "a name that holds `..` goes in backticks"
            raise QdslError("a range of columns can only be a term", span, hint)
        case Infix(operators=["%in%"]):
            raise QdslError("`%in%` belongs in `subset()`", span, "here, write `x == 1 | x == 2`")
        case Infix(operators=operators) if any(sign.startswith("%") for sign in operators):
            raise QdslError("formulas have no such operator", span, "compute it as a column")
        case Infix():
            return _chain(node, [expression(operand, angle) for operand in node.operands])
        case Apply():
            return _call(node, angle)
    raise misplaced(node)


def misplaced(node: Syntax) -> QdslError:
    """The error for a formula or a list where a column or a term belongs."""
    if isinstance(node, Formula):
        return QdslError("a formula cannot stand inside another", node.span, "keep one `~`")
    if isinstance(node, Member | Index):
        return QdslError("a formula names a column alone", node.span, "write `x`, not `d$x`")
    return QdslError("only round brackets can group here", node.span, "use `(` and `)`")


def _call(call: Apply, angle: bool) -> Call:
    name, span = call.function.text, call.function.span
    if name == "Surv":
        hint = "write `Surv(time, event) ~ ...`"
        raise QdslError("`Surv()` can only be the whole response, left of `~`", span, hint)
    if name in TERM_FUNCTIONS:
        hint = "write it as a term of its own, right of `~`"
        raise QdslError(f"`{name}()` cannot be the response or stand in a function", span, hint)
    if name not in FUNCTIONS:
        raise QdslError(f"unknown function `{name}`", span, _function_hint(name))
    if name in _R_FUNCTIONS:
        return r_call(call, lambda node: expression(node, angle))
    if name == "log" and len(call.arguments) == 2:
        hint = "use `log2(x)`, `log10(x)` or `I(log(x) / log(3))`"
        raise QdslError("`log()` takes no base", call.arguments[1].span, hint)
    angle = angle or name in ("sin", "cos")
    given = bind(call, {"x": lambda node, _: expression(node, angle)}, positional=1, required=1)
    return Call(cast(Function, name), given["x"], span=call.span)


def _function_hint(name: str) -> str:
    if name in _HINTS:
        return _HINTS[name]
    known = [function for function in (*FUNCTIONS, *TERM_FUNCTIONS, "Surv") if function != "C"]
    near = [_OTHER_SPELLINGS[name]] if name in _OTHER_SPELLINGS else []
    near += [function for function in known if is_misspelling(name, function)]
    if near:
        return f"did you mean `{near[0]}`?"
    return f"compute it as a column of the data, or use {listing(FUNCTIONS, len(FUNCTIONS))}"
