"""The data frames of an R file.

rdata parses the file. Its converter fails on any object that it does not know, be it a function
beside the table or one odd column, so only the tables are converted, here.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from qdsl.errors import QdslError, listing
from qdsl.files.formats import chosen, require
from qdsl.files.options import Options, spelled
from qdsl.files.value_labels import Coded

_UTF8, _LATIN1 = 1 << 3, 1 << 2  # the flags of a string
_ATOMIC = ("LGL", "INT", "REAL", "CPLX", "STR")
_MISSING_INT64 = np.iinfo(np.int64).min


def read_r(content: bytes, name: str, options: Options) -> Coded:
    """An .rds file, or the data frame of an .RData file that `sheet` names."""
    if not content.startswith(b"RD"):
        options.allow_only(["encoding", "na", "factors"], name)
    converter, tables = find_tables(content, name, options.encoding)
    if options.sheet is None and len(tables) > 1:
        raise QdslError(
            f"{name} holds several data frames: {listing(list(tables))}",
            hint=f"choose one, as in {spelled('sheet', next(iter(tables)))}",
        )
    wanted = 1 if options.sheet is None else options.sheet
    try:
        return converter.table(tables[chosen(list(tables), wanted, name, "data frame")])
    except UnicodeDecodeError as error:
        hint = f"name its encoding, as in {spelled('encoding', 'cp1252')}"
        raise QdslError(f"{name} holds text that is not {error.encoding}", hint=hint) from None


def find_tables(
    content: bytes, name: str, encoding: str | None
) -> tuple[_Converter, dict[str, Any]]:
    """The file's tables by name, not yet converted."""
    workspace = content.startswith(b"RD")
    parser = require("rdata", name).parser
    usual = parser.DEFAULT_ALTREP_MAP
    expanders = {**usual, b"deferred_string": partial(_deferred_text, usual[b"deferred_string"])}
    try:
        parsed = parser.parse_data(
            content, altrep_constructor_dict=expanders, extension=".rda" if workspace else ".rds"
        )
    except NotImplementedError as error:
        if not (kind := re.search(r"RObjectType\.(\w+)", str(error))):
            raise
        raise QdslError(
            f"{name} holds an R object of type `{kind[1].lower()}`, which rdata cannot read past",
            hint="in R, save the data frame alone with `saveRDS`, without such columns",
        ) from error
    converter = _Converter(encoding or parsed.extra.encoding or "utf-8")
    objects = converter.pairs(parsed.object) if workspace else {name: parsed.object}
    tables = {key: value for key, value in objects.items() if converter.is_table(value)}
    if not tables:
        raise QdslError(f"{name} holds no data frame", hint="in R, save `as.data.frame(...)` of it")
    return converter, tables


def _deferred_text(expand: Callable[[Any], Any], state: Any) -> Any:
    """R saves `as.character(numbers)` as the numbers, and rdata would spell NA as `nan`."""
    numbers = state.value[0]
    missing = np.ma.getmaskarray(numbers.value) | np.isnan(np.ma.getdata(numbers.value))
    rounded = [float(f"{number:.15g}") for number in np.ma.getdata(numbers.value).tolist()]
    numbers.value = np.where(missing, 0, rounded)
    info, strings = expand(state)
    for position in np.flatnonzero(missing):
        strings[position].value = None
    return info, strings


def _type(item: Any) -> str:
    return str(item.info.type.name)


class _Converter:
    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._labels: dict[str, dict[Any, str]] = {}

    def pairs(self, item: Any) -> dict[str, Any]:
        """A pairlist by name: the objects of a workspace, or attributes."""
        found = {}
        while item is not None and _type(item) == "LIST":
            if item.tag is not None:
                symbol = item.tag.referenced_object or item.tag
                found[str(self._text(symbol.value))] = item.value[0]
            item = item.value[1]
        return found

    def _text(self, string: Any) -> str | None:
        flags = string.info.gp
        encoding = "utf-8" if flags & _UTF8 else "latin-1" if flags & _LATIN1 else self._encoding
        return None if string.value is None else str(string.value.decode(encoding))

    def _list(self, item: Any) -> list[Any]:
        """The members of a vector; none if it is absent."""
        if item is None or _type(item) not in _ATOMIC:
            return []
        return list(map(self._text, item.value)) if _type(item) == "STR" else item.value.tolist()

    def is_table(self, item: Any) -> bool:
        attributes = self.pairs(item.attributes)
        if _type(item) in _ATOMIC:
            return "dimnames" in attributes and len(self._list(attributes.get("dim"))) == 2
        return _type(item) == "VEC" and "data.frame" in self._list(attributes.get("class"))

    def table(self, item: Any) -> Coded:
        attributes = self.pairs(item.attributes)
        if _type(item) == "VEC":
            rows = self._list(attributes["row.names"])
            counted = len(rows) == 2 and rows[0] is None  # R's short form of 1, 2, ..., n
            index = pd.RangeIndex(1, abs(rows[1]) + 1) if counted else pd.Index(rows)
        else:
            rows = self._list(attributes["dimnames"].value[0])
            index = pd.Index(rows) if rows else pd.RangeIndex(self._list(attributes["dim"])[0])
        columns = list(self._columns(item, "", len(index)))
        frame = pd.DataFrame({i: values for i, (_, values) in enumerate(columns)}, index=index)
        frame.columns = pd.Index([name for name, _ in columns])
        return Coded(frame, self._labels)

    def _columns(self, item: Any, name: str, n_rows: int) -> Iterator[tuple[str, Any]]:
        """A matrix or a table within a table gives `name.a`, `name.b`, as R's write.csv has it."""
        attributes, prefix = self.pairs(item.attributes), name and f"{name}."
        if _type(item) == "VEC" and self.is_table(item):
            names = self._list(attributes.get("names"))
            for inner, column in zip(names, item.value, strict=True):
                yield from self._columns(column, f"{prefix}{inner}", n_rows)
        elif _type(item) not in _ATOMIC:  # a list: a model that uses it is refused
            yield name, np.fromiter(([] for _ in range(n_rows)), dtype=object)
        elif len(values := self._values(item, name, attributes)) == n_rows and name:
            yield name, values
        else:
            names = self._list(attributes["dimnames"].value[-1]) if "dimnames" in attributes else []
            for i in range(len(values) // max(n_rows, 1)):
                inner = names[i] if i < len(names) else i + 1
                yield f"{prefix}{inner}", values[i * n_rows : (i + 1) * n_rows]

    def _values(self, item: Any, name: str, attributes: dict[str, Any]) -> Any:
        classes = self._list(attributes.get("class"))
        values = self._plain(item)
        if "factor" in classes:
            levels = self._list(attributes["levels"])
            kept = list(dict.fromkeys(level for level in levels if level is not None))
            position = {level: i for i, level in enumerate(kept)}
            codes = np.array([-1, *(position.get(level, -1) for level in levels)])
            positions = codes[pd.Series(values).fillna(0).to_numpy(int)]
            return pd.Categorical.from_codes(positions, kept, ordered="ordered" in classes)
        if "integer64" in classes:
            whole = item.value.astype(np.float64).view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == _MISSING_INT64)
        if "Date" in classes or "POSIXct" in classes:
            return self._times(values, "D" if "Date" in classes else "s", attributes)
        if "haven_labelled" in classes:
            return self._labelled(pd.Series(values), name, attributes)
        return values

    def _plain(self, item: Any) -> Any:
        if _type(item) == "STR":
            return pd.array(self._list(item), dtype="string")
        values, missing = np.ma.getdata(item.value), np.ma.getmaskarray(item.value)
        if _type(item) == "LGL":
            return pd.arrays.BooleanArray(values.astype(bool), missing)
        if _type(item) == "INT":
            return pd.arrays.IntegerArray(values.astype(np.int32), missing)
        return np.where(np.isnan(values), np.nan, values)  # R's NA is a signalling NaN

    def _times(self, values: Any, unit: str, attributes: dict[str, Any]) -> Any:
        numbers = pd.Series(values).to_numpy(float, na_value=np.nan)
        microseconds = np.round(numbers * (86_400e6 if unit == "D" else 1e6))
        known = abs(microseconds) < 2**62
        times = np.where(known, microseconds, 0).astype(np.int64).astype("datetime64[us]")
        index = pd.DatetimeIndex(np.where(known, times, np.datetime64("NaT", "us")))
        for zone in filter(None, self._list(attributes.get("tzone"))[:1]):
            with suppress(LookupError, ValueError):
                index = index.tz_localize("UTC").tz_convert(zone)
        return index.array

    def _labelled(self, values: pd.Series, name: str, attributes: dict[str, Any]) -> Any:
        """A column that haven read from Stata or SPSS, without its declared missing codes."""
        if (labels := attributes.get("labels")) is not None:
            words = self._list(self.pairs(labels.attributes).get("names"))
            pairs = zip(self._list(labels), words, strict=True)
            self._labels[name] = {code: word for code, word in pairs if not pd.isna(code)}
        missing = values.isin(self._list(attributes.get("na_values")))
        if ends := self._list(attributes.get("na_range")):
            missing |= values.between(*ends).fillna(False)
        kept = values.mask(missing)
        return kept.to_numpy() if isinstance(kept.dtype, np.dtype) else kept.array
