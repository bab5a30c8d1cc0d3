"""The engine for group norms: Newton's method or interior points, on a working set of groups.

    minimise   sum_i max(high_i r_i, low_i r_i) + sum_g c_g |b_g| + sum_j q_j b_j^2 / 2

where |b_g| is a Euclidean norm. A group's slopes are `t_g e_g`, a length times a direction, and at
the optimum its score is `c_g e_g`, with either `t_g = 0` or `|e_g| = 1`. A solve first tries
semismooth Newton steps from the last solution. The interior-point method takes a cold start, shared
slopes, and whatever those steps cannot certify. Both end with a duality gap over all the columns.
"""

from qdsl.solvers.norms.solver import NormSolver

__all__ = ["NormSolver"]
