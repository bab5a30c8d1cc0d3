"""The sets of rows that the coefficients can move alone: levels of factors, sides of dummies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats, Ints
from qdsl.design import Recipe
from qdsl.design.variables import Dummies
from qdsl.methods.problem import Problem


@dataclass(frozen=True)
class Group:
    """Its indicator is `constant + X[:, columns] @ factors`, in the data's units."""

    name: str
    columns: Ints
    factors: Floats
    constant: float

    def indicator(self, problem: Problem) -> Floats:
        scaled = problem.sample.X[:, self.columns] @ (self.factors * problem.scale[self.columns])
        return (scaled + self.factors @ problem.centre[self.columns] + self.constant).round()

    def direction(self, n_columns: int) -> Floats:
        """The change of the coefficients that moves its rows by 1, and no others."""
        direction = np.bincount(self.columns, self.factors, n_columns).astype(float)
        direction[0] += self.constant
        return direction


def groups_among(
    recipe: Recipe, problem: Problem, columns: Ints, aliased: Mapping[str, Floats]
) -> Iterator[Group]:
    """`aliased` are the dummies that were dropped because the free columns determine them."""
    layout, hidden = recipe.layout, _through_free_columns(problem, aliased)
    yield from hidden.values()
    factors = {v.label: v for v in recipe.predictors.variables if isinstance(v, Dummies)}
    narrow = problem.deviation[columns] <= 0.5 + 1e-9
    columns = columns[narrow & (columns >= problem.has_intercept)]
    for term in np.unique(layout.term_of[columns]):
        own, label = columns[layout.term_of[columns] == term], layout.terms[term]
        names, lowest = [layout.names[column] for column in own], 0.0
        levels = (
            [label + suffix for suffix in factors[label].suffixes()] if label in factors else []
        )
        if not levels:
            if layout.large[own[0]] or (found := _lower_value(problem, own)) is None:
                continue
            if (lowest := found) and not problem.has_intercept:
                continue
            if len(own) == 1:
                levels = [f"{label} = {lowest + step:g}" for step in (0, 1)]
                names = levels[1:]
        pairs = zip(names, own[:, None], strict=True)
        groups = [Group(name, column, np.ones(1), -lowest) for name, column in pairs]
        yield from groups
        rest = set(levels) - set(names) - set(hidden)
        if len(rest) == 1 and problem.has_intercept:
            yield _complement(rest.pop(), groups + [hidden[n] for n in levels if n in hidden])


def _lower_value(problem: Problem, columns: Ints) -> float | None:
    """Of columns that hold only two values a step apart."""
    values = problem.sample.X[:, columns] * problem.scale[columns] + problem.centre[columns]
    whole = values.round()
    return None if np.ptp(whole) > 1 or np.abs(values - whole).max() > 1e-9 else whole.min() + 0.0


def _complement(name: str, groups: list[Group]) -> Group:
    columns = np.concatenate([group.columns for group in groups])
    factors = np.concatenate([group.factors for group in groups])
    return Group(name, columns, -factors, 1 - sum(group.constant for group in groups))


def _through_free_columns(problem: Problem, aliased: Mapping[str, Floats]) -> dict[str, Group]:
    if not aliased or problem.sparse:
        return {}
    free, rows = problem.free, problem.sample.weights > 0
    dummies = np.column_stack(list(aliased.values()))[rows]
    factors = np.linalg.lstsq(problem.sample.X[:, free][rows], dummies)[0].T / problem.scale[free]
    return {
        name: Group(name, free, own, -float(own @ problem.centre[free]))
        for name, own in zip(aliased, factors, strict=True)
    }
