"""What a selection chooses among: the groups, and the penalised terms that are in none."""

from __future__ import annotations

import numpy as np

from qdsl.arrays import Bools, Ints
from qdsl.compiler.record import Coefficients
from qdsl.design import Recipe


def candidate_names(recipe: Recipe) -> tuple[str, ...]:
    """By number: all terms, and then the groups."""
    return recipe.layout.terms + (recipe.composition.names if recipe.composition else ())


def candidate_numbers(recipe: Recipe) -> Ints:
    every = range(len(recipe.composition.names) if recipe.composition else 0)
    return _numbers(recipe, np.flatnonzero(recipe.layout.penalised), tuple(every))


def numbers_in_use(recipe: Recipe, coefficients: Coefficients) -> Ints:
    """Of the selected groups, and the other terms with a nonzero coefficient."""
    columns = coefficients.columns[coefficients.values.any(axis=0)]
    return _numbers(recipe, columns[columns >= recipe.layout.has_intercept], coefficients.groups)


def use_by_level(recipe: Recipe, coefficients: Coefficients, n_levels: int) -> tuple[Ints, Bools]:
    """`numbers_in_use`, and for each level which of them are in use there."""
    numbers, layout = numbers_in_use(recipe, coefficients), recipe.layout
    members = recipe.composition.columns_by_group() if recipe.composition else {}
    active, term_of = np.zeros((n_levels, len(numbers)), bool), layout.term_of[coefficients.columns]
    for place, number in enumerate(numbers.tolist()):
        group = members.get(number - len(layout.terms))
        own = term_of == number if group is None else np.isin(coefficients.columns, group)
        active[: len(coefficients.values), place] = coefficients.values[:, own].any(axis=1)
    return numbers, active


def _numbers(recipe: Recipe, columns: Ints, groups: tuple[int, ...]) -> Ints:
    layout, composition = recipe.layout, recipe.composition
    alone = columns if composition is None else np.setdiff1d(columns, composition.members)
    return np.append(np.unique(layout.term_of[alone]), len(layout.terms) + np.array(groups, int))
