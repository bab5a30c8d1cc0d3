"""Script functions that read, cut and write tables."""

from __future__ import annotations

from typing import Any

import pandas as pd

from qdsl.errors import QdslError, warn
from qdsl.files import check_table_name, read_table, write_table
from qdsl.frontends.checks import READING
from qdsl.frontends.scripts.conditions import columns_named, rows_where
from qdsl.frontends.scripts.scope import Function, Scope, as_list
from qdsl.frontends.scripts.values import Kind, Value
from qdsl.syntax.tree import Apply, Syntax
from qdsl.syntax.values import Read, bind, boolean, whole

_R_SPELLINGS = {"dec": "decimal", "na.strings": "na", "fileEncoding": "encoding"}
# R's arguments that can be given only as the reader already behaves.
_ALWAYS = {
    "header": (True, "the first row always names the columns: add such a row to the file"),
    "check.names": (False, "names are kept as they are: put an unusual one in backticks"),
    "strip.white": (True, "spaces around cells are always removed"),
}


def numbered(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A table whose rows, if they have no names, count from 1 as in R."""
    frame = pd.DataFrame(table)
    if frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    return frame


def _reader(**defaults: Any) -> Function:
    def read(scope: Scope, call: Apply) -> Value:
        readers: dict[str, Read] = {"file": scope.path}
        readers |= dict.fromkeys((*READING, *_R_SPELLINGS), scope.constant)
        readers |= dict.fromkeys((*_ALWAYS, "stringsAsFactors"), scope.plain(boolean))
        readers |= {"row.names": scope.constant}
        given = bind(call, readers, positional=1, required=1)
        for name, (value, reason) in _ALWAYS.items():
            if given.pop(name, value) != value:
                raise QdslError(f"`{name}` can only be {str(value).upper()}", hint=reason)
        for spelling, name in _R_SPELLINGS.items():
            if spelling in given and name in given:
                raise QdslError(f"`{spelling}` and `{name}` are one argument", hint="keep one")
            if spelling in given:
                given[name] = given.pop(spelling)
        given.pop("stringsAsFactors", None)  # true or false, a model reads text as a factor
        path, row_names = given.pop("file"), given.pop("row.names", None)
        return scope.reading(
            path, Kind.TABLE, lambda: _named(read_table(path, **defaults | given), row_names)
        )

    return read


def _named(frame: pd.DataFrame, row_names: object) -> pd.DataFrame:
    """R's `row.names`. The reader has already made an unnamed first column the index."""
    has_names = not isinstance(frame.index, pd.RangeIndex)
    if row_names is None or (row_names == 1 and has_names):
        return numbered(frame)
    if type(row_names) is int and 0 <= row_names - 1 - has_names < frame.shape[1]:
        row_names = frame.columns[row_names - 1 - has_names]
    if not isinstance(row_names, str) or row_names not in frame.columns:
        raise QdslError("`row.names` must be the name or the number of a column")
    return frame.set_index(row_names)


def unread(node: Syntax, what: str) -> Syntax:
    return node


def subset(scope: Scope, call: Apply) -> Value:
    for argument in call.arguments:
        if argument.name and argument.name.text not in ("x", "subset", "select"):
            hint = "compare with `==`, or choose columns with `select =`"
            message = f"`subset()` has no argument `{argument.name.text}`"
            raise QdslError(message, argument.name.span, hint)
    readers = {"x": scope.of_kind(Kind.TABLE), "subset": unread, "select": unread}
    given = bind(call, readers, positional=3, required=1)
    return cut(scope, given["x"], given.get("subset"), given.get("select"))


def cut(scope: Scope, table: Value, rows: Syntax | None, columns: Syntax | None = None) -> Value:
    then = scope.snapshot()

    def compute() -> pd.DataFrame:
        frame = table.get()
        if frame.columns.dtype.kind in "fi":  # levels or draws, as from `predict()`
            frame = frame.rename(columns=str)
        is_column = frame.columns.__contains__
        if rows is not None:
            frame = frame[rows_where(then.resolved(rows, is_column), frame)]
            if frame.empty and rows.span:
                warn(f"{rows.span.file}:{rows.span.line}: no row meets the condition")
        if columns is not None:
            frame = frame.iloc[:, columns_named(then.resolved(columns, is_column), frame)]
        return frame

    return Value(Kind.TABLE, compute).early_if(table)


def na_omit(scope: Scope, call: Apply) -> Value:
    table = bind(call, {"object": scope.of_kind(Kind.TABLE)}, 1, required=1)["object"]
    return Value(Kind.TABLE, lambda: table.get().dropna()).early_if(table)


def head(scope: Scope, call: Apply) -> Value:
    readers = {"x": scope.of_kind(Kind.TABLE), "n": scope.plain(whole(1, 10**12))}
    given = bind(call, readers, positional=2, required=1)
    return Value(Kind.TABLE, lambda: given["x"].get().head(given.get("n", 6))).early_if(given["x"])


def data_frame(scope: Scope, call: Apply) -> Value:
    names = [argument.name.text for argument in call.arguments if argument.name]
    if not names or len(names) < len(call.arguments):
        hint = "write `data.frame(age = c(50, 60), sex = 1)`"
        raise QdslError("`data.frame()` takes columns, each with its name", hint=hint)
    given = bind(call, dict.fromkeys(names, scope.constant), positional=0)
    columns: dict[str, list[Any]] = {name: as_list(values) for name, values in given.items()}
    n_rows = max(map(len, columns.values()))
    for name, values in columns.items():
        if n_rows % len(values):
            raise QdslError(f"`{name}` has {len(values)} values, but the table has {n_rows} rows")
    recycled = {name: values * (n_rows // len(values)) for name, values in columns.items()}
    return Value.of(Kind.TABLE, numbered(pd.DataFrame(recycled)))


def write(scope: Scope, call: Apply) -> Value:
    readers = {
        "x": scope.of_kind(Kind.TABLE),
        "file": scope.output,
        "row.names": scope.plain(boolean),
    }
    given = bind(call, readers, positional=2, required=2)
    check_table_name(given["file"])

    def write_file() -> None:
        frame = given["x"].get()
        has_names = frame.index.name is not None or frame.index.dtype.kind not in "iu"
        write_table(frame, given["file"], index=given.get("row.names", has_names))

    return scope.writing(given["file"], write_file)


FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(("read.csv", "read_csv", "read.table", "read_table"), _reader()),
    "read.csv2": _reader(sep=";", decimal=","),
    "read.delim": _reader(sep="\t"),
    "subset": subset,
    "na.omit": na_omit,
    "head": head,
    "data.frame": data_frame,
    "write.csv": write,
}
