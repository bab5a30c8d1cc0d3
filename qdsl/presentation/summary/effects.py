"""The coefficients worth showing, and the levels to show them at."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.compiler.record import Record
from qdsl.design.variables import Dummies

_MOST_LISTED = 9
_FEW_LEVELS = 5


@dataclass(frozen=True)
class Effect:
    """One design column at every fitted level."""

    name: str
    values: Floats
    deviation: float  # 0 for the intercept
    dummy: bool = False

    @property
    def unit(self) -> float:
        """The change whose effect is shown: a standard deviation, or a dummy's step."""
        return 1.0 if self.dummy else self.deviation or 1.0

    @property
    def peak(self) -> float:
        """The effect of one `unit`, at the level where it is largest."""
        return float(self.values[np.abs(self.values).argmax()] * self.unit)


def units_of(effects: list[Effect]) -> str | None:
    """What `unit` is for these effects; None if it is 1 for all."""
    if not any(effect.deviation and not effect.dummy for effect in effects):
        return None
    return "one standard deviation" + ", or a dummy's step" * any(e.dummy for e in effects)


def effects_of(record: Record, columns: Ints) -> list[Effect]:
    coefficients, names = record.coefficients, record.recipe.layout.names
    places = {column: place for place, column in enumerate(coefficients.columns.tolist())}
    is_intercept = (coefficients.columns == 0) & record.recipe.layout.has_intercept
    deviations = np.where(is_intercept, 0.0, record.deviations)
    dummy = _dummy_test(record)
    return [
        Effect(names[column], coefficients.values[:, place], deviations[place], dummy(column))
        if (place := places.get(column)) is not None
        else Effect(names[column], np.zeros(len(record.taus)), 0.0)
        for column in columns.tolist()
    ]


def _dummy_test(record: Record) -> Callable[[int], bool]:
    layout, predictors = record.recipe.layout, record.recipe.predictors
    factors = {
        predictors.label(term)
        for term in predictors.coded
        if all(isinstance(predictors.variables[number], Dummies) for number in term.variables)
    }
    indicators = set(record.indicators)
    return lambda column: column in indicators or layout.terms[layout.term_of[column]] in factors


def selected_effects(record: Record) -> list[Effect]:
    """The nonzero penalised columns other than those of splines, strongest first."""
    coefficients, shown = record.coefficients, record.recipe.layout.penalised.copy()
    for spline in record.recipe.splines.values():
        shown[spline.columns] = False
    columns = coefficients.columns[coefficients.values.any(axis=0)]
    return strongest_first(effects_of(record, columns[shown[columns]]))


def free_effects(record: Record) -> list[Effect]:
    """The unpenalised columns other than those of splines and large factors, in order."""
    free = ~(record.recipe.layout.penalised | record.recipe.layout.large)
    for spline in record.recipe.splines.values():
        free[spline.columns] = False
    return effects_of(record, np.flatnonzero(free))


def free_slopes(record: Record) -> list[Effect]:
    return free_effects(record)[record.recipe.layout.has_intercept :]


def strongest_first(effects: list[Effect]) -> list[Effect]:
    return sorted(effects, key=lambda effect: -np.abs(effect.values).max() * effect.deviation)


def gaps(record: Record) -> list[int]:
    """The place of the first level of each interval of tau after the first."""
    tau = record.model.options.tau
    starts = np.array([lower for lower, _ in tau.intervals[1:]] if tau else [])
    places = np.searchsorted(record.taus, starts - 1e-9)
    return places[places < len(record.taus)].tolist()


def representative(taus: Floats, most: int) -> Ints:
    """The places of up to `most` levels, spread evenly from the first to the last."""
    if len(taus) <= most:
        return np.arange(len(taus))
    targets = np.linspace(taus[0], taus[-1], most)
    return np.unique(np.abs(taus[:, None] - targets).argmin(axis=0))


def listed(record: Record) -> bool:
    """Whether the levels were named one by one, and are few enough for a column each."""
    tau = record.model.options.tau
    return len(record.taus) <= (_MOST_LISTED if tau is None or not tau.intervals else _FEW_LEVELS)


def shown_levels(record: Record, most: int) -> Ints:
    """The places of all listed levels, or else of `most` spread over them."""
    return representative(record.taus, _MOST_LISTED if listed(record) else most)


def middle_level(taus: Floats) -> int:
    return int(np.abs(taus - 0.5).argmin())
