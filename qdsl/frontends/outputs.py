"""Output files, checked before the work that fills them."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from qdsl.errors import QdslError


def same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def check_output(path: Path, inputs: Iterable[Path], *, makes_folders: bool = False) -> None:
    """Refuse a path that cannot be written, or that is one of the `inputs`."""
    try:
        _check_writable(path, makes_folders)
    except OSError as error:
        raise QdslError(f"cannot write {path}: {(error.strerror or str(error)).lower()}") from error
    if path.is_file() and any(same_file(path, source) for source in inputs):
        raise QdslError(f"writing {path} would overwrite an input", hint="choose another name")


def _check_writable(path: Path, makes_folders: bool) -> None:
    if path.is_dir():
        raise QdslError(f"cannot write {path}: it is a folder", hint="name a file inside it")
    if path.exists() and not os.access(path, os.W_OK):
        raise QdslError(f"cannot write {path}: the file is read-only")
    if path.exists() and not path.is_file():  # a pipe or a device
        return
    folder = Path(os.path.realpath(path)).parent
    while makes_folders and not folder.exists():
        folder = folder.parent
    if not folder.exists():
        message = f"cannot write {path}: there is no folder {path.parent}"
        raise QdslError(message, hint="create the folder first")
    if not folder.is_dir():
        raise QdslError(f"cannot write {path}: {folder} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise QdslError(f"cannot write {path}: the folder {folder} is read-only")
