"""The default solver: a warm-started primal simplex for

    minimise  sum_i max(high_i r_i, low_i r_i) + sum_j cost_j |b_j|,     r = y - X b
    dual      maximise y'u   with   low <= u <= high,   |X_j'u| <= cost_j

Invariant: the state is always a vertex, where k active columns interpolate k basic rows. Boxes and
costs do not enter that, so after any change to them the last vertex is a feasible start.

Pivots see only the working columns (whose score X_j'u is near its cost) and the near rows (whose
residual is near zero). All rows and columns are checked before an answer is given.
"""

from qdsl.solvers.simplex.solver import SimplexSolver

__all__ = ["SimplexSolver"]
