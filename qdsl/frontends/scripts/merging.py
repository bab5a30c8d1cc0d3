"""R's `merge` and `rbind` of tables, with its order of rows and levels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qdsl.arrays import Ints
from qdsl.errors import QdslError
from qdsl.files.value_labels import attach, value_labels
from qdsl.frontends.scripts.differences import unlike_r
from qdsl.frontends.scripts.indexing import taken
from qdsl.frontends.scripts.objects import (
    Vector,
    as_text,
    check_size,
    is_factor,
    is_text,
    joined,
    numbered,
    vector,
)


def stacked(columns: list[Vector]) -> Vector:
    """One column of several tables. If the first is a factor, the others add their levels."""
    if is_factor(columns[0]):
        return joined([x if is_factor(x) else _in_order_seen(x) for x in columns])
    return joined([as_text(x) if is_factor(x) else x for x in columns])


def _in_order_seen(x: Vector) -> Vector:
    text = as_text(x)
    return text.astype(pd.CategoricalDtype(text.dropna().unique()))


def bound_rows(tables: list[pd.DataFrame]) -> pd.DataFrame:
    first = tables[0]
    if any(set(table.columns) != set(first.columns) for table in tables):
        raise QdslError("`rbind()` joins tables that have the same columns")
    check_size(sum(table.size for table in tables), "cells", 100)
    whole = pd.concat(tables)
    for name, dtype in whole.dtypes.items():
        if dtype.kind == "O" and any(table[name].dtype != dtype for table in tables):
            whole[name] = stacked([vector(table[name]) for table in tables]).array
    is_counted = whole.index.dtype.kind in "iu" and not whole.index.is_unique
    if is_counted and not all(x.index.equals(pd.RangeIndex(1, len(x) + 1)) for x in tables):
        unlike_r("`rbind()` numbers the rows anew, since some had the same number")
    by_column = {name: found for x in tables[::-1] for name, found in value_labels(x).items()}
    return attach(numbered(whole.reset_index(drop=True) if is_counted else whole), by_column)


def merge(
    x: pd.DataFrame,
    y: pd.DataFrame,
    by: Vector | None = None,
    *,
    all_: bool = False,
    all_x: bool | None = None,
) -> pd.DataFrame:
    keys = [name for name in x.columns if name in y.columns] if by is None else by.tolist()
    if not keys:
        raise QdslError("the tables have no column in common to merge by")
    if missing := [key for key in keys if key not in x.columns or key not in y.columns]:
        raise QdslError(f"both tables need the column `{missing[0]}`")
    all_x = all_ if all_x is None else all_x
    both = {key: stacked([vector(x[key]), vector(y[key])]).reset_index(drop=True) for key in keys}
    left, right = _pairs(pd.DataFrame(both), len(x), all_x, all_)
    shared = taken(pd.DataFrame(both), np.where(left < 0, len(x) + right, left))
    shared = shared.reset_index(drop=True)
    for key in (key for key in keys if is_factor(x[key]) and not all_):
        shared[key] = shared[key].cat.set_categories(x[key].cat.categories)
    order = _sorted(shared, as_one_text=not (all_x or all_))
    parts = [shared.iloc[order]]
    for own, other, rows, suffix in ((x, y, left, ".x"), (y, x, right, ".y")):
        rest = taken(own.drop(columns=keys), rows[order])
        parts.append(rest.rename(columns={name: f"{name}{suffix}" for name in other.columns}))
    whole = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    return attach(numbered(whole), {**value_labels(y), **value_labels(x)})


def _pairs(keys: pd.DataFrame, n_x: int, all_x: bool, all_y: bool) -> tuple[Ints, Ints]:
    """The rows of x and y that go together; -1 where one is alone. `keys` has x's and then y's."""
    group = keys.groupby(list(keys), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    own, other = group[:n_x], group[n_x:]
    sizes = [np.bincount(side, minlength=len(group)) for side in (own, other)]
    check_size(int(sizes[0] @ sizes[1]), "rows")
    is_shared = (sizes[0] > 0) & (sizes[1] > 0)
    ranks = [np.where(is_shared[side], side + 1, 0) for side in (own, other)]
    xs, ys = (pd.DataFrame({"row": (row := _shell_order(k)), "key": k[row]}) for k in ranks)
    pairs = xs[xs.key > 0].merge(ys[ys.key > 0], on="key", sort=True)
    x_alone, y_alone = xs.row[(xs.key == 0) & all_x], ys.row[(ys.key == 0) & all_y]
    left = np.concatenate([pairs.row_x, x_alone, np.full(len(y_alone), -1)])
    return left, np.concatenate([pairs.row_y, np.full(len(x_alone), -1), y_alone])


def _shell_order(keys: Ints) -> Ints:
    """Shell's sort with the gaps 1, 4, 13 and so on, which decides R's order of tied rows."""
    order, gap = np.arange(len(keys)), 1
    while gap <= len(keys) // 9:
        gap = 3 * gap + 1
    while gap:
        chain = np.arange(len(keys)) % gap
        order[np.argsort(chain, kind="stable")] = order[np.lexsort((keys[order], chain))]
        gap //= 3
    return order


def _sorted(keys: pd.DataFrame, as_one_text: bool) -> Ints:
    """Without `all`, R sorts a factor by its labels, and several keys as one text."""
    if as_one_text and (keys.shape[1] > 1 or is_text(keys.iloc[:, 0])):
        texts = {name: as_text(vector(column)) for name, column in keys.items()}
        keys = pd.DataFrame(texts).fillna("NA") if len(texts) > 1 else pd.DataFrame(texts)
    return np.asarray(keys.sort_values(list(keys), kind="stable").index)
