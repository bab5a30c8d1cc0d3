"""Reading a config's text, whether TOML, JSON or YAML."""

from __future__ import annotations

import json
import re
import tomllib
from pathlib import Path

from qdsl.errors import QdslError
from qdsl.frontends.configs.located import Document, Keys
from qdsl.ir.limits import MAX_DEPTH, MAX_LENGTH

_TOKEN = re.compile(
    r"""\#[^\n]*|\"{3}(?:\\.|[^\\])*?\"{3,5}|'{3}.*?'{3,5}|"""
    r""""(?:\\.|[^"\\])*"|'[^']*'|[\w-]+|\S|\n""",
    re.DOTALL,
)


def read_document(text: str, file: Path) -> Document:
    if len(text) > MAX_LENGTH:
        raise QdslError(f"{file} has {len(text):,} characters; the most is {MAX_LENGTH:,}")
    document, suffix = Document(text, str(file)), file.suffix.lower()
    try:
        if suffix == ".toml":
            _read_toml(document)
        elif suffix == ".json":
            _read_json(document)
        else:
            from qdsl.frontends.configs.yaml_reader import read_yaml

            read_yaml(document)
    except RecursionError:
        raise document.too_deep() from None
    except ValueError as error:  # such as an integer of thousands of digits
        raise QdslError(f"{file} holds a value that cannot be read: {error}") from None
    return document


def _syntax_error(document: Document, language: str, problem: str, start: int) -> QdslError:
    span = document.at(start)
    line = document.text.split("\n")[span.line - 1]
    hint = "text goes in straight double quotes, and `true` and `false` in lower case"
    if "\\" in line:
        hint = "write a path with `/`, and any other backslash as `\\\\`"
    elif re.search("twice|overwrite|uplicate", problem):
        hint = "each key and each model's name may stand once"
    elif language == "JSON":
        hint = "JSON has double quotes, commas only between items, and no comments"
    return document.mistake(
        f"this is not {language}: {problem[:1].lower()}{problem[1:]}", span, hint
    )


def _read_toml(document: Document) -> None:
    try:
        document.content = tomllib.loads(document.text)
    except tomllib.TOMLDecodeError as error:
        problem, _, place = str(error).rpartition(" (at ")
        start = len(document.text)
        if found := re.match(r"line (\d+), column (\d+)", place):
            above = document.text.split("\n")[: int(found[1]) - 1]
            start = sum(len(line) + 1 for line in above) + int(found[2]) - 1
        raise _syntax_error(document, "TOML", problem, start) from None
    _KeyFinder(document, "=").run()


def _read_json(document: Document) -> None:
    try:
        document.content = json.loads(document.text)
    except json.JSONDecodeError as error:
        raise _syntax_error(document, "JSON", error.msg, error.pos) from None
    _KeyFinder(document, ":").run()


class _KeyFinder:
    """Places the keys of valid TOML or JSON, whose own parsers keep no positions."""

    def __init__(self, document: Document, sign: str) -> None:
        self._document, self._sign = document, sign
        self._table: Keys = ()  # that of the last TOML header
        self._key: Keys = ()  # whose value is being read; empty between TOML's statements
        self._open: list[tuple[str, Keys]] = []  # each open bracket, with its key
        self._words: list[re.Match[str]] = []  # since the last punctuation other than a dot

    def run(self) -> None:
        places, previous = self._document.places, ""
        for token in _TOKEN.finditer(self._document.text):
            text = token[0]
            if text[0] == "#" or (text == "\n" and (self._open or self._sign == ":")):
                continue
            if text[0].isalnum() or text[0] in "\"'_-":
                self._words.append(token)
                if previous == self._sign:
                    places[self._key] = (places[self._key][0], token.end())
            elif text != ".":
                self._punctuation(text, token.start())
                self._words.clear()
            previous = text

    def _punctuation(self, text: str, start: int) -> None:
        if text == self._sign:
            self._key = self._placed(self._open[-1][1] if self._open else self._table)
        elif text == "\n":
            self._key = ()
        elif text == "{" or (text == "[" and (self._key or self._sign == ":")):
            in_list = self._open and self._open[-1][0] == "["
            self._open.append((text, (*self._open[-1][1], start) if in_list else self._key))
            if len(self._open) > MAX_DEPTH:
                raise self._document.too_deep(start)
        elif text in "]}" and self._open:
            self._open.pop()
        elif text == "]" and self._words:
            self._table = self._placed(())

    def _placed(self, keys: Keys) -> Keys:
        document, is_json = self._document, self._sign == ":"
        if len(self._words) > MAX_DEPTH:
            raise document.too_deep(self._words[0].start())
        for word in self._words:
            name = json.loads(word[0]) if is_json else next(iter(tomllib.loads(f"{word[0]}=0")))
            keys += (name,)
            if is_json and keys in document.places:  # `json` would keep the last in silence
                raise document.repeated(name, *word.span())
            document.places.setdefault(keys, word.span())
        return keys
