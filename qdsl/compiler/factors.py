"""Whether large factors stay sparse, and why."""

from __future__ import annotations

import numpy as np

from qdsl.design import Recipe
from qdsl.design.large_factors import large_terms
from qdsl.errors import listing
from qdsl.ir.model import Model
from qdsl.methods.problem import Problem
from qdsl.methods.procedure import Procedure
from qdsl.runtime.memory import require_numbers
from qdsl.sparse import MixedMatrix

SOLVER = "interior point"
SOLVER_IN_WORDS = (
    f"{SOLVER}, because each of its steps can eliminate a factor; "
    "then a vertex, from the rows near the fit"
)

# The simplex costs about rows times columns squared at first, and little for each further program.
_FEW_COLUMNS, _FEW_CELLS = 100, 2e7
_MANY_PROGRAMS, _LITTLE_WORK = 10, 3e8
_MOST_SQUARED = 200  # columns beside the factor, all of which a squared term makes active
_COPIES = 5  # of the dense columns, while their basis is made


def reason_for_dense(model: Model, procedure: Procedure, recipe: Recipe, n: int) -> str | None:
    """Why the large factors of a design with `n` rows get dense columns; None if they do not."""
    layout = recipe.layout
    coupled = procedure.noncrossing or layout.shared.any()
    few_others = np.count_nonzero(~layout.large) <= _MOST_SQUARED
    handled = {"costs", "curvature"} if few_others and not coupled else {"costs"}
    needs = {
        f"solver={model.options.solver}": model.options.solver not in (None, "auto"),
        "s(df=auto)": any(each.spline.bends for each in recipe.splines.values()),
        "s(shape=)": any(each.spline.shape for each in recipe.splines.values()),
        "group()": recipe.composition and recipe.composition.names,
        "grid=exact": procedure.exact,
        f"screen={procedure.screen}": procedure.screen and procedure.screen.method != "marginal",
        f"penalty={procedure.penalty}": procedure.parts - handled,
    }
    for name in (name for name, holds in needs.items() if holds):
        return f"`{name}` needs them"
    width = int(layout.large.sum())
    squares = "curvature" in procedure.parts
    many = procedure.tuning or procedure.select or len(procedure.levels) >= _MANY_PROGRAMS
    if (width < _FEW_COLUMNS and n * width <= _FEW_CELLS) or (
        many and n * width**2 <= _LITTLE_WORK * (10 if squares else 1)
    ):
        return "they are faster at this size"
    return None


def require_room_for_shared(problem: Problem, n_levels: int) -> None:
    """`const()` beside a sparse factor copies the rows, and the other columns, for each level."""
    X = problem.sample.X
    if isinstance(X, MixedMatrix) and problem.shared.any():
        width = np.where(problem.shared[X.dense_columns], 1, n_levels).sum()
        what, hint = f"`const()` at {n_levels} levels beside a large factor", "fit fewer levels"
        require_numbers(_COPIES * n_levels * len(X) * int(width), what, hint)


def describe_factors(model: Model, procedure: Procedure, recipe: Recipe, n: int) -> list[str]:
    """What becomes of each kind of large factor, for `explain`."""
    layout, predictors, lines = recipe.layout, recipe.predictors, []
    if names := list(layout.large_terms):
        reason = reason_for_dense(model, procedure, recipe, n)
        held = f"dense columns, because {reason}" if reason else "one entry a row, never expanded"
        lines.append(f"{listing(names)} ({layout.large.sum():,} columns): {held}")
    candidates = large_terms(predictors, np.logical_not(recipe.penalised))
    if names := [predictors.label(term) for term in candidates]:
        lines.append(f"{listing(names)}: dense columns, as a candidate; `keep()` would spare them")
    return lines
