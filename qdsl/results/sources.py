"""The names and hashes of data, however they were given."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

import pandas as pd

from qdsl.files.partitions import Partitions
from qdsl.files.provenance import Source
from qdsl.storage.archive import Writer
from qdsl.storage.rows import dump_rows


def sources_of(given: object, table: pd.DataFrame | Partitions) -> list[Source]:
    """`table` is what was read from `given`. A folder has a source for each of its files."""
    if isinstance(table, Partitions):
        paths = list(dict.fromkeys(part.path for part in table.parts))
        if not paths:
            return [Source("a Dask DataFrame", None)]
        above = Path(os.path.commonpath([path.parent for path in paths])).parent
        return [Source.of_file(path, path.relative_to(above).as_posix()) for path in paths]
    if isinstance(given, str | os.PathLike):
        source = Source.of_file(given)
        return [source if source.sha256 else Source(source.name, _hash_of(table))]
    return [Source("a table in memory", _hash_of(table))]


def _hash_of(frame: pd.DataFrame) -> str:
    """Of the bytes that a saved fit would hold its rows in."""
    archive = Writer()
    return hashlib.sha256(archive.finish(dump_rows(frame, archive))).hexdigest()
