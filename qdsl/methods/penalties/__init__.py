"""One file for each penalty, with its `Method`, and the path that sums them."""

from __future__ import annotations

from functools import cache
from typing import Any

from qdsl.ir.penalties import Composed, Penalty
from qdsl.methods.discovery import classes_by
from qdsl.methods.penalties.composed import ComposedMethod
from qdsl.methods.penalties.method import Method


def method_of(penalty: Penalty) -> Method[Any]:
    if isinstance(penalty, Composed):
        methods = {share.penalty: method_of(share.penalty) for share in penalty.shares}
        return ComposedMethod(penalty, methods)
    return _methods()[type(penalty)](penalty)


@cache
def _methods() -> dict[type, type[Method[Any]]]:
    return classes_by("node", __name__)
