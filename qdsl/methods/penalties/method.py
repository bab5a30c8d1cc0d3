"""What the compiler and the tuning rules must know of a penalty."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from qdsl.errors import Span
from qdsl.ir.model import Model
from qdsl.ir.options import LevelLambdas, Options, Rule
from qdsl.ir.penalties import Penalty
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.methods.task import Path, Task

P = TypeVar("P", bound=Penalty)
Refusal = tuple[str, Span | None, str]  # the message, its place and the hint


@dataclass(frozen=True)
class Method(Generic[P]):
    """The defaults describe a convex penalty that ends in a weighted lasso at each level."""

    penalty: P

    node: ClassVar[type[Penalty]]  # what it is the method of
    tuning: ClassVar[Rule]  # the default
    objective: ClassVar[str]  # what `explain` shows after the loss
    convex: ClassVar[bool] = True
    censored: ClassVar[bool] = True  # it takes a `Surv()` response
    weighted_lasso: ClassVar[bool] = True  # so it allows `pivotal` and `grid=exact`
    couples_levels: ClassVar[bool] = False
    nearest: ClassVar[str] = ""  # what to use where it has no method
    own_solver: ClassVar[tuple[str, str] | None] = None  # a name, and the rest of a sentence on it

    def path(self, task: Task, procedure: Procedure) -> Path:
        raise NotImplementedError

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
