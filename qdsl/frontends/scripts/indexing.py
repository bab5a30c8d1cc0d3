"""R's `$`, `[ ]` and `[[ ]]`, to read and to assign. What is not there is an error, not `NA`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qdsl.arrays import Ints
from qdsl.design.table import Table
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.files.value_labels import attach, value_labels
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.frontends.scripts.objects import (
    Fields,
    Matrix,
    Vector,
    as_text,
    check_size,
    codes,
    doubt_table,
    flat,
    floats,
    is_factor,
    is_list,
    is_logical,
    is_text,
    joined,
    labels,
    names_of,
    recycled,
    shaped,
    vector,
    without_factors,
)

NO_ROW = -1  # the number of a row that NA picked


def column(frame: pd.DataFrame, name: str) -> Vector:
    if frame.columns.dtype.kind in "fi":  # levels or draws, as from `predict()`
        frame = frame.set_axis(labels(frame.columns), axis=1)
    return vector(Table(frame).columns([name]).iloc[:, 0].reset_index(drop=True))


def member(owner: Any, name: str) -> Any:
    if isinstance(owner, pd.DataFrame):
        return column(owner, name)
    if not isinstance(owner, Fields):
        raise QdslError("this has no parts for `$` to read", hint=f'for a name, write `["{name}"]`')
    return owner.parts[part_named(name, list(owner.parts))]


def part_named(name: str, known: list[str]) -> str:
    """As in R, the start of a name is enough."""
    found = [name] if name in known else [part for part in known if part.startswith(name)]
    if len(found) != 1:
        hint = did_you_mean(name, known) or f"the parts are {listing(known, len(known))}"
        raise QdslError(f"there is no part `{name}`", hint=hint)
    return found[0]


def positions(chosen: Any, index: pd.Index, may_grow: bool = False) -> Ints:
    """The places that numbers, names or truths pick; -1 where those are missing."""
    n = len(index)
    if chosen is None:
        return np.arange(n)
    doubt_table(chosen, "[ ]")
    chosen = flat(chosen)
    if is_logical(chosen):
        if len(chosen) > n and not chosen.eq(False).fillna(False).iloc[n:].all():
            raise QdslError(f"{len(chosen):,} truths cannot pick among {n:,} values")
        chosen = recycled(chosen, n)
        missing = chosen.isna().to_numpy()
        return np.where(missing, -1, np.arange(n))[missing | chosen.fillna(False).to_numpy(bool)]
    if is_text(chosen) and not is_factor(chosen):
        known = labels(index)
        place = {name: i for i, name in reversed(list(enumerate(known)))}
        for name in chosen:
            if name not in place:
                hint = did_you_mean(str(name), known) or f"the names are {listing(known)}"
                raise QdslError(f"nothing here is named `{name}`", hint=hint)
        return np.array([place[name] for name in chosen], dtype=np.int64)
    numbers = np.trunc(floats(codes(chosen) if is_factor(chosen) else chosen))
    numbers = numbers[numbers != 0]
    if (numbers < 0).any():
        if not (numbers < 0).all():
            raise QdslError("positions are either kept or, with a minus sign, dropped")
        return np.flatnonzero(~np.isin(np.arange(n), -numbers - 1))
    if (numbers > n).any():
        if not may_grow:
            raise QdslError(f"there is no position {np.nanmax(numbers):,.0f} among {n:,}")
        check_size(np.nanmax(numbers))
    return np.nan_to_num(numbers - 1, nan=-1).astype(np.int64)


def taken(x: Any, places: Ints) -> Any:
    """Rows or members; -1 gives one that is missing."""
    check_size(len(places))
    if (places >= 0).all():
        return x.iloc[places]
    result, is_counted = x.reset_index(drop=True).reindex(places), names_of(x) is None
    if not len(x):
        return result
    return result.set_axis(x.index[places].where(places >= 0, NO_ROW if is_counted else "NA"))


def index(owner: Any, places: Sequence[Any], drop: bool | None = None) -> Any:
    if isinstance(owner, Fields) and len(places) == 1:
        keys = pd.Index(list(owner.parts))
        return Fields({key: owner.parts[key] for key in keys[positions(places[0], keys)]})
    if not isinstance(owner, pd.DataFrame) or len(places) > 2:
        if len(places) > 1:
            raise QdslError(f"this cannot take {len(places)} places in `[ ]`")
        chosen = places[0]
        is_by_name = isinstance(chosen, pd.Series) and is_text(chosen) and not is_factor(chosen)
        is_bare = isinstance(owner, pd.Series) and names_of(owner) is None
        if is_by_name and len(chosen) and is_bare and not owner.attrs.get("by_row"):
            raise QdslError("this has no names to pick by", hint="give positions")
        part = taken(flat(owner), positions(places[0], owner.index))
        return part.cat.remove_unused_categories() if drop and is_factor(part) else part
    if len(places) == 1:
        if isinstance(owner, Matrix) or isinstance(places[0], pd.DataFrame):
            return taken(flat(owner), _cells(places[0], owner))
        places, drop = (None, places[0]), False
    part = owner.iloc[:, _columns(places[1], owner)]
    part = part if places[0] is None else taken(part, positions(places[0], owner.index))
    if is_list(part) and owner.columns.is_unique and not part.columns.is_unique:
        unlike_r("a column that is picked twice has the same name twice")
    if drop and is_list(part) and len(part) == 1 < part.shape[1]:
        unlike_r("one row of a table stays a table, whatever `drop` says")
    drop = drop is not False
    if drop and part.shape[1] == 1:
        values = vector(part.iloc[:, 0])
        is_named = isinstance(owner, Matrix) and len(part) > 1
        return values if is_named else values.reset_index(drop=True)
    if drop and isinstance(owner, Matrix) and len(part) == 1:
        return vector(part.iloc[0].rename(None))
    return part


def _cells(chosen: Any, frame: pd.DataFrame) -> Ints:
    """Counted down the columns. A matrix of two columns of numbers holds rows and columns."""
    if isinstance(chosen, Matrix) and chosen.shape[1] == 2 and not is_logical(flat(chosen)):
        rows, columns = (vector(chosen.iloc[:, i]) for i in range(2))
        if not (floats(chosen) >= 1).all():
            raise QdslError("a matrix of positions holds rows and columns, counted from 1")
        return positions(rows, frame.index) + len(frame) * _columns(columns, frame)
    return positions(chosen if chosen is None else flat(chosen), pd.RangeIndex(frame.size))


def _columns(chosen: Any, frame: pd.DataFrame) -> Ints:
    places = positions(chosen, frame.columns)
    if (places < 0).any():
        raise QdslError("a missing value cannot pick a column")
    return places


def element(owner: Any, chosen: Any) -> Any:
    """`owner[[chosen]]`."""
    if len(flat(chosen)) != 1:
        raise QdslError("`[[ ]]` takes one position or name")
    part = index(owner, [chosen])
    if (len(part.parts) if isinstance(part, Fields) else part.shape[-1]) != 1:
        raise QdslError("`[[ ]]` must pick exactly one")
    if isinstance(part, Fields):
        return next(iter(part.parts.values()))
    return vector(part.iloc[:, 0] if part.ndim == 2 else part).reset_index(drop=True)


def with_column(frame: Any, name: str, values: Any) -> pd.DataFrame:
    """A copy with this column; `NULL` removes it. Residuals go to the rows that they came from."""
    if not isinstance(frame, pd.DataFrame) or isinstance(frame, Matrix):
        raise QdslError("only a table's columns can be assigned by name")
    if isinstance(values, pd.DataFrame):
        if values.shape[1] != 1:
            hint = "choose one, as in `x[, 1]`, or join them all with `cbind()`"
            raise QdslError(f"`{name}` is one column, and this has {values.shape[1]}", hint=hint)
        values = vector(values.iloc[:, 0])
    values = flat(values)
    if not len(values) and len(frame):
        if not is_text(values):
            raise QdslError(f"there are no values for `{name}`", hint="to remove it, assign NULL")
        return frame.drop(columns=name, errors="ignore")
    by_row = values.attrs.get("by_row") and len(values) < len(frame) and frame.index.is_unique
    if by_row and values.index.isin(frame.index).all():
        values = values.reindex(frame.index)
        unlike_r(
            f"the values of `{name}` go to the rows that they came from, and the others get "
            "NA. To say so, fit with `na.action = na.exclude`"
        )
    by_column = {key: found for key, found in value_labels(frame).items() if key != name}
    if found := value_labels(values).get(str(values.name)):
        by_column[name] = found
    result = frame.copy(deep=False)
    result.attrs = {}
    result[name] = recycled(values, len(frame)).array
    return attach(result, by_column)


def with_values(owner: Any, places: Sequence[Any], values: Any) -> Any:
    """`owner` after `owner[places] <- values`."""
    if not isinstance(owner, pd.DataFrame):
        if len(places) > 1:
            raise QdslError(f"this cannot take {len(places)} places in `[ ]`")
        owner = flat(owner)
        return _changed(owner, positions(places[0], owner.index, may_grow=True), flat(values))
    if len(places) == 1 and (isinstance(owner, Matrix) or isinstance(places[0], pd.DataFrame)):
        picked = _cells(places[0], owner)
        if isinstance(owner, Matrix):
            return shaped(_changed(flat(owner), picked, flat(values)), owner)
        return _with_cells(owner, picked[picked >= 0], flat(values))
    rows, columns = (None, *places)[-2:]
    columns = None if columns is None else flat(columns)
    if columns is not None and len(columns) == 1 and is_text(columns) and type(owner) is not Matrix:
        if rows is None:
            return with_column(owner, columns.iloc[0], values)
        if columns.iloc[0] not in owner.columns:
            owner = with_column(owner, columns.iloc[0], vector(np.nan))
    if rows is None and type(owner) is not Matrix:
        return _with_columns(owner, _columns(columns, owner), values)
    picked = positions(rows, owner.index)
    if (picked < 0).any() and type(owner) is not Matrix:
        unlike_r("rows for which the condition is NA are left as they are. Use `which()`")
    cells = _columns(columns, owner)[:, None] * len(owner) + picked[picked >= 0]
    if is_list(values) and values.shape == cells.shape[::-1]:  # each column keeps its kind
        for own, (_, column) in zip(cells, values.items(), strict=True):
            owner = _with_cells(owner, own, vector(column))
        return owner
    return _with_cells(owner, cells.ravel(), flat(values))


def _with_columns(frame: pd.DataFrame, places: Ints, values: Any) -> pd.DataFrame:
    """Whole columns take the kind of their new values."""
    n, names = len(frame), frame.columns[places]
    if not frame.columns.is_unique:
        raise QdslError("columns can be replaced only if their names differ")
    if is_list(values) and len(places) % max(values.shape[1], 1) == 0 and values.shape[1]:
        pieces = [vector(values.iloc[:, i % values.shape[1]]) for i in range(len(places))]
    elif len(places) == 1 or not flat(values).size:
        pieces = [flat(values)] * len(places)
    else:
        cells = flat(values)
        cells = recycled(as_text(cells) if is_factor(cells) else cells, n * len(places))
        pieces = [cells.iloc[i * n : (i + 1) * n] for i in range(len(places))]
    for name, piece in zip(names, pieces, strict=True):
        frame = with_column(frame, name, piece)
    return frame


def _with_cells(frame: pd.DataFrame, cells: Ints, values: Vector) -> pd.DataFrame:
    values, result = recycled(values, len(cells)), frame.copy(deep=False)
    columns, rows = np.divmod(cells, max(len(frame), 1))
    for position in np.unique(columns).tolist():
        own = columns == position
        changed = _changed(vector(frame.iloc[:, position]), rows[own], values[own])
        result.isetitem(position, changed.array)
    return result


def _changed(x: Vector, places: Ints, values: Vector) -> Vector:
    if (places < 0).any() and len(values) > 1:
        raise QdslError("a missing value cannot pick a place for several values")
    places = places[places >= 0]
    values = recycled(values, len(places))
    if is_factor(x):
        words, levels = as_text(values), as_text(vector(x.cat.categories.tolist())).tolist()
        if new := [word for word in words.dropna() if word not in levels]:
            raise QdslError(f"`{new[0]}` is no level here", hint=f"they are {listing(levels)}")
        values = pd.Series(
            pd.Categorical.from_codes(pd.Index(levels).get_indexer(words), dtype=x.dtype)
        )
    elif is_factor(values):
        values = codes(values) if not is_text(x) else without_factors([values])[0]
    order = np.arange(max(len(x), places.max(initial=-1) + 1))
    order[len(x) :] = -1
    order[places] = len(x) + np.arange(len(places))
    result = taken(joined([x, values]), order).reset_index(drop=True).rename(x.name)
    result.attrs = x.attrs
    return result.set_axis(x.index) if len(result) == len(x) else result


def renamed(function: str, owner: Any, names: Any) -> Any:
    """`owner` after `names(owner) <- names`, or the same with `levels` and the like."""
    words = as_text(flat(names)).tolist()
    if function == "levels":
        if not (isinstance(owner, pd.Series) and is_factor(owner)):
            raise QdslError("only a factor has levels", hint="make one with `factor()`")
        _require_count(words, len(owner.cat.categories), at_least=True)
        kept = list(dict.fromkeys(words))
        codes = np.array([*map(kept.index, words), -1])[owner.cat.codes]
        return pd.Series(pd.Categorical.from_codes(codes, kept, owner.cat.ordered), owner.index)
    if not isinstance(owner, pd.DataFrame | pd.Series):
        raise QdslError("only a vector or a table can be given names")
    if function == "names" and isinstance(owner, Matrix):
        unlike_r("`names()` of a matrix sets those of its columns. Write `colnames()`")
    axis = int(owner.ndim == 2 and function not in ("rownames", "row.names"))
    if not words and not axis:
        return owner.set_axis(pd.RangeIndex(1, len(owner) + 1))
    _require_count(words, owner.shape[axis])
    result = owner.set_axis(pd.Index(words), axis=axis)
    if axis and (found := value_labels(owner)):
        pairs = zip(owner.columns, words, strict=True)
        result.attrs = {}
        attach(result, {new: found[old] for old, new in pairs if old in found})
    return result


def _require_count(words: list[Any], count: int, at_least: bool = False) -> None:
    if len(words) < count or (len(words) > count and not at_least) or pd.isna(words).any():
        raise QdslError(f"{count:,} names are needed here, none missing, and not {len(words):,}")


SETTERS = ("names", "colnames", "rownames", "row.names", "levels")
