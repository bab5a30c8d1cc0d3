"""A config's plain values, with the place of every key."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field

from qdsl.errors import QdslError, Span
from qdsl.ir.limits import MAX_DEPTH

Keys = tuple[str | int, ...]


@dataclass
class Document:
    text: str
    file: str
    content: object = None
    places: dict[Keys, tuple[int, int]] = field(default_factory=dict)  # of a key and its value

    def at(self, start: int, end: int | None = None) -> Span:
        start = min(start, max(len(self.text.rstrip()) - 1, 0))
        return Span(self.text, start, end or start + 1, self.file)

    def span(self, *keys: str | int) -> Span:
        """Where this key is written, or else the nearest one that holds it."""
        while keys and keys not in self.places:
            keys = keys[:-1]
        return self.at(*self.places.get(keys, (0, 1)))

    def mistake(self, message: str, span: Span, hint: str | None) -> QdslError:
        """An error, with a better hint if its line shows the marks of pasted text."""
        *above, line = self.text.split("\n")[: span.line]
        near = line + "".join(above[-1:])  # YAML notices a damaged key only on the next line
        if line.lstrip().startswith("```"):
            hint = "remove the ``` lines around the config"
        elif unseen := next((c for c in near if not c.isprintable() and c != "\t"), None):
            name = unicodedata.name(unseen, "control character").lower()
            where = "this line" if unseen in line else "the line above"
            hint = f"{where} holds an invisible U+{ord(unseen):04X} ({name}): delete it"
        elif re.search("[“”‘’]", line):
            hint = 'use straight quotes, not curly ones: "text"'
        return QdslError(message, span, hint)

    def repeated(self, key: str, start: int, end: int) -> QdslError:
        return QdslError(f"the key `{key}` is given twice", self.at(start, end), "keep one of them")

    def too_deep(self, start: int = 0) -> QdslError:
        return QdslError(f"this is nested more than {MAX_DEPTH} levels deep", self.at(start))
