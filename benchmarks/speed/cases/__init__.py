"""Each file here has `cases(quick)`, which gives its cases by name; `quick` makes them tiny."""

from __future__ import annotations

from importlib import import_module
from pkgutil import iter_modules

from benchmarks.speed.case import Case

_FIRST = ("plain", "paths", "tuned", "large", "genes")


def all_cases(quick: bool) -> dict[str, Case]:
    others = sorted({module.name for module in iter_modules(__path__)} - set(_FIRST))
    found: dict[str, Case] = {}
    for name in (*_FIRST, *others):
        found |= import_module(f"{__name__}.{name}").cases(quick)
    return found
