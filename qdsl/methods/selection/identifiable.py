"""Selection where the censoring bites: a term with few events can leave levels unidentified.

Its slope is then zero or infinite, so a penalty's path ends where that term would enter, and the
terms behind it never get their turn.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Ints
from qdsl.ir.options import Forward
from qdsl.methods.selection.candidates import Candidates, Chosen
from qdsl.methods.selection.forward import search
from qdsl.methods.task import Task

_CLEAR, _LIKELY = Forward(alpha=0.05), Forward(fdr=0.1)


@dataclass(frozen=True)
class Sifted:
    columns: Ints  # the free ones, and those of the terms that can be fitted
    withheld: Ints  # the terms that cannot


def sift(task: Task, columns: Ints) -> Sifted:
    """Keeps, from the strongest, the terms among `columns` that leave a reported level standing."""
    candidates = Candidates(task)
    chosen = candidates.holding(columns)
    kept = _admit(candidates, frozenset(), chosen, _first_reported(task))
    return _sifted(candidates, kept, chosen)


def way_round(task: Task, support: Ints, allowed: Ints) -> Sifted:
    """The terms to tune among again, where a path was cut off just after `support`.

    Clear terms may cost levels only if nothing else was selected; likely ones never.
    """
    candidates = Candidates(task)
    held, among = candidates.holding(support), candidates.holding(allowed)
    clear = search(candidates, _CLEAR, among).selected
    least = _reach(candidates, held) if held else _first_reported(task)
    kept = _admit(candidates, held, clear, least)
    if clear - held or not held:
        likely = search(candidates, _LIKELY, among).selected - clear
        kept = _admit(candidates, kept, likely, max(_reach(candidates, kept), least))
    return _sifted(candidates, kept, clear)


def _first_reported(task: Task) -> int:
    return int(task.levels.reported.argmax()) + 1


def _reach(candidates: Candidates, terms: Chosen) -> int:
    return candidates.task.refit(candidates.columns(terms)).n_levels


def _admit(candidates: Candidates, kept: Chosen, wanted: Chosen, least: int) -> Chosen:
    if _reach(candidates, kept | wanted) >= least:
        return kept | wanted
    for term in sorted(wanted - kept, key=lambda term: candidates.log_p(wanted - {term}, term)):
        if _reach(candidates, kept | {term}) >= least:
            kept |= {term}
    return kept


def _sifted(candidates: Candidates, kept: Chosen, wanted: Chosen) -> Sifted:
    columns = np.union1d(candidates.task.problem.free, candidates.columns(kept))
    return Sifted(columns, candidates.terms[sorted(wanted - kept)])
