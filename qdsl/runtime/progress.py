"""Progress bars and notices, on standard error."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import Any, TypeVar

from qdsl.runtime.state import checkpoint, current

Item = TypeVar("Item")

DELAY = 0.5  # seconds of work before a bar appears

_screen = threading.Lock()  # held by the outermost loop, the only one that gets a bar


def track(iterable: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """The items of `iterable`, with a bar if the loop proves long and a checkpoint before each."""
    if total is None and isinstance(iterable, Sized):
        total = len(iterable)
    with bar(label, total) as advance:
        for item in iterable:
            checkpoint()
            yield item
            advance()


def announce(text: str) -> None:
    """Print a one-line notice, unless progress is switched off."""
    if current().progress is not False and sys.stderr is not None:
        print(text, file=sys.stderr, flush=True)


@contextmanager
def bar(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Yield a function that any thread may call to count one step."""
    # A loop of one step leaves the bar to the loop inside it.
    if not _is_wanted() or total == 1 or not _screen.acquire(blocking=False):
        yield lambda: None
        return
    try:
        _clock.hide()
        delayed = _DelayedBar(label, total, DELAY)
        try:
            yield delayed.advance
        finally:
            delayed.close()
    finally:
        _clock.show()
        _screen.release()


class _Clock:
    """The time that a call has taken, shown while none of its loops has a bar."""

    def __init__(self) -> None:
        self._calling, self._lock = threading.Lock(), threading.Lock()
        self._started: float | None = None
        self._bar: _DelayedBar | None = None

    @contextmanager
    def running(self, progress: object = None) -> Iterator[None]:
        wanted = _is_wanted() if progress is None else progress is True
        if not wanted or _screen.locked() or not self._calling.acquire(blocking=False):
            yield
            return
        try:
            self._started = time.monotonic()
            self.show()
            yield
        finally:
            self._started = None
            self.hide()
            self._calling.release()

    def show(self) -> None:
        with self._lock:
            if self._started is not None and self._bar is None:
                self._bar = _DelayedBar("working", None, 2 * DELAY, self._started)

    def hide(self) -> None:
        with self._lock:
            if self._bar is not None:
                self._bar.close()
            self._bar = None


_clock = _Clock()
working = _clock.running


def _is_wanted() -> bool:
    progress = current().progress
    return _is_watched() if progress is None else progress


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_watched() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


class _DelayedBar:
    """Counts from the start, and draws from a timer so that one slow step shows a bar too."""

    def __init__(self, label: str, total: int | None, delay: float, started: float = 0.0) -> None:
        self._label, self._total = label, total
        self._started = started or time.monotonic()
        self._done = 0
        self._closed = False
        self._display: Any = None
        self._lock = threading.Lock()
        self._timer = threading.Timer(delay, self._show)
        self._timer.daemon = True
        self._timer.start()

    def advance(self) -> None:
        with self._lock:
            self._done += 1
            if self._display is not None:
                self._display.advance(self._task)

    def close(self) -> None:
        self._timer.cancel()
        with self._lock:
            self._closed = True
            if self._display is not None:
                self._display.stop()

    def _show(self) -> None:
        from rich import progress
        from rich.console import Console

        # A notebook is drawn on as a terminal, since rich's own way there needs ipywidgets.
        console = Console(stderr=True, force_jupyter=False, force_terminal=_in_notebook() or None)
        display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            *([] if self._total is None and not self._done else [progress.MofNCompleteColumn()]),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=console.is_terminal,
            redirect_stdout=False,
            redirect_stderr=not _in_notebook(),
        )
        with self._lock:
            if not self._closed:
                self._task = display.add_task(self._label, total=self._total, completed=self._done)
                display.tasks[0].start_time = self._started
                display.start()
                self._display = display
