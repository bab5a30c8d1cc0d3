"""The values of a script. Checking makes them, and running computes them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import Any

from qdsl.syntax.tree import Formula


class Kind(Enum):
    """Each value is how a message names the kind."""

    CONSTANT = "a number or text"
    FORMULA = "a formula"
    TABLE = "a table"
    FIT = "a fitted model"
    RESULT = "a result to print"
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
        return self.known

    def early_if(self, *inputs: Value) -> Value:
        """Computed during the check if its inputs are, so that later calls can be checked on it."""
        if all(value.ready for value in inputs):
            self.get()
        return self
