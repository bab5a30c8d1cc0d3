"""Finding the penalties and the tuning rules, so that neither needs a list kept by hand."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from pkgutil import iter_modules
from typing import Any


def classes_by(key: str, package: str) -> dict[Any, Any]:
    """The classes in the package's files that set the attribute `key`, by its value."""
    return {vars(found)[key]: found for found in _classes(package) if key in vars(found)}


def _classes(package: str) -> Iterator[type]:
    for file in iter_modules(import_module(package).__path__):
        members = vars(import_module(f"{package}.{file.name}")).values()
        yield from (member for member in members if isinstance(member, type))
