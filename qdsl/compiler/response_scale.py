"""The scale on which a fit answers: its own, or that of the response as it is observed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Floats, Ints
from qdsl.compiler import reading
from qdsl.compiler.mirror import Mirror
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import Recipe
from qdsl.design.evaluation import Evaluator
from qdsl.design.table import Table
from qdsl.design.transforms import BackTransform, Scale
from qdsl.errors import QdslError, warn
from qdsl.ir.printing import label


def detection_limit(plan: Plan) -> float | None:
    """The one value at which rows are censored from the left, on the scale of the coefficients."""
    y, event = plan.outcome.y, plan.outcome.event
    if plan.mirror.sign > 0 or event is None or event.all():
        return None
    return float(y.min()) if y[event == 0].max() == y.min() else None


def known_limit(record: Record, training: Training | None) -> float | None:
    if training:
        return detection_limit(training.plan)
    return record.digest.limit if record.digest else None


def back_transform(record: Record, training: Training | None, scale: Scale) -> BackTransform:
    """From the scale of the coefficients to the one that was asked for."""
    if scale == "model":
        return BackTransform.of(record.recipe, scale)
    back = _checked(BackTransform.of(record.recipe, scale), record.recipe)
    if back.assumes_positive and training is not None:
        _require_positive(back, record.recipe, training.frame[training.plan.complete])
    if Mirror.of(record.model).sign < 0 and training is None and record.digest is None:
        warn("this fit was saved without its limit of detection, so no quantile is cut there")
    return back.cut_at(known_limit(record, training))


def plan_back_transform(plan: Plan, scale: Scale) -> BackTransform | None:
    """For a loss at the levels as they were fitted; None on the scale of the coefficients."""
    if scale == "model":
        return None
    back = BackTransform.of(plan.recipe, scale)
    if not back.increasing:
        raise QdslError(
            f"`{label(plan.recipe.response.value)}` falls as the response rises, so its levels "
            "are not those of the response",
            hint="put a minus sign before it",
        )
    return back.cut_at(detection_limit(plan))


def _checked(back: BackTransform, recipe: Recipe) -> BackTransform:
    if not back.increasing and recipe.response.event is not None:
        raise QdslError(
            f"`{label(recipe.response.value)}` falls as the response rises, "
            "which would turn the side of the censoring",
            hint="write `Surv` with the response itself",
        )
    return back


def _require_positive(back: BackTransform, recipe: Recipe, frame: pd.DataFrame) -> None:
    if Evaluator(Table(frame, recipe.literal), recipe.scales).numbers(back.target).min() < 0:
        name = label(recipe.response.value)
        raise QdslError(f"`{name}` cannot be undone, since `{label(back.target)}` is negative")


def levels_on(record: Record, back: BackTransform, tau: ArrayLike | None) -> tuple[Floats, Ints]:
    """As `find_levels`, for the quantiles that `back` gives."""
    if back.increasing:
        return reading.find_levels(record, tau, or_nan=True)
    taus, places = reading.find_levels(replace(record, taus=(1 - record.taus[::-1]).round(12)), tau)
    return taus, len(record.taus) - 1 - places


def doubt_latent(quantiles: Floats, limit: float | None, back: BackTransform) -> list[str]:
    if limit is None or not (below := (quantiles < limit - 1e-9 * (1 + abs(limit))).sum()):
        return []
    return [
        f"{below:,} of {quantiles.size:,} quantiles lie below the limit of "
        f"{back(np.array(limit)):g}, so they are those of the latent response; "
        '`scale="response"` gives the observed one'
    ]
