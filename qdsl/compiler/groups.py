"""The sets of rows that have a coefficient of their own: levels of factors, sides of dummies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.design import Recipe
from qdsl.design.variables import Dummies
from qdsl.methods.problem import Problem


@dataclass(frozen=True)
class Group:
    """Its indicator is `constant + X[:, columns] @ signs`, in the data's units."""

    name: str
    columns: Ints
    signs: Floats
    constant: float

    def indicator(self, problem: Problem) -> Floats:
        scaled = problem.sample.X[:, self.columns] @ (self.signs * problem.scale[self.columns])
        return (scaled + self.signs @ problem.centre[self.columns] + self.constant).round()


def groups_among(recipe: Recipe, problem: Problem, columns: Ints) -> Iterator[Group]:
    layout = recipe.layout
    factors = {v.label: v for v in recipe.predictors.variables if isinstance(v, Dummies)}
    narrow = problem.deviation[columns] <= 0.5 + 1e-9
    columns = columns[narrow & (columns >= problem.has_intercept)]
    for term in np.unique(layout.term_of[columns]):
        own, label, lowest = columns[layout.term_of[columns] == term], layout.terms[term], 0.0
        if label in factors:
            names = [layout.names[column] for column in own]
            rest = {label + suffix for suffix in factors[label].suffixes()} - set(names)
        elif layout.large[own[0]]:
            continue
        else:
            values = np.asarray(problem.sample.X[:, own]) * problem.scale[own] + problem.centre[own]
            if np.ptp(values.round()) > 1 or np.abs(values - values.round()).max() > 1e-9:
                continue
            names, rest, lowest = (
                [layout.names[column] for column in own],
                set(),
                values.min().round() + 0.0,
            )
            if len(own) == 1:
                names, rest = [f"{label} = {lowest + 1:g}"], {f"{label} = {lowest:g}"}
        if lowest and not problem.has_intercept:
            continue
        for column, name in zip(own, names, strict=True):
            yield Group(name, np.array([column]), np.ones(1), -lowest)
        if len(rest) == 1 and problem.has_intercept:
            yield Group(rest.pop(), own, -np.ones(len(own)), lowest + 1)
