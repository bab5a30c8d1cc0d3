"""Centred B-splines that continue as straight lines beyond the training range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qdsl.arrays import Floats
from qdsl.design.evaluation import Evaluator
from qdsl.design.memory import require_room
from qdsl.errors import QdslError
from qdsl.ir.expressions import Expression
from qdsl.ir.printing import label
from qdsl.ir.terms import Spline

_DEFAULT_DF = 3


@dataclass(frozen=True)
class SplineBasis:
    """The B-splines on `knots` but the first, each less its mean over the training rows."""

    label: str
    argument: Expression
    degree: int
    knots: tuple[float, ...]  # from the lowest training value to the highest
    means: tuple[float, ...]

    def suffixes(self) -> list[str]:
        return [f"[{number}]" for number in range(1, len(self.means) + 1)]

    def matrix(self, evaluator: Evaluator) -> Floats:
        return self.at(evaluator.numbers(self.argument))

    def at(self, x: Floats) -> Floats:
        return _b_splines(x, self.knots, self.degree) - self.means


def _b_splines(x: Floats, knots: tuple[float, ...], degree: int) -> Floats:
    from scipy.interpolate import BSpline

    low, high = knots[0], knots[-1]
    padded = np.array([low] * degree + list(knots) + [high] * degree)
    splines = BSpline(padded, np.eye(len(knots) + degree - 1)[:, 1:], degree)
    inside = np.clip(x, low, high)
    values = splines(inside)
    beyond = np.flatnonzero(x != inside)
    if len(beyond):
        values[beyond] += splines(inside[beyond], nu=1) * (x - inside)[beyond, None]
    return values


def learn_spline(node: Spline, x: Floats, warnings: list[str]) -> SplineBasis:
    name = label(node.argument)
    distinct = np.unique(x)
    if len(distinct) == 1:
        raise QdslError(
            f"`{name}` is {distinct[0]:g} in every row used, so it has no curve to fit",
            node.span,
            "remove the term",
        )
    degree = node.degree
    if node.knots is not None:
        interior = _given_knots(node, node.knots, distinct)
    else:
        df = max(_DEFAULT_DF, degree) if node.df is None else node.df
        if df >= len(distinct):
            warnings.append(
                f"`{name}` has only {len(distinct)} different values, "
                f"so `s({name})` has df={len(distinct) - 1}, not {df}"
            )
            df = len(distinct) - 1
            degree = min(degree, df)
        interior = _quantile_knots(x, distinct, df - degree)
    knots = (float(distinct[0]), *interior, float(distinct[-1]))
    require_room(len(x), len(knots) + degree)
    means = _b_splines(x, knots, degree).mean(axis=0)
    return SplineBasis(f"s({name})", node.argument, degree, knots, tuple(means.tolist()))


def _given_knots(node: Spline, knots: tuple[float, ...], distinct: Floats) -> list[float]:
    for knot in knots:
        if not distinct[0] < knot < distinct[-1]:
            raise QdslError(
                f"the knot {knot:g} is not inside the range of `{label(node.argument)}`, "
                f"{distinct[0]:g} to {distinct[-1]:g}",
                node.span,
                "give interior knots only; the ends of the range are added",
            )
    return sorted(map(float, knots))


def _quantile_knots(x: Floats, distinct: Floats, count: int) -> list[float]:
    """Quantiles of the rows, or of the distinct values where ties would make knots coincide."""
    if not count:
        return []
    levels = np.linspace(0, 1, count + 2)
    knots = np.quantile(x, levels)
    if (np.diff(knots) <= 0).any():
        knots = np.quantile(distinct, levels)
    return knots[1:-1].tolist()
