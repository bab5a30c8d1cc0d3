"""How a variable becomes columns: as it is, as dummies, or as a polynomial."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.design.basis_splines import BSplines, learn_b_splines
from qdsl.design.categories import among
from qdsl.design.cautions import spelling_warnings
from qdsl.design.evaluation import Evaluator, is_logical, unwrapped
from qdsl.design.levels import label_of, match_labels
from qdsl.design.splines import SplineBasis
from qdsl.design.table import dates_error
from qdsl.design.values import Labelled
from qdsl.errors import QdslError, did_you_mean, listing
from qdsl.ir import terms as ir
from qdsl.ir.expressions import Call, Column, Expression
from qdsl.ir.printing import label, show

_MANY_LEVELS = 20


@dataclass(frozen=True)
class Numeric:
    label: str
    argument: Expression

    def suffixes(self) -> list[str]:
        return [""]

    def matrix(self, evaluator: Evaluator) -> Floats:
        return evaluator.numbers(self.argument)[:, None]


@dataclass(frozen=True)
class Dummies:
    """One column per level; treatment coding leaves out the first."""

    label: str
    argument: Expression
    levels: tuple[str, ...]

    def suffixes(self) -> list[str]:
        return [f"[{level}]" for level in self.levels]

    def codes(self, evaluator: Evaluator) -> Ints:
        """The level of each row."""
        values = evaluator.labelled(self.argument)
        codes = among(values, self.levels)
        unknown = codes < 0
        if unknown.any():
            level = values.labels[values.codes[unknown.argmax()]]
            raise QdslError(
                f"`{label(self.argument)}` has the new level `{level}` "
                f"in {evaluator.table.complete_row_name(unknown)}",
                self.argument.span,
                f"the model was fitted with {listing(self.levels)}",
            )
        return codes

    def unseen(self, evaluator: Evaluator) -> Bools:
        """The rows that `codes` would refuse."""
        argument = unwrapped(self.argument)
        if isinstance(argument, Call) and argument.function == "factor":
            settings: dict[str, Any] = dict(argument.settings)
            if listed := settings.get("levels") or evaluator.scales.get(argument):
                codes = among(evaluator.labelled(argument.argument), [*map(label_of, listed)])
                names = [*map(label_of, settings.get("labels", listed))]
                return np.append(match_labels(names, self.levels) < 0, True)[codes]
        return among(evaluator.labelled(argument), self.levels) < 0

    def matrix(self, evaluator: Evaluator) -> Bools:
        codes, narrow = self.codes(evaluator), np.min_scalar_type(len(self.levels))
        return (np.arange(len(self.levels), dtype=narrow)[:, None] == codes.astype(narrow)).T


@dataclass(frozen=True)
class Polynomial:
    """Column k is `((x - shifts[k]) * column[k-1] - norms[k-1] * column[k-2]) / norms[k]`.

    With the constant column at `start`, these are orthonormal on the training rows. Raw powers
    have no shifts and no norms.
    """

    label: str
    argument: Expression
    degree: int
    start: float = 1.0
    shifts: tuple[float, ...] = ()
    norms: tuple[float, ...] = ()

    def suffixes(self) -> list[str]:
        return [f"[{power}]" for power in range(1, self.degree + 1)]

    def matrix(self, evaluator: Evaluator) -> Floats:
        x = evaluator.numbers(self.argument)
        if not self.shifts:
            return (x ** np.arange(1, self.degree + 1)[:, None]).T
        columns = np.empty((self.degree, len(x)))
        before, last = np.zeros(len(x)), np.full(len(x), self.start)
        for k, (shift, norm) in enumerate(zip(self.shifts, self.norms, strict=True)):
            columns[k] = ((x - shift) * last - self.norms[k - 1] * before) / norm
            before, last = last, columns[k]
        return columns.T


Variable = Numeric | Dummies | Polynomial | SplineBasis | BSplines


def argument_of(node: ir.Variable) -> Expression:
    if isinstance(node, ir.Factor | ir.Poly | ir.Spline | ir.BasisSpline):
        return node.argument
    return node


def learn(node: ir.Variable, evaluator: Evaluator, swept: bool) -> Variable:
    """The coding of a variable. `swept` says that `.` or a selector picked it, not its name."""
    assert not isinstance(node, ir.Spline)  # those are sized together, by the coder
    match node:
        case ir.Factor():
            return _dummies(label(node), node.argument, evaluator, node)
        case ir.Poly():
            return _polynomial(node, evaluator.numbers(node.argument))
        case ir.BasisSpline():
            return learn_b_splines(node, evaluator.numbers(node.argument))
    inner = unwrapped(node)
    if not (is_logical(inner) or _is_factor(inner, evaluator)):
        return Numeric(label(node), node)
    dummies = _dummies(label(node), node, evaluator)
    if swept:
        _refuse_identifier(dummies, evaluator.table.n_complete)
    return dummies


def _is_factor(expression: Expression, evaluator: Evaluator) -> bool:
    if isinstance(expression, Column):
        values = evaluator.table.values(expression)
        if isinstance(values, Labelled) and values.kind == "dates":
            raise dates_error(expression)
    return evaluator.is_factor(expression)


def _refuse_identifier(dummies: Dummies, n_rows: int) -> None:
    n_levels = len(dummies.levels)
    if n_levels == n_rows > 2 or n_levels > max(_MANY_LEVELS, n_rows / 2):
        raise QdslError(
            f"`{dummies.label}` looks like an identifier: it has {n_levels:,} different values "
            f"in {n_rows:,} rows",
            hint=f"add - {show(dummies.argument)} to the formula to leave it out, "
            "or write it as a term if it is a factor",
        )


def _dummies(
    name: str, argument: Expression, evaluator: Evaluator, factor: ir.Factor | None = None
) -> Dummies:
    values = evaluator.labelled(argument)
    used = np.flatnonzero(values.counts())
    levels = [values.labels[i] for i in used]
    evaluator.warnings += spelling_warnings(label(argument), levels)
    if factor and factor.ref is not None:
        reference = label_of(factor.ref)
        position = match_labels([reference], levels)[0]
        if position < 0:
            stored = values.stored
            position = match_labels([reference], [stored[i] for i in used])[0]
        if position < 0:
            raise QdslError(
                f"`{label(argument)}` has no level `{reference}` in the rows used",
                factor.span,
                did_you_mean(reference, levels) or f"its levels are {listing(levels)}",
            )
        levels.insert(0, levels.pop(position))
    return Dummies(name, argument, tuple(levels))


def _polynomial(node: ir.Poly, x: Floats) -> Polynomial:
    if node.raw:
        return Polynomial(label(node), node.argument, node.degree)
    distinct = len(np.unique(x))
    if node.degree >= distinct:
        raise QdslError(
            f"a polynomial of degree {node.degree} needs {node.degree + 1} different values, "
            f"and `{label(node.argument)}` has {distinct}",
            node.span,
            "lower the degree",
        )
    start = len(x) ** -0.5
    before, last, norm = np.zeros(len(x)), np.full(len(x), start), 0.0
    shifts, norms = [], []
    for _ in range(node.degree):
        shifts.append(float(x @ last**2))
        column = (x - shifts[-1]) * last - norm * before
        norm = float(np.linalg.norm(column))
        norms.append(norm)
        before, last = last, column / norm
    return Polynomial(label(node), node.argument, node.degree, start, tuple(shifts), tuple(norms))
