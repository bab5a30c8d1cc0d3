"""A script, from text to statements. What its calls mean is left to qdsl.frontends.scripts."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from qdsl.errors import QdslError, Span
from qdsl.syntax.reader import Reader, grammar_folder
from qdsl.syntax.tree import Name, Syntax, joined

_WRITTEN_OUT = "scripts have no loops, conditions or functions: write each call out, or use Python"
# R that scripts lack, as it looks in a line without its quoted text.
_R_HINTS = {
    r"\b(?:(?:for|while|if|function)\s*\(|repeat\s*\{)": _WRITTEN_OUT,
    r"::": "scripts have no packages: write the function's name alone",
    r"%>%|\|>": "scripts have no pipes: give each step a name with `<-`",
    r"<<-|->": "assign with `name <- value`",
    r"\$.*(?:<-|(?<![=!<>])=(?!=))[^)]*(?:\(|$)": "compute in the formula: `log(x)`, `I(x / 10)`",
    r"\$": "scripts have no `$`: name a column alone, and read a fit with `coef()` or `summary()`",
    r"(?<!\bin)(?<=[\w)])\[": "choose rows and columns with `subset(table, condition, select=)`",
    r"\b[0-9]+L\b": "write the number without `L`",
    r"\([^)]*<-\s*[0-9.]": "`<-` assigns; to compare with a negative number, write `< -`",
    r"\([^)]*<-": "assign on a line of its own, and name an argument with `=`",
    r"^\s*[|+~]": "to continue a statement, end the line above with the operator",
}
_QUOTED = re.compile(r"""(["'`])(?:\\.|(?!\1).)*\1|#.*""")
_LONGEST_HINTED = 500  # characters in a line


@dataclass(slots=True)
class Statement(Syntax):
    """`value`, or `target <- value`."""

    value: Syntax
    target: Name | None = None


def parse_script(text: str, file: str | None = None) -> list[Statement]:
    try:
        statements: list[Statement] = _reader().read(text, "script", file)
    except QdslError as error:
        raise QdslError(error.message, error.span, _r_hint(error.span) or error.hint) from None
    return statements


def _r_hint(span: Span | None) -> str | None:
    if span is None:
        return None
    line = span.text.split("\n")[span.line - 1][:_LONGEST_HINTED]
    if line.lstrip().startswith("```"):
        return "remove the ``` lines around the script"
    line = _QUOTED.sub("x", line)
    if span.text[span.start] == "\\" and span.end - span.start == 2:  # an unknown escape
        return "write a path with `/`, and any other backslash as `\\\\`"
    return next((hint for pattern, hint in _R_HINTS.items() if re.search(pattern, line)), None)


def _statement(parts: list[Any]) -> Statement:
    value = parts[-1]
    if len(parts) == 1:
        return Statement(value.span, value)
    target = Name(parts[0].value, str(parts[0]))
    return Statement(joined(target.span, value.span), value, target)


@cache
def _reader() -> Reader:
    grammar = (grammar_folder() / "script.lark").read_text(encoding="utf-8")
    return Reader(grammar, ["script"], {"script": list, "statement": _statement})
