"""The parts of qdsl's own results, as `$` reads them in a script."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from qdsl.frontends.scripts.indexing import member, part_named
from qdsl.frontends.scripts.objects import Fields, numbered, vector
from qdsl.ir.model import Model


def part_names(result: object) -> list[str]:
    """Its public attributes, without the methods."""
    kind = result if isinstance(result, type) else type(result)
    public = (name for name in dir(result) if not name.startswith("_"))
    return [name for name in public if not callable(getattr(kind, name, None))]


def as_value(part: Any) -> Any:
    """A table or a vector. Where each row holds several names, they are joined by commas."""
    match part:
        case pd.DataFrame():
            return numbered(part)
        case pd.Series():
            if len(part) and isinstance(part.iloc[0], list):
                part = part.map(", ".join)
            return vector(part.set_axis(part.index + 1) if part.index.name == "split" else part)
        case Mapping():
            return vector(list(part.values()), list(part))
    part = list(part) if isinstance(part, tuple) else part
    return vector([] if part is None else str(part) if isinstance(part, Model) else part)


def member_of(owner: Any, name: str) -> Any:
    """Also of a result that is no list in R's sense, such as a validation or a study."""
    is_ours = type(owner).__module__.startswith("qdsl.") and not isinstance(
        owner, Fields | pd.DataFrame
    )
    if not (is_ours and (names := part_names(owner))):
        return member(owner, name)
    return as_value(getattr(owner, part_named(name, names)))


def with_parts(result: Any) -> Fields:
    """It prints as before."""
    return Fields(
        {name: as_value(getattr(result, name)) for name in part_names(result)}, repr(result)
    )
