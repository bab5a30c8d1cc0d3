"""Standard output, warnings and Ctrl-C, as a command-line program should treat them."""

from __future__ import annotations

import errno
import io
import os
import signal
import socket
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from qdsl.errors import QdslError, QdslWarning

INTERRUPTED = 130
_GRACE = 0.5  # seconds to unwind after Ctrl-C, before the process is ended
_SHOW_CURSOR = b"\x1b[?25h\n"

interrupted = threading.Event()


def show(text: str) -> None:
    """Print a result. If its reader has gone, as after `| head`, the work goes on unheard."""
    try:
        print(text, end="" if text.endswith("\n") else "\n", flush=True)
    except OSError as error:
        _discard(sys.stdout.fileno())
        is_closed = error.errno == errno.EINVAL and sys.platform == "win32"  # its word for EPIPE
        if not (is_closed or isinstance(error, BrokenPipeError)):
            reason = (error.strerror or str(error)).lower()
            raise QdslError(f"cannot write the standard output: {reason}") from error


def tell(text: str) -> None:
    if sys.stderr is None:
        return
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr.fileno())


def _discard(descriptor: int) -> None:
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), descriptor)


def allow_any_character() -> None:
    """Redirected output is UTF-8; a terminal gets escapes for the characters that it lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


@contextmanager
def plain_warnings() -> Iterator[list[str]]:
    """Print each distinct warning as `warning: ...`, and yield the growing list of them."""
    seen: list[str] = []

    def show_warning(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", QdslWarning)
        warnings.showwarning = show_warning
        yield seen


def end_on_interrupt() -> None:
    """End the process soon after Ctrl-C, even if compiled code holds the main thread.

    Python runs a handler only between bytecodes, but writes to the wake-up socket at once.
    """
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)

    def watch() -> None:
        with receiver, sender:
            while signal.SIGINT not in receiver.recv(64):
                pass
            interrupted.set()
            time.sleep(_GRACE)
            with suppress(OSError):
                if os.isatty(2):  # a progress bar may have hidden the cursor
                    os.write(2, _SHOW_CURSOR)
            os._exit(INTERRUPTED)

    def report_unraisable(event: sys.UnraisableHookArgs) -> None:
        # The compiler's callbacks cannot pass the interrupt on, and would print its traceback.
        if event.exc_type is not KeyboardInterrupt and not interrupted.is_set():
            sys.__unraisablehook__(event)

    sys.unraisablehook = report_unraisable
    threading.Thread(target=watch, daemon=True).start()
