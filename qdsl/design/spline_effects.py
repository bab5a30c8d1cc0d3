"""Where each curve of an `s()` term lies among the columns of a design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.predictors import Predictors
from qdsl.design.splines import SplineBasis
from qdsl.design.variables import Dummies
from qdsl.ir.printing import label


@dataclass(frozen=True)
class SplineEffect:
    """A curve is `basis(values) @ coefficients[columns]`."""

    columns: Ints
    spline: SplineBasis
    kept: Ints  # which of the spline's columns are in the design
    by: str | None = None  # the label of `by=`
    level: str | None = None  # of that, if it is a factor

    @property
    def argument(self) -> str:
        return label(self.spline.argument)

    @property
    def suffix(self) -> str:
        """What tells this curve from the others of its argument: `:z` or `:sex[male]`."""
        return (f":{self.by}" if self.by else "") + (
            "" if self.level is None else f"[{self.level}]"
        )

    @property
    def label(self) -> str:
        return self.spline.label + self.suffix

    @property
    def is_slope(self) -> bool:
        return self.by is not None and self.level is None

    @property
    def low(self) -> float:
        return self.spline.knots[0]

    @property
    def high(self) -> float:
        return self.spline.knots[-1]

    def basis(self, values: ArrayLike) -> Floats:
        return self.spline.at(np.atleast_1d(np.asarray(values, dtype=float)))[:, self.kept]


def spline_effects(predictors: Predictors, kept: Ints) -> dict[str, SplineEffect]:
    """By the label of the argument and the suffix. `kept` are the columns in the design."""
    effects = {}
    for term in predictors.coded:
        spline, *others = (predictors.variables[variable] for variable in term.variables)
        if not isinstance(spline, SplineBasis):
            continue
        by = others[0] if others else None
        levels = by.levels[term.skips[1] :] if isinstance(by, Dummies) else (None,)
        first, width = int(predictors.term_of.searchsorted(term.position)), len(spline.means)
        for number, level in enumerate(levels):
            start = first + number * width
            columns = np.arange(*kept.searchsorted([start, start + width]))
            name = by.label if by else None
            effect = SplineEffect(columns, spline, kept[columns] - start, name, level)
            effects[effect.argument + effect.suffix] = effect
    return effects


def penalised_bends(predictors: Predictors) -> Bools:
    """The columns that a roughness penalty determines, even where the rows do not."""
    flags = np.zeros(predictors.n_columns, bool)
    if any(isinstance(each, SplineBasis) and each.auto for each in predictors.variables):
        for effect in spline_effects(predictors, np.arange(len(flags))).values():
            flags[effect.columns[1:]] = effect.spline.auto
    return flags
