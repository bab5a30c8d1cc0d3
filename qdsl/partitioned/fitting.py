"""The passes in turn, and the record of the fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from qdsl.arrays import Ints
from qdsl.compiler.record import Coefficients, Record
from qdsl.errors import QdslError
from qdsl.inference.sandwich import bandwidths_inside
from qdsl.partitioned.bands import Held, Totals, gather
from qdsl.partitioned.learning import learn_recipe
from qdsl.partitioned.pilot import Pilot
from qdsl.partitioned.reduced import Answer, Reduction
from qdsl.partitioned.scope import Scope
from qdsl.partitioned.sums import indicators, row_sums
from qdsl.partitioned.survey import survey
from qdsl.partitioned.verification import Check, Verdict, verify
from qdsl.runtime.progress import track

_WIDER = 3.0  # a band that fails is widened by this factor; in the end it holds every row
_PATCHES = 2  # times that a band is mended with the rows that it missed, before it is widened
_PERFECT_FIT = 1e-4  # of the responses' size: a loss under this is mostly rounding


@dataclass
class Log:
    """What a fit has cost."""

    passes: list[str] = field(default_factory=list)
    n_sampled: int = 0
    n_near: int = 0  # rows that the bands hold

    def label(self, purpose: str) -> str:
        self.passes.append(purpose)
        return f"pass {len(self.passes)}: {purpose}"


def fit_partitions(scope: Scope) -> Record:
    """Issues no warnings but those of the files' reader: they are in the record."""
    log, procedure = Log(), scope.procedure
    found = survey(scope, log.label)
    recipe, warnings = learn_recipe(scope, found, log.label)
    pilot = Pilot.of(recipe, found, procedure.seed)
    n_obs, warnings, log.n_sampled = found.n_complete, warnings + found.warnings, found.n_random
    del found
    search = _Search(scope, pilot, log)
    answers, verdict = search.run()
    reduction, taus = search.reduction, procedure.levels.taus
    columns, totals, reader = reduction.columns, reduction.totals, pilot.reader
    values = np.array([answer.fits[1] for answer in answers])
    values[:, 0] += reader.y_centre - values @ reader.centre
    bounds, gaps = np.array([(each.bounds[1], each.gaps[1]) for each in answers]).T
    floor = _PERFECT_FIT * pilot.size * totals.weight
    gap = float(
        np.max((np.abs(verdict.losses - bounds) + gaps) / np.maximum(verdict.losses, floor))
    )
    warnings += search.warnings
    if gap > 1e-7:
        warnings.append(f"the solution is only within {gap:.1g} of the optimum")
    sums, deviations = row_sums(scope.data, reduction, search.check, verdict.hessians)
    return Record(
        model=scope.model,
        recipe=replace(recipe, dropped=search.dropped),
        taus=taus,
        coefficients=Coefficients(np.arange(len(columns)), values[:, columns]),
        deviations=deviations,
        path=None,
        n_obs=n_obs,
        n_events=None,
        penalty=None,
        tuning=None,
        solver=procedure.backend,
        gap=gap,
        fallbacks=sum(answer.fallbacks for answer in answers),
        notes=(
            f"read {len(scope.data):,} partitions in {len(log.passes)} passes, and held "
            f"{log.n_sampled:,} sampled rows and {log.n_near:,} near the fit",
        ),
        warnings=tuple(warnings),
        unique=np.array([answer.unique[1] for answer in answers]),
        indicators=indicators(reduction),
        sums=sums,
    )


class _Search:
    """Each level has a band. It serves two neighbouring levels too, for the density in `nid`."""

    reduction: Reduction
    check: Check  # the latest

    def __init__(self, scope: Scope, pilot: Pilot, log: Log) -> None:
        self._scope, self._pilot, self._log = scope, pilot, log
        self._taus = scope.procedure.levels.taus
        self._bandwidths = bandwidths_inside(self._taus, pilot.n_rows)
        self._widening, self._patches = np.ones(len(self._taus)), np.zeros(len(self._taus))
        self._held: dict[int, Held] = {}
        self._answers: dict[int, Answer] = {}
        self.dropped: tuple[int, ...] = ()
        self.warnings: list[str] = []

    def run(self) -> tuple[list[Answer], Verdict]:
        levels = range(len(self._taus))
        while True:
            if bare := [k for k in levels if k not in self._held]:
                self._gather(bare)
            self._solve([k for k in levels if k not in self._answers])
            if len(self._answers) < len(levels):
                continue
            held, answers = [self._held[k] for k in levels], [self._answers[k] for k in levels]
            verdict = self._verify(held, answers)
            if not verdict.n_wrong.any():
                self._log.n_near = sum(len(piece) for each in held for piece in each.rows)
                return answers, verdict
            for k in np.flatnonzero(verdict.n_wrong).tolist():
                del self._answers[k]
                self._patches[k] += 1
                if self._patches[k] > _PATCHES:
                    self._widen(k)

    def _widen(self, k: int) -> None:
        del self._held[k]
        self._widening[k], self._patches[k] = _WIDER * self._widening[k], 0

    def _gather(self, levels: list[int]) -> None:
        pilot, taus = self._pilot, self._taus
        bands = [
            pilot.band(taus[k], self._bandwidths[k], self._widening[k])
            for k in track(levels, "fits to the sample")
        ]
        pilot.require_room(bands)
        held, totals = gather(self._scope.data, pilot, bands, self._log.label("near rows"))
        self._held.update(zip(levels, held, strict=True))
        if not hasattr(self, "reduction"):
            columns = self._columns(totals)
            self.reduction = Reduction(pilot, totals, columns, self._scope.procedure.backend)

    def _columns(self, totals: Totals) -> Ints:
        """A row that breaks a dependence among the sample's columns is a lone one."""
        pilot, p = self._pilot, len(self._pilot.scale)
        if len(pilot.columns) < p or 0 in pilot.reader.recipe.predictors.coded_widths:
            rows = totals.lone[:, :p]
            rows = rows if len(rows) == pilot.n_rows else np.concatenate([pilot.X, rows])
            self.dropped = pilot.redundant(rows, self.warnings)
        if len(self.dropped) == p:
            raise QdslError("the model has no columns to fit", hint="keep the intercept")
        return np.delete(np.arange(p), list(self.dropped))

    def _solve(self, levels: list[int]) -> None:
        """One band at a time, since each takes a copy of its rows."""
        for k in track(levels, "fits to the near rows"):
            neighbours = self._taus[k] + self._bandwidths[k] * np.array([-1, 0, 1])
            answer = self.reduction.solve(self._held[k], neighbours)
            if answer is None or self._pilot.misses(self._held[k].band, answer.fits):
                self._widen(k)
            else:
                self._answers[k] = answer

    def _verify(self, held: list[Held], answers: list[Answer]) -> Verdict:
        bands, fits = [each.band for each in held], np.array([each.fits for each in answers])
        reader = self._pilot.reader
        rounding = 1e-10 * self._pilot.size + 1e-14 * abs(reader.y_centre)
        self.check = Check(reader, bands, fits, self._taus, self._bandwidths, rounding)
        fingerprints = self.reduction.totals.fingerprints
        return verify(self._scope.data, self.check, held, fingerprints, self._log.label("check"))
