"""Process-wide settings that overlapping threads hold together."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cache
from typing import Any


class SharedSetting:
    """A context that the first thread to arrive enters and the last to leave exits."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting = setting
        self._lock = threading.Lock()
        self._holders = 0
        self._stack = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._stack.enter_context(self._setting())
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._stack.close()


@cache
def _blas_libraries(scipy_loaded: bool) -> Any:
    """Finding the libraries is slow. SciPy brings its own, so look again once it is loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


one_blas_thread = SharedSetting(
    lambda: _blas_libraries("scipy.linalg" in sys.modules).limit(limits=1)
)
