"""`gic(deviance)`: the 2018 paper's criterion for a censored response."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from qdsl.arrays import Floats
from qdsl.ir.model import Model
from qdsl.ir.penalties import Penalty
from qdsl.methods.paths import ScreenedPath
from qdsl.methods.penalties import method_of
from qdsl.methods.penalties.method import Method, Refusal
from qdsl.methods.task import Candidate, Task
from qdsl.methods.tuning.gic_path import PathGic
from qdsl.methods.tuning.losses import Losses
from qdsl.methods.tuning.pivotal import pivotal_score

_TOP = 1.7  # times the pivotal lambda


class DevianceGic(PathGic):
    name = "gic(deviance)"
    needs_deviance = True

    def refusals(self, model: Model, method: Method[Any]) -> Iterator[Refusal]:
        yield from super().refusals(model, method)
        if not model.climbs:
            span = model.options.span_of("tune")
            yield (
                "`gic(deviance)` is for a censored response without `cause`",
                span,
                "use `tune=gic(path)`",
            )
        if not method.weighted_lasso:
            message = f"`gic(deviance)` needs a pivotal lambda, and `{method.penalty}` has none"
            yield message, model.options.span_of("tune"), f"use `tune={method.tuning}`"

    def completed(self, penalty: Penalty) -> Penalty:
        """The paper's criterion brings the rest of its procedure with it."""
        published: Penalty = method_of(penalty).published()
        return published

    def settings(self, task: Task, path: ScreenedPath) -> Floats:
        """The deviance barely falls as true variables enter, so its paper too bounds lambda."""
        settings, top = path.settings(), path.from_score(_TOP * pivotal_score(task))
        return settings if top >= settings[0] else np.insert(settings[settings < top], 0, top)

    def misfit(self, losses: Losses, candidate: Candidate) -> Floats:
        assert candidate.deviance is not None
        return candidate.deviance[losses.levels]
