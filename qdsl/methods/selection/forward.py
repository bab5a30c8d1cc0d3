"""`select=forward`: terms enter by their rank-score tests, at a stated error rate.

The strongest candidate enters again and again, a few steps past the last that passed, since terms
can hide one another. Then terms that fail given the others leave, and one gives way to a relative
that does better in its place. That repeats until nothing changes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from qdsl.arrays import Ints
from qdsl.ir.options import Forward
from qdsl.methods.selection.candidates import Candidates, Chosen
from qdsl.methods.selection.error_rates import Limits
from qdsl.methods.task import Task

_PATIENCE = 3  # steps past the last one that passed
_SHORTLIST = 40  # all candidates are tested again only when none of these passes
_ROWS_PER_COLUMN = 3
_UNRELATED = 0.1  # the share of a near miss that the other terms may explain
_PILOT_ROWS = 4000
_TALL = 4 * _PILOT_ROWS
_BEYOND_DOUBT = -10.0  # how far a log p-value on the pilot's rows must lie under its limit


@dataclass(frozen=True)
class Found:
    """Near misses are not selected, but the tests adjust for them, which lowers the noise."""

    selected: Chosen
    near_misses: Chosen


def forward(task: Task, rule: Forward, columns: Ints) -> Ints:
    """The columns of the selected terms. Only `columns` may enter, but all candidates count."""
    candidates = Candidates(task)
    return candidates.columns(search(candidates, rule, candidates.holding(columns)).selected)


def search(candidates: Candidates, rule: Forward, allowed: Chosen) -> Found:
    return _Search(candidates, rule, np.array(sorted(allowed), np.int64)).run()


class _Search:
    def __init__(self, candidates: Candidates, rule: Forward, allowed: Ints) -> None:
        self._candidates, self._allowed = candidates, allowed
        problem = candidates.task.problem
        searched = len(candidates) + candidates.task.problem.screened_out
        self._limits = Limits(rule, searched, candidates.n_informative)
        self._room = (candidates.n_informative - len(problem.free)) / _ROWS_PER_COLUMN
        self._pilot = None
        if problem.n >= _TALL and 40 * len(problem.free) <= _PILOT_ROWS:
            rows = np.random.default_rng(0).choice(
                np.flatnonzero(problem.sample.weights), _PILOT_ROWS, replace=False
            )
            self._pilot = _Search(Candidates(candidates.task, np.sort(rows)), rule, allowed)

    def run(self) -> Found:
        model: Chosen = frozenset() if self._pilot is None else self._pilot.run().selected
        patience, seen = 1 if self._pilot else _PATIENCE, set()
        while model not in seen:
            seen.add(model)
            grown = self._grown(model, patience)
            model, patience = self._settled(grown), 1
            if model == grown:
                break
        else:
            # An exchange may keep bringing back a term that fails beside the one that it replaces.
            model = self._settled(self._grown(model, 1), exchanging=False)
        selected = self._passing(model)
        if model and not selected:  # near misses that share a signal can leave too little to each
            model = selected = self._without_near_misses(model)
        # On pure noise, near misses would only give the best candidate a second chance.
        limit = self._limits.to_pass(len(selected) or 1)
        alone = (self._is_certain(model, t) or self._log_p(selected, t) <= limit for t in selected)
        return Found(selected, model - selected) if any(alone) else Found(frozenset(), frozenset())

    def _without_near_misses(self, terms: Chosen) -> Chosen:
        """The strongest of `terms` enter in turn, for as long as all pass."""
        model: Chosen = frozenset()
        while left := sorted(terms - model):
            larger = model | {min(left, key=partial(self._candidates.log_p, model))}
            if self._passing(larger) != larger:
                break
            model = larger
        return model

    def _open(self, model: Chosen) -> Ints:
        widths = self._candidates.widths
        fits = widths[self._allowed] <= self._room - widths[list(model)].sum()
        return np.setdiff1d(self._allowed[fits], list(model), assume_unique=True)

    def _grown(self, model: Chosen, patience: int) -> Chosen:
        passed, leaders = model, self._allowed[:0]
        while len(model) - len(passed) < patience and len(among := self._open(model)):
            limit = self._limits.to_stay(len(model) + 1)
            best, log_p, leaders = self._candidates.strongest(model, leaders, among, limit)
            if log_p > limit and model == passed and len(leaders) < len(among) - 1:
                best, log_p, leaders = self._candidates.strongest(model, among[:0], among, limit)
            if log_p == 0:
                break
            model, leaders = model | {best}, leaders[:_SHORTLIST]
            if log_p <= limit:
                passed = model
        return passed

    def _settled(self, model: Chosen, exchanging: bool = True) -> Chosen:
        seen = set()
        while model not in seen:
            seen.add(model)
            doubtful = [term for term in sorted(model) if not self._is_certain(model, term)]
            doubtful.sort(key=lambda term: -self._log_p(model, term))
            if leaving := [term for term in doubtful if not self._may_stay(model, term)]:
                model -= {leaving[0]}
                seen.discard(model)
                continue
            exchanges = (self._exchanged(model, term) for term in doubtful if exchanging)
            model = next((other for other in exchanges if other not in seen), model)
        return model

    def _log_p(self, model: Chosen, term: int) -> float:
        return self._candidates.log_p(model - {term}, term)

    def _is_certain(self, model: Chosen, term: int) -> bool:
        """Whether a sample of many rows already settles it, which saves a fit on them all."""
        limit = self._limits.to_pass(1) + _BEYOND_DOUBT
        return self._pilot is not None and self._pilot._log_p(model, term) < limit

    def _passing(self, model: Chosen) -> Chosen:
        """The most terms that all reach the limit for that many."""
        log_p = {t: -np.inf if self._is_certain(model, t) else self._log_p(model, t) for t in model}
        order = sorted(model, key=log_p.__getitem__)
        while order and log_p[order[-1]] > self._limits.to_pass(len(order)):
            order.pop()
        return frozenset(order)

    def _may_stay(self, model: Chosen, term: int) -> bool:
        log_p = self._log_p(model, term)
        if log_p > self._limits.to_stay(len(model)):
            return False
        # A near miss that is related to other terms would take their evidence from them.
        passes = log_p <= self._limits.to_pass(len(model))
        return passes or self._candidates.overlap(model - {term}, term) < _UNRELATED

    def _exchanged(self, model: Chosen, term: int) -> Chosen:
        rest, own = model - {term}, self._log_p(model, term)
        relatives = self._candidates.relatives(term, self._open(rest))
        if len(relatives) == 0:
            return model
        best, log_p, _ = self._candidates.strongest(rest, relatives[:0], relatives, own)
        return rest | {best} if log_p < own else model
