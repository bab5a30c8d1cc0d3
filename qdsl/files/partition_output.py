"""Write a table that comes in partitions: a file for each, or one stream of CSV."""

from __future__ import annotations

import glob
import io
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from qdsl.errors import QdslError
from qdsl.files.output import write_csv
from qdsl.files.partitions import Partitions
from qdsl.files.writers import check_table_name, write_table
from qdsl.runtime.parallel import lanes


def output_files(table: Partitions, path: Path) -> list[Path]:
    """`path` is a folder, or has a `*` for the number and the name of each partition's file."""
    if "*" not in path.name:
        if path.suffix and not path.is_dir():
            hint = f'name a folder, or a pattern such as "{path.stem}/*{path.suffix}"'
            raise QdslError(f"a table in partitions cannot go to the one file {path}", hint=hint)
        path /= "*.csv" if table.parts[0].row_groups is None else "*.parquet"
    check_table_name(path)
    stems = (f"{i:05}-{part.path.name.partition('.')[0]}" for i, part in enumerate(table.parts))
    files = [path.with_name(path.name.replace("*", stem)) for stem in stems]
    others = set(glob.glob(path.name, root_dir=path.parent)) - {file.name for file in files}
    if others:
        message = f"{path.parent} holds {min(others)}, which would be taken for a part of the table"
        raise QdslError(message, hint="name a new folder")
    return files


def write_partitions(table: Partitions, path: Path) -> None:
    files = [file.absolute() for file in output_files(table, path)]
    table.each(lambda number: partial(_write, files[number]), "writing")


def _write(file: Path, frame: pd.DataFrame) -> None:
    try:
        os.makedirs(file.parent, exist_ok=True)
    except OSError as error:
        raise QdslError(f"cannot write {file}: {(error.strerror or str(error)).lower()}") from error
    write_table(frame, file, index=False)


def csv_pieces(table: Partitions) -> Iterator[str]:
    """The text of all partitions in turn, under one header. Only a few are held at once."""
    for start in range(0, len(table), lanes()):
        some = table.some(slice(start, start + lanes()))
        for number, text in enumerate(some.each(lambda _: _as_csv, "reading"), start):
            yield text.partition("\n")[2] if number else text


def _as_csv(frame: pd.DataFrame) -> str:
    write_csv(frame, text := io.StringIO(), index=False)
    return text.getvalue()
