"""The sums over the rows of a fit in partitions, as the manifest's `fit.sums`."""

from __future__ import annotations

from typing import Any

from qdsl.compiler.record import RowSums
from qdsl.storage.archive import Reader, Writer, require, typed

_ARRAYS = ("centre", "scale", "hessians", "meat", "rows_behind")


def dump_sums(sums: RowSums | None, archive: Writer) -> dict[str, Any] | None:
    if sums is None:
        return None
    arrays = {name: archive.add(getattr(sums, name)) for name in _ARRAYS}
    return {"n": int(sums.n), "rounding": float(sums.rounding), **arrays}


def load_sums(data: Any, archive: Reader, n_levels: int, m: int) -> RowSums | None:
    if data is None:
        return None
    sums = RowSums(
        n=typed(data["n"], int),
        centre=archive.floats(data["centre"], m),
        scale=archive.floats(data["scale"], m),
        rounding=typed(data["rounding"], float),
        hessians=archive.floats(data["hessians"], n_levels, m, m),
        meat=archive.floats(data["meat"], m, m),
        rows_behind=archive.floats(data["rows_behind"], m),
    )
    require((sums.scale > 0).all(), "sums")
    return sums
