"""Numeric candidates, a block at a time. Each block is read once for all outcomes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.features.joined import Joined
from qdsl.runtime.parallel import checkpoint
from qdsl.scanning.outcomes import Outcome, Tested

_CACHED_ENTRIES = 1 << 17


@dataclass(frozen=True)
class Work:
    """What every block needs."""

    data: Joined
    outcomes: list[Outcome]
    refuses_missing: bool


def test_block(work: Work, features: Ints) -> list[Tested]:
    """A result for each outcome."""
    block = work.data.read(features)
    names = [work.data.names[place] for place in features.tolist()]
    results, rows = [], None
    for outcome in work.outcomes:
        checkpoint()
        if rows is None or not np.array_equal(rows, outcome.rows):
            rows = outcome.rows
            whole = len(work.outcomes) == 1 and len(rows) == block.shape[1]
            columns = block if whole else block.take(rows, axis=1)
            n_obs = _complete(columns, names)
            if work.refuses_missing and (n_obs < len(rows)).any():
                raise QdslError(
                    f"`{names[int(n_obs.argmin())]}` has missing values",
                    hint="fill them in, or leave out `missing=error`",
                )
        results.append(Tested(names, n_obs, outcome.test(columns)))
    return results


def _complete(columns: Floats, names: list[str]) -> Ints:
    """Start each column (c, n) at zero and give missing values its mean, in place; count the rest.

    A row at the mean adds nothing to a score. Starting at zero makes a constant column exactly so.
    """
    count, n = columns.shape
    n_obs, step = np.full(count, n), max(_CACHED_ENTRIES // n, 1)
    ones = np.ones(n, columns.dtype)
    for start in range(0, count, step):
        part = columns[start : start + step]
        with np.errstate(invalid="ignore"):
            if (lowest := np.fmin.reduce(part, axis=1)).any():
                part -= lowest[:, None]
        flat = part.reshape(-1)
        missing = np.flatnonzero(np.isnan(flat))
        flat[missing] = 0.0
        totals, owner = part @ ones, missing // n
        if (infinite := np.isinf(totals) | np.isinf(lowest)).any():
            raise QdslError(
                f"`{names[start + int(infinite.argmax())]}` has an infinite value",
                hint="correct the value, or make it missing",
            )
        seen = n_obs[start : start + step]
        seen -= np.bincount(owner, minlength=len(part))
        flat[missing] = (totals / np.maximum(seen, 1))[owner]
    return n_obs
