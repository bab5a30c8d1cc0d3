"""What a tuning rule may ask of a model's penalties."""

from __future__ import annotations

from dataclasses import dataclass

from qdsl.arrays import Floats, Ints
from qdsl.methods.task import Candidate
from qdsl.solvers.objective import Objective
from qdsl.solvers.program import Solution


@dataclass(frozen=True)
class Setting:
    """One point of a path."""

    value: float  # the lambda that the blocks share, or a budget, or a size
    multipliers: tuple[float, ...] = (1.0,)  # of lambda, for each block


class Path:
    """The penalties bound to a task, with any first stage done."""

    columns: Ints  # those that can be nonzero
    first_stage: Solution | None = None

    def values(self, multipliers: tuple[float, ...] = (1.0,)) -> Floats:
        """The default values of a setting, sparsest model first."""
        raise NotImplementedError

    def fit(self, setting: Setting) -> Candidate:
        """Started from the last fit."""
        raise NotImplementedError

    def objective(self, setting: Setting) -> Objective:
        """The convex program that gives that fit."""
        raise NotImplementedError

    def from_score(self, size: float) -> float:
        """The lambda at which a column of no importance needs a score of `size` to enter."""
        raise NotImplementedError
