"""Left censoring. The tau quantile of y is minus the 1 - tau quantile of -y, which is censored
from the right, so the methods solve that twin and never learn of the side.

A plan's `problem` and `procedure` are the twin's. Its `outcome`, and every record, are the user's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Floats
from qdsl.compiler.record import Coefficients, Record, TuningPath
from qdsl.design import Outcome
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.options import Options, TauSet
from qdsl.ir.terms import Surv
from qdsl.methods.scoring import Scorer


@dataclass(frozen=True)
class Mirror:
    """Every method leads both ways, and changes nothing unless the censoring is from the left."""

    left: bool = False

    @staticmethod
    def of(model: Model) -> Mirror:
        return Mirror(isinstance(model.response, Surv) and model.response.left)

    @property
    def sign(self) -> float:
        return -1.0 if self.left else 1.0

    @property
    def order(self) -> slice:
        """Of anything that has one entry for each level."""
        return slice(None, None, -1 if self.left else 1)

    @property
    def beyond(self) -> str:
        """Where the levels lie that censoring hides."""
        return "below" if self.left else "above"

    @property
    def safer(self) -> str:
        return "higher" if self.left else "lower"

    @property
    def leading(self) -> str:
        """Which of the user's levels are solved first."""
        return "last" if self.left else "first"

    @property
    def early(self) -> str:
        return "at high values" if self.left else "early"

    @property
    def in_words(self) -> str:
        return ", for -y at 1 - tau" if self.left else ""

    @property
    def censored(self) -> str:
        return "left-censored" if self.left else "censored"

    @property
    def safest(self) -> str:
        return "highest" if self.left else "lowest"

    def tau(self, tau: float) -> float:
        return round(1 - float(tau), 12) if self.left else tau

    def taus(self, taus: Floats) -> Floats:
        return (1 - taus[::-1]).round(12) if self.left else taus

    def values(self, values: Floats) -> Floats:
        """Coefficients or fitted values, with a row for each level."""
        return 0.0 - values[::-1] if self.left else values

    def options(self, options: Options) -> Options:
        """With the levels that the twin is solved at."""
        if not self.left:
            return options
        given, flip = options.tau or TauSet((0.5,)), self.tau
        highest = max([*given.points, *(upper for _, upper in given.intervals)])
        if options.start is not None and options.start < highest:
            raise QdslError(
                f"`start={options.start:g}` lies below the highest level, {highest:g}",
                options.span_of("start"),
                f"a left-censored fit descends, so it has to begin at {highest:g} or above",
            )
        points = tuple(flip(tau) for tau in reversed(given.points))
        intervals = tuple((flip(upper), flip(lower)) for lower, upper in reversed(given.intervals))
        start = None if options.start is None else flip(options.start)
        return replace(options, tau=TauSet(points, intervals), start=start)

    def scorer(self, outcome: Outcome) -> Scorer:
        """Scores the twin's fitted values at the twin's levels."""
        y, weights = self.sign * outcome.y, outcome.weights
        weights = np.ones(len(y)) if weights is None else weights
        return Scorer.of(y, outcome.event, weights, outcome.entry, outcome.competing)

    def loss(self, scorer: Scorer, fitted: Floats, taus: Floats) -> Floats:
        """At each level, for fitted values (K, n) and levels as the user has them."""
        return scorer.loss(self.values(fitted), self.taus(taus))[self.order]

    def record(self, record: Record) -> Record:
        if not self.left:
            return record
        return replace(
            record,
            taus=self.taus(record.taus),
            coefficients=self._point(record.coefficients, len(record.taus)),
            unique=None if record.unique is None else record.unique[::-1],
            curve_df=None if record.curve_df is None else record.curve_df[::-1],
            path=record.path and self._path(record.path),
        )

    def _point(self, point: Coefficients, n_levels: int) -> Coefficients:
        first = n_levels - point.first - len(point.values)
        return replace(point, values=self.values(point.values), first=first)

    def _path(self, path: TuningPath) -> TuningPath:
        table = dict(path.table)
        if "tau" in table:
            table["tau"] = self.taus(table["tau"])[::-1]
        points = tuple(self._point(point, len(path.taus)) for point in path.coefficients)
        return TuningPath(table, points, self.taus(path.taus), path.chosen[::-1], path.abridged)
