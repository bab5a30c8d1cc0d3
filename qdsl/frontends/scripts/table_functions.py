"""Script functions that read, cut and write tables."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from qdsl.arguments import READING
from qdsl.errors import QdslError, warn
from qdsl.files import check_table_name, read_table, write_table
from qdsl.files.folders import names_several
from qdsl.files.options import Options
from qdsl.files.partition_output import write_partitions
from qdsl.files.partitions import as_partitions
from qdsl.frontends.checks import require_in_memory
from qdsl.frontends.scripts import indexing
from qdsl.frontends.scripts.assignment import with_column
from qdsl.frontends.scripts.chosen_columns import columns_named
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.frontends.scripts.lazy_values import Kind, Value, derived, later, nothing
from qdsl.frontends.scripts.objects import flat, is_logical, labels, names_of, numbered
from qdsl.frontends.scripts.operators import logical
from qdsl.frontends.scripts.r_names import syntactic
from qdsl.frontends.scripts.reading_differences import tell_of_reading
from qdsl.frontends.scripts.scope import DATA, Function, Scope, keep_columns
from qdsl.frontends.scripts.shaping import as_data_frame, doubt_row_names, with_factors
from qdsl.syntax.rewriting import substituted
from qdsl.syntax.tree import Apply, Name, Syntax
from qdsl.syntax.values import Read, bind, boolean

_R_SPELLINGS = {"dec": "decimal", "na.strings": "na", "fileEncoding": "encoding"}
# R's arguments that can be given only as the reader already behaves.
_ALWAYS = {
    "header": (True, "the first row always names the columns: add such a row to the file"),
    "strip.white": (True, "spaces around cells are always removed"),
}
_ANY_FILE = "read_csv read_table readRDS read_excel read.xlsx read_dta read.dta read_sav read_sas"


def _reader(renames_in_r: bool, **defaults: Any) -> Function:
    def read(scope: Scope, call: Apply) -> Value:
        readers: dict[str, Read] = {"file": scope.path}
        readers |= dict.fromkeys((*READING, *_R_SPELLINGS, "row.names"), scope.constant)
        readers |= dict.fromkeys(
            (*_ALWAYS, "stringsAsFactors", "check.names"), scope.plain(boolean)
        )
        given = bind(call, readers, positional=1, required=1)
        has_header = "header" in given
        for name, (value, reason) in _ALWAYS.items():
            if given.pop(name, value) != value:
                raise QdslError(f"`{name}` can only be {str(value).upper()}", hint=reason)
        for spelling, name in _R_SPELLINGS.items():
            if spelling in given and name in given:
                raise QdslError(f"`{spelling}` and `{name}` are one argument", hint="keep one")
            if spelling in given:
                given[name] = given.pop(spelling)
        is_base = renames_in_r and scope.workspace.is_r
        makes_factors = given.pop("stringsAsFactors", False)
        renames = given.pop("check.names", renames_in_r and scope.workspace.is_r)
        path, row_names = given.pop("file"), given.pop("row.names", None)
        if names_several(path):
            parts = as_partitions(path, **defaults | given)
            if row_names is not None or makes_factors:
                require_in_memory(parts, "`row.names` or `stringsAsFactors`")
            return Value.of(Kind.PARTS, parts)

        def table() -> pd.DataFrame:
            frame = read_table(path, **defaults | given)
            if is_base:
                options, is_table = Options(**defaults | given), call.function.text == "read.table"
                tell_of_reading(
                    path, frame, row_names is not None, options, " " if is_table else ","
                )
                if is_table and not has_header:
                    unlike_r("the first row names the columns. To say so, add `header = TRUE`")
            if renames:
                frame = indexing.renamed("names", frame, pd.Series(map(syntactic, frame.columns)))
            frame = _named(frame, row_names)
            return with_factors(frame) if makes_factors else frame

        return scope.workspace.reading(path, Kind.TABLE, table)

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
    table = rows_where(scope, given["x"], given["subset"]) if "subset" in given else given["x"]
    return _select(scope.branch(), table, given["select"]) if "select" in given else table


def rows_where(scope: Scope, table: Value, condition: Syntax, or_numbers: bool = False) -> Value:
    """The rows where it is true and not missing; `or_numbers` also takes their positions."""

    def compute(frame: pd.DataFrame, chosen: Any) -> pd.DataFrame:
        chosen = flat(chosen)
        if not (is_logical(chosen) or or_numbers):
            unlike_r("`subset()` takes 1 and 0 for TRUE and FALSE")
        if is_logical(chosen) or not or_numbers:
            chosen = logical(chosen).fillna(False)
        places = indexing.positions(chosen, frame.index)
        if not len(places) and condition.span:
            warn(f"{condition.span.file}:{condition.span.line}: no row meets the condition")
        return frame.iloc[places[places >= 0]]

    chosen = scope.within(table, lambda inner: inner.data(condition, "subset"))
    return keep_columns(derived(compute, table, chosen, kind=Kind.TABLE), table)


def _select(scope: Scope, table: Value, columns: Syntax) -> Value:
    def compute(frame: pd.DataFrame) -> pd.DataFrame:
        names = labels(frame.columns)

        def value_of(name: Name) -> Syntax:
            return name if name.text in names else scope.resolved(name)

        chosen = substituted(columns, value_of)
        return frame.iloc[:, columns_named(chosen, frame.set_axis(names, axis=1))]

    return derived(compute, table, kind=Kind.TABLE)


def with_(scope: Scope, call: Apply) -> Value:
    given = bind(call, {"data": scope.of_kind(Kind.TABLE), "expr": unread}, 2, required=2)
    return scope.within(given["data"], lambda inner: inner.value(given["expr"]))


def transform(scope: Scope, call: Apply) -> Value:
    unnamed = replace(call, arguments=[a for a in call.arguments if not a.name])
    table = result = bind(unnamed, {"table": scope.of_kind(Kind.TABLE)}, 1, required=1)["table"]
    for argument in call.arguments:
        if argument.name:
            values = scope.within(table, partial(Scope.data, node=argument.value))
            result = with_column(result, argument.name.text, values)
    return result


def attach(scope: Scope, call: Apply) -> Value:
    was_lost, scope.lost_columns = scope.lost_columns, True  # until the table has passed its check
    table = bind(call, {"what": scope.of_kind(Kind.TABLE)}, 1, required=1)["what"]
    if table.preview is None:
        raise QdslError("the columns of this table are not known before the script runs")
    scope.attached.append(table)
    scope.lost_columns = was_lost
    return nothing()


def detach(scope: Scope, call: Apply) -> Value:
    named = bind(call, {"name": unread}, positional=1).get("name")
    table = scope.lookup(named.text) if isinstance(named, Name) else None
    if named is None or table is not None:  # and not a package
        last = scope.attached[-1:]
        scope.attached = [
            t for t in scope.attached if t not in ([table] if table in scope.attached else last)
        ]
    return nothing()


def write(scope: Scope, call: Apply) -> Value:
    readers = {
        "x": scope.of_kind(*DATA, Kind.PARTS),
        "file": unread,
        "row.names": scope.plain(boolean),
    }
    given = bind(call, readers, positional=2, required=2)
    if given["x"].kind is Kind.PARTS:
        if given.get("row.names"):
            raise QdslError("a table in partitions has no row names", hint="leave `row.names` out")
        path = scope.path(given["file"], "file")
        return later(lambda table: write_partitions(table, path), given["x"], kind=Kind.NOTHING)
    given["file"] = scope.output(given["file"], "file")
    check_table_name(given["file"])
    if given["x"].kind is Kind.RESULT:
        raise QdslError("`x` must be a table, not a result to print", hint="take a part with `$`")

    def write_file() -> None:
        x = given["x"].get()
        frame = as_data_frame(x if isinstance(x, pd.DataFrame) else flat(x))
        if x.attrs.get("counts") and x.ndim == 1:
            unlike_r("the levels of a `table()` are written as row names, with no column `Freq`")
        has_names = frame.index.name is not None or names_of(frame) is not None
        index = given.get("row.names", has_names or scope.workspace.is_r)
        if index:
            doubt_row_names(frame)
        write_table(frame, given["file"], index=index)

    return scope.workspace.writing(given["file"], write_file)


FUNCTIONS: dict[str, Function] = {
    **dict.fromkeys(_ANY_FILE.split(), _reader(False)),
    **dict.fromkeys(("read.csv", "read.table"), _reader(True)),
    "read.csv2": _reader(True, sep=";", decimal=","),
    "read.delim": _reader(True, sep="\t"),
    **{function.__name__.rstrip("_"): function for function in (subset, with_, transform)},
    "attach": attach,
    "detach": detach,
    "write.csv": write,
}
