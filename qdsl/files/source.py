"""The bytes of a local file, unpacked."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from qdsl.errors import QdslError, did_you_mean, listing

FilePath = str | os.PathLike[str]


def read_bytes(path: FilePath) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise QdslError(f"expected the path of a file, not {type(path).__name__}")
    if re.match(r"[A-Za-z][\w+.-]+://", os.fspath(path)):
        raise QdslError(f"{path} is not a local file", hint="download it and give its path")
    file = Path(os.path.expanduser(path))
    try:
        return file.read_bytes()
    except FileNotFoundError as error:
        hint = None
        with suppress(OSError):
            hint = did_you_mean(file.name, os.listdir(file.parent))
        raise QdslError(f"no file named {path}", hint=hint) from error
    except (OSError, ValueError) as error:
        reason = "it is a folder" if os.path.isdir(file) else getattr(error, "strerror", error)
        raise QdslError(f"cannot read {path}: {str(reason).lower()}") from error


def unpacked(content: bytes, name: str) -> tuple[bytes, str]:
    """The content of a gzip, bzip2, xz or one-file zip archive, and the name that it would have.

    Anything else is left as it is.
    """
    inner_name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
    try:
        if content.startswith(b"\x1f\x8b"):
            return gzip.decompress(content), inner_name
        if re.match(rb"BZh\d1AY&SY", content):
            return bz2.decompress(content), inner_name
        if content.startswith(b"\xfd7zXZ\0"):
            return lzma.decompress(content), inner_name
        if content.startswith(b"PK\3\4"):
            return _unzipped(content, name)
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise QdslError(
            f"cannot unpack {name}: {error}", hint="the file may be damaged or incomplete"
        ) from error
    return content, name


def _unzipped(content: bytes, name: str) -> tuple[bytes, str]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [m for m in archive.namelist() if not re.search(r"^__MACOSX/|/$", m)]
        if "[Content_Types].xml" in members:  # an Excel workbook is itself a zip
            return content, name
        if len(members) != 1:
            raise QdslError(
                f"{name} holds {len(members)} files: {listing(members)}",
                hint="unpack the table you want, or save it as CSV or .xlsx",
            )
        return archive.read(members[0]), f"{name}/{members[0]}"
