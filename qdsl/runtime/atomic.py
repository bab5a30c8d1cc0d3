"""Write a file so that a reader, or a crash, finds either the old content or the new."""

from __future__ import annotations

import errno
import os
import shutil
from pathlib import Path
from uuid import uuid4

from qdsl.errors import QdslError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file at `path`, keeping its permissions and any link that leads to it."""
    target = Path(os.path.expanduser(path))
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # a pipe or a device is written to, never replaced
        else:
            _replace(Path(os.path.realpath(target)), content)
    except FileNotFoundError as error:
        raise QdslError(
            f"cannot write {path}: there is no folder {target.parent}",
            hint="create the folder first",
        ) from error
    except OSError as error:
        raise QdslError(f"cannot write {path}: {(error.strerror or str(error)).lower()}") from error


def _replace(target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is read-only")
    temporary = target.with_name(f".qdsl-{uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, temporary)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
