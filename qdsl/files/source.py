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
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.runtime.memory import ALWAYS_FITS, fits

FilePath = str | os.PathLike[str]

_PACKED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_STEP = 1 << 24  # bytes unpacked at once
_MOST_SHRUNK = 500  # a matrix of counts that are nearly all 0 shrinks about 100 times
_WORKING_COPIES = 2  # the bytes, and at least as much again for the table


def read_bytes(path: FilePath) -> bytes:
    with opened(path) as stream:
        if not fits(_WORKING_COPIES * os.fstat(stream.fileno()).st_size):
            raise too_large(str(path))
        return stream.read()


@contextmanager
def open_unpacked(path: FilePath) -> Iterator[IO[bytes]]:
    """A plain, gzip, bzip2 or xz file as a stream. The caller bounds what it keeps of it."""
    with opened(path) as plain, _unpacking(str(path)):
        yield _unpacker(plain) or plain


@contextmanager
def opened(path: FilePath) -> Iterator[IO[bytes]]:
    if not isinstance(path, str | os.PathLike):
        raise QdslError(f"expected the path of a file, not {type(path).__name__}")
    if re.match(r"[A-Za-z][\w+.-]+://", os.fspath(path)):
        raise QdslError(f"{path} is not a local file", hint="download it and give its path")
    file = Path(os.path.expanduser(path))
    try:
        with file.open("rb") as stream:
            yield stream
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
    packed = io.BytesIO(content)
    with _unpacking(name):
        if content.startswith(b"PK\3\4"):
            return _unzipped(content, name)
        if (stream := _unpacker(packed)) is None:
            return content, name
        whole = io.BytesIO()
        while whole.write(stream.read(_STEP)):
            require_size(whole.tell(), packed.tell(), name)
    return whole.getvalue(), re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)


def require_size(size: int, packed_size: int, name: str) -> None:
    """Refuse a file that unpacks to `size` bytes or more, if no table could be read from it."""
    if size > ALWAYS_FITS and size > _MOST_SHRUNK * packed_size:
        raise QdslError(
            f"{name} unpacks to over {_MOST_SHRUNK} times its size, the most that is read",
            hint="if it is a sound table, unpack it first",
        )
    if not fits(_WORKING_COPIES * size):
        raise too_large(name)


def too_large(name: str) -> QdslError:
    return QdslError(
        f"reading {name} needs more memory than is available",
        hint="keep fewer rows or columns, or read a plain CSV or Parquet file in parts, by naming "
        'it with a pattern such as "big*.csv"',
    )


def _unpacker(packed: IO[bytes]) -> Any:
    start = packed.read(10)
    packed.seek(0)
    return next((open_(packed) for mark, open_ in _PACKED.items() if re.match(mark, start)), None)


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise too_large(name) from None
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


def _unzipped(content: bytes, name: str) -> tuple[bytes, str]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require_size(sum(each.file_size for each in archive.infolist()), len(content), name)
        members = [m for m in archive.namelist() if not re.search(r"^__MACOSX/|/$", m)]
        if "[Content_Types].xml" in members:  # an Excel workbook is itself a zip
            return content, name
        if len(members) != 1:
            raise QdslError(
                f"{name} holds {len(members)} files: {listing(members)}",
                hint="unpack the table you want, or save it as CSV or .xlsx",
            )
        with archive.open(members[0]) as member:  # with a size, no more than that is unpacked
            return member.read(archive.getinfo(members[0]).file_size + 1), f"{name}/{members[0]}"
