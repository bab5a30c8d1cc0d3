"""Observed responses, censored or not, and their distribution."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.plan import Plan
from qdsl.design import Outcome
from qdsl.ir.model import Model
from qdsl.methods.survival.kaplan_meier import incidence


@dataclass(frozen=True)
class Responses:
    y: Floats
    event: Floats
    weights: Floats
    sign: float = 1.0  # -1 if the censoring is from the left
    entry: Floats | None = None
    competing: Floats | None = None  # 1 where a row failed of another cause

    @staticmethod
    def of(model: Model, outcome: Outcome) -> Responses:
        ones = np.ones(len(outcome.y))
        event = ones if outcome.event is None else outcome.event
        weights = ones if outcome.weights is None else outcome.weights / outcome.weights.mean()
        return Responses(
            outcome.y, event, weights, Mirror.of(model).sign, outcome.entry, outcome.competing
        )

    @staticmethod
    def of_plan(plan: Plan) -> Responses:
        """Of the training rows, less any offset."""
        seen = Responses.of(plan.model, plan.outcome)
        return seen if plan.offset is None else seen.less(plan.offset)

    @property
    def estimator(self) -> str:
        return "Kaplan-Meier" if self.competing is None else "Aalen-Johansen"

    def less(self, centre: Floats, spread: Floats | float = 1.0) -> Responses:
        entry = None if self.entry is None else (self.entry - centre) / spread
        return replace(self, y=(self.y - centre) / spread, entry=entry)

    def reflected(self) -> Responses:
        return replace(self, y=-self.y, sign=-self.sign)

    def from_the_right(self) -> Responses:
        return self if self.sign > 0 else self.reflected()

    def take(self, rows: Ints | Bools) -> Responses:
        entry, other = (
            None if each is None else each[rows] for each in (self.entry, self.competing)
        )
        return Responses(
            self.y[rows], self.event[rows], self.weights[rows], self.sign, entry, other
        )

    def law(self) -> tuple[Floats, Floats]:
        """The distinct responses and the share at or below each."""
        if self.sign < 0:
            values, shares = self.reflected().law()
            return -values[::-1], 1 - np.append(0.0, shares[:-1])[::-1]
        own = self.take(self.weights > 0)
        return incidence(own.y, own.event, own.weights, own.entry, own.competing)
