"""How the work of the current thread should run, and whether it should stop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class RunState:
    n_jobs: int | None = None
    progress: bool | None = None
    client: Any = None  # a dask.distributed.Client
    stopped: Callable[[], bool] | None = None  # set only while running an item of a spread


class Stopped(BaseException):
    """Unwinds work whose result nobody wants. Not an Exception, so no handler swallows it."""


_DEFAULT = RunState()
_STATE = ContextVar("qdsl_state", default=_DEFAULT)
current = _STATE.get


@contextmanager
def changed(**fields: Any) -> Iterator[None]:
    """Run the body with these fields of the state replaced. None keeps a field's value."""
    given = {name: value for name, value in fields.items() if value is not None}
    token = _STATE.set(replace(current(), **given))
    try:
        yield
    finally:
        _STATE.reset(token)


def checkpoint() -> None:
    """Leave the current item if its spread was interrupted or has failed. Long loops call this."""
    stopped = current().stopped
    if stopped is not None and stopped():
        raise Stopped
