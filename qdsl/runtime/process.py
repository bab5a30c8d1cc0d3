"""Process-wide settings that overlapping threads hold together."""

from __future__ import annotations

import ctypes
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


@cache
def _accelerate() -> Any:
    """Apple's BLAS, which threadpoolctl does not see. It has a setting from macOS 15 on."""
    if sys.platform == "darwin":
        library = ctypes.CDLL("/System/Library/Frameworks/Accelerate.framework/Accelerate")
        return library if hasattr(library, "BLASSetThreading") else None
    return None


_SINGLE_THREADED = 1


class _OneBlasThread(SharedSetting):
    """Accelerate's setting belongs to each thread, and not to the process."""

    def __init__(self) -> None:
        super().__init__(lambda: _blas_libraries("scipy.linalg" in sys.modules).limit(limits=1))
        self._thread = threading.local()

    def __enter__(self) -> None:
        super().__enter__()
        if library := _accelerate():
            vars(self._thread).setdefault("before", []).append(library.BLASGetThreading())
            library.BLASSetThreading(_SINGLE_THREADED)

    def __exit__(self, *error: object) -> None:
        if library := _accelerate():
            library.BLASSetThreading(self._thread.before.pop())
        super().__exit__(*error)


one_blas_thread = _OneBlasThread()
