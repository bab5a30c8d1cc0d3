"""The values of a script. Checking makes them, and running computes them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

import pandas as pd

from qdsl.syntax.tree import Apply, Formula


class Kind(Enum):
    """Each value is how a message names the kind."""

    VECTOR = "numbers or text"
    FORMULA = "a formula"
    TABLE = "a table"
    PARTS = "a table in partitions"
    FIT = "a fitted model"
    STUDY = "a study"
    RESULT = "a result to print"
    PENDING = "a value"  # a vector, a table or a result: known once it is computed
    NOTHING = "a step that gives no value"


class Skipped(Exception):
    """A value was needed whose failure is already reported."""


@dataclass(eq=False)
class Value:
    """Computed at most once. A fit carries its `formula` and `data`, where they are known."""

    kind: Kind
    compute: Callable[[], Any]
    formula: Formula | None = None
    data: Value | None = None
    call: Apply | None = None  # of a fit that one of R's functions made
    sketch: pd.DataFrame | None = (
        None  # a table that waits for a fit, but for its `awaited` columns
    )
    awaited: frozenset[str] = frozenset()
    whole: Value | None = None  # the table that a call's `subset` took these rows from
    known: Any = None  # the result, once there is one
    ready: bool = False
    _started: bool = False

    @classmethod
    def of(cls, kind: Kind, result: object, formula: Formula | None = None) -> Value:
        value = cls(kind, lambda: result, formula)
        value.get()
        return value

    def get(self) -> Any:
        if not self.ready:
            if self._started:
                raise Skipped
            self._started = True
            self.known, self.ready = self.compute(), True
            if self.kind is Kind.PENDING:
                self.kind = _KINDS.get(getattr(self.known, "ndim", 0), Kind.RESULT)
        return self.known

    @property
    def preview(self) -> pd.DataFrame | None:
        """A table with this one's columns, if they are known before the script runs."""
        if self.kind is Kind.PARTS and self.known is not None and self.known.then is None:
            return self.known.head
        return self.known if isinstance(self.known, pd.DataFrame) else self.sketch

    @property
    def maker(self) -> str | None:
        """`rq`, `crq` or `lm`, whose results are given as R gives them."""
        return self.call.function.text if self.call else None


_KINDS = {1: Kind.VECTOR, 2: Kind.TABLE}


def derived(function: Callable[..., Any], *inputs: Value, kind: Kind = Kind.PENDING) -> Value:
    """Computed during the check if its inputs are, so that later calls can be checked on it."""
    value = later(function, *inputs, kind=kind)
    if all(each.ready for each in inputs):
        value.get()
    return value


def later(function: Callable[..., Any], *inputs: Value, kind: Kind = Kind.PENDING) -> Value:
    return Value(kind, lambda: function(*(each.get() for each in inputs)))


def nothing() -> Value:
    return Value.of(Kind.NOTHING, None)
