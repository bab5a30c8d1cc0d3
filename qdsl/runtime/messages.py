"""Warnings that travel with the result of a piece of work, to be given by its caller."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from qdsl.errors import QdslWarning
from qdsl.runtime.process import SharedSetting

Outcome = tuple[Any, list[str]]  # a result, and the warnings given on the way to it

_messages: ContextVar[list[str] | None] = ContextVar("qdsl_diverted_warnings", default=None)


def with_warnings(call: Callable[..., Any], *arguments: Any) -> Outcome:
    messages: list[str] = []
    token = _messages.set(messages)
    try:
        with _diverted_warnings:
            return call(*arguments), messages
    finally:
        _messages.reset(token)


@contextmanager
def _divert_warnings() -> Iterator[None]:
    """Send each QdslWarning to the list of the task that gave it."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", QdslWarning)
        show = warnings.showwarning

        def divert(message: Any, category: type[Warning], *where: Any, **named: Any) -> None:
            messages = _messages.get()
            if messages is not None and issubclass(category, QdslWarning):
                messages.append(str(message))
            else:
                show(message, category, *where, **named)

        warnings.showwarning = divert
        yield


_diverted_warnings = SharedSetting(_divert_warnings)
