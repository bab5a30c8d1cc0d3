"""The caller's `np.seterr` has no say in qdsl's work, and numpy's warnings do not leak from it.

Densities underflow and empty cells divide by zero by design. What is wrong with a result is said by
a `QdslWarning` or a `QdslError`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from inspect import isfunction
from typing import Any, TypeVar, cast

import numpy as np

from qdsl.runtime.counts import takes_whole_floats
from qdsl.runtime.progress import working

F = TypeVar("F", bound=Callable[..., Any])


def own_floating_point() -> np.errstate:
    return np.errstate(all="ignore")


def shielded(public: F) -> F:
    """A function, or a class with all its public methods and properties, under that setting.

    A long call also shows how long it has taken.
    """
    if isinstance(public, type):
        for name, member in list(vars(public).items()):
            if isinstance(member, property) and member.fget:
                setattr(public, name, member.getter(shielded(member.fget)))
            elif isfunction(member) and (name[0] != "_" or "repr" in name):
                setattr(public, name, shielded(member))
        return cast(F, public)

    @wraps(public)
    def call(*arguments: Any, **named: Any) -> Any:
        with own_floating_point(), working(named.get("progress")):
            return public(*arguments, **named)

    return cast(F, takes_whole_floats(call))
