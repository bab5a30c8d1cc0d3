"""The curves of `s()` terms, read from a record."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arrays import Floats, Ints
from qdsl.compiler.reading import tau_index
from qdsl.compiler.record import Record
from qdsl.design import SplineEffect
from qdsl.errors import QdslError, did_you_mean, listing

_POINTS = 101


def find_curves(record: Record, name: str) -> list[SplineEffect]:
    """One curve, or those of all levels of a `by=`. `s()` may be left out of the name."""
    effects = list(record.recipe.splines.values())
    for names in (
        lambda e: (e.argument + e.suffix, e.label),
        lambda e: (f"{e.argument}:{e.by}", f"{e.spline.label}:{e.by}"),
        lambda e: (e.argument, e.spline.label),
    ):
        found = [effect for effect in effects if name in names(effect)]
        if len({effect.by for effect in found}) == 1:
            return found
    labels, key = [effect.label for effect in effects], str(name)
    wanted = key if key.startswith("s(") else f"s({key})"
    if found:
        raise QdslError(f"`{wanted}` has several `by=`", hint=f"name one of {listing(labels)}")
    hint = did_you_mean(wanted, labels) or (f"it has {listing(labels)}" if labels else None)
    raise QdslError(f"the model has no term `{wanted}`", hint=hint)


def curve_points(effect: SplineEffect, at: ArrayLike | None) -> Floats:
    if at is None:
        return np.linspace(effect.low, effect.high, _POINTS)
    try:
        np.asarray(at, dtype=float)
    except (TypeError, ValueError):
        raise QdslError(f"`at` must hold numbers, values of `{effect.argument}`") from None
    return np.ravel(at)


def curve_weights(record: Record, effect: SplineEffect, points: Floats) -> tuple[Ints, Floats]:
    """Columns of the design, and the weights (points, columns) of their coefficients.

    A slope that varies includes that of `by` itself, which the centred curve is added to.
    """
    basis, names = effect.basis(points), record.recipe.layout.names
    if effect.is_slope and effect.by in names:
        own = names.index(effect.by)
        return np.append(own, effect.columns), np.column_stack([np.ones(len(basis)), basis])
    return effect.columns, basis


def curve_values(record: Record, effect: SplineEffect, points: Floats) -> Floats:
    """(K, points)."""
    columns, weights = curve_weights(record, effect, points)
    return record.coefficients.dense(len(record.recipe.layout.names))[:, columns] @ weights.T


def curve_index(effects: list[SplineEffect], points: Floats) -> pd.Index:
    """The points, under each level where there are several curves."""
    first = effects[0]
    if len(effects) == 1:
        return pd.Index(points, name=first.argument)
    levels = [effect.level for effect in effects]
    return pd.MultiIndex.from_product([levels, points], names=[first.by, first.argument])


def spline_curve(record: Record, name: str, at: ArrayLike | None) -> pd.DataFrame:
    effects = find_curves(record, name)
    points = curve_points(effects[0], at)
    values = np.hstack([curve_values(record, effect, points) for effect in effects])
    return pd.DataFrame(values.T, curve_index(effects, points), tau_index(record.taus))


def form_of(record: Record, effect: SplineEffect) -> str:
    """`absent`, `linear` or `curved`, over all levels."""
    coefficients = record.coefficients
    used = np.isin(effect.columns, coefficients.columns[coefficients.values.any(axis=0)])
    if not used.any() and record.recipe.layout.penalised[effect.columns].any():
        return "absent"
    if not effect.spline.bends:
        return "curved" if len(effect.spline.means) > 1 else "linear"
    return "curved" if used[effect.kept > 0].any() else "linear"


def present_curves(record: Record) -> list[SplineEffect]:
    return [each for each in record.recipe.splines.values() if form_of(record, each) != "absent"]
