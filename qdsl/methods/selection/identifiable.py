"""Terms that pass their test, but with which the events support no level that was asked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Ints
from qdsl.methods.selection.candidates import Candidates, Chosen
from qdsl.methods.survival.support import supported
from qdsl.methods.task import Task


@dataclass(frozen=True)
class Sifted:
    columns: Ints  # the free ones, and those of the terms that can be fitted
    withheld: Ints  # the terms that cannot


def sift(task: Task, columns: Ints) -> Sifted:
    """Keeps, from the strongest, the terms among `columns` that leave a reported level standing."""
    candidates, first = Candidates(task), int(task.levels.reported.argmax())
    kept = wanted = candidates.holding(columns)

    def stands(terms: Chosen) -> bool:
        return supported(task, task.refit(candidates.columns(terms))) > first

    if not stands(wanted):
        kept = frozenset()
        for term in sorted(wanted, key=lambda term: candidates.log_p(wanted - {term}, term)):
            kept |= {term} if stands(kept | {term}) else set()
    columns = np.union1d(task.problem.free, candidates.columns(kept))
    return Sifted(columns, candidates.terms[sorted(wanted - kept)])
