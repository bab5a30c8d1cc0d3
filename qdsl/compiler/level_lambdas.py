"""A lambda fixed for each level of `local()`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qdsl.compiler.mirror import Mirror
from qdsl.errors import QdslError
from qdsl.ir.model import Model
from qdsl.ir.options import LevelLambdas
from qdsl.methods.procedure import Procedure


def with_level_lambdas(procedure: Procedure, model: Model) -> Procedure:
    """Levels that get no value, such as those that lead up to a censored fit's, are still tuned."""
    given, span = model.options.lambda_, model.options.span_of("lambda_")
    if not isinstance(given, LevelLambdas):
        return procedure
    if not procedure.local:
        hint = "put the candidates in `local()`, or give one number"
        raise QdslError("a lambda for each level needs `local()`", span, hint)
    mirror = Mirror.of(model)
    taus, fixed = mirror.taus(procedure.levels.taus[procedure.levels.reported]), {}
    for tau, value in zip(given.taus, given.values, strict=True):
        nearest = float(taus[np.abs(taus - tau).argmin()])
        if abs(nearest - tau) > 1e-9:
            message = f"`lambda` has a value for tau = {tau:g}, which is not fitted"
            raise QdslError(message, span, f"the nearest level is {nearest:g}")
        fixed[mirror.tau(nearest)] = value
    tuned = model.options.tune is not None or len(fixed) < len(procedure.levels)
    tuned |= len(procedure.multipliers) > 1
    return replace(procedure, lambda_at=fixed, tuning=procedure.tuning if tuned else None)
