"""One file per solver. A Python adapter has `VERSION` and `prepare(workload, setting, folder)`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qdsl.arrays import Floats


@dataclass(frozen=True)
class Job:
    """Only `run` is timed. `answer` and `note` read its output."""

    run: Callable[[], Any]
    answer: Callable[[Any], Floats] | None = np.array
    note: Callable[[Any], str] = lambda _: ""
