"""The columns of R's `bs()` and `ns()`: uncentred, and ordinary terms in every other way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats
from qdsl.design.evaluation import Evaluator
from qdsl.design.memory import require_room
from qdsl.design.splines import continued, distinct_values
from qdsl.errors import QdslError
from qdsl.ir.expressions import Expression
from qdsl.ir.printing import label
from qdsl.ir.terms import BasisSpline


@dataclass(frozen=True)
class BSplines:
    """Beyond the outer knots, natural splines continue as lines and the others as polynomials."""

    label: str
    argument: Expression
    degree: int
    knots: tuple[float, ...]  # with the outer ones
    natural: bool
    intercept: bool  # the first B-spline is kept, so the columns span the constant

    def suffixes(self) -> list[str]:
        width = len(self.knots) + self.degree - 2 + self.intercept - 2 * self.natural
        return [f"[{number}]" for number in range(1, width + 1)]

    def matrix(self, evaluator: Evaluator) -> Floats:
        from scipy.interpolate import BSpline

        x, degree, knots = evaluator.numbers(self.argument), self.degree, list(self.knots)
        padded = np.array(knots[:1] * degree + knots + knots[-1:] * degree)
        kept = np.eye(len(knots) + degree - 1)[:, not self.intercept :]
        splines = BSpline(padded, kept, degree)
        if not self.natural:
            return splines(x)
        # Of the many bases without curvature at the ends, Householder's gives R's coefficients.
        curvatures = splines([knots[0], knots[-1]], nu=2) + 0.0
        rotation = np.linalg.qr(curvatures.T, mode="complete").Q[:, 2:]
        return continued(BSpline(padded, kept @ rotation, degree), x)


def learn_b_splines(node: BasisSpline, x: Floats) -> BSplines:
    natural, name = node.function == "ns", label(node.argument)
    low, high = node.boundary or distinct_values(node, x)[[0, -1]].tolist()
    interior = list(node.knots or ())
    if node.by_quantile:
        interior = np.quantile(x, interior).tolist()
    elif node.knots is None and node.df is not None and node.df > node.least_df:
        inside = x[(low <= x) & (x <= high)]
        if len(inside) == 0:
            message = f"no value of `{name}` lies between {low:g} and {high:g}"
            raise QdslError(message, node.span, "widen `Boundary.knots`")
        levels = np.linspace(0, 1, node.df - node.least_df + 2)[1:-1]
        interior = np.quantile(inside, levels).tolist()
    for knot in interior:
        if not low < knot < high:
            raise QdslError(
                f"the knot {knot:g} is not inside the range of `{name}`, {low:g} to {high:g}",
                node.span,
                "give interior knots only; the ends of the range are added"
                if node.knots and not node.by_quantile
                else f"too many rows have that value: give `knots`, or use `s({name}, df=auto)`",
            )
    require_room(len(x), len(interior) + node.degree + 1)
    knots = (low, *interior, high)
    return BSplines(label(node), node.argument, node.degree, knots, natural, node.intercept)
