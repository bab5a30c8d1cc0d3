"""Warnings about a table that reads well, but may not hold what its maker meant."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from qdsl.errors import listing, warn
from qdsl.files.body import Body
from qdsl.files.options import spelled

_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|mean|average", re.IGNORECASE)
_SUMMED_COLUMNS, _FEWEST_SUMMED = 20, 4
_LIKE_NA = re.compile(r"[A-Z]{2}|EMEA|APAC|LATAM")  # countries and regions


def doubt_repeated_names(frame: pd.DataFrame, file: str) -> None:
    if repeated := [name for name, count in Counter(frame.columns).items() if count > 1]:
        warn(f"{file}: more than one column is named {listing(repeated)}; rename them in the file")


def doubt_last_row(frame: pd.DataFrame, file: str) -> None:
    labels = frame[0]
    last = labels.iloc[-1]
    if isinstance(last, str) and _TOTAL.fullmatch(last) and (labels == last).sum() == 1:
        warn(f"{file}: the last row, `{last}`, is read as data. If it is a summary, remove it")
    elif _ends_in_sums(frame):
        warn(
            f"{file}: the last row holds the sums of the rows above it, and is read as data. "
            "If it is a total, remove it"
        )


def _ends_in_sums(frame: pd.DataFrame) -> bool:
    """Whether at least half the numbers of the last row are the sums of their columns."""
    is_sum = []
    for position in frame.columns[:_SUMMED_COLUMNS]:
        if frame[position].dtype.kind not in "fi":
            continue
        values = frame[position].to_numpy()
        above, last = values[:-1], values[-1]
        if np.isfinite(last) and last != 0:
            with np.errstate(all="ignore"):
                near = abs(np.nansum(above, dtype=float) - last) <= 1e-4 * abs(last)
            is_sum.append(bool(near and np.count_nonzero(abs(above) > 0) >= _FEWEST_SUMMED))
    return any(is_sum) and 2 * sum(is_sum) >= len(is_sum)


def doubt_na_level(columns: Mapping[int, pd.Series], body: Body) -> None:
    """`NA` may be North America or Namibia: if it is quoted as text, or among its like."""
    gaps = [p for p, column in columns.items() if column.dtype.kind == "O" and column.hasnans]
    if not gaps or b"NA" not in body.content:
        return
    layout = body.layout
    marked = layout.marked_text
    if marked != set() and b'"NA"' not in body.content:  # text is quoted, and this is R's own NA
        gaps = [p for p in gaps if marked is not None and p not in marked]
    gaps = [
        p
        for p in gaps
        if p in (marked or ()) or _are_like_na(columns[p].dropna().unique().tolist())
    ]
    for position, cells in body.cells(gaps).items():
        if (name := layout.names[position]) and (cells == "NA").any():
            warn(
                f"{body.name}: column `{name}`: `NA` is read as missing. If it is a category, say "
                f"{spelled('factors', name)}, and otherwise confirm with {spelled('na', 'NA')}"
            )


def _are_like_na(levels: list[object]) -> bool:
    return len(levels) > 1 and all(_LIKE_NA.fullmatch(str(level)) for level in levels)
