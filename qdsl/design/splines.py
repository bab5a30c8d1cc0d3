"""The columns of `s()`: centred splines that continue as straight lines beyond the training range.

A curve of fixed size has B-splines for columns. One whose smoothness or presence is chosen from
the data spans the same functions with a line and *bends*: columns whose coefficient is the change
of slope at one knot. Roughness is then a sum of squares, and a straight line has no bends.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qdsl.arrays import Floats
from qdsl.design.evaluation import Evaluator
from qdsl.design.memory import require_room
from qdsl.errors import QdslError
from qdsl.ir.expressions import Expression
from qdsl.ir.printing import label
from qdsl.ir.terms import BasisSpline, Shape, Spline

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

_DEFAULT_DF = 3
_AUTO_COLUMNS = 120  # for all curves with `df=auto` together
_LEAST_AUTO_DF = 12  # for one of them, given three rows to a column
_SHAPE_PIECES = 128  # a shape is imposed on at least this many pieces of the range
_DERIVATIVES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}


@dataclass(frozen=True)
class SplineBasis:
    """Splines on `knots` without the constant, each less its mean over the training rows."""

    label: str
    argument: Expression
    degree: int
    knots: tuple[float, ...]  # from the lowest training value to the highest
    means: tuple[float, ...]
    bends: bool = False  # a line and bends, in place of B-splines
    auto: bool = False  # the bends are penalised
    shape: tuple[Shape, ...] = ()

    def suffixes(self) -> list[str]:
        return [f"[{number}]" for number in range(1, len(self.means) + 1)]

    def matrix(self, evaluator: Evaluator) -> Floats:
        return self.at(evaluator.numbers(self.argument))

    def at(self, x: Floats) -> Floats:
        values = continued(self._splines(), x)
        values -= self.means
        return values

    def centred(self, x: Floats) -> SplineBasis:
        """With the means that the columns have over `x`."""
        splines = self._splines()
        if self.bends:  # many columns: average the few B-splines that are nonzero in each row
            design = splines.design_matrix(x, splines.t, splines.k, extrapolate=True)
            means = np.full(len(x), 1 / len(x)) @ design @ splines.c
        else:
            means = splines(x).mean(axis=0)
        return replace(self, means=tuple(means.tolist()))

    def bend_widths(self) -> Floats:
        """The stretch of the range over which each bend is spread."""
        sites = _sites(self._splines())
        return (sites[2:] - sites[:-2]) / 2

    def shape_rows(self) -> Floats:
        """Rows C for which `C @ coefficients >= 0` gives the shape everywhere.

        A spline lies within the range of its B-spline coefficients, so it is enough that those of
        a derivative have one sign. More knots bring them closer to the derivative itself.
        """
        splines, rows = self._splines(), [np.empty((0, len(self.means)))]
        parts = _SHAPE_PIECES // (len(self.knots) - 1) if self.shape and not self.auto else 1
        for knot in np.linspace(self.knots[:-1], self.knots[1:], max(parts, 1) + 1)[1:-1].ravel():
            splines = splines.insert_knot(knot)
        slopes = np.diff(splines.c, axis=0) / np.diff(_sites(splines))[:, None]
        slopes = slopes.round() if self.bends and parts <= 1 else slopes  # 0 or 1, but for rounding
        for order, sign in map(_DERIVATIVES.__getitem__, self.shape):
            rows.append(sign * np.diff(slopes, order - 1, axis=0))
        return np.vstack(rows)

    def _splines(self) -> BSpline:
        from scipy.interpolate import BSpline

        degree, knots = self.degree, list(self.knots)
        padded = np.array(knots[:1] * degree + knots + knots[-1:] * degree)
        splines = BSpline(padded, np.eye(len(knots) + degree - 1)[:, 1:], degree)
        if not self.bends:
            return splines
        sites = _sites(splines)
        middle = len(sites) // 2
        # Each bend points to its nearer end, which keeps the columns of a skewed input apart.
        outwards = np.where(np.arange(1, len(sites) - 1) < middle, -1.0, 1.0)
        bends = np.maximum((sites[:, None] - sites[1:-1]) * outwards, 0.0)
        return BSpline(padded, np.column_stack([sites - sites[middle], bends]), degree)


def _sites(splines: BSpline) -> Floats:
    """Greville's abscissae: as coefficients of the B-splines, they give the line y = x."""
    return np.lib.stride_tricks.sliding_window_view(splines.t[1:-1], splines.k).mean(axis=1)


def continued(splines: BSpline, x: Floats) -> Floats:
    """The values of `splines`, along their tangents beyond the outer knots."""
    inside = np.clip(x, splines.t[0], splines.t[-1])
    values = splines(inside)
    beyond = np.flatnonzero(x != inside)
    if len(beyond):
        values[beyond] += splines(inside[beyond], nu=1) * (x - inside)[beyond, None]
    return values


def auto_df(n_rows: float, n_curves: int) -> int:
    """The columns of each of `n_curves` penalised curves: more than the rows can resolve."""
    df = max(min(5.5 * np.cbrt(n_rows), _AUTO_COLUMNS / n_curves), _LEAST_AUTO_DF)
    return max(int(min(df, n_rows / 3)), 1)


def learn_spline(
    node: Spline, x: Floats, warnings: list[str], room: int, candidate: bool
) -> SplineBasis:
    """`room` is the number of columns under `df=auto`."""
    name, auto = label(node.argument), node.df == "auto"
    distinct = distinct_values(node, x)
    degree = node.degree
    if node.knots is not None:
        interior = _given_knots(node, node.knots, distinct)
    else:
        df = node.df if isinstance(node.df, int) else room if auto else max(_DEFAULT_DF, degree)
        if df >= len(distinct):
            if not auto:
                warnings.append(
                    f"`{name}` has only {len(distinct)} different values, "
                    f"so `s({name})` has df={len(distinct) - 1}, not {df}"
                )
            df = len(distinct) - 1
        degree = min(degree, df)
        interior = _quantile_knots(distinct if auto else x, distinct, df - degree)
    knots = (float(distinct[0]), *interior, float(distinct[-1]))
    require_room(len(x), len(knots) + degree)
    bends = auto or candidate
    basis = SplineBasis(f"s({name})", node.argument, degree, knots, (), bends, auto, node.shape)
    return basis.centred(x)


def distinct_values(node: Spline | BasisSpline, x: Floats) -> Floats:
    distinct = np.unique(x)
    if len(distinct) == 1:
        raise QdslError(
            f"`{label(node.argument)}` is {distinct[0]:g} in every row used, "
            "so it has no curve to fit",
            node.span,
            "remove the term",
        )
    return distinct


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
