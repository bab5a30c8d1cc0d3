"""A few unpenalised columns in place of each penalised curve, on which the simplex can select."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qdsl.arrays import Bools, Floats, Ints
from qdsl.methods.curves.structure import Curve
from qdsl.methods.problem import Problem
from qdsl.solvers.program import Solution

_RANKS = (2, 8)  # the least and the most, where nothing is known of a curve
_ROOM = 1.3  # components for each effective degree of freedom
_ABSENT = 1e-10


@dataclass(frozen=True)
class LowRankBasis:
    """Each curve keeps its line. Its first penalised columns become its smoothest components."""

    problem: Problem  # without curves
    columns: Ints  # the place of each column in the whole problem
    components: tuple[tuple[Ints, Ints, Floats], ...]  # own places = the curve's columns @ matrix

    @staticmethod
    def of(whole: Problem, tested: Bools | None = None) -> LowRankBasis:
        """The response has no say in the bases of candidates, or of the `tested` columns."""
        if not whole.curves:
            return LowRankBasis(whole, np.arange(whole.p), ())
        kept, components, known = np.ones(whole.p, bool), [], _known_roughness(whole, tested)
        for curve in (curve for curve in whole.curves if curve.penalised):
            matrix = _principal_components(whole, curve, *known.get(curve.number, (None, 0.0)))
            kept[curve.bends[matrix.shape[1] :]] = False
            components.append((curve.bends[: matrix.shape[1]], curve.columns, matrix))
        columns = np.flatnonzero(kept)
        X = whole.sample.X.take(columns, axis=1)
        for places, sources, matrix in components:
            X[:, columns.searchsorted(places)] = whole.sample.X[:, sources] @ matrix
        problem = replace(whole.take_columns(columns), curves=())
        return LowRankBasis(
            replace(problem, sample=replace(whole.sample, X=X)), columns, tuple(components)
        )

    def restore(self, solution: Solution, n_columns: int) -> Solution:
        """The same fit on the columns of the whole problem."""
        values = solution.among(self.columns).dense(n_columns)
        for places, sources, matrix in self.components:
            curve = values[:, places] @ matrix.T
            values[:, places] = 0.0
            values[:, sources] += curve
        columns = np.flatnonzero(values.any(axis=0))
        return replace(solution, columns=columns, values=values[:, columns])


def _known_roughness(whole: Problem, tested: Bools | None) -> dict[int, tuple[Floats, float]]:
    """The bends' variances and degrees of freedom of the curves that are not in question."""
    from qdsl.methods.curves.pilot import fit_pilot

    known = ~(whole.penalised if tested is None else tested)
    free = whole.take_columns(np.flatnonzero(known))
    if len(free.bends) == 0:
        return {}
    posterior = fit_pilot(free, free.sample.y).location.posterior
    widths = {curve.number: len(curve.columns) for curve in whole.curves}
    return {
        curve.number: (posterior.variances[curve.bends], posterior.degrees[curve.bends].sum())
        for curve in free.curves
        if len(curve.columns) == widths[curve.number]
    }


def _principal_components(
    whole: Problem, curve: Curve, variances: Floats | None, degrees: float
) -> Floats:
    """The principal components of the bends under their prior, apart from the line."""
    is_bend = curve.spreads > 0
    profile = (curve.spreads * whole.scale[curve.columns])[is_bend] ** 2
    if variances is not None and variances.any():
        profile = variances / variances.sum() + 0.01 * profile / profile.sum()
    X = whole.sample.X[:, curve.columns]
    gram = (X.T * whole.sample.weights) @ X / whole.n
    matrix = np.eye(len(is_bend))[:, is_bend] * np.sqrt(profile)
    if not is_bend[0] and gram[0, 0] > 0:
        matrix[0] = -gram[0] @ matrix / gram[0, 0]
    sizes, directions = np.linalg.eigh(matrix.T @ gram @ matrix)
    count = max(np.clip(round(whole.n**0.25), *_RANKS), np.ceil(_ROOM * degrees))
    best = np.flatnonzero(sizes > _ABSENT * sizes[-1])[::-1][: int(count)]
    return matrix @ directions[:, best] / np.sqrt(sizes[best])
