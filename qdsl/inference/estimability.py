"""What depends on which level of a factor the fit happened to drop (Searle 1971, chapter 5).

Nested or disconnected factors, and empty cells, make some of a term's columns redundant. A result
is estimable only if it is unchanged by moving the coefficients along that dependence.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training
from qdsl.design import Recipe
from qdsl.design.splines import SplineBasis
from qdsl.design.variables import Dummies
from qdsl.errors import listing
from qdsl.inference.measures import used_rows
from qdsl.sparse.projection import least_squares

_ROUNDING = 1e-7


@dataclass(frozen=True)
class Aliasing:
    whole: Recipe  # with no column dropped
    direction: Floats  # in its columns; an irregular mixture of all the dependences
    coefficients: Bools  # the columns of the fit's design that are not estimable
    dropped_from: tuple[str, ...]  # terms

    def probes(self, frame: pd.DataFrame) -> Floats:
        """(n, 2) for the complete rows. They are linear in the design, so they may be averaged."""
        sides = np.column_stack([self.direction, self.direction * _irregular(len(self.direction))])
        return self.whole.rows(frame).X @ sides

    def of_contrast(self, weights: Floats, recipe: Recipe) -> Floats:
        """The probes of weights on the fit's own columns."""
        own = np.delete(self.direction, list(recipe.dropped))
        return np.array([weights @ own, np.abs(weights) @ np.abs(own)])

    @staticmethod
    def violated(probes: Floats) -> Bools:
        return np.abs(probes[..., 0]) > 10 * _ROUNDING * np.abs(probes[..., 1])

    def message(self, names: list[str]) -> str:
        return (
            f"not estimable: {listing(list(dict.fromkeys(names)), 4)}, as the value depends on "
            f"which levels of {listing(self.dropped_from)} were dropped (nested or disconnected "
            "factors, an input that is constant within levels, or an empty cell)"
        )


def aliasing_of(record: Record, training: Training | None) -> Aliasing | None:
    if training is None or not record.recipe.dropped:
        return None
    if "aliasing" not in training.memo:
        training.memo["aliasing"] = _find(record.recipe, training)
    found: Aliasing | None = training.memo["aliasing"]
    return found


def _find(recipe: Recipe, training: Training) -> Aliasing | None:
    """A term that was dropped whole leaves a smaller model, which is the one described."""
    predictors, problem = recipe.predictors, training.plan.problem
    dropped = np.isin(np.arange(predictors.n_columns), recipe.dropped)
    partly = np.intersect1d(predictors.term_of[dropped], predictors.term_of[~dropped])
    factors = []
    for term in (term for term in predictors.coded if term.position in partly):
        kinds = {type(predictors.variables[number]) for number in term.variables}
        if Dummies in kinds and SplineBasis not in kinds and not recipe.penalised[term.position]:
            factors.append(term)
    if not factors:
        return None
    whole, counted = replace(recipe, dropped=()), problem.sample.weights > 0
    chosen = dropped & np.isin(predictors.term_of, [term.position for term in factors])
    direction = chosen * _irregular(len(chosen))
    mixture = (whole.rows(used_rows(training)).X @ direction)[counted]
    free = np.setdiff1d(problem.free, problem.bends)
    X = problem.take_columns(free).sample.X
    X = X if counted.all() else X[np.flatnonzero(counted)]
    shares, size = np.zeros(problem.p), np.abs(mixture).max()
    shares[free] = least_squares(X, mixture[:, None])[:, 0]
    shares[np.abs(shares) <= _ROUNDING * size] = 0.0
    shares /= problem.scale
    if problem.has_intercept:
        shares[0] -= shares @ problem.centre
        shares[0] *= abs(shares[0]) > _ROUNDING * size
    direction[~dropped] = -shares
    return Aliasing(whole, direction, shares != 0, tuple(map(predictors.label, factors)))


def _irregular(count: int) -> Floats:
    return 1.5 + np.sin(np.arange(count) ** 2.0)
