"""The container: an uncompressed zip of one JSON manifest and the .npy arrays that it names.

Whatever is wrong with the bytes, reading raises KeyError, TypeError or ValueError.
"""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, TypeVar

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

T = TypeVar("T")

SIGNATURE = b"PK\x03\x04"
MANIFEST = "manifest.json"


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} are not consistent")


def typed(value: Any, kind: type[T]) -> T:
    if type(value) is not kind:
        raise TypeError(f"it has {type(value).__name__} in place of {kind.__name__}")
    return value


def optional(value: Any, kind: type[T]) -> T | None:
    return None if value is None else typed(value, kind)


def items(values: Any, kind: type[T]) -> tuple[T, ...]:
    return tuple(typed(value, kind) for value in typed(values, list))


class Writer:
    def __init__(self) -> None:
        self._arrays: dict[str, NDArray[Any]] = {}

    def add(self, array: NDArray[Any]) -> str:
        """The name by which the manifest refers to `array`."""
        name = f"arrays/{len(self._arrays)}.npy"
        self._arrays[name] = array
        return name

    def finish(self, manifest: dict[str, Any]) -> bytes:
        # Members carry no date, so that the same fit gives the same bytes.
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(zipfile.ZipInfo(MANIFEST), json.dumps(manifest, allow_nan=False))
            for name, array in self._arrays.items():
                large = array.nbytes > 1 << 30
                with archive.open(zipfile.ZipInfo(name), "w", force_zip64=large) as member:
                    npy.write_array(member, array, version=(1, 0), allow_pickle=False)
        return buffer.getvalue()


class Reader:
    """Members are not compressed, so no array takes more memory than the file's own size."""

    def __init__(self, data: bytes) -> None:
        with _unpacking():
            self._archive = zipfile.ZipFile(io.BytesIO(data))

    def manifest(self) -> Any:
        """None if the zip has no manifest."""
        if MANIFEST not in self._archive.namelist():
            return None
        with self._open(MANIFEST) as member:
            return json.loads(member.read(), parse_float=_finite, parse_constant=_finite)

    def array(self, name: Any, kinds: str, *shape: int | None) -> NDArray[Any]:
        """An array whose dtype is of one of numpy's `kinds`. None in `shape` is any length."""
        with self._open(typed(name, str)) as member:
            npy.read_magic(member)
            found, fortran, dtype = npy.read_array_header_1_0(member)
            content = member.read()
        fits = len(found) == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, found, strict=True)
        )
        require(fits and dtype.kind in kinds, "arrays")
        require(len(content) == math.prod(found) * dtype.itemsize, "arrays")
        array = np.frombuffer(content, dtype).reshape(found, order="F" if fortran else "C")
        return array.astype(dtype.newbyteorder("="))

    def floats(self, name: Any, *shape: int | None) -> NDArray[np.float64]:
        return self.array(name, "f", *shape).astype(np.float64, copy=False)

    def integers(self, name: Any, *shape: int | None) -> NDArray[np.int64]:
        return self.array(name, "i", *shape).astype(np.int64, copy=False)

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        try:
            entry = self._archive.getinfo(name)
        except KeyError:
            raise KeyError(name) from None
        if entry.compress_type != zipfile.ZIP_STORED:
            raise ValueError("it was packed again with compression")
        with _unpacking(), self._archive.open(entry) as member:
            yield member


def _finite(text: str) -> float:
    require(math.isfinite(number := float(text)), "numbers")
    return number


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # zipfile and numpy's header reader raise many kinds on bad bytes
        raise ValueError("it is cut short, or some of its bytes have changed") from error
