"""What `rq`, `crq` and `lm` do with a formula that R's do not."""

from __future__ import annotations

import pandas as pd

from qdsl.design import Recipe
from qdsl.design.basis_splines import BSplines
from qdsl.design.variables import Dummies, Polynomial
from qdsl.files.value_labels import value_labels
from qdsl.frontends.scripts.differences import doubt_order, unlike_r
from qdsl.frontends.scripts.objects import Levels, is_factor
from qdsl.ir.expressions import Call, Column
from qdsl.syntax.rewriting import walk
from qdsl.syntax.tree import Apply, Formula, Name


def tell_differences(maker: str, recipe: Recipe, frame: pd.DataFrame, left_out: bool) -> None:
    """`left_out` says that some rows of the data were not fitted."""
    variables = recipe.predictors.variables
    if recipe.predictors.offsets and maker != "lm":
        unlike_r(f"`{maker}()` subtracts the offset, which quantreg ignores")
    learned = [
        each.label
        for each in variables
        if isinstance(each, BSplines) or (isinstance(each, Polynomial) and each.shifts)
    ]
    learned += [str(key) for key in recipe.scales if _is_learned(key)]
    if learned and left_out:
        unlike_r(
            f"`{learned[0]}` is learned from the fitted rows alone, so its coefficients differ"
        )
    factors = {each.label for each in variables if isinstance(each, Dummies)}
    direct = {each.label for each in variables if isinstance(each.argument, Column)}
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        is_used = name in direct or name in recipe.predictors.plain if dtype.kind == "O" else False
        if is_used:
            _tell_of_column(str(name), frame.iloc[:, position], name in factors)
        elif dtype.kind == "O" and f"factor({name})" in factors and dtype != "category":
            doubt_order(frame.iloc[:, position].unique(), f"`{name}`")


def tell_of_dot(call: Apply, frame: pd.DataFrame, n_obs: int) -> None:
    """In R, `.` takes every column, and the model frame holds those that are then removed."""
    given = {each.name.text: each.value for each in call.arguments if each.name}
    terms = walk(formula.right) if isinstance(formula := given["formula"], Formula) else ()
    if not any(isinstance(node, Name) and node.text == "." for node, _ in terms):
        return
    if isinstance(weights := given.get("weights"), Name) and weights.text in frame.columns:
        unlike_r(f"`.` leaves out the weights, `{weights.text}`")
    if n_obs > frame.notna().all(axis=1).sum():
        unlike_r("a row stays in the fit if it lacks only columns that were removed from `.`")


def _is_learned(key: object) -> bool:
    return isinstance(key, Call) and (
        key.function == "scale" or (key.function == "cut" and "c(" not in str(key))
    )


def _tell_of_column(name: str, column: pd.Series, is_coded: bool) -> None:
    if not is_factor(column):
        if is_coded:
            doubt_order(column.unique(), f"`{name}`")
        else:
            unlike_r(
                f"the text in `{name}` is fitted as numbers. For levels write `factor({name})`"
            )
    elif column.cat.ordered:
        unlike_r(f"the ordered factor `{name}` gets dummies, not polynomial contrasts")
    elif name in value_labels(column) and not isinstance(value_labels(column)[name], Levels):
        unlike_r(f"the labelled `{name}` is fitted as a factor, where haven gives its codes")
