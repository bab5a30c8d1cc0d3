"""A document as a `Config`, with pydantic's findings put in the user's terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from qdsl.errors import QdslError, did_you_mean
from qdsl.frontends.configs.located import Document
from qdsl.frontends.configs.schema import (
    Comparison,
    Config,
    Entry,
    Prediction,
    Saved,
    Section,
    Splitting,
    Validation,
)
from qdsl.syntax.values import suggestion

_EXAMPLES = {
    "models": "give each model a name under `models`, and under that a `formula`",
    "formula": 'write it as text, such as "y ~ x | tau=0.5"',
    "vary": "give a list of values for each option, such as `seed` with [1, 2]",
    "plots": 'write a list, such as ["coef", "path"]',
    "stability": "give it the key `splits`, such as 100",
    "compare": "give it the key `splits`, such as 20",
    "level": "give a share such as 0.95",
}


def validated(document: Document) -> Config:
    try:
        return Config.model_validate(document.content or {})
    except ValidationError as failure:
        # A misspelt key also leaves its right spelling missing, and is the better thing to say.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _explained(first, document) from None


def _explained(error: Mapping[str, Any], document: Document) -> QdslError:
    keys, kind = error["loc"], error["type"]
    span = document.span(*keys)
    if kind == "extra_forbidden":
        return document.mistake(f"unknown key `{keys[-1]}`", span, _key_hint(keys))
    if kind == "missing":
        owner = f"model `{keys[1]}`" if len(keys) > 1 else "the config"
        return QdslError(f"{owner} has no `{keys[-1]}`", span, _EXAMPLES.get(keys[-1]))
    if not keys:
        return QdslError("a config must hold keys with values", span, _EXAMPLES["models"])
    name = _last_key(document.content, keys)
    hint = _EXAMPLES.get("models" if len(keys) == 2 and keys[0] == "models" else name)
    wanted = error["msg"].partition(" ")[2].replace("a valid ", "a ").replace("a int", "an int")
    if kind in ("model_type", "dict_type", "too_short"):
        wanted = "has too few items" if kind == "too_short" else "should hold keys with values"
    elif kind == "literal_error":
        hint = did_you_mean(str(error["input"])[:100], wanted.split("'")[1::2]) or hint
    return QdslError(f"`{name}` {wanted}", span, hint)


def _last_key(content: Any, location: tuple[Any, ...]) -> str:
    """Past the last key, pydantic's location goes on to list items and members of a union."""
    name = ""
    for key in location:
        if isinstance(content, dict) and key in content:
            name, content = key, content[key]
    return name


def _names(section: type[Section]) -> list[str]:
    return [field.alias or name for name, field in section.model_fields.items()]


def _key_hint(keys: tuple[Any, ...]) -> str:
    keys = ("models", *keys) if keys[0] == "defaults" else keys  # which is one more model
    name, top = keys[-1], len(keys) == 1
    if top and name in _names(Entry):
        return "it belongs to a model: move it under `defaults`, or one of `models`"
    if len(keys) == 3 and name in _names(Config):
        return "it belongs at the top of the file, above the models"
    sections: dict[int, type[Section]] = {1: Config, 2: Comparison, 3: Entry}
    sections |= {3: Saved} if keys[0] == "saved" else {}
    applying: dict[str, type[Section]] = {"predict": Prediction, "validate": Validation}
    sections[4] = applying.get(keys[-2:][0], Splitting)
    return suggestion(name, _names(sections[len(keys)]))
