"""Matching subjects by id. Ids are text, so `007` is not `7`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Ints
from qdsl.errors import QdslError, listing, warn

_EXAMPLES = 3


def _as_r_name(text: str) -> str:
    text = re.sub(r"[^\w.]", ".", text)
    return text if re.match(r"[^\W\d_]|\.(?!\d)", text) else f"X{text}"


# Ways in which programs change ids, and how to prevent each.
_CHANGES: list[tuple[Callable[[str], str], str]] = [
    (
        _as_r_name,
        "R has renamed the ids on one side, as {0} and {1} show; "
        "read the matrix in R with `check.names = FALSE`, and write it again",
    ),
    (
        lambda text: text.lstrip("0"),
        "{0} and {1} differ in leading zeros, which are lost when ids are read as numbers; "
        "read them as text, or give qdsl the file itself",
    ),
    (str.casefold, "{0} and {1} differ in letter case alone; spell the ids alike"),
]


def as_ids(values: ArrayLike) -> list[str]:
    """Empty where a value is missing. A whole float is a whole number that met a missing one."""

    def text(value: object) -> str:
        if isinstance(value, str) and value.isascii():
            return value.strip()
        if pd.isna(value) is True:
            return ""
        if isinstance(value, float | np.floating) and float(value).is_integer():
            value = int(value)
        return normalize("NFC", str(value).strip())

    return [text(value) for value in np.asarray(values, object).tolist()]


def refuse_repeats(names: Sequence[str], what: str, hint: str) -> None:
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if name and count > 1]
        if repeated:
            raise QdslError(f"{what} are repeated: {listing(repeated, _EXAMPLES)}", hint=hint)


def no_overlap(subjects: Sequence[str], sides: dict[str, Sequence[str]]) -> QdslError:
    """`sides` are the places of the features in which the ids were looked for."""
    seen = "; ".join(f"{side} {listing(ids, _EXAMPLES)}" for side, ids in sides.items())
    cause = _cause(subjects, [text for ids in sides.values() for text in ids])
    return QdslError(
        f"no id of the table is among the features' ids: the table has "
        f"{listing(subjects, _EXAMPLES)}, and the features have {seen}",
        hint=cause or "check that `id` names the column with the same ids",
    )


def _cause(ours: Sequence[str], theirs: Sequence[str]) -> str | None:
    for change, advice in _CHANGES:
        changed = {change(text): text for text in theirs if text}
        for text in filter(None, ours):
            if (other := changed.get(change(text))) is not None:
                return advice.format(f"`{text}`", f"`{other}`")
    return None


def match(subjects: Sequence[str], among: Sequence[str]) -> tuple[Ints, Ints]:
    """The table's rows that have features, in order, and the place of each among the features."""
    refuse_repeats(subjects, "ids of the table", "give one row for each id")
    refuse_repeats(among, "ids of the features", "keep one sample for each id, or average them")
    place_of = {text: place for place, text in enumerate(among) if text}
    places = np.array([place_of.get(text, -1) for text in subjects], np.int64)
    rows = np.flatnonzero(places >= 0)
    if not len(rows):
        raise no_overlap(subjects, {"the ids": among})
    alone = [text for text, place in zip(subjects, places, strict=True) if place < 0]
    spare = [among[place] for place in np.setdiff1d(np.arange(len(among)), places)]
    parts = [
        f"{len(ids):,} of the {len(whole):,} in {side} ({listing(ids, _EXAMPLES)})"
        for side, ids, whole in (("the table", alone, subjects), ("the features", spare, among))
        if ids
    ]
    if parts:
        cause = _cause(alone, spare)
        warn(
            f"subjects whose id has no match were left out: {', and '.join(parts)}"
            + (f". {cause}" if cause else "")
        )
    return rows, places[rows]
