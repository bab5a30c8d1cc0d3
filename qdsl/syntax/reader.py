"""Runs a lark grammar over text, turning every failure into an error at the token."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from lark import Lark, Token, UnexpectedCharacters, UnexpectedToken

from qdsl.errors import QdslError, Span
from qdsl.ir.limits import MAX_LENGTH
from qdsl.syntax.mistakes import Progress, stray_character
from qdsl.syntax.tree import RULES, Rule

_LINE_END = "_NEWLINE"


def grammar_folder() -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parent.parent
    shipped = package / "grammar"
    return shipped if shipped.is_dir() else package.parent / "grammar"


class Reader:
    """A parser for formula.lark, or for a grammar that imports it and adds its own `rules`.

    If the grammar has a `_NEWLINE` terminal, line ends count as they do in R: only outside
    brackets, and only where what came before is complete.
    """

    def __init__(
        self, grammar: str, starts: Sequence[str], rules: Mapping[str, Rule] | None = None
    ) -> None:
        imported = {f"formula__{name}": rule for name, rule in RULES.items()}
        self._lark = Lark(
            grammar,
            parser="lalr",
            lexer="basic",
            start=list(starts),
            maybe_placeholders=False,
            import_paths=[str(grammar_folder())],
            transformer=SimpleNamespace(**{**RULES, **imported, **(rules or {})}),
        )

    def read(self, text: str, start: str, file: str | None = None) -> Any:
        """What the rule `start` builds from the whole of `text`."""
        if len(text) > MAX_LENGTH:
            raise QdslError(
                f"{file or 'the formula'} has {len(text):,} characters; the most is {MAX_LENGTH:,}",
                hint='name many columns at once: `.`, `first..last` or `starts_with("g")`',
            )
        parser = self._lark.parse_interactive(text, start)
        progress = Progress(needs_tilde=start == "model")
        try:
            for token in parser.lexer_thread.lex(parser.parser_state):
                if token.type == _LINE_END and (progress.open or _LINE_END not in parser.choices()):
                    continue
                token.value = Span(text, token.start_pos, token.end_pos, file)
                progress.check(token)
                parser.feed_token(token)
                progress.accept(token)
            return parser.feed_token(Token("$END", ""))
        except UnexpectedCharacters as error:
            position = error.pos_in_stream or 0
            raise stray_character(Span(text, position, position + 1, file)) from None
        except UnexpectedToken as error:
            if error.token.type == "$END":
                raise progress.early_end() from None
            raise progress.unexpected(error.token) from None


@cache
def formula_reader() -> Reader:
    """Reads a whole formula (`model`) or the value of one option (`value`)."""
    grammar = (grammar_folder() / "formula.lark").read_text(encoding="utf-8")
    return Reader(grammar, ["model", "value"])
