"""The rows that a fit came from, for inference and plots."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from qdsl.compiler.plan import Plan
from qdsl.errors import QdslError
from qdsl.runtime.spelling import as_typed


@dataclass(frozen=True)
class Training:
    frame: pd.DataFrame  # the whole table; `plan.complete` marks the rows used
    plan: Plan
    memo: dict[object, Any] = field(default_factory=dict, init=False, compare=False, repr=False)


def require(training: Training | None, purpose: str) -> Training:
    if training is None:
        raise QdslError(
            f"{purpose} needs the training rows, and this fit was saved without them "
            "or read them in partitions",
            hint=f"fit again on a table in memory, or save with {as_typed('include_data=True')}",
        )
    return training
