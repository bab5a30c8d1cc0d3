"""Which data a result came from: a name, and the SHA-256 of the file's bytes."""

from __future__ import annotations

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from qdsl.errors import QdslError


@dataclass(frozen=True)
class Source:
    name: str
    sha256: str | None  # None where the bytes cannot be read again, as from a pipe

    @staticmethod
    def of_file(path: str | os.PathLike[str], name: str | None = None) -> Source:
        """Without a `name` it leaves the folders out, since results are passed on to others."""
        file = Path(os.path.expanduser(path))
        if not file.is_file():
            return Source(name or file.name, None)
        try:
            with file.open("rb") as stream:
                return Source(name or file.name, hashlib.file_digest(stream, "sha256").hexdigest())
        except OSError as error:
            raise QdslError(f"cannot read {path}: {(error.strerror or '').lower()}") from None
