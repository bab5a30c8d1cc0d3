"""Write files so that a reader, or a crash, finds either the old content or the new."""

from __future__ import annotations

import errno
import os
import shutil
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from uuid import uuid4

from qdsl.errors import QdslError

_KILLS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_ABANDONED = 3600  # seconds

_held: ContextVar[dict[str, bytes] | None] = ContextVar("qdsl_held_files", default=None)


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file at `path`, keeping its permissions and any link that leads to it."""
    held = _held.get()
    if held is None:
        _write_all({os.fspath(path): content})
    else:
        held[os.fspath(path)] = content


@contextmanager
def together(folder: Path) -> Iterator[Mapping[str, bytes]]:
    """Hold back the files written inside, and put all or none of them in place at the end.

    `folder` is made for them if need be. Yields the files held so far, by path.
    """
    held: dict[str, bytes] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
    with _explained(str(folder)):
        folder.mkdir(parents=True, exist_ok=True)
    _write_all(held)


@contextmanager
def _unwinding_when_killed() -> Iterator[None]:
    """SIGTERM and SIGHUP unwind the body as Ctrl-C does, and then end the process as usual."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    in_main = threading.current_thread() is threading.main_thread()
    fatal = [each for each in _KILLS if in_main and signal.getsignal(each) == signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, interrupt)
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])


@cache
def _remove_leftovers(folder: Path) -> None:
    """Those of a process that had no chance to clear up. They may hold training rows."""
    for file in folder.glob(f".qdsl-{'[0-9a-f]' * 32}.tmp"):
        with suppress(OSError):
            if time.time() - file.stat().st_mtime > _ABANDONED:
                file.unlink()


@_unwinding_when_killed()
def _write_all(files: Mapping[str, bytes]) -> None:
    staged: dict[str, tuple[Path, Path]] = {}
    try:
        for path, content in files.items():
            with _explained(path):
                target = Path(os.path.expanduser(path))
                if target.exists() and not target.is_file():
                    target.write_bytes(content)  # a pipe or a device is written to, never replaced
                    continue
                target = Path(os.path.realpath(target))
                _remove_leftovers(target.parent)
                staged[path] = target.with_name(f".qdsl-{uuid4().hex}.tmp"), target
                _stage(*staged[path], content)
        try:
            _put_in_place(staged)
        except KeyboardInterrupt:  # too late to keep the old set whole
            _put_in_place(staged)
            raise
    finally:
        for temporary, _ in staged.values():
            if os.path.lexists(temporary):
                temporary.unlink()


def _stage(temporary: Path, target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is read-only")
    with temporary.open("xb") as stream:
        if target.exists():
            shutil.copymode(target, temporary)
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def _put_in_place(staged: Mapping[str, tuple[Path, Path]]) -> None:
    for path, (temporary, target) in staged.items():
        if temporary.exists():
            with _explained(path):
                temporary.replace(target)


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise QdslError(
            f"cannot write {path}: there is no folder {Path(os.path.expanduser(path)).parent}",
            hint="create the folder first",
        ) from error
    except OSError as error:
        raise QdslError(f"cannot write {path}: {(error.strerror or str(error)).lower()}") from error
