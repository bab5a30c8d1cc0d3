"""Names the likely mistake when text does not follow the grammar."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, field

from lark import Token

from qdsl.errors import QdslError, Span
from qdsl.ir.limits import MAX_DEPTH
from qdsl.syntax.tree import too_deep

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_QUOTES = "\"'`"
_EXAMPLE = "a formula looks like `y ~ x + z | tau=0.5`"
_BACKTICKS = "a column name with unusual characters goes in backticks"
_RANGE = "a range is `first..last`; a name that holds `..` goes in backticks"
_CHARACTER_HINTS = {
    **dict.fromkeys("“”„‘’‚«»", 'use straight quotes, not curly ones: "text"'),
    **dict.fromkeys("−–—‐‑", "use a plain minus sign: `-`"),
    **dict.fromkeys("∼˜～", "use a plain tilde: `~`"),
    "%": "write `b %in% a` as `a:b`, membership as `x == 1 | x == 2`, and 50% as 0.5",
    "$": "write the column's name alone: `x`, not `data$x`",
    ";": "separate options with commas",
}


def stray_character(span: Span) -> QdslError:
    """The error for a character that starts no token."""
    character = span.text[span.start]
    if character in _QUOTES:
        kind = "backtick" if character == "`" else "quote"
        return QdslError(f"this {kind} is never closed", span, f"end it with another {character}")
    shown = f"`{character}`"
    if not character.isprintable():
        shown = f"U+{ord(character):04X} {unicodedata.name(character, '').lower()}".rstrip()
    hint = _CHARACTER_HINTS.get(character, _BACKTICKS if character.isprintable() else "delete it")
    return QdslError(f"unexpected character {shown}", span, hint)


def _is_operand(token: Token) -> bool:
    return token.type.endswith(("NAME", "NUMBER", "INTEGER", "STRING")) or token == "in"


def _shown(token: Token) -> str:
    if token.isspace():
        return "end of line"
    text = token if len(token) <= 30 else token[:30] + "..."
    return text if token[0] == "`" else f"`{text}`"


@dataclass
class Progress:
    """What has been read so far, as much of it as explains a mistake."""

    needs_tilde: bool
    open: list[Token] = field(default_factory=list)
    previous: Token | None = None
    in_options: bool = False

    def check(self, token: Token) -> None:
        """Refuse what is wrong with `token` wherever it stands."""
        span = token.value
        if not token.isascii() and token[0] not in _QUOTES:
            for offset, character in enumerate(token.replace(".", "_")):
                if not (("_" if offset else "") + character).isidentifier():
                    start = span.start + offset
                    raise stray_character(Span(span.text, start, start + 1, span.file))
        elif token.startswith("..."):
            raise QdslError("too many dots", span, _RANGE)
        elif token in _CLOSERS and len(self.open) >= MAX_DEPTH:
            raise too_deep(span)

    def accept(self, token: Token) -> None:
        self.previous = token
        if token in _CLOSERS:
            self.open.append(token)
        elif token in (")", "]", "}"):
            self.open.pop()
        elif token == "~":
            self.needs_tilde = self.in_options = False
        elif token == "|" and not self.open:
            self.in_options = True

    def early_end(self) -> QdslError:
        last = self.previous
        if last is None:
            return QdslError("there is nothing to read", hint=_EXAMPLE)
        if self.open:
            return self._unclosed()
        if self.needs_tilde:
            return QdslError("the formula has no `~`", last.value, _EXAMPLE)
        hint = "write `y ~ 1` for an intercept alone" if last == "~" else None
        return QdslError(f"something must follow {_shown(last)}", last.value, hint)

    def unexpected(self, token: Token) -> QdslError:
        span = token.value
        if token in _CLOSERS.values():
            if not self.open:
                return QdslError(f"this `{token}` closes nothing", span, "remove it")
            opener = self.open[-1]
            if token != _CLOSERS[opener]:
                hint = f"close it with `{_CLOSERS[opener]}`"
                return QdslError(f"`{token}` does not match the `{opener}` before it", span, hint)
        elif self.open and (token in ("=", "in", "~") or self._starts_line(token)):
            # Often the first sign of a missing bracket: `global(a + b | tau=0.5`.
            opener, rest = self.open[-1], span.text[span.start :]
            if rest.count(_CLOSERS[opener]) <= rest.count(opener):
                return self._unclosed()
        after = f" after {_shown(self.previous)}" if self.previous else ""
        return QdslError(f"unexpected {_shown(token)}{after}", span, self._hint(token))

    def _starts_line(self, token: Token) -> bool:
        return self.previous is not None and self.previous.value.line < token.value.line

    def _unclosed(self) -> QdslError:
        opener = self.open[-1]
        return QdslError(
            f"this `{opener}` is never closed", opener.value, f"add a `{_CLOSERS[opener]}`"
        )

    def _hint(self, token: Token) -> str | None:
        previous = self.previous
        if previous is None:
            return _EXAMPLE if self.needs_tilde else None
        complete = _is_operand(previous) or previous in _CLOSERS.values()
        if token == "~":
            return "a formula has one `~`, between the response and the terms"
        if token.type.endswith("DOTS") or previous.type.endswith("DOTS"):
            return _RANGE
        if not complete:
            return f"a name or a value must follow {_shown(previous)}"
        if token in ("==", "!=", "<", "<=", ">", ">="):
            return "join comparisons with `&`: `0 < x & x < 1`"
        if self.open and token == ",":
            return "a list is `c(0.3, 0.7)` and an interval is `[0.3, 0.7]`"
        if self.open and token == "=":
            return "compare with `==`"
        if self.needs_tilde and not self.open and not _is_operand(token):
            return _EXAMPLE
        if self.in_options and token == "|":
            return "separate options with commas, and bracket an `or`: `subset=(a > 0 | b > 0)`"
        if self.in_options:
            return "options are `name=value`, separated by commas: `| tau=0.5, penalty=lasso`"
        if token in ("=", "in"):
            return "put `|` before the options: `y ~ x | tau=0.5`"
        if _is_operand(token) and _is_operand(previous):
            both = token.value.text[previous.value.start : token.value.end]
            if len(both) <= 60 and both.isprintable() and not set(both) & set(_QUOTES):
                return f"put an operator between them, or backticks around one name: `{both}`"
        return "an operator such as `+` is missing" if _is_operand(token) else None
