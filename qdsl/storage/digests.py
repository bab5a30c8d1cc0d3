"""A digest as the `digest` entry of a fit. This is a file format: add to it, never change it."""

from __future__ import annotations

from typing import Any

import numpy as np

from qdsl.compiler.digest import Digest, Ranges, Tails
from qdsl.storage.archive import Reader, Writer, optional, require, typed


def dump_digest(digest: Digest | None, archive: Writer) -> dict[str, Any] | None:
    if digest is None:
        return None
    ranges, tails = digest.ranges, digest.tails
    return {
        "columns": archive.add(ranges.columns),
        "ranges": archive.add(np.array([ranges.low, ranges.high])),
        "limit": digest.limit,
        "tails": tails
        and {
            "first": tails.first,
            "last": tails.last,
            "levels": archive.add(tails.levels),
            "shifts": archive.add(tails.shifts),
            "slopes": None if tails.slopes is None else archive.add(tails.slopes),
            "floor": tails.floor,
        },
    }


def load_digest(data: Any, archive: Reader, n_levels: int, n_columns: int) -> Digest | None:
    if data is None:
        return None
    columns = archive.integers(data["columns"], None)
    require((np.diff(columns) > 0).all(), "ranges")
    ranges = Ranges(columns, *archive.floats(data["ranges"], 2, len(columns)))
    tails = None if data["tails"] is None else _tails(data["tails"], archive, n_levels, n_columns)
    return Digest(ranges, optional(data["limit"], float), tails)


def _tails(data: Any, archive: Reader, n_levels: int, n_columns: int) -> Tails:
    first, last = typed(data["first"], int), typed(data["last"], int)
    levels = archive.floats(data["levels"], None)
    require(0 <= first <= last < n_levels and len(levels) > 2, "tails")
    require((np.diff(levels, prepend=0.0, append=1.0) >= 0).all(), "tails")
    slopes = None if data["slopes"] is None else archive.floats(data["slopes"], n_columns)
    shifts = archive.floats(data["shifts"], len(levels))
    return Tails(first, last, levels, shifts, slopes, typed(data["floor"], float))
