"""What the compiler and the tuning rules must know of a penalty."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, Generic, TypeVar

from qdsl.arrays import Ints
from qdsl.errors import Span
from qdsl.ir.model import Model
from qdsl.ir.options import LevelLambdas, Options, Rule
from qdsl.ir.penalties import Penalty
from qdsl.methods.penalties.path import Path
from qdsl.methods.penalties.shrinkage import Shrinkage
from qdsl.methods.penalties.summed import SummedPath
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Task
from qdsl.solvers.objective import Part

P = TypeVar("P", bound=Penalty)
Refusal = tuple[str, Span | None, str]  # the message, its place and the hint


class Method(Generic[P]):
    """The defaults describe the lasso."""

    node: ClassVar[type[Penalty]]  # what it is the method of
    tuning: Rule  # the default
    objective: str  # what `explain` shows after the loss
    parts: frozenset[Part] = frozenset({"costs"})  # what it adds to the objective
    convex = True
    adaptive = False  # its weights come from a first stage

    def __init__(self, penalty: P) -> None:
        self.penalty = penalty

    @property
    def weighted_lasso(self) -> bool:
        """So it has a pivotal lambda."""
        return self.parts <= {"costs", "norms"}

    @property
    def selects(self) -> bool:
        return True

    @property
    def lambda_unit(self) -> object:
        """Equal for penalties that can share a lambda as it is."""
        return "score"

    @property
    def converted_lambda(self) -> str:
        """`Shrinkage.on_score_scale` in words."""
        return "lambda"

    def lowered(self, task: Task, columns: Ints) -> Shrinkage:
        """Its share of the objective, as the penalty of a block with these columns."""
        return Shrinkage(task, columns)

    def path(self, task: Task, procedure: Procedure) -> Path:
        """A penalty that cannot be summed with others has a path of its own."""
        return SummedPath(task, [self.lowered(task, task.problem.penalised.nonzero()[0])])

    def published(self) -> P:
        """With the defaults of the published recipe for a censored response."""
        return self.penalty

    def refusals(self, model: Model) -> Iterator[Refusal]:
        """What in `model` this penalty alone cannot go with."""
        return iter(())

    def given(self, options: Options) -> float | tuple[float, ...] | None:
        """The setting, or the candidates for it, that the user wrote."""
        return None if isinstance(options.lambda_, LevelLambdas) else options.lambda_

    def larger_is_sparser(self, options: Options) -> bool:
        return True

    def by_budget(self, options: Options) -> bool:
        """Whether the settings bound the penalty instead of multiplying it."""
        return False

    def grows_by_one(self) -> bool:
        """Whether the settings are the sizes 0, 1, 2, ..., with no end that the user chose."""
        return False

    def tunes_lower_levels_apart(self) -> bool:
        """Whether the levels that lead a censored fit up to the reported ones get a lambda."""
        return False

    def stages(self, problem: Problem) -> list[str]:
        """What precedes the choice of lambda, for `explain`."""
        return []
