"""The coefficients worth showing, and the levels to show them at."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.results.record import Record


@dataclass(frozen=True)
class Effect:
    """One design column at every fitted level."""

    name: str
    values: Floats
    deviation: float

    @property
    def per_deviation(self) -> Floats:
        return self.values * self.deviation

    @property
    def peak(self) -> float:
        """The effect of one standard deviation, at the level where it is largest."""
        return float(self.per_deviation[np.abs(self.values).argmax()])


def effects_of(record: Record, columns: Ints) -> list[Effect]:
    coefficients, names = record.coefficients, record.recipe.layout.names
    places = {column: place for place, column in enumerate(coefficients.columns.tolist())}
    return [
        Effect(names[column], coefficients.values[:, place], float(record.deviations[place]))
        if (place := places.get(column)) is not None
        else Effect(names[column], np.zeros(len(record.taus)), 0.0)
        for column in columns.tolist()
    ]


def selected_effects(record: Record) -> list[Effect]:
    """The nonzero penalised columns, strongest first."""
    coefficients = record.coefficients
    columns = coefficients.columns[coefficients.values.any(axis=0)]
    effects = effects_of(record, columns[record.recipe.layout.penalised[columns]])
    return sorted(effects, key=lambda effect: -abs(effect.peak))


def free_effects(record: Record) -> list[Effect]:
    """The unpenalised columns other than those of splines, in the design's order."""
    free = ~record.recipe.layout.penalised
    for spline in record.recipe.splines.values():
        free[spline.columns] = False
    return effects_of(record, np.flatnonzero(free))


def representative(taus: Floats, most: int) -> Ints:
    """The places of up to `most` levels, spread evenly from the first to the last."""
    if len(taus) <= most:
        return np.arange(len(taus))
    targets = np.linspace(taus[0], taus[-1], most)
    return np.unique(np.abs(taus[:, None] - targets).argmin(axis=0))


def middle_level(taus: Floats) -> int:
    return int(np.abs(taus - 0.5).argmin())
