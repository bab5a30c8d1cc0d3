"""Which files of a folder or a pattern hold the table's rows."""

from __future__ import annotations

import glob
import json
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from qdsl.errors import QdslError, listing, warn

PARQUET = re.compile(r".*\.(parquet|parq|pq)", re.IGNORECASE)
_PACKED = r"(\.gz|\.bz2|\.xz|\.zip)?"
_TEXT = re.compile(rf".*\.(csv|tsv|tab){_PACKED}", re.IGNORECASE)
_MAYBE_TABLE = re.compile(
    rf"(?!readme|licen[cs]e).*\.(txt|dat|psv|zst|xlsx?|feather|arrow|orc|dta|sav|rds|sas7bdat)"
    rf"{_PACKED}",
    re.IGNORECASE,
)
_EXPORT = "write its current rows to a new folder of Parquet files, or give a Dask DataFrame"


def names_several(path: object) -> bool:
    """Whether this is the path of a folder, or a pattern that is not itself a file's name."""
    if not isinstance(path, str | os.PathLike) or "://" in (name := os.path.expanduser(path)):
        return False
    return os.path.isdir(name) or (not os.path.exists(name) and bool(re.search(r"[*?]", name)))


def find_files(name: str) -> Iterator[tuple[Path, dict[str, str]]]:
    """In the order of their names, each with the keys of folders such as `year=2020`."""
    is_folder = os.path.isdir(name)
    root = Path(name if is_folder else os.path.dirname(re.split(r"[*?]", name)[0]))
    pattern = "**/*" if is_folder else os.path.relpath(name, root)
    spelled_out = Path(pattern).parts[:-1]
    found = [
        file
        for file in map(Path, glob.glob(pattern, root_dir=root, recursive=True))
        if (root / file).is_file()
        and not file.name.startswith("_")
        and not any(_is_bookkeeping(part) for part in file.parts if part not in spelled_out)
    ]
    if is_folder:
        found = _of_one_kind(found, root)
    if not (found := _current(found, root)):
        message = f"{name} holds no Parquet or CSV file" if is_folder else f"no file matches {name}"
        raise QdslError(message, hint='other names need a pattern, such as "parts/*.txt"')
    for file in sorted(found, key=_naturally):
        pairs = (folder.split("=", 1) for folder in file.parts[:-1] if "=" in folder)
        yield root / file, {unquote(key): unquote(value) for key, value in pairs}


def _is_bookkeeping(name: str) -> bool:
    """Such as Spark's `_temporary`, but not the key `_year=2020`."""
    return name.startswith("_") and "=" not in name


def _of_one_kind(found: list[Path], root: Path) -> list[Path]:
    parquet, text = ([f for f in found if kind.fullmatch(f.name)] for kind in (PARQUET, _TEXT))
    if parquet and text:
        hint = f'name one kind, as in "{root / "*.parquet"}"'
        raise QdslError(f"{root} holds both Parquet and CSV files", hint=hint)
    if (parquet or text) and (others := [f for f in found if _MAYBE_TABLE.fullmatch(f.name)]):
        warn(
            f"{root}: only {'Parquet' if parquet else 'CSV'} files are read, which leaves out "
            f'{listing(sorted(others))}. To choose, give a pattern, such as "{root / "*"}"'
        )
    return parquet or text


def _naturally(file: Path) -> list[str]:
    """`part.2` before `part.10`."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), part) for part in file.parts]


def _current(found: list[Path], root: Path) -> list[Path]:
    """A lakehouse table keeps the files of its deleted rows until it is vacuumed."""

    @cache
    def live_in(folder: Path) -> set[Path] | None:
        if (folder / "_delta_log").is_dir():
            return _delta_files(folder)
        if (folder / ".hoodie").is_dir() or any(folder.glob("metadata/*.metadata.json")):
            warn(
                f"{folder} is an Iceberg or Hudi table, and all its files are read, even those of "
                f"deleted rows. If it has any, {_EXPORT}"
            )
            return None
        return None if folder == folder.parent else live_in(folder.parent)

    def is_current(file: Path) -> bool:
        live = live_in(file.parent) if PARQUET.fullmatch(file.name) else None
        return live is None or file in live

    return [file for file in found if is_current(Path(os.path.abspath(root / file)))]


def _delta_files(table: Path) -> set[Path]:
    """Replay the log, as Delta Lake's PROTOCOL.md has it."""
    live: dict[str, Any] = {}
    renames = False
    try:
        for actions in _delta_commits(table / "_delta_log"):
            for action in actions:
                if removed := action.get("remove"):
                    live.pop(unquote(removed["path"]), None)
            for action in actions:
                if added := action.get("add"):
                    live[unquote(added["path"])] = added.get("deletionVector")
                elif described := action.get("metaData"):
                    settings = dict(described.get("configuration") or ())
                    renames = settings.get("delta.columnMapping.mode", "none") != "none"
    except (OSError, ValueError, KeyError, AttributeError) as error:
        message = f"cannot read the log of the Delta table {table}: {error}"
        raise QdslError(message, hint=_EXPORT) from error
    if renames or any(live.values()):
        feature = "column mapping" if renames else "deletion vectors"
        raise QdslError(f"the Delta table {table} uses {feature}, which qdsl lacks", hint=_EXPORT)
    if absent := [name for name in live if not (table / name).is_file()]:
        raise QdslError(f"the Delta table {table} lacks {listing(absent)}", hint=_EXPORT)
    return {table / name for name in live}


def _delta_commits(log: Path) -> Iterator[list[dict[str, Any]]]:
    """The actions of the last checkpoint, and then those of each later commit."""
    checkpoints = sorted(log.glob("[0-9]*.checkpoint*.parquet"))
    version = int(checkpoints[-1].name[:20]) if checkpoints else -1
    for file in (each for each in checkpoints if int(each.name[:20]) == version):
        from pyarrow.parquet import read_table

        actions = read_table(file).to_pylist()
        if any(action.get("sidecar") for action in actions):
            raise ValueError("its checkpoint has sidecar files")
        yield actions
    commits = sorted(int(file.stem) for file in log.glob("*.json") if file.stem.isdigit())
    for expected, commit in enumerate((c for c in commits if c > version), version + 1):
        if commit != expected:
            raise ValueError(f"commit {expected} is missing")
        lines = (log / f"{commit:020}.json").read_bytes().splitlines()
        yield [json.loads(line) for line in lines if line.strip()]
