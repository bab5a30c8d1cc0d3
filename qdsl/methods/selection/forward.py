"""`select=forward`: terms enter by their rank-score tests, at a stated error rate."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Ints
from qdsl.ir.options import Forward
from qdsl.methods.selection.candidates import Candidates, Chosen
from qdsl.methods.task import Task

PATIENCE = 3  # steps past the last one that passed
EXCHANGE = True
_ROWS_PER_COLUMN = 3


def log_limit(rule: Forward, size: int, count: int) -> float:
    """The log p-value that each of `size` selected terms must reach, among `count` candidates."""
    if rule.fdr is None:
        assert rule.alpha is not None
        return float(np.log(rule.alpha / (count - size + 1)))
    return float(np.log(rule.fdr * size / (count + 1 - size * (1 - rule.fdr))))


def forward(task: Task, rule: Forward, columns: Ints) -> Ints:
    """The columns of the selected terms. Only `columns` may enter, but all candidates count."""
    problem, sample = task.problem, task.problem.sample
    informative = sample.weights if sample.event is None else sample.weights * sample.event
    room = (np.count_nonzero(informative) - len(problem.free)) / _ROWS_PER_COLUMN
    candidates = Candidates(task)
    allowed = np.array(sorted(candidates.holding(columns)), np.int64)
    return candidates.columns(Search(candidates, rule, allowed, room).run())


class Search:
    def __init__(self, candidates: Candidates, rule: Forward, allowed: Ints, room: float) -> None:
        self._candidates, self._rule, self._allowed, self._room = candidates, rule, allowed, room

    def run(self) -> Chosen:
        chosen: Chosen = frozenset()
        seen = set()
        while chosen not in seen:
            seen.add(chosen)
            grown = self._grown(chosen, PATIENCE if not chosen else 1)
            chosen = self._pruned(grown)
            if chosen == grown:
                break
        return chosen

    def _passes(self, log_p: float, size: int) -> bool:
        return log_p <= log_limit(self._rule, size, len(self._candidates))

    def _open(self, chosen: Chosen) -> Ints:
        widths = self._candidates.widths
        fits = widths[self._allowed] <= self._room - widths[list(chosen)].sum()
        return np.setdiff1d(self._allowed[fits], list(chosen), assume_unique=True)

    def _grown(self, chosen: Chosen, patience: int) -> Chosen:
        passed = chosen
        while len(chosen) - len(passed) < patience and len(among := self._open(chosen)):
            best, log_p = self._candidates.strongest(chosen, among)
            if log_p == 0:
                break
            chosen |= {best}
            if self._passes(log_p, len(chosen)):
                passed = chosen
        return passed

    def _pruned(self, chosen: Chosen) -> Chosen:
        seen = {chosen}
        while chosen:
            log_p = {c: self._candidates.log_p(chosen - {c}, c) for c in sorted(chosen)}
            weakest = max(log_p, key=log_p.__getitem__)
            if not self._passes(log_p[weakest], len(chosen)):
                chosen -= {weakest}
                continue
            for c in sorted(chosen, key=log_p.__getitem__, reverse=True) if EXCHANGE else ():
                rest = chosen - {c}
                best, least = self._candidates.strongest(rest, self._open(rest))
                if least < log_p[c] and rest | {best} not in seen:
                    chosen = rest | {best}
                    seen.add(chosen)
                    break
            else:
                break
        return chosen
