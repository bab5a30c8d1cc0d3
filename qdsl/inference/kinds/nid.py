"""Hendricks and Koenker (1992): densities from the distance between fits at neighbouring levels."""

from collections.abc import Iterator

import numpy as np

from qdsl.arrays import Bools, Floats
from qdsl.inference.kinds.kind import Kind
from qdsl.inference.sandwich import bandwidths_inside
from qdsl.inference.target import Target
from qdsl.solvers.program import Costs


class Nid(Kind):
    name = "nid"
    needs_rows = False
    least_in_group = 10  # as its own rows give a group its density
    advice_for_groups = " (`score` and `ker` err less there)"

    @staticmethod
    def densities(target: Target) -> Iterator[Floats]:
        widths = bandwidths_inside(target.taus, target.problem.n)
        if "neighbours" not in target.memo:
            target.memo["neighbours"] = _steps(target, widths)
        for width, step in zip(widths, target.memo["neighbours"], strict=True):
            rise = target.problem.sample.X @ step
            apart = rise > target.rounding  # where the two fits cross or touch, the row is left out
            yield np.divide(2 * width, rise, out=np.zeros(len(rise)), where=apart)

    def warnings(self, contrasts: Floats, usable: Bools, pooled: bool) -> Iterator[str]:
        if self.request.traits.short_groups:
            yield "`nid` is far too confident beside a factor of short groups; use `ker`"
        if self.request.traits.evenness < 0.5 and usable.any():
            yield "`nid` is too confident under weights this uneven; use `score` or `boot`"


def _steps(target: Target, widths: Floats) -> Floats:
    """(K, m) from the fit below each level to that above it."""
    neighbours = np.concatenate([target.taus - widths, target.taus + widths])
    order = np.argsort(neighbours)
    costs = np.where(target.present, 0.0, np.inf)[order % len(widths)]
    solution = target.task.solver().solve(neighbours[order], Costs.of(costs, len(order)))
    below, above = np.split(solution.dense(len(target.columns))[np.argsort(order)], 2)
    return above - below
