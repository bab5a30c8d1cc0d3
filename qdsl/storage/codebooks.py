"""Codebooks, and the settings of calls such as `cut()`, as JSON values. This is a file format."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from qdsl.design.codebook import Codebook
from qdsl.design.evaluation import Scales
from qdsl.ir.expressions import Setting
from qdsl.storage.archive import items, require, typed


def dump_codebooks(scales: Scales) -> dict[str, Any]:
    books = {name: book for name, book in scales.items() if isinstance(name, str)}
    return {
        name: asdict(book) | {"labels": list(book.labels), "codes": list(book.codes)}
        for name, book in books.items()
    }


def load_codebooks(data: Any) -> Scales:
    books: Scales = {}
    for name, book in typed(data, dict).items():
        labels, codes = tuple(items(book["labels"], str)), tuple(items(book["codes"], str))
        require(len(codes) in (0, len(labels)), "codebooks")
        flags = {flag: typed(book[flag], bool) for flag in ("ordered", "is_factor", "by_code")}
        books[name] = Codebook(labels, codes, **flags)
    return books


def dump_settings(settings: tuple[tuple[str, Setting], ...]) -> list[Any]:
    return [[name, _dump_value(value)] for name, value in settings]


def _dump_value(value: Setting) -> Any:
    if isinstance(value, tuple):
        return list(map(_dump_value, value))
    return {"inf": 1 if value == math.inf else -1} if value in (math.inf, -math.inf) else value


def load_settings(data: Any) -> tuple[tuple[str, Setting], ...]:
    return tuple((typed(name, str), _load_value(value)) for name, value in typed(data, list))


def _load_value(data: Any) -> Any:
    if isinstance(data, list):
        return tuple(map(_load_value, data))
    if isinstance(data, dict):
        return math.inf * typed(data["inf"], int)
    require(isinstance(data, str | int | float), "settings")
    return data
