"""A script, from text to statements. What its calls mean is left to qdsl.frontends.scripts."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from qdsl.errors import QdslError, Span
from qdsl.syntax.reader import Reader, grammar_folder
from qdsl.syntax.tree import Rule, Syntax, joined

REAL_R = "call qdsl from real R through reticulate, as in examples/from_r.R"
_WRITTEN_OUT = f"scripts have no loops, conditions or functions: write each call out, or {REAL_R}"
# R that scripts lack, as it looks in a line without its quoted text.
_R_HINTS = {
    r"\b(?:(?:for|while|if|function)\s*\(|repeat\s*\{)": _WRITTEN_OUT,
    r"%>%|\|>": f"scripts have no pipes: give each step a name with `<-`, or {REAL_R}",
    r"<<-|->": "assign with `name <- value`",
    r"\([^)]*<-\s*[0-9.]": "`<-` assigns; to compare with a negative number, write `< -`",
    r"\([^)]*<-": "assign on a line of its own, and name an argument with `=`",
    r"^\s*[|+~]": "to continue a statement, end the line above with the operator",
}
_QUOTED = re.compile(r"""(["'`])(?:\\.|(?!\1).)*\1|#.*""")
_LONGEST_HINTED = 500  # characters in a line
_MOST_ERRORS, _MOST_REREAD = 25, 1_000_000  # the text is read again after each error
_ROUGH_TOKEN = re.compile(r"""(["'`])(?:\\.|(?!\1)[^\\\n])*+\1|#.*|\w+|[\S\n]""")
_CONTINUING = frozenset("+-*/^~,|&<>=%$")
_BLOCK = re.compile(r"[ \t]*(\{|else\b)")
_ASSIGNED = re.compile(r"([\w.]+)\s*<<?-|->\s*([\w.]+)|^\s*([\w.]+)\s*=")


@dataclass(slots=True)
class Statement(Syntax):
    """`value`, or `target <- value`."""

    value: Syntax
    target: Syntax | None = None
    shown: bool = False  # an assignment in brackets is also printed


def parse_script(text: str, file: str | None = None) -> list[Statement]:
    try:
        statements: list[Statement] = _reader().read(text, "script", file)
    except QdslError as error:
        raise QdslError(error.message, error.span, _r_hint(error.span) or error.hint) from None
    return statements


def parse_what_parses(text: str, file: str) -> tuple[list[Statement], list[QdslError], set[str]]:
    """The statements that parse, the errors of the others, and the names that those assign."""
    errors: list[QdslError] = []
    assigned: set[str] = set()
    for _ in range(min(_MOST_ERRORS, 1 + _MOST_REREAD // (len(text) + 1))):
        try:
            return parse_script(text, file), errors, assigned
        except QdslError as error:
            errors.append(error)
            if error.span is None:
                break
            start, end = _statement_around(text, error.span.start)
        assigned.update(map("".join, _ASSIGNED.findall(text[start:end][:_LONGEST_HINTED])))
        text = text[:start] + re.sub(r"[^\n]", " ", text[start:end]) + text[end:]
    return [], errors, assigned


def _statement_around(text: str, position: int) -> tuple[int, int]:
    """Its start and end as R would see them, with any block that belongs to it."""
    start, depth, last = 0, 0, ""
    for token in _ROUGH_TOKEN.finditer(text):
        word = token[0]
        if word in ("\n", ";"):
            goes_on = word == "\n" and (last[-1:] in _CONTINUING or _BLOCK.match(text, token.end()))
            if depth == 0 and not goes_on:
                if token.end() > position:
                    return start, token.end()
                start, last = token.end(), ""
        elif word[0] != "#":
            depth, last = max(0, depth + (word in "([{") - (word in ")]}")), word
    return start, len(text)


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
    return Statement(joined(parts[0].span, value.span), value, parts[0])


def _shown_assignment(parts: list[Any]) -> Statement:
    return replace(_statement([part for part in parts if isinstance(part, Syntax)]), shown=True)


@cache
def _reader() -> Reader:
    grammar = (grammar_folder() / "script.lark").read_text(encoding="utf-8")
    rules: dict[str, Rule] = {
        "script": list,
        "statement": _statement,
        "shown_assignment": _shown_assignment,
    }
    return Reader(grammar, ["script"], rules)
