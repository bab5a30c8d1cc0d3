"""A data file as the command line and configs name it, with any features joined to it."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from qdsl.errors import QdslError
from qdsl.features.annotated import is_annotated
from qdsl.features.joined import Joined
from qdsl.features.joining import as_joined, is_binary, join_features, read_subjects
from qdsl.files.folders import names_several
from qdsl.files.options import Options
from qdsl.files.partitions import Partitions, open_table
from qdsl.files.source import FilePath

_OF_BOTH_FILES = ("decimal", "thousands", "na")


def open_data(
    path: FilePath, features: FilePath | None = None, id: str | None = None, **reading: Any
) -> pd.DataFrame | Partitions | Joined:
    """Joined data become one table, unless they are large."""
    if features is None and id is not None:
        raise QdslError("`id` has no effect without `features`", hint="name the file of features")
    if features is None and not is_annotated(path):
        return open_table(path, **reading)
    if names_several(path):
        message = "`features` needs the subjects in one file, and not in a folder or a pattern"
        raise QdslError(message)
    if (joined := as_joined(path)) is not None:
        Options(**reading).allow_only((), os.fspath(path))
    if features is not None:
        table = joined.to_pandas() if joined else read_subjects(path, id, Options(**reading))
        shared = {} if is_binary(features) else {name: reading.get(name) for name in _OF_BOTH_FILES}
        joined = join_features(table, features, id, Options(**shared))
    assert joined is not None
    return joined if joined.large else joined.to_pandas()


def files_of(features: FilePath) -> list[str]:
    """All the files that features are read from."""
    stem, suffix = os.path.splitext(path := os.fspath(features))
    return [path, f"{stem}.bim", f"{stem}.fam"] if suffix.lower() == ".bed" else [path]
