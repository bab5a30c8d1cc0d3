"""R passes `50` as a float, so a whole float serves wherever a count is asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
_COUNTS = frozenset(["digits", "draws", "folds", "n", "n_jobs", "p", "repeats", "seed", "splits"])


def takes_whole_floats(function: F) -> F:
    listed = signature(function).parameters.values()
    names = [each.name for each in listed if each.kind is Parameter.POSITIONAL_OR_KEYWORD]

    @wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        first = map(_as_count, names, arguments)
        named = {name: _as_count(name, value) for name, value in named.items()}
        return function(*first, *arguments[len(names) :], **named)

    return cast(F, call)


def _as_count(name: str, value: Any) -> Any:
    is_whole = name in _COUNTS and isinstance(value, float | np.floating) and value.is_integer()
    return int(value) if is_whole else value
